//! Messages that subscribers send to each other over SMTP (OMTP VVM 1.2, chapter 2).

use crate::support::*;

/// The SMTP address of the second subscriber, whose number is `CALLER`.
const RECIPIENT: &str = "<15555550102@vvm.example.net>";

/// Writes a voice message of two seconds from the first subscriber, with these further headers.
fn message(headers: &str) -> String {
    let body = multipart("b", &[&part("audio/amr", &amr(2))]);
    voice_mail(USER, headers, &body)
}

#[tokio::test]
async fn a_subscriber_sends_only_as_itself_and_only_to_subscribers() {
    let config = "max_message_bytes = 100000";
    let gateway = setup().voicemail(config).start().await;
    let sender = gateway.activated(PHONE, ANDROID).await;
    let recipient = gateway.activated(CALLER, ANDROID).await;
    let mail_from = format!("MAIL FROM:<{USER}>");

    // Nothing is accepted without a login.
    let mut stranger = Smtp::connect(&gateway).await;
    stranger.says(&mail_from, "530 ").await;
    let wrong_password = stranger.authenticate(USER, "wrong").await;
    assert_eq!(wrong_password, "535 5.7.8 invalid password\r\n");

    // The envelope is checked.
    let mut smtp = sender.smtp().await;
    smtp.says(&format!("MAIL FROM:{RECIPIENT}"), "550 ").await;
    smtp.says(&format!("{mail_from} SIZE=100001"), "552 ").await;
    smtp.says(&mail_from, "250 ").await;
    let to_another_domain = "RCPT TO:<15555550102@elsewhere.example>";
    smtp.says(to_another_domain, "550 5.7.1 relaying").await;
    smtp.says("RSET", "250 ").await;

    // The message is checked.
    for (mail, refusal) in [
        (
            message("").replace(USER, "15555550103@vvm.example.net"),
            "550 5.7.1 a subscriber may send only as itself",
        ),
        (
            message("").replace("Content-Duration", "X"),
            "554 5.6.0 these headers are missing: Content-Duration",
        ),
        // An AMR file without any frames.
        (
            voice_mail(USER, "", &part("audio/amr", b"#!AMR\n")),
            "554 5.6.0 ",
        ),
        (
            voice_mail(USER, "", &part("audio/amr", &amr(60))),
            "552 5.3.4 the message is larger than the limit of 100000 bytes",
        ),
    ] {
        assert_contains(&smtp.send(USER, &[RECIPIENT], &mail).await, refusal);
    }

    // A good message arrives with its headers.
    let headers = "Importance: High\r\nSensitivity: Private\r\n";
    let reply = smtp.send(USER, &[RECIPIENT], &message(headers)).await;
    assert_contains(&reply, "250 ");
    let sync = recipient.next().await;
    assert_contains(&sync, "ev=NM;id=1;c=1;t=v;s=15555550101;");
    let mut imap = recipient.imap("INBOX").await;
    assert_contains(&imap.section(1, "HEADER").await, headers);
}

