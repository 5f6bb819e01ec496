use crate::support::*;

#[tokio::test]
async fn a_reply_goes_to_who_last_wrote_after_keywords_and_before_the_catch_all() {
    let world = setup().start().await;
    world.put_partner("other", json!({})).await.ok();
    world
        .register(
            "answers",
            json!({"replies": true, "endpoint": world.endpoint.url("/answers")}),
        )
        .await
        .ok();
    world
        .admin(
            "PUT",
            "/partners/other/registrations/answers",
            json!({"number": "55501", "replies": true}),
        )
        .await
        .ok();
    world
        .partner("other")
        .subscribe("stop", "55501", "STOP")
        .await
        .ok();
    world
        .partner("other")
        .subscribe("rest", "55501", "")
        .await
        .ok();
    assert_eq!(
        world
            .register("second", json!({"replies": true}))
            .await
            .status,
        409
    );

    world.smsc.text("before anyone wrote").await;
    world.app().send_until(PHONE, "Coming?", DELIVERED).await;
    world.restart().await;
    world.smsc.text("yes").await;
    world.smsc.text("stop").await;
    world
        .smsc
        .deliver(json!({"from": "+15555550102", "text": "from another phone"}))
        .await;
    world
        .partner("other")
        .send_until(PHONE, "And you?", DELIVERED)
        .await;
    world.smsc.text("no").await;

    assert_eq!(
        (
            world.app().received("answers").await,
            world.endpoint.messages("/answers", 1).await
        ),
        (vec!["yes".into()], vec!["yes".into()])
    );
    assert_eq!(world.partner("other").received("answers").await, ["no"]);
    assert_eq!(world.endpoint.messages("/stop", 1).await, ["stop"]);
    assert_eq!(
        world.endpoint.messages("/rest", 2).await,
        ["before anyone wrote", "from another phone"]
    );
}

#[tokio::test]
async fn only_a_recent_message_from_that_number_that_went_out_counts() {
    let world = setup()
        .config("messaging.reply_window = '1ms'")
        .start()
        .await;
    world
        .register("answers", json!({"replies": true, "criteria": "ORDER"}))
        .await
        .ok();
    world.app().send_until(PHONE, "long ago", DELIVERED).await;
    world
        .app()
        .rest()
        .send_with(&[("Parlayd-Send-At", &time(3600).to_rfc3339())], json!({}))
        .await
        .created();
    let id = world
        .app()
        .rest()
        .send(json!({"senderName": "+15555550100"}))
        .await
        .created();
    world.app().wait_for_status(&id, &[DELIVERED]).await;
    world.smsc.text("yes").await;
    world.smsc.text("order").await;
    assert_eq!(world.app().received("answers").await, ["order"]);
}
