//! The rate and latency of each kind of SMS traffic, on SQLite and on PostgreSQL.

use std::cell::Cell;
use std::sync::Arc;
use std::time::Instant;

use crate::client::{Load, post_request, rest_send, soap_send};
use crate::cycle::{
    CODE_TEXT, CONNECTIONS, RequestSize, measure_codes, measure_round, start_default_gateway,
    start_gateway, summarise_rounds,
};
use crate::measure::{median_and_range, peak_megabytes, per_second, percentiles};
use crate::peers::Peers;
use crate::postgres::start_server;
use crate::support::*;

enum Api {
    Soap,
    Rest,
}

/// One kind of MT traffic.
struct Workload<'a> {
    name: &'a str,
    api: Api,
    text: &'a str,
    size: RequestSize,
    connections: usize,
    requests: usize,
}

/// The benchmark `sends`: the MT rate over SOAP, over REST, in bulk, and with multipart texts.
pub async fn sends() {
    const SOAP: Workload = Workload {
        name: "SOAP",
        api: Api::Soap,
        text: CODE_TEXT,
        size: RequestSize::SINGLE_SMS,
        connections: CONNECTIONS,
        requests: 30_000,
    };
    let rest = Workload {
        name: "REST",
        api: Api::Rest,
        ..SOAP
    };
    let bulk = Workload {
        name: "1,000 recipients",
        size: RequestSize {
            recipients: 1000,
            parts: 1,
        },
        connections: 4,
        requests: 60,
        ..SOAP
    };
    let long_text = "Привет! ".repeat(24);
    let multipart = Workload {
        name: "UCS-2 in three parts",
        text: &long_text,
        size: RequestSize {
            recipients: 1,
            parts: 3,
        },
        requests: 20_000,
        ..SOAP
    };

    for workload in [SOAP, rest, bulk, multipart] {
        measure_workload(&workload).await;
    }
}

async fn measure_workload(workload: &Workload<'_>) {
    let (gateway, peers) = start_default_gateway().await;
    let load = Load::on(&[&gateway], workload.connections, workload.requests);
    let next_request = || match workload.api {
        Api::Soap => soap_send(&peers.receipts_url, workload.size.recipients, workload.text),
        Api::Rest => rest_send(&peers.receipts_url, workload.text),
    };

    let mut rounds = Vec::new();
    for _ in 0..3 {
        rounds.push(measure_round(&peers, &load, workload.size, next_request).await);
    }

    println!(
        "{}: {}; {} MB",
        workload.name,
        summarise_rounds(&rounds, "recipients"),
        peak_megabytes(gateway.pid())
    );
}

/// A gateway on which the partner has subscribed to the keywords `W0`, `W1` and so on.
struct KeywordGateway {
    keywords: usize,
    peers: Arc<Peers>,
    /// The rate of each round so far, in MO messages per second.
    rates: Vec<f64>,
    _gateway: TestGateway,
}

impl KeywordGateway {
    async fn start(keywords: usize) -> Self {
        let (gateway, peers) = start_default_gateway().await;
        let next_index = Cell::new(0);
        let next_subscription = || {
            let keyword = format!("W{}", next_index.get());
            next_index.update(|index| index + 1);
            let parts = subscription_parts(&peers.inbound_url, &keyword, "55501", &keyword);
            let body = envelope("startSmsNotification", "", &parts);
            post_request(SEND_PATH, "text/xml", &body)
        };
        let load = Load::on(&[&gateway], 4, keywords);
        load.run_all_accepted(next_subscription).await;

        Self {
            keywords,
            peers,
            rates: Vec::new(),
            _gateway: gateway,
        }
    }

    /// Delivers MO messages that are spread over the keywords, and waits for their callbacks.
    async fn measure_round(&mut self) {
        const MESSAGES: usize = 30_000;
        let expected_callbacks = (self.rates.len() + 1) * MESSAGES;
        let texts = (0..MESSAGES).map(|serial| format!("w{} please", serial * 7 % self.keywords));

        let began = Instant::now();
        self.peers.queue_mo(texts);
        self.peers
            .wait_until(|state| state.callbacks >= expected_callbacks)
            .await;
        self.rates.push(per_second(MESSAGES, began.elapsed()));
    }
}

/// The benchmark `inbound`: whether first-word routing slows down with the number of keywords.
pub async fn inbound() {
    let mut gateways = [
        KeywordGateway::start(10).await,
        KeywordGateway::start(10_000).await,
    ];

    // The gateways take turns, so that a change in the machine's speed affects both.
    for _ in 0..5 {
        for gateway in &mut gateways {
            gateway.measure_round().await;
        }
    }

    for gateway in gateways {
        let rates = median_and_range(&gateway.rates, 0);
        println!("{} keywords: {rates} messages a second", gateway.keywords);
    }
}

/// The benchmark `latency`: how long a send takes to be answered when there is only one client.
pub async fn latency() {
    let (gateway, peers) = start_default_gateway().await;
    measure_single_client(&gateway, &peers).await;
}

async fn measure_single_client(gateway: &TestGateway, peers: &Peers) {
    let round = measure_codes(peers, &Load::on(&[gateway], 1, 2000)).await;
    println!("one client: {}", percentiles(&round.latencies));
}

/// The benchmark `postgres`: one node, two nodes, and the time that a takeover needs.
pub async fn postgres() {
    let Some(server) = start_server("").await else {
        return;
    };
    let peers = Peers::start().await;
    let database = server.create_database().await;
    let node = start_gateway(setup().database(&database), &peers).await;

    measure_single_client(&node, &peers).await;
    measure_cluster(&[&node], &peers).await;
    measure_cluster(&[&node, &node.start_peer().await], &peers).await;
    measure_takeover(&node, "KILL").await;
    measure_takeover(&node, "STOP").await;
}

async fn measure_cluster(nodes: &[&TestGateway], peers: &Peers) {
    let load = Load::on(nodes, CONNECTIONS, 20_000);
    let mut rounds = Vec::new();
    for _ in 0..3 {
        rounds.push(measure_codes(peers, &load).await);
    }

    let summary = summarise_rounds(&rounds, "messages");
    println!("{} nodes: {summary}", nodes.len());
}

/// Starts a second node, sends it a signal, and times how long it stays in the cluster.
async fn measure_takeover(survivor: &TestGateway, signal_name: &str) {
    let victim = survivor.start_peer().await;

    let began = Instant::now();
    send_signal(victim.pid(), signal_name);
    wait_until("the takeover", async || {
        let overview = survivor.admin_get("/overview").await;
        overview["nodes"].as_array().unwrap().len() == 1
    })
    .await;

    let seconds = began.elapsed().as_secs_f64();
    println!("takeover after SIG{signal_name}: {seconds:.1} s");
}
