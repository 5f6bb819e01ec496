//! `cargo bench --bench voicemail [-- NAME]` measures the real daemon, through the harness of the wire tests.
//! It reads the daemon's memory from `/proc`, so it needs Linux.

#![allow(deprecated, reason = "rustls on ring, as in the product")]

mod imap;
#[allow(dead_code, unused_imports, reason = "the tests use the rest")]
#[path = "../../tests/gateway/support/mod.rs"]
mod support;
mod waiting;

use std::time::Duration;

use support::{World, json};

#[tokio::main]
async fn main() {
    rlimit::increase_nofile_limit(1 << 16).expect("cannot raise the limit on open files");
    let only = std::env::args().skip(1).find(|argument| !argument.starts_with('-'));
    if only.as_deref().is_none_or(|name| name == "imap") {
        for mailboxes in [10_000, 100_000] {
            imap::run(mailboxes).await;
        }
    }
    if only.as_deref().is_none_or(|name| name == "waiting") {
        waiting::run().await;
    }
}

/// Creates `count` subscribers, and returns their numbers.
async fn subscribers(world: &World, count: usize) -> Vec<String> {
    let numbers: Vec<String> = (0..count).map(|index| format!("+1555{}", 6_000_000 + index)).collect();
    for some in numbers.chunks(5000) {
        let rows: Vec<_> = some.iter().map(|number| json!({ "number": number })).collect();
        world.admin("POST", "/subscriber-imports", json!({ "subscribers": rows })).await.ok();
    }
    numbers
}

/// The most that the daemon has had resident.
fn peak_megabytes(world: &World) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{}/status", world.pid())).unwrap();
    let kilobytes =
        status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.trim().strip_suffix(" kB")?.parse::<u64>().ok());
    kilobytes.unwrap() * 1024 / 1_000_000
}

fn percentiles(mut times: Vec<Duration>) -> String {
    times.sort();
    let at = |percent: usize| times[(times.len() - 1) * percent / 100].as_secs_f64() * 1000.0;
    format!("median {:.2} ms, p99 {:.2} ms", at(50), at(99))
}
