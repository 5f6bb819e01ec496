//! Traffic through some nodes, with a record of all that they acknowledge, kept outside them.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, HashMap, HashSet};
use std::time::{Duration, Instant};

use super::*;

const CLIENTS: usize = 8;
const UNDELIVERABLE: &str = "+15555550191";
const STATES: [&str; 5] = [WAITING, NETWORK, UNCERTAIN, IMPOSSIBLE, DELIVERED];
/// What one interruption may repeat: a window, the simulator's window, and three times the callbacks' concurrency.
const SUBMIT_WINDOW: usize = 10;
const INBOUND_WINDOW: usize = 100;
const CALLBACK_WINDOW: usize = 9;

impl Setup {
    /// With the settings that a [`Ledger`] counts on.
    pub fn for_ledger(self) -> Self {
        self.smsc(&format!("window = {SUBMIT_WINDOW}")).config(
            "callbacks = { concurrency = 3, max_retry_delay = '500ms' }\nlog.level = 'info'",
        )
    }
}

pub struct Ledger<'a> {
    nodes: Vec<&'a World>,
    running: Cell<bool>,
    attempted: Cell<usize>,
    injected: Cell<usize>,
    /// By each message's serial number: its request's id, and the furthest state that it was seen in.
    acknowledged: RefCell<BTreeMap<usize, (String, usize)>>,
    broken: RefCell<Vec<String>>,
    /// How many windows of repeats the faults so far allow.
    windows: Cell<usize>,
}

fn fate(serial: usize) -> (String, &'static str) {
    if serial % 10 == 9 {
        (UNDELIVERABLE.to_owned(), IMPOSSIBLE)
    } else {
        (format!("+15557{serial:06}"), DELIVERED)
    }
}

