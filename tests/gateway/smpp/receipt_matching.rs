//! Delivery receipts (DLRs) whose number, id, words or marks differ from what SMPP suggests.

use futures_util::future::join_all;

use crate::support::*;

const RUSSIAN_PHONE: &str = "+79005550101";

/// Starts a gateway whose SMSC sends no receipts by itself, and counts its ids from `first_id`.
async fn start_without_receipts(smsc_settings: &str, first_id: u32) -> TestGateway {
    let quirks = json!({"reported_parts": "none", "next_id": first_id});
    setup().smsc(smsc_settings).quirks(quirks).start().await
}

async fn reason_of(gateway: &TestGateway, id: &str) -> String {
    let message = gateway.admin_get(&format!("/messages/{id}")).await;
    message["reason"].as_str().unwrap().to_owned()
}

#[tokio::test]
async fn a_receipt_with_a_respelt_or_masked_number_is_matched() {
    let gateway = setup().start().await;

    for source in [
        "89005550101",
        "9005550101",
        "7900555****",
        "7900XXX0101",
        "hidden",
        "",
    ] {
        gateway
            .smsc
            .set_quirks(json!({"receipt_source": source}))
            .await;
        gateway
            .app()
            .send_and_wait_for(RUSSIAN_PHONE, "hello", DELIVERED)
            .await;
    }
}

#[tokio::test]
async fn a_receipt_for_another_number_is_reported_unless_only_ids_are_compared() {
    let quirks = json!({"receipt_source": "79005550000", "next_id": 4711});
    let gateway = setup().quirks(quirks.clone()).start().await;
    let id = gateway.app().send(&[RUSSIAN_PHONE], "hello").await;

    let incident = gateway
        .wait_for_incident("unmatched_receipt", "receipt_match")
        .await;
    assert_contains(incident["detail"].as_str().unwrap(), "id 4711");
    assert_eq!(gateway.app().statuses(&id).await, [DELIVERED_TO_NETWORK]);

    let gateway = setup()
        .smsc("receipt_match = 'id'")
        .quirks(quirks)
        .start()
        .await;
    gateway
        .app()
        .send_and_wait_for(RUSSIAN_PHONE, "hello", DELIVERED)
        .await;
}

#[tokio::test]
async fn a_receipt_that_matches_nothing_is_logged_and_listed_but_an_early_receipt_is_not() {
    let quirks = json!({"receipt_first": true, "answer_delay_ms": 200});
    let gateway = setup().quirks(quirks).start().await;
    gateway
        .app()
        .send_and_wait_for(PHONE, "hello", DELIVERED)
        .await;

    gateway
        .smsc
        .deliver_receipt(RUSSIAN_PHONE, "nosuchid", "DELIVRD")
        .await;

    let incident = gateway
        .wait_for_incident("unmatched_receipt", "nosuchid")
        .await;
    assert_eq!(incident["smsc"], "main");
    assert_eq!(incident["number"], RUSSIAN_PHONE);
    let log = gateway.log();
    let lines: Vec<&str> = log
        .lines()
        .filter(|line| line.contains("matches no message"))
        .collect();
    assert_eq!(lines.len(), 1, "{lines:?}");
    for wanted in ["nosuchid", "79005550101", "main"] {
        assert_contains(lines[0], wanted);
    }
}

#[tokio::test]
async fn links_of_one_account_match_each_others_receipts() {
    for (other_account, expected) in [("acme", DELIVERED), ("other", DELIVERED_TO_NETWORK)] {
        let other_host = Simulator::start(json!({})).await;
        let other_settings = format!("account = '{other_account}'\nmode = 'receiver'");
        let gateway = setup()
            .smsc("account = 'acme'")
            .extra_smsc("second", &other_host, &other_settings)
            .quirks(json!({"reported_parts": "none", "next_id": 4711}))
            .start()
            .await;
        let app = gateway.app();
        let late = app
            .send_and_wait_for(PHONE, "late", DELIVERED_TO_NETWORK)
            .await;
        other_host.deliver_receipt(PHONE, "4711", "DELIVRD").await;
        assert_eq!(app.statuses(&late).await, [expected]);

        // This receipt comes by the other host before the `submit_sm_resp` comes by the first.
        gateway
            .smsc
            .set_quirks(json!({"answer_delay_ms": 1000}))
            .await;
        let early = app.send(&[PHONE], "early").await;
        gateway.smsc.wait_for_count("submits", 2).await;
        other_host.deliver_receipt(PHONE, "4712", "DELIVRD").await;
        app.wait_for_status(&early, &[expected]).await;
    }
}

