use base64::prelude::{BASE64_STANDARD, Engine};
use image::{ImageFormat, Rgb, RgbImage};

use crate::support::*;

/// An image whose left half is black.
fn file(width: u32, height: u32, format: ImageFormat) -> Vec<u8> {
    let mut file = std::io::Cursor::new(Vec::new());
    RgbImage::from_fn(width, height, |x, _| {
        Rgb([if x < width / 2 { 0 } else { 255 }; 3])
    })
    .write_to(&mut file, format)
    .unwrap();
    file.into_inner()
}

async fn send(world: &World, operation: &str, part: &str, format: &str) -> Reply {
    world
        .app()
        .call(
            operation,
            &format!("<p:addresses>{PHONE}</p:addresses>{part}<p:smsFormat>{format}</p:smsFormat>"),
        )
        .await
}

async fn logo(world: &World, file: &[u8], format: &str) -> Reply {
    send(
        world,
        "sendSmsLogo",
        &format!("<p:image>\n{}\n</p:image>", BASE64_STANDARD.encode(file)),
        format,
    )
    .await
}

async fn ringtone(world: &World, text: &str, format: &str) -> Reply {
    send(
        world,
        "sendSmsRingtone",
        &format!("<p:ringtone>{text}</p:ringtone>"),
        format,
    )
    .await
}

async fn sent(world: &World, reply: Reply) -> Vec<Vec<u8>> {
    world.app().wait_for_status(&reply.id(), &[DELIVERED]).await;
    world.smsc.submits().await.iter().map(user_data).collect()
}

#[tokio::test]
async fn every_kind_of_image_gives_the_same_ems_picture() {
    let world = setup().start().await;
    for format in [
        ImageFormat::Gif,
        ImageFormat::Png,
        ImageFormat::Jpeg,
        ImageFormat::Bmp,
    ] {
        let parts = sent(&world, logo(&world, &file(16, 16, format), "Ems").await).await;
        assert_eq!(
            parts.last().unwrap(),
            &[vec![35, 0x11, 33, 0], [0xFF, 0x00].repeat(16)].concat(),
            "{format:?}"
        );
    }
    let submit = &world.smsc.submits().await[0];
    assert_eq!([&submit["esm_class"], &submit["data_coding"]], [0x40, 4]);
}

#[tokio::test]
async fn a_large_image_is_scaled_into_a_picture_message_and_can_be_read_back() {
    let world = setup().start().await;
    let file = file(720, 280, ImageFormat::Png);
    let reply = logo(&world, &file, "SmartMessaging").await;
    let read = world
        .app()
        .rest()
        .get(&format!("{REQUESTS}/{}", reply.id()))
        .await
        .json();
    assert_eq!(
        read["outboundSMSMessageRequest"]["outboundSMSLogoMessage"],
        json!({"image": BASE64_STANDARD.encode(&file), "smsFormat": "SmartMessaging"})
    );
    let parts = sent(&world, reply).await;
    assert!(
        parts.len() == 3
            && parts
                .iter()
                .all(|part| part[1..7] == [5, 4, 0x15, 0x8A, 0, 0])
    );
    let data: Vec<u8> = parts.iter().flat_map(|part| &part[12..]).copied().collect();
    assert_eq!(
        data,
        [
            vec![0x30, 2, 1, 0, 0, 72, 28, 1],
            [0xFF, 0xFF, 0xFF, 0xFF, 0xF0, 0, 0, 0, 0].repeat(28)
        ]
        .concat()
    );
}

#[tokio::test]
async fn a_ringtone_becomes_imelody_or_a_smart_messaging_tone() {
    let world = setup().start().await;
    let ems = sent(
        &world,
        ringtone(&world, "A:d=4,o=5,b=125:c,8d#6", "Ems").await,
    )
    .await;
    assert_contains(
        &String::from_utf8_lossy(&ems[0]),
        "BEAT:125\r\nMELODY:c2*5#d3\r\nEND:IMELODY",
    );
    let smart = sent(
        &world,
        ringtone(&world, "A:d=4,o=5,b=125:c,8d#6", "smartmessaging").await,
    )
    .await;
    assert_eq!(
        smart[1][..10],
        [6, 5, 4, 0x15, 0x81, 0, 0, 0x02, 0x4A, 0x3A]
    );
}

#[tokio::test]
async fn what_cannot_be_converted_is_refused_with_its_cause() {
    let world = setup().start().await;
    let mut bomb = file(1, 1, ImageFormat::Gif);
    bomb[6..10].fill(0xFF);
    logo(&world, &bomb, "Ems")
        .await
        .is_fault("SVC0281", &["image"], "65535 by 65535");
    logo(&world, b"plain text", "Ems").await.is_fault(
        "SVC0281",
        &["image"],
        "GIF, PNG, JPEG or BMP",
    );
    logo(&world, &file(64, 64, ImageFormat::Png)[..60], "Ems")
        .await
        .is_fault("SVC0281", &["image"], "not a readable");
    logo(&world, &file(8, 8, ImageFormat::Png), "Mms")
        .await
        .is_fault("SVC0281", &["smsFormat"], "Mms");
    ringtone(&world, "A:d=4:c,q", "Ems")
        .await
        .is_fault("SVC0281", &["ringtone"], "\"q\"");
    ringtone(&world, &format!("A::{}", "c,".repeat(2000)), "Ems")
        .await
        .is_fault("SVC0280", &["4288"], "32 are allowed");
    world.assert_nothing_was_sent().await;
}
