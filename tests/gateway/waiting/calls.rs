//! Calls that leave a voicemail: the greeting, the recording, and the ways in which a call ends.

use crate::support::*;

/// The RTP payload types that the test's callers use.
const PCMU: u8 = 0;
const PCMA: u8 = 8;
const G722: u8 = 9;
const DTMF: u8 = 96;

const WAV_HEADER_BYTES: usize = 44;

/// Places a call and listens until the beep is over. Returns the caller and the samples it heard.
async fn call_and_listen(gateway: &TestGateway, uri: &str, headers: &[&str]) -> (Caller, Vec<i16>) {
    let mut caller = Caller::new(gateway.sip_agent().await, PCMA).await;
    caller.invite(uri, headers).await.assert_status(200);
    let heard = caller.listen_to_greeting().await;
    (caller, heard)
}

/// Calls the mailbox of `SIP_ACCOUNT`, and returns once the gateway is recording.
async fn call_mailbox(gateway: &TestGateway, headers: &[&str]) -> Caller {
    let (caller, _heard) = call_and_listen(gateway, SIP_ACCOUNT, headers).await;
    caller
}

async fn first_recording(phone: &Phone<'_>) -> Vec<i16> {
    wav_samples(&phone.download("/messages/1/media?codec=pcm").await)
}

async fn latest_message(phone: &Phone<'_>) -> Value {
    phone.messages().await.pop().unwrap()
}

/// Returns a WAV file with this many samples of a 440 Hz tone.
fn tone_file(samples: usize) -> Vec<u8> {
    wav(8000, 1)[..WAV_HEADER_BYTES + 2 * samples].to_vec()
}

#[tokio::test]
async fn a_recording_keeps_its_length_and_pitch_through_loss_reordering_and_wrap_around() {
    let gateway = setup().sip(TRUST_LOOPBACK).start().await;
    let phone = gateway.add_subscriber(PHONE, json!({})).await;
    let mut caller = call_mailbox(&gateway, &[]).await;

    // Some packets are out of order, packet 9 is duplicated, and packets 50 to 54 are lost.
    caller
        .send_tone([0, 2, 1, 3, 4, 5, 6, 7, 8, 11, 10, 9, 9])
        .await;
    caller.send_tone(12..50).await;
    caller.send_tone(55..100).await;

    // Neither garbage nor another sender's RTP may be recorded.
    caller.rtp.send(b"not RTP").await.unwrap();
    let gateway_rtp_address = caller.rtp.peer_addr().unwrap();
    let stranger = Caller::new(gateway.sip_agent().await, PCMA).await;
    stranger.rtp.connect(gateway_rtp_address).await.unwrap();
    stranger.send_tone(100..110).await;

    caller.hang_up().await;
    gateway.restart().await;

    let recorded = first_recording(&phone).await;
    assert_eq!(recorded.len(), 16_000);
    assert_eq!(pitch(&recorded[..8000]), 440);
    assert_eq!(pitch(&recorded[8800..]), 440);
    let lost_packets = &recorded[8000..8800];
    assert!(lost_packets.iter().all(|sample| sample.abs() < 20));
}

/// Checks that the gateway ends the call with a BYE, and has saved a message of this length.
async fn assert_ended_and_saved(caller: &mut Caller, phone: &Phone<'_>, seconds: u64, case: &str) {
    let bye = caller.agent.accept_request().await;
    assert!(bye.start_line().starts_with("BYE sip:phone@"), "{case}");
    assert_eq!(latest_message(phone).await["length"], seconds, "{case}");
}

