//! Steady traffic through one or more nodes, with a record of all that the nodes acknowledge.
//!
//! The record is kept in the test and reads nothing from the database, so it can tell whether a
//! crash or another fault lost or repeated a message.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, HashMap, HashSet};
use std::time::{Duration, Instant};

use futures_util::future::join_all;

use super::*;

/// How many clients send MT messages at once.
const CLIENTS: usize = 8;
/// The pause between the messages of one client, and between MO messages.
const SEND_INTERVAL: Duration = Duration::from_millis(20);
const REQUEST_TIMEOUT: Duration = Duration::from_secs(3);
/// The status poller picks among this many of the newest messages.
const RECENT_MESSAGES: usize = 40;

/// The delivery statuses in the order in which a message may pass through them.
const STATUS_ORDER: [&str; 5] = [
    WAITING,
    DELIVERED_TO_NETWORK,
    UNCERTAIN,
    IMPOSSIBLE,
    DELIVERED,
];

/// How many submits one interruption of a node may repeat: the bind's SMPP window.
const SUBMIT_WINDOW: usize = 10;
/// How many MO messages one interruption of a node may repeat: the simulator's window.
const INBOUND_WINDOW: usize = 100;
const CALLBACK_CONCURRENCY: usize = 3;
/// How many callbacks to one endpoint one interruption of a node may repeat.
const CALLBACK_WINDOW: usize = 3 * CALLBACK_CONCURRENCY;

impl Setup {
    /// Applies the settings from which a [`Ledger`] computes its bounds on repeats.
    pub fn for_ledger(self) -> Self {
        self.smsc(&format!("window = {SUBMIT_WINDOW}"))
            .config(&format!("callbacks.concurrency = {CALLBACK_CONCURRENCY}"))
            .config("callbacks.max_retry_delay = '500ms'")
            .config("log.level = 'info'")
    }
}

/// A generator of MT and MO traffic that checks the gateway's promises about that traffic.
///
/// Start the nodes with [`Setup::for_ledger`], cause faults inside [`Self::run_traffic_during`],
/// and end with [`Self::assert_promises_held`]. Each MT message has a serial number, which is also
/// its text, its idempotency key and the correlator of its receipt.
pub struct Ledger<'a> {
    nodes: Vec<&'a TestGateway>,
    is_running: Cell<bool>,
    next_serial: Cell<usize>,
    /// How many MO messages the SMSC has been given.
    mo_count: Cell<usize>,
    /// The MT messages that a node has acknowledged, by serial number.
    acknowledged: RefCell<BTreeMap<usize, AcknowledgedSend>>,
    /// A description of each broken promise that has been noticed.
    violations: RefCell<Vec<String>>,
    /// How many windows' worth of repeated messages are allowed: one for each node at each
    /// interruption so far.
    allowed_windows: Cell<usize>,
}

#[derive(Clone)]
struct AcknowledgedSend {
    request_id: String,
    /// The delivery status that a node last gave for the request.
    last_status: &'static str,
}

/// How often one kind of message was repeated, and how often one interruption may repeat it.
struct Repeats {
    kind: &'static str,
    count: usize,
    window: usize,
}

/// Every tenth MT message goes to a number that cannot be reached.
fn is_undeliverable(serial: usize) -> bool {
    serial % 10 == 9
}

fn recipient(serial: usize) -> String {
    if is_undeliverable(serial) {
        UNDELIVERABLE_PHONE.to_owned()
    } else {
        format!("+15557{serial:06}")
    }
}

fn expected_status(serial: usize) -> &'static str {
    if is_undeliverable(serial) {
        IMPOSSIBLE
    } else {
        DELIVERED
    }
}

/// Whether a change of status breaks the promise that statuses only advance.
fn is_regression(before: &str, after: &str) -> bool {
    let rank = |status| STATUS_ORDER.iter().position(|known| *known == status);
    let was_final = before == IMPOSSIBLE || before == DELIVERED;
    rank(after) < rank(before) || (was_final && after != before)
}

