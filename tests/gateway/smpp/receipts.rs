//! Matching delivery receipts (DLRs) to messages, whatever their format, order and timing.

use crate::support::*;

/// Counts the DLRs that matched no message when they arrived.
const ORPHANED_DLRS: &str = r#"receipts_total{outcome="orphaned"}"#;
/// Counts the DLRs that matched no message on arrival, and expired without ever finding one.
const EXPIRED_DLRS: &str = r#"receipts_total{outcome="expired"}"#;

/// Sends a short and a long message, each to two good numbers and a bad one, and waits until all
/// six recipients have the right final status.
async fn assert_dlrs_are_matched(gateway: &TestGateway) {
    let app = gateway.app();
    let recipients = [PHONE, UNDELIVERABLE_PHONE, "+15555550102"];
    let expected = [DELIVERED, IMPOSSIBLE, DELIVERED];

    for text in ["hello".to_owned(), "long ".repeat(70)] {
        let id = app.send(&recipients, &text).await;
        app.wait_for_status(&id, &expected).await;
    }
}

#[tokio::test]
async fn every_submit_asks_for_a_final_dlr() {
    let gateway = setup().start().await;
    let app = gateway.app();

    let without_receipt_request = app
        .call("sendSms", &send_sms_parts(&[PHONE], "x"))
        .await
        .request_id();
    let url = gateway.endpoint.url("/");
    let with_receipt_request = app
        .send_reporting_to(&url, &[PHONE], "x")
        .await
        .request_id();
    app.wait_for_status(&without_receipt_request, &[DELIVERED])
        .await;
    app.wait_for_status(&with_receipt_request, &[DELIVERED])
        .await;

    let submits = gateway.smsc.submits().await;
    assert_eq!(submits.len(), 2);
    for submit in submits {
        assert_eq!(submit["registered_delivery"], 1);
    }
}

#[tokio::test]
async fn ids_match_in_every_base_padding_case_and_size() {
    let gateway = setup().start().await;

    for id_format in [
        "hex_then_decimal",
        "decimal_then_hex",
        "padded",
        "mixed_case",
        "uuid",
        "huge",
    ] {
        gateway.smsc.set_quirks(json!({"ids": id_format})).await;
        assert_dlrs_are_matched(&gateway).await;
    }
}

#[tokio::test]
async fn with_message_ids_set_only_that_number_base_matches() {
    let gateway = setup()
        .smsc("message_ids = 'hex_then_decimal'")
        .quirks(json!({"ids": "hex_then_decimal"}))
        .start()
        .await;
    gateway
        .app()
        .send_and_wait_for(PHONE, "hello", DELIVERED)
        .await;

    gateway.smsc.set_quirks(json!({"ids": "decimal"})).await;
    let id = gateway.app().send(&[PHONE], "hello").await;

    gateway.wait_for_metric(ORPHANED_DLRS, 1).await;
    assert_eq!(gateway.app().statuses(&id).await, [DELIVERED_TO_NETWORK]);
}

#[tokio::test]
async fn a_reused_id_goes_to_the_newest_open_part_of_that_recipient() {
    let quirks = json!({"ids": "reused", "reported_parts": "none"});
    let gateway = setup().quirks(quirks).start().await;
    let app = gateway.app();
    let old_id = app
        .send_and_wait_for(PHONE, "old", DELIVERED_TO_NETWORK)
        .await;

    let quirks = json!({"reported_parts": "all", "hold_receipts": true});
    gateway.smsc.set_quirks(quirks).await;
    let new_id = app.send(&[PHONE, EN_ROUTE_PHONE], "new").await;
    app.wait_for_status(&new_id, &[DELIVERED_TO_NETWORK; 2])
        .await;
    gateway.smsc.release().await;

    app.wait_for_status(&new_id, &[DELIVERED, DELIVERED_TO_NETWORK])
        .await;
    assert_eq!(app.statuses(&old_id).await, [DELIVERED_TO_NETWORK]);
}

#[tokio::test]
async fn a_repeated_receipt_is_not_taken_for_a_later_message_with_the_same_id() {
    let quirks = json!({"ids": "reused", "repeat_receipts": true});
    let gateway = setup().quirks(quirks).start().await;
    gateway
        .app()
        .send_and_wait_for(PHONE, "old", DELIVERED)
        .await;
    gateway.smsc.wait_for_count("acknowledged", 2).await;

    gateway
        .smsc
        .set_quirks(json!({"reported_parts": "none"}))
        .await;

    gateway
        .app()
        .send_and_wait_for(PHONE, "new", DELIVERED_TO_NETWORK)
        .await;
}

#[tokio::test]
async fn receipt_before_submit_response_still_delivers() {
    let quirks = json!({"receipt_first": true, "ids": "hex_then_decimal"});
    let gateway = setup().quirks(quirks).start().await;
    assert_dlrs_are_matched(&gateway).await;

    // These DLRs are committed before their `submit_sm_resp` is sent.
    let app = gateway.app();
    let earlier_orphans = gateway.metric(ORPHANED_DLRS).await;
    gateway.smsc.set_quirks(hold_answers()).await;
    let id = app.send(&[PHONE, UNDELIVERABLE_PHONE], "hello").await;
    gateway
        .wait_for_metric(ORPHANED_DLRS, earlier_orphans + 2)
        .await;

    gateway.smsc.release().await;
    app.wait_for_status(&id, &[DELIVERED, IMPOSSIBLE]).await;

    // With this delay, the DLRs of a long message's parts usually come first too.
    let quirks = json!({"answer_delay_ms": 300});
    gateway.smsc.set_quirks(quirks).await;
    assert_dlrs_are_matched(&gateway).await;
}