#[tokio::test]
async fn however_a_recording_ends_the_message_is_kept() {
    let limits = "max_recording = '3s'\nrtp_timeout = '2s'";
    let gateway = setup()
        .sip(&[TRUST_LOOPBACK, limits].join("\n"))
        .start()
        .await;
    let phone = gateway.add_subscriber(PHONE, json!({})).await;

    // The caller presses #, which is DTMF event 11, in the RTP stream.
    let mut caller = call_mailbox(&gateway, &[]).await;
    caller.send_tone(0..50).await;
    caller.send_rtp(DTMF, 50, &[11, 0x8A, 3, 32]).await;
    assert_ended_and_saved(&mut caller, &phone, 1, "# in RTP").await;

    // The caller presses #, which its phone sends as an INFO.
    let mut caller = call_mailbox(&gateway, &[]).await;
    caller.send_tone(0..50).await;
    let info = caller.agent.build_request(
        "INFO",
        SIP_ACCOUNT,
        &["Content-Type: application/dtmf-relay"],
        "Signal=#\r\nDuration=160\r\n",
    );
    caller.agent.exchange(&info).await.assert_status(200);
    assert_ended_and_saved(&mut caller, &phone, 1, "# in INFO").await;

    // The caller talks for longer than `max_recording`.
    let mut caller = call_mailbox(&gateway, &[]).await;
    caller.send_tone(0..160).await;
    assert_ended_and_saved(&mut caller, &phone, 3, "time limit").await;

    // The caller's RTP stops.
    let mut caller = call_mailbox(&gateway, &[]).await;
    caller.send_tone(0..50).await;
    assert_ended_and_saved(&mut caller, &phone, 1, "RTP time-out").await;

    // The gateway shuts down during the call. The restart resets the metrics, so the counts of the
    // earlier calls are checked first.
    let mut caller = call_mailbox(&gateway, &[]).await;
    caller.send_tone(0..50).await;
    let ended_by_key = gateway.metric("sip_calls_total{end=\"key\"}").await;
    let ended_by_timeout = gateway.metric("sip_calls_total{end=\"dead_stream\"}").await;
    assert_eq!(ended_by_key, 2);
    assert_eq!(ended_by_timeout, 1);
    assert!(gateway.terminate().await.success());
    gateway.restart().await;
    assert_ended_and_saved(&mut caller, &phone, 1, "shutdown").await;

    assert_eq!(phone.messages().await.len(), 5);
}

#[tokio::test]
async fn a_silent_call_is_an_empty_call_and_a_withheld_caller_stays_so() {
    let gateway = setup().sip(TRUST_LOOPBACK).start().await;
    let phone = gateway.activated_phone(PHONE, ANDROID_ACTIVATE).await;
    let mut desk_phone = gateway.subscribed_agent().await;

    // A call with only silence is an empty call: `t=e` in the SYNC SMS, and a pager message in MWI.
    let alaw_silence = [0xD5; 160];
    let mut caller = call_mailbox(&gateway, &[]).await;
    for index in 0..50 {
        caller.send_rtp(PCMA, index, &alaw_silence).await;
    }
    caller.hang_up().await;
    assert_contains(&phone.next_sms().await, ";t=e;s=15555550102;");
    assert_contains(
        desk_phone.accept_request().await.body(),
        "Voice-Message: 0/0 (0/0)\r\nPager-Message: 1/0 (0/0)\r\n",
    );

    // A withheld number appears nowhere.
    let withheld = ["P-Asserted-Identity: <tel:+15555550102>", "Privacy: id"];
    let mut caller = call_mailbox(&gateway, &withheld).await;
    caller.send_tone(0..50).await;
    caller.hang_up().await;
    let sync_sms = phone.next_sms().await;
    let notify_body = desk_phone.accept_request().await.body().to_owned();
    let mail_headers = phone.imap("INBOX").await.fetch_section(2, "HEADER").await;
    for text in [sync_sms, notify_body, mail_headers] {
        assert!(!text.contains("5555550102"), "{text}");
    }

    // An anonymous `From` and a private `Remote-Party-ID` each withhold the caller's number too.
    for header in [
        "From: Anonymous <tel:+15555550102>;tag=31415",
        "Remote-Party-ID: <tel:+15555550102>;privacy=full",
    ] {
        call_mailbox(&gateway, &[header]).await.hang_up().await;
        assert_eq!(latest_message(&phone).await["from"], Value::Null);
    }
}

