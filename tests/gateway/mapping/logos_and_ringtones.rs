//! `sendSmsLogo` and `sendSmsRingtone`: converting images and tunes to EMS and Smart Messaging.

use std::io::Cursor;

use base64::prelude::{BASE64_STANDARD, Engine};
use image::{ImageFormat, Rgb, RgbImage};

use crate::support::*;

const BLACK: Rgb<u8> = Rgb([0; 3]);
const WHITE: Rgb<u8> = Rgb([255; 3]);

/// The file of an image whose left half is black and whose right half is white.
fn half_black_image(width: u32, height: u32, format: ImageFormat) -> Vec<u8> {
    let colour_at = |x, _y| if x < width / 2 { BLACK } else { WHITE };
    let image = RgbImage::from_fn(width, height, colour_at);

    let mut file = Cursor::new(Vec::new());
    image.write_to(&mut file, format).unwrap();
    file.into_inner()
}

async fn send_logo(gateway: &TestGateway, image: &[u8], sms_format: &str) -> Reply {
    let content = format!("<p:image>\n{}\n</p:image>", BASE64_STANDARD.encode(image));
    send_content(gateway, "sendSmsLogo", &content, sms_format).await
}

async fn send_ringtone(gateway: &TestGateway, ringtone: &str, sms_format: &str) -> Reply {
    let content = format!("<p:ringtone>{ringtone}</p:ringtone>");
    send_content(gateway, "sendSmsRingtone", &content, sms_format).await
}

async fn send_content(
    gateway: &TestGateway,
    operation: &str,
    content: &str,
    sms_format: &str,
) -> Reply {
    let parts = format!(
        "<p:addresses>{PHONE}</p:addresses>{content}<p:smsFormat>{sms_format}</p:smsFormat>"
    );
    gateway.app().call(operation, &parts).await
}

/// Waits until the request in `reply` is delivered, and returns the user data of every part that
/// the SMSC has had so far.
async fn parts_after_delivery(gateway: &TestGateway, reply: Reply) -> Vec<Vec<u8>> {
    gateway
        .app()
        .wait_for_status(&reply.request_id(), &[DELIVERED])
        .await;
    gateway.smsc.submits().await.iter().map(user_data).collect()
}

#[tokio::test]
async fn every_kind_of_image_gives_the_same_ems_picture() {
    let gateway = setup().start().await;
    // The UDH length, the element for a small picture, its length, and its position in the text.
    let mut expected = vec![35, 0x11, 33, 0];
    // 16 rows of 8 black and 8 white pixels.
    expected.extend([0xFF, 0x00].repeat(16));

    for format in [
        ImageFormat::Gif,
        ImageFormat::Png,
        ImageFormat::Jpeg,
        ImageFormat::Bmp,
    ] {
        let reply = send_logo(&gateway, &half_black_image(16, 16, format), "Ems").await;
        let parts = parts_after_delivery(&gateway, reply).await;
        assert_eq!(parts.last().unwrap(), &expected, "{format:?}");
    }

    let submit = &gateway.smsc.submits().await[0];
    assert_eq!(submit["esm_class"], 0x40, "UDHI");
    assert_eq!(submit["data_coding"], 4, "8-bit data");
}

#[tokio::test]
async fn a_large_image_is_scaled_into_a_picture_message_and_can_be_read_back() {
    /// The UDH element that addresses port 0x158A, which is for picture messages.
    const PICTURE_PORT_ELEMENT: [u8; 6] = [5, 4, 0x15, 0x8A, 0, 0];
    /// The length of each part's UDH: the length byte, the port element and the concatenation
    /// element.
    const UDH_LENGTH: usize = 12;

    let gateway = setup().start().await;
    let image = half_black_image(720, 280, ImageFormat::Png);

    let reply = send_logo(&gateway, &image, "SmartMessaging").await;

    let request_path = format!("{REQUESTS_PATH}/{}", reply.request_id());
    let request = gateway.app().rest().get(&request_path).await.json();
    assert_eq!(
        request["outboundSMSMessageRequest"]["outboundSMSLogoMessage"],
        json!({"image": BASE64_STANDARD.encode(&image), "smsFormat": "SmartMessaging"})
    );

    let parts = parts_after_delivery(&gateway, reply).await;
    assert_eq!(parts.len(), 3);
    let mut picture_message = Vec::new();
    for part in &parts {
        assert_eq!(part[1..7], PICTURE_PORT_ELEMENT);
        picture_message.extend_from_slice(&part[UDH_LENGTH..]);
    }

    // Version "0", and a bitmap item of 256 bytes: 72 by 28 pixels of 1 bit each.
    let mut expected = vec![0x30, 2, 1, 0, 0, 72, 28, 1];
    // 28 rows of 36 black and 36 white pixels.
    expected.extend([0xFF, 0xFF, 0xFF, 0xFF, 0xF0, 0, 0, 0, 0].repeat(28));
    assert_eq!(picture_message, expected);
}

