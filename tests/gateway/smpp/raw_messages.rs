//! Messages with a partner's own user data header (UDH), ports, protocol id and coding.

mod joined_parts;

use base64::prelude::{BASE64_STANDARD, Engine};

use crate::support::*;

const UDH: &str = "Parlayd-UDH";
const CODING: &str = "Parlayd-Data-Coding";
const PROTOCOL_ID: &str = "Parlayd-Protocol-Id";
const DESTINATION_PORT: &str = "Parlayd-Destination-Port";
const SOURCE_PORT: &str = "Parlayd-Source-Port";

const SYNC: &str = "//VVM:SYNC:ev=MBU;c=4";
const STATUS: &str = "//VVM:STATUS:st=R;rc=0;srv=elsewhere.example";

/// The HTTP headers of a raw REST send.
type Headers<'a> = &'a [(&'a str, &'a str)];

async fn send_by_rest(gateway: &TestGateway, headers: Headers<'_>, data: &[u8]) -> Reply {
    gateway.app().rest().send_binary(headers, data).await
}

/// Calls `sendSms` with Base64 data and with further parts of Huawei's dialect.
async fn send_by_soap(gateway: &TestGateway, parts: &[(&str, u16)], data: &[u8]) -> Reply {
    let mut xml = send_sms_parts(&[PHONE], &BASE64_STANDARD.encode(data));
    xml.push_str("<p:encode>base64</p:encode>");
    for (name, value) in parts {
        xml.push_str(&format!("<p:{name}>{value}</p:{name}>"));
    }
    gateway.app().call("sendSms", &xml).await
}

/// Sends a raw message by REST, and returns its submits once it is delivered.
async fn submits_of(gateway: &TestGateway, headers: Headers<'_>, data: &[u8]) -> Vec<Value> {
    let rest = gateway.app().rest();
    rest.submits_of(rest.send_binary(headers, data)).await
}

async fn assert_refused_as_signalling(gateway: &TestGateway, headers: Headers<'_>, data: &[u8]) {
    let reply = send_by_rest(gateway, headers, data).await;
    assert_eq!(reply.status, 403, "{headers:?} {}", hex::encode(data));
    reply.assert_rest_error(403, "POL0001", &["voicemail"], "signalling");
}

fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}

#[tokio::test]
async fn the_partners_header_ports_protocol_id_and_coding_reach_the_smsc() {
    let gateway = setup().start().await;
    let grant = json!({"voicemail": true});
    gateway.put_partner("app", grant).await.assert_ok();

    let headers = [
        (UDH, "027000"),
        (DESTINATION_PORT, "2948"),
        (SOURCE_PORT, "9200"),
        (PROTOCOL_ID, "0x7F"),
        (CODING, "0xF6"),
    ];
    let submit = submits_of(&gateway, &headers, &[0x00, 0xFF])
        .await
        .remove(0);
    assert_eq!(submit["user_data"], "0805040b8423f0700000ff");
    assert_eq!(submit["esm_class"], 0x40);
    assert_eq!(submit["protocol_id"], 0x7F);
    assert_eq!(submit["data_coding"], 0xF6);

    // A SOAP client gives the port both in its own header and as a part.
    let parts = [
        ("esm_class", 64),
        ("destinationport", 2948),
        ("data_coding", 245),
    ];
    let data = hex::decode("0605040b8423f00106").unwrap();
    let id = send_by_soap(&gateway, &parts, &data).await.request_id();
    gateway.app().wait_for_status(&id, &[DELIVERED]).await;
    let submit = gateway.smsc.submits().await.remove(1);
    assert_eq!(user_data(&submit), data);
    assert_eq!(submit["data_coding"], 245);
}

#[tokio::test]
async fn a_long_raw_message_is_split_by_its_coding_with_the_ports_in_every_part() {
    let gateway = setup().start().await;

    // Each case has a coding, the bytes that fit one SMS, and the bytes that fit each part.
    for (coding, single, per_part) in [("0", 152, 146), ("4", 133, 128), ("8", 132, 128)] {
        let headers = [(DESTINATION_PORT, "2948"), (CODING, coding)];
        assert_eq!(
            submits_of(&gateway, &headers, &vec![b'a'; single])
                .await
                .len(),
            1
        );

        let submits = submits_of(&gateway, &headers, &vec![b'a'; single + 2]).await;

        let parts: Vec<Vec<u8>> = submits.iter().map(user_data).collect();
        let sizes: Vec<usize> = parts.iter().map(|part| part.len() - 12).collect();
        assert_eq!(sizes, [per_part, single + 2 - per_part], "{coding}");
        for part in &parts {
            assert_eq!(hex::encode(&part[..9]), "0b05040b8400000003");
        }
        assert_eq!(submits[1]["data_coding"].to_string(), coding);
    }

    let too_long = send_by_rest(&gateway, &[(DESTINATION_PORT, "2948")], &[1; 5000]).await;
    assert_contains(&too_long.body, "SVC0280");
    assert_contains(&too_long.body, "4096");
}

