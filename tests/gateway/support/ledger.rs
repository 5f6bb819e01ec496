//! Steady traffic through one or more nodes, with a record of all that the nodes acknowledge.
//!
//! The record is kept in the test and reads nothing from the database, so it can tell whether a
//! crash or another fault lost or repeated a message.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, HashSet};
use std::time::Duration;

use futures_util::future::join_all;

use super::*;

mod checks;

/// How many clients send MT messages at once.
const CLIENTS: usize = 8;
/// How many of the clients give a send up after one attempt. The others repeat it until it is
/// taken.
const UNREPEATING_CLIENTS: usize = 3;
/// The start of the text of every send that its client does not repeat.
pub const UNREPEATED_PREFIX: &str = "only once ";
/// The default pause between the messages of one client, and between MO messages.
const SEND_INTERVAL: Duration = Duration::from_millis(20);
const REQUEST_TIMEOUT: Duration = Duration::from_secs(3);
/// How many phones send MO messages. One phone's callbacks are posted one at a time, so a single
/// phone would fall ever further behind on a slow machine.
const SENDING_PHONES: usize = 16;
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
/// and end with [`Self::assert_promises_held`]. Each MT message has a serial number, which is in
/// its text, and is its idempotency key and the correlator of its receipt.
///
/// | The last answer to a send | The SMSC must get the message |
/// |---|---|
/// | An acknowledgement | Once |
/// | A fault | Never |
/// | None, or a fault that says that it may have been carried out | Once or never |
///
/// An interruption may add to "once", within the bounds on repeats.
pub struct Ledger<'a> {
    nodes: Vec<&'a TestGateway>,
    send_interval: Duration,
    is_running: Cell<bool>,
    next_serial: Cell<usize>,
    /// How many MO messages the SMSC has been given.
    mo_count: Cell<usize>,
    /// The MT messages that a node has acknowledged, by serial number.
    acknowledged: RefCell<BTreeMap<usize, AcknowledgedSend>>,
    /// The texts of the MT messages that a node has refused, and that were not repeated.
    refused: RefCell<HashSet<String>>,
    /// How many MT messages were given up without a definite answer.
    in_doubt_count: Cell<usize>,
    /// A description of each broken promise that has been noticed.
    violations: RefCell<Vec<String>>,
    /// How many windows' worth of repeated messages are allowed: one for each node at each
    /// interruption so far.
    allowed_windows: Cell<usize>,
}

#[derive(Clone)]
struct AcknowledgedSend {
    request_id: String,
    text: String,
    /// The delivery status that a node last gave for the request.
    last_status: &'static str,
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
            send_interval: SEND_INTERVAL,
            is_running: Cell::new(true),
            next_serial: Cell::new(0),
            mo_count: Cell::new(0),
            acknowledged: RefCell::default(),
            refused: RefCell::default(),
            in_doubt_count: Cell::new(0),
            violations: RefCell::default(),
            allowed_windows: Cell::new(0),
        }
    }

    /// Makes the traffic a fifth as heavy, for a test that spends a long time waiting for
    /// time-outs.
    pub fn with_light_traffic(self) -> Self {
        Self {
            send_interval: 5 * SEND_INTERVAL,
            ..self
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

    /// The text of one of the MT messages that a node has refused, if there is any.
    pub fn any_refused_text(&self) -> Option<String> {
        self.refused.borrow().iter().next().cloned()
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
        let clients = join_all((0..CLIENTS).map(|client| self.keep_sending_mt(client)));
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

    /// Acts as the client with this index.
    async fn keep_sending_mt(&self, client: usize) {
        while self.is_running.get() {
            let serial = self.next_serial.get();
            self.next_serial.set(serial + 1);
            if client < UNREPEATING_CLIENTS {
                self.send_once(serial).await;
            } else {
                self.send_until_taken(serial).await;
            }
            tokio::time::sleep(self.send_interval).await;
        }
    }

    /// Repeats a send, under the same idempotency key and at any node, until it is acknowledged.
    async fn send_until_taken(&self, serial: usize) {
        let text = serial.to_string();
        let request_id = wait_for("a send to be taken", async || {
            let reply = self.attempt_send(serial, &text).await?;
            xml_texts(&reply, "result").pop()
        })
        .await;
        self.record_acknowledged(serial, request_id, text);
    }

    /// Makes one attempt at a send, and records the answer.
    async fn send_once(&self, serial: usize) {
        let text = format!("{UNREPEATED_PREFIX}{serial}");
        let reply = self.attempt_send(serial, &text).await;
        let Some(reply) = reply.filter(|reply| !reply.contains(MAY_HAVE_BEEN_CARRIED_OUT)) else {
            self.in_doubt_count.update(|count| count + 1);
            return;
        };

        if let Some(request_id) = xml_texts(&reply, "result").pop() {
            self.record_acknowledged(serial, request_id, text);
        } else {
            self.refused.borrow_mut().insert(text);
        }
    }

    async fn attempt_send(&self, serial: usize, text: &str) -> Option<String> {
        let receipts_url = self.endpoint().url("/receipts");
        let parts = send_sms_parts(&[&recipient(serial)], text)
            + &simple_reference("receiptRequest", &receipts_url, &serial.to_string());
        self.call_any_node("sendSms", &parts, serial).await
    }

    fn record_acknowledged(&self, serial: usize, request_id: String, text: String) {
        let send = AcknowledgedSend {
            request_id,
            text,
            last_status: WAITING,
        };
        self.acknowledged.borrow_mut().insert(serial, send);
    }

    async fn keep_sending_mo(&self) {
        while self.is_running.get() {
            let serial = self.mo_count.get();
            self.mo_count.set(serial + 1);
            let phone = format!("+1555800{:04}", serial % SENDING_PHONES);
            let message = json!({"from": phone, "text": format!("in {serial}")});
            self.smsc().queue_mo(message).await;
            tokio::time::sleep(self.send_interval).await;
        }
    }

    async fn keep_polling_statuses(&self) {
        while self.is_running.get() {
            if let Some(serial) = self.random_recent_serial() {
                self.poll_status(serial).await;
            }
            tokio::time::sleep(self.send_interval / 4).await;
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
