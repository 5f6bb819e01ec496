//! Messages that subscribers send to each other over SMTP (OMTP VVM 1.2, chapter 2).

use crate::support::*;

/// The SMTP address of the second subscriber, whose number is `CALLER`.
const RECIPIENT: &str = "<15555550102@vvm.example.net>";

/// Writes a voice message of two seconds from the first subscriber, with these further headers.
fn message(headers: &str) -> String {
    let body = multipart("b", &[&mime_part("audio/amr", &amr(2))]);
    voice_mail(VVM_USER, headers, &body)
}

#[tokio::test]
async fn a_subscriber_sends_only_as_itself_and_only_to_subscribers() {
    let config = "max_message_bytes = 100000";
    let gateway = setup().voicemail(config).start().await;
    let sender = gateway.activated_phone(PHONE, ANDROID_ACTIVATE).await;
    let recipient = gateway.activated_phone(CALLER, ANDROID_ACTIVATE).await;
    let mail_from = format!("MAIL FROM:<{VVM_USER}>");

    // Nothing is accepted without a login.
    let mut stranger = SmtpClient::connect(&gateway).await;
    stranger.assert_reply(&mail_from, "530 ").await;
    let wrong_password = stranger.authenticate(VVM_USER, "wrong").await;
    assert_eq!(wrong_password, "535 5.7.8 invalid password\r\n");

    // The server refuses a foreign sender, an excessive size and another domain in the SMTP
    // envelope.
    let mut smtp = sender.smtp().await;
    smtp.assert_reply(&format!("MAIL FROM:{RECIPIENT}"), "550 ")
        .await;
    smtp.assert_reply(&format!("{mail_from} SIZE=100001"), "552 ")
        .await;
    smtp.assert_reply(&mail_from, "250 ").await;
    let to_another_domain = "RCPT TO:<15555550102@elsewhere.example>";
    smtp.assert_reply(to_another_domain, "550 5.7.1 relaying")
        .await;
    smtp.assert_reply("RSET", "250 ").await;

    // The server checks the mail's headers and content, and refuses each of these mails.
    for (mail, refusal) in [
        (
            message("").replace(VVM_USER, "15555550103@vvm.example.net"),
            "550 5.7.1 a subscriber may send only as itself",
        ),
        (
            message("").replace("Content-Duration", "X"),
            "554 5.6.0 these headers are missing: Content-Duration",
        ),
        // An AMR file without any frames.
        (
            voice_mail(VVM_USER, "", &mime_part("audio/amr", b"#!AMR\n")),
            "554 5.6.0 ",
        ),
        (
            voice_mail(VVM_USER, "", &mime_part("audio/amr", &amr(60))),
            "552 5.3.4 the message is larger than the limit of 100000 bytes",
        ),
    ] {
        assert_contains(&smtp.send(VVM_USER, &[RECIPIENT], &mail).await, refusal);
    }

    // A good message arrives with its headers.
    let headers = "Importance: High\r\nSensitivity: Private\r\n";
    let reply = smtp.send(VVM_USER, &[RECIPIENT], &message(headers)).await;
    assert_contains(&reply, "250 ");
    let sync = recipient.next_sms().await;
    assert_contains(&sync, "ev=NM;id=1;c=1;t=v;s=15555550101;");
    let mut imap = recipient.imap("INBOX").await;
    assert_contains(&imap.fetch_section(1, "HEADER").await, headers);
}