#[tokio::test]
async fn a_security_header_is_only_in_the_first_part() {
    let gateway = setup().start().await;
    let grant = json!({"voicemail": true});
    gateway.put_partner("app", grant).await.assert_ok();

    let submits = submits_of(&gateway, &[(UDH, "027000")], &[1; 200]).await;

    assert_eq!(user_data(&submits[0])[..5], [7, 0x70, 0, 0, 3]);
    assert_eq!(user_data(&submits[0]).len(), 140);
    assert_eq!(user_data(&submits[1])[..3], [5, 0, 3]);
}

#[tokio::test]
async fn parts_that_the_partner_has_concatenated_pass_unchanged() {
    let gateway = setup().smsc("long_messages = 'sar'").start().await;
    let first_text = "a".repeat(153);

    for (header, text) in [
        ("050003090201", first_text.as_str()),
        ("050003090202", "end"),
    ] {
        let submits = submits_of(&gateway, &[(UDH, header), (CODING, "0")], text.as_bytes()).await;
        assert_eq!(
            submits[0]["user_data"],
            format!("{header}{}", hex::encode(text))
        );
        assert!(submits[0]["sar"].is_null());
    }

    assert_eq!(gateway.smsc.handset(PHONE).await, [first_text + "end"]);
}

#[tokio::test]
async fn raw_septets_are_written_as_the_link_needs_them() {
    for (alphabet, septets, coding, sent) in [
        (
            "gsm_packed",
            "68656c6c6f68656c6c6f",
            0,
            "e8329bfd4697d9ec37",
        ),
        ("latin1", "000511", 0, "40e95f"),
        // Latin-1 has no euro sign.
        ("latin1", "001b65", 0xF1, "001b65"),
    ] {
        let gateway = setup()
            .smsc(&format!("alphabet = '{alphabet}'"))
            .start()
            .await;

        let submits = submits_of(&gateway, &[(CODING, "0")], &hex::decode(septets).unwrap()).await;

        assert_eq!(submits[0]["data_coding"], coding);
        assert_eq!(submits[0]["user_data"], sent);
    }
}

#[tokio::test]
async fn a_raw_message_that_cannot_be_sent_is_refused_with_the_cause() {
    let gateway = setup().start().await;
    let header_of = |size: usize| {
        format!(
            "{:02x}80{:02x}{}",
            size - 1,
            size - 3,
            "00".repeat(size - 3)
        )
    };
    let oversized = header_of(141);
    let nearly_full = header_of(135);

    let cases: [(Headers, &[u8], &str); 14] = [
        (&[(UDH, "050003")], b"x", "shorter than its length byte"),
        (&[(UDH, "02700000")], b"x", "longer than its length byte"),
        (&[(UDH, "03700500")], b"x", "cut short"),
        (&[(UDH, "03050100")], b"x", "wrong length"),
        (&[(UDH, "06240101240102")], b"x", "twice"),
        (&[(UDH, "050003010203")], b"x", "part number"),
        (&[(UDH, "050003010201")], &[1; 135], "must fit one SMS"),
        (&[(UDH, &oversized)], b"x", "longer than the 140 bytes"),
        (&[(UDH, &nearly_full)], b"123456", "no room"),
        (
            &[(UDH, "0404020102"), (DESTINATION_PORT, "3")],
            b"x",
            "ports differ",
        ),
        (&[(SOURCE_PORT, "9200")], b"x", DESTINATION_PORT),
        (&[(CODING, "0")], &[0xE9], "septet"),
        (&[(CODING, "8")], b"odd", "even number"),
        (&[(CODING, "0x20")], b"x", "compressed"),
    ];
    for (headers, data, cause) in cases {
        let reply = send_by_rest(&gateway, headers, data).await;
        assert_eq!(reply.status, 400, "{cause}: {}", reply.body);
        assert_contains(&reply.body, cause);
    }

    let reply = send_by_soap(&gateway, &[("esm_class", 64)], &[0xFF, 0]).await;
    reply.assert_fault("SVC0002", &["message"], "shorter than its length byte");
    gateway.assert_nothing_was_sent().await;
}

