//! Many subscriptions, many calls at once, and the time from a deposit to its NOTIFY.

use std::time::{Duration, Instant};

use futures_util::future::join_all;

use crate::support::{Agent, Caller, TRUSTED, World, setup};

const SUBSCRIPTIONS: usize = 50_000;
/// The phones that subscribe at once. Each stands for many.
const AGENTS: usize = 50;
const CALLS: usize = 100;
const SECONDS: u32 = 60;
const DEPOSITS: usize = 500;

async fn subscribe(agent: &mut Agent, number: &str) {
    agent.forget();
    let (uri, asserted) = (
        format!("tel:{number}"),
        format!("P-Asserted-Identity: <tel:{number}>"),
    );
    agent
        .ask("SUBSCRIBE", &uri, &["Event: message-summary", &asserted])
        .await
        .is(200);
    agent.notice().await;
}

async fn leave_message(world: &World, number: &str) {
    let mut caller = Caller::new(world.agent().await, 8).await;
    caller.invite(&format!("tel:{number}"), &[]).await.is(200);
    caller.listen().await;
    let mut ticks = tokio::time::interval(Duration::from_millis(20));
    for packet in 0..SECONDS * 50 {
        ticks.tick().await;
        caller.say([packet]).await;
    }
    caller.hang_up().await;
    assert_eq!(world.phone(number).messages().await[0]["length"], SECONDS);
}

pub async fn run() {
    let world = setup()
        .sip(&format!("{TRUSTED}\nnotify_interval = '1s'"))
        .config("log.level = 'warn'")
        .start()
        .await;
    let (numbers, began) = (
        crate::subscribers(&world, SUBSCRIPTIONS).await,
        Instant::now(),
    );
    let subscribing = numbers.chunks(SUBSCRIPTIONS / AGENTS).map(async |own| {
        let mut agent = world.agent().await;
        for number in own {
            subscribe(&mut agent, number).await;
        }
        agent
    });
    let (mut agents, took) = (join_all(subscribing).await, began.elapsed());
    assert_eq!(
        world.database.texts("SELECT id FROM watchers").await.len(),
        SUBSCRIPTIONS
    );
    let deposits = async {
        let mut times = Vec::new();
        for number in &numbers[..DEPOSITS] {
            tokio::time::sleep(Duration::from_millis(100)).await;
            let (began, phone) = (Instant::now(), world.phone(number));
            tokio::join!(phone.deposit(), async {
                assert_eq!(agents[0].notice().await.voice(), "1/0 (0/0)");
                times.push(began.elapsed());
            });
        }
        times
    };
    let (times, _) = tokio::join!(
        deposits,
        join_all(
            numbers
                .iter()
                .rev()
                .take(CALLS)
                .map(|number| leave_message(&world, number))
        )
    );
    println!(
        "{SUBSCRIPTIONS} subscriptions, made at {:.0}/s, and {CALLS} recordings of {SECONDS} s at once: peak {} MB; deposit to NOTIFY {}",
        SUBSCRIPTIONS as f64 / took.as_secs_f64(),
        crate::peak_megabytes(&world),
        crate::percentiles(times)
    );
}
