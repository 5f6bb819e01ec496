//! Matching delivery receipts (DLRs) to messages, whatever their format, order and timing.

use crate::support::*;

// Numbers for which the simulator has a fixed outcome.
const UNDELIVERABLE_PHONE: &str = "+15555550191";
const ENROUTE_PHONE: &str = "+15555550196";
const SECOND_PART_UNDELIVERABLE_PHONE: &str = "+15555550197";

/// Counts the DLRs that matched no message when they arrived.
const ORPHANED_DLRS: &str = r#"receipts_total{outcome="orphaned"}"#;
/// Counts the orphaned DLRs that were never matched.
const EXPIRED_DLRS: &str = r#"receipts_total{outcome="expired"}"#;

/// Sends a short and a long message, each to two good numbers and a bad one, and waits until all
/// six recipients have the right final status.
async fn assert_dlrs_are_matched(world: &World) {
    let app = world.app();
    let recipients = [PHONE, UNDELIVERABLE_PHONE, "+15555550102"];
    let expected = [DELIVERED, IMPOSSIBLE, DELIVERED];

    for text in ["hello".to_owned(), "long ".repeat(70)] {
        let id = app.send(&recipients, &text).await;
        app.wait_for_status(&id, &expected).await;
    }
}

#[tokio::test]
async fn ids_match_in_every_base_padding_case_and_size() {
    let world = setup().start().await;

    for id_format in [
        "hex_then_decimal",
        "decimal_then_hex",
        "padded",
        "mixed_case",
        "uuid",
        "huge",
    ] {
        world.smsc.set(json!({"ids": id_format})).await;
        assert_dlrs_are_matched(&world).await;
    }
}

#[tokio::test]
async fn with_message_ids_set_only_that_number_base_matches() {
    let world = setup()
        .smsc("message_ids = 'hex_then_decimal'")
        .quirks(json!({"ids": "hex_then_decimal"}))
        .start()
        .await;
    world.app().send_until(PHONE, "hello", DELIVERED).await;

    world.smsc.set(json!({"ids": "decimal"})).await;
    let id = world.app().send(&[PHONE], "hello").await;

    world.wait_for_metric(ORPHANED_DLRS, 1).await;
    assert_eq!(world.app().status(&id).await, [NETWORK]);
}

#[tokio::test]
async fn a_reused_id_goes_to_the_newest_open_part_of_that_recipient() {
    let quirks = json!({"ids": "reused", "reported_parts": "none"});
    let world = setup().quirks(quirks).start().await;
    let app = world.app();
    let old_id = app.send_until(PHONE, "old", NETWORK).await;

    let quirks = json!({"reported_parts": "all", "receipt_delay_ms": 500});
    world.smsc.set(quirks).await;
    let new_id = app.send(&[PHONE, ENROUTE_PHONE], "new").await;

    app.wait_for_status(&new_id, &[DELIVERED, NETWORK]).await;
    assert_eq!(app.status(&old_id).await, [NETWORK]);
}

#[tokio::test]
async fn a_repeated_receipt_is_not_taken_for_a_later_message_with_the_same_id() {
    let quirks = json!({"ids": "reused", "repeat_receipts": true});
    let world = setup().quirks(quirks).start().await;
    world.app().send_until(PHONE, "old", DELIVERED).await;
    world.smsc.wait_for_count("acknowledged", 2).await;

    world.smsc.set(json!({"reported_parts": "none"})).await;

    world.app().send_until(PHONE, "new", NETWORK).await;
}

#[tokio::test]
async fn receipt_before_submit_response_still_delivers() {
    let quirks = json!({"receipt_first": true, "ids": "hex_then_decimal"});
    let world = setup().quirks(quirks).start().await;
    assert_dlrs_are_matched(&world).await;

    // With this delay, each DLR is committed before its `submit_sm_resp` arrives.
    world.smsc.set(json!({"answer_delay_ms": 300})).await;
    assert_dlrs_are_matched(&world).await;
    assert!(world.metric(ORPHANED_DLRS).await > 0);
}

