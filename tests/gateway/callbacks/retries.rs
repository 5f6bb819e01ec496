//! Retrying callbacks, parking them when their retries run out, replaying them, and keeping a bad
//! endpoint from delaying other endpoints.

use crate::support::*;

const DELIVERED_CALLBACKS: &str = "callbacks_total{outcome=\"delivered\"}";

/// Sends a message whose receipt goes to a path of its own, `/{number}`.
async fn send_with_own_path(gateway: &TestGateway, number: &str) {
    let url = gateway.endpoint.url(&format!("/{number}"));
    let app = gateway.app();
    app.send_reporting_to(&url, &[number], "hello")
        .await
        .assert_ok();
}

#[tokio::test]
async fn a_failed_callback_is_retried_under_the_same_id_across_a_restart() {
    let gateway = setup().start().await;
    gateway.endpoint.answer_with("/receipts", 503);
    gateway.app().send(&[PHONE], "hello").await;
    gateway.endpoint.wait_for_requests("/receipts", 3).await;

    gateway.restart().await;
    gateway.endpoint.answer_with("/receipts", 202);
    gateway.wait_for_metric(DELIVERED_CALLBACKS, 1).await;

    let attempts = gateway.endpoint.requests_to("/receipts");
    let first = &attempts[0];
    for attempt in &attempts {
        assert_eq!(attempt.header("webhook-id"), first.header("webhook-id"));
        assert_eq!(attempt.body, first.body);
    }
    let accepted = attempts.iter().filter(|attempt| attempt.status == 202);
    assert_eq!(accepted.count(), 1);
}

#[tokio::test]
async fn when_retries_run_out_a_callback_is_parked_until_it_is_replayed() {
    let gateway = setup()
        .config("callbacks.retry_for = '200ms'")
        .start()
        .await;

    // A redirect counts as a failure, and is not followed.
    gateway.endpoint.answer_with("/moved", 307);
    let url = gateway.endpoint.url("/moved?key=hush");
    let app = gateway.app();
    app.send_reporting_to(&url, &[PHONE; 3], "hello")
        .await
        .assert_ok();
    wait_until("three parked callbacks", async || {
        gateway.metric(PARKED_CALLBACKS).await == 3
    })
    .await;
    assert!(gateway.endpoint.requests_to("/elsewhere").is_empty());

    // Parked callbacks (those whose retries have run out) survive a restart. The query of a
    // callback's URL may be a secret, and is never shown.
    gateway.restart().await;
    let list = gateway.admin_get("/callbacks?partner=app").await;
    let parked = &list["callbacks"][0];
    let last_error = parked["last_error"].as_str().unwrap();
    assert_contains(last_error, "redirects are not followed");
    assert!(!list.to_string().contains("hush"));
    assert!(!gateway.log().contains("hush"));

    // Replay one callback through the admin API.
    gateway.endpoint.answer_with("/moved", 200);
    let replay_path = format!("/callbacks/{}/replay", parked["id"].as_str().unwrap());
    gateway
        .admin("POST", &replay_path, Value::Null)
        .await
        .assert_ok();
    gateway.wait_for_metric(DELIVERED_CALLBACKS, 1).await;
    let second_replay = gateway.admin("POST", &replay_path, Value::Null).await;
    assert_eq!(second_replay.status, 404);

    // Replay the two remaining failed callbacks from the command line.
    let folder = gateway.folder.path();
    let flags = format!("--url {} --token {ADMIN_TOKEN}", gateway.admin_url(""));
    let table = run_parlayd(folder, &format!("callback list {flags}")).await;
    assert_eq!(
        table.stdout.lines().count(),
        3,
        "a heading and two callbacks"
    );
    let replay = run_parlayd(folder, &format!("callback replay --partner app {flags}")).await;
    assert_eq!(replay.stdout, "Replayed 2.\n");
    gateway.wait_for_metric(DELIVERED_CALLBACKS, 3).await;
}

#[tokio::test]
async fn a_hanging_endpoint_delays_no_other_even_on_its_own_host() {
    const DEFAULT_CONCURRENCY: usize = 32;
    let gateway = setup()
        .config("callbacks.timeout = '30m'")
        .smsc("window = 100")
        .start()
        .await;
    let app = gateway.app();

    gateway.endpoint.answer_with("/dead", HANG);
    let dead_url = gateway.endpoint.url("/dead");
    let id = app
        .send_reporting_to(&dead_url, &as_strs(&phone_numbers(700)), "hello")
        .await
        .request_id();
    app.wait_for_status(&id, &[DELIVERED; 700]).await;

    app.send(&[PHONE], "code").await;
    gateway.endpoint.wait_for_requests("/receipts", 1).await;

    let hanging = gateway
        .endpoint
        .wait_for_requests("/dead", DEFAULT_CONCURRENCY)
        .await;
    assert_eq!(hanging.len(), DEFAULT_CONCURRENCY);
}

