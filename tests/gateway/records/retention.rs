//! Purging messages and audit entries when their retention period ends.

use crate::support::*;

#[tokio::test]
async fn old_messages_are_purged_and_unfinished_or_uncollected_ones_stay() {
    let gateway = setup()
        .config("retention = { messages = '2s', audit = '2s' }")
        .start()
        .await;
    let app = gateway.app();
    let keyword = json!({"criteria": "ORDER"});
    gateway.register("orders", keyword).await.assert_ok();

    let pending_id = app.send(&[PHONE, EN_ROUTE_PHONE], "no receipt yet").await;
    gateway.smsc.deliver_mo_text("order rye").await;
    gateway.smsc.deliver_mo_text("stray").await;
    let text = "uncertain, and not yet at its deadline";
    app.send(&[UNKNOWN_OUTCOME_PHONE], text).await;
    let finished_id = app.send(&as_strs(&phone_numbers(1000)), "done").await;
    app.send(&as_strs(&phone_numbers(200)), "done too").await;

    gateway.wait_for_metric("purged_total", 1201).await;
    let purged = app.get_delivery_status(&finished_id).await;
    purged.assert_fault("SVC0002", &["requestIdentifier"], "not known");
    assert_eq!(
        app.statuses(&pending_id).await,
        [DELIVERED, DELIVERED_TO_NETWORK]
    );
    assert_eq!(app.take_received_texts("orders").await, ["order rye"]);

    // Now that the partner has collected its MO message, that message can be purged too.
    let remaining_rows = "SELECT 'x' FROM inbound \
                          UNION ALL SELECT 'x' FROM attempts \
                          UNION ALL SELECT 'x' FROM audit";
    wait_until("the other rows to be purged", async || {
        gateway
            .database
            .query_texts(remaining_rows)
            .await
            .is_empty()
    })
    .await;

    // The usage totals outlive the messages.
    assert_eq!(
        gateway.admin_get("/usage").await["usage"][0]["messages"],
        1201
    );
}

#[tokio::test]
async fn an_uncertain_message_takes_its_open_parts_with_it() {
    let gateway = setup()
        .config("retention.messages = '1s'")
        .config("messaging = { validity = '4s', receipt_grace = '1ms' }")
        .start()
        .await;
    gateway.wait_for_link_states(&["up"]).await;
    gateway
        .app()
        .send(&[EN_ROUTE_PHONE], "never reported")
        .await;

    gateway.wait_for_metric("purged_total", 1).await;
    assert_eq!(gateway.smsc.count("submits").await, 1);

    let remaining_rows = "SELECT part_key FROM open_parts UNION ALL SELECT content FROM requests";
    assert!(
        gateway
            .database
            .query_texts(remaining_rows)
            .await
            .is_empty()
    );
}
