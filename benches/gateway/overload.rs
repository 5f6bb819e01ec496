//! Too much to do, and nothing to do.

use std::time::Duration;

use crate::client::{load, soap};
use crate::cycle::{CODE, fresh, gateway};
use crate::network::Network;
use crate::support::*;
use crate::{peak_megabytes, percentiles};

pub async fn overload() {
    let (world, network) = fresh().await;
    for _ in 0..10 {
        let answers = load(&[world.address("http")], 500, 5000, || {
            soap(&network, 1000, CODE)
        })
        .await;
        let refused: Vec<Duration> = answers
            .into_iter()
            .filter(|(status, _)| *status >= 300)
            .map(|(_, time)| time)
            .collect();
        println!(
            "5,000 sends to 1,000 each, 500 at once: {} refused, {}; {} MB",
            refused.len(),
            percentiles(refused.clone()),
            peak_megabytes(&world)
        );
    }
}

pub async fn idle() {
    const SECONDS: u64 = 30;
    let network = Network::start().await;
    let world = gateway(
        setup().sip("").config("retention.messages = '90d'"),
        &network,
    )
    .await;
    let nanoseconds = || {
        let threads = std::fs::read_dir(format!("/proc/{}/task", world.pid())).unwrap();
        let times = threads.filter_map(|thread| {
            std::fs::read_to_string(thread.ok()?.path().join("schedstat")).ok()
        });
        times
            .map(|line| line.split(' ').next().unwrap().parse::<u64>().unwrap())
            .sum::<u64>()
    };
    // The threads that the start needed have ended by then.
    tokio::time::sleep(Duration::from_secs(15)).await;
    let before = nanoseconds();
    tokio::time::sleep(Duration::from_secs(SECONDS)).await;
    println!(
        "{:.3}% of a core; {} MB",
        (nanoseconds() - before) as f64 / (SECONDS as f64 * 1e7),
        peak_megabytes(&world)
    );
}
