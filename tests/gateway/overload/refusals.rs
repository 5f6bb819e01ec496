use crate::support::*;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;

#[tokio::test]
async fn more_busy_connections_than_the_limit_get_503_with_retry_after() {
    let world = setup().config("http.max_connections = 4").start().await;
    let (lock, rest) = (world.database.lock().await, world.app().rest());
    let mut sends: FuturesUnordered<_> = (0..5).map(|_| rest.send(json!({}))).collect();
    let refused = sends.next().await.unwrap();
    assert_eq!(
        (
            refused.status,
            refused.header("retry-after"),
            &*refused.body
        ),
        (503, "1", "All connections are busy; try again.\n")
    );
    lock.release().await;
    assert_eq!(
        sends.map(|reply| reply.status).collect::<Vec<_>>().await,
        [201; 4]
    );
}

#[tokio::test]
async fn a_partner_with_too_many_recipients_queued_is_refused_and_another_is_not() {
    let world = setup().quirks(down()).start().await;
    world.put_partner("other", json!({})).await.ok();
    let (lock, rest, other) = (
        world.database.lock().await,
        world.app().rest(),
        world.partner("other").rest(),
    );
    let mut sends: FuturesUnordered<_> = (0..80)
        .map(|_| rest.send(json!({"address": numbers(1000)})))
        .collect();
    let refused = wait_for("a refusal", async || {
        sends
            .next()
            .await
            .filter(|reply| reply.body.contains("overloaded"))
    })
    .await;
    assert_eq!((refused.status, refused.header("retry-after")), (503, "1"));
    lock.release().await;
    wait_until("the other", async || {
        other.send(json!({})).await.status == 201
    })
    .await;
}

#[tokio::test]
async fn large_bodies_share_a_budget_that_small_ones_and_other_sources_do_not_need() {
    let world = setup()
        .config("http.trusted_proxies = ['127.0.0.0/8']")
        .start()
        .await;
    let mut hoarders = Vec::new();
    for _ in 0..40 {
        let mut socket = tokio::net::TcpStream::connect(world.address("http"))
            .await
            .unwrap();
        let request = format!(
            "POST {REQUESTS} HTTP/1.1\r\nHost: x\r\nContent-Length: 1000001\r\n\r\n{}",
            " ".repeat(1_000_000)
        );
        tokio::io::AsyncWriteExt::write_all(&mut socket, request.as_bytes())
            .await
            .unwrap();
        hoarders.push(socket);
    }
    let large = async || {
        let body =
            json!({"address": PHONE, "message": "large"}).to_string() + &" ".repeat(1_000_000);
        world
            .app()
            .rest()
            .request("POST", REQUESTS)
            .body(body)
            .send()
            .await
            .unwrap()
            .status()
    };
    wait_until("a refusal", async || large().await == 503).await;
    world.app().rest().send(json!({})).await.created();
    let elsewhere = world
        .app()
        .rest()
        .request("POST", REQUESTS)
        .header("x-forwarded-for", "192.0.2.7");
    Reply::of(
        elsewhere.body(
            json!({"address": PHONE, "message": "large"}).to_string() + &" ".repeat(1_000_000),
        ),
    )
    .await
    .created();
    drop(hoarders);
    wait_until("room", async || large().await == 201).await;
}