#[tokio::test]
async fn a_forward_is_flat_for_android_and_nested_for_a_client_that_wants_it() {
    let config = "client = [{ starts_with = 'strict', nested_messages = true }]";
    let gateway = setup().voicemail(config).start().await;
    let sender = gateway.activated_phone(PHONE, ANDROID_ACTIVATE).await;
    let recipient = gateway.activated_phone(CALLER, ANDROID_ACTIVATE).await;

    // The forwarded message has a spoken comment of two seconds, and encloses an original of three
    // seconds.
    let original_body = multipart("inner", &[&mime_part("audio/amr", &amr(3))]);
    let original = voice_mail("15555550177@vvm.example.net", "", &original_body);
    let enclosed = format!("Content-Type: message/rfc822\r\n\r\n{original}");
    let body = multipart("outer", &[&mime_part("audio/amr", &amr(2)), &enclosed]);
    let forward = voice_mail(VVM_USER, "X-CNS-Messaging-Action: forward\r\n", &body);
    let mut smtp = sender.smtp().await;
    assert_contains(&smtp.send(VVM_USER, &[RECIPIENT], &forward).await, "250 ");

    // An Android client gets the comment and the original joined into one audio part of five
    // seconds.
    assert_eq!(vvm_field(&recipient.next_sms().await, "l"), "5");
    let mut flat = recipient.imap("INBOX").await;
    assert!(!flat.fetch_section(1, "").await.contains("message/rfc822"));
    assert_eq!(flat.fetch_attachment(1, "1").await.len(), amr(5).len());

    // A client type that is configured with `nested_messages` gets the same forwarded message with
    // the original still enclosed in it.
    recipient.send_vvm_command("Activate:pv=12;ct=strict").await;
    let mut nested = recipient.imap("INBOX").await;
    let structure = nested
        .assert_ok("FETCH 1 BODYSTRUCTURE")
        .await
        .to_lowercase();
    assert_contains(&structure, r#"("message" "rfc822" "#);
    assert_contains(
        &nested.fetch_section(1, "2.HEADER").await,
        "From: 15555550177@",
    );
    assert_eq!(nested.fetch_attachment(1, "1").await, amr(2));
    assert_eq!(nested.fetch_attachment(1, "2.1").await, amr(3));
}

#[tokio::test]
async fn an_unknown_recipient_brings_a_dsn_and_a_heard_message_an_mdn() {
    let gateway = setup().voicemail("").start().await;
    let sender = gateway.activated_phone(PHONE, ANDROID_ACTIVATE).await;
    let recipient = gateway.activated_phone(CALLER, ANDROID_ACTIVATE).await;

    // Two of the recipients do not exist, and no report is wanted about the first of those.
    let recipients = [
        RECIPIENT,
        "<15555550198@vvm.example.net> NOTIFY=NEVER",
        "<15555550199@vvm.example.net>",
    ];
    let headers = format!("Message-ID: <m@phone>\r\nDisposition-Notification-To: {VVM_USER}\r\n");
    let mut smtp = sender.smtp().await;
    let reply = smtp.send(VVM_USER, &recipients, &message(&headers)).await;
    assert_contains(&reply, "250 ");
    assert_eq!(vvm_field(&sender.next_sms().await, "id"), "1");

    // The message is marked as heard twice, but the sender gets only one MDN after the DSN.
    let mut recipient_imap = recipient.imap("INBOX").await;
    recipient_imap.assert_ok("STORE 1 +FLAGS (\\Seen)").await;
    recipient_imap.assert_ok("STORE 1 -FLAGS (\\Seen)").await;
    recipient_imap.assert_ok("STORE 1 +FLAGS (\\Seen)").await;
    assert_eq!(sender.messages().await.len(), 2);

    let mut sender_imap = sender.imap("INBOX").await;
    let dsn = sender_imap.fetch_section(1, "").await;
    assert_contains(&dsn, "multipart/report; report-type=delivery-status");
    assert_contains(
        &dsn,
        "Final-Recipient: rfc822; 15555550199@vvm.example.net\r\n\
         Action: failed\r\n\
         Status: 5.1.1",
    );
    assert!(!dsn.contains("0198"));
    assert_eq!(sender_imap.fetch_attachment(1, "2").await, amr(2));

    let mdn = sender_imap.fetch_section(2, "").await;
    assert_contains(
        &mdn,
        "Original-Message-ID: <m@phone>\r\n\
         Disposition: manual-action/MDN-sent-automatically; displayed",
    );
}

#[tokio::test]
async fn a_message_is_deleted_when_it_expires_and_the_phone_is_told() {
    let gateway = setup().voicemail("").start().await;
    let sender = gateway.activated_phone(PHONE, ANDROID_ACTIVATE).await;
    let recipient = gateway.activated_phone(CALLER, ANDROID_ACTIVATE).await;

    // The first message stays, and the second expires in six seconds. The header has whole seconds,
    // so that leaves at least five for sending the mail.
    recipient.deposit().await;
    let mut smtp = sender.smtp().await;
    let expiring = message(&format!(
        "Expires: {}\r\n",
        seconds_from_now(6).to_rfc2822()
    ));
    smtp.send(VVM_USER, &[RECIPIENT], &expiring).await;
    assert_eq!(vvm_field(&recipient.next_sms().await, "ev"), "NM");
    assert_eq!(vvm_field(&recipient.next_sms().await, "ev"), "NM");

    assert_eq!(recipient.next_sms().await, "//VVM:SYNC:ev=MBU;c=1");
    assert_eq!(recipient.messages().await.len(), 1);
}
