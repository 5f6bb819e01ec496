//! Pausing the callbacks to an endpoint that says that it is unavailable, and parking the callbacks
//! to an endpoint that is gone.

use std::time::Duration;

use crate::support::*;

const DELIVERED_CALLBACKS: &str = "callbacks_total{outcome=\"delivered\"}";
const DEFAULT_CONCURRENCY: usize = 32;

/// Sends `count` messages whose receipts go to `/receipts`, and waits until all are delivered.
async fn deliver_messages(gateway: &TestGateway, count: usize) {
    let app = gateway.app();
    let id = app.send(&as_strs(&phone_numbers(count)), "hello").await;
    app.wait_for_status(&id, &vec![DELIVERED; count]).await;
}

/// Sends a message as `partner`, and waits for one more receipt at `path`.
async fn assert_gets_a_receipt(gateway: &TestGateway, partner: &str, path: &str) {
    let count = gateway.endpoint.requests_to(path).len();
    let url = gateway.endpoint.url(path);
    let client = gateway.partner(partner);
    let reply = client.send_reporting_to(&url, &[PHONE], "code").await;
    reply.assert_ok();
    gateway.endpoint.wait_for_requests(path, count + 1).await;
}

/// Waits for a callback that is being retried and whose last error contains `text`.
async fn wait_for_retrying(gateway: &TestGateway, text: &str) -> Value {
    wait_for(text, async || {
        let list = gateway.admin_get("/callbacks?state=retrying").await;
        let mut callbacks = list["callbacks"].as_array().unwrap().iter();
        let found = callbacks.find(|callback| callback["last_error"].to_string().contains(text));
        found.cloned()
    })
    .await
}

async fn replay_retrying(gateway: &TestGateway) {
    let path = "/callbacks/replay?state=retrying";
    gateway.admin("POST", path, Value::Null).await.assert_ok();
}

#[tokio::test]
async fn retry_after_pauses_the_whole_endpoint_and_no_other_even_across_a_restart() {
    let gateway = setup().smsc("window = 100").start().await;
    let endpoint = &gateway.endpoint;
    endpoint.answer_with_retry_after("/receipts", 429, "600");

    deliver_messages(&gateway, 500).await;
    wait_for_retrying(
        &gateway,
        "429 Too Many Requests, so it gets no callbacks for 10m",
    )
    .await;
    assert_gets_a_receipt(&gateway, "app", "/healthy").await;
    gateway.terminate().await;
    let refused = endpoint.requests_to("/receipts").len();
    assert!(refused <= DEFAULT_CONCURRENCY, "{refused}");

    // After the restart, neither the backlog nor a new receipt goes to the paused endpoint.
    endpoint.answer_with("/receipts", 200);
    gateway.restart().await;
    deliver_messages(&gateway, 1).await;
    assert_gets_a_receipt(&gateway, "app", "/healthy").await;
    assert_eq!(endpoint.requests_to("/receipts").len(), refused);

    // Another partner that uses the same URL is not paused.
    gateway.put_partner("other", json!({})).await.assert_ok();
    assert_gets_a_receipt(&gateway, "other", "/receipts").await;

    // The operator's replay ends the pause, and each of the 501 receipts is sent once more.
    replay_retrying(&gateway).await;
    gateway.wait_for_metric(DELIVERED_CALLBACKS, 2 + 501).await;
    assert_eq!(endpoint.requests_to("/receipts").len(), refused + 1 + 501);
}

#[tokio::test]
async fn a_pause_ends_by_itself_and_parks_nothing_although_it_outlasts_the_retry_period() {
    let config = "callbacks = { retry_for = '4s', concurrency = 1 }";
    let gateway = setup().config(config).start().await;
    let endpoint = &gateway.endpoint;
    gateway.app().subscribe("mo", "55501", "").await.assert_ok();
    endpoint.answer_with_retry_after("/mo", 503, "5");

    gateway.smsc.deliver_mo_text("one").await;
    endpoint.wait_for_requests("/mo", 1).await;
    endpoint.answer_with("/mo", 200);
    gateway.smsc.deliver_mo_text("two").await;
    gateway.smsc.deliver_mo_text("three").await;

    let requests = endpoint.wait_for_requests("/mo", 4).await;
    let texts: Vec<String> = requests.iter().map(|each| each.text("message")).collect();
    assert_eq!(texts, ["one", "one", "two", "three"]);
    // The daemon counts in whole milliseconds of another clock, hence the margin.
    let pause = requests[1].received_at - requests[0].received_at;
    assert!(pause > Duration::from_millis(4900), "{pause:?}");
}

