//! Rates that hold for a whole cluster.
//!
//! The tests assert only upper bounds, which a slow machine cannot break, and wait for the shares
//! that the admin API shows.

use std::time::{Duration, Instant};

use crate::support::*;

/// The rate of the tests with three nodes, which is less than one event a second for each node.
const RATE: u32 = 2;
const NODE_COUNT: u32 = 3;
const CLUSTER_RATE: &str = "rate = 2\nrate_scope = 'cluster'";

/// The shares of the nodes as `node` shows them, in the order of the nodes' names.
async fn shares(node: &TestGateway) -> Vec<f64> {
    let overview = node.admin("GET", "/overview", Value::Null).await.json();
    let mut shares = overview["rate_shares"]
        .as_array()
        .cloned()
        .unwrap_or_default();
    shares.sort_by_key(|share| share["node"].to_string());
    let shares = shares.iter().map(|share| share["share"].as_f64().unwrap());
    shares.collect()
}

/// Checks that the events since a start are within [`RATE`].
struct RateBound {
    began: Instant,
    /// How many events may come at once.
    burst: u32,
}

impl RateBound {
    /// Starts the clock. Each node may have one event beyond `burst`.
    fn start(burst: u32) -> Self {
        Self {
            began: Instant::now(),
            burst: burst + NODE_COUNT,
        }
    }

    #[track_caller]
    fn assert_allows(&self, events: u64) {
        let seconds = self.began.elapsed().as_secs_f64();
        let most = f64::from(RATE) * seconds + f64::from(self.burst);
        assert!(events as f64 <= most, "{events} in {seconds:.1} s");
    }
}

/// A partner that keeps sending more than its rate, and counts the accepted requests.
struct EagerPartner {
    bound: RateBound,
    accepted: u64,
}

impl EagerPartner {
    /// Sends one request to each node.
    async fn send_round(&mut self, nodes: &[&TestGateway]) {
        for node in nodes {
            let reply = node.app().rest().send(json!({})).await;
            match reply.status {
                201 => self.accepted += 1,
                429 => reply.assert_rest_error(429, "POL0001", &["rate"], "2 requests a second"),
                // On a slow machine, a node's heartbeat can be late enough to end its lease.
                status => assert_eq!(status, 503),
            }
            self.bound.assert_allows(self.accepted);
        }
        tokio::time::sleep(Duration::from_millis(50)).await;
    }

