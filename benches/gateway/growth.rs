//! Benchmarks of whether the gateway gets slower or larger as its message history or its backlog of
//! unsent messages grows.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::client::{Load, msisdn_digits, soap_send};
use crate::cycle::{
    CODE_TEXT, CONNECTIONS, RequestSize, measure_codes, measure_round, start_gateway,
    start_gateway_on,
};
use crate::measure::{
    BYTES_PER_MEGABYTE, median_and_range, peak_megabytes, per_second, percentiles, scaled,
};
use crate::peers::Peers;
use crate::postgres::{Sizes, start_server};
use crate::support::*;

/// Runs a query 200 times, passing it a serial number, and formats its latencies.
async fn time_query<T>(mut query: impl AsyncFnMut(usize) -> T) -> String {
    let mut latencies = Vec::new();
    for serial in 0..scaled(200) {
        let began = Instant::now();
        query(serial).await;
        latencies.push(began.elapsed());
    }
    percentiles(&latencies)
}

/// The size of the SQLite database with its write-ahead log, or of PostgreSQL's tables and indexes.
async fn stored_megabytes(gateway: &TestGateway) -> u64 {
    if gateway.database.url.starts_with("postgres") {
        let sizes = Sizes::read(&gateway.database.url).await;
        return (sizes.table_bytes() + sizes.index_bytes()) / BYTES_PER_MEGABYTE;
    }

    let mut bytes = 0;
    for file in ["data/parlayd.db", "data/parlayd.db-wal"] {
        if let Ok(metadata) = gateway.file_path(file).metadata() {
            bytes += metadata.len();
        }
    }
    bytes / BYTES_PER_MEGABYTE
}

/// A gateway that has already delivered many messages.
struct GatewayWithHistory {
    gateway: TestGateway,
    peers: Arc<Peers>,
    history_size: usize,
    oldest_request_id: String,
    /// A time after the oldest request and before all others, in the form of RFC 3339.
    early_time: String,
}

impl GatewayWithHistory {
    async fn start(server: Option<&Postgres>, history_size: usize) -> Self {
        let (gateway, peers) = start_gateway_on(server).await;
        let parts = send_sms_parts(&[PHONE], CODE_TEXT);
        let oldest_request_id = gateway.app().call("sendSms", &parts).await.request_id();
        peers.wait_until(|state| state.submits == 1).await;
        let early_time = chrono::Utc::now().to_rfc3339_opts(chrono::SecondsFormat::Millis, true);

        let size = RequestSize {
            recipients: 5,
            parts: 1,
        };
        let load = Load::on(&[&gateway], 16, history_size / size.recipients);
        let next_request = || soap_send(&peers.receipts_url, size.recipients, CODE_TEXT);
        measure_round(&peers, &load, size, next_request).await;

        Self {
            gateway,
            peers,
            history_size,
            oldest_request_id,
            early_time,
        }
    }

    async fn measure_rate(&self) -> f64 {
        let load = Load::on(&[&self.gateway], CONNECTIONS, scaled(15_000));
        measure_codes(&self.peers, &load).await.rate
    }

    /// Prints the rates and the sizes, and then measures and prints the latency of each query.
    async fn report(self, rates: &[f64]) {
        let gateway = &self.gateway;
        println!(
            "{} messages: {} a second; {} MB; {} MB on disk",
            self.history_size,
            median_and_range(rates, 0),
            peak_megabytes(gateway.pid()),
            stored_megabytes(gateway).await
        );

        let rest = gateway.app().rest();
        let by_id = time_query(async |_| rest.statuses(&self.oldest_request_id).await).await;
        println!("  a status: {by_id}");

        let by_number = time_query(async |serial| {
            let number = msisdn_digits(serial);
            gateway
                .admin_get(&format!("/messages?number={number}"))
                .await
        })
        .await;
        println!("  by number: {by_number}");

        // A search that finds little is the hardest, because no full page ends it early.
        let searches = [
            &format!("id={}", self.oldest_request_id),
            &format!("before={}", self.early_time),
            "partner=app",
            "partner=idle",
            "status=waiting",
            "status=sent",
            "status=delivered",
            "status=impossible",
            "status=uncertain",
            "direction=out",
            "direction=in",
            "partner=app&status=impossible",
        ];
        gateway.put_partner("idle", json!({})).await.assert_ok();
        for query in searches {
            let path = format!("/messages?{query}");
            let latencies = time_query(async |_| gateway.admin_get(&path).await).await;
            println!("  by {query}: {latencies}");
        }
    }
}

/// The benchmark `growth`: a short history against one that is ten times as long.
pub async fn history() {
    compare_histories(None, None).await;
}

/// The benchmark `postgres-growth`: as `growth`, with a PostgreSQL server for each gateway.
pub async fn history_on_postgres() {
    if let Some(small_server) = start_server("").await
        && let Some(large_server) = start_server("").await
    {
        compare_histories(Some(&small_server), Some(&large_server)).await;
    }
}

async fn compare_histories(small_server: Option<&Postgres>, large_server: Option<&Postgres>) {
    let small = GatewayWithHistory::start(small_server, scaled(200_000)).await;
    let large = GatewayWithHistory::start(large_server, scaled(2_000_000)).await;

    // The gateways take turns, so that a change in the machine's speed affects both.
    let mut small_rates = Vec::new();
    let mut large_rates = Vec::new();
    let mut ratios = Vec::new();
    for _ in 0..7 {
        let small_rate = small.measure_rate().await;
        let large_rate = large.measure_rate().await;
        small_rates.push(small_rate);
        large_rates.push(large_rate);
        ratios.push(large_rate / small_rate);
    }

    println!(
        "the larger to the smaller: {}",
        median_and_range(&ratios, 2)
    );
    small.report(&small_rates).await;
    large.report(&large_rates).await;
}

