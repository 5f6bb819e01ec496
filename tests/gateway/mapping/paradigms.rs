//! The same scenarios in the messaging and the mailbox paradigm, through both SOAP and REST.

use crate::support::*;

// Numbers for which the simulator has a fixed outcome.
const UNDELIVERABLE_PHONE: &str = "+15555550191";
const ENROUTE_PHONE: &str = "+15555550196";

#[tokio::test]
async fn in_the_messaging_paradigm_a_message_without_a_receipt_is_delivered_to_network() {
    let world = start_with_smsc_down("messaging").await;

    check_sending(&world, NETWORK).await;
    check_receiving(&world).await;
}

#[tokio::test]
async fn in_the_mailbox_paradigm_a_message_without_a_receipt_is_uncertain() {
    let world = start_with_smsc_down("mailbox").await;

    check_sending(&world, UNCERTAIN).await;
    check_receiving(&world).await;
}

async fn start_with_smsc_down(paradigm: &str) -> World {
    let world = setup().quirks(down()).start().await;
    let partner = json!({"paradigm": paradigm});
    world.put_partner("app", partner).await.ok();
    world
}

/// Sends by both APIs, brings the SMSC up, and checks that both APIs report the same statuses.
///
/// `status_without_dlr` is that of a recipient for whom the SMSC accepts the message and sends no
/// delivery receipt.
async fn check_sending(world: &World, status_without_dlr: &str) {
    let soap = world.app();
    let rest = world.app().rest();
    let recipients = [PHONE, UNDELIVERABLE_PHONE, ENROUTE_PHONE, "nobody"];

    let rest_request = json!({
        "address": recipients,
        "receiptRequest": {"notifyURL": world.endpoint.url("/rest")},
    });
    let rest_id = rest.send(rest_request).await.created();
    let soap_id = soap.send(&recipients, "hello").await;

    let statuses_while_down = [WAITING, WAITING, WAITING, IMPOSSIBLE];
    for id in [&soap_id, &rest_id] {
        assert_eq!(soap.status(id).await, statuses_while_down);
        assert_eq!(rest.status(id).await, statuses_while_down);
    }

    world.smsc.set(up()).await;
    let statuses_when_sent = [DELIVERED, IMPOSSIBLE, status_without_dlr, IMPOSSIBLE];
    for id in [&soap_id, &rest_id] {
        soap.wait_for_status(id, &statuses_when_sent).await;
        assert_eq!(rest.status(id).await, soap.status(id).await);
    }

    // Only the three final statuses are notified.
    assert_eq!(world.endpoint.wait("/receipts", 3).await.len(), 3);
    assert_eq!(world.endpoint.wait("/rest", 3).await.len(), 3);
}

/// Checks that MO messages arrive by callback and by polling, through both APIs.
async fn check_receiving(world: &World) {
    let soap = world.app();
    let rest = world.app().rest();

    soap.subscribe("join", "55501", "JOIN").await.ok();
    let subscription = json!({
        "notifyURL": world.endpoint.url("/cake"),
        "destinationAddress": "55501",
        "criteria": "CAKE",
    });
    let subscriptions_path = "/smsmessaging/v1/inbound/subscriptions";
    rest.post(subscriptions_path, subscription).await.created();
    let registration = json!({"criteria": "ORDER"});
    world.register("orders", registration).await.ok();

    for text in ["unmatched", "join", "cake", "order 1", "order 2"] {
        world.smsc.text(text).await;
    }

    assert_eq!(world.endpoint.messages("/join", 1).await, ["join"]);
    let rest_callbacks = world.endpoint.wait("/cake", 1).await;
    assert_contains(&rest_callbacks[0].body, r#""message":"cake""#);

    let poll_path = "/1/smsmessaging/inbound/registrations/orders/messages?maxBatchSize=1";
    assert_contains(&rest.get(poll_path).await.body, "order 1");
    assert_eq!(soap.received("orders").await, ["order 2"]);
}
