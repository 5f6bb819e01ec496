//! Registrations, which the operator creates so that a partner can poll for MO messages.

use futures_util::future::join_all;

use crate::support::*;

#[tokio::test]
async fn polling_hands_each_message_out_once_oldest_first_in_batches() {
    let world = setup().config("messaging.max_batch = 2").start().await;
    let registration = json!({"criteria": "order", "endpoint": world.endpoint.url("/pushed")});
    world.register("orders", registration).await.ok();

    for text in ["order 1", "other", "order 2", "order 3"] {
        world.smsc.text(text).await;
    }

    // A registration that has an endpoint gets callbacks, and can still be polled.
    let pushed = world.endpoint.messages("/pushed", 3).await;
    assert_eq!(pushed, ["order 1", "order 2", "order 3"]);
    assert_eq!(world.endpoint.at("/pushed")[0].text("correlator"), "orders");

    assert_eq!(world.app().received("orders").await, ["order 1", "order 2"]);
    world.restart().await;
    assert_eq!(world.app().received("orders").await, ["order 3"]);
    assert!(world.app().received("orders").await.is_empty());
}

#[tokio::test]
async fn racing_polls_share_no_message() {
    let world = setup().config("messaging.max_batch = 5").start().await;
    world.register("all", json!({})).await.ok();
    let distinct_texts = numbers(30);
    for text in &distinct_texts {
        world.smsc.inject(json!({"text": text})).await;
    }
    world.smsc.wait_until_acknowledged().await;

    let app = world.app();
    let batches = join_all((0..10).map(|_| app.received("all"))).await;

    let mut polled = batches.concat();
    polled.sort();
    assert_eq!(polled, distinct_texts);
}

#[tokio::test]
async fn a_partner_may_poll_and_subscribe_on_one_keyword_but_nobody_else_may() {
    let world = setup().start().await;
    world.put_partner("other", json!({})).await.ok();
    let registration = json!({"criteria": "ORDER"});
    world.register("orders", registration).await.ok();

    let other = world.partner("other");
    let foreign_subscription = other.subscribe("theirs", "55501", "order").await;
    foreign_subscription.is_fault("SVC0008", &["criteria"], "taken");
    let foreign_poll = other.ask_received("orders").await;
    foreign_poll.is_fault("SVC0002", &["registrationIdentifier"], "orders");

    world.app().subscribe("ours", "55501", "order").await.ok();
    let second_registration = world.register("again", json!({"criteria": "order"})).await;
    assert_eq!(second_registration.status, 409);

    world.smsc.text("order rye").await;
    assert_eq!(world.endpoint.messages("/ours", 1).await, ["order rye"]);
    assert_eq!(world.app().received("orders").await, ["order rye"]);
}

#[tokio::test]
async fn unread_messages_outlive_their_registration_but_not_their_partner() {
    let world = setup().start().await;

    for (deleted_path, messages_left) in
        [("/partners/app/registrations/all", 1), ("/partners/app", 0)]
    {
        world.register("all", json!({})).await.ok();
        world.smsc.text("hello").await;

        world.admin("DELETE", deleted_path, Value::Null).await.ok();
        world.put_partner("app", json!({})).await.ok();
        assert_eq!(world.register("all", json!({})).await.status, 201);

        assert_eq!(world.app().received("all").await.len(), messages_left);
    }
}