#[tokio::test]
async fn receipt_on_another_bind_still_delivers() {
    let quirks = json!({"receipt_on_other_bind": true});
    let world = setup().smsc("binds = 2").quirks(quirks).start().await;
    world.smsc.wait_for_count("binds", 2).await;

    assert_dlrs_are_matched(&world).await;
}

#[tokio::test]
async fn receipt_after_a_restart_still_delivers() {
    let quirks = json!({"receipt_delay_ms": 1000});
    let world = setup().quirks(quirks).start().await;
    let id = world.app().send_until(PHONE, "hello", NETWORK).await;

    world.restart().await;

    world.app().wait_for_status(&id, &[DELIVERED]).await;
    assert_eq!(world.smsc.count("submits").await, 1);
}

#[tokio::test]
async fn orphans_are_counted_and_expire() {
    let world = setup()
        .config("messaging.orphan_timeout = '100ms'")
        .quirks(json!({"repeat_receipts": true}))
        .start()
        .await;

    // The first DLR closes the part, so the repeated DLR matches nothing.
    world.app().send_until(PHONE, "hello", DELIVERED).await;

    world.wait_for_metric(EXPIRED_DLRS, 1).await;
    assert_eq!(world.metric(ORPHANED_DLRS).await, 1);
    let leftovers = "SELECT part_key FROM orphan_receipts UNION SELECT part_key FROM open_parts";
    assert!(world.database.texts(leftovers).await.is_empty());
}

#[tokio::test]
async fn every_form_of_receipt_is_read() {
    let world = setup().start().await;

    for form in ["text", "sloppy_text", "tlv", "data_sm"] {
        world.smsc.set(json!({"receipt_form": form})).await;
        assert_dlrs_are_matched(&world).await;
    }

    // No DLR was mistaken for an MO message.
    let unmatched_mos = r#"inbound_total{outcome="unmatched"}"#;
    assert_eq!(world.metric(unmatched_mos).await, 0);
}

#[tokio::test]
async fn intermediate_and_repeated_receipts_notify_nothing_more() {
    let quirks = json!({"intermediate_receipts": true, "repeat_receipts": true});
    let world = setup().quirks(quirks).start().await;
    assert_dlrs_are_matched(&world).await;
    world.smsc.wait_until_acknowledged().await;

    // Any surplus callback would be queued before the callback of this later message.
    let app = world.app();
    app.send_until("+15555550103", "witness", DELIVERED).await;
    wait_until("the last message's callback", async || {
        let callbacks = world.endpoint.at("/receipts");
        let mut addresses = callbacks.iter().map(|callback| callback.text("address"));
        addresses.any(|address| address.ends_with("103"))
    })
    .await;

    assert_eq!(world.endpoint.wait("/receipts", 7).await.len(), 6 + 1);
}

#[tokio::test]
async fn a_long_message_needs_every_part() {
    let world = setup().start().await;
    let app = world.app();
    let three_parts = "a".repeat(400);

    // One failed part fails the message.
    app.send_until(SECOND_PART_UNDELIVERABLE_PHONE, &three_parts, IMPOSSIBLE)
        .await;
    world.smsc.wait_until_acknowledged().await;

    // One delivered part does not deliver it.
    world.smsc.set(json!({"reported_parts": "first"})).await;
    let dlrs_before = world.smsc.count("acknowledged").await;
    let id = app.send_until(PHONE, &three_parts, NETWORK).await;
    let dlrs_after = dlrs_before + 1;
    world.smsc.wait_for_count("acknowledged", dlrs_after).await;
    assert_eq!(app.status(&id).await, [NETWORK]);
}

#[tokio::test]
async fn a_setting_lets_one_part_stand_for_all_and_all_are_still_sent() {
    let world = setup()
        .smsc("one_receipt_for_all_parts = true\nwindow = 1")
        .quirks(json!({"reported_parts": "first"}))
        .start()
        .await;
    let three_parts = "a".repeat(400);

    world.app().send_until(PHONE, &three_parts, DELIVERED).await;

    assert_eq!(world.smsc.handset(PHONE).await, [three_parts]);
}
