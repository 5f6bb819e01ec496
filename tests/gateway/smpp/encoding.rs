//! How text, long messages, addresses and validity periods are written in PDUs, and read from them.

use chrono::NaiveDateTime;

use crate::support::*;

/// The bit of `esm_class` that announces a user data header.
const UDHI: u8 = 0x40;
/// The length of a user data header that has only an 8-bit concatenation element.
const UDH_LENGTH: usize = 6;

#[tokio::test]
async fn each_meaning_of_data_coding_0_works_both_ways() {
    for (alphabet, text, encoded) in [
        ("gsm", "@é_€", "0005111b65"),
        ("gsm_packed", "hellohello", "e8329bfd4697d9ec37"),
        ("ascii", "@_{", "405f7b"),
        ("latin1", "@é_", "40e95f"),
    ] {
        let gateway = setup()
            .smsc(&format!("alphabet = '{alphabet}'"))
            .quirks(json!({"alphabet": alphabet}))
            .start()
            .await;
        let long_text = text.repeat(70);

        // Outbound (MT): a short and a long text are encoded in the SMSC's alphabet.
        gateway
            .app()
            .send_and_wait_for(PHONE, text, DELIVERED)
            .await;
        gateway
            .app()
            .send_and_wait_for(PHONE, &long_text, DELIVERED)
            .await;
        let first_submit = &gateway.smsc.submits().await[0];
        assert_eq!(first_submit["data_coding"], 0);
        assert_eq!(first_submit["esm_class"], 0);
        assert_eq!(first_submit["user_data"], encoded);
        assert_eq!(gateway.smsc.handset(PHONE).await, [text, &long_text]);

        // Inbound (MO): a short and a long text are decoded from the SMSC's alphabet.
        gateway.register("all", json!({})).await.assert_ok();
        let mo = json!({"hex": [encoded], "data_coding": 0});
        gateway.smsc.deliver_mo(mo).await;
        gateway.smsc.deliver_mo_text(&long_text).await;
        assert_eq!(
            gateway.app().take_received_texts("all").await,
            [text, &long_text]
        );
    }
}

#[tokio::test]
async fn text_outside_the_alphabet_goes_as_ucs2() {
    let gateway = setup()
        .smsc("alphabet = 'latin1'")
        .quirks(json!({"alphabet": "latin1"}))
        .start()
        .await;

    gateway
        .app()
        .send_and_wait_for(PHONE, "€😀", DELIVERED)
        .await;

    let submit = &gateway.smsc.submits().await[0];
    assert_eq!(submit["data_coding"], 8);
    assert_eq!(submit["user_data"], "20acd83dde00");
}

#[tokio::test]
async fn an_escape_or_an_emoji_at_a_boundary_is_not_split() {
    let gateway = setup().start().await;
    let texts = [
        // GSM 7-bit: the longest text that fits one SMS, and then a text in which `{` (two septets)
        // straddles the end of a part's 153 septets.
        "a".repeat(160),
        "a".repeat(152) + "{" + &"b".repeat(7),
        // UCS-2: the longest text that fits one SMS, and then a text in which a surrogate pair
        // straddles the end of a part's 67 code units.
        "ж".repeat(70),
        "a".repeat(66) + "😀bbb",
    ];

    for text in &texts {
        gateway
            .app()
            .send_and_wait_for(PHONE, text, DELIVERED)
            .await;
    }

    let parts: Vec<Vec<u8>> = gateway.smsc.submits().await.iter().map(user_data).collect();
    let [gsm_single, gsm_1, gsm_2, ucs2_single, ucs2_1, ucs2_2] = &parts[..] else {
        panic!("{} parts were submitted, not 6", parts.len());
    };

    assert_eq!(gsm_single.len(), 160);
    assert_eq!(gsm_1.len(), UDH_LENGTH + 152);
    assert_eq!(gsm_2.len(), UDH_LENGTH + 9);
    assert_eq!(gsm_1[..3], [5, 0, 3], "the concatenation header");
    assert_eq!(
        gsm_2[UDH_LENGTH..][..2],
        [0x1B, 0x28],
        "the escape sequence"
    );

    assert_eq!(ucs2_single.len(), 140);
    assert_eq!(ucs2_1.len(), UDH_LENGTH + 132);
    assert_eq!(ucs2_2.len(), UDH_LENGTH + 10);
    assert_eq!(
        ucs2_2[UDH_LENGTH..][..2],
        [0xD8, 0x3D],
        "the high surrogate"
    );

    assert_ne!(
        gsm_1[3], ucs2_1[3],
        "two messages in a row share a reference"
    );
    assert_eq!(gateway.smsc.handset(PHONE).await, texts);
}

