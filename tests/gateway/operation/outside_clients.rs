//! Clients that we did not write. `.ci/run` installs them and runs these tests.

use crate::support::*;

/// Creates the registration `orders`, which the scripts poll for MO messages.
async fn register_orders(gateway: &TestGateway) {
    let keyword = json!({"criteria": "ORDER"});
    gateway.register("orders", keyword).await.assert_ok();
}

#[tokio::test]
#[ignore = "needs Python with tests/clients/requirements.txt"]
async fn zeep_drives_every_operation_from_the_served_wsdl() {
    let gateway = setup().start().await;
    let charging = json!({"charging": true});
    gateway.put_partner("app", charging).await.assert_ok();
    register_orders(&gateway).await;

    let output = run_client(&gateway, "python3", "zeep_client.py").await;
    output.assert_prints("every operation worked");
}

#[tokio::test]
#[ignore = "needs PHP with its SOAP extension"]
async fn php_works_from_the_served_wsdl_and_without_one() {
    let gateway = setup().start().await;
    let huawei = json!({"dialect": "huawei"});
    gateway.put_partner("app", huawei).await.assert_ok();
    register_orders(&gateway).await;
    gateway.smsc.deliver_mo_text("order rye").await;

    let output = run_client(&gateway, "php", "soap_client.php").await;
    output.assert_prints("every operation worked");

    let texts = gateway.smsc.handset(PHONE).await;
    assert_eq!(texts[..2], ["Crème <brûlée> & 🥐", "without a WSDL"]);
    let callbacks = gateway.endpoint.wait_for_requests("/php", 1).await;
    assert_eq!(callbacks[0].text("serviceId"), "4711");
}

/// Runs a partner program on stubs that a Java SOAP stack generates from the served WSDLs.
async fn run_java_stubs(stack: &str) -> TestGateway {
    let gateway = setup().start().await;
    register_orders(&gateway).await;
    gateway.smsc.deliver_mo_text("order rye").await;

    let mut command = client_command(&gateway, "bash", "java_stubs.sh");
    command.arg(stack);
    run_to_end(command).await.assert_prints("the stubs worked");

    assert_eq!(gateway.smsc.handset(PHONE).await, ["Crème <brûlée> & 🥐"]);
    gateway
}

#[tokio::test]
#[ignore = "needs a JDK and Debian's libaxis-java"]
async fn axis_stubs_send_ask_subscribe_and_poll() {
    let gateway = run_java_stubs("axis").await;

    let receipts = gateway.endpoint.wait_for_requests("/axis", 1).await;
    assert_eq!(receipts[0].text("deliveryStatus"), DELIVERED);
}

#[tokio::test]
#[ignore = "needs a JDK and Debian's jaxws"]
async fn jax_ws_stubs_call_the_gateway_and_take_its_notifications() {
    run_java_stubs("jaxws").await;
}

#[tokio::test]
#[ignore = "needs Python with tests/clients/requirements.txt"]
async fn the_standardwebhooks_library_verifies_callbacks_through_a_rotation() {
    let gateway = setup().start().await;

    let output = run_client(&gateway, "python3", "webhooks_client.py").await;
    output.assert_prints("every signature verified");
}

#[tokio::test]
#[ignore = "needs Python with gammu, and tshark"]
async fn gammu_and_tshark_decode_texts_logos_and_ringtones() {
    let gateway = setup()
        .smsc("alphabet = 'gsm_packed'")
        .quirks(json!({"alphabet": "gsm_packed"}))
        .start()
        .await;
    let output = run_client(&gateway, "python3", "decoders.py").await;
    output.assert_prints("everything decoded");

    let gateway = setup()
        .config("messaging.operator_logo_network = '234-15'")
        .start()
        .await;
    let output = run_client(&gateway, "python3", "gammu_operator_logo.py").await;
    output.assert_prints("everything decoded");
}

#[tokio::test]
#[ignore = "needs Python with tests/clients/requirements.txt"]
async fn schemathesis_finds_no_server_error_or_schema_violation() {
    let gateway = setup().voicemail("").start().await;
    gateway
        .activated_phone(PHONE, ANDROID_ACTIVATE)
        .await
        .deposit()
        .await;
    for id in ["app", "bakery"] {
        let grants = json!({"paradigm": "mailbox", "charging": true, "voicemail": true});
        gateway.put_partner(id, grants).await.assert_ok();
    }
    register_orders(&gateway).await;
    gateway.smsc.deliver_mo_text("order rye").await;

    let output = run_client(&gateway, "python3", "schemathesis_client.py").await;
    output.assert_prints("both APIs conform");
}

#[tokio::test]
#[ignore = "needs Chromium, its driver, and Python with tests/clients/requirements.txt"]
async fn chromium_logs_in_finds_a_message_and_replays_a_callback() {
    let gateway = setup().config("callbacks.retry_for = '1ms'").start().await;
    let app = gateway.app();
    let endpoint = &gateway.endpoint;

    // Make a receipt callback fail until its retries run out, so that the browser can replay it.
    endpoint.answer_with("/receipts", 500);
    app.send(&[CALLER], MARKUP).await;
    gateway.wait_for_metric(PARKED_CALLBACKS, 1).await;
    endpoint.answer_with("/receipts", 200);
    app.subscribe("inbound", "55501", "JOIN").await.assert_ok();

    let output = run_client(&gateway, "python3", "console_browser.py").await;
    output.assert_prints("the console worked");

    assert_eq!(
        endpoint.requests_to("/receipts").last().unwrap().status,
        200
    );
    assert_eq!(
        endpoint.wait_for_mo_texts("/inbound", 1).await,
        ["JOIN <b>me</b>"]
    );
}