#[tokio::test]
async fn a_message_whose_id_was_issued_again_is_not_queried_and_ends_uncertain() {
    let issue_id_again = async |id_format: &str| {
        let quirks = json!({"next_id": 4711, "ids": id_format});
        let gateway = setup()
            .smsc("query_after = '4s'")
            .quirks(quirks.clone())
            .start()
            .await;
        let app = gateway.app();
        let forgotten = app
            .send_and_wait_for(EN_ROUTE_PHONE, "A", DELIVERED_TO_NETWORK)
            .await;

        gateway.smsc.set_quirks(quirks).await;
        app.send_and_wait_for(PHONE, "B", DELIVERED).await;
        let earlier_queries = gateway.smsc.count("queries").await;

        app.wait_for_status(&forgotten, &[UNCERTAIN]).await;
        assert_contains(&reason_of(&gateway, &forgotten).await, "to a later message");
        assert_eq!(gateway.smsc.count("queries").await, earlier_queries);

        // Only a receipt that names the first message's phone is about that message.
        gateway.smsc.deliver_receipt("", "4711", "DELIVRD").await;
        assert_eq!(app.statuses(&forgotten).await, [UNCERTAIN]);
        gateway
            .smsc
            .deliver_receipt(EN_ROUTE_PHONE, "4711", "EXPIRED")
            .await;
        assert_eq!(app.statuses(&forgotten).await, [IMPOSSIBLE]);
    };

    join_all(["decimal", "padded", "hex_then_decimal"].map(issue_id_again)).await;
}

#[tokio::test]
async fn a_repeated_receipt_is_not_read_in_another_base_even_after_a_restart() {
    let repeat_receipt = async |(reported_id, same_in_other_base): (u32, u32)| {
        let gateway = start_without_receipts("", reported_id).await;
        let app = gateway.app();
        let reported = app
            .send_and_wait_for(PHONE, "reported", DELIVERED_TO_NETWORK)
            .await;
        let quirks = json!({"next_id": same_in_other_base});
        gateway.smsc.set_quirks(quirks).await;
        let other = app
            .send_and_wait_for(PHONE, "other", DELIVERED_TO_NETWORK)
            .await;

        let id = reported_id.to_string();
        gateway.smsc.deliver_receipt(PHONE, &id, "DELIVRD").await;
        gateway.smsc.deliver_receipt(PHONE, &id, "DELIVRD").await;
        gateway.restart().await;
        gateway.smsc.deliver_receipt(PHONE, &id, "DELIVRD").await;

        assert_eq!(app.statuses(&reported).await, [DELIVERED]);
        assert_eq!(app.statuses(&other).await, [DELIVERED_TO_NETWORK], "{id}");
        gateway
            .wait_for_incident("unmatched_receipt", "message_ids")
            .await;
    };

    join_all([(10, 16), (16, 10), (100, 256)].map(repeat_receipt)).await;
}

#[tokio::test]
async fn short_ids_that_change_base_are_matched_to_the_right_message() {
    let gateway = start_without_receipts("", 10).await;
    gateway
        .smsc
        .set_quirks(json!({"ids": "hex_then_decimal"}))
        .await;
    let app = gateway.app();

    // The first receipt shows the base. The SMSC then answers with the ids B to 17, and reports on
    // them as 11 to 23.
    app.send_and_wait_for(PHONE, "first", DELIVERED_TO_NETWORK)
        .await;
    gateway.smsc.deliver_receipt(PHONE, "10", "DELIVRD").await;
    let id = app.send(&[PHONE; 13], "hello").await;
    let mut expected = [DELIVERED_TO_NETWORK; 13];
    app.wait_for_status(&id, &expected).await;
    for (index, number) in (11..=23).enumerate() {
        gateway
            .smsc
            .deliver_receipt(PHONE, &number.to_string(), "DELIVRD")
            .await;
        expected[index] = DELIVERED;
        assert_eq!(app.statuses(&id).await, expected);
    }
}

