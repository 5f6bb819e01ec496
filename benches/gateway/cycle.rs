//! The whole cycle, from a partner's request to its callback, in its several kinds.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::client::{accepted, load, rest, soap};
use crate::network::Network;
use crate::support::*;
use crate::{peak_megabytes, percentiles, spread};

pub const CODE: &str = "Your code is 482913";
pub const CONNECTIONS: usize = 64;

/// The daemon with its default settings, and one bind with a window of 100.
pub async fn gateway(setup: Setup, network: &Network) -> World {
    let binds = network.read(|state| state.binds);
    let world = setup
        .smsc(&format!("address = '{}'\nwindow = 100", network.smsc))
        .config("log.level = 'info'")
        .start()
        .await;
    network
        .until(|state| state.binds > binds || state.is_down)
        .await;
    world
}

pub async fn fresh() -> (World, Arc<Network>) {
    let network = Network::start().await;
    (gateway(setup(), &network).await, network)
}

/// Recipients a second until the last callback has come, and how long each request took. Nothing may be repeated.
pub async fn lap(
    network: &Network,
    (recipients, parts): (usize, usize),
    sending: impl Future<Output = Vec<(u16, Duration)>>,
) -> (f64, Vec<Duration>) {
    let (began, (submits, callbacks)) = (
        Instant::now(),
        network.read(|state| (state.submits, state.callbacks)),
    );
    let times = accepted(sending.await);
    network
        .until(|state| state.callbacks >= callbacks + recipients)
        .await;
    assert_eq!(
        network.read(|state| (state.submits - submits, state.callbacks - callbacks)),
        (recipients * parts, recipients)
    );
    (recipients as f64 / began.elapsed().as_secs_f64(), times)
}

pub async fn codes(nodes: &[&World], network: &Network, count: usize) -> (f64, Vec<Duration>) {
    let addresses: Vec<String> = nodes.iter().map(|node| node.address("http")).collect();
    lap(
        network,
        (count, 1),
        load(&addresses, CONNECTIONS, count, || soap(network, 1, CODE)),
    )
    .await
}

pub async fn sends() {
    let long = "Привет! ".repeat(24);
    for (name, requests, recipients, parts) in [
        ("SOAP", 30_000, 1, 1),
        ("REST", 30_000, 1, 1),
        ("1,000 recipients", 60, 1000, 1),
        ("UCS-2 in three parts", 20_000, 1, 3),
    ] {
        let ((world, network), mut rates, mut times) = (fresh().await, Vec::new(), Vec::new());
        let request = || {
            if name == "REST" {
                rest(&network, CODE)
            } else {
                soap(&network, recipients, if parts > 1 { &long } else { CODE })
            }
        };
        for _ in 0..3 {
            let (addresses, connections) = (
                [world.address("http")],
                if recipients > 1 { 4 } else { CONNECTIONS },
            );
            let (rate, own) = lap(
                &network,
                (requests * recipients, parts),
                load(&addresses, connections, requests, request),
            )
            .await;
            rates.push(rate);
            times.extend(own);
        }
        println!(
            "{name}: {} recipients a second; a request: {}; {} MB",
            spread(rates, 0),
            percentiles(times),
            peak_megabytes(&world)
        );
    }
}

pub async fn inbound() {
    const COUNT: usize = 30_000;
    let mut setups = Vec::new();
    for keywords in [10, 10_000] {
        let ((world, network), made) = (fresh().await, std::cell::Cell::new(0));
        let subscribe = || {
            let word = format!("W{}", made.replace(made.get() + 1));
            let parts = reference(
                "reference",
                &format!("http://{}/inbound", network.endpoint),
                &word,
            ) + &format!(
                "<p:smsServiceActivationNumber>55501</p:smsServiceActivationNumber><p:criteria>{word}</p:criteria>"
            );
            crate::client::post(
                SEND_PATH,
                "text/xml",
                &envelope("startSmsNotification", "", &parts),
            )
        };
        accepted(load(&[world.address("http")], 4, keywords, subscribe).await);
        setups.push((keywords, world, network, Vec::new()));
    }
    for round in 1..=5 {
        for (keywords, _, network, rates) in &mut setups {
            let began = Instant::now();
            network.text((0..COUNT).map(|serial| format!("w{} please", serial * 7 % *keywords)));
            network
                .until(|state| state.callbacks >= round * COUNT)
                .await;
            rates.push(COUNT as f64 / began.elapsed().as_secs_f64());
        }
    }
    for (keywords, _, _, rates) in setups {
        println!(
            "{keywords} keywords: {} messages a second",
            spread(rates, 0)
        );
    }
}

async fn lone_client(world: &World, network: &Network) -> String {
    percentiles(
        lap(
            network,
            (2000, 1),
            load(&[world.address("http")], 1, 2000, || soap(network, 1, CODE)),
        )
        .await
        .1,
    )
}

pub async fn latency() {
    let (world, network) = fresh().await;
    println!("one client: {}", lone_client(&world, &network).await);
}

pub async fn postgres() {
    if Postgres::programs().is_none() {
        return println!("PostgreSQL is not installed");
    }
    let (server, network) = (Postgres::start().await, Network::start().await);
    let one = gateway(setup().database(&server.database().await), &network).await;
    println!("one client: {}", lone_client(&one, &network).await);
    let measure = async |nodes: &[&World]| {
        let (mut rates, mut times) = (Vec::new(), Vec::new());
        for _ in 0..3 {
            let (rate, own) = codes(nodes, &network, 20_000).await;
            rates.push(rate);
            times.extend(own);
        }
        println!(
            "{} nodes: {} messages a second; a request: {}",
            nodes.len(),
            spread(rates, 0),
            percentiles(times)
        );
    };
    measure(&[&one]).await;
    measure(&[&one, &one.peer().await]).await;
    for name in ["KILL", "STOP"] {
        let other = one.peer().await;
        let began = Instant::now();
        let is_alone = async || {
            one.get("/overview").await["nodes"]
                .as_array()
                .unwrap()
                .len()
                == 1
        };
        signal(other.pid(), name);
        wait_until("the takeover", is_alone).await;
        println!(
            "takeover after SIG{name}: {:.1} s",
            began.elapsed().as_secs_f64()
        );
    }
}
