//! parlayd and Kannel in turn, on the same cycle.

use std::process::{Child, Command, Stdio};

use crate::client::{fresh_numbers, load};
use crate::cycle::{CODE, CONNECTIONS, codes, fresh, lap};
use crate::network::Network;
use crate::support::*;
use crate::{peak_megabytes, peak_of, percentiles, spread};

const COUNT: usize = 30_000;
const BOXES: [&str; 2] = ["/usr/sbin/bearerbox", "/usr/sbin/smsbox"];

struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        let _ = (self.0.kill(), self.0.wait());
    }
}

/// With its file store, which never syncs.
fn configuration(network: &Network, [admin, boxes, http]: [u16; 3]) -> String {
    let smsc = network.smsc.port();
    let groups = [
        format!(
            "core; admin-port = {admin}; admin-interface = 127.0.0.1; admin-password = {TOKEN}; smsbox-port = {boxes}; \
            smsbox-interface = 127.0.0.1; store-type = file; store-location = store"
        ),
        format!(
            "smsc; smsc = smpp; smsc-id = bench; host = 127.0.0.1; port = {smsc}; transceiver-mode = true; \
            smsc-username = bench; smsc-password = bench; system-type = \"\"; max-pending-submits = 100"
        ),
        format!(
            "smsbox; bearerbox-host = 127.0.0.1; sendsms-port = {http}; sendsms-interface = 127.0.0.1"
        ),
        "sendsms-user; username = app; password = bench".to_owned(),
    ];
    groups
        .map(|group| format!("group = {}\n\n", group.replace("; ", "\n")))
        .concat()
}

pub async fn run() {
    if !std::path::Path::new(BOXES[0]).exists() {
        return println!("Kannel is not installed");
    }
    let (mut ratios, mut results) = (Vec::new(), [(); 2].map(|()| (Vec::new(), Vec::new(), 0)));
    for _ in 0..5 {
        let (world, network) = fresh().await;
        let own = (
            codes(&[&world], &network, COUNT).await,
            peak_megabytes(&world),
        );
        drop(world);
        let other = kannel().await;
        ratios.push(own.0.0 / other.0.0);
        for (((rate, times), megabytes), all) in [own, other].into_iter().zip(&mut results) {
            all.0.push(rate);
            all.1.extend(times);
            all.2 = megabytes.max(all.2);
        }
    }
    for (name, (rates, times, megabytes)) in ["parlayd", "Kannel"].into_iter().zip(results) {
        println!(
            "{name}: {} messages a second; a request: {}; {megabytes} MB",
            spread(rates, 0),
            percentiles(times)
        );
    }
    println!("parlayd to Kannel: {}", spread(ratios, 2));
}

async fn kannel() -> ((f64, Vec<std::time::Duration>), u64) {
    let (network, folder) = (Network::start().await, tempfile::tempdir().unwrap());
    let ports = [(); 3]
        .map(|()| std::net::TcpListener::bind("127.0.0.1:0").unwrap())
        .map(|taken| taken.local_addr().unwrap().port());
    std::fs::write(
        folder.path().join("kannel.conf"),
        configuration(&network, ports),
    )
    .unwrap();
    let mut running = Vec::new();
    for (program, port) in BOXES.into_iter().zip(&ports[1..]) {
        running.push(Running(
            Command::new(program)
                .args(["-v", "4", "kannel.conf"])
                .current_dir(&folder)
                .stderr(Stdio::null())
                .spawn()
                .unwrap(),
        ));
        wait_until(program, async || {
            tokio::net::TcpStream::connect(("127.0.0.1", *port))
                .await
                .is_ok()
        })
        .await;
        // It listens a moment before it works.
        tokio::time::sleep(std::time::Duration::from_secs(1)).await;
    }
    network.until(|state| state.binds > 0).await;
    let request = || {
        let (to, told) = (
            fresh_numbers(1).next().unwrap(),
            format!("http://{}/receipts", network.endpoint),
        );
        let fields = [
            ("username", "app"),
            ("password", "bench"),
            ("from", "55501"),
            ("to", &to),
            ("text", CODE),
            ("dlr-mask", "3"),
            ("dlr-url", &told),
        ];
        let query = url::form_urlencoded::Serializer::new(String::new())
            .extend_pairs(fields)
            .finish();
        format!("GET /cgi-bin/sendsms?{query} HTTP/1.1\r\nHost: bench\r\n\r\n")
    };
    let measured = lap(
        &network,
        (COUNT, 1),
        load(
            &[format!("127.0.0.1:{}", ports[2])],
            CONNECTIONS,
            COUNT,
            request,
        ),
    )
    .await;
    (
        measured,
        running.iter().map(|one| peak_of(one.0.id())).sum(),
    )
}