#[tokio::test]
async fn long_messages_go_as_the_smsc_wants_them() {
    for (method, submit_count, esm_class) in [("udh", 3, UDHI), ("sar", 3, 0), ("payload", 1, 0)] {
        let gateway = setup()
            .smsc(&format!("long_messages = '{method}'"))
            .quirks(json!({"long_messages": method}))
            .start()
            .await;
        let text = "ж".repeat(150);

        gateway
            .app()
            .send_and_wait_for(PHONE, &text, DELIVERED)
            .await;

        let submits = gateway.smsc.submits().await;
        assert_eq!(submits.len(), submit_count);
        assert_eq!(submits[0]["esm_class"], esm_class);
        assert_eq!(submits[0]["sar"].is_object(), method == "sar");
        assert_eq!(submits[0]["in_payload"], method == "payload");
        assert_eq!(gateway.smsc.handset(PHONE).await, [text]);
    }
}

#[tokio::test]
async fn each_kind_of_address_has_its_type() {
    let gateway = setup()
        .smsc("short_code_ton = 3\nshort_code_npi = 0")
        .quirks(json!({"short_code_ton": 3}))
        .start()
        .await;

    // An empty `senderName` selects the partner's first sender address, which is a short code.
    for sender in ["", "tel:1-555-555-0100", "bakery"] {
        let message = send_sms_parts(&["5555550101"], "x");
        let parts = format!("<p:senderName>{sender}</p:senderName>{message}");
        let id = gateway.app().call("sendSms", &parts).await.request_id();
        gateway.app().wait_for_status(&id, &[DELIVERED]).await;
    }

    let address = |ton, npi, address| json!({"ton": ton, "npi": npi, "address": address});
    let submits = gateway.smsc.submits().await;
    assert_eq!(submits.len(), 3);
    assert_eq!(submits[0]["from"], address(3, 0, "55501"));
    assert_eq!(submits[1]["from"], address(1, 1, "15555550100"));
    assert_eq!(submits[2]["from"], address(5, 0, "Bakery"));
    assert_eq!(submits[0]["to"], address(1, 1, "15555550101"));
}

#[tokio::test]
async fn inbound_numbers_are_read_in_any_form() {
    let gateway = setup().config("country = 'GB'").start().await;
    let partner = json!({"numbers": ["+447700900100"]});
    gateway.put_partner("app", partner).await.assert_ok();
    let registration = json!({"number": "07700 900100"});
    gateway.register("all", registration).await.assert_ok();

    for (from, from_ton, to) in [
        ("447700900123", 1, "+447700900100"),
        ("+447700900123", 1, "447700900100"),
        ("07700900123", 2, "07700900100"),
        ("7700900123", 2, "7700900100"),
        ("00447700900123", 0, "+447700900100"),
    ] {
        let mo = json!({"from": from, "from_ton": from_ton, "to": to, "text": "x"});
        gateway.smsc.deliver_mo(mo).await;
    }

    let reply = gateway.app().get_received_sms("all").await;
    assert_eq!(reply.xml_texts("senderAddress"), ["tel:+447700900123"; 5]);
    assert_eq!(
        reply.xml_texts("smsServiceActivationNumber"),
        ["tel:+447700900100"; 5]
    );
}

#[tokio::test]
async fn the_validity_period_takes_the_form_that_is_set() {
    const VALIDITY_SECONDS: i64 = 26 * 3600 + 30 * 60 + 59;

    for format in ["relative", "absolute", "omit"] {
        let gateway = setup()
            .config("messaging.validity = '26h 30m 59s'")
            .smsc(&format!("validity_format = '{format}'"))
            .quirks(json!({"validity": format}))
            .start()
            .await;

        gateway.app().send_and_wait_for(PHONE, "x", DELIVERED).await;

        let submits = gateway.smsc.submits().await;
        let validity = submits[0]["validity"].as_str().unwrap();
        match format {
            "relative" => {
                // The validity period is 1 day, 2 hours and, rounded up, 31 minutes.
                assert!(validity.starts_with("0000010231"), "{validity}");
                assert!(validity.ends_with("000R"), "{validity}");
            }
            "absolute" => {
                let expiry = NaiveDateTime::parse_from_str(validity, "%y%m%d%H%M%S000+").unwrap();
                let error = expiry.and_utc() - seconds_from_now(VALIDITY_SECONDS);
                assert!(error.num_seconds().abs() < 120, "{validity}");
            }
            _ => assert_eq!(validity, ""),
        }

        // If the SMSC wants another format, the log names the setting to change.
        let other_format = if format == "omit" { "relative" } else { "omit" };
        gateway
            .smsc
            .set_quirks(json!({"validity": other_format}))
            .await;
        gateway
            .app()
            .send_and_wait_for(PHONE, "x", IMPOSSIBLE)
            .await;
        gateway.wait_for_log("see validity_format").await;
    }
}
