//! Reading a process's memory and processor time, and summarising measurements.

use std::time::Duration;

pub const BYTES_PER_MEGABYTE: u64 = 1_000_000;

/// The unit of the times in `/proc/PID/stat`, which is `USER_HZ` in proc(5).
const CLOCK_TICK: Duration = Duration::from_millis(10);

/// Returns the percentage of `size` that `PARLAYD_BENCH_PERCENT` asks for, by default all of it.
pub fn scaled(size: usize) -> usize {
    let Ok(percent) = std::env::var("PARLAYD_BENCH_PERCENT") else {
        return size;
    };
    let percent: usize = percent
        .parse()
        .expect("PARLAYD_BENCH_PERCENT must be a whole number");
    (size * percent / 100).max(1)
}

/// The processor time that a process and its children have used, including the threads and the
/// children that have ended.
pub fn family_processor_time(pid: u32) -> Duration {
    let pid = pid.to_string();
    let mut ticks = 0;
    for process in std::fs::read_dir("/proc").unwrap().flatten() {
        // Not every entry is a process, and a process may end between the listing and the reading.
        let Ok(stat) = std::fs::read_to_string(process.path().join("stat")) else {
            continue;
        };
        let Some((_, after_name)) = stat.rsplit_once(") ") else {
            continue;
        };

        // proc(5) numbers the fields from 1, and the name is field 2. Field 4 is the parent, and
        // fields 14 to 17 are `utime`, `stime`, `cutime` and `cstime`.
        let fields: Vec<&str> = after_name.split(' ').collect();
        let field = |number: usize| fields[number - 3];
        if process.file_name() == *pid || field(4) == pid {
            let times = (14..=17).map(|number| field(number).parse::<u32>().unwrap());
            ticks += times.sum::<u32>();
        }
    }
    CLOCK_TICK * ticks
}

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

pub fn median(times: &[Duration]) -> Duration {
    let mut times = times.to_vec();
    times.sort();
    times[times.len() / 2]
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
