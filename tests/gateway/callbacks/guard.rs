use crate::support::*;

#[tokio::test]
async fn a_loopback_address_is_refused_when_it_is_given() {
    let world = setup()
        .config("callbacks.allow_networks = []")
        .start()
        .await;
    let endpoint = world.endpoint.url("/receipts");
    world
        .app()
        .send_reporting_to(&endpoint, &[PHONE], "x")
        .await
        .is_fault("SVC0002", &["receiptRequest"], "allow_networks");
    world.app().subscribe("c", "55501", "").await.is_fault(
        "SVC0002",
        &["reference"],
        "allow_networks",
    );
    assert_eq!(
        world
            .register("r", json!({"endpoint": endpoint}))
            .await
            .status,
        400
    );
    world.assert_nothing_was_sent().await;
}

#[tokio::test]
async fn a_name_is_judged_by_the_address_that_it_resolves_to() {
    for (networks, outcome, calls) in [("[]", "parked", 0), ("['127.0.0.0/8']", "delivered", 1)] {
        let world = setup()
            .config(&format!(
                "callbacks = {{ allow_networks = {networks}, retry_for = '100ms' }}"
            ))
            .start()
            .await;
        let endpoint = format!(
            "http://localhost:{}/receipts",
            world.endpoint.address.port()
        );
        world
            .app()
            .send_reporting_to(&endpoint, &[PHONE], "x")
            .await
            .ok();
        world
            .wait_for_metric(&format!("callbacks_total{{outcome=\"{outcome}\"}}"), 1)
            .await;
        assert_eq!(world.endpoint.at("/receipts").len(), calls);
        assert_eq!(world.log().contains("allow_networks"), calls == 0);
    }
}

#[tokio::test]
async fn https_works_with_the_operators_authority_and_credentials_in_the_url() {
    let endpoint = Endpoint::start().await;
    let front = TlsFront::before(endpoint.address.to_string()).await;
    let world = setup()
        .config(&format!(
            "callbacks.tls_ca_file = '{}'",
            front.certificate.path().display()
        ))
        .start()
        .await;
    world
        .app()
        .send_reporting_to(
            &format!("https://user:pass@{}/receipts", front.address),
            &[PHONE],
            "x",
        )
        .await
        .ok();
    assert_eq!(
        endpoint.wait("/receipts", 1).await[0].header("authorization"),
        "Basic dXNlcjpwYXNz"
    );
}