#[tokio::test]
async fn receipt_text_counts_with_any_message_type_but_without_one_only_by_a_setting() {
    let quirks = json!({"receipt_form": "text"});
    let gateway = setup().quirks(quirks).start().await;
    gateway.register("all", json!({})).await.assert_ok();
    let app = gateway.app();
    for esm_class in [0x08, 0x10, 0x18] {
        let quirks = json!({"receipt_esm_class": esm_class});
        gateway.smsc.set_quirks(quirks).await;
        app.send_and_wait_for(PHONE, "hello", DELIVERED).await;
    }

    gateway
        .smsc
        .deliver_mo(json!({"text": "thanks", "esm_class": 0x08}))
        .await;
    gateway.smsc.deliver_mo_text("id:1 stat:DELIVRD").await;
    assert_eq!(
        app.take_received_texts("all").await,
        ["thanks", "id:1 stat:DELIVRD"]
    );

    let quirks = json!({"receipt_form": "text", "receipt_esm_class": 0});
    let gateway = setup()
        .smsc("unmarked_receipts = true")
        .quirks(quirks)
        .start()
        .await;
    gateway
        .app()
        .send_and_wait_for(PHONE, "hello", DELIVERED)
        .await;
}

#[tokio::test]
async fn a_carriers_own_words_are_understood_or_can_be_mapped() {
    let settings =
        "receipt_states = { read = 'delivered', SENT = 'unchanged', UNKNOWN = 'impossible' }";
    let gateway = start_without_receipts(settings, 100).await;
    let app = gateway.app();

    let cases = [
        ("ACKED", DELIVERED_TO_NETWORK),
        ("DND_REJECTED", IMPOSSIBLE),
        ("READ", DELIVERED),
        ("SENT", DELIVERED_TO_NETWORK),
        ("UNKNOWN", IMPOSSIBLE),
        ("SPAM", UNCERTAIN),
    ];
    for (smsc_id, (stat, expected)) in (100..).zip(cases) {
        let id = app
            .send_and_wait_for(PHONE, stat, DELIVERED_TO_NETWORK)
            .await;
        gateway
            .smsc
            .deliver_receipt(PHONE, &format!("{smsc_id}"), stat)
            .await;
        assert_eq!(app.statuses(&id).await, [expected], "{stat}");
    }
    gateway.wait_for_incident("ignored_pdu", "\"SPAM\"").await;
}

#[tokio::test]
async fn a_mapped_word_overrides_the_state_in_the_tlv() {
    let gateway = setup()
        .smsc("receipt_states = { SPAM = 'impossible' }")
        .quirks(json!({"receipt_stat": "SPAM"}))
        .start()
        .await;

    let id = gateway
        .app()
        .send_and_wait_for(UNKNOWN_OUTCOME_PHONE, "hello", IMPOSSIBLE)
        .await;

    assert_contains(&reason_of(&gateway, &id).await, "SPAM");
}

#[tokio::test]
async fn the_networks_error_code_is_in_the_reason() {
    let quirks = json!({"receipt_form": "tlv", "network_error": 27});
    let gateway = setup().quirks(quirks).start().await;

    let id = gateway
        .app()
        .send_and_wait_for(UNDELIVERABLE_PHONE, "hello", IMPOSSIBLE)
        .await;

    let reason = reason_of(&gateway, &id).await;
    assert_eq!(reason, "the SMSC reported UNDELIV, GSM network error 27");

    // These receipts have no state, so the TLV `network_error_code` alone tells of the failure.
    for (tlv, expected) in [
        ("0423000301012c", "ANSI-136 network error 300"),
        ("04230003020021", "IS-95 network error 33"),
        ("0423000308ffff", "network error 65535 of type 8"),
    ] {
        gateway.smsc.set_quirks(json!({"next_id": 4711})).await;
        let id = gateway
            .app()
            .send_and_wait_for(EN_ROUTE_PHONE, "hello", DELIVERED_TO_NETWORK)
            .await;

        let receipt = json!({
            "from": EN_ROUTE_PHONE,
            "text": "id:4711",
            "esm_class": 0x04,
            "tlvs": tlv,
        });
        gateway.smsc.deliver_mo(receipt).await;

        assert_contains(&reason_of(&gateway, &id).await, expected);
    }
}

