use crate::support::*;

#[tokio::test]
async fn a_missing_receipt_is_polled_for_and_notified() {
    let world = setup()
        .smsc("query_after = '50ms'")
        .quirks(json!({"reported_parts": "none", "ids": "padded"}))
        .start()
        .await;
    let id = world
        .app()
        .send(&[PHONE, "+15555550191", "+15555550196"], &"a".repeat(200))
        .await;
    world
        .app()
        .wait_for_status(&id, &[DELIVERED, IMPOSSIBLE, NETWORK])
        .await;
    assert_eq!(world.endpoint.wait("/receipts", 2).await.len(), 2);
}

#[tokio::test]
async fn a_failed_query_is_uncertain_until_a_later_one_knows() {
    for query in ["refuse", "not_bound", "ignore"] {
        let world = setup()
            .smsc("query_after = '50ms'\nresponse_timeout = '1s'")
            .quirks(json!({"query": query}))
            .start()
            .await;
        let id = world
            .app()
            .send_until("+15555550195", "hello", UNCERTAIN)
            .await;
        assert!(world.endpoint.at("/receipts").is_empty());
        world.smsc.set(json!({"query": "answer"})).await;
        world.app().wait_for_status(&id, &[DELIVERED]).await;
        assert_eq!(
            world.endpoint.wait("/receipts", 1).await[0].text("deliveryStatus"),
            DELIVERED
        );
        assert_eq!(world.smsc.count("bind_attempts").await, 1);
    }
}

#[tokio::test]
async fn queries_are_paced_and_do_not_hold_up_messages() {
    let world = setup()
        .smsc("query_after = '50ms'\nquery_rate = 1")
        .quirks(json!({"reported_parts": "none"}))
        .start()
        .await;
    world.app().send(&strs(&numbers(300)), "hello").await;
    world.smsc.wait_for_count("queries", 2).await;
    world.smsc.set(json!({"reported_parts": "all"})).await;
    world.app().send_until(PHONE, "code", DELIVERED).await;
    assert!(world.smsc.count("queries").await < 100);
}

#[tokio::test]
async fn the_deadline_makes_it_uncertain_and_a_late_receipt_still_counts() {
    let setup = setup()
        .config("messaging = { validity = '1500ms', receipt_grace = '1ms' }")
        .smsc("query_rate = 0\nquery_after = '1ms'");
    let world = setup
        .quirks(json!({"receipt_delay_ms": 4000}))
        .start()
        .await;
    let id = world.app().send_until(PHONE, "hello", UNCERTAIN).await;
    world.app().wait_for_status(&id, &[DELIVERED]).await;
    assert_eq!(
        (
            world.endpoint.wait("/receipts", 1).await.len(),
            world.smsc.count("queries").await
        ),
        (1, 0)
    );
}

#[tokio::test]
async fn what_no_smsc_takes_in_time_expires_here_and_is_never_sent() {
    let world = setup()
        .config("messaging.validity = '1s'")
        .quirks(down())
        .start()
        .await;
    // More than a lane holds in memory.
    let id = world.app().send(&strs(&numbers(600)), "hello").await;
    world.app().wait_for_status(&id, &[IMPOSSIBLE; 600]).await;
    world.endpoint.wait("/receipts", 600).await;
    world.smsc.set(up()).await;
    world.smsc.wait_for_count("binds", 1).await;
    world.app().send_until(PHONE, "witness", DELIVERED).await;
    assert_eq!(world.smsc.count("submits").await, 1);
}

#[tokio::test]
async fn ignored_queries_do_not_fill_the_window() {
    let setup = setup().smsc("query_after = '1ms'\nquery_rate = 1000\nresponse_timeout = '30m'");
    let world = setup
        .quirks(json!({"reported_parts": "none", "query": "ignore"}))
        .start()
        .await;
    let id = world.app().send(&strs(&numbers(30)), "hello").await;
    world.app().wait_for_status(&id, &[NETWORK; 30]).await;
    world.smsc.wait_for_count("queries", 1).await;
    world.smsc.set(json!({"reported_parts": "all"})).await;
    world.app().send_until(PHONE, "code", DELIVERED).await;
    assert_eq!(world.smsc.count("queries").await, 1);
}
