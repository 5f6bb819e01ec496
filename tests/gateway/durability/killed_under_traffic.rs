use std::cell::{Cell, RefCell};
use std::collections::{HashMap, HashSet};

use crate::support::*;

const KILLS: usize = 5;
const WINDOW: usize = 10;
const CLIENTS: usize = 8;
/// The simulator's window for what it delivers.
const INBOUND_WINDOW: usize = 100;
/// `callbacks.concurrency`, three times over.
const CALLBACK_WINDOW: usize = 9;

#[tokio::test]
async fn nothing_acknowledged_is_lost_and_repeats_stay_within_a_window() {
    let world = setup().smsc(&format!("window = {WINDOW}")).config("callbacks.concurrency = 3").start().await;
    world.app().subscribe("inbound", "55501", "").await.ok();
    let (running, attempted, injected) = (Cell::new(true), Cell::new(0), Cell::new(0));
    let acknowledged = RefCell::new(HashMap::new());

    let client = async || {
        while running.get() {
            let number = format!("+15557{:06}", attempted.replace(attempted.get() + 1));
            let parts =
                sms(&[&number], "code") + &reference("receiptRequest", &world.endpoint.url("/receipts"), &number);
            let answer =
                async { world.app().request().body(envelope("sendSms", "", &parts)).send().await?.text().await };
            match answer.await.ok().and_then(|body| texts(&body, "result").pop()) {
                Some(id) => drop(acknowledged.borrow_mut().insert(number, id)),
                None => tokio::time::sleep(std::time::Duration::from_millis(10)).await,
            }
        }
    };
    let phone = async {
        while running.get() {
            world.smsc.inject(json!({"text": format!("in {}", injected.replace(injected.get() + 1))})).await;
            tokio::time::sleep(std::time::Duration::from_millis(5)).await;
        }
    };
    let killer = async {
        for _ in 0..KILLS {
            let submitted = world.smsc.count("submits").await;
            let sent = acknowledged.borrow().len();
            wait_until("traffic", async || acknowledged.borrow().len() > sent + 100).await;
            world.smsc.wait_for_count("submits", submitted + 50).await;
            world.restart().await;
        }
        running.set(false);
    };
    tokio::join!(futures_util::future::join_all((0..CLIENTS).map(|_| client())), phone, killer);

    let acknowledged = acknowledged.into_inner();
    let distinct = |path, field| world.endpoint.at(path).iter().map(|told| told.text(field)).collect::<HashSet<_>>();
    wait_until("every receipt", async || {
        distinct("/receipts", "correlator").is_superset(&acknowledged.keys().cloned().collect())
    })
    .await;
    wait_until("every inbound message", async || distinct("/inbound", "message").len() == injected.get()).await;
    for id in acknowledged.values() {
        assert_eq!(world.app().status(id).await, [DELIVERED]);
    }

    let submits = world.smsc.submits().await;
    let reached: HashSet<String> =
        submits.iter().map(|submit| format!("+{}", submit["to"]["address"].as_str().unwrap())).collect();
    assert!(acknowledged.keys().all(|number| reached.contains(number)));
    assert!(submits.len() - reached.len() <= KILLS * WINDOW, "{} repeated submits", submits.len() - reached.len());

    let receipts = world.endpoint.at("/receipts");
    let events: HashMap<&str, String> =
        receipts.iter().map(|told| (told.header("webhook-id"), told.text("correlator"))).collect();
    assert!(receipts.iter().all(|told| told.text("deliveryStatus") == DELIVERED));
    assert_eq!(events.values().collect::<HashSet<_>>().len(), events.len(), "a recipient was notified under two ids");
    assert!(
        receipts.len() - events.len() <= KILLS * CALLBACK_WINDOW,
        "{} repeated callbacks",
        receipts.len() - events.len()
    );
    assert!(world.endpoint.at("/inbound").len() - injected.get() <= KILLS * (INBOUND_WINDOW + CALLBACK_WINDOW));
}
