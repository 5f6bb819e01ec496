//! The signalling flows of annex A of TS 24.606 and TS 24.406, through a proxy.

use crate::support::*;

/// The identities of the subscriber in TS 24.606 annex A: a public user identity, and the identity
/// of the message account.
const PUBLIC_IDENTITY: &str = "sip:user1_public1@home1.net";
const SERVICE_IDENTITY: &str = "sip:user1_mwiacc1@home1.net";

const URGENT: &str = "Importance: High\r\n";

/// Provisions the subscriber of TS 24.606 annex A, with its identities and these further fields.
async fn provision_user1(gateway: &TestGateway, fields: Value) -> Phone<'_> {
    let identities = [
        PUBLIC_IDENTITY,
        "sip:user1_public2@home1.net",
        SERVICE_IDENTITY,
    ];
    let fields = merged(json!({"identities": identities}), fields);
    gateway.add_subscriber(PHONE, fields).await
}

/// Deposits a new (unheard) message of the class `voice`, `video` or `fax`.
async fn deposit_new(phone: &Phone<'_>, class: &str, headers: &str) {
    deposit_and_patch(phone, class, headers, json!({"heard": false})).await;
}

/// Deposits a message and marks it as heard, which makes it old in a message summary.
async fn deposit_old(phone: &Phone<'_>, class: &str, headers: &str) {
    deposit_and_patch(phone, class, headers, json!({"heard": true})).await;
}

async fn deposit_and_patch(phone: &Phone<'_>, class: &str, headers: &str, patch: Value) {
    let body = match class {
        "voice" => mime_part("audio/amr", &amr(1)),
        "video" => mime_part("video/3gpp", b"\0film"),
        _ => mime_part("application/pdf", b"%PDF"),
    };
    let mail = voice_mail("15555550102@vvm.example.net", headers, &body)
        .replace("voice-message", &format!("{class}-message"));

    let reply = phone.upload("/messages", "message/rfc822", mail).await;
    let path = format!("/messages/{}", reply.assert_ok().json()["uid"]);
    phone.admin("PATCH", &path, patch).await.assert_ok();
}

/// In the example flow of TS 24.606 the phone subscribes to a public user identity. In that of TS
/// 24.406 it subscribes to the message account's own identity.
#[tokio::test]
async fn a_subscription_gets_the_counts_of_tables_a5_and_a6() {
    for account in [PUBLIC_IDENTITY, SERVICE_IDENTITY] {
        check_subscription_flow(account).await;
    }
}

async fn check_subscription_flow(account: &str) {
    let gateway = setup().sip(TRUST_LOOPBACK).start().await;
    let phone = provision_user1(&gateway, json!({})).await;
    deposit_new(&phone, "voice", "").await;
    deposit_new(&phone, "voice", "").await;
    deposit_old(&phone, "voice", "").await;
    deposit_old(&phone, "video", "").await;
    deposit_new(&phone, "fax", "").await;
    deposit_old(&phone, "fax", URGENT).await;

    // The phone sends its SUBSCRIBE through a proxy, and gets a 200.
    let (mut agent, proxy) = agent_behind_proxy(&gateway).await;
    let headers = [
        "P-Preferred-Identity: <sip:user1_public1@home1.net>, <tel:+1-212-555-1111>",
        "P-Charging-Vector: icid-value=\"AyretyU0dm+6O2IrT5tAFrbHLso=223551024\"; \
         orig-ioi=home1.net",
        "Event: message-summary",
        "Expires: 7200",
        "Accept: application/simple-message-summary",
    ];
    let accepted = agent.send_request("SUBSCRIBE", account, &headers).await;
    assert_eq!(accepted.assert_status(200).header("Expires"), "7200");
    assert_eq!(
        accepted.header("Record-Route"),
        format!("<sip:orig@{proxy};lr>, <sip:pcscf1.visited1.net;lr>")
    );
    assert_contains(
        accepted.header("P-Charging-Vector"),
        "223551024\";orig-ioi=home1.net;term-ioi=home.example.net",
    );

    // The first NOTIFY follows the recorded route, and has the counts of TS 24.606 table A.5.
    let first = agent.next_request().await;
    let request_line = format!("NOTIFY sip:phone@{};line=2 SIP/2.0", agent.address());
    assert_eq!(first.start_line(), request_line);
    let route = first.headers("Route").join(", ");
    assert_eq!(route, accepted.header("Record-Route"));
    assert_eq!(first.header("From"), accepted.header("To"));
    assert_eq!(first.header("To"), accepted.header("From"));
    assert_contains(first.header("Subscription-State"), "active;expires=7");
    let summary_start = format!("Messages-Waiting: yes\r\nMessage-Account: {account}\r\n");
    let first_summary = format!(
        "{summary_start}\
         Voice-Message: 2/1 (0/0)\r\n\
         Video-Message: 0/1 (0/0)\r\n\
         Fax-Message: 1/1 (0/1)\r\n"
    );
    assert_eq!(first.body(), first_summary);

    // Three messages arrive while the first NOTIFY is unanswered, so one NOTIFY reports them all.
    for subject in ["call me back!", "Where are you that late???"] {
        deposit_new(&phone, "voice", &format!("{URGENT}Subject: {subject}\r\n")).await;
    }
    deposit_new(&phone, "video", "").await;
    agent.send(first.response("200 OK")).await;

    // The second NOTIFY has the counts of TS 24.606 table A.6, and then the headers of the new
    // messages.
    let second = agent.accept_request().await;
    let blocks: Vec<&str> = second.body().split("\r\n\r\n").collect();
    let second_summary = format!(
        "{summary_start}\
         Voice-Message: 4/1 (2/0)\r\n\
         Video-Message: 1/1 (0/0)\r\n\
         Fax-Message: 1/1 (0/1)"
    );
    assert_eq!(blocks[0], second_summary);
    assert_contains(
        blocks[1],
        "\r\nFrom: <+15555550102@home.example.net>\r\nSubject: call me back!\r\nDate: ",
    );
    assert!(blocks[1].ends_with("Message-Context: voice-message"));
    assert_contains(blocks[2], "\r\nPriority: urgent\r\nMessage-ID: <");
    assert!(
        second.text.len() < 1300,
        "the NOTIFY must fit in one packet"
    );
    assert_eq!(second.cseq(), first.cseq() + 1);
}

