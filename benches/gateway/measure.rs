//! Reading a process's memory, and summarising measurements.

use std::time::Duration;

pub const BYTES_PER_MEGABYTE: u64 = 1_000_000;

/// The most resident memory that a process has had so far.
pub fn peak_megabytes(pid: u32) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    let high_water_mark = status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:"))
        .unwrap();
    let kibibytes = high_water_mark.trim().strip_suffix(" kB").unwrap();
    kibibytes.parse::<u64>().unwrap() * 1024 / BYTES_PER_MEGABYTE
}

/// Formats values as `median (lowest to highest)`.
pub fn median_and_range(values: &[f64], decimals: usize) -> String {
    let mut values = values.to_vec();
    values.sort_by(f64::total_cmp);

    let median = values[values.len() / 2];
    let lowest = values[0];
    let highest = values[values.len() - 1];
    format!("{median:.decimals$} ({lowest:.decimals$} to {highest:.decimals$})")
}

/// Formats the median and the 99th percentile of some times, in milliseconds.
pub fn percentiles(times: &[Duration]) -> String {
    let mut times = times.to_vec();
    times.sort();

    let milliseconds_at = |percent: usize| {
        let index = (times.len() - 1) * percent / 100;
        times[index].as_secs_f64() * 1000.0
    };
    let median = milliseconds_at(50);
    let p99 = milliseconds_at(99);
    format!("median {median:.2} ms, p99 {p99:.2} ms")
}

/// The rate per second of `count` events that took `elapsed` in all.
pub fn per_second(count: usize, elapsed: Duration) -> f64 {
    count as f64 / elapsed.as_secs_f64()
}
