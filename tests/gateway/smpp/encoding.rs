use crate::support::*;

#[tokio::test]
async fn each_meaning_of_data_coding_0_works_both_ways() {
    for (alphabet, text, bytes) in [
        ("gsm", "@é_€", "0005111b65"),
        ("gsm_packed", "hellohello", "e8329bfd4697d9ec37"),
        ("ascii", "@_{", "405f7b"),
        ("latin1", "@é_", "40e95f"),
    ] {
        let world = setup()
            .smsc(&format!("alphabet = '{alphabet}'"))
            .quirks(json!({"alphabet": alphabet}))
            .start()
            .await;
        let long = text.repeat(70);
        world.app().send_until(PHONE, text, DELIVERED).await;
        world.app().send_until(PHONE, &long, DELIVERED).await;
        let first = &world.smsc.submits().await[0];
        assert_eq!(
            (
                &first["data_coding"],
                &first["esm_class"],
                &first["user_data"]
            ),
            (&json!(0), &json!(0), &json!(bytes))
        );
        assert_eq!(world.smsc.handset(PHONE).await, [text, &long]);

        world.register("all", json!({})).await.ok();
        world
            .smsc
            .deliver(json!({"hex": [bytes], "data_coding": 0}))
            .await;
        world.smsc.text(&long).await;
        assert_eq!(world.app().received("all").await, [text, &long]);
    }
}

#[tokio::test]
async fn text_outside_the_alphabet_goes_as_ucs2() {
    let world = setup()
        .smsc("alphabet = 'latin1'")
        .quirks(json!({"alphabet": "latin1"}))
        .start()
        .await;
    world.app().send_until(PHONE, "€😀", DELIVERED).await;
    let submit = &world.smsc.submits().await[0];
    assert_eq!(
        (&submit["data_coding"], &submit["user_data"]),
        (&json!(8), &json!("20acd83dde00"))
    );
}

#[tokio::test]
async fn an_escape_or_an_emoji_at_a_boundary_is_not_split() {
    let world = setup().start().await;
    let texts = [
        "a".repeat(160),
        format!("{}{{{}", "a".repeat(152), "b".repeat(7)),
        "ж".repeat(70),
        format!("{}😀bbb", "a".repeat(66)),
    ];
    for text in &texts {
        world.app().send_until(PHONE, text, DELIVERED).await;
    }
    let parts: Vec<Vec<u8>> = world.smsc.submits().await.iter().map(user_data).collect();
    assert_eq!(
        parts.iter().map(Vec::len).collect::<Vec<_>>(),
        [160, 6 + 152, 6 + 9, 140, 6 + 132, 6 + 10]
    );
    assert_eq!(
        (&parts[1][..3], &parts[2][6..8], &parts[5][6..8]),
        (&[5, 0, 3][..], &[0x1B, 0x28][..], &[0xD8, 0x3D][..])
    );
    assert_ne!(
        parts[1][3], parts[4][3],
        "two messages in a row share a reference"
    );
    assert_eq!(world.smsc.handset(PHONE).await, texts);
}

#[tokio::test]
async fn long_messages_go_as_the_smsc_wants_them() {
    for (method, submits, esm_class) in [("udh", 3, 0x40), ("sar", 3, 0), ("payload", 1, 0)] {
        let world = setup()
            .smsc(&format!("long_messages = '{method}'"))
            .quirks(json!({"long_messages": method}))
            .start()
            .await;
        let text = "ж".repeat(150);
        world.app().send_until(PHONE, &text, DELIVERED).await;
        let all = world.smsc.submits().await;
        assert_eq!(
            (all.len(), &all[0]["esm_class"]),
            (submits, &json!(esm_class))
        );
        assert_eq!(
            (all[0]["sar"].is_object(), all[0]["in_payload"] == true),
            (method == "sar", method == "payload")
        );
        assert_eq!(world.smsc.handset(PHONE).await, [text]);
    }
}

#[tokio::test]
async fn each_kind_of_address_has_its_type() {
    let world = setup()
        .smsc("short_code_ton = 3\nshort_code_npi = 0")
        .quirks(json!({"short_code_ton": 3}))
        .start()
        .await;
    for sender in ["", "tel:1-555-555-0100", "bakery"] {
        let id = world
            .app()
            .call(
                "sendSms",
                &format!(
                    "<p:senderName>{sender}</p:senderName>{}",
                    sms(&["5555550101"], "x")
                ),
            )
            .await
            .id();
        world.app().wait_for_status(&id, &[DELIVERED]).await;
    }
    let party = |ton, npi, address| json!({"ton": ton, "npi": npi, "address": address});
    let submits = world.smsc.submits().await;
    let senders: Vec<Value> = submits
        .iter()
        .map(|submit| submit["from"].clone())
        .collect();
    assert_eq!(
        senders,
        [
            party(3, 0, "55501"),
            party(1, 1, "15555550100"),
            party(5, 0, "Bakery")
        ]
    );
    assert_eq!(submits[0]["to"], party(1, 1, "15555550101"));
}

#[tokio::test]
async fn inbound_numbers_are_read_in_any_form() {
    let world = setup().config("country = 'GB'").start().await;
    world
        .put_partner("app", json!({"numbers": ["+447700900100"]}))
        .await
        .ok();
    world
        .register("all", json!({"number": "07700 900100"}))
        .await
        .ok();
    for (from, ton, to) in [
        ("447700900123", 1, "+447700900100"),
        ("+447700900123", 1, "447700900100"),
        ("07700900123", 2, "07700900100"),
        ("7700900123", 2, "7700900100"),
        ("00447700900123", 0, "+447700900100"),
    ] {
        world
            .smsc
            .deliver(json!({"from": from, "from_ton": ton, "to": to, "text": "x"}))
            .await;
    }
    let reply = world.app().ask_received("all").await;
    assert_eq!(reply.all("senderAddress"), ["tel:+447700900123"; 5]);
    assert_eq!(
        reply.all("smsServiceActivationNumber"),
        ["tel:+447700900100"; 5]
    );
}

#[tokio::test]
async fn the_validity_period_takes_the_form_that_is_set() {
    for format in ["relative", "absolute", "omit"] {
        let setup = setup()
            .config("messaging.validity = '26h 30m 59s'")
            .smsc(&format!("validity_format = '{format}'"));
        let world = setup.quirks(json!({"validity": format})).start().await;
        world.app().send_until(PHONE, "x", DELIVERED).await;
        let validity = world.smsc.submits().await[0]["validity"]
            .as_str()
            .unwrap()
            .to_owned();
        match format {
            "relative" => assert!(
                validity.starts_with("0000010231") && validity.ends_with("000R"),
                "{validity}"
            ),
            "absolute" => {
                let until = chrono::NaiveDateTime::parse_from_str(&validity, "%y%m%d%H%M%S000+")
                    .unwrap()
                    .and_utc();
                assert!(
                    (until - time(95_459)).num_seconds().abs() < 120,
                    "{validity}"
                );
            }
            _ => assert_eq!(validity, ""),
        }
        world
            .smsc
            .set(json!({"validity": if format == "omit" { "relative" } else { "omit" }}))
            .await;
        world.app().send_until(PHONE, "x", IMPOSSIBLE).await;
        assert_contains(&world.log(), "see validity_format");
    }
}
