use crate::support::*;

#[tokio::test]
async fn stop_is_enforced_for_one_sender_and_forwarded_and_start_undoes_it() {
    let world = setup().start().await;
    world
        .command("partner stop-words app 55501 --stop STOP --stop Arrêt")
        .await
        .says("START");
    world.app().subscribe("inbound", "55501", "JOIN").await.ok();
    world.smsc.text("stopwatch").await;
    world.app().send_until(PHONE, "before", DELIVERED).await;
    world.smsc.text(" ARRÊT, merci!").await;
    world.restart().await;
    let id = world.app().send(&[PHONE, CALLER], "barred").await;
    world
        .app()
        .wait_for_status(&id, &[IMPOSSIBLE, DELIVERED])
        .await;
    assert_eq!(
        world.get(&format!("/messages/{id}")).await["reason"],
        "the recipient has opted out"
    );
    let other = world
        .app()
        .call(
            "sendSms",
            &(sms(&[PHONE], "other") + "<p:senderName>Bakery</p:senderName>"),
        )
        .await
        .id();
    world.app().wait_for_status(&other, &[DELIVERED]).await;
    world
        .command("partner opt-outs app 55501")
        .await
        .says(PHONE);

    world.smsc.text("start").await;
    world.app().send_until(PHONE, "after", DELIVERED).await;
    assert_eq!(
        world.smsc.handset(PHONE).await,
        ["before", "other", "after"]
    );
    wait_until("both words", async || {
        world
            .endpoint
            .messages("/inbound", 2)
            .await
            .ends_with(&["start".to_owned()])
    })
    .await;
    assert_eq!(
        world.endpoint.messages("/inbound", 2).await[0],
        " ARRÊT, merci!"
    );
}

#[tokio::test]
async fn on_a_shared_number_each_partner_with_the_word_hears_it() {
    let world = setup().start().await;
    world
        .put_partner(
            "app",
            json!({"opt_out": [{"sender": "Bakery", "number": "55501"}]}),
        )
        .await
        .ok();
    world.put_partner("other", json!({})).await.ok();
    world
        .register("orders", json!({"criteria": "ORDER"}))
        .await
        .ok();
    world
        .partner("other")
        .subscribe("other", "55501", "")
        .await
        .ok();
    // This START changes nothing for the first partner, so it is the other's alone.
    world.smsc.text("start").await;
    world.smsc.text("stop").await;
    assert_eq!(world.app().received("orders").await, ["stop"]);
    assert_eq!(
        world.endpoint.messages("/other", 2).await,
        ["start", "stop"]
    );
    world
        .partner("other")
        .send_until(PHONE, "not barred", DELIVERED)
        .await;
}

#[tokio::test]
async fn what_already_waits_is_stopped_too() {
    let world = setup().smsc("rate = 20").quirks(down()).start().await;
    world
        .put_partner("app", json!({"opt_out": [{"sender": "55501"}]}))
        .await
        .ok();
    let stored = world.app().send(&[PHONE], "in the store").await;
    world
        .command(&format!("partner opt-out app 55501 {PHONE}"))
        .await
        .says("opted out");
    world.smsc.set(up()).await;
    world.app().wait_for_status(&stored, &[IMPOSSIBLE]).await;
    world
        .command(&format!("partner opt-in app 55501 {PHONE}"))
        .await
        .says("opted in");

    world.smsc.set(json!({"answer_delay_ms": 1000})).await;
    world.app().send(&strs(&numbers(40)), "ahead").await;
    let held = world.app().send(&[PHONE], "in memory").await;
    world.smsc.text("STOP").await;
    world.app().wait_for_status(&held, &[IMPOSSIBLE]).await;
    assert!(world.smsc.handset(PHONE).await.is_empty());
}

#[tokio::test]
async fn words_that_cannot_work_are_refused() {
    let world = setup().start().await;
    for (rule, cause) in [
        (
            json!({"sender": "Other"}),
            "not one of the partner's senders",
        ),
        (json!({"sender": "Bakery"}), "one of the partner's numbers"),
        (
            json!({"sender": "55501", "stop": ["STOP ALL"]}),
            "no spaces",
        ),
        (
            json!({"sender": "55501", "start": ["stop"]}),
            "both stop and start",
        ),
    ] {
        world
            .put_partner("app", json!({"opt_out": [rule]}))
            .await
            .is_problem(400, cause);
    }
    world
        .command("partner opt-outs app 55501")
        .await
        .fails("has no opt_out");
}