#[tokio::test]
async fn without_the_grant_no_coding_hides_a_sync_or_status() {
    let gateway = setup().voicemail("").start().await;
    let little_endian = utf16(&format!("\u{FEFF}{STATUS}"), u16::to_le_bytes);
    let with_high_bits: Vec<u8> = STATUS.bytes().map(|byte| byte | 0x80).collect();
    // "//VVM:SYNC:ev=GU" as packed septets, with no fill bits and with the three fill bits that
    // follow a header of four bytes.
    let packed = hex::decode("af97d5dad44db3cea1ae6cef1dab").unwrap();
    let packed_after_header = hex::decode("78bdacd6a66e9a750e75657bef5805").unwrap();

    let cases: [(Headers, &[u8]); 11] = [
        (&[(DESTINATION_PORT, "5499")], STATUS.as_bytes()),
        (&[(CODING, "0"), (PROTOCOL_ID, "64")], SYNC.as_bytes()),
        (&[(CODING, "3")], b"own:STATUS:st=R;srv=elsewhere"),
        (&[(CODING, "8")], &utf16(STATUS, u16::to_be_bytes)),
        (&[(CODING, "8")], &little_endian),
        (&[(CODING, "3")], &with_high_bits),
        (&[(CODING, "2")], &packed),
        (&[(CODING, "2"), (UDH, "03800100")], &packed_after_header),
        // An escape before a letter that the extension table lacks shows that letter.
        (&[(CODING, "0")], b"//\x1bVVM:\x1bSYNC:ev=GU"),
        // In the Hindi single shift table, an escape and the septet 0x0F mean a slash.
        (
            &[(CODING, "0"), (UDH, "03240106")],
            b"\x1b\x0f\x1b\x0fVVM:SYNC:x",
        ),
        // A phone that lacks the Hindi locking shift table reads the default alphabet.
        (&[(CODING, "0"), (UDH, "03250106")], SYNC.as_bytes()),
    ];
    for (headers, data) in cases {
        assert_refused_as_signalling(&gateway, headers, data).await;
    }

    let with_own_header = [&[6, 5, 4, 0x15, 0x7B, 0, 0], STATUS.as_bytes()].concat();
    let reply = send_by_soap(&gateway, &[("esm_class", 64)], &with_own_header).await;
    reply.assert_fault("POL0001", &["voicemail"], "signalling");

    // This ordinary text is sent as UCS-2, whose bytes are a STATUS in little-endian UTF-16.
    let swapped: Vec<u16> = format!("\u{FEFF}{STATUS}")
        .encode_utf16()
        .map(u16::swap_bytes)
        .collect();
    let text = json!({"outboundSMSTextMessage": {"message": String::from_utf16_lossy(&swapped)}});
    let reply = gateway.app().rest().send(text).await;
    reply.assert_rest_error(403, "POL0001", &["voicemail"], "signalling");

    gateway.assert_nothing_was_sent().await;
}

#[tokio::test]
async fn a_sync_or_status_cannot_be_sent_in_pieces() {
    let gateway = setup().voicemail("").start().await;

    for grant in [false, true] {
        gateway
            .put_partner("app", json!({"voicemail": grant}))
            .await
            .assert_ok();

        for (header, piece) in [
            ("050003090201", "/"),
            ("050003090201", "//VV"),
            ("050003090201", "own:STA"),
            ("050003090201", STATUS),
            ("050003090302", ":"),
            ("06080401090202", "VM:STATUS:x"),
        ] {
            let headers = [(UDH, header), (CODING, "0")];
            assert_refused_as_signalling(&gateway, &headers, piece.as_bytes()).await;

            let headers = [(UDH, header), (CODING, "8")];
            assert_refused_as_signalling(&gateway, &headers, &utf16(piece, u16::to_be_bytes)).await;
        }

        let empty_first_part =
            send_by_soap(&gateway, &[("esm_class", 64)], &[5, 0, 3, 9, 2, 1]).await;
        empty_first_part.assert_fault("POL0001", &["voicemail"], "signalling");

        // A phone reads each part of a type 0 message by itself.
        let in_second_part = "a ".repeat(67) + STATUS;
        assert_refused_as_signalling(&gateway, &[(PROTOCOL_ID, "64")], in_second_part.as_bytes())
            .await;
    }

    gateway.assert_nothing_was_sent().await;
}

#[tokio::test]
async fn a_message_waiting_indication_needs_the_grant() {
    let gateway = setup().start().await;
    let indications = [
        (CODING, "0xC8"),
        (CODING, "0xD0"),
        (CODING, "0xE8"),
        (UDH, "0401020003"),
        (UDH, "03230100"),
        (PROTOCOL_ID, "0x5F"),
    ];

    for header in indications {
        assert_refused_as_signalling(&gateway, &[header], b"  ").await;
    }
    let reply = send_by_soap(&gateway, &[("data_coding", 0xC8)], b" ").await;
    reply.assert_fault("POL0001", &["voicemail"], "the data coding");
    gateway.assert_nothing_was_sent().await;

    gateway
        .put_partner("app", json!({"voicemail": true}))
        .await
        .assert_ok();
    for header in indications {
        assert_eq!(submits_of(&gateway, &[header], b"  ").await.len(), 1);
    }
}