#[tokio::test]
async fn a_ringtone_becomes_imelody_or_a_smart_messaging_tone() {
    let gateway = setup().start().await;
    let rtttl = "A:d=4,o=5,b=125:c,8d#6";

    let reply = send_ringtone(&gateway, rtttl, "Ems").await;
    let parts = parts_after_delivery(&gateway, reply).await;
    let imelody = String::from_utf8_lossy(&parts[0]);
    assert_contains(&imelody, "BEAT:125\r\nMELODY:c2*5#d3\r\nEND:IMELODY");

    let reply = send_ringtone(&gateway, rtttl, "smartmessaging").await;
    let parts = parts_after_delivery(&gateway, reply).await;
    let (udh, tone) = parts[1].split_at(7);
    assert_eq!(udh, [6, 5, 4, 0x15, 0x81, 0, 0], "the ringtone port");
    assert_eq!(tone[..3], [0x02, 0x4A, 0x3A], "the start of a ringtone");
}

#[tokio::test]
async fn imelody_is_taken_as_a_ringtone_in_both_formats() {
    let gateway = setup().start().await;
    // The lines are indented and end in LF, as in many XML documents, and the melody is folded.
    let imelody = "\n  BEGIN:IMELODY\n  VERSION:1.2\n  FORMAT:CLASS1.0\n  NAME:A\n  BEAT:125\n  \
                   MELODY:vibeon(c2*5&amp;e3:\n   @2)r1\n  END:IMELODY\n";

    let reply = send_ringtone(&gateway, imelody, "Ems").await;
    let parts = parts_after_delivery(&gateway, reply).await;
    assert_eq!(parts[0][1], 0x0C, "a user-defined sound");
    assert_eq!(
        String::from_utf8_lossy(&parts[0][4..]),
        "BEGIN:IMELODY\r\nVERSION:1.2\r\nFORMAT:CLASS1.0\r\nNAME:A\r\nBEAT:125\r\n\
         MELODY:vibeon(c2*5&e3:@2)r1\r\nEND:IMELODY\r\n"
    );

    let reply = send_ringtone(&gateway, imelody, "SmartMessaging").await;
    parts_after_delivery(&gateway, reply).await;
    let same_tune = "A:d=4,o=5,b=125:c,8d#6;,c,8d#6;,2p";
    let reply = send_ringtone(&gateway, same_tune, "SmartMessaging").await;
    let parts = parts_after_delivery(&gateway, reply).await;
    assert_eq!(parts[1], parts[2]);
}

#[tokio::test]
async fn a_long_imelody_is_split_into_whole_imelodies() {
    let gateway = setup().start().await;
    let notes = "c2d3.".repeat(20);
    let imelody = format!("BEGIN:IMELODY\nMELODY:{notes}\nEND:IMELODY");

    let reply = send_ringtone(&gateway, &imelody, "Ems").await;

    let parts = parts_after_delivery(&gateway, reply).await;
    assert!(parts.len() > 1);
    let mut sent_notes = String::new();
    for part in parts {
        let sound = String::from_utf8_lossy(&part);
        let (_, melody) = sound.split_once("BEAT:120\r\nMELODY:").unwrap();
        sent_notes.push_str(melody.strip_suffix("\r\nEND:IMELODY\r\n").unwrap());
    }
    assert_eq!(sent_notes, notes);
}

#[tokio::test]
async fn an_image_or_ringtone_that_cannot_be_converted_is_refused_with_the_cause() {
    let gateway = setup().start().await;

    // Bytes 6 to 9 of a GIF are its width and height.
    let mut huge_gif = half_black_image(1, 1, ImageFormat::Gif);
    huge_gif[6..10].fill(0xFF);
    let too_large = send_logo(&gateway, &huge_gif, "Ems").await;
    too_large.assert_fault("SVC0281", &["image"], "65535 by 65535");

    let not_an_image = send_logo(&gateway, b"plain text", "Ems").await;
    not_an_image.assert_fault("SVC0281", &["image"], "GIF, PNG, JPEG or BMP");

    let png = half_black_image(64, 64, ImageFormat::Png);
    let truncated = send_logo(&gateway, &png[..60], "Ems").await;
    truncated.assert_fault("SVC0281", &["image"], "not a readable");

    let png = half_black_image(8, 8, ImageFormat::Png);
    let unknown_format = send_logo(&gateway, &png, "Mms").await;
    unknown_format.assert_fault("SVC0281", &["smsFormat"], "Mms");

    let unknown_note = send_ringtone(&gateway, "A:d=4:c,q", "Ems").await;
    unknown_note.assert_fault("SVC0281", &["ringtone"], "\"q\"");

    for (lines, cause) in [
        ("MELODY:c2x9\nEND:IMELODY", "x9"),
        ("MELODY:c2", "no END:IMELODY"),
        ("BEAT:120\nEND:IMELODY", "no MELODY"),
        ("MELODY:(c2\nEND:IMELODY", "repeat block"),
        ("MELODY:(c2@999999999)\nEND:IMELODY", "over 5000 notes"),
    ] {
        let reply = send_ringtone(&gateway, &format!("BEGIN:IMELODY\n{lines}"), "Ems").await;
        reply.assert_fault("SVC0281", &["ringtone"], cause);
    }

    let long_tune = format!("A::{}", "c,".repeat(2000));
    let too_long = send_ringtone(&gateway, &long_tune, "Ems").await;
    too_long.assert_fault("SVC0280", &["4288"], "32 are allowed");

    gateway.assert_nothing_was_sent().await;
}
