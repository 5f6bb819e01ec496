//! Which URLs the gateway may call back, and how it connects to them.

use crate::support::*;

#[tokio::test]
async fn a_loopback_address_is_refused_when_it_is_given() {
    let gateway = setup()
        .config("callbacks.allow_networks = []")
        .start()
        .await;
    let app = gateway.app();
    let url = gateway.endpoint.url("/receipts");

    let send = app.send_reporting_to(&url, &[PHONE], "x").await;
    send.assert_fault("SVC0002", &["receiptRequest"], "allow_networks");

    let subscription = app.subscribe("c", "55501", "").await;
    subscription.assert_fault("SVC0002", &["reference"], "allow_networks");

    let registration = gateway.register("r", json!({"endpoint": url})).await;
    assert_eq!(registration.status, 400);

    gateway.assert_nothing_was_sent().await;
}

/// Starts a gateway with these allowed networks, and asks for a receipt at the name `localhost`.
async fn request_receipt_at_localhost(allow_networks: &str) -> TestGateway {
    let gateway = setup()
        .config(&format!("callbacks.allow_networks = {allow_networks}"))
        .config("callbacks.retry_for = '100ms'")
        .start()
        .await;
    let port = gateway.endpoint.address.port();
    let url = format!("http://localhost:{port}/receipts");
    let send = gateway.app().send_reporting_to(&url, &[PHONE], "x").await;
    send.assert_ok();
    gateway
}

#[tokio::test]
async fn a_name_is_judged_by_the_address_that_it_resolves_to() {
    let forbidding = request_receipt_at_localhost("[]").await;
    forbidding
        .wait_for_metric("callbacks_total{outcome=\"parked\"}", 1)
        .await;
    assert_eq!(forbidding.endpoint.requests_to("/receipts").len(), 0);
    forbidding.wait_for_log("allow_networks").await;

    let allowing = request_receipt_at_localhost("['127.0.0.0/8']").await;
    allowing
        .wait_for_metric("callbacks_total{outcome=\"delivered\"}", 1)
        .await;
    assert_eq!(allowing.endpoint.requests_to("/receipts").len(), 1);
    assert!(!allowing.log().contains("allow_networks"));
}

#[tokio::test]
async fn https_works_with_the_operators_authority_and_credentials_in_the_url() {
    let endpoint = Endpoint::start().await;
    let proxy = TlsProxy::in_front_of(endpoint.address.to_string()).await;
    let ca_file = proxy.certificate.path().display();
    let gateway = setup()
        .config(&format!("callbacks.tls_ca_file = '{ca_file}'"))
        .start()
        .await;

    let url = format!("https://user:pass@{}/receipts", proxy.address);
    let send = gateway.app().send_reporting_to(&url, &[PHONE], "x").await;
    send.assert_ok();

    let receipts = endpoint.wait_for_requests("/receipts", 1).await;
    assert_eq!(receipts[0].header("authorization"), "Basic dXNlcjpwYXNz");
}
