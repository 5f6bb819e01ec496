//! `cargo bench [-- NAME...]` measures the real daemon, through the harness of the wire tests.
//! It reads the daemon's memory from `/proc`, so it needs Linux.

#![allow(deprecated, reason = "rustls on ring, as in the product")]

mod client;
mod cycle;
mod growth;
mod imap;
mod kannel;
mod network;
mod strain;
#[allow(dead_code, unused_imports, reason = "the tests use the rest")]
#[path = "../../tests/gateway/support/mod.rs"]
mod support;
mod waiting;

use std::time::Duration;

use support::{World, json};

const NAMES: [&str; 12] = [
    "kannel",
    "sends",
    "inbound",
    "latency",
    "postgres",
    "growth",
    "backlog",
    "retention",
    "overload",
    "idle",
    "imap",
    "waiting",
];

/// One thread, which leaves the most to the gateway.
#[tokio::main(flavor = "current_thread")]
async fn main() {
    rlimit::increase_nofile_limit(1 << 16).expect("cannot raise the limit on open files");
    let asked: Vec<String> = std::env::args()
        .skip(1)
        .filter(|argument| !argument.starts_with('-'))
        .collect();
    assert!(
        asked.iter().all(|name| NAMES.contains(&name.as_str())),
        "choose among {NAMES:?}"
    );
    for name in NAMES
        .into_iter()
        .filter(|name| asked.is_empty() || asked.iter().any(|asked| asked == name))
    {
        println!("== {name}");
        match name {
            "kannel" => kannel::run().await,
            "sends" => cycle::sends().await,
            "inbound" => cycle::inbound().await,
            "latency" => cycle::latency().await,
            "postgres" => cycle::postgres().await,
            "growth" => growth::history().await,
            "backlog" => growth::backlog().await,
            "retention" => growth::retention().await,
            "overload" => strain::overload().await,
            "idle" => strain::idle().await,
            "imap" => {
                imap::run(10_000).await;
                imap::run(100_000).await;
            }
            _ => waiting::run().await,
        }
    }
}

/// The median and the range.
fn spread(mut values: Vec<f64>, decimals: usize) -> String {
    values.sort_by(f64::total_cmp);
    format!(
        "{:.decimals$} ({:.decimals$} to {:.decimals$})",
        values[values.len() / 2],
        values[0],
        values[values.len() - 1]
    )
}

/// Creates `count` subscribers, and returns their numbers.
async fn subscribers(world: &World, count: usize) -> Vec<String> {
    let numbers: Vec<String> = (0..count)
        .map(|index| format!("+1555{}", 6_000_000 + index))
        .collect();
    for some in numbers.chunks(5000) {
        let rows: Vec<_> = some
            .iter()
            .map(|number| json!({ "number": number }))
            .collect();
        world
            .admin(
                "POST",
                "/subscriber-imports",
                json!({ "subscribers": rows }),
            )
            .await
            .ok();
    }
    numbers
}

/// The most that the daemon has had resident.
fn peak_megabytes(world: &World) -> u64 {
    peak_of(world.pid())
}

fn peak_of(process: u32) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).unwrap();
    let kilobytes = status.lines().find_map(|line| {
        line.strip_prefix("VmHWM:")?
            .trim()
            .strip_suffix(" kB")?
            .parse::<u64>()
            .ok()
    });
    kilobytes.unwrap() * 1024 / 1_000_000
}

fn percentiles(mut times: Vec<Duration>) -> String {
    times.sort();
    let at = |percent: usize| times[(times.len() - 1) * percent / 100].as_secs_f64() * 1000.0;
    format!("median {:.2} ms, p99 {:.2} ms", at(50), at(99))
}