#[tokio::test]
async fn a_third_party_registration_brings_messages_in_plain_text() {
    let gateway = setup().sip(TRUST_LOOPBACK).start().await;
    let phone = provision_user1(&gateway, json!({"unsolicited": "message"})).await;
    for class in ["voice", "voice", "fax"] {
        deposit_new(&phone, class, "").await;
    }

    let mut scscf = gateway.sip_agent().await;
    let registrar = "sip:mwi.home1.net";
    let headers = [
        "From: <sip:scscf1.home1.net>;tag=31415",
        &format!("To: <{PUBLIC_IDENTITY}>"),
        &format!("Contact: <sip:{}>", scscf.address()),
        "Expires: 600000",
    ];
    let registered = scscf.send_request("REGISTER", registrar, &headers).await;
    assert_contains(
        registered.assert_status(200).header("Contact"),
        ";expires=600000",
    );

    let message = scscf.accept_request().await;
    let request_line = format!("MESSAGE {PUBLIC_IDENTITY} SIP/2.0");
    let route = format!("<sip:{};lr>", scscf.address());
    assert_eq!(message.start_line(), request_line);
    assert_eq!(message.header("Route"), route);
    assert_eq!(
        message.body(),
        format!("You have 2 new voice messages, 1 new fax message in {PUBLIC_IDENTITY}.\r\n")
    );

    // Neither refreshing the registration nor deleting a voicemail causes a SIP MESSAGE, so the
    // next MESSAGE is about the video deposited after them.
    scscf
        .send_request("REGISTER", registrar, &headers)
        .await
        .assert_status(200);
    phone
        .admin("DELETE", "/messages/3", Value::Null)
        .await
        .assert_ok();
    deposit_new(&phone, "video", "").await;
    assert_contains(
        scscf.accept_request().await.body(),
        "2 new voice messages, 1 new video message in",
    );
}

#[tokio::test]
async fn a_call_leaves_a_message_that_is_announced_and_can_be_fetched() {
    let gateway = setup().sip(TRUST_LOOPBACK).start().await;
    let phone = gateway.activated_phone(PHONE, ANDROID_ACTIVATE).await;
    provision_user1(&gateway, json!({})).await;
    let mut desk_phone = gateway.subscribed_agent().await;

    // A caller phones the subscriber's mailbox through a proxy, offering PCMU.
    let (caller_agent, _proxy) = agent_behind_proxy(&gateway).await;
    let mut caller = Caller::new(caller_agent, 0).await;
    let headers = [
        "P-Preferred-Identity: <sip:user3_public1@home3.net>, <tel:+1-555-555-0102>",
        "Privacy: none",
        "Priority: urgent",
        "Subject: Olé",
    ];
    let answer = caller.invite("sip:user1_public2@home1.net", &headers).await;
    assert_contains(
        answer.assert_status(200).header("Record-Route"),
        "pcscf1.visited1.net",
    );
    assert_contains(answer.body(), " RTP/AVP 0 96\r\na=rtpmap:0 PCMU/8000\r\n");
    assert!(answer.body().ends_with("m=video 0 RTP/AVP 31\r\n"));

    let beep = caller.listen_to_greeting().await;
    assert_eq!(pitch(&beep), 1000);
    caller.send_tone(0..100).await;
    caller.hang_up().await;
    assert_eq!(phone.messages().await.len(), 1);

    // The desk phone gets a NOTIFY, and the mobile phone a SYNC SMS.
    let notify = desk_phone.accept_request().await;
    assert_eq!(notify.voice_counts(), "1/0 (1/0)");
    assert_contains(
        notify.body(),
        "\r\n\r\n\
         To: <user1_public2@home1.net>\r\n\
         From: <user3_public1@home3.net>\r\n\
         Subject: =?utf-8?B?T2zDqQ==?=\r\n",
    );
    let sync = phone.next_sms().await;
    assert_eq!(vvm_field(&sync, "s"), "15555550102");
    assert_eq!(vvm_field(&sync, "l"), "2");

    // Hearing the message on the mobile phone clears the MWI of the desk phone.
    let mut imap = phone.imap("INBOX").await;
    assert_eq!(imap.fetch_attachment(1, "1").await.len(), 16_058);
    imap.assert_ok("STORE 1 +FLAGS (\\Seen)").await;
    let cleared = format!(
        "Messages-Waiting: no\r\nMessage-Account: {}\r\nVoice-Message: 0/1 (0/1)\r\n",
        SIP_ACCOUNT
    );
    assert_eq!(desk_phone.accept_request().await.body(), cleared);
}
