use crate::support::*;

async fn call(world: &World, uri: &str, headers: &[&str]) -> (Caller, Vec<i16>) {
    let mut caller = Caller::new(world.agent().await, 8).await;
    caller.invite(uri, headers).await.is(200);
    let heard = caller.listen().await;
    (caller, heard)
}

#[tokio::test]
async fn a_recording_keeps_its_length_and_pitch_through_loss_reordering_and_wrap_around() {
    let world = setup().sip(TRUSTED).start().await;
    let phone = world.subscriber(PHONE, json!({})).await;
    let (mut caller, _) = call(&world, ACCOUNT, &[]).await;
    caller
        .say(
            [0, 2, 1, 3, 4, 5, 6, 7, 8, 11, 10, 9, 9]
                .into_iter()
                .chain(12..50)
                .chain(55..100),
        )
        .await;
    caller.rtp.send(b"not RTP").await.unwrap();
    let stranger = Caller::new(world.agent().await, 8).await;
    stranger
        .rtp
        .connect(caller.rtp.peer_addr().unwrap())
        .await
        .unwrap();
    stranger.say(100..110).await;
    caller.hang_up().await;
    world.restart().await;
    let recorded = wav_samples(&phone.media("/messages/1/media?codec=pcm").await);
    assert_eq!(
        (
            recorded.len(),
            pitch(&recorded[..8000]),
            pitch(&recorded[8800..])
        ),
        (16_000, 440, 440)
    );
    assert!(recorded[8000..8800].iter().all(|sample| sample.abs() < 20));
}

#[tokio::test]
async fn however_a_recording_ends_the_message_is_kept() {
    let world = setup()
        .sip(&format!(
            "{TRUSTED}\nmax_recording = '3s'\nrtp_timeout = '2s'"
        ))
        .start()
        .await;
    let phone = world.subscriber(PHONE, json!({})).await;
    for end in ["key", "info", "time_limit", "dead_stream", "shutdown"] {
        let (mut caller, _) = call(&world, ACCOUNT, &[]).await;
        caller
            .say(0..if end == "time_limit" { 160 } else { 50 })
            .await;
        match end {
            "key" => caller.packet(96, 50, &[11, 0x8A, 3, 32]).await,
            "info" => {
                let info = caller.agent.write(
                    "INFO",
                    ACCOUNT,
                    &["Content-Type: application/dtmf-relay"],
                    "Signal=#\r\nDuration=160\r\n",
                );
                caller.agent.exchange(&info).await.is(200);
            }
            "shutdown" => {
                assert_eq!(
                    [
                        world.metric("sip_calls_total{end=\"key\"}").await,
                        world.metric("sip_calls_total{end=\"dead_stream\"}").await
                    ],
                    [2, 1]
                );
                assert!(world.terminate().await.success());
                world.restart().await;
            }
            _ => {}
        }
        assert!(
            caller
                .agent
                .notice()
                .await
                .start()
                .starts_with("BYE sip:phone@")
        );
        assert_eq!(
            phone.messages().await.pop().unwrap()["length"],
            if end == "time_limit" { 3 } else { 1 },
            "{end}"
        );
    }
    assert_eq!(phone.messages().await.len(), 5);
}

#[tokio::test]
async fn a_silent_call_is_an_empty_call_and_a_withheld_caller_stays_so() {
    let world = setup().sip(TRUSTED).start().await;
    let phone = world.activated(PHONE, ANDROID).await;
    let mut desk = world.watching().await;
    let (mut caller, _) = call(&world, ACCOUNT, &[]).await;
    for index in 0..50 {
        caller.packet(8, index, &[0xD5; 160]).await;
    }
    caller.hang_up().await;
    assert_contains(&phone.next().await, ";t=e;s=15555550102;");
    assert_contains(
        desk.notice().await.body(),
        "Voice-Message: 0/0 (0/0)\r\nPager-Message: 1/0 (0/0)\r\n",
    );

    let (mut caller, _) = call(
        &world,
        ACCOUNT,
        &["P-Asserted-Identity: <tel:+15555550102>", "Privacy: id"],
    )
    .await;
    caller.say(0..50).await;
    caller.hang_up().await;
    for told in [
        phone.next().await,
        desk.notice().await.body().to_owned(),
        phone.imap("INBOX").await.section(2, "HEADER").await,
    ] {
        assert!(!told.contains("5555550102"), "{told}");
    }
    for header in [
        "From: Anonymous <tel:+15555550102>;tag=31415",
        "Remote-Party-ID: <tel:+15555550102>;privacy=full",
    ] {
        call(&world, ACCOUNT, &[header]).await.0.hang_up().await;
        assert_eq!(phone.messages().await.pop().unwrap()["from"], Value::Null);
    }
}

