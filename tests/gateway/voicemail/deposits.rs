//! Messages that a PBX deposits over SMTP, or the operator through the admin API.

use crate::support::*;

/// The configuration that lets this machine deposit without a login, as a PBX does.
const TRUST_PBX: &str = "pbx_networks = ['127.0.0.0/8']";
const TO_PHONE: &str = "<15555550101@vvm.example.net>";

/// Sends a mail as a PBX does, and returns the SMTP reply. A PBX ends its lines with LF, and may
/// leave the final dot that it meant for sendmail.
async fn deposit_from_pbx(gateway: &TestGateway, mail: &str) -> String {
    let mail = mail.replace("\r\n", "\n") + "\n.\n";
    let mut smtp = SmtpClient::connect(gateway).await;
    smtp.send("pbx@pbx.local", &[TO_PHONE], &mail).await
}

#[tokio::test]
async fn asterisks_mail_becomes_a_message_that_android_can_play() {
    let gateway = setup().voicemail(TRUST_PBX).start().await;
    let phone = gateway.activated_phone(PHONE, ANDROID_ACTIVATE).await;

    // The test gets its GSM files, of two seconds each, by having the gateway transcode a deposit.
    // "wav49" is Asterisk's name for GSM in a WAV file, which has the format tag 0x31.
    phone.deposit().await;
    phone.next_sms().await;
    let wav49 = phone.download("/messages/1/media?codec=gsm").await;
    let raw_gsm = phone.download("/messages/1/media?codec=raw_gsm").await;
    assert_eq!(wav49[20], 0x31);
    assert_eq!(raw_gsm.len(), 3300);

    let headers = "Date: Mon, 02 Mar 2026 09:00:00 +0100\r\n\
                   From: \"Asterisk PBX\" <asterisk@pbx>\r\n\
                   Subject: [PBX]: New message 1 in mailbox 101\r\n\
                   X-Asterisk-CallerID: 15555550177\r\n\
                   MIME-Version: 1.0\r\n";
    let boilerplate = "Content-Type: text/plain; charset=ISO-8859-1\r\n\
                       \r\n\
                       Dear Ann:\r\n\r\n\tJust wanted to let you know";
    let recording = mime_part("audio/x-WAV; name=\"msg0000.WAV\"", &wav49);
    let introduction = mime_part("audio/x-gsm; name=\"msgintro0000.gsm\"", &raw_gsm);
    let plain_message = vec![boilerplate, &recording];
    let forward = vec![boilerplate, &introduction, &recording];

    for (uid, parts, seconds) in [(2, plain_message, "2"), (3, forward, "4")] {
        let mail = format!("{headers}{}", multipart("----voicemail_1", &parts));
        assert_contains(&deposit_from_pbx(&gateway, &mail).await, "250 ");

        let sync = phone.next_sms().await;
        assert_eq!(vvm_field(&sync, "s"), "15555550177");
        assert_eq!(vvm_field(&sync, "l"), seconds);

        let served = phone.imap("INBOX").await.fetch_section(uid, "").await;
        let amr_parts = served.matches("Content-Type: audio/amr").count();
        assert_eq!(amr_parts, 1, "{served}");
        assert!(!served.contains("text/plain"), "{served}");
    }

    // The original is stored unchanged.
    assert_eq!(phone.download("/messages/2/media").await, wav49);
}

#[tokio::test]
async fn freeswitchs_mail_needs_no_date_and_may_name_the_caller_in_its_subject() {
    let gateway = setup().voicemail(TRUST_PBX).start().await;
    let phone = gateway.activated_phone(PHONE, ANDROID_ACTIVATE).await;

    let text = "Content-Type: text/plain\r\n\r\nCreated: today";
    let html = "Content-Type: text/html\r\n\r\n<b>today</b>";
    let boilerplate = multipart("alt", &[text, html]);
    let alternatives = boilerplate.replace("mixed", "alternative");
    let audio = mime_part("application/octet-stream", &wav(16_000, 3));
    let body = multipart("XXXX_boundary_XXXX", &[&alternatives, &audio]);

    let caller_in_from = "From: \"Bob\" <15555550177@pbx.local>\r\n\
                          Subject: Voicemail\r\n";
    let caller_in_subject = "From: \"FreeSWITCH mod_voicemail\" <1001@pbx.local>\r\n\
                             Subject: Voicemail from \"Bob\" <15555550177> 00:00:03\r\n";
    for headers in [caller_in_from, caller_in_subject] {
        let mail = format!("{headers}{body}");
        assert_contains(&deposit_from_pbx(&gateway, &mail).await, "250 ");
        let sync = phone.next_sms().await;
        assert_eq!(vvm_field(&sync, "s"), "15555550177");
        assert_eq!(vvm_field(&sync, "l"), "3");
    }

    // The missing headers are supplied, and the boilerplate is dropped.
    let served = phone.imap("INBOX").await.fetch_section(2, "").await;
    assert_contains(&served, "\r\nDate: ");
    assert_contains(&served, "\r\nMessage-ID: <");
    assert!(!served.contains("text/"));

    // A mail without audio is refused, and so are recipients who are not subscribers.
    let without_audio = format!("Subject: x\r\n{boilerplate}");
    let reply = deposit_from_pbx(&gateway, &without_audio).await;
    assert_contains(&reply, "554 5.6.0 the message has no attachment");
    let mut smtp = SmtpClient::connect(&gateway).await;
    smtp.assert_reply("MAIL FROM:<>", "250 ").await;
    smtp.assert_reply("RCPT TO:<15555550199@vvm.example.net>", "550 5.1.1 ")
        .await;
    smtp.assert_reply("RCPT TO:<someone@elsewhere.example>", "550 5.7.1 ")
        .await;
}