#[tokio::test]
async fn a_hanging_endpoint_times_out_and_is_tried_again() {
    let gateway = setup().config("callbacks.timeout = '200ms'").start().await;
    gateway.endpoint.answer_with("/receipts", HANG);

    gateway.app().send(&[PHONE], "hello").await;

    gateway.endpoint.wait_for_requests("/receipts", 2).await;
    gateway.wait_for_log("did not answer in time").await;
}

#[tokio::test]
async fn connections_are_kept_alive() {
    let gateway = setup().config("callbacks.concurrency = 2").start().await;

    gateway
        .app()
        .send(&as_strs(&phone_numbers(100)), "hello")
        .await;

    gateway.endpoint.wait_for_requests("/receipts", 100).await;
    let connections = gateway.endpoint.connection_count();
    assert!(connections < 20, "{connections}");
}

#[tokio::test]
async fn callbacks_are_retried_when_each_message_has_its_own_url() {
    let gateway = setup().start().await;
    let recipients = phone_numbers(80);
    for number in &recipients {
        gateway.endpoint.answer_with(&format!("/{number}"), 500);
        send_with_own_path(&gateway, number).await;
    }

    for number in &recipients {
        gateway.endpoint.answer_with(&format!("/{number}"), 200);
    }

    gateway.wait_for_metric(DELIVERED_CALLBACKS, 80).await;
    for number in &recipients {
        let attempts = gateway.endpoint.requests_to(&format!("/{number}"));
        assert!(attempts.iter().any(|attempt| attempt.status == 200));
    }
}

#[tokio::test]
async fn many_dead_paths_on_one_server_delay_no_other_server() {
    let gateway = setup()
        .config("callbacks = { timeout = '30m', first_retry = '1h', concurrency = 1 }")
        .start()
        .await;
    let healthy = Endpoint::start().await;

    for (index, number) in phone_numbers(70).iter().enumerate() {
        let status = if index < 64 { 500 } else { HANG };
        gateway.endpoint.answer_with(&format!("/{number}"), status);
        send_with_own_path(&gateway, number).await;
    }
    gateway
        .wait_for_metric("deliveries_total{status=\"DeliveredToTerminal\"}", 70)
        .await;

    let url = healthy.url("/receipts");
    let app = gateway.app();
    app.send_reporting_to(&url, &[PHONE], "code")
        .await
        .assert_ok();
    let receipts = healthy.wait_for_requests("/receipts", 1).await;
    assert_eq!(receipts[0].text("address"), PHONE);
}

#[tokio::test]
async fn the_timeline_says_that_a_deleted_partners_receipt_was_not_sent() {
    let gateway = setup().config("callbacks.concurrency = 1").start().await;
    let app = gateway.app();

    // The first receipt is in flight, and the second waits behind it.
    gateway.endpoint.hold(DELIVERED);
    app.send(&[PHONE], "first").await;
    gateway.endpoint.wait_for_requests("/receipts", 1).await;
    let id = app.send_and_wait_for(PHONE, "second", DELIVERED).await;

    let deleted = gateway.admin("DELETE", "/partners/app", Value::Null).await;
    deleted.assert_ok();
    gateway.endpoint.release();

    wait_until("the callback to be discarded", async || {
        let message = gateway.admin_get(&format!("/messages/{id}")).await;
        message.to_string().contains("the partner was deleted")
    })
    .await;
    assert_eq!(gateway.endpoint.requests_to("/receipts").len(), 1);
}

#[tokio::test]
async fn the_timeline_shows_how_often_a_send_was_repeated() {
    let gateway = setup().start().await;
    let rest = gateway.app().rest();

    for _ in 0..3 {
        let reply = rest.send(json!({"clientCorrelator": "7"})).await;
        reply.assert_ok();
    }

    let page = gateway.admin_get("/messages").await;
    let ids = field_of_each(&page["messages"], "id");
    assert_eq!(ids.len(), 1);
    let message = gateway.admin_get(&format!("/messages/{}", ids[0])).await;
    let mut timeline = message["timeline"].as_array().unwrap().iter();
    let incident = timeline.find(|event| event["event"] == "incident").unwrap();
    let detail = incident["detail"].as_str().unwrap();
    assert_contains(detail, "repeated_request: ");
    assert_contains(detail, "(2 times)");
}