#[tokio::test]
async fn retry_after_may_be_a_date_and_is_cut_to_the_longest_retry_delay() {
    let gateway = setup().start().await;
    let next_year = seconds_from_now(365 * 86_400).format("%a, %d %b %Y %H:%M:%S GMT");
    let endpoint = &gateway.endpoint;
    endpoint.answer_with_retry_after("/receipts", 503, &next_year.to_string());

    deliver_messages(&gateway, 1).await;

    let callback = wait_for_retrying(&gateway, "no callbacks for 30m").await;
    let retry_at = chrono::DateTime::parse_from_rfc3339(callback["retry_at"].as_str().unwrap());
    let retry_at = retry_at.unwrap();
    assert!(seconds_from_now(25 * 60) < retry_at && retry_at <= seconds_from_now(30 * 60));
}

#[tokio::test]
async fn an_unreadable_retry_after_is_named_in_the_error_and_the_callback_is_retried() {
    let gateway = setup().start().await;
    let endpoint = &gateway.endpoint;
    endpoint.answer_with_retry_after("/receipts", 429, "soon");

    deliver_messages(&gateway, 1).await;

    wait_for_retrying(&gateway, "neither seconds nor an HTTP date").await;
    endpoint.wait_for_requests("/receipts", 2).await;
}

#[tokio::test]
async fn an_endpoint_that_is_unavailable_for_many_phones_is_paused_without_retry_after() {
    for status in [429, 502, 503, 504] {
        let config = "callbacks.first_retry = '10m'";
        let gateway = setup().config(config).smsc("window = 100").start().await;
        let endpoint = &gateway.endpoint;
        endpoint.answer_with("/receipts", status);

        deliver_messages(&gateway, 200).await;
        wait_for_retrying(&gateway, "no callbacks for 1m").await;
        assert_gets_a_receipt(&gateway, "app", "/healthy").await;

        // The pause begins with the 32nd failure, when up to 31 more requests are in flight.
        let refused = endpoint.requests_to("/receipts").len();
        assert!(refused < 32 + DEFAULT_CONCURRENCY, "{status}: {refused}");
    }
}

#[tokio::test]
async fn faults_about_single_callbacks_do_not_pause_an_endpoint() {
    let config = "callbacks.first_retry = '10m'";
    let gateway = setup().config(config).smsc("window = 100").start().await;
    gateway.endpoint.answer_with("/receipts", 500);

    deliver_messages(&gateway, 100).await;

    gateway.endpoint.wait_for_requests("/receipts", 100).await;
    assert!(!gateway.log().contains("no callbacks for"));
}

#[tokio::test]
async fn status_410_parks_a_callback_at_once() {
    let gateway = setup().start().await;
    gateway.endpoint.answer_with("/receipts", 410);

    deliver_messages(&gateway, 1).await;

    gateway.wait_for_metric(PARKED_CALLBACKS, 1).await;
    let list = gateway.admin_get("/callbacks").await;
    let parked = &list["callbacks"][0];
    assert_eq!(parked["attempts"], 1);
    assert_eq!(parked["last_error"], "the endpoint answered 410 Gone");
    assert_eq!(gateway.endpoint.requests_to("/receipts").len(), 1);
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn every_node_of_a_cluster_keeps_to_a_pause() {
    let postgres = Postgres::start().await;
    let database = postgres.create_database().await;
    let first = setup().database(&database).start().await;
    let endpoint = &first.endpoint;
    endpoint.answer_with_retry_after("/receipts", 429, "600");
    deliver_messages(&first, 100).await;
    wait_for_retrying(&first, "no callbacks for 10m").await;

    let second = first.start_peer().await;
    first.terminate().await;
    let refused = endpoint.requests_to("/receipts").len();
    deliver_messages(&second, 1).await;
    assert_gets_a_receipt(&second, "app", "/healthy").await;

    assert!(refused <= DEFAULT_CONCURRENCY, "{refused}");
    assert_eq!(endpoint.requests_to("/receipts").len(), refused);
}
