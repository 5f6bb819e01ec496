//! Measuring the whole MT cycle: a partner's request, its `submit_sm`, the SMSC's receipt, and the
//! callback to the partner.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::client::{Load, soap_send};
use crate::measure::{median_and_range, per_second, percentiles};
use crate::peers::Peers;
use crate::support::*;

/// The text of most benchmarks' messages: a one-time code, which fits in one part.
pub const CODE_TEXT: &str = "Your code is 482913";
/// How many connections a partner uses, unless a benchmark says otherwise.
pub const CONNECTIONS: usize = 64;

/// Starts a daemon that has one bind to the peers' SMSC, with a window of 100, and waits for that
/// bind unless the SMSC is down.
pub async fn start_gateway(setup: Setup, peers: &Peers) -> TestGateway {
    let binds_before = peers.state().binds;
    let gateway = setup
        .smsc(&format!("address = '{}'", peers.smsc_address))
        .smsc("window = 100")
        .config("log.level = 'info'")
        .start()
        .await;
    peers
        .wait_until(|state| state.binds > binds_before || state.is_smsc_down)
        .await;
    gateway
}

/// Starts new peers, and a daemon with the default settings that is bound to them.
pub async fn start_default_gateway() -> (TestGateway, Arc<Peers>) {
    start_gateway_on(None).await
}

/// Like [`start_default_gateway`], but with a new database on `server` if that is given.
pub async fn start_gateway_on(server: Option<&Postgres>) -> (TestGateway, Arc<Peers>) {
    let node = match server {
        Some(server) => setup().database(&server.create_database().await),
        None => setup(),
    };
    let peers = Peers::start().await;
    let gateway = start_gateway(node, &peers).await;
    (gateway, peers)
}

/// The traffic that each request of a load must cause.
#[derive(Clone, Copy)]
pub struct RequestSize {
    pub recipients: usize,
    /// How many SMS parts the text needs.
    pub parts: usize,
}

impl RequestSize {
    pub const SINGLE_SMS: Self = Self {
        recipients: 1,
        parts: 1,
    };
}

/// The measurements from sending one `Load` of requests and waiting for all its callbacks.
pub struct Round {
    /// Recipients per second, measured from the first request to the last callback.
    pub rate: f64,
    /// How long each request took to be answered.
    pub latencies: Vec<Duration>,
}

/// Runs a load and waits for its last callback. Panics if any message is refused or repeated.
pub async fn measure_round(
    peers: &Peers,
    load: &Load,
    size: RequestSize,
    next_request: impl Fn() -> String,
) -> Round {
    let recipients = load.requests * size.recipients;
    let submits_before = peers.state().submits;
    let callbacks_before = peers.state().callbacks;

    let began = Instant::now();
    let latencies = load.run_all_accepted(next_request).await;
    peers
        .wait_until(|state| state.callbacks >= callbacks_before + recipients)
        .await;
    let rate = per_second(recipients, began.elapsed());

    let state = peers.state();
    assert_eq!(state.submits - submits_before, recipients * size.parts);
    assert_eq!(state.callbacks - callbacks_before, recipients);
    Round { rate, latencies }
}

/// Measures a load of one-time codes, each sent by SOAP to one recipient.
pub async fn measure_codes(peers: &Peers, load: &Load) -> Round {
    let next_request = || soap_send(&peers.receipts_url, 1, CODE_TEXT);
    measure_round(peers, load, RequestSize::SINGLE_SMS, next_request).await
}

/// Formats the rates and latencies of several rounds. `unit` names what the rate counts.
pub fn summarise_rounds(rounds: &[Round], unit: &str) -> String {
    let rates: Vec<f64> = rounds.iter().map(|round| round.rate).collect();
    let latencies: Vec<Duration> = rounds
        .iter()
        .flat_map(|round| &round.latencies)
        .copied()
        .collect();
    format!(
        "{} {unit} a second; a request: {}",
        median_and_range(&rates, 0),
        percentiles(&latencies)
    )
}
