//! Whether anything gets slower or larger with the history or the backlog.

use std::time::{Duration, Instant};

use crate::client::{accepted, load, number, soap};
use crate::cycle::{CODE, codes, fresh, gateway, lap};
use crate::network::Network;
use crate::support::*;
use crate::{peak_megabytes, percentiles, spread};

async fn timed(mut ask: impl AsyncFnMut(usize)) -> String {
    let mut times = Vec::new();
    for serial in 0..200 {
        let began = Instant::now();
        ask(serial).await;
        times.push(began.elapsed());
    }
    percentiles(times)
}

/// Two gateways are measured in turn, so that a change in the machine's speed falls on both.
pub async fn history() {
    let mut gateways = Vec::new();
    for size in [200_000, 2_000_000] {
        let (world, network) = fresh().await;
        let oldest = world.app().call("sendSms", &sms(&[PHONE], CODE)).await.id();
        network.until(|state| state.submits == 1).await;
        lap(
            &network,
            (size, 1),
            load(&[world.address("http")], 16, size / 5, || {
                soap(&network, 5, CODE)
            }),
        )
        .await;
        gateways.push((size, world, network, oldest, Vec::new()));
    }
    for _ in 0..7 {
        for (_, world, network, _, rates) in &mut gateways {
            rates.push(codes(&[world], network, 15_000).await.0);
        }
    }
    println!(
        "the larger to the smaller: {}",
        spread(
            gateways[1]
                .4
                .iter()
                .zip(&gateways[0].4)
                .map(|(large, small)| large / small)
                .collect(),
            2
        )
    );
    for (size, world, _, oldest, rates) in gateways {
        println!(
            "{size} messages: {} a second; {} MB; {} MB on disk",
            spread(rates, 0),
            peak_megabytes(&world),
            stored_megabytes(&world)
        );
        println!(
            "  a status: {}",
            timed(async |_| _ = world.app().rest().status(&oldest).await).await
        );
        println!(
            "  by number: {}",
            timed(async |serial| _ = world
                .get(&format!("/messages?number={}", number(serial)))
                .await)
            .await
        );
        for query in ["partner=app", "status=impossible", "status=waiting"] {
            println!(
                "  by {query}: {}",
                timed(async |_| _ = world.get(&format!("/messages?{query}")).await).await
            );
        }
    }
}

/// With its log. It is 0 on PostgreSQL.
fn stored_megabytes(world: &World) -> u64 {
    ["db", "db-wal"]
        .iter()
        .filter_map(|file| {
            world
                .folder
                .path()
                .join(format!("data/parlayd.{file}"))
                .metadata()
                .ok()
        })
        .map(|file| file.len())
        .sum::<u64>()
        / 1_000_000
}

pub async fn backlog() {
    const SIZE: usize = 1_000_000;
    let network = Network::start().await;
    network.read(|state| state.is_down = true);
    let world = gateway(setup(), &network).await;
    world.put_partner("bank", json!({})).await.ok();
    accepted(
        load(&[world.address("http")], 16, SIZE / 10, || {
            soap(&network, 10, CODE)
        })
        .await,
    );
    println!("{SIZE} waiting: {} MB", peak_megabytes(&world));
    let began = Instant::now();
    world.restart().await;
    println!(
        "from SIGKILL to ready: {:.2} s",
        began.elapsed().as_secs_f64()
    );

    network.read(|state| state.is_down = false);
    network.until(|state| state.binds > 0).await;
    let mut waits = Vec::new();
    let overtake = async {
        for _ in 0..50 {
            let began = Instant::now();
            world
                .partner("bank")
                .call("sendSms", &sms(&["7001"], CODE))
                .await
                .ok();
            network.until(|state| state.probed_at > Some(began)).await;
            waits.push(network.read(|state| state.probed_at.unwrap() - began));
        }
    };
    let began = Instant::now();
    tokio::join!(overtake, network.until(|state| state.callbacks >= SIZE));
    println!(
        "drained at {:.0} a second, in {} MB",
        SIZE as f64 / began.elapsed().as_secs_f64(),
        peak_megabytes(&world)
    );
    println!(
        "another partner's message meanwhile, to the SMSC: {}",
        percentiles(waits)
    );
}

pub async fn retention() {
    let network = Network::start().await;
    let world = gateway(setup().config("retention.messages = '10s'"), &network).await;
    let (mut seconds, mut sizes) = (tokio::time::interval(Duration::from_secs(1)), Vec::new());
    for second in 1..=120 {
        seconds.tick().await;
        codes(&[&world], &network, 2000).await;
        sizes.extend((second % 20 == 0).then(|| stored_megabytes(&world)));
    }
    println!("2,000 a second, kept for 10 s; MB on disk every 20 s: {sizes:?}");
}
