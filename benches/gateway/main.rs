//! `cargo bench [-- NAME...]` measures the real daemon, through the harness of the wire tests.
//!
//! It reads the daemon's memory from `/proc`, so it needs Linux. `docs/performance.md` describes
//! each benchmark and gives its results.
//!
//! `PARLAYD_BENCH_PERCENT=1` shrinks the benchmarks on PostgreSQL, `kannel` and `growth` to a
//! hundredth, to check that they work.

#![allow(deprecated, reason = "rustls on ring, as in the product")]

mod client;
mod cluster;
mod cost;
mod cycle;
mod growth;
mod idle;
mod imap;
mod kannel;
mod measure;
mod mwi;
mod overload;
mod peers;
mod postgres;
mod smsc;
mod subscribers;
#[allow(dead_code, unused_imports, reason = "the tests use the rest")]
#[path = "../../tests/gateway/support/mod.rs"]
mod support;
mod throughput;

/// The benchmarks, in the order in which they run.
const NAMES: [&str; 16] = [
    "kannel",
    "sends",
    "inbound",
    "latency",
    "postgres",
    "cluster",
    "cost",
    "growth",
    "postgres-growth",
    "backlog",
    "retention",
    "postgres-retention",
    "overload",
    "idle",
    "imap",
    "waiting",
];

const OPEN_FILE_LIMIT: u64 = 65_536;

/// Runs the benchmarks on one thread, which leaves as much of the machine as possible to the
/// gateway.
#[tokio::main(flavor = "current_thread")]
async fn main() {
    rlimit::increase_nofile_limit(OPEN_FILE_LIMIT).expect("cannot raise the limit on open files");

    // Cargo adds flags such as `--bench`.
    let arguments: Vec<String> = std::env::args()
        .skip(1)
        .filter(|argument| !argument.starts_with('-'))
        .collect();
    let chosen = support::as_strs(&arguments);
    for name in &chosen {
        assert!(NAMES.contains(name), "choose among {NAMES:?}");
    }

    for name in NAMES {
        if chosen.is_empty() || chosen.contains(&name) {
            println!("== {name}");
            run_benchmark(name).await;
        }
    }
}

async fn run_benchmark(name: &str) {
    match name {
        "kannel" => kannel::compare(None).await,
        "sends" => throughput::sends().await,
        "inbound" => throughput::inbound().await,
        "latency" => throughput::latency().await,
        "postgres" => throughput::postgres().await,
        "cluster" => cluster::run().await,
        "cost" => cost::run().await,
        "growth" => growth::history().await,
        "postgres-growth" => growth::history_on_postgres().await,
        "backlog" => growth::backlog().await,
        "retention" => growth::retention().await,
        "postgres-retention" => growth::retention_on_postgres().await,
        "overload" => overload::run().await,
        "idle" => idle::run().await,
        "imap" => {
            imap::run(10_000).await;
            imap::run(100_000).await;
        }
        "waiting" => mwi::run().await,
        _ => unreachable!("{name} is not in NAMES"),
    }
}