#[tokio::test]
async fn receipt_on_another_bind_still_delivers() {
    let quirks = json!({"receipt_on_other_bind": true});
    let gateway = setup().smsc("binds = 2").quirks(quirks).start().await;
    gateway.smsc.wait_for_count("binds", 2).await;

    assert_dlrs_are_matched(&gateway).await;
}

#[tokio::test]
async fn receipt_after_a_restart_still_delivers() {
    let gateway = setup().quirks(hold_receipts()).start().await;
    let id = gateway
        .app()
        .send_and_wait_for(PHONE, "hello", DELIVERED_TO_NETWORK)
        .await;

    gateway.restart().await;
    gateway.smsc.release().await;

    gateway.app().wait_for_status(&id, &[DELIVERED]).await;
    assert_eq!(gateway.smsc.count("submits").await, 1);
}

#[tokio::test]
async fn orphans_are_counted_and_expire() {
    let gateway = setup()
        .config("messaging.orphan_timeout = '100ms'")
        .quirks(json!({"repeat_receipts": true}))
        .start()
        .await;

    // The first DLR gives the SMS part its final status, so the repeated DLR matches nothing.
    gateway
        .app()
        .send_and_wait_for(PHONE, "hello", DELIVERED)
        .await;

    gateway.wait_for_metric(EXPIRED_DLRS, 1).await;
    assert_eq!(gateway.metric(ORPHANED_DLRS).await, 1);
    let leftovers = "SELECT part_key FROM orphan_receipts UNION SELECT part_key FROM open_parts";
    assert!(gateway.database.query_texts(leftovers).await.is_empty());
}

#[tokio::test]
async fn every_form_of_receipt_is_read() {
    let gateway = setup().start().await;

    for form in ["text", "sloppy_text", "tlv", "data_sm"] {
        gateway.smsc.set_quirks(json!({"receipt_form": form})).await;
        assert_dlrs_are_matched(&gateway).await;
    }

    // No DLR was mistaken for an MO message.
    let unmatched_mos = r#"inbound_total{outcome="unmatched"}"#;
    assert_eq!(gateway.metric(unmatched_mos).await, 0);
}

#[tokio::test]
async fn intermediate_and_repeated_receipts_notify_nothing_more() {
    let quirks = json!({"intermediate_receipts": true, "repeat_receipts": true});
    let gateway = setup().quirks(quirks).start().await;
    assert_dlrs_are_matched(&gateway).await;
    gateway.smsc.wait_until_acknowledged().await;

    // Any surplus callback would be queued before the callback of this later message.
    let app = gateway.app();
    app.send_and_wait_for("+15555550103", "witness", DELIVERED)
        .await;
    wait_until("the last message's callback", async || {
        let callbacks = gateway.endpoint.requests_to("/receipts");
        let mut addresses = callbacks.iter().map(|callback| callback.text("address"));
        addresses.any(|address| address.ends_with("103"))
    })
    .await;

    assert_eq!(
        gateway
            .endpoint
            .wait_for_requests("/receipts", 7)
            .await
            .len(),
        6 + 1
    );
}

#[tokio::test]
async fn a_long_message_needs_every_part() {
    let gateway = setup().start().await;
    let app = gateway.app();
    let three_parts = "a".repeat(400);

    // One failed part fails the message.
    app.send_and_wait_for(SECOND_PART_FAILS_PHONE, &three_parts, IMPOSSIBLE)
        .await;
    gateway.smsc.wait_until_acknowledged().await;

    // One delivered part is not enough for a long message to count as delivered.
    gateway
        .smsc
        .set_quirks(json!({"reported_parts": "first"}))
        .await;
    let dlrs_before = gateway.smsc.count("acknowledged").await;
    let id = app
        .send_and_wait_for(PHONE, &three_parts, DELIVERED_TO_NETWORK)
        .await;
    let dlrs_after = dlrs_before + 1;
    gateway
        .smsc
        .wait_for_count("acknowledged", dlrs_after)
        .await;
    assert_eq!(app.statuses(&id).await, [DELIVERED_TO_NETWORK]);
}

#[tokio::test]
async fn a_setting_lets_one_part_stand_for_all_and_all_are_still_sent() {
    let gateway = setup()
        .smsc("one_receipt_for_all_parts = true\nwindow = 1")
        .quirks(json!({"reported_parts": "first"}))
        .start()
        .await;
    let three_parts = "a".repeat(400);

    gateway
        .app()
        .send_and_wait_for(PHONE, &three_parts, DELIVERED)
        .await;

    gateway.smsc.wait_for_count("submits", 3).await;
    assert_eq!(gateway.smsc.handset(PHONE).await, [three_parts]);
}
