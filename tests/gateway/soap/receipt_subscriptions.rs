//! `startDeliveryReceiptNotification` and `stopDeliveryReceiptNotification`, from Parlay X 3.0.

use crate::support::*;

/// Subscribes to receipts. `name` is the correlator, and the path at the test's endpoint.
async fn subscribe_to_receipts(gateway: &TestGateway, name: &str, filter: &str) -> Reply {
    let url = gateway.endpoint.url(&format!("/{name}"));
    let mut parts = simple_reference("reference", &url, name);
    parts += &format!("<p:filterCriteria>{filter}</p:filterCriteria>");

    let request = envelope("startDeliveryReceiptNotification", "", &parts);
    gateway.app().post(request.replace("v2_3", "v3_2")).await
}

/// Waits for `count` receipts at a path of the test's endpoint, and returns their recipients.
async fn receipts_at(gateway: &TestGateway, path: &str, count: usize) -> Vec<String> {
    let receipts = gateway.endpoint.wait_for_requests(path, count).await;
    let addresses = receipts.iter().map(|receipt| receipt.text("address"));
    addresses.collect()
}

#[tokio::test]
async fn the_longest_filter_takes_a_receipt_from_the_messages_own_request() {
    let gateway = setup().start().await;
    gateway.put_partner("other", json!({})).await.assert_ok();
    subscribe_to_receipts(&gateway, "wide", "1555")
        .await
        .assert_ok();
    let narrow = subscribe_to_receipts(&gateway, "narrow", "tel:+1555600").await;
    narrow.assert_ok();
    gateway.restart().await;

    let app = gateway.app();
    let other = gateway.partner("other");
    let other_url = gateway.endpoint.url("/other");
    let reply = other.send_reporting_to(&other_url, &[PHONE], "x").await;
    reply.assert_ok();
    let recipients = ["5555550101", "+15556000001", "+447700900123"];
    app.send(&recipients, "x").await;

    for (path, recipient) in [
        ("/wide", "5555550101"),
        ("/narrow", "+15556000001"),
        ("/receipts", "+447700900123"),
        ("/other", PHONE),
    ] {
        assert_eq!(receipts_at(&gateway, path, 1).await, [recipient], "{path}");
    }
    assert_contains(
        &gateway.endpoint.requests_to("/wide")[0].body,
        "/notification/v3_1/local\"><ns2:correlator>wide<",
    );

    // Once the subscription `narrow` has ended, the receipts for its numbers go to the subscription
    // `wide`.
    let correlator = "<p:correlator>narrow</p:correlator>";
    let reply = app
        .call("stopDeliveryReceiptNotification", correlator)
        .await;
    reply.assert_ok();
    let parts = send_sms_parts(&["+15556000002"], "asks for no receipt");
    app.call("sendSms", &parts).await.assert_ok();
    assert_eq!(receipts_at(&gateway, "/wide", 2).await[1], "+15556000002");
}

#[tokio::test]
async fn clashes_and_mistakes_get_their_fault() {
    let gateway = setup().start().await;
    subscribe_to_receipts(&gateway, "all", "").await.assert_ok();

    let same_filter = subscribe_to_receipts(&gateway, "again", "").await;
    same_filter.assert_fault("SVC0008", &["filterCriteria"], "already takes");

    let same_correlator = subscribe_to_receipts(&gateway, "all", "1").await;
    same_correlator.assert_fault("SVC0005", &["all", "reference"], "still live");

    let not_digits = subscribe_to_receipts(&gateway, "word", "JOIN").await;
    not_digits.assert_fault("SVC0002", &["filterCriteria"], "digits");

    // The operations for inbound messages can neither reuse the correlator nor stop it.
    let inbound_start = gateway.app().subscribe("all", "55501", "").await;
    inbound_start.assert_fault("SVC0005", &["all", "reference"], "still live");
    let inbound_stop = gateway.app().unsubscribe("all").await;
    inbound_stop.assert_fault("SVC0002", &["correlator"], "not known");
}