#[tokio::test]
async fn a_deposit_that_was_acknowledged_outlives_sigkill_with_its_sync() {
    let gateway = setup().voicemail(TRUST_PBX).start().await;
    let phone = gateway.activated_phone(PHONE, ANDROID_ACTIVATE).await;

    // Wait for the DLR of the activation's STATUS SMS, so that the restart cannot send that SMS
    // again.
    let delivered = "deliveries_total{status=\"DeliveredToTerminal\"}";
    gateway.wait_for_metric(delivered, 1).await;

    // The SMSC is down, so the SYNC is still queued when the gateway is killed.
    gateway.smsc.set_quirks(refuse_binds()).await;
    gateway.smsc.drop_binds().await;
    let audio = mime_part("audio/amr", &amr(2));
    let mail = voice_mail("15555550102@vvm.example.net", "", &audio);
    assert_contains(&deposit_from_pbx(&gateway, &mail).await, "250 ");
    gateway.restart().await;
    gateway.smsc.set_quirks(accept_binds()).await;

    assert_contains(&phone.next_sms().await, "ev=NM;id=1;");
    assert_eq!(
        phone.imap("INBOX").await.fetch_attachment(1, "1").await,
        amr(2)
    );
}

/// A type of voicemail message to deposit, with the SYNC fields and the attachment that the phone
/// should get for it.
struct MessageType {
    /// The value of `Message-Context`, and any further header that the type needs.
    context: &'static str,
    body: String,
    /// The expected `t` (message type) field of the SYNC SMS.
    sync_type: &'static str,
    /// The expected `l` (message length) field of the SYNC SMS.
    sync_length: &'static str,
    attachment: Option<Vec<u8>>,
}

fn message_types() -> [MessageType; 6] {
    let body_with = |media_type, file: &[u8]| multipart("b", &[&mime_part(media_type, file)]);
    let video = b"\0film";
    let pdf = b"%PDF-1.4";
    let evrc = b"#!EVRC\nnot decoded";
    [
        MessageType {
            context: "video-message",
            body: body_with("video/3gpp; codec=\"h263_amr\"", video),
            sync_type: "o",
            sync_length: "2",
            attachment: Some(video.to_vec()),
        },
        MessageType {
            context: "fax-message\r\nX-Content-Pages: 7",
            body: body_with("application/pdf", pdf),
            sync_type: "f",
            sync_length: "7",
            attachment: Some(pdf.to_vec()),
        },
        MessageType {
            context: "x-voice-infotainment-message",
            body: body_with("audio/amr", &amr(4)),
            sync_type: "i",
            sync_length: "4",
            attachment: Some(amr(4)),
        },
        MessageType {
            context: "voice-message",
            body: body_with("audio/evrc", evrc),
            sync_type: "v",
            sync_length: "2",
            attachment: Some(evrc.to_vec()),
        },
        MessageType {
            context: "x-empty-call-capture-message",
            body: "Content-Type: text/plain\r\n\r\n".to_owned(),
            sync_type: "e",
            sync_length: "0",
            attachment: None,
        },
        MessageType {
            context: "x-number-message",
            body: "Content-Type: text/plain\r\n\r\n15555550188".to_owned(),
            sync_type: "e",
            sync_length: "0",
            attachment: None,
        },
    ]
}

#[tokio::test]
async fn every_type_of_message_is_announced_and_served() {
    let gateway = setup().voicemail("").start().await;
    let phone = gateway.activated_phone(PHONE, ANDROID_ACTIVATE).await;
    let mut imap = phone.imap("INBOX").await;

    for (uid, case) in (1..).zip(message_types()) {
        let mail = voice_mail("Unknown@vvm.example.net", "", &case.body);
        let mail = mail.replace("voice-message", case.context);
        phone
            .upload("/messages", "message/rfc822", mail)
            .await
            .assert_ok();

        // The caller is unknown, so the SYNC names no sender.
        let sync = phone.next_sms().await;
        assert_eq!(vvm_field(&sync, "t"), case.sync_type);
        assert_eq!(vvm_field(&sync, "l"), case.sync_length);
        assert!(!sync.contains(";s="));

        imap.assert_ok("NOOP").await;
        let headers = imap.fetch_section(uid, "HEADER").await;
        assert_contains(&headers, &format!("Message-Context: {}\r\n", case.context));
        if let Some(attachment) = case.attachment {
            assert_eq!(imap.fetch_attachment(uid, "1").await, attachment);
        }
    }

    let number_message_uid = 6;
    let text = imap.fetch_section(number_message_uid, "TEXT").await;
    assert_eq!(text, "15555550188");
}

