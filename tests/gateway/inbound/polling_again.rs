//! The operator hands out again the messages that a partner has polled, and lost.

use crate::support::*;

const REQUEUE_PATH: &str = "/partners/app/registrations/orders/requeue";

/// Starts a gateway from whose registration `orders` the partner has polled two messages.
async fn gateway_after_a_poll() -> TestGateway {
    let gateway = setup().start().await;
    let orders = json!({"criteria": "order"});
    gateway.register("orders", orders).await.assert_ok();
    gateway.smsc.deliver_mo_text("order rye").await;
    gateway.smsc.deliver_mo_text("order buns").await;

    let polled = gateway.app().take_received_texts("orders").await;
    assert_eq!(polled, ["order rye", "order buns"]);
    gateway
}

async fn requeue(gateway: &TestGateway, since: &str) -> Value {
    let reply = gateway
        .admin("POST", REQUEUE_PATH, json!({"since": since}))
        .await;
    reply.assert_ok().json()["requeued"].clone()
}

#[tokio::test]
async fn polled_messages_come_again_once_in_order_and_only_from_their_registration() {
    let gateway = gateway_after_a_poll().await;
    let app = gateway.app();
    gateway.register("rest", json!({})).await.assert_ok();
    gateway.smsc.deliver_mo_text("hello").await;
    assert_eq!(app.take_received_texts("rest").await, ["hello"]);
    gateway.smsc.deliver_mo_text("order cake").await;

    assert_eq!(requeue(&gateway, "1h").await, 2);
    assert_eq!(requeue(&gateway, "1h").await, 0);

    let polled = app.take_received_texts("orders").await;
    assert_eq!(polled, ["order rye", "order buns", "order cake"]);
    assert!(app.take_received_texts("orders").await.is_empty());
    assert!(app.take_received_texts("rest").await.is_empty());
}

#[tokio::test]
async fn no_message_comes_that_was_only_pushed_or_belongs_to_another_partner() {
    let gateway = gateway_after_a_poll().await;
    let app = gateway.app();
    app.subscribe("pushed", "55501", "JOIN").await.assert_ok();
    gateway.smsc.deliver_mo_text("JOIN").await;

    let shop = gateway.partner("shop");
    gateway.put_partner("shop", json!({})).await.assert_ok();
    let shop_orders = json!({"number": "55501", "criteria": "buy"});
    let path = "/partners/shop/registrations/orders";
    gateway.admin("PUT", path, shop_orders).await.assert_ok();
    gateway.smsc.deliver_mo_text("buy shoes").await;
    assert_eq!(shop.take_received_texts("orders").await, ["buy shoes"]);

    assert_eq!(requeue(&gateway, "1h").await, 2);
    let polled = app.take_received_texts("orders").await;
    assert_eq!(polled, ["order rye", "order buns"]);
    assert!(shop.take_received_texts("orders").await.is_empty());

    // A new partner under a deleted partner's name is another partner.
    gateway
        .admin("DELETE", "/partners/app", Value::Null)
        .await
        .assert_ok();
    gateway.put_partner("app", json!({})).await.assert_ok();
    gateway.register("orders", json!({})).await.assert_ok();
    assert_eq!(requeue(&gateway, "1h").await, 0);
}

#[tokio::test]
async fn only_the_messages_received_since_the_given_time_come_again() {
    let gateway = gateway_after_a_poll().await;
    let received_at = async || {
        let found = gateway.admin_get("/messages?direction=in").await;
        field_of_each(&found["messages"], "at")
    };
    let last_polled = received_at().await.remove(0);
    let last_polled = chrono::DateTime::parse_from_rfc3339(&last_polled).unwrap();
    wait_until("a later millisecond", async || {
        seconds_from_now(0).timestamp_millis() > last_polled.timestamp_millis()
    })
    .await;
    gateway.smsc.deliver_mo_text("order cake").await;
    let app = gateway.app();
    assert_eq!(app.take_received_texts("orders").await, ["order cake"]);

    assert_eq!(requeue(&gateway, "2089-01-01").await, 0);
    assert_eq!(requeue(&gateway, &received_at().await[0]).await, 1);

    assert_eq!(app.take_received_texts("orders").await, ["order cake"]);
}

#[tokio::test]
async fn a_wrong_request_to_requeue_names_its_cause_and_requeues_nothing() {
    let gateway = gateway_after_a_poll().await;
    let an_hour = json!({"since": "1h"});

    for (path, body, status, cause) in [
        (REQUEUE_PATH, json!({}), 400, "since"),
        (REQUEUE_PATH, json!({"since": "lately"}), 400, "such as 2h"),
        (
            "/partners/app/registrations/odres/requeue",
            an_hour.clone(),
            404,
            "odres",
        ),
        (
            "/partners/pap/registrations/orders/requeue",
            an_hour,
            404,
            "pap",
        ),
    ] {
        let reply = gateway.admin("POST", path, body).await;
        reply.assert_problem(status, cause);
    }

    assert!(gateway.app().take_received_texts("orders").await.is_empty());
}

#[tokio::test]
async fn the_command_and_the_console_hand_out_polled_messages_again_and_are_audited() {
    let gateway = gateway_after_a_poll().await;
    let app = gateway.app();

    let output = gateway
        .run_command("message requeue app orders --since 1h")
        .await;
    output.assert_prints("Requeued 2.");
    assert_eq!(app.take_received_texts("orders").await.len(), 2);

    let console = gateway.log_in_to_console().await;
    let form = [
        ("action", "requeue"),
        ("partner", "app"),
        ("registration", "orders"),
        ("since", "1h"),
    ];
    let reply = console.post("/messages", &form).await;
    assert_contains(&reply.assert_ok().body, "wait for a poll again: 2.");
    assert_eq!(app.take_received_texts("orders").await.len(), 2);

    let entry = &gateway.admin_get("/audit").await["entries"][0];
    assert_eq!(entry["action"], format!("POST /admin/v1{REQUEUE_PATH}"));
    assert_eq!(entry["result"], json!({"requeued": 2}));
}
