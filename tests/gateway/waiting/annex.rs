//! The flows of annex A of TS 24.606 and TS 24.406, through a proxy.

use crate::support::*;

const PUBLIC: &str = "sip:user1_public1@home1.net";
const SERVICE: &str = "sip:user1_mwiacc1@home1.net";

async fn user1(world: &World, fields: Value) -> Phone<'_> {
    let identities = json!({"identities": [PUBLIC, "sip:user1_public2@home1.net", SERVICE]});
    world.subscriber(PHONE, merged(identities, fields)).await
}

async fn deposit(phone: &Phone<'_>, class: &str, headers: &str, heard: bool) {
    let body = match class {
        "voice" => part("audio/amr", &amr(1)),
        "video" => part("video/3gpp", b"\0film"),
        _ => part("application/pdf", b"%PDF"),
    };
    let mail = voice_mail("15555550102@vvm.example.net", headers, &body)
        .replace("voice-message", &format!("{class}-message"));
    let uid = phone
        .upload("/messages", "message/rfc822", mail)
        .await
        .ok()
        .json()["uid"]
        .take();
    phone
        .admin(
            "PATCH",
            &format!("/messages/{uid}"),
            json!({"heard": heard}),
        )
        .await
        .ok();
}

/// TS 24.606 subscribes to a public identity, and TS 24.406 to the account's own.
#[tokio::test]
async fn a_subscription_gets_the_counts_of_tables_a5_and_a6() {
    for account in [PUBLIC, SERVICE] {
        let world = setup().sip(TRUSTED).start().await;
        let phone = user1(&world, json!({})).await;
        let urgent = "Importance: High\r\n";
        for (class, headers, heard) in [
            ("voice", "", false),
            ("voice", "", false),
            ("voice", "", true),
            ("video", "", true),
            ("fax", "", false),
            ("fax", urgent, true),
        ] {
            deposit(&phone, class, headers, heard).await;
        }
        let (mut agent, proxy) = behind_proxy(&world).await;
        let headers = [
            "P-Preferred-Identity: <sip:user1_public1@home1.net>, <tel:+1-212-555-1111>",
            "P-Charging-Vector: icid-value=\"AyretyU0dm+6O2IrT5tAFrbHLso=223551024\"; orig-ioi=home1.net",
            "Event: message-summary",
            "Expires: 7200",
            "Accept: application/simple-message-summary",
        ];
        let accepted = agent.ask("SUBSCRIBE", account, &headers).await;
        assert_eq!(accepted.is(200).header("Expires"), "7200");
        assert_eq!(
            accepted.header("Record-Route"),
            format!("<sip:orig@{proxy};lr>, <sip:pcscf1.visited1.net;lr>")
        );
        assert_contains(
            accepted.header("P-Charging-Vector"),
            "223551024\";orig-ioi=home1.net;term-ioi=home.example.net",
        );

        let first = agent.request().await;
        assert_eq!(
            first.start(),
            format!("NOTIFY sip:phone@{};line=2 SIP/2.0", agent.address())
        );
        assert_eq!(
            first.all("Route").join(", "),
            accepted.header("Record-Route")
        );
        assert_eq!(
            [first.header("From"), first.header("To")],
            [accepted.header("To"), accepted.header("From")]
        );
        assert_contains(first.header("Subscription-State"), "active;expires=7");
        let head = format!("Messages-Waiting: yes\r\nMessage-Account: {account}\r\n");
        assert_eq!(
            first.body(),
            format!(
                "{head}Voice-Message: 2/1 (0/0)\r\nVideo-Message: 0/1 (0/0)\r\nFax-Message: 1/1 (0/1)\r\n"
            )
        );

        // All three come while the first NOTIFY is unanswered.
        deposit(
            &phone,
            "voice",
            &format!("{urgent}Subject: call me back!\r\n"),
            false,
        )
        .await;
        deposit(
            &phone,
            "voice",
            &format!("{urgent}Subject: Where are you that late???\r\n"),
            false,
        )
        .await;
        deposit(&phone, "video", "", false).await;
        agent.send(first.response("200 OK")).await;
        let second = agent.notice().await;
        let blocks: Vec<&str> = second.body().split("\r\n\r\n").collect();
        assert_eq!(
            blocks[0],
            format!(
                "{head}Voice-Message: 4/1 (2/0)\r\nVideo-Message: 1/1 (0/0)\r\nFax-Message: 1/1 (0/1)"
            )
        );
        assert_contains(
            blocks[1],
            "\r\nFrom: <+15555550102@home.example.net>\r\nSubject: call me back!\r\nDate: ",
        );
        assert_contains(blocks[2], "\r\nPriority: urgent\r\nMessage-ID: <");
        assert!(
            blocks[1].ends_with("Message-Context: voice-message")
                && second.0.len() < 1300
                && second.number() == first.number() + 1
        );
    }
}

