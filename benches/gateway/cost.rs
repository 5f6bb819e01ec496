//! The benchmark `cost`: what one message costs on PostgreSQL, for sizing a deployment.
//!
//! A message is the whole cycle: a SOAP request to one recipient, the submit, the receipt and the
//! callback. Network bytes are the payload of TCP in both directions, without TLS.

use std::cell::Cell;
use std::time::{Duration, Instant};

use crate::client::{Load, soap_send};
use crate::cycle::{CODE_TEXT, CONNECTIONS, measure_codes, start_gateway};
use crate::measure::{family_processor_time, per_second, scaled};
use crate::peers::Peers;
use crate::postgres::{Sizes, server_processor_time, start_server, wal_bytes};
use crate::support::*;

/// A little more than a billion messages a month, in messages a second.
const STEADY_RATE: u32 = 400;
/// The messages that are carried before a measurement, to connect and prepare statements.
const WARM_UP_MESSAGES: usize = 1000;

struct Workload {
    name: &'static str,
    /// Messages a second. With `None`, the clients send as fast as they are answered. A higher rate
    /// puts more messages into each commit, and so costs less for each.
    rate: Option<u32>,
    messages: usize,
    /// Whether the messages are also deleted by retention, within the measurement.
    has_retention: bool,
}

pub async fn run() {
    let steady = Workload {
        name: "steady",
        rate: Some(STEADY_RATE),
        messages: 24_000,
        has_retention: false,
    };
    let deleted = Workload {
        name: "steady, and deleted by retention",
        has_retention: true,
        ..steady
    };
    let fastest = Workload {
        name: "as fast as possible",
        rate: None,
        messages: 200_000,
        has_retention: false,
    };

    for workload in [steady, deleted, fastest] {
        let Some(server) = start_server("").await else {
            return;
        };
        measure(&server, &workload).await;
    }
}

/// The totals, at one moment, of everything that messages cost.
struct Totals {
    daemon_time: Duration,
    server_time: Duration,
    sizes: Sizes,
    wal_bytes: u64,
    database_link: RelayCounts,
    smpp_bytes: usize,
    callback_bytes: usize,
}

impl Totals {
    async fn read(gateway: &TestGateway, server: &Postgres, relay: &Relay, peers: &Peers) -> Self {
        let sizes = Sizes::read(&relay.direct_url()).await;
        let wal_bytes = wal_bytes(server).await;
        let peers = peers.state();
        Self {
            daemon_time: family_processor_time(gateway.pid()),
            server_time: server_processor_time(server),
            sizes,
            wal_bytes,
            database_link: relay.counts(),
            smpp_bytes: peers.smpp_bytes,
            callback_bytes: peers.callback_bytes,
        }
    }
}

async fn measure(server: &Postgres, workload: &Workload) {
    let relay = Relay::start(&server.create_database().await);
    let session = PostgresSession::open(&relay.direct_url()).await;
    let peers = Peers::start().await;
    let mut node = setup().relay(&relay);
    if workload.has_retention {
        node = node.config("retention.messages = '10s'");
    }
    let gateway = start_gateway(node, &peers).await;
    let warm_up = Load::on(&[&gateway], CONNECTIONS, scaled(WARM_UP_MESSAGES));
    measure_codes(&peers, &warm_up).await;

    // The measurement covers one cycle of checkpoint and vacuum, so that it includes the work that
    // the server would do later, and the page images that it logs after a checkpoint.
    let clean_up = async || {
        if workload.has_retention {
            wait_until("retention", async || {
                let oldest = session.query_texts("SELECT id FROM deliveries LIMIT 1");
                oldest.await.is_empty()
            })
            .await;
        }
        session.execute("VACUUM ANALYZE").await;
        session.execute("CHECKPOINT").await;
    };
    clean_up().await;

    let messages = scaled(workload.messages);
    let before = Totals::read(&gateway, server, &relay, &peers).await;
    let began = Instant::now();
    let request_bytes = send(&gateway, &peers, messages, workload.rate).await;
    let rate = per_second(messages, began.elapsed());
    clean_up().await;
    let after = Totals::read(&gateway, server, &relay, &peers).await;

    println!(
        "{}: {messages} messages at {rate:.0} a second. For each message:",
        workload.name
    );
    let each = |total: u64| total / messages as u64;
    let microseconds_each = |time: Duration| each(time.as_micros() as u64);
    println!(
        "  processor: the daemon {} µs, PostgreSQL {} µs",
        microseconds_each(after.daemon_time - before.daemon_time),
        microseconds_each(after.server_time.saturating_sub(before.server_time))
    );
    if !workload.has_retention {
        println!(
            "  stored: {} bytes of tables, {} bytes of indexes",
            each(
                after
                    .sizes
                    .table_bytes()
                    .saturating_sub(before.sizes.table_bytes())
            ),
            each(
                after
                    .sizes
                    .index_bytes()
                    .saturating_sub(before.sizes.index_bytes())
            )
        );
    }
    println!("  WAL: {} bytes", each(after.wal_bytes - before.wal_bytes));
    println!(
        "  network: {} bytes to PostgreSQL and {} from it; {} for the request, {} for SMPP, {} for \
         the callback",
        each(after.database_link.bytes_to_server - before.database_link.bytes_to_server),
        each(after.database_link.bytes_to_client - before.database_link.bytes_to_client),
        each(request_bytes as u64),
        each((after.smpp_bytes - before.smpp_bytes) as u64),
        each((after.callback_bytes - before.callback_bytes) as u64)
    );
    let commits = after.database_link.commits - before.database_link.commits;
    println!("  commits: {:.3}", commits as f64 / messages as f64);
}

/// Sends messages, and waits for their callbacks. Returns the bytes of the requests and responses.
async fn send(gateway: &TestGateway, peers: &Peers, messages: usize, rate: Option<u32>) -> usize {
    let all_callbacks = peers.state().callbacks + messages;
    let request_bytes = Cell::new(0);
    let next_request = || {
        let request = soap_send(&peers.receipts_url, 1, CODE_TEXT);
        request_bytes.update(|bytes| bytes + request.len());
        request
    };

    let load = Load::on(&[gateway], CONNECTIONS, messages);
    let responses = load.run_at_rate(rate, next_request).await;
    assert!(responses.iter().all(|response| response.is_accepted()));
    peers
        .wait_until(|state| state.callbacks >= all_callbacks)
        .await;

    let response_bytes: usize = responses.iter().map(|response| response.length).sum();
    request_bytes.get() + response_bytes
}
