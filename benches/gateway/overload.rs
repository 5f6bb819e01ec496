//! The benchmark `overload`: how quickly excess work is refused, and whether memory stays bounded.

use std::time::Duration;

use crate::client::{Load, soap_send};
use crate::cycle::{CODE_TEXT, start_default_gateway};
use crate::measure::{peak_megabytes, percentiles};

const CONNECTIONS: usize = 500;
const REQUESTS: usize = 5000;
const RECIPIENTS_PER_REQUEST: usize = 1000;

pub async fn run() {
    let (gateway, peers) = start_default_gateway().await;
    let load = Load::on(&[&gateway], CONNECTIONS, REQUESTS);
    let next_request = || soap_send(&peers.receipts_url, RECIPIENTS_PER_REQUEST, CODE_TEXT);

    for _ in 0..10 {
        let responses = load.run(next_request).await;
        let refusal_latencies: Vec<Duration> = responses
            .iter()
            .filter(|response| !response.is_accepted())
            .map(|response| response.latency)
            .collect();
        println!(
            "5,000 sends to 1,000 each, 500 at once: {} refused, {}; {} MB",
            refusal_latencies.len(),
            percentiles(&refusal_latencies),
            peak_megabytes(gateway.pid())
        );
    }
}