    /// Sends to `nodes` until the first of them shows these shares, and then until four more
    /// requests are accepted.
    async fn send_until_shares_are(&mut self, nodes: &[&TestGateway], wanted: &[f64]) {
        wait_until(&format!("the shares {wanted:?}"), async || {
            self.send_round(nodes).await;
            shares(nodes[0]).await == wanted
        })
        .await;

        let enough = self.accepted + 4;
        wait_until("accepted requests", async || {
            self.send_round(nodes).await;
            self.accepted >= enough
        })
        .await;
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn a_partners_cluster_rate_holds_and_follows_its_traffic_while_nodes_join_and_die() {
    let postgres = Postgres::start().await;
    let database = postgres.create_database().await;
    let a = setup()
        .config("node = 'a'")
        .database(&database)
        .start()
        .await;
    let policy = json!({"rate": RATE, "rate_scope": "cluster"});
    a.put_partner("app", policy).await.assert_ok();
    let mut partner = EagerPartner {
        bound: RateBound::start(RATE),
        accepted: 0,
    };

    let start_peers = async {
        let b = a.peer().config("node = 'b'").start().await;
        let c = a.peer().config("node = 'c'").start().await;
        (b, c)
    };
    let send_meanwhile = async {
        wait_until("three nodes", async || {
            partner.send_round(&[&a]).await;
            shares(&a).await.len() == 3
        })
        .await;
    };
    let ((b, c), ()) = tokio::join!(start_peers, send_meanwhile);

    partner
        .send_until_shares_are(&[&a, &b, &c], &[0.666; 3])
        .await;
    partner.send_until_shares_are(&[&c], &[0.0, 0.0, 2.0]).await;

    c.kill();
    partner.send_until_shares_are(&[&a, &b], &[1.0, 1.0]).await;
}

/// Waits until `node` shows these shares, and then until the SMSC has had four more submits.
async fn wait_for_smsc_shares(node: &TestGateway, bound: &RateBound, wanted: &[f64]) {
    let count_submits = async || {
        tokio::time::sleep(Duration::from_millis(100)).await;
        let submits = node.smsc.count("submits").await;
        bound.assert_allows(submits);
        submits
    };
    wait_until(&format!("the shares {wanted:?}"), async || {
        count_submits().await;
        shares(node).await == wanted
    })
    .await;

    let enough = count_submits().await + 4;
    wait_until("submits", async || count_submits().await >= enough).await;
}

/// Queues more messages at a node than [`RATE`] can carry during a test.
async fn queue_backlog(node: &TestGateway) {
    let numbers = phone_numbers(400);
    node.app().send(&as_strs(&numbers), "backlog").await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn an_smscs_cluster_rate_holds_while_one_node_is_cut_off_and_another_hangs() {
    let postgres = Postgres::start().await;
    let database = postgres.create_database().await;
    let relay = Relay::start(&database);
    // With this window, only the end of its lease stops a node that cannot commit.
    let first = setup().smsc(CLUSTER_RATE).smsc("window = 200");
    let a = first.config("node = 'a'").database(&database).start().await;
    let b = a.peer().config("node = 'b'").start().await;
    let c = a.peer().config("node = 'c'").relay(&relay).start().await;
    a.wait_for_link_states(&["up"; 3]).await;

    let bound = RateBound::start(1);
    queue_backlog(&c).await;
    wait_for_smsc_shares(&a, &bound, &[0.0, 0.0, 2.0]).await;
    queue_backlog(&a).await;
    queue_backlog(&b).await;

    relay.set_new_connections(NewConnections::Refused);
    relay.cut();
    wait_for_smsc_shares(&a, &bound, &[1.0, 1.0]).await;

    send_signal(b.pid(), "STOP");
    wait_for_smsc_shares(&a, &bound, &[2.0]).await;

    // The node rejoins, and claims a part of the backlog that waits in the database.
    send_signal(b.pid(), "CONT");
    wait_for_smsc_shares(&a, &bound, &[1.0, 1.0]).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn the_only_node_with_a_bind_gets_the_whole_rate_of_the_smsc() {
    let postgres = Postgres::start().await;
    let database = postgres.create_database().await;
    let full_smsc = Simulator::start(refuse_binds()).await;
    let no_bind = format!("address = '{}'", full_smsc.address());
    let first = setup().smsc(CLUSTER_RATE).config("node = 'a'");
    let a = first.database(&database).start().await;
    let b = a.peer().config("node = 'b'").smsc(&no_bind).start().await;
    let _c = a.peer().config("node = 'c'").smsc(&no_bind).start().await;

    let bound = RateBound::start(1);
    queue_backlog(&b).await;
    wait_for_smsc_shares(&a, &bound, &[2.0, 0.0, 0.0]).await;
}

#[tokio::test]
async fn a_node_alone_has_the_whole_of_each_cluster_rate_and_shows_it() {
    let gateway = setup()
        .config("node = 'alone'")
        .smsc("rate = 50\nrate_scope = 'cluster'")
        .start()
        .await;
    let command = "partner set app --rate 20 --rate-scope cluster";
    gateway.run_command(command).await.assert_success();

    let expected = json!([
        {"kind": "smsc", "name": "main", "node": "alone", "rate": 50, "share": 50.0},
        {"kind": "partner", "name": "app", "node": "alone", "rate": 20, "share": 20.0},
    ]);
    wait_until("the whole rates", async || {
        gateway.admin_get("/overview").await["rate_shares"] == expected
    })
    .await;
    wait_until("an accepted request", async || {
        gateway.app().rest().send(json!({})).await.status == 201
    })
    .await;
    gateway.smsc.wait_for_count("submits", 1).await;

    let status = gateway.run_command("status").await;
    status.assert_prints("Rates for the whole cluster");
    let console = gateway.log_in_to_console().await;
    assert_contains(&console.page("").await, " of 50 a second");
    let partners_page = console.page("/partners").await;
    assert_contains(&partners_page, "20 a second in the cluster");

    gateway.edit_config(|config| config["smsc"][0]["rate_scope"] = "node".into());
    gateway.reload("ok").await;
    let overview = gateway.admin_get("/overview").await;
    assert_eq!(field_of_each(&overview["rate_shares"], "kind"), ["partner"]);
}

#[tokio::test]
async fn a_rates_scope_is_the_node_unless_the_operator_chooses_the_cluster() {
    let gateway = setup().start().await;
    let scope = async || gateway.admin_get("/partners/app").await["rate_scope"].clone();
    assert_eq!(scope().await, Value::Null);

    let console = gateway.log_in_to_console().await;
    let form = [("action", "save"), ("rate", "5"), ("rate_scope", "cluster")];
    console.submit("/partners/app", &form).await;
    assert_eq!(scope().await, "cluster");
    let page = console.page("/partners/app").await;
    assert_contains(&page, "<option selected>cluster</option>");

    let other_change = gateway.run_command("partner set app --rate 6").await;
    other_change.assert_success();
    assert_eq!(scope().await, "cluster");

    let refused = gateway
        .put_partner("app", json!({"rate_scope": "all"}))
        .await;
    refused.assert_problem(400, "expected `node` or `cluster`");
}
