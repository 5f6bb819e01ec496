//! An overloaded gateway refuses work with 503, and refuses it only from the source of the load.

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;

use crate::support::*;

const LARGE_BODY_BYTES: usize = 1_000_000;

#[tokio::test]
async fn more_busy_connections_than_the_limit_get_503_with_retry_after() {
    let gateway = setup().config("http.max_connections = 4").start().await;
    let rest = gateway.app().rest();

    // The database lock keeps four sends pending, so the first reply is the refusal of the fifth.
    let lock = gateway.database.lock().await;
    let mut sends: FuturesUnordered<_> = (0..5).map(|_| rest.send(json!({}))).collect();
    let refused = sends.next().await.unwrap();
    assert_eq!(refused.status, 503);
    assert_eq!(refused.header("retry-after"), "1");
    assert_eq!(refused.body, "All connections are busy; try again.\n");

    lock.release().await;
    let statuses: Vec<u16> = sends.map(|reply| reply.status).collect().await;
    assert_eq!(statuses, [201; 4]);

    let detail = "from 127.0.0.1 was refused: all 4 connections of http.max_connections";
    gateway.wait_for_incident("refused_request", detail).await;
}

#[tokio::test]
async fn a_partner_with_too_many_recipients_queued_is_refused_and_another_is_not() {
    let gateway = setup().quirks(refuse_binds()).start().await;
    gateway.put_partner("other", json!({})).await.assert_ok();
    let flooding = gateway.app().rest();
    let other = gateway.partner("other").rest();

    // The database lock makes the recipients pile up in the queue for the next commit.
    let lock = gateway.database.lock().await;
    let mut sends: FuturesUnordered<_> = (0..80)
        .map(|_| flooding.send(json!({"address": phone_numbers(1000)})))
        .collect();
    let refused = wait_for("a refusal", async || {
        let reply = sends.next().await;
        reply.filter(|reply| reply.body.contains("overloaded"))
    })
    .await;
    assert_eq!(refused.status, 503);
    assert_eq!(refused.header("retry-after"), "1");

    lock.release().await;
    wait_until("the other partner's send", async || {
        other.send(json!({})).await.status == 201
    })
    .await;
}

/// Sends all but the last byte of a large body, which the gateway then has to keep in memory.
async fn start_unfinished_upload(gateway: &TestGateway) -> TcpStream {
    let declared_length = LARGE_BODY_BYTES + 1;
    let body = " ".repeat(LARGE_BODY_BYTES);
    let request = format!(
        "POST {REQUESTS_PATH} HTTP/1.1\r\n\
         Host: x\r\n\
         Content-Length: {declared_length}\r\n\r\n{body}"
    );
    let mut socket = TcpStream::connect(gateway.address("http")).await.unwrap();
    socket.write_all(request.as_bytes()).await.unwrap();
    socket
}

/// A valid send, padded with spaces to make its body large.
fn large_send(gateway: &TestGateway) -> reqwest::RequestBuilder {
    let message = json!({"address": PHONE, "message": "large"});
    let body = message.to_string() + &" ".repeat(LARGE_BODY_BYTES);
    gateway
        .app()
        .rest()
        .request("POST", REQUESTS_PATH)
        .body(body)
}

#[tokio::test]
async fn large_bodies_share_a_budget_that_small_ones_and_other_sources_do_not_need() {
    let gateway = setup()
        .config("http.trusted_proxies = ['127.0.0.0/8']")
        .start()
        .await;
    let large_send_status = async || large_send(&gateway).send().await.unwrap().status();

    let mut uploads = Vec::new();
    for _ in 0..40 {
        uploads.push(start_unfinished_upload(&gateway).await);
    }
    wait_until("a refusal", async || large_send_status().await == 503).await;

    // The incident names the 503, and not the fault that the handler made of the missing body.
    let detail = "was refused with 503: the large requests in progress have used up the memory";
    wait_until("the partner's incident", async || {
        let incidents = gateway.incidents("partner=app").await;
        let Some(incident) = incidents.first() else {
            return false;
        };
        assert_contains(incident["detail"].as_str().unwrap(), detail);
        true
    })
    .await;

    // A small body passes, and so does a large one from another address.
    gateway.app().rest().send(json!({})).await.assert_created();
    let from_elsewhere = large_send(&gateway).header("x-forwarded-for", "192.0.2.7");
    Reply::fetch(from_elsewhere).await.assert_created();

    drop(uploads);
    wait_until("a free budget", async || large_send_status().await == 201).await;
}
