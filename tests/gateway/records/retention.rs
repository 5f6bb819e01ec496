use crate::support::*;

#[tokio::test]
async fn old_messages_go_and_what_is_still_owed_stays() {
    let world = setup()
        .config("retention = { messages = '2s', audit = '2s' }")
        .start()
        .await;
    world
        .register("orders", json!({"criteria": "ORDER"}))
        .await
        .ok();
    let pending = world
        .app()
        .send(&[PHONE, "+15555550196"], "no receipt yet")
        .await;
    world.smsc.text("order rye").await;
    world.smsc.text("stray").await;
    world
        .app()
        .send(&["+15555550194"], "uncertain, and not yet at its deadline")
        .await;
    let done = world.app().send(&strs(&numbers(1000)), "done").await;
    world.app().send(&strs(&numbers(200)), "done too").await;
    world.wait_for_metric("purged_total", 1201).await;
    world
        .app()
        .ask_status(&done)
        .await
        .is_fault("SVC0002", &["requestIdentifier"], "not known");
    assert_eq!(world.app().status(&pending).await, [DELIVERED, NETWORK]);
    assert_eq!(world.app().received("orders").await, ["order rye"]);
    let left = "SELECT 'x' FROM inbound UNION ALL SELECT 'x' FROM attempts UNION ALL SELECT 'x' FROM audit";
    wait_until("the rest to go", async || {
        world.database.texts(left).await.is_empty()
    })
    .await;
    assert_eq!(world.get("/usage").await["usage"][0]["messages"], 1201);
}

#[tokio::test]
async fn an_uncertain_message_takes_its_open_parts_with_it() {
    let world = setup()
        .config("retention.messages = '1s'\nmessaging = { validity = '2s', receipt_grace = '1ms' }")
        .start()
        .await;
    world
        .app()
        .send_until("+15555550196", "never reported", NETWORK)
        .await;
    world.wait_for_metric("purged_total", 1).await;
    assert!(
        world
            .database
            .texts("SELECT part_key FROM open_parts UNION ALL SELECT content FROM requests")
            .await
            .is_empty()
    );
}
