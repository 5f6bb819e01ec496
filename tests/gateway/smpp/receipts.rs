use crate::support::*;

/// Sends to a good and a bad number, short and long, and expects the right end for each.
async fn assert_reported(world: &World) {
    for text in ["hello".to_owned(), "long ".repeat(70)] {
        let id = world
            .app()
            .send(&[PHONE, "+15555550191", "+15555550102"], &text)
            .await;
        world
            .app()
            .wait_for_status(&id, &[DELIVERED, IMPOSSIBLE, DELIVERED])
            .await;
    }
}

#[tokio::test]
async fn ids_match_in_every_base_padding_case_and_size() {
    let world = setup().start().await;
    for ids in [
        "hex_then_decimal",
        "decimal_then_hex",
        "padded",
        "mixed_case",
        "uuid",
        "huge",
    ] {
        world.smsc.set(json!({"ids": ids})).await;
        assert_reported(&world).await;
    }
}

#[tokio::test]
async fn a_setting_fixes_the_base() {
    let world = setup()
        .smsc("message_ids = 'hex_then_decimal'")
        .quirks(json!({"ids": "hex_then_decimal"}))
        .start()
        .await;
    world.app().send_until(PHONE, "hello", DELIVERED).await;
    world.smsc.set(json!({"ids": "decimal"})).await;
    let id = world.app().send(&[PHONE], "hello").await;
    world
        .wait_for_metric("receipts_total{outcome=\"orphaned\"}", 1)
        .await;
    assert_eq!(world.app().status(&id).await, [NETWORK]);
}

#[tokio::test]
async fn a_reused_id_goes_to_the_newest_open_part_of_that_recipient() {
    let world = setup()
        .quirks(json!({"ids": "reused", "reported_parts": "none"}))
        .start()
        .await;
    let old = world.app().send_until(PHONE, "old", NETWORK).await;
    world
        .smsc
        .set(json!({"reported_parts": "all", "receipt_delay_ms": 500}))
        .await;
    let new = world.app().send(&[PHONE, "+15555550196"], "new").await;
    world
        .app()
        .wait_for_status(&new, &[DELIVERED, NETWORK])
        .await;
    assert_eq!(world.app().status(&old).await, [NETWORK]);
}

#[tokio::test]
async fn a_repeated_receipt_is_not_taken_for_a_later_message_with_the_same_id() {
    let world = setup()
        .quirks(json!({"ids": "reused", "repeat_receipts": true}))
        .start()
        .await;
    world.app().send_until(PHONE, "old", DELIVERED).await;
    world.smsc.wait_for_count("acknowledged", 2).await;
    world.smsc.set(json!({"reported_parts": "none"})).await;
    world.app().send_until(PHONE, "new", NETWORK).await;
}

#[tokio::test]
async fn receipt_before_submit_response_still_delivers() {
    let world = setup()
        .quirks(json!({"receipt_first": true, "ids": "hex_then_decimal"}))
        .start()
        .await;
    assert_reported(&world).await;
    world.smsc.set(json!({"answer_delay_ms": 300})).await;
    assert_reported(&world).await;
    assert!(world.metric("receipts_total{outcome=\"orphaned\"}").await > 0);
}

#[tokio::test]
async fn receipt_on_another_bind_still_delivers() {
    let world = setup()
        .smsc("binds = 2")
        .quirks(json!({"receipt_on_other_bind": true}))
        .start()
        .await;
    world.smsc.wait_for_count("binds", 2).await;
    assert_reported(&world).await;
}

#[tokio::test]
async fn receipt_after_a_restart_still_delivers() {
    let world = setup()
        .quirks(json!({"receipt_delay_ms": 1000}))
        .start()
        .await;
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
    world.app().send_until(PHONE, "hello", DELIVERED).await;
    world
        .wait_for_metric("receipts_total{outcome=\"expired\"}", 1)
        .await;
    assert_eq!(
        world.metric("receipts_total{outcome=\"orphaned\"}").await,
        1
    );
    assert!(
        world
            .database
            .texts("SELECT part_key FROM orphan_receipts UNION SELECT part_key FROM open_parts")
            .await
            .is_empty()
    );
}

#[tokio::test]
async fn every_form_of_receipt_is_read() {
    let world = setup().start().await;
    for form in ["text", "sloppy_text", "tlv", "data_sm"] {
        world.smsc.set(json!({"receipt_form": form})).await;
        assert_reported(&world).await;
    }
    assert_eq!(
        world.metric("inbound_total{outcome=\"unmatched\"}").await,
        0
    );
}

#[tokio::test]
async fn intermediate_and_repeated_receipts_notify_nothing_more() {
    let world = setup()
        .quirks(json!({"intermediate_receipts": true, "repeat_receipts": true}))
        .start()
        .await;
    assert_reported(&world).await;
    world.smsc.wait_until_acknowledged().await;
    world
        .app()
        .send_until("+15555550103", "witness", DELIVERED)
        .await;
    wait_until("the witness", async || {
        world
            .endpoint
            .at("/receipts")
            .iter()
            .any(|told| told.text("address").ends_with("103"))
    })
    .await;
    assert_eq!(world.endpoint.wait("/receipts", 7).await.len(), 7);
}

#[tokio::test]
async fn a_long_message_needs_every_part() {
    let world = setup().start().await;
    world
        .app()
        .send_until("+15555550197", &"a".repeat(400), IMPOSSIBLE)
        .await;
    world.smsc.wait_until_acknowledged().await;
    world.smsc.set(json!({"reported_parts": "first"})).await;
    let before = world.smsc.count("acknowledged").await;
    let id = world
        .app()
        .send_until(PHONE, &"a".repeat(400), NETWORK)
        .await;
    world.smsc.wait_for_count("acknowledged", before + 1).await;
    assert_eq!(world.app().status(&id).await, [NETWORK]);
}

#[tokio::test]
async fn a_setting_lets_one_part_stand_for_all_and_all_are_still_sent() {
    let world = setup()
        .smsc("one_receipt_for_all_parts = true\nwindow = 1")
        .quirks(json!({"reported_parts": "first"}))
        .start()
        .await;
    world
        .app()
        .send_until(PHONE, &"a".repeat(400), DELIVERED)
        .await;
    assert_eq!(world.smsc.handset(PHONE).await, ["a".repeat(400)]);
}