/// The benchmark `backlog`: a million messages wait for an SMSC that is down, and then drain.
pub async fn backlog() {
    const MESSAGES: usize = 1_000_000;
    const RECIPIENTS_PER_REQUEST: usize = 10;

    let peers = Peers::start().await;
    peers.state().is_smsc_down = true;
    let gateway = start_gateway(setup(), &peers).await;
    gateway.put_partner("bank", json!({})).await.assert_ok();

    let load = Load::on(&[&gateway], 16, MESSAGES / RECIPIENTS_PER_REQUEST);
    load.run_all_accepted(|| soap_send(&peers.receipts_url, RECIPIENTS_PER_REQUEST, CODE_TEXT))
        .await;
    println!("{MESSAGES} waiting: {} MB", peak_megabytes(gateway.pid()));

    let began = Instant::now();
    gateway.restart().await;
    let seconds = began.elapsed().as_secs_f64();
    println!("from SIGKILL to ready: {seconds:.2} s");

    peers.state().is_smsc_down = false;
    peers.wait_until(|state| state.binds > 0).await;
    let bank = gateway.partner("bank");
    let began = Instant::now();
    let (probe_latencies, ()) = tokio::join!(
        send_probes(&bank, &peers),
        peers.wait_until(|state| state.callbacks >= MESSAGES)
    );
    println!(
        "drained at {:.0} a second, in {} MB",
        per_second(MESSAGES, began.elapsed()),
        peak_megabytes(gateway.pid())
    );
    println!(
        "another partner's message meanwhile, to the SMSC: {}",
        percentiles(&probe_latencies)
    );
}

/// Sends messages to a short code one after the other, and times each until it reaches the SMSC.
async fn send_probes(partner: &SoapClient<'_>, peers: &Peers) -> Vec<Duration> {
    let parts = send_sms_parts(&["7001"], CODE_TEXT);
    let mut latencies = Vec::new();
    for _ in 0..50 {
        let began = Instant::now();
        partner.call("sendSms", &parts).await.assert_ok();
        peers
            .wait_until(|state| state.short_code_submitted_at > Some(began))
            .await;
        latencies.push(peers.state().short_code_submitted_at.unwrap() - began);
    }
    latencies
}

/// The benchmark `retention`: whether the database stops growing once old messages are purged.
pub async fn retention() {
    let peers = Peers::start().await;
    let gateway = start_gateway(setup().config("retention.messages = '10s'"), &peers).await;
    let one_second_of_load = Load::on(&[&gateway], CONNECTIONS, 2000);

    let mut ticks = tokio::time::interval(Duration::from_secs(1));
    let mut sizes = Vec::new();
    for second in 1..=120 {
        ticks.tick().await;
        measure_codes(&peers, &one_second_of_load).await;
        if second % 20 == 0 {
            sizes.push(stored_megabytes(&gateway).await);
        }
    }
    println!("2,000 a second, kept for 10 s; MB on disk every 20 s: {sizes:?}");
}

/// The benchmark `postgres-retention`: whether the tables and indexes stop growing once old
/// messages are purged.
pub async fn retention_on_postgres() {
    const SAMPLES: usize = 8;
    const RATE: u32 = 1500;
    const SECONDS_PER_SAMPLE: usize = 20;

    // Messages are kept for seconds instead of days, so autovacuum must look more often too.
    let Some(server) = start_server("autovacuum_naptime = 5s").await else {
        return;
    };
    let database = server.create_database().await;
    let peers = Peers::start().await;
    let node = setup().database(&database);
    let gateway = start_gateway(node.config("retention.messages = '10s'"), &peers).await;
    let session = PostgresSession::open(&database).await;
    let requests = scaled(RATE as usize * SECONDS_PER_SAMPLE);
    let load = Load::on(&[&gateway], CONNECTIONS, requests);

    println!("up to {RATE} a second, kept for 10 s:");
    let megabytes = |bytes: u64| bytes as f64 / BYTES_PER_MEGABYTE as f64;
    let began = Instant::now();
    let mut samples = Vec::new();
    for sample in 1..=SAMPLES {
        let next_request = || soap_send(&peers.receipts_url, 1, CODE_TEXT);
        let responses = load.run_at_rate(Some(RATE), next_request).await;
        assert!(responses.iter().all(|response| response.is_accepted()));

        let stored = session.query_texts("SELECT count(*) FROM deliveries").await;
        let sizes = Sizes::read(&database).await;
        println!(
            "  after {} s: {} sent, {} stored; tables {:.1} MB, indexes {:.1} MB",
            began.elapsed().as_secs(),
            sample * requests,
            stored[0],
            megabytes(sizes.table_bytes()),
            megabytes(sizes.index_bytes())
        );
        samples.push(sizes);
    }

    println!("the most growth in the second half:");
    let growth = samples[SAMPLES - 1].growth_since(&samples[SAMPLES / 2 - 1]);
    for (name, bytes) in growth.into_iter().take(5) {
        println!("  {name}: {:.2} MB", megabytes(bytes));
    }
}