impl<'a> Ledger<'a> {
    pub async fn new(nodes: &[&'a World]) -> Self {
        nodes[0].app().subscribe("inbound", "55501", "").await.ok();
        let (attempted, injected, acknowledged, broken, windows) = Default::default();
        Self {
            nodes: nodes.to_vec(),
            running: Cell::new(true),
            attempted,
            injected,
            acknowledged,
            broken,
            windows,
        }
    }

    pub fn count(&self) -> usize {
        self.acknowledged.borrow().len()
    }

    /// Something has happened after which every node may repeat a window.
    pub fn allow_repeats(&self) {
        self.windows.set(self.windows.get() + self.nodes.len());
    }

    /// Waits until more messages have been both acknowledged and submitted.
    pub async fn progress(&self) {
        let (sent, submitted) = (self.count(), self.nodes[0].smsc.count("submits").await);
        wait_until("sends", async || self.count() > sent + 60).await;
        self.nodes[0]
            .smsc
            .wait_for_count("submits", submitted + 30)
            .await;
    }

    /// Sends, texts from a phone and asks for states, for as long as `meanwhile` takes.
    pub async fn during(&self, meanwhile: impl Future<Output = ()>) {
        let stop = async {
            meanwhile.await;
            self.running.set(false);
        };
        tokio::join!(
            futures_util::future::join_all((0..CLIENTS).map(|_| self.send())),
            self.text(),
            self.watch(),
            stop
        );
    }

    async fn ask(&self, operation: &str, parts: &str, key: usize) -> Option<String> {
        let request = self.nodes[rand::random_range(0..self.nodes.len())]
            .app()
            .request()
            .timeout(Duration::from_secs(3));
        request
            .header("idempotency-key", key)
            .body(envelope(operation, "", parts))
            .send()
            .await
            .ok()?
            .text()
            .await
            .ok()
    }

    /// A send that is not acknowledged is repeated under its key, at any node.
    async fn send(&self) {
        while self.running.get() {
            let serial = self.attempted.replace(self.attempted.get() + 1);
            let receipt = reference(
                "receiptRequest",
                &self.nodes[0].endpoint.url("/receipts"),
                &serial.to_string(),
            );
            let parts = sms(&[&fate(serial).0], &serial.to_string()) + &receipt;
            let id = wait_for("a send to be taken", async || {
                texts(&self.ask("sendSms", &parts, serial).await?, "result").pop()
            })
            .await;
            self.acknowledged.borrow_mut().insert(serial, (id, 0));
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    }

    async fn text(&self) {
        while self.running.get() {
            self.nodes[0]
                .smsc
                .inject(json!({"text": format!("in {}", self.injected.replace(self.injected.get() + 1))}))
                .await;
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    }

    async fn watch(&self) {
        while self.running.get() {
            let recent = self
                .acknowledged
                .borrow()
                .keys()
                .rev()
                .nth(rand::random_range(0..40))
                .copied();
            if let Some(serial) = recent {
                self.look_at(serial).await;
            }
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    }

    /// The state of a message, if a node tells it.
    async fn look_at(&self, serial: usize) -> Option<&'static str> {
        let (id, before) = self.acknowledged.borrow()[&serial].clone();
        let answer = self
            .ask(
                "getSmsDeliveryStatus",
                &format!("<p:requestIdentifier>{id}</p:requestIdentifier>"),
                serial,
            )
            .await?;
        if answer.contains("SVC0002") {
            self.broken
                .borrow_mut()
                .push(format!("lost: request {id} is not known"));
        }
        let state = texts(&answer, "deliveryStatus")
            .pop()
            .and_then(|told| STATES.iter().position(|state| *state == told))?;
        if state < before || (state != before && [IMPOSSIBLE, DELIVERED].contains(&STATES[before]))
        {
            self.broken.borrow_mut().push(format!(
                "went back: request {id} from {} to {}",
                STATES[before], STATES[state]
            ));
        }
        self.acknowledged.borrow_mut().insert(serial, (id, state));
        Some(STATES[state])
    }

    /// Waits for all to end, and says what was counted, or which promises were broken. All nodes must be running.
    pub async fn settle(&self, patience: Duration) -> Result<String, String> {
        let (world, began, count) = (self.nodes[0], Instant::now(), self.count());
        let taken = |path| {
            world
                .endpoint
                .at(path)
                .into_iter()
                .filter(|told| told.status == 200)
                .collect::<Vec<_>>()
        };
        let missing = |path, field, wanted: usize| {
            wanted
                - taken(path)
                    .iter()
                    .map(|told| told.text(field))
                    .collect::<HashSet<_>>()
                    .len()
        };
        let lacking = || {
            (
                missing("/receipts", "correlator", count),
                missing("/inbound", "message", self.injected.get()),
            )
        };
        while lacking() != (0, 0) && began.elapsed() < patience {
            tokio::time::sleep(Duration::from_millis(200)).await;
        }
        let mut broken = Vec::new();
        if let (receipts @ 1.., inbound) | (receipts, inbound @ 1..) = lacking() {
            broken.push(format!(
                "lost: {receipts} receipts and {inbound} inbound messages never came"
            ));
        }
        for serial in 0..count {
            let state = self.look_at(serial).await;
            broken.extend(
                (state != Some(fate(serial).1))
                    .then(|| format!("message {serial} ended as {state:?}")),
            );
        }
        let submits = world.smsc.submits().await;
        let accepted: Vec<_> = submits
            .iter()
            .filter(|submit| submit["status"] == 0)
            .map(user_data)
            .collect();
        let reached = accepted.iter().collect::<HashSet<_>>().len();
        broken.extend(
            (reached != count)
                .then(|| format!("lost: {reached} of {count} messages reached the SMSC")),
        );
        let receipts = taken("/receipts");
        let events: HashMap<&str, usize> = receipts
            .iter()
            .map(|told| {
                (
                    told.header("webhook-id"),
                    told.text("correlator").parse().unwrap(),
                )
            })
            .collect();
        broken.extend(
            (events.len() > events.values().collect::<HashSet<_>>().len())
                .then(|| "a recipient was notified under two ids".to_owned()),
        );
        let is_wrong = |told: &&Received| {
            told.text("deliveryStatus") != fate(events[told.header("webhook-id")]).1
        };
        broken.extend(
            receipts
                .iter()
                .find(is_wrong)
                .map(|told| format!("a wrong receipt: {}", told.body)),
        );
        let repeats = [
            ("submits", accepted.len() - reached, SUBMIT_WINDOW),
            ("receipts", receipts.len() - events.len(), CALLBACK_WINDOW),
            (
                "inbound messages",
                taken("/inbound").len().saturating_sub(self.injected.get()),
                INBOUND_WINDOW + CALLBACK_WINDOW,
            ),
        ];
        let mut summary = format!("{count} sent and {} received", self.injected.get());
        for (what, repeated, window) in repeats {
            let told = format!(
                "{repeated} {what} repeated where {} may be",
                window * self.windows.get()
            );
            summary = format!("{summary}, {told}");
            broken.extend((repeated > window * self.windows.get()).then_some(told));
        }
        let broken = [self.broken.take(), broken].concat();
        if broken.is_empty() {
            Ok(summary)
        } else {
            Err(broken.join("\n"))
        }
    }

    pub async fn assert_promises_held(&self) {
        match self.settle(Duration::from_secs(90)).await {
            Ok(summary) => println!("{summary}"),
            Err(broken) => panic!("{broken}"),
        }
    }
}