// The methods that generate the traffic.
impl<'a> Ledger<'a> {
    /// Subscribes the partner `app` to all MO messages. The nodes share one SMSC and one endpoint.
    pub async fn new(nodes: &[&'a TestGateway]) -> Self {
        nodes[0]
            .app()
            .subscribe("inbound", "55501", "")
            .await
            .assert_ok();
        Self {
            nodes: nodes.to_vec(),
            is_running: Cell::new(true),
            next_serial: Cell::new(0),
            mo_count: Cell::new(0),
            acknowledged: RefCell::default(),
            violations: RefCell::default(),
            allowed_windows: Cell::new(0),
        }
    }

    fn smsc(&self) -> &Simulator {
        &self.nodes[0].smsc
    }

    fn endpoint(&self) -> &Endpoint {
        &self.nodes[0].endpoint
    }

    /// How many MT messages the nodes have acknowledged.
    pub fn acknowledged_count(&self) -> usize {
        self.acknowledged.borrow().len()
    }

    /// Records an interruption, after which each node may repeat one window of messages.
    pub fn allow_repeats(&self) {
        self.allowed_windows
            .update(|windows| windows + self.nodes.len());
    }

    /// Waits until a good many further MT messages have been acknowledged and submitted.
    pub async fn wait_for_progress(&self) {
        let acknowledged = self.acknowledged_count();
        let submitted = self.smsc().count("submits").await;
        wait_until("sends", async || {
            self.acknowledged_count() > acknowledged + 60
        })
        .await;
        self.smsc().wait_for_count("submits", submitted + 30).await;
    }

    /// Sends MT and MO messages and polls their statuses, until `scenario` ends.
    pub async fn run_traffic_during(&self, scenario: impl Future<Output = ()>) {
        let clients = join_all((0..CLIENTS).map(|_| self.keep_sending_mt()));
        let scenario_then_stop = async {
            scenario.await;
            self.is_running.set(false);
        };
        tokio::join!(
            clients,
            self.keep_sending_mo(),
            self.keep_polling_statuses(),
            scenario_then_stop
        );
    }

    /// Makes a SOAP call at a random node. Returns the reply's body, or `None` if no reply came.
    async fn call_any_node(&self, operation: &str, parts: &str, serial: usize) -> Option<String> {
        let node = self.nodes[rand::random_range(0..self.nodes.len())];
        let request = node
            .app()
            .request()
            .timeout(REQUEST_TIMEOUT)
            .header("idempotency-key", serial)
            .body(envelope(operation, "", parts));
        let response = request.send().await.ok()?;
        response.text().await.ok()
    }

    /// Acts as one client. It repeats a send, under the same idempotency key and at any node,
    /// until the send is acknowledged.
    async fn keep_sending_mt(&self) {
        let receipts_url = self.endpoint().url("/receipts");
        while self.is_running.get() {
            let serial = self.next_serial.get();
            self.next_serial.set(serial + 1);
            let label = serial.to_string();
            let parts = send_sms_parts(&[&recipient(serial)], &label)
                + &simple_reference("receiptRequest", &receipts_url, &label);

            let request_id = wait_for("a send to be taken", async || {
                let reply = self.call_any_node("sendSms", &parts, serial).await?;
                xml_texts(&reply, "result").pop()
            })
            .await;

            let send = AcknowledgedSend {
                request_id,
                last_status: WAITING,
            };
            self.acknowledged.borrow_mut().insert(serial, send);
            tokio::time::sleep(SEND_INTERVAL).await;
        }
    }

    async fn keep_sending_mo(&self) {
        while self.is_running.get() {
            let text = format!("in {}", self.mo_count.get());
            self.mo_count.update(|count| count + 1);
            self.smsc().queue_mo(json!({"text": text})).await;
            tokio::time::sleep(SEND_INTERVAL).await;
        }
    }

    async fn keep_polling_statuses(&self) {
        while self.is_running.get() {
            if let Some(serial) = self.random_recent_serial() {
                self.poll_status(serial).await;
            }
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    }

    fn random_recent_serial(&self) -> Option<usize> {
        let age = rand::random_range(0..RECENT_MESSAGES);
        self.acknowledged.borrow().keys().rev().nth(age).copied()
    }

    /// Asks a node for a message's status, and records a violation if the message is unknown or
    /// its status has gone back. Returns `None` if the node gives no status.
    async fn poll_status(&self, serial: usize) -> Option<&'static str> {
        let mut send = self.acknowledged.borrow()[&serial].clone();
        let id = &send.request_id;
        let parts = format!("<p:requestIdentifier>{id}</p:requestIdentifier>");
        let reply = self
            .call_any_node("getSmsDeliveryStatus", &parts, serial)
            .await?;
        if reply.contains("SVC0002") {
            self.record_violation(format!("lost: request {id} is not known"));
        }

        let reported = xml_texts(&reply, "deliveryStatus").pop()?;
        let status = STATUS_ORDER.into_iter().find(|known| *known == reported)?;
        let before = send.last_status;
        if is_regression(before, status) {
            self.record_violation(format!("went back: request {id} from {before} to {status}"));
        }

        send.last_status = status;
        self.acknowledged.borrow_mut().insert(serial, send);
        Some(status)
    }

    fn record_violation(&self, description: String) {
        self.violations.borrow_mut().push(description);
    }
}

// The methods that check the outcome after the traffic has ended.
impl Ledger<'_> {
    /// Asserts that nothing was lost, no status went back, and repeats stayed within their bounds.
    pub async fn assert_promises_held(&self) {
        match self.verify(Duration::from_secs(90)).await {
            Ok(summary) => println!("{summary}"),
            Err(violations) => panic!("{violations}"),
        }
    }