#[tokio::test]
async fn a_diverted_call_finds_its_account_and_the_right_greeting() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, &wav(8000, 1)[..44 + 3200]).unwrap();
    let world = setup()
        .sip(&format!("{TRUSTED}\ngreeting_file = {:?}", file.path()))
        .start()
        .await;
    let phone = world.subscriber(PHONE, json!({})).await;
    let (usual, busy, beep) = (1600, 4000, 1920);
    phone
        .upload(
            "/greetings?type=busy",
            "audio/wav",
            wav(8000, 1)[..44 + 2 * busy].to_vec(),
        )
        .await
        .ok();
    let pilot = "sip:voicemail@home.example.net";
    for (uri, header, length) in [
        (ACCOUNT, "Privacy: none", usual),
        (
            pilot,
            "Diversion: <sip:15555550101@pbx>;reason=user-busy",
            busy,
        ),
        (
            pilot,
            "Diversion: <tel:+15555550101>;reason=no-answer",
            usual,
        ),
        (
            pilot,
            "History-Info: <sip:+15555550101@home.example.net;user=phone?Reason=SIP%3Bcause%3D486>;index=1,<sip:voicemail@x>;index=1.1",
            busy,
        ),
        (
            "sip:voicemail@x;target=15555550101%40home.example.net",
            "Privacy: none",
            usual,
        ),
        (
            "sip:voicemail@x;target=sip:%2B15555550101%40home.example.net;cause=486",
            "Privacy: none",
            busy,
        ),
    ] {
        let (mut caller, heard) = call(&world, uri, &[header]).await;
        assert_eq!(
            (
                heard.len(),
                pitch(&heard[..length]),
                pitch(&heard[length..])
            ),
            (length + beep, 440, 1000),
            "{uri} {header}"
        );
        caller.hang_up().await;
    }
}

#[tokio::test]
async fn a_call_that_cannot_be_taken_is_refused_and_one_that_was_taken_is_kept() {
    let world = setup()
        .sip(&format!("{TRUSTED}\nmax_calls = 1"))
        .voicemail("quota.messages = 1")
        .start()
        .await;
    let phone = world.subscriber(PHONE, json!({})).await;
    let mut other = Caller::new(world.agent().await, 9).await;
    other.invite(ACCOUNT, &[]).await.is(488);
    other.payload_type = 0;
    other.invite("tel:+15555550103", &[]).await.is(404);
    other
        .agent
        .ask("BYE", ACCOUNT, &["To: <sip:a@b>;tag=1"])
        .await
        .is(481);
    let (mut caller, _) = call(&world, ACCOUNT, &[]).await;
    assert_eq!(
        other
            .invite(ACCOUNT, &[])
            .await
            .is(503)
            .header("Retry-After"),
        "5"
    );
    phone.deposit().await;
    caller.say(0..50).await;
    caller.hang_up().await;
    assert_eq!(phone.messages().await.len(), 2);
    other.invite(ACCOUNT, &[]).await.is(486);
}

#[tokio::test]
async fn an_invite_without_an_offer_is_answered_until_its_ack_and_may_be_renewed() {
    let world = setup().sip(TRUSTED).start().await;
    let phone = world.subscriber(PHONE, json!({})).await;
    let mut caller = Caller::new(world.agent().await, 8).await;
    let offer = caller.agent.ask("INVITE", ACCOUNT, &[]).await;
    assert_contains(offer.is(200).body(), " RTP/AVP 0 8 101\r\n");
    assert_eq!(caller.agent.receive().await, offer);
    caller.acknowledge(&offer, &caller.sdp()).await;
    caller.listen().await;
    caller.say(0..50).await;
    caller.payload_type = 0;
    assert_contains(
        caller.invite(ACCOUNT, &[]).await.is(200).body(),
        " RTP/AVP 0 96\r\n",
    );
    caller.say(50..100).await;
    caller.hang_up().await;
    let recorded = wav_samples(&phone.media("/messages/1/media?codec=pcm").await);
    assert_eq!((recorded.len(), pitch(&recorded)), (16_000, 440));
}
