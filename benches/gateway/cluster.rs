//! The benchmark `cluster`: whether further nodes carry further traffic on one PostgreSQL.

use std::time::{Duration, Instant};

use crate::client::Load;
use crate::cycle::{Round, measure_codes, start_gateway, summarise_rounds};
use crate::kannel;
use crate::measure::{median, median_and_range, scaled};
use crate::peers::Peers;
use crate::postgres::start_server;
use crate::support::*;

/// How far away the database is. With this delay and few clients, waiting sets the rate, and not
/// the cores of the one machine that runs all nodes.
const ROUND_TRIP: Duration = Duration::from_millis(10);
const CLIENTS_PER_NODE: usize = 16;
const MESSAGES_PER_NODE: usize = 2000;
/// The messages that each node carries before a measurement, to connect and prepare statements.
const WARM_UP_MESSAGES_PER_NODE: usize = 32;
const ROUNDS: usize = 3;

pub async fn run() {
    let Some(server) = start_server("").await else {
        return;
    };
    compare_far_clusters(&server).await;

    println!("one node beside its database:");
    kannel::compare(Some(&server)).await;
}

/// Measures one node and three in turns, so that a change in the machine's speed affects both.
async fn compare_far_clusters(server: &Postgres) {
    let round_trip = measure_round_trip(server).await;
    let milliseconds = round_trip.as_secs_f64() * 1000.0;
    println!("a round trip to the database: {milliseconds:.1} ms");

    let mut one_node = Vec::new();
    let mut three_nodes = Vec::new();
    let mut ratios = Vec::new();
    let mut waits = Vec::new();
    for _ in 0..ROUNDS {
        let one = measure_far_cluster(server, 1).await;
        let three = measure_far_cluster(server, 3).await;
        ratios.push(three.rate / one.rate);
        waits.push(median(&three.latencies).div_duration_f64(round_trip));
        one_node.push(one);
        three_nodes.push(three);
    }

    println!("one node: {}", summarise_rounds(&one_node, "messages"));
    println!(
        "three nodes: {}",
        summarise_rounds(&three_nodes, "messages")
    );
    println!("three nodes to one: {}", median_and_range(&ratios, 2));
    let waits = median_and_range(&waits, 1);
    println!("a request's median wait with three nodes: {waits} round trips");
}

/// Times an empty query through a relay, whose timer makes a round trip a little longer than
/// [`ROUND_TRIP`].
async fn measure_round_trip(server: &Postgres) -> Duration {
    let relay = Relay::start(&server.url());
    let session = PostgresSession::open(&relay.url()).await;
    relay.set_round_trip(ROUND_TRIP);

    let mut times = Vec::new();
    for _ in 0..51 {
        let began = Instant::now();
        session.execute("SELECT 1").await;
        times.push(began.elapsed());
    }
    median(&times)
}

async fn measure_far_cluster(server: &Postgres, node_count: usize) -> Round {
    let relay = Relay::start(&server.create_database().await);
    let peers = Peers::start().await;
    let mut nodes = vec![start_gateway(setup().relay(&relay), &peers).await];
    while nodes.len() < node_count {
        let peer = nodes[0].start_peer().await;
        nodes.push(peer);
    }
    peers.wait_until(|state| state.binds >= node_count).await;
    relay.set_round_trip(ROUND_TRIP);

    let nodes: Vec<&TestGateway> = nodes.iter().collect();
    let load = |per_node| Load::on(&nodes, CLIENTS_PER_NODE * node_count, per_node * node_count);
    measure_codes(&peers, &load(WARM_UP_MESSAGES_PER_NODE)).await;
    measure_codes(&peers, &load(scaled(MESSAGES_PER_NODE))).await
}
