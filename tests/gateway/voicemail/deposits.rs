//! Deposits by PBXs and by the operator.

use crate::support::*;

const PBX: &str = "pbx_networks = ['127.0.0.0/8']";
const TO_PHONE: &str = "<15555550101@vvm.example.net>";

/// A PBX writes LF line ends, and may leave the dot that it meant for sendmail.
async fn deposit_from_pbx(world: &World, mail: &str) -> String {
    Smtp::connect(world)
        .await
        .send(
            "pbx@pbx.local",
            &[TO_PHONE],
            &(mail.replace("\r\n", "\n") + "\n.\n"),
        )
        .await
}

#[tokio::test]
async fn asterisks_mail_becomes_a_message_that_android_can_play() {
    let world = setup().voicemail(PBX).start().await;
    let phone = world.activated(PHONE, ANDROID).await;
    phone.deposit().await;
    phone.next().await;
    let (wav49, raw) = (
        phone.media("/messages/1/media?codec=gsm").await,
        phone.media("/messages/1/media?codec=raw_gsm").await,
    );
    assert_eq!((wav49[20], raw.len()), (0x31, 3300));
    let text = "Content-Type: text/plain; charset=ISO-8859-1\r\n\r\nDear Ann:\r\n\r\n\tJust wanted to let you know";
    let head = "Date: Mon, 02 Mar 2026 09:00:00 +0100\r\nFrom: \"Asterisk PBX\" <asterisk@pbx>\r\nSubject: [PBX]: New message 1 in mailbox 101\r\n\
                X-Asterisk-CallerID: 15555550177\r\nMIME-Version: 1.0\r\n";
    let (first, second) = (
        part("audio/x-WAV; name=\"msg0000.WAV\"", &wav49),
        part("audio/x-gsm; name=\"msgintro0000.gsm\"", &raw),
    );
    for (uid, parts, seconds) in [
        (2, &[text, &first][..], "2"),
        (3, &[text, &second, &first], "4"),
    ] {
        assert_contains(
            &deposit_from_pbx(
                &world,
                &format!("{head}{}", multipart("----voicemail_1", parts)),
            )
            .await,
            "250 ",
        );
        let sync = phone.next().await;
        assert_eq!(
            [field(&sync, "s"), field(&sync, "l")],
            ["15555550177", seconds]
        );
        let served = phone.imap("INBOX").await.section(uid, "").await;
        assert!(
            served.matches("Content-Type: audio/amr").count() == 1
                && !served.contains("text/plain"),
            "{served}"
        );
    }
    assert_eq!(phone.media("/messages/2/media").await, wav49);
}

#[tokio::test]
async fn freeswitchs_mail_needs_no_date_and_may_name_the_caller_in_its_subject() {
    let world = setup().voicemail(PBX).start().await;
    let phone = world.activated(PHONE, ANDROID).await;
    let boilerplate = multipart(
        "alt",
        &[
            "Content-Type: text/plain\r\n\r\nCreated: today",
            "Content-Type: text/html\r\n\r\n<b>today</b>",
        ],
    );
    let body = multipart(
        "XXXX_boundary_XXXX",
        &[
            &boilerplate.replace("mixed", "alternative"),
            &part("application/octet-stream", &wav(16_000, 3)),
        ],
    );
    for head in [
        "From: \"Bob\" <15555550177@pbx.local>\r\nSubject: Voicemail\r\n",
        "From: \"FreeSWITCH mod_voicemail\" <1001@pbx.local>\r\nSubject: Voicemail from \"Bob\" <15555550177> 00:00:03\r\n",
    ] {
        assert_contains(
            &deposit_from_pbx(&world, &format!("{head}{body}")).await,
            "250 ",
        );
        let sync = phone.next().await;
        assert_eq!([field(&sync, "s"), field(&sync, "l")], ["15555550177", "3"]);
    }
    let served = phone.imap("INBOX").await.section(2, "").await;
    assert!(
        served.contains("\r\nDate: ")
            && served.contains("\r\nMessage-ID: <")
            && !served.contains("text/")
    );
    assert_contains(
        &deposit_from_pbx(&world, &format!("Subject: x\r\n{boilerplate}")).await,
        "554 5.6.0 the message has no attachment",
    );
    let mut smtp = Smtp::connect(&world).await;
    smtp.says("MAIL FROM:<>", "250 ").await;
    smtp.says("RCPT TO:<15555550199@vvm.example.net>", "550 5.1.1 ")
        .await;
    smtp.says("RCPT TO:<someone@elsewhere.example>", "550 5.7.1 ")
        .await;
}

#[tokio::test]
async fn a_deposit_that_was_acknowledged_outlives_sigkill_with_its_sync() {
    let world = setup().voicemail(PBX).start().await;
    let phone = world.activated(PHONE, ANDROID).await;
    world
        .wait_for_metric("deliveries_total{status=\"DeliveredToTerminal\"}", 1)
        .await;
    world.smsc.set(down()).await;
    world.smsc.drop_binds().await;
    assert_contains(
        &deposit_from_pbx(
            &world,
            &voice_mail(
                "15555550102@vvm.example.net",
                "",
                &part("audio/amr", &amr(2)),
            ),
        )
        .await,
        "250 ",
    );
    world.restart().await;
    world.smsc.set(up()).await;
    assert_contains(&phone.next().await, "ev=NM;id=1;");
    assert_eq!(phone.imap("INBOX").await.file(1, "1").await, amr(2));
}

