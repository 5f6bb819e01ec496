//! The benchmark `idle`: the processor time and memory of a gateway that has nothing to do.

use std::time::Duration;

use crate::cycle::start_gateway;
use crate::measure::peak_megabytes;
use crate::peers::Peers;
use crate::support::setup;

/// After this long, the threads that only the daemon's start needed have ended.
const WARM_UP: Duration = Duration::from_secs(15);
const MEASURED_TIME: Duration = Duration::from_secs(30);

/// The processor time that the living threads of a process have used.
fn processor_time(pid: u32) -> Duration {
    let threads = std::fs::read_dir(format!("/proc/{pid}/task")).unwrap();
    let mut total = Duration::ZERO;
    for thread in threads.flatten() {
        // A thread may end between the listing and the reading.
        if let Ok(statistics) = std::fs::read_to_string(thread.path().join("schedstat")) {
            let nanoseconds = statistics.split(' ').next().unwrap();
            total += Duration::from_nanos(nanoseconds.parse().unwrap());
        }
    }
    total
}

pub async fn run() {
    let peers = Peers::start().await;
    let with_all_timers = setup().sip("").config("retention.messages = '90d'");
    let gateway = start_gateway(with_all_timers, &peers).await;
    tokio::time::sleep(WARM_UP).await;

    let before = processor_time(gateway.pid());
    tokio::time::sleep(MEASURED_TIME).await;
    let used = processor_time(gateway.pid()) - before;

    let percent = used.div_duration_f64(MEASURED_TIME) * 100.0;
    let megabytes = peak_megabytes(gateway.pid());
    println!("{percent:.3}% of a core; {megabytes} MB");
}
