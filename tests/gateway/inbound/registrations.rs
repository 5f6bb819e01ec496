//! Registrations, which the operator creates so that a partner can poll for MO messages.

use futures_util::future::join_all;

use crate::support::*;

#[tokio::test]
async fn polling_hands_each_message_out_once_oldest_first_in_batches() {
    let gateway = setup().config("messaging.max_batch = 2").start().await;
    let registration = json!({"criteria": "order", "endpoint": gateway.endpoint.url("/pushed")});
    gateway.register("orders", registration).await.assert_ok();

    for text in ["order 1", "other", "order 2", "order 3"] {
        gateway.smsc.deliver_mo_text(text).await;
    }

    // A registration that has an endpoint gets callbacks, and can still be polled.
    let pushed = gateway.endpoint.wait_for_mo_texts("/pushed", 3).await;
    assert_eq!(pushed, ["order 1", "order 2", "order 3"]);
    assert_eq!(
        gateway.endpoint.requests_to("/pushed")[0].text("correlator"),
        "orders"
    );

    assert_eq!(
        gateway.app().take_received_texts("orders").await,
        ["order 1", "order 2"]
    );
    gateway.restart().await;
    assert_eq!(
        gateway.app().take_received_texts("orders").await,
        ["order 3"]
    );
    assert!(gateway.app().take_received_texts("orders").await.is_empty());
}

#[tokio::test]
async fn racing_polls_share_no_message() {
    let gateway = setup().config("messaging.max_batch = 5").start().await;
    gateway.register("all", json!({})).await.assert_ok();
    let distinct_texts = phone_numbers(30);
    for text in &distinct_texts {
        gateway.smsc.queue_mo(json!({"text": text})).await;
    }
    gateway.smsc.wait_until_acknowledged().await;

    let app = gateway.app();
    let batches = join_all((0..10).map(|_| app.take_received_texts("all"))).await;

    let mut polled = batches.concat();
    polled.sort();
    assert_eq!(polled, distinct_texts);
}

#[tokio::test]
async fn a_partner_may_poll_and_subscribe_on_one_keyword_but_nobody_else_may() {
    let gateway = setup().start().await;
    gateway.put_partner("other", json!({})).await.assert_ok();
    let registration = json!({"criteria": "ORDER"});
    gateway.register("orders", registration).await.assert_ok();

    let other = gateway.partner("other");
    let foreign_subscription = other.subscribe("theirs", "55501", "order").await;
    foreign_subscription.assert_fault("SVC0008", &["criteria"], "taken");
    let foreign_poll = other.get_received_sms("orders").await;
    foreign_poll.assert_fault("SVC0002", &["registrationIdentifier"], "orders");

    gateway
        .app()
        .subscribe("ours", "55501", "order")
        .await
        .assert_ok();
    let second_registration = gateway
        .register("again", json!({"criteria": "order"}))
        .await;
    assert_eq!(second_registration.status, 409);

    gateway.smsc.deliver_mo_text("order rye").await;
    assert_eq!(
        gateway.endpoint.wait_for_mo_texts("/ours", 1).await,
        ["order rye"]
    );
    assert_eq!(
        gateway.app().take_received_texts("orders").await,
        ["order rye"]
    );
}

#[tokio::test]
async fn unread_messages_outlive_their_registration_but_not_their_partner() {
    let gateway = setup().start().await;

    for (deleted_path, messages_left) in
        [("/partners/app/registrations/all", 1), ("/partners/app", 0)]
    {
        gateway.register("all", json!({})).await.assert_ok();
        gateway.smsc.deliver_mo_text("hello").await;

        gateway
            .admin("DELETE", deleted_path, Value::Null)
            .await
            .assert_ok();
        gateway.put_partner("app", json!({})).await.assert_ok();
        assert_eq!(gateway.register("all", json!({})).await.status, 201);

        assert_eq!(
            gateway.app().take_received_texts("all").await.len(),
            messages_left
        );
    }
}

#[tokio::test]
async fn the_timeline_says_from_which_registration_a_message_was_polled() {
    let gateway = setup().start().await;
    gateway.register("all", json!({})).await.assert_ok();
    gateway.smsc.deliver_mo_text("hello").await;

    assert_eq!(gateway.app().take_received_texts("all").await, ["hello"]);

    let page = gateway.admin_get("/messages").await;
    let id = page["messages"][0]["id"].as_str().unwrap();
    let message = gateway.admin_get(&format!("/messages/{id}")).await;
    let details = field_of_each(&message["timeline"], "detail");
    assert_eq!(details, ["routed to app, which has polled it from all"]);
}
