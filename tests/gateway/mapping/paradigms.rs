//! The same scenarios in both paradigms, through SOAP and REST.

use crate::support::*;

async fn send_status_and_receive(paradigm: &str, only_sent: &str) {
    let world = setup().quirks(down()).start().await;
    world
        .put_partner("app", json!({"paradigm": paradigm}))
        .await
        .ok();
    let (soap, rest, to) = (
        world.app(),
        world.app().rest(),
        [PHONE, "+15555550191", "+15555550196", "nobody"],
    );
    let by_rest = rest
        .send(json!({"address": to, "receiptRequest": {"notifyURL": world.endpoint.url("/rest")}}))
        .await
        .created();
    let ids = [soap.send(&to, "hello").await, by_rest];
    for id in &ids {
        assert_eq!(
            [soap.status(id).await, rest.status(id).await],
            [[WAITING, WAITING, WAITING, IMPOSSIBLE]; 2]
        );
    }
    world.smsc.set(up()).await;
    for id in &ids {
        soap.wait_for_status(id, &[DELIVERED, IMPOSSIBLE, only_sent, IMPOSSIBLE])
            .await;
        assert_eq!(rest.status(id).await, soap.status(id).await);
    }
    assert_eq!(
        [
            world.endpoint.wait("/receipts", 3).await.len(),
            world.endpoint.wait("/rest", 3).await.len()
        ],
        [3, 3]
    );

    soap.subscribe("join", "55501", "JOIN").await.ok();
    let subscription = json!({"notifyURL": world.endpoint.url("/cake"), "destinationAddress": "55501", "criteria": "CAKE"});
    rest.post("/smsmessaging/v1/inbound/subscriptions", subscription)
        .await
        .created();
    world
        .register("orders", json!({"criteria": "ORDER"}))
        .await
        .ok();
    for text in ["unmatched", "join", "cake", "order 1", "order 2"] {
        world.smsc.text(text).await;
    }
    assert_eq!(world.endpoint.messages("/join", 1).await, ["join"]);
    assert_contains(
        &world.endpoint.wait("/cake", 1).await[0].body,
        "\"message\":\"cake\"",
    );
    assert_contains(
        &rest
            .get("/1/smsmessaging/inbound/registrations/orders/messages?maxBatchSize=1")
            .await
            .body,
        "order 1",
    );
    assert_eq!(soap.received("orders").await, ["order 2"]);
}

#[tokio::test]
async fn in_the_messaging_paradigm_what_is_only_sent_is_with_the_network() {
    send_status_and_receive("messaging", NETWORK).await;
}

#[tokio::test]
async fn in_the_mailbox_paradigm_what_is_only_sent_is_uncertain() {
    send_status_and_receive("mailbox", UNCERTAIN).await;
}