#[tokio::test]
async fn every_type_of_message_is_announced_and_served() {
    let world = setup().voicemail("").start().await;
    let phone = world.activated(PHONE, ANDROID).await;
    let mut imap = phone.imap("INBOX").await;
    let opaque = b"#!EVRC\nnot decoded".to_vec();
    let file = |media_type, bytes: &[u8]| multipart("b", &[&part(media_type, bytes)]);
    for (uid, (context, body, letter, length, content)) in (1..).zip([
        (
            "video-message",
            file("video/3gpp; codec=\"h263_amr\"", b"\0film"),
            "o",
            "2",
            Some(b"\0film".to_vec()),
        ),
        (
            "fax-message\r\nX-Content-Pages: 7",
            file("application/pdf", b"%PDF-1.4"),
            "f",
            "7",
            Some(b"%PDF-1.4".to_vec()),
        ),
        (
            "x-voice-infotainment-message",
            file("audio/amr", &amr(4)),
            "i",
            "4",
            Some(amr(4)),
        ),
        (
            "voice-message",
            file("audio/evrc", &opaque),
            "v",
            "2",
            Some(opaque.clone()),
        ),
        (
            "x-empty-call-capture-message",
            "Content-Type: text/plain\r\n\r\n".to_owned(),
            "e",
            "0",
            None,
        ),
        (
            "x-number-message",
            "Content-Type: text/plain\r\n\r\n15555550188".to_owned(),
            "e",
            "0",
            None,
        ),
    ]) {
        phone
            .upload(
                "/messages",
                "message/rfc822",
                voice_mail("Unknown@vvm.example.net", "", &body).replace("voice-message", context),
            )
            .await
            .ok();
        let sync = phone.next().await;
        assert_eq!([field(&sync, "t"), field(&sync, "l")], [letter, length]);
        assert!(!sync.contains(";s="));
        imap.ok("NOOP").await;
        assert_contains(
            &imap.section(uid, "HEADER").await,
            &format!("Message-Context: {context}\r\n"),
        );
        if let Some(content) = content {
            assert_eq!(imap.file(uid, "1").await, content);
        }
    }
    assert_eq!(imap.section(6, "TEXT").await, "15555550188");
}

#[tokio::test]
async fn a_mailbox_warns_when_it_fills_and_then_refuses() {
    let world = setup()
        .voicemail(&format!(
            "{PBX}\nquota.messages = 2\nquota.soft_percent = 100\nmax_message_seconds = 5"
        ))
        .start()
        .await;
    let phone = world.activated(PHONE, ANDROID).await;
    for (media_type, file, status, cause) in [
        ("audio/wav", wav(8000, 6), 413, "lasts 6 s"),
        ("audio/wav", b"RIFF....WAVE".to_vec(), 400, "WAV"),
        ("audio/mpeg", b"ID3 something".to_vec(), 400, "is not AMR"),
        (
            "message/rfc822",
            "Content- Type: message/rfc822\n\n".repeat(100_000).into(),
            400,
            "too many parts",
        ),
        (
            "message/rfc822",
            "Content-Type: message/rfc822\nx\n".repeat(100_000).into(),
            400,
            "message",
        ),
        (
            "message/rfc822",
            "Content-Type: message/rfc822\n\n".repeat(499).into(),
            400,
            "deep",
        ),
        (
            "message/rfc822",
            part(
                "message/rfc822",
                "Content-Type: message/rfc822\n\n"
                    .repeat(100_000)
                    .as_bytes(),
            )
            .into(),
            400,
            "transfer encoding",
        ),
        (
            "message/rfc822",
            format!(
                "Content-Type: message/rfc822\r\n\r\n{}",
                part("audio/mpeg", b"ID3")
            )
            .into(),
            400,
            "audio/mpeg",
        ),
        (
            "message/rfc822",
            multipart("b", &[&part("audio/amr", &amr(1))])[..900].into(),
            400,
            "cut off",
        ),
        ("text/plain", b"hello".to_vec(), 415, "message/rfc822"),
    ] {
        let reply = phone.upload("/messages", media_type, file).await;
        assert!(
            reply.status == status && reply.body.contains(cause),
            "{reply:?}"
        );
    }
    assert_eq!((phone.deposit().await, phone.deposit().await), (1, 2));
    assert_eq!(
        [phone.next().await, phone.next().await, phone.next().await].map(|sync| field(&sync, "ev")),
        ["NM", "NM", "MBU"]
    );
    assert_contains(
        &phone
            .upload("/messages", "audio/wav", wav(8000, 1))
            .await
            .body,
        "is full",
    );
    let mut smtp = Smtp::connect(&world).await;
    smtp.says("MAIL FROM:<>", "250 ").await;
    smtp.says(&format!("RCPT TO:{TO_PHONE}"), "552 5.2.2 ")
        .await;
    phone.admin("DELETE", "/messages/1", Value::Null).await.ok();
    assert_eq!(
        (phone.next().await.as_str(), phone.deposit().await),
        ("//VVM:SYNC:ev=MBU;c=1", 3)
    );
}

#[tokio::test]
async fn retention_empties_a_mailbox() {
    let world = setup().voicemail("retention = '1s'").start().await;
    let phone = world.activated(PHONE, ANDROID).await;
    phone.deposit().await;
    phone.next().await;
    assert_eq!(
        (phone.next().await.as_str(), phone.messages().await),
        ("//VVM:SYNC:ev=MBU;c=0", vec![])
    );
}
