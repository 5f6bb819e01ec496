//! The nodes of a cluster take over the work of a node that dies, hangs or has no bind.

use crate::support::*;

/// How many nodes this node sees in the cluster, or 0 if it cannot say.
async fn node_count(node: &TestGateway) -> usize {
    let overview = node.admin("GET", "/overview", Value::Null).await.json();
    overview["nodes"].as_array().map_or(0, Vec::len)
}

async fn wait_for_node_count(node: &TestGateway, wanted: usize) {
    wait_until(&format!("a cluster of {wanted}"), async || {
        node_count(node).await == wanted
    })
    .await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn nothing_is_lost_when_a_node_is_killed_and_then_the_database_restarts() {
    let postgres = Postgres::start().await;
    let survivor = setup()
        .for_ledger()
        .database(&postgres.create_database().await)
        .start()
        .await;
    let victim = survivor.start_peer().await;
    let ledger = Ledger::new(&[&survivor, &victim]).await;

    let faults = async {
        ledger.wait_for_progress().await;
        assert_eq!(node_count(&survivor).await, 2);

        ledger.allow_repeats();
        victim.kill();
        wait_for_node_count(&survivor, 1).await;
        ledger.wait_for_progress().await;

        ledger.allow_repeats();
        postgres.crash().await;
        let refused = survivor.app().rest().send(json!({})).await;
        assert_eq!(refused.status, 503);
        assert_eq!(refused.header("retry-after"), "1");
        assert_eq!(survivor.probe("/readyz").await, 503);
        postgres.ensure_running().await;
        ledger.wait_for_progress().await;
    };
    ledger.run_traffic_during(faults).await;

    // The survivor must finish the dead node's work alone.
    let sent = ledger.acknowledged_count();
    survivor.endpoint.wait_for_requests("/receipts", sent).await;
    victim.restart().await;
    ledger.assert_promises_held().await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn a_node_that_hangs_loses_its_work_and_does_not_repeat_it_when_it_wakes() {
    const ALLOWED_REPEATS: u64 = 20;
    let postgres = Postgres::start().await;
    let hanging = setup()
        .smsc("rate = 20")
        .database(&postgres.create_database().await)
        .start()
        .await;
    let app = hanging.app();
    let id = app
        .send(&as_strs(&phone_numbers(200)), "held in memory")
        .await;
    let healthy = hanging.start_peer().await;

    send_signal(hanging.pid(), "STOP");
    wait_for_node_count(&healthy, 1).await;
    // A real SMSC drops a bind that acknowledges nothing, and sends its receipts again.
    healthy.smsc.drop_binds().await;
    healthy.app().wait_for_status(&id, &[DELIVERED; 200]).await;

    send_signal(hanging.pid(), "CONT");
    wait_for_node_count(&healthy, 2).await;
    app.send_and_wait_for(PHONE, "behind all that it had", DELIVERED)
        .await;
    assert!(hanging.smsc.count("submits").await <= 201 + ALLOWED_REPEATS);
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn a_node_without_a_bind_leaves_its_messages_to_a_bound_node() {
    let postgres = Postgres::start().await;
    let dead_smsc = Simulator::start(refuse_binds()).await;
    let database = postgres.create_database().await;
    let bound = setup().database(&database).start().await;
    let unbound = bound.start_peer().await;
    unbound.edit_config(|config| config["smsc"][0] = smsc_section("main", &dead_smsc, ""));
    unbound.reload("ok").await;
    wait_until("one bind", async || bound.smsc.count("binds").await == 1).await;

    let app = unbound.app();
    app.send_and_wait_for(PHONE, "by the other node", DELIVERED)
        .await;
    unbound.wait_for_link_states(&["down", "up"]).await;

    // A node that stops cleanly leaves the cluster at once.
    assert!(bound.terminate().await.success());
    assert_eq!(node_count(&unbound).await, 1);
}
