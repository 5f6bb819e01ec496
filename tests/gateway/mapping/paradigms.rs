//! The same scenarios through both SOAP and REST, in both paradigms: `messaging`, in which a
//! partner only sends and receives, and `mailbox`, in which its messages are also kept in folders.

use crate::support::*;

#[tokio::test]
async fn in_the_messaging_paradigm_a_message_without_a_receipt_is_delivered_to_network() {
    let gateway = start_with_smsc_down("messaging").await;

    check_sending(&gateway, DELIVERED_TO_NETWORK).await;
    check_receiving(&gateway).await;
}

#[tokio::test]
async fn in_the_mailbox_paradigm_a_message_without_a_receipt_is_uncertain() {
    let gateway = start_with_smsc_down("mailbox").await;

    check_sending(&gateway, UNCERTAIN).await;
    check_receiving(&gateway).await;
}

async fn start_with_smsc_down(paradigm: &str) -> TestGateway {
    let gateway = setup().quirks(refuse_binds()).start().await;
    let partner = json!({"paradigm": paradigm});
    gateway.put_partner("app", partner).await.assert_ok();
    gateway
}

/// Sends by both APIs, brings the SMSC up, and checks that both APIs report the same statuses.
///
/// `status_without_dlr` is that of a recipient for whom the SMSC accepts the message and sends no
/// delivery receipt.
async fn check_sending(gateway: &TestGateway, status_without_dlr: &str) {
    let soap = gateway.app();
    let rest = gateway.app().rest();
    let recipients = [PHONE, UNDELIVERABLE_PHONE, EN_ROUTE_PHONE, "nobody"];

    let rest_request = json!({
        "address": recipients,
        "receiptRequest": {"notifyURL": gateway.endpoint.url("/rest")},
    });
    let rest_id = rest.send(rest_request).await.assert_created();
    let soap_id = soap.send(&recipients, "hello").await;

    let statuses_while_down = [WAITING, WAITING, WAITING, IMPOSSIBLE];
    for id in [&soap_id, &rest_id] {
        assert_eq!(soap.statuses(id).await, statuses_while_down);
        assert_eq!(rest.statuses(id).await, statuses_while_down);
    }

    gateway.smsc.set_quirks(accept_binds()).await;
    let statuses_when_sent = [DELIVERED, IMPOSSIBLE, status_without_dlr, IMPOSSIBLE];
    for id in [&soap_id, &rest_id] {
        soap.wait_for_status(id, &statuses_when_sent).await;
        assert_eq!(rest.statuses(id).await, soap.statuses(id).await);
    }

    // Only the three recipients that reached a final status cause a receipt callback.
    assert_eq!(
        gateway
            .endpoint
            .wait_for_requests("/receipts", 3)
            .await
            .len(),
        3
    );
    assert_eq!(
        gateway.endpoint.wait_for_requests("/rest", 3).await.len(),
        3
    );
}

/// Checks that MO messages arrive by callback and by polling, through both APIs.
async fn check_receiving(gateway: &TestGateway) {
    let soap = gateway.app();
    let rest = gateway.app().rest();

    soap.subscribe("join", "55501", "JOIN").await.assert_ok();
    let subscription = json!({
        "notifyURL": gateway.endpoint.url("/cake"),
        "destinationAddress": "55501",
        "criteria": "CAKE",
    });
    let subscriptions_path = "/smsmessaging/v1/inbound/subscriptions";
    rest.post(subscriptions_path, subscription)
        .await
        .assert_created();
    let registration = json!({"criteria": "ORDER"});
    gateway.register("orders", registration).await.assert_ok();

    for text in ["unmatched", "join", "cake", "order 1", "order 2"] {
        gateway.smsc.deliver_mo_text(text).await;
    }

    assert_eq!(
        gateway.endpoint.wait_for_mo_texts("/join", 1).await,
        ["join"]
    );
    let rest_callbacks = gateway.endpoint.wait_for_requests("/cake", 1).await;
    assert_contains(&rest_callbacks[0].body, r#""message":"cake""#);

    let poll_path = "/1/smsmessaging/inbound/registrations/orders/messages?maxBatchSize=1";
    assert_contains(&rest.get(poll_path).await.body, "order 1");
    assert_eq!(soap.take_received_texts("orders").await, ["order 2"]);
}
