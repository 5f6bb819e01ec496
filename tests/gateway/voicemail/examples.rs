//! Messages with the shapes and the oddities of the examples in OMTP VVM 1.2, chapter 9.

use crate::support::*;

const BOUNDARY: &str = "------------Boundary-00=_90NIQYRXFQQMYJ0CCJD0";
const TEXT_PART: &str = "Content-Type: Text/Plain\r\n\
                         Content-Transfer-Encoding: 7bit\r\n\
                         \r\n\
                         open it";

/// Writes a multipart mail with the headers of the examples in OMTP VVM 1.2, and these further
/// headers.
fn multipart_mail(content_type: &str, headers: &str, parts: &[&str]) -> String {
    let parts: String = parts
        .iter()
        .map(|part| format!("--{BOUNDARY}\r\n{part}\r\n"))
        .collect();
    format!(
        "Return-Path: <>\r\n\
         subject: voice mail\r\n\
         MIME-Version: 1.0 (Voice Version 2.0)\r\n\
         Message-Id: <31.24@msu31_24>\r\n\
         Content-Type: {content_type};\r\n boundary=\"{BOUNDARY}\"\r\n\
         From: 771004@vi.example\r\n\
         To: 771000@vi.example\r\n\
         {headers}\
         Date: Tue, 19 Dec 2006 10:12:09 +0000 (UTC)\r\n\
         \r\n\
         {parts}--{BOUNDARY}--\r\n"
    )
}

fn voice_message() -> String {
    let audio = mime_part("audio/amr", &amr(17));
    let headers = "Message-Context: voice-message\r\n";
    multipart_mail("Multipart/ voice-message", headers, &[TEXT_PART, &audio])
}

/// Writes a video message. Like some of the examples in OMTP VVM 1.2, it leaves out the two dashes
/// after its last boundary.
fn video_message() -> String {
    let video = mime_part("video/3gpp; codec=\"h263_amr\"", b"\0film");
    let headers = "Content-Duration: 11\r\nMessage-Context: video-message\r\n";
    let mail = multipart_mail("Multipart/Mixed", headers, &[TEXT_PART, &video]);
    mail.replace(&format!("{BOUNDARY}--"), BOUNDARY)
}

fn fax_message() -> String {
    let pdf = mime_part("Application/pdf", b"%PDF");
    let headers = "X-Content-Pages: 3\r\nMessage-Context: fax-message\r\n";
    multipart_mail("Multipart/fax-message", headers, &[TEXT_PART, &pdf])
}

/// Writes an empty call capture or a number message, which names a boundary but has no parts.
fn text_message(context: &str) -> String {
    format!(
        "Content-Type: Text/Plain; boundary=\"{BOUNDARY}\"\r\n\
         From: 771004@vi.example\r\n\
         Message-Context: {context}\r\n\
         \r\n\
         4504"
    )
}

/// Writes the part of a report that encloses the voice message, under a boundary of its own.
fn enclosed_voice_message() -> String {
    let original = voice_message().replace("00=_90", "00=_INNER");
    format!("Content-Type: Message/rfc822\r\n\r\n{original}")
}

fn delivery_report() -> String {
    let status = "Content-Type: Message/Delivery-Status\r\n\
                  \r\n\
                  Reporting-MTA: smtp; mta.example\r\n\
                  \r\n\
                  Action: failed\r\n\
                  Status: 5.1.1";
    let content_type = "Multipart/report; report-type=delivery-status";
    let original = enclosed_voice_message();
    multipart_mail(content_type, "", &[TEXT_PART, status, &original])
}

/// Writes a read receipt. The message that it encloses is cut off before its last boundary, so the
/// gateway does not keep that message's audio.
fn read_receipt() -> String {
    let disposition = "Content-Type: Message/Disposition-Notification\r\n\
                       \r\n\
                       Disposition: manual-action/MDN-sent-automatically; displayed";
    let content_type = "Multipart/report; report-type=disposition-notification";
    let original = enclosed_voice_message();
    let cut_off = &original[..original.rfind("\r\n--").unwrap()];
    multipart_mail(content_type, "", &[TEXT_PART, disposition, cut_off])
}

#[tokio::test]
async fn each_kind_of_example_is_read() {
    let config = "pbx_networks = ['127.0.0.0/8']";
    let gateway = setup().voicemail(config).start().await;
    let phone = gateway.activated_phone(PHONE, ANDROID_ACTIVATE).await;
    let recipient = format!("<{VVM_USER}>");

    for (example, expected) in [
        (
            voice_message(),
            json!({"type": "voice", "length": 17, "report": false}),
        ),
        (
            video_message(),
            json!({"type": "video", "length": 11, "report": false}),
        ),
        (
            fax_message(),
            json!({"type": "fax", "length": 3, "report": false}),
        ),
        (
            text_message("x-empty-call-capture-message"),
            json!({"type": "empty_call", "length": 0, "report": false, "text": "4504"}),
        ),
        (
            text_message("x-number-message"),
            json!({"type": "number", "length": 0, "report": false, "text": "4504"}),
        ),
        (
            delivery_report(),
            json!({"type": "voice", "length": 17, "report": true}),
        ),
        (
            read_receipt(),
            json!({"type": "voice", "length": 0, "report": true}),
        ),
    ] {
        let mut smtp = SmtpClient::connect(&gateway).await;
        assert_contains(&smtp.send("", &[&recipient], &example).await, "250 ");

        // Where `expected` has no text, the message must have none.
        let stored = phone.messages().await.pop().unwrap();
        assert_eq!(stored["from"], "771004");
        for key in ["type", "length", "report", "text"] {
            assert_eq!(stored[key], expected[key], "{key} of {stored}");
        }
    }
}