#[tokio::test]
async fn a_diverted_call_finds_its_account_and_the_right_greeting() {
    // The greetings are told apart by their lengths, in samples.
    const DEFAULT_GREETING: usize = 1600;
    const BUSY_GREETING: usize = 4000;
    const BEEP: usize = 1920;

    let greeting_file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&greeting_file, tone_file(DEFAULT_GREETING)).unwrap();
    let greeting = format!("greeting_file = {:?}", greeting_file.path());
    let gateway = setup()
        .sip(&[TRUST_LOOPBACK, &greeting].join("\n"))
        .start()
        .await;

    let phone = gateway.add_subscriber(PHONE, json!({})).await;
    let busy_greeting = tone_file(BUSY_GREETING);
    phone
        .upload("/greetings?type=busy", "audio/wav", busy_greeting)
        .await
        .assert_ok();

    let assert_plays = async |greeting_length: usize, uri: &str, header: &str| {
        let (mut caller, heard) = call_and_listen(&gateway, uri, &[header]).await;
        assert_eq!(heard.len(), greeting_length + BEEP, "{uri} {header}");

        let (greeting, beep) = heard.split_at(greeting_length);
        assert_eq!(pitch(greeting), 440, "{uri} {header}");
        assert_eq!(pitch(beep), 1000, "{uri} {header}");
        caller.hang_up().await;
    };

    // The Request-URI names the subscriber.
    assert_plays(DEFAULT_GREETING, SIP_ACCOUNT, "Privacy: none").await;

    // The call goes to a shared voicemail URI, and `Diversion` or `History-Info` names the
    // subscriber.
    let pilot = "sip:voicemail@home.example.net";
    let diversion = "Diversion: <sip:15555550101@pbx>;reason=user-busy";
    assert_plays(BUSY_GREETING, pilot, diversion).await;
    let diversion = "Diversion: <tel:+15555550101>;reason=no-answer";
    assert_plays(DEFAULT_GREETING, pilot, diversion).await;
    let history = "History-Info: \
        <sip:+15555550101@home.example.net;user=phone?Reason=SIP%3Bcause%3D486>;index=1,\
        <sip:voicemail@x>;index=1.1";
    assert_plays(BUSY_GREETING, pilot, history).await;

    // The `target` parameter of the Request-URI names the subscriber.
    let uri = "sip:voicemail@x;target=15555550101%40home.example.net";
    assert_plays(DEFAULT_GREETING, uri, "Privacy: none").await;
    let uri = "sip:voicemail@x;target=sip:%2B15555550101%40home.example.net;cause=486";
    assert_plays(BUSY_GREETING, uri, "Privacy: none").await;
}

#[tokio::test]
async fn a_call_that_cannot_be_taken_is_refused_and_one_that_was_taken_is_kept() {
    let gateway = setup()
        .sip(&[TRUST_LOOPBACK, "max_calls = 1"].join("\n"))
        .voicemail("quota.messages = 1")
        .start()
        .await;
    let phone = gateway.add_subscriber(PHONE, json!({})).await;

    // Requests with an unsupported codec, an unknown subscriber or an unknown dialog are refused.
    let mut refused = Caller::new(gateway.sip_agent().await, G722).await;
    refused.invite(SIP_ACCOUNT, &[]).await.assert_status(488);
    refused.payload_type = PCMU;
    refused
        .invite("tel:+15555550103", &[])
        .await
        .assert_status(404);
    let unknown_dialog = ["To: <sip:a@b>;tag=1"];
    let response = refused
        .agent
        .send_request("BYE", SIP_ACCOUNT, &unknown_dialog)
        .await;
    response.assert_status(481);

    // The one call in progress reaches the limit `max_calls`, so a second call gets a 503.
    let mut accepted = call_mailbox(&gateway, &[]).await;
    let response = refused.invite(SIP_ACCOUNT, &[]).await;
    assert_eq!(response.assert_status(503).header("Retry-After"), "5");

    // The mailbox fills up during the call in progress. That call's message is saved, but the next
    // call is refused.
    phone.deposit().await;
    accepted.send_tone(0..50).await;
    accepted.hang_up().await;
    assert_eq!(phone.messages().await.len(), 2);
    refused.invite(SIP_ACCOUNT, &[]).await.assert_status(486);
}

#[tokio::test]
async fn an_invite_without_an_offer_is_answered_until_its_ack_and_may_be_renewed() {
    let gateway = setup().sip(TRUST_LOOPBACK).start().await;
    let phone = gateway.add_subscriber(PHONE, json!({})).await;
    let mut caller = Caller::new(gateway.sip_agent().await, PCMA).await;

    // The 200 carries the offer, and is retransmitted until the ACK brings the answer.
    let offer = caller.agent.send_request("INVITE", SIP_ACCOUNT, &[]).await;
    assert_contains(offer.assert_status(200).body(), " RTP/AVP 0 8 101\r\n");
    assert_eq!(caller.agent.receive().await, offer);
    caller.acknowledge(&offer, &caller.sdp()).await;
    caller.listen_to_greeting().await;
    caller.send_tone(0..50).await;

    // A re-INVITE changes the codec in the middle of the message.
    caller.payload_type = PCMU;
    let answer = caller.invite(SIP_ACCOUNT, &[]).await;
    assert_contains(answer.assert_status(200).body(), " RTP/AVP 0 96\r\n");
    caller.send_tone(50..100).await;
    caller.hang_up().await;

    let recorded = first_recording(&phone).await;
    assert_eq!(recorded.len(), 16_000);
    assert_eq!(pitch(&recorded), 440);
}
