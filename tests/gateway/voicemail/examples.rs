//! Messages with the shapes and the oddities of OMTP 1.2's chapter 9.

use crate::support::*;

const BOUNDARY: &str = "------------Boundary-00=_90NIQYRXFQQMYJ0CCJD0";

/// `end` follows the last boundary. Some of the examples leave out its two dashes.
fn mail(kind: &str, headers: &str, parts: &[&str], end: &str) -> String {
    let parts: String = parts
        .iter()
        .map(|part| format!("--{BOUNDARY}\r\n{part}\r\n"))
        .collect();
    format!(
        "Return-Path: <>\r\nsubject: voice mail\r\nMIME-Version: 1.0 (Voice Version 2.0)\r\nMessage-Id: <31.24@msu31_24>\r\n\
         Content-Type: {kind};\r\n boundary=\"{BOUNDARY}\"\r\nFrom: 771004@vi.example\r\nTo: 771000@vi.example\r\n{headers}\
         Date: Tue, 19 Dec 2006 10:12:09 +0000 (UTC)\r\n\r\n{parts}--{BOUNDARY}{end}\r\n"
    )
}

#[tokio::test]
async fn each_kind_of_example_is_read() {
    let world = setup()
        .voicemail("pbx_networks = ['127.0.0.0/8']")
        .start()
        .await;
    let phone = world.activated(PHONE, ANDROID).await;
    let (text, audio) = (
        "Content-Type: Text/Plain\r\nContent-Transfer-Encoding: 7bit\r\n\r\nopen it",
        part("audio/amr", &amr(17)),
    );
    let voice = mail(
        "Multipart/ voice-message",
        "Message-Context: voice-message\r\n",
        &[text, &audio],
        "--",
    );
    let inner = format!(
        "Content-Type: Message/rfc822\r\n\r\n{}",
        voice.replace("00=_90", "00=_INNER")
    );
    let unclosed = &inner[..inner.rfind("\r\n--").unwrap()];
    let (film, pages) = (
        part("video/3gpp; codec=\"h263_amr\"", b"\0film"),
        part("Application/pdf", b"%PDF"),
    );
    let failed = "Content-Type: Message/Delivery-Status\r\n\r\nReporting-MTA: smtp; mta.example\r\n\r\nAction: failed\r\nStatus: 5.1.1";
    let heard = "Content-Type: Message/Disposition-Notification\r\n\r\nDisposition: manual-action/MDN-sent-automatically; displayed";
    let plain = |context: &str| {
        format!(
            "Content-Type: Text/Plain; boundary=\"{BOUNDARY}\"\r\nFrom: 771004@vi.example\r\nMessage-Context: {context}\r\n\r\n4504"
        )
    };
    for (example, wanted) in [
        (voice.clone(), json!(["voice", 17, false, null])),
        (
            mail(
                "Multipart/Mixed",
                "Content-Duration: 11\r\nMessage-Context: video-message\r\n",
                &[text, &film],
                "",
            ),
            json!(["video", 11, false, null]),
        ),
        (
            mail(
                "Multipart/fax-message",
                "X-Content-Pages: 3\r\nMessage-Context: fax-message\r\n",
                &[text, &pages],
                "--",
            ),
            json!(["fax", 3, false, null]),
        ),
        (
            plain("x-empty-call-capture-message"),
            json!(["empty_call", 0, false, "4504"]),
        ),
        (
            plain("x-number-message"),
            json!(["number", 0, false, "4504"]),
        ),
        (
            mail(
                "Multipart/report; report-type=delivery-status",
                "",
                &[text, failed, &inner],
                "--",
            ),
            json!(["voice", 17, true, null]),
        ),
        (
            mail(
                "Multipart/report; report-type=disposition-notification",
                "",
                &[text, heard, unclosed],
                "--",
            ),
            json!(["voice", 0, true, null]),
        ),
    ] {
        assert_contains(
            &Smtp::connect(&world)
                .await
                .send("", &[&format!("<{USER}>")], &example)
                .await,
            "250 ",
        );
        let read = phone.messages().await.pop().unwrap();
        assert_eq!(
            (
                json!([read["type"], read["length"], read["report"], read["text"]]),
                &read["from"]
            ),
            (wanted, &json!("771004"))
        );
    }
}
