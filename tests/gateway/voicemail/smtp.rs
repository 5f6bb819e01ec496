//! Deposits by subscribers (OMTP 1.2, chapter 2).

use crate::support::*;

const TO_CALLER: &str = "<15555550102@vvm.example.net>";

fn message(headers: &str) -> String {
    voice_mail(
        USER,
        headers,
        &multipart("b", &[&part("audio/amr", &amr(2))]),
    )
}

#[tokio::test]
async fn a_subscriber_sends_only_as_itself_and_only_to_subscribers() {
    let world = setup()
        .voicemail("max_message_bytes = 100000")
        .start()
        .await;
    let (phone, other) = (
        world.activated(PHONE, ANDROID).await,
        world.activated(CALLER, ANDROID).await,
    );
    let mut stranger = Smtp::connect(&world).await;
    stranger.says(&format!("MAIL FROM:<{USER}>"), "530 ").await;
    assert_eq!(
        stranger.authenticate(USER, "wrong").await,
        "535 5.7.8 invalid password\r\n"
    );

    let mut smtp = phone.smtp().await;
    smtp.says(&format!("MAIL FROM:{TO_CALLER}"), "550 ").await;
    smtp.says(&format!("MAIL FROM:<{USER}> SIZE=100001"), "552 ")
        .await;
    smtp.says(&format!("MAIL FROM:<{USER}>"), "250 ").await;
    smtp.says(
        "RCPT TO:<15555550102@elsewhere.example>",
        "550 5.7.1 relaying",
    )
    .await;
    smtp.says("RSET", "250 ").await;
    for (refused, reply) in [
        (
            message("").replace(USER, "15555550103@vvm.example.net"),
            "550 5.7.1 a subscriber may send only as itself",
        ),
        (
            message("").replace("Content-Duration", "X"),
            "554 5.6.0 these headers are missing: Content-Duration",
        ),
        (
            voice_mail(USER, "", &part("audio/amr", b"#!AMR\n")),
            "554 5.6.0 ",
        ),
        (
            voice_mail(USER, "", &part("audio/amr", &amr(60))),
            "552 5.3.4 the message is larger than the limit of 100000 bytes",
        ),
    ] {
        assert_contains(&smtp.send(USER, &[TO_CALLER], &refused).await, reply);
    }
    assert_contains(
        &smtp
            .send(
                USER,
                &[TO_CALLER],
                &message("Importance: High\r\nSensitivity: Private\r\n"),
            )
            .await,
        "250 ",
    );
    assert_contains(&other.next().await, "ev=NM;id=1;c=1;t=v;s=15555550101;");
    assert_contains(
        &other.imap("INBOX").await.section(1, "HEADER").await,
        "Importance: High\r\nSensitivity: Private\r\n",
    );
}

#[tokio::test]
async fn a_forward_is_flat_for_android_and_nested_for_a_client_that_wants_it() {
    let world = setup()
        .voicemail("client = [{ starts_with = 'strict', nested_messages = true }]")
        .start()
        .await;
    let (phone, other) = (
        world.activated(PHONE, ANDROID).await,
        world.activated(CALLER, ANDROID).await,
    );
    let original = voice_mail(
        "15555550177@vvm.example.net",
        "",
        &multipart("inner", &[&part("audio/amr", &amr(3))]),
    );
    let body = multipart(
        "outer",
        &[
            &part("audio/amr", &amr(2)),
            &format!("Content-Type: message/rfc822\r\n\r\n{original}"),
        ],
    );
    assert_contains(
        &phone
            .smtp()
            .await
            .send(
                USER,
                &[TO_CALLER],
                &voice_mail(USER, "X-CNS-Messaging-Action: forward\r\n", &body),
            )
            .await,
        "250 ",
    );
    assert_eq!(field(&other.next().await, "l"), "5");
    let mut flat = other.imap("INBOX").await;
    assert!(!flat.section(1, "").await.contains("message/rfc822"));
    assert_eq!(flat.file(1, "1").await.len(), amr(5).len());

    other.command("Activate:pv=12;ct=strict").await;
    let mut nested = other.imap("INBOX").await;
    assert_contains(
        &nested.ok("FETCH 1 BODYSTRUCTURE").await.to_lowercase(),
        "(\"message\" \"rfc822\" ",
    );
    assert_contains(&nested.section(1, "2.HEADER").await, "From: 15555550177@");
    assert_eq!(
        (nested.file(1, "1").await, nested.file(1, "2.1").await),
        (amr(2), amr(3))
    );
}

#[tokio::test]
async fn an_unknown_recipient_brings_a_dsn_and_a_heard_message_an_mdn() {
    let world = setup().voicemail("").start().await;
    let (phone, other) = (
        world.activated(PHONE, ANDROID).await,
        world.activated(CALLER, ANDROID).await,
    );
    let recipients = [
        TO_CALLER,
        "<15555550198@vvm.example.net> NOTIFY=NEVER",
        "<15555550199@vvm.example.net>",
    ];
    let asking = message(&format!(
        "Message-ID: <m@phone>\r\nDisposition-Notification-To: {USER}\r\n"
    ));
    assert_contains(
        &phone.smtp().await.send(USER, &recipients, &asking).await,
        "250 ",
    );
    assert_eq!(field(&phone.next().await, "id"), "1");
    let mut theirs = other.imap("INBOX").await;
    for sign in ['+', '-', '+'] {
        theirs.ok(&format!("STORE 1 {sign}FLAGS (\\Seen)")).await;
    }
    assert_eq!(phone.messages().await.len(), 2);
    let mut own = phone.imap("INBOX").await;
    let (dsn, mdn) = (own.section(1, "").await, own.section(2, "").await);
    assert_contains(&dsn, "multipart/report; report-type=delivery-status");
    assert_contains(
        &dsn,
        "Final-Recipient: rfc822; 15555550199@vvm.example.net\r\nAction: failed\r\nStatus: 5.1.1",
    );
    assert!(!dsn.contains("0198") && own.file(1, "2").await == amr(2));
    assert_contains(
        &mdn,
        "Original-Message-ID: <m@phone>\r\nDisposition: manual-action/MDN-sent-automatically; displayed",
    );
}

#[tokio::test]
async fn a_message_goes_when_it_expires_and_the_phone_is_told() {
    let world = setup().voicemail("").start().await;
    let (phone, other) = (
        world.activated(PHONE, ANDROID).await,
        world.activated(CALLER, ANDROID).await,
    );
    other.deposit().await;
    phone
        .smtp()
        .await
        .send(
            USER,
            &[TO_CALLER],
            &message(&format!("Expires: {}\r\n", time(2).to_rfc2822())),
        )
        .await;
    assert_eq!(
        [other.next().await, other.next().await].map(|sync| field(&sync, "ev")),
        ["NM", "NM"]
    );
    assert_eq!(
        (other.next().await.as_str(), other.messages().await.len()),
        ("//VVM:SYNC:ev=MBU;c=1", 1)
    );
}
