//! The benchmark `waiting`: many MWI subscriptions, many calls at once, and the time from a deposit
//! to its NOTIFY.

use std::time::{Duration, Instant};

use futures_util::future::join_all;

use crate::measure::{peak_megabytes, per_second, percentiles};
use crate::subscribers::import_subscribers;
use crate::support::*;

const SUBSCRIPTIONS: usize = 50_000;
/// How many user agents subscribe at once. Each agent stands for many phones.
const AGENTS: usize = 50;
const CALLS: usize = 100;
const CALL_SECONDS: u32 = 60;
const DEPOSITS: usize = 500;
const DEPOSIT_INTERVAL: Duration = Duration::from_millis(100);

/// The RTP payload type of G.711 A-law.
const PCMA: u8 = 8;
const PACKETS_PER_SECOND: u32 = 50;

/// Subscribes to the MWI of each number in turn, from one agent, and returns that agent.
async fn subscribe_all(gateway: &TestGateway, numbers: &[String]) -> SipAgent {
    let mut agent = gateway.sip_agent().await;
    for number in numbers {
        agent.forget_dialog();
        let uri = format!("tel:{number}");
        let identity = format!("P-Asserted-Identity: <{uri}>");
        let headers = ["Event: message-summary", &identity];
        agent
            .send_request("SUBSCRIBE", &uri, &headers)
            .await
            .assert_status(200);
        agent.accept_request().await;
    }
    agent
}

/// Calls a subscriber's voicemail, and records a message in real time.
async fn leave_message(gateway: &TestGateway, number: &str) {
    let mut caller = Caller::new(gateway.sip_agent().await, PCMA).await;
    caller
        .invite(&format!("tel:{number}"), &[])
        .await
        .assert_status(200);
    caller.listen_to_greeting().await;

    let mut ticks = tokio::time::interval(Duration::from_secs(1) / PACKETS_PER_SECOND);
    for index in 0..CALL_SECONDS * PACKETS_PER_SECOND {
        ticks.tick().await;
        caller.send_tone([index]).await;
    }
    caller.hang_up().await;

    let messages = gateway.phone(number).messages().await;
    assert_eq!(messages[0]["length"], CALL_SECONDS);
}

/// Deposits a message for each number, and times it until `agent` has accepted its NOTIFY.
async fn time_deposits(
    gateway: &TestGateway,
    agent: &mut SipAgent,
    numbers: &[String],
) -> Vec<Duration> {
    let mut latencies = Vec::new();
    for number in numbers {
        tokio::time::sleep(DEPOSIT_INTERVAL).await;
        let phone = gateway.phone(number);

        let began = Instant::now();
        let notified = async {
            assert_eq!(agent.accept_request().await.voice_counts(), "1/0 (0/0)");
            latencies.push(began.elapsed());
        };
        tokio::join!(phone.deposit(), notified);
    }
    latencies
}

pub async fn run() {
    let gateway = setup()
        .sip(&format!("{TRUST_LOOPBACK}\nnotify_interval = '1s'"))
        .config("log.level = 'warn'")
        .start()
        .await;
    let numbers = import_subscribers(&gateway, SUBSCRIPTIONS).await;

    let began = Instant::now();
    let shares = numbers.chunks(SUBSCRIPTIONS / AGENTS);
    let mut agents = join_all(shares.map(|share| subscribe_all(&gateway, share))).await;
    let subscription_rate = per_second(SUBSCRIPTIONS, began.elapsed());
    let stored = gateway
        .database
        .query_texts("SELECT id FROM watchers")
        .await;
    assert_eq!(stored.len(), SUBSCRIPTIONS);

    // The deposits go to the first agent's numbers, and the calls to the last numbers.
    let deposits = time_deposits(&gateway, &mut agents[0], &numbers[..DEPOSITS]);
    let called_numbers = numbers.iter().rev().take(CALLS);
    let calls = join_all(called_numbers.map(|number| leave_message(&gateway, number)));
    let (latencies, _) = tokio::join!(deposits, calls);

    println!(
        "{SUBSCRIPTIONS} subscriptions, made at {subscription_rate:.0}/s, \
         and {CALLS} recordings of {CALL_SECONDS} s at once: peak {} MB; deposit to NOTIFY {}",
        peak_megabytes(gateway.pid()),
        percentiles(&latencies)
    );
}