#[tokio::test]
async fn with_the_grant_a_raw_sync_or_status_gets_the_checks_and_the_framing_of_any_other() {
    let gateway = setup().voicemail("").start().await;
    gateway
        .put_partner("app", json!({"voicemail": true}))
        .await
        .assert_ok();
    let phone = gateway
        .activated_phone(PHONE, "Activate:pv=12;ct=X;pt=5499;//X")
        .await;
    let headers = [(CODING, "8"), (DESTINATION_PORT, "1")];

    send_by_rest(&gateway, &headers, &utf16(SYNC, u16::to_be_bytes))
        .await
        .assert_ok();
    assert_eq!(phone.next_sms().await, "//X:SYNC:ev=MBU;c=4");
    gateway
        .wait_for_incident("ignored_field", "client type decides")
        .await;

    let status = send_by_rest(&gateway, &headers, &utf16(STATUS, u16::to_be_bytes)).await;
    status.assert_rest_error(403, "POL0001", &["voicemail"], "this partner hosts");
}

#[tokio::test]
async fn an_oversized_message_is_refused_before_it_is_searched_for_signalling() {
    let gateway = setup().start().await;
    // This header leaves room for four bytes in each part.
    let header = format!("828080{}", "00".repeat(128));
    let padded = |size: usize| format!("{STATUS};x={}", "a".repeat(size));

    let cases: [(Headers, usize, &str, &str); 4] = [
        (&[(UDH, &header)], 700_000, "128", "over 32 SMS"),
        (&[(UDH, &header)], 100, "128", "37 SMS"),
        (&[], 700_000, "4288", "over 32 SMS"),
        (&[], 4300, "4288", "33 SMS"),
    ];
    for (headers, size, limit, cause) in cases {
        let reply = send_by_rest(&gateway, headers, padded(size).as_bytes()).await;
        reply.assert_rest_error(400, "SVC0280", &[limit], cause);
    }

    for (text, limit, cause) in [
        (padded(700_000), "4896", "over 32 SMS"),
        (padded(700_000) + "ж", "2144", "over 32 SMS"),
        (padded(4900), "4896", "33 SMS"),
    ] {
        let fields = json!({"outboundSMSTextMessage": {"message": text}});
        let reply = gateway.app().rest().send(fields).await;
        reply.assert_rest_error(400, "SVC0280", &[limit], cause);
    }
    gateway.assert_nothing_was_sent().await;

    assert_eq!(
        submits_of(&gateway, &[(UDH, &header)], &[1; 128])
            .await
            .len(),
        32
    );
    let most_bytes = json!({"outboundSMSTextMessage": {"message": "é".repeat(4896)}});
    gateway.app().rest().send(most_bytes).await.assert_created();
}

#[tokio::test]
async fn silent_messages_data_downloads_and_iphone_signalling_need_the_grant() {
    let gateway = setup().start().await;
    let port = (DESTINATION_PORT, "5499");
    let cases: [(Headers, &[u8]); 9] = [
        (&[(PROTOCOL_ID, "0x40")], b"x"),
        (&[(PROTOCOL_ID, "0x7C")], b"x"),
        (&[(PROTOCOL_ID, "0x7F")], b"x"),
        (&[(UDH, "027000")], b"x"),
        (&[(UDH, "027F00")], b"x"),
        (
            &[port, (CODING, "0")],
            b"STATE?state=Active;server=a.example",
        ),
        (&[(UDH, "060504157b0000")], b"MBOXUPDATE?m=1"),
        (
            &[port, (CODING, "8")],
            &utf16("STATE?state=Active", u16::to_be_bytes),
        ),
        (&[port, (UDH, "050003090201")], b"MBOX"),
    ];

    for (headers, data) in cases {
        assert_refused_as_signalling(&gateway, headers, data).await;
    }
    gateway.assert_nothing_was_sent().await;

    let wap_push = [("destinationport", 2948), ("data_coding", 245)];
    let id = send_by_soap(&gateway, &wap_push, &[1, 6])
        .await
        .request_id();
    gateway.app().wait_for_status(&id, &[DELIVERED]).await;
    let replacing = [(PROTOCOL_ID, "0x41"), (CODING, "0")];
    assert_eq!(
        submits_of(&gateway, &replacing, b"STATE? Reply")
            .await
            .len(),
        1
    );

    let grant = json!({"voicemail": true});
    gateway.put_partner("app", grant).await.assert_ok();
    for (headers, data) in cases {
        assert_eq!(submits_of(&gateway, headers, data).await.len(), 1);
    }
}