#[tokio::test]
async fn a_receipt_in_hexadecimal_is_not_given_to_an_earlier_message_without_one() {
    let gateway = start_without_receipts("", 10).await;
    gateway
        .smsc
        .set_quirks(json!({"ids": "hex_then_decimal"}))
        .await;
    let app = gateway.app();
    let with_id_a = app
        .send_and_wait_for(PHONE, "a", DELIVERED_TO_NETWORK)
        .await;
    gateway.smsc.set_quirks(json!({"next_id": 0x10})).await;
    let with_id_10 = app
        .send_and_wait_for(PHONE, "10", DELIVERED_TO_NETWORK)
        .await;

    gateway.smsc.deliver_receipt(PHONE, "10", "DELIVRD").await;

    assert_eq!(app.statuses(&with_id_a).await, [DELIVERED_TO_NETWORK]);
    assert_eq!(app.statuses(&with_id_10).await, [DELIVERED]);
}

#[tokio::test]
async fn a_base_that_was_guessed_wrongly_or_has_changed_does_not_last() {
    // A stray receipt for 16 matches message 22 if it is read as hexadecimal.
    let gateway = start_without_receipts("", 22).await;
    let app = gateway.app();
    app.send_and_wait_for(PHONE, "stray", DELIVERED_TO_NETWORK)
        .await;
    gateway.smsc.deliver_receipt(PHONE, "16", "DELIVRD").await;
    gateway
        .smsc
        .set_quirks(json!({"reported_parts": "all"}))
        .await;
    app.send_and_wait_for(PHONE, "exact", DELIVERED).await;
    gateway.smsc.wait_until_acknowledged().await;

    // When the SMSC begins to convert its ids, the receipt for the third phone overturns the base.
    gateway
        .smsc
        .set_quirks(json!({"ids": "hex_then_decimal", "next_id": 1000}))
        .await;
    for (index, phone) in phone_numbers(5).iter().enumerate() {
        let receipts_before = gateway.smsc.count("acknowledged").await;
        let id = app.send(&[phone], "converted").await;
        gateway
            .smsc
            .wait_for_count("acknowledged", receipts_before + 1)
            .await;
        let expected = if index < 2 {
            DELIVERED_TO_NETWORK
        } else {
            DELIVERED
        };
        app.wait_for_status(&id, &[expected]).await;
    }
}

#[tokio::test]
async fn a_receipt_with_an_undefined_or_missing_state_is_read_by_its_other_fields() {
    const STATE_0: &str = "0427000100";
    const GSM_ERROR_27: &str = "0423000303001b";
    let gateway = start_without_receipts("", 100).await;

    for (text, tlvs, expected) in [
        ("id:100 stat:DELIVRD", STATE_0, DELIVERED),
        ("id:101", GSM_ERROR_27, IMPOSSIBLE),
        ("id:102", "", DELIVERED_TO_NETWORK),
    ] {
        let id = gateway
            .app()
            .send_and_wait_for(PHONE, "hello", DELIVERED_TO_NETWORK)
            .await;
        gateway
            .smsc
            .deliver_mo(json!({"text": text, "esm_class": 0x04, "tlvs": tlvs}))
            .await;
        assert_eq!(gateway.app().statuses(&id).await, [expected], "{text}");
    }
    gateway
        .wait_for_incident("damaged_pdu", "id 102 from \"15555550101\" has no state")
        .await;
}
