//! The cluster that all races share, and the record of the promises that it has broken.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::Duration;

use super::Promise;
use super::partner::Partner;
use crate::support::*;

pub const NODE_COUNT: usize = 3;
/// The index of each node in [`Cluster::nodes`].
pub const ALL_NODES: [usize; NODE_COUNT] = [0, 1, 2];
/// How long after the end of a message's validity the nodes stop waiting for its receipts.
pub const RECEIPT_GRACE: Duration = Duration::from_millis(500);

/// The round trip between a node and the database. It keeps a transaction open for long enough to
/// overlap the other nodes' transactions.
const ROUND_TRIP: Duration = Duration::from_millis(4);
/// How many of one promise's violations a failure shows.
const SHOWN_PER_PROMISE: usize = 5;

/// One of the cluster's simulated SMSCs. A phone's prefix routes its messages to one of them.
#[derive(Clone, Copy)]
pub enum Smsc {
    /// Reports every part at once, on another node's bind than the one that submitted the part.
    Main,
    /// Sends no receipts of its own, so that a race can choose each receipt's node and moment.
    Manual,
    /// Has a window of one, so that one held response keeps a node's backlog in its memory.
    Narrow,
}

impl Smsc {
    pub fn prefix(self) -> &'static str {
        match self {
            Self::Main => "+15557",
            Self::Manual => "+15558",
            Self::Narrow => "+15559",
        }
    }
}

/// Three nodes on one PostgreSQL database, each of which is bound to all three SMSCs.
pub struct Cluster {
    pub nodes: Vec<TestGateway>,
    /// Every partner that a race has made, for the audit.
    pub partners: RefCell<Vec<Rc<Partner>>>,
    manual_smsc: Simulator,
    narrow_smsc: Simulator,
    last_serial: Cell<usize>,
    violations: RefCell<Vec<(Promise, String)>>,
    _relays: Vec<Relay>,
    _postgres: Postgres,
}

/// The `system_id` with which a node binds, and by which a simulator tells the nodes apart.
fn system_id(node: usize) -> String {
    format!("node{node}")
}

fn routes() -> String {
    format!(
        "route = [\
         {{prefixes = ['{}'], smscs.manual = 1}}, \
         {{prefixes = ['{}'], smscs.narrow = 1}}, \
         {{smscs.main = 1}}]",
        Smsc::Manual.prefix(),
        Smsc::Narrow.prefix(),
    )
}

impl Cluster {
    pub async fn start() -> Self {
        let postgres = Postgres::start().await;
        let database = postgres.create_database().await;
        let mut relays = Vec::new();
        for _ in ALL_NODES {
            let relay = Relay::start(&database);
            relay.set_round_trip(ROUND_TRIP);
            relays.push(relay);
        }

        let manual_smsc = Simulator::start(json!({"reported_parts": "none"})).await;
        let narrow_smsc = Simulator::start(json!({})).await;
        let first_link = format!("system_id = '{}'", system_id(0));
        let narrow_link = format!("{first_link}\nwindow = 1\nresponse_timeout = '5m'");
        let grace_millis = RECEIPT_GRACE.as_millis();
        let first = setup()
            .relay(&relays[0])
            .smsc(&first_link)
            .quirks(json!({"receipt_on_other_bind": true}))
            .extra_smsc("manual", &manual_smsc, &first_link)
            .extra_smsc("narrow", &narrow_smsc, &narrow_link)
            .config(&routes())
            .config(&format!("messaging.receipt_grace = '{grace_millis}ms'"))
            .config("callbacks.timeout = '60s'")
            .config("log.level = 'info'")
            .voicemail("")
            .start()
            .await;

        // A peer starts with a copy of the first node's configuration file.
        let mut nodes = vec![first];
        for (node, relay) in relays.iter().enumerate().skip(1) {
            nodes[0].edit_config(|config| {
                for section in smsc_sections(config) {
                    section["system_id"] = system_id(node).into();
                }
            });
            let peer = nodes[0].peer().relay(relay).start().await;
            nodes.push(peer);
        }

        for node in &nodes {
            wait_until("a node's binds", async || {
                let metrics = node.metrics_text().await;
                let is_bound = |smsc| metrics.contains(&format!("smsc_binds{{smsc=\"{smsc}\"}} 1"));
                ["main", "manual", "narrow"].into_iter().all(is_bound)
            })
            .await;
        }

        Self {
            nodes,
            partners: RefCell::default(),
            manual_smsc,
            narrow_smsc,
            last_serial: Cell::new(0),
            violations: RefCell::default(),
            _relays: relays,
            _postgres: postgres,
        }
    }

    pub fn simulator(&self, smsc: Smsc) -> &Simulator {
        match smsc {
            Smsc::Main => &self.nodes[0].smsc,
            Smsc::Manual => &self.manual_smsc,
            Smsc::Narrow => &self.narrow_smsc,
        }
    }

    pub fn endpoint(&self) -> &Endpoint {
        &self.nodes[0].endpoint
    }

    /// A number that no earlier call has returned.
    pub fn new_serial(&self) -> usize {
        self.last_serial.update(|serial| serial + 1);
        self.last_serial.get()
    }

    /// A phone that no race has used yet, whose messages go through `smsc`.
    pub fn new_phone(&self, smsc: Smsc) -> String {
        format!("{}{:06}", smsc.prefix(), self.new_serial())
    }

    pub fn new_phones(&self, smsc: Smsc, count: usize) -> Vec<String> {
        (0..count).map(|_| self.new_phone(smsc)).collect()
    }

    /// Queues a `deliver_sm` for one node's bind. `fields` are those of [`Simulator::queue_mo`].
    pub async fn queue_deliver_sm(&self, smsc: Smsc, node: usize, fields: Value) {
        let fields = merged(fields, json!({"system_id": system_id(node)}));
        self.simulator(smsc).queue_mo(fields).await;
    }

    /// Records a violation of `promise` unless `holds` is true.
    pub fn check(&self, promise: Promise, holds: bool, describe: impl FnOnce() -> String) {
        if !holds {
            self.violations.borrow_mut().push((promise, describe()));
        }
    }

    pub fn assert_no_violations(&self, seed: u64) {
        let violations = self.violations.borrow();
        let mut report = String::new();
        for promise in Promise::ALL {
            let broken = violations.iter().filter(|(broken, _)| *broken == promise);
            for (_, description) in broken.take(SHOWN_PER_PROMISE) {
                report += &format!("\n{promise:?}: {description}");
            }
        }
        let count = violations.len();
        assert!(count == 0, "{count} violations with seed {seed}:{report}");
    }
}
