use crate::support::*;

async fn node_count(world: &World) -> usize {
    world.admin("GET", "/overview", Value::Null).await.json()["nodes"]
        .as_array()
        .map_or(0, Vec::len)
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn nothing_is_lost_when_a_node_is_killed_and_then_the_database_restarts() {
    let server = Postgres::start().await;
    let one = setup()
        .for_ledger()
        .database(&server.database().await)
        .start()
        .await;
    let other = one.peer().await;
    let ledger = Ledger::new(&[&one, &other]).await;
    let faults = async {
        ledger.progress().await;
        assert_eq!(node_count(&one).await, 2);
        ledger.allow_repeats();
        other.kill();
        wait_until("the takeover", async || node_count(&one).await == 1).await;
        ledger.progress().await;

        ledger.allow_repeats();
        server.down().await;
        let refused = one.app().rest().send(json!({})).await;
        assert_eq!((refused.status, refused.header("retry-after")), (503, "1"));
        assert_eq!(
            Reply::of(one.http.get(one.admin_url("/readyz")))
                .await
                .status,
            503
        );
        server.up().await;
        ledger.progress().await;
    };
    ledger.during(faults).await;
    // The survivor alone finishes what the dead node had.
    one.endpoint.wait("/receipts", ledger.count()).await;
    other.restart().await;
    ledger.assert_promises_held().await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn a_node_that_hangs_loses_its_work_and_does_not_repeat_it_when_it_wakes() {
    let server = Postgres::start().await;
    let one = setup()
        .smsc("rate = 20")
        .database(&server.database().await)
        .start()
        .await;
    let id = one.app().send(&strs(&numbers(200)), "held in memory").await;
    let other = one.peer().await;
    signal(one.pid(), "STOP");
    wait_until("the takeover", async || node_count(&other).await == 1).await;
    // An SMSC drops a bind that acknowledges nothing, and sends its receipts again.
    other.smsc.drop_binds().await;
    other.app().wait_for_status(&id, &[DELIVERED; 200]).await;
    signal(one.pid(), "CONT");
    wait_until("its return", async || node_count(&other).await == 2).await;
    one.app()
        .send_until(PHONE, "behind all that it had", DELIVERED)
        .await;
    assert!(one.smsc.count("submits").await <= 201 + 20);
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn a_node_without_a_bind_leaves_its_messages_to_one_that_has_one() {
    let (server, dead) = (Postgres::start().await, Simulator::start(down()).await);
    let bound = setup().database(&server.database().await).start().await;
    let unbound = bound.peer().await;
    unbound.edit(|config| config["smsc"][0] = link("main", &dead, ""));
    unbound.reload("ok").await;
    wait_until("one bind", async || bound.smsc.count("binds").await == 1).await;
    unbound
        .app()
        .send_until(PHONE, "by the other node", DELIVERED)
        .await;
    wait_until("both states", async || {
        each(&unbound.get("/overview").await["links"], "state") == ["down", "up"]
    })
    .await;
    assert!(bound.terminate().await.success());
    assert_eq!(node_count(&unbound).await, 1);
}