/// Uploads files and mails that must be refused, and checks the status and the reason of each
/// refusal. The mailbox must allow messages of 5 s at most.
async fn assert_bad_uploads_are_refused(phone: &Phone<'_>) {
    let assert_refused = async |media_type: &str, file: Vec<u8>, status: u16, reason: &str| {
        let reply = phone.upload("/messages", media_type, file).await;
        assert_eq!(reply.status, status, "{reply:?}");
        assert!(reply.body.contains(reason), "{reply:?}");
    };
    assert_refused("audio/wav", wav(8000, 6), 413, "lasts 6 s").await;
    assert_refused("audio/wav", b"RIFF....WAVE".to_vec(), 400, "WAV").await;
    assert_refused("audio/mpeg", b"ID3 something".to_vec(), 400, "is not AMR").await;

    // Most of the mails below nest messages in each other, in ways that could overflow the MIME
    // parser's stack.
    let one_level = "Content-Type: message/rfc822\n\n";
    let misspelt_nesting = "Content- Type: message/rfc822\n\n".repeat(100_000);
    let nesting_without_empty_lines = "Content-Type: message/rfc822\nx\n".repeat(100_000);
    let nesting_within_the_line_limit = one_level.repeat(499);
    let nesting_in_base64 = mime_part("message/rfc822", one_level.repeat(100_000).as_bytes());
    let mp3 = mime_part("audio/mpeg", b"ID3");
    let enclosed_mp3 = format!("Content-Type: message/rfc822\r\n\r\n{mp3}");
    let truncated = multipart("b", &[&mime_part("audio/amr", &amr(1))])[..900].to_owned();
    for (mail, reason) in [
        (misspelt_nesting, "too many parts"),
        (nesting_without_empty_lines, "message"),
        (nesting_within_the_line_limit, "deep"),
        (nesting_in_base64, "transfer encoding"),
        (enclosed_mp3, "audio/mpeg"),
        (truncated, "cut off"),
    ] {
        assert_refused("message/rfc822", mail.into_bytes(), 400, reason).await;
    }

    assert_refused("text/plain", b"hello".to_vec(), 415, "message/rfc822").await;
}

#[tokio::test]
async fn a_mailbox_warns_when_it_fills_and_then_refuses() {
    let config = format!(
        "{TRUST_PBX}\n\
         quota.messages = 2\n\
         quota.soft_percent = 100\n\
         max_message_seconds = 5"
    );
    let gateway = setup().voicemail(&config).start().await;
    let phone = gateway.activated_phone(PHONE, ANDROID_ACTIVATE).await;

    // Refused uploads take no room and no UID.
    assert_bad_uploads_are_refused(&phone).await;
    assert_eq!(phone.deposit().await, 1);
    assert_eq!(phone.deposit().await, 2);

    // The message that fills the mailbox is followed by a mailbox update, so that the phone reads
    // its quota.
    assert_eq!(vvm_field(&phone.next_sms().await, "ev"), "NM");
    assert_eq!(vvm_field(&phone.next_sms().await, "ev"), "NM");
    assert_eq!(vvm_field(&phone.next_sms().await, "ev"), "MBU");

    // The admin API and SMTP both refuse another message.
    let refused = phone.upload("/messages", "audio/wav", wav(8000, 1)).await;
    assert_contains(&refused.body, "is full");
    let mut smtp = SmtpClient::connect(&gateway).await;
    smtp.assert_reply("MAIL FROM:<>", "250 ").await;
    smtp.assert_reply(&format!("RCPT TO:{TO_PHONE}"), "552 5.2.2 ")
        .await;

    // Deleting a message makes room.
    phone
        .admin("DELETE", "/messages/1", Value::Null)
        .await
        .assert_ok();
    assert_eq!(phone.next_sms().await, "//VVM:SYNC:ev=MBU;c=1");
    assert_eq!(phone.deposit().await, 3);
}

#[tokio::test]
async fn retention_empties_a_mailbox() {
    let gateway = setup().voicemail("retention = '1s'").start().await;
    let phone = gateway.activated_phone(PHONE, ANDROID_ACTIVATE).await;
    phone.deposit().await;
    phone.next_sms().await;

    assert_eq!(phone.next_sms().await, "//VVM:SYNC:ev=MBU;c=0");
    assert!(phone.messages().await.is_empty());
}
