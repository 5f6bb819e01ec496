use crate::support::*;

#[tokio::test]
async fn a_failed_callback_is_retried_under_the_same_id_across_a_restart() {
    let world = setup().start().await;
    world.endpoint.answer("/receipts", 503);
    world.app().send(&[PHONE], "hello").await;
    world.endpoint.wait("/receipts", 3).await;
    world.restart().await;
    world.endpoint.answer("/receipts", 202);
    world
        .wait_for_metric("callbacks_total{outcome=\"delivered\"}", 1)
        .await;
    let attempts = world.endpoint.at("/receipts");
    assert!(
        attempts
            .iter()
            .all(|again| (again.header("webhook-id"), &again.body)
                == (attempts[0].header("webhook-id"), &attempts[0].body))
    );
    assert_eq!(
        attempts
            .iter()
            .filter(|attempt| attempt.status == 202)
            .count(),
        1
    );
}

#[tokio::test]
async fn when_retries_run_out_it_is_parked_until_it_is_replayed() {
    let world = setup()
        .config("callbacks.retry_for = '200ms'")
        .start()
        .await;
    world.endpoint.answer("/moved", 307);
    world
        .app()
        .send_reporting_to(
            &world.endpoint.url("/moved?key=hush"),
            &[PHONE, PHONE, PHONE],
            "hello",
        )
        .await
        .ok();
    wait_until("parking", async || {
        world.metric("backlog{queue=\"parked_callbacks\"}").await == 3
    })
    .await;
    assert!(world.endpoint.at("/elsewhere").is_empty());
    world.restart().await;
    let listed = world
        .admin("GET", "/callbacks?partner=app", Value::Null)
        .await;
    let parked = &listed.json()["callbacks"][0];
    assert_contains(
        parked["last_error"].as_str().unwrap(),
        "redirects are not followed",
    );
    assert!(!listed.body.contains("hush") && !world.log().contains("hush"));

    world.endpoint.answer("/moved", 200);
    let replay_one = format!("/callbacks/{}/replay", parked["id"].as_str().unwrap());
    world.admin("POST", &replay_one, Value::Null).await.ok();
    world
        .wait_for_metric("callbacks_total{outcome=\"delivered\"}", 1)
        .await;
    assert_eq!(
        world.admin("POST", &replay_one, Value::Null).await.status,
        404
    );
    let connection = format!("--url {} --token {TOKEN}", world.admin_url(""));
    assert_eq!(
        run(world.folder.path(), &format!("callback list {connection}"))
            .await
            .out
            .lines()
            .count(),
        3
    );
    assert_eq!(
        run(
            world.folder.path(),
            &format!("callback replay --partner app {connection}")
        )
        .await
        .out,
        "Replayed 2.\n"
    );
    world
        .wait_for_metric("callbacks_total{outcome=\"delivered\"}", 3)
        .await;
}

#[tokio::test]
async fn a_hanging_endpoint_delays_no_other_even_on_its_own_host() {
    let world = setup()
        .config("callbacks.timeout = '30m'")
        .smsc("window = 100")
        .start()
        .await;
    world.endpoint.answer("/dead", HANG);
    let id = world
        .app()
        .send_reporting_to(&world.endpoint.url("/dead"), &strs(&numbers(700)), "hello")
        .await
        .id();
    world.app().wait_for_status(&id, &[DELIVERED; 700]).await;
    world.app().send(&[PHONE], "code").await;
    world.endpoint.wait("/receipts", 1).await;
    assert_eq!(world.endpoint.wait("/dead", 32).await.len(), 32);
}

#[tokio::test]
async fn a_hanging_endpoint_times_out_and_is_tried_again() {
    let world = setup().config("callbacks.timeout = '200ms'").start().await;
    world.endpoint.answer("/receipts", HANG);
    world.app().send(&[PHONE], "hello").await;
    world.endpoint.wait("/receipts", 2).await;
    assert_contains(&world.log(), "did not answer in time");
}

#[tokio::test]
async fn connections_are_kept_alive() {
    let world = setup().config("callbacks.concurrency = 2").start().await;
    world.app().send(&strs(&numbers(100)), "hello").await;
    world.endpoint.wait("/receipts", 100).await;
    assert!(
        world.endpoint.connections() < 20,
        "{}",
        world.endpoint.connections()
    );
}

#[tokio::test]
async fn an_endpoint_for_each_message_is_served_too() {
    let world = setup().start().await;
    for number in numbers(80) {
        world.endpoint.answer(&format!("/{number}"), 500);
        world
            .app()
            .send_reporting_to(
                &world.endpoint.url(&format!("/{number}")),
                &[&number],
                "hello",
            )
            .await
            .ok();
    }
    numbers(80)
        .iter()
        .for_each(|number| world.endpoint.answer(&format!("/{number}"), 200));
    world
        .wait_for_metric("callbacks_total{outcome=\"delivered\"}", 80)
        .await;
    assert!(numbers(80).iter().all(|number| {
        world
            .endpoint
            .at(&format!("/{number}"))
            .iter()
            .any(|attempt| attempt.status == 200)
    }));
}

#[tokio::test]
async fn many_dead_paths_on_one_server_delay_no_other_server() {
    let (world, healthy) = (
        setup()
            .config("callbacks = { timeout = '30m', first_retry = '1h', concurrency = 1 }")
            .start()
            .await,
        Endpoint::start().await,
    );
    for (index, number) in numbers(70).iter().enumerate() {
        world
            .endpoint
            .answer(&format!("/{number}"), if index < 64 { 500 } else { HANG });
        world
            .app()
            .send_reporting_to(
                &world.endpoint.url(&format!("/{number}")),
                &[number],
                "hello",
            )
            .await
            .ok();
    }
    world
        .wait_for_metric("deliveries_total{status=\"DeliveredToTerminal\"}", 70)
        .await;
    world
        .app()
        .send_reporting_to(&healthy.url("/receipts"), &[PHONE], "code")
        .await
        .ok();
    assert_eq!(healthy.wait("/receipts", 1).await[0].text("address"), PHONE);
}
