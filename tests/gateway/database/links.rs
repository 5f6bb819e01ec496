//! A node comes back by itself when its link to PostgreSQL goes silent, or leads to a server that
//! cannot write.

use futures_util::future::join_all;

use super::writes::{Answer, RelayedNode, Write};
use crate::support::*;

/// A trap after which all of the node's open connections are silent, while new connections work.
fn silent_link(moment: Moment) -> Trap {
    Trap::silence(moment).with_outage(NewConnections::Relayed)
}

async fn silence_under_write(postgres: &Postgres, write: Write, moment: Moment) {
    let node = RelayedNode::start(&postgres.create_database().await).await;

    let answer = node.assert_truthful_under(silent_link(moment), write).await;

    if moment == Moment::AfterCommit {
        assert_eq!(answer, Answer::Done, "{write:?}");
    }
}

async fn silence_under_heartbeat(postgres: &Postgres) {
    let node = RelayedNode::start(&postgres.create_database().await).await;
    let overview = node.gateway.admin_get("/overview").await;
    let node_name = field_of_each(&overview["nodes"], "name").remove(0);
    let session = PostgresSession::open(&node.gateway.database.url).await;

    let trap = silent_link(Moment::BeforeCommit).carrying(node_name);
    node.relay.set_trap(trap);
    node.relay.wait_for_trap().await;
    let last_beat = session.query_texts("SELECT beat_at FROM nodes").await;

    wait_until("another heartbeat", async || {
        session.query_texts("SELECT beat_at FROM nodes").await != last_beat
    })
    .await;
    node.wait_until_working().await;
}

/// Silences only a reading connection, so that no failing write can come to its help.
async fn silence_under_read(postgres: &Postgres) {
    let node = RelayedNode::start(&postgres.create_database().await).await;
    node.prepare_for(Write::Poll).await;
    let rest = node.gateway.app().rest();
    let registration = Write::Poll.bytes();
    let path = format!("/smsmessaging/v1/inbound/registrations/{registration}/messages");

    let trap = Trap::silence(Moment::BeforeStatement).carrying(&registration);
    node.relay.set_trap(trap);
    let request = rest.request("GET", &path).timeout(WAIT_LIMIT);
    assert_eq!(Reply::fetch(request).await.status, 503);

    assert_contains(&rest.get(&path).await.assert_ok().body, "polled");
}

/// Each case has a node of its own, so that the cases wait for their deadlines at the same time.
#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn a_link_that_goes_silent_under_any_write_or_read_is_replaced() {
    let postgres = Postgres::start().await;
    let writes = [
        (Write::Send, Moment::BeforeStatement),
        (Write::Send, Moment::AfterCommit),
        (Write::Deposit, Moment::BeforeCommit),
        (Write::Subscription, Moment::BeforeStatement),
        (Write::Poll, Moment::AfterCommit),
        (Write::ConsoleLogin, Moment::BeforeStatement),
    ];

    tokio::join!(
        join_all(writes.map(|(write, moment)| silence_under_write(&postgres, write, moment))),
        silence_under_heartbeat(&postgres),
        silence_under_read(&postgres),
    );
}

/// Asserts that a send is refused, and makes the node try a read as well.
async fn assert_refuses_work(node: &RelayedNode, request_id: &str) {
    wait_until("the node to notice", async || {
        node.gateway.probe("/readyz").await == 503
    })
    .await;
    assert_eq!(node.attempt(Write::Send).await, Answer::Refused);
    node.gateway.app().get_delivery_status(request_id).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn no_session_stays_on_a_standby_to_which_the_address_led_for_a_while() {
    let primary = Postgres::start().await;
    let node = RelayedNode::start(&primary.create_database().await).await;
    let app = node.gateway.app();
    let id = app.send_and_wait_for(PHONE, "before", DELIVERED).await;
    let standby = primary.start_standby().await;
    // A reader that stayed on the standby would never see a later message.
    standby.execute("SELECT pg_wal_replay_pause()").await;

    node.relay.switch_to(standby.port());
    node.relay.cut();
    assert_refuses_work(&node, &id).await;
    node.relay.switch_to(primary.port());

    node.wait_until_working().await;
    assert_eq!(node.times_stored(Write::Send).await, 0);
    wait_until("the node to leave the standby", async || {
        let sql = "SELECT pid FROM pg_stat_activity WHERE datname LIKE 'parlayd%'";
        standby.query_texts(sql).await.is_empty()
    })
    .await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn a_session_that_was_opened_while_the_database_was_read_only_is_not_kept() {
    let postgres = Postgres::start().await;
    let node = RelayedNode::start(&postgres.create_database().await).await;
    let app = node.gateway.app();
    let id = app.send_and_wait_for(PHONE, "before", DELIVERED).await;
    let operator = PostgresSession::open(&postgres.url()).await;

    // A role's setting is read when a session starts, and stays with the session.
    let read_only = "ALTER ROLE postgres SET default_transaction_read_only = on";
    operator.execute(read_only).await;
    node.relay.cut();
    wait_until("a write to be refused", async || {
        let server_log = std::fs::read_to_string(postgres.folder().join("log")).unwrap();
        server_log.contains("in a read-only transaction")
    })
    .await;
    assert_refuses_work(&node, &id).await;
    operator.execute("ALTER ROLE postgres RESET ALL").await;

    node.wait_until_working().await;
    assert_eq!(node.times_stored(Write::Send).await, 0);
    assert_eq!(node.attempt(Write::Subscription).await, Answer::Done);
}