#[tokio::test]
async fn a_forward_is_flat_for_android_and_nested_for_a_client_that_wants_it() {
    let config = "client = [{ starts_with = 'strict', nested_messages = true }]";
    let gateway = setup().voicemail(config).start().await;
    let sender = gateway.activated(PHONE, ANDROID).await;
    let recipient = gateway.activated(CALLER, ANDROID).await;

    // The forward has a comment of two seconds, and encloses an original of three.
    let original_body = multipart("inner", &[&part("audio/amr", &amr(3))]);
    let original = voice_mail("15555550177@vvm.example.net", "", &original_body);
    let enclosed = format!("Content-Type: message/rfc822\r\n\r\n{original}");
    let body = multipart("outer", &[&part("audio/amr", &amr(2)), &enclosed]);
    let forward = voice_mail(USER, "X-CNS-Messaging-Action: forward\r\n", &body);
    let mut smtp = sender.smtp().await;
    assert_contains(&smtp.send(USER, &[RECIPIENT], &forward).await, "250 ");

    // Android gets one audio part of five seconds.
    assert_eq!(field(&recipient.next().await, "l"), "5");
    let mut flat = recipient.imap("INBOX").await;
    assert!(!flat.section(1, "").await.contains("message/rfc822"));
    assert_eq!(flat.file(1, "1").await.len(), amr(5).len());

    // The other type of client gets the same message with its structure.
    recipient.command("Activate:pv=12;ct=strict").await;
    let mut nested = recipient.imap("INBOX").await;
    let structure = nested.ok("FETCH 1 BODYSTRUCTURE").await.to_lowercase();
    assert_contains(&structure, r#"("message" "rfc822" "#);
    assert_contains(&nested.section(1, "2.HEADER").await, "From: 15555550177@");
    assert_eq!(nested.file(1, "1").await, amr(2));
    assert_eq!(nested.file(1, "2.1").await, amr(3));
}

#[tokio::test]
async fn an_unknown_recipient_brings_a_dsn_and_a_heard_message_an_mdn() {
    let gateway = setup().voicemail("").start().await;
    let sender = gateway.activated(PHONE, ANDROID).await;
    let recipient = gateway.activated(CALLER, ANDROID).await;

    // Two of the recipients do not exist, and no report is wanted about the first of those.
    let recipients = [
        RECIPIENT,
        "<15555550198@vvm.example.net> NOTIFY=NEVER",
        "<15555550199@vvm.example.net>",
    ];
    let headers = format!("Message-ID: <m@phone>\r\nDisposition-Notification-To: {USER}\r\n");
    let mut smtp = sender.smtp().await;
    let reply = smtp.send(USER, &recipients, &message(&headers)).await;
    assert_contains(&reply, "250 ");
    assert_eq!(field(&sender.next().await, "id"), "1");

    // The message is marked as heard twice, but the sender gets only one MDN after the DSN.
    let mut recipient_imap = recipient.imap("INBOX").await;
    recipient_imap.ok("STORE 1 +FLAGS (\\Seen)").await;
    recipient_imap.ok("STORE 1 -FLAGS (\\Seen)").await;
    recipient_imap.ok("STORE 1 +FLAGS (\\Seen)").await;
    assert_eq!(sender.messages().await.len(), 2);

    let mut sender_imap = sender.imap("INBOX").await;
    let dsn = sender_imap.section(1, "").await;
    assert_contains(&dsn, "multipart/report; report-type=delivery-status");
    assert_contains(
        &dsn,
        "Final-Recipient: rfc822; 15555550199@vvm.example.net\r\n\
         Action: failed\r\n\
         Status: 5.1.1",
    );
    assert!(!dsn.contains("0198"));
    assert_eq!(sender_imap.file(1, "2").await, amr(2));

    let mdn = sender_imap.section(2, "").await;
    assert_contains(
        &mdn,
        "Original-Message-ID: <m@phone>\r\n\
         Disposition: manual-action/MDN-sent-automatically; displayed",
    );
}

#[tokio::test]
async fn a_message_is_deleted_when_it_expires_and_the_phone_is_told() {
    let gateway = setup().voicemail("").start().await;
    let sender = gateway.activated(PHONE, ANDROID).await;
    let recipient = gateway.activated(CALLER, ANDROID).await;

    // The first message stays, and the second expires in two seconds.
    recipient.deposit().await;
    let mut smtp = sender.smtp().await;
    let expiring = message(&format!("Expires: {}\r\n", time(2).to_rfc2822()));
    smtp.send(USER, &[RECIPIENT], &expiring).await;
    assert_eq!(field(&recipient.next().await, "ev"), "NM");
    assert_eq!(field(&recipient.next().await, "ev"), "NM");

    assert_eq!(recipient.next().await, "//VVM:SYNC:ev=MBU;c=1");
    assert_eq!(recipient.messages().await.len(), 1);
}