#[tokio::test]
async fn a_third_party_registration_brings_messages_in_plain_text() {
    let world = setup().sip(TRUSTED).start().await;
    let phone = user1(&world, json!({"unsolicited": "message"})).await;
    for class in ["voice", "voice", "fax"] {
        deposit(&phone, class, "", false).await;
    }
    let mut scscf = world.agent().await;
    let headers = [
        "From: <sip:scscf1.home1.net>;tag=31415",
        &format!("To: <{PUBLIC}>"),
        &format!("Contact: <sip:{}>", scscf.address()),
        "Expires: 600000",
    ];
    assert_contains(
        scscf
            .ask("REGISTER", "sip:mwi.home1.net", &headers)
            .await
            .is(200)
            .header("Contact"),
        ";expires=600000",
    );
    let message = scscf.notice().await;
    assert_eq!(
        (message.start(), message.header("Route")),
        (
            &*format!("MESSAGE {PUBLIC} SIP/2.0"),
            &*format!("<sip:{};lr>", scscf.address())
        )
    );
    assert_eq!(
        message.body(),
        format!("You have 2 new voice messages, 1 new fax message in {PUBLIC}.\r\n")
    );

    // Neither a refresh nor a message that is heard is worth a text.
    scscf
        .ask("REGISTER", "sip:mwi.home1.net", &headers)
        .await
        .is(200);
    phone.admin("DELETE", "/messages/3", Value::Null).await.ok();
    deposit(&phone, "video", "", false).await;
    assert_contains(
        scscf.notice().await.body(),
        "2 new voice messages, 1 new video message in",
    );
}

#[tokio::test]
async fn a_call_leaves_a_message_that_is_announced_and_can_be_fetched() {
    let world = setup().sip(TRUSTED).start().await;
    let phone = world.activated(PHONE, ANDROID).await;
    user1(&world, json!({})).await;
    let (mut desk, mut caller) = (
        world.watching().await,
        Caller::new(behind_proxy(&world).await.0, 0).await,
    );
    let headers = [
        "P-Preferred-Identity: <sip:user3_public1@home3.net>, <tel:+1-555-555-0102>",
        "Privacy: none",
        "Priority: urgent",
        "Subject: Olé",
    ];
    let answer = caller.invite("sip:user1_public2@home1.net", &headers).await;
    assert_contains(answer.is(200).header("Record-Route"), "pcscf1.visited1.net");
    assert_contains(answer.body(), " RTP/AVP 0 96\r\na=rtpmap:0 PCMU/8000\r\n");
    assert!(answer.body().ends_with("m=video 0 RTP/AVP 31\r\n"));
    assert_eq!(pitch(&caller.listen().await), 1000);
    caller.say(0..100).await;
    caller.hang_up().await;
    assert_eq!(phone.messages().await.len(), 1);

    let notice = desk.notice().await;
    assert_eq!(notice.voice(), "1/0 (1/0)");
    assert_contains(
        notice.body(),
        "\r\n\r\nTo: <user1_public2@home1.net>\r\nFrom: <user3_public1@home3.net>\r\nSubject: =?utf-8?B?T2zDqQ==?=\r\n",
    );
    let sync = phone.next().await;
    assert_eq!([field(&sync, "s"), field(&sync, "l")], ["15555550102", "2"]);
    let mut imap = phone.imap("INBOX").await;
    assert_eq!(imap.file(1, "1").await.len(), 16_058);
    imap.ok("STORE 1 +FLAGS (\\Seen)").await;
    assert_eq!(
        desk.notice().await.body(),
        format!(
            "Messages-Waiting: no\r\nMessage-Account: {ACCOUNT}\r\nVoice-Message: 0/1 (0/1)\r\n"
        )
    );
}