    /// Waits up to `time_limit` for the last callbacks, and checks every promise. Returns a summary
    /// of the counts, or the violations with one on each line. All nodes must be running.
    pub async fn verify(&self, time_limit: Duration) -> Result<String, String> {
        self.check_all_callbacks_arrive(time_limit).await;
        self.check_final_statuses().await;
        let all_repeats = [
            self.check_submits().await,
            self.check_receipts(),
            self.mo_repeats(),
        ];

        let sent = self.acknowledged_count();
        let mut summary = format!("{sent} sent and {} received", self.mo_count.get());
        for repeats in all_repeats {
            let Repeats {
                kind,
                count,
                window,
            } = repeats;
            let allowed = window * self.allowed_windows.get();
            let description = format!("{count} {kind} repeated where {allowed} may be");
            summary += &format!(", {description}");
            if count > allowed {
                self.record_violation(description);
            }
        }

        let violations = self.violations.take();
        if violations.is_empty() {
            Ok(summary)
        } else {
            Err(violations.join("\n"))
        }
    }

    /// The callbacks to a path that the endpoint answered with 200.
    fn accepted_callbacks(&self, path: &str) -> Vec<ReceivedCallback> {
        let mut callbacks = self.endpoint().requests_to(path);
        callbacks.retain(|callback| callback.status == 200);
        callbacks
    }

    /// How many different texts the XML element `element` has in the accepted callbacks to a path.
    fn count_distinct(&self, path: &str, element: &str) -> usize {
        let values: HashSet<String> = self
            .accepted_callbacks(path)
            .iter()
            .map(|callback| callback.text(element))
            .collect();
        values.len()
    }

    async fn check_all_callbacks_arrive(&self, time_limit: Duration) {
        let began = Instant::now();
        loop {
            let missing_receipts =
                self.acknowledged_count() - self.count_distinct("/receipts", "correlator");
            let missing_mo = self.mo_count.get() - self.count_distinct("/inbound", "message");
            if missing_receipts == 0 && missing_mo == 0 {
                return;
            }
            if began.elapsed() >= time_limit {
                self.record_violation(format!(
                    "lost: {missing_receipts} receipts and {missing_mo} inbound messages never came"
                ));
                return;
            }
            tokio::time::sleep(Duration::from_millis(200)).await;
        }
    }

    async fn check_final_statuses(&self) {
        for serial in 0..self.acknowledged_count() {
            let status = self.poll_status(serial).await;
            if status != Some(expected_status(serial)) {
                self.record_violation(format!("message {serial} ended as {status:?}"));
            }
        }
    }

    /// Checks that the SMSC accepted every MT message, and counts the repeated submits.
    async fn check_submits(&self) -> Repeats {
        let submits = self.smsc().submits().await;
        let accepted: Vec<Vec<u8>> = submits
            .iter()
            .filter(|submit| submit["status"] == ESME_ROK)
            .map(user_data)
            .collect();

        let distinct = accepted.iter().collect::<HashSet<_>>().len();
        let expected = self.acknowledged_count();
        if distinct != expected {
            self.record_violation(format!(
                "lost: {distinct} of {expected} messages reached the SMSC"
            ));
        }
        Repeats {
            kind: "submits",
            count: accepted.len() - distinct,
            window: SUBMIT_WINDOW,
        }
    }

    /// Checks that each message's receipts have the right status and share one `webhook-id`, and
    /// counts the repeated receipts.
    fn check_receipts(&self) -> Repeats {
        let receipts = self.accepted_callbacks("/receipts");
        let mut serial_by_webhook_id: HashMap<&str, usize> = HashMap::new();
        for receipt in &receipts {
            let serial = receipt.text("correlator").parse().unwrap();
            serial_by_webhook_id.insert(receipt.header("webhook-id"), serial);
        }

        let serials: HashSet<&usize> = serial_by_webhook_id.values().collect();
        if serial_by_webhook_id.len() > serials.len() {
            self.record_violation("a recipient was notified under two ids".to_owned());
        }

        let wrong_receipt = receipts.iter().find(|receipt| {
            let serial = serial_by_webhook_id[receipt.header("webhook-id")];
            receipt.text("deliveryStatus") != expected_status(serial)
        });
        if let Some(receipt) = wrong_receipt {
            self.record_violation(format!("a wrong receipt: {}", receipt.body));
        }

        Repeats {
            kind: "receipts",
            count: receipts.len() - serial_by_webhook_id.len(),
            window: CALLBACK_WINDOW,
        }
    }

    /// Counts the repeated MO messages. Both the SMSC and the daemon's callbacks can repeat one.
    fn mo_repeats(&self) -> Repeats {
        let callbacks = self.accepted_callbacks("/inbound").len();
        Repeats {
            kind: "inbound messages",
            count: callbacks.saturating_sub(self.mo_count.get()),
            window: INBOUND_WINDOW + CALLBACK_WINDOW,
        }
    }
}
