//! What each race is given: the cluster, seeded choices, and checks in the name of its promise.

use std::cell::RefCell;
use std::ops::RangeInclusive;
use std::rc::Rc;
use std::time::{Duration, Instant};

use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

use super::Promise;
use super::nodes::{ALL_NODES, Cluster, NODE_COUNT, Smsc};
use super::partner::{Message, Partner};
use crate::support::*;

/// How long a race waits for an event. The limit only ends a race that has already failed.
const WAIT_LIMIT: Duration = Duration::from_secs(90);
const POLL_INTERVAL: Duration = Duration::from_millis(40);

/// One run of the race for one promise.
pub struct Race<'a> {
    pub cluster: &'a Cluster,
    promise: Promise,
    random: RefCell<StdRng>,
    partners: RefCell<Vec<Rc<Partner>>>,
}

impl<'a> Race<'a> {
    pub fn new(cluster: &'a Cluster, promise: Promise, seed: u64) -> Self {
        Self {
            cluster,
            promise,
            random: RefCell::new(StdRng::seed_from_u64(seed)),
            partners: RefCell::default(),
        }
    }

    pub fn node(&self, index: usize) -> &'a TestGateway {
        &self.cluster.nodes[index]
    }

    pub fn pick(&self, range: RangeInclusive<usize>) -> usize {
        self.random.borrow_mut().random_range(range)
    }

    pub fn pick_millis(&self, range: RangeInclusive<usize>) -> Duration {
        Duration::from_millis(self.pick(range) as u64)
    }

    pub fn pick_node(&self) -> &'a TestGateway {
        self.node(self.pick(0..=NODE_COUNT - 1))
    }

    pub fn shuffled<T>(&self, items: impl IntoIterator<Item = T>) -> Vec<T> {
        let mut items: Vec<T> = items.into_iter().collect();
        items.shuffle(&mut *self.random.borrow_mut());
        items
    }

    pub fn shuffled_nodes(&self) -> Vec<usize> {
        self.shuffled(ALL_NODES)
    }

    /// Creates a partner with a short code of its own, which every node knows on return.
    /// `settings` makes further fields of the partner from that short code.
    pub async fn add_partner_with(&self, settings: impl FnOnce(&str) -> Value) -> Rc<Partner> {
        let partner = Rc::new(Partner::new(self.cluster.new_serial()));
        let defaults = json!({"senders": [partner.number], "numbers": [partner.number]});
        let fields = merged(defaults, settings(&partner.number));
        let creator = self.pick_node();
        let create = async || creator.put_partner(&partner.id, fields.clone()).await;
        until_served(create).await.assert_ok();

        for node in &self.cluster.nodes {
            let rest = node.partner(&partner.id).rest();
            wait_until("a node to know a partner", async || {
                let subscriptions = rest.get("/smsmessaging/v1/inbound/subscriptions").await;
                subscriptions.status == 200
            })
            .await;
        }

        self.partners.borrow_mut().push(partner.clone());
        self.cluster.partners.borrow_mut().push(partner.clone());
        partner
    }

    pub async fn add_partner(&self) -> Rc<Partner> {
        self.add_partner_with(|_| json!({})).await
    }

    /// A message of `parts` parts to these phones, with an idempotency key of its own.
    pub fn message_to(&self, phones: Vec<String>, parts: usize) -> Message {
        Message {
            key: format!("key-{}", self.cluster.new_serial()),
            phones,
            parts,
            headers: Vec::new(),
        }
    }

    /// A message to `recipients` new phones at the main SMSC.
    pub fn message(&self, recipients: usize, parts: usize) -> Message {
        self.message_to(self.cluster.new_phones(Smsc::Main, recipients), parts)
    }

    /// Records a violation of this race's promise unless `holds` is true.
    pub fn check(&self, holds: bool, describe: impl FnOnce() -> String) {
        self.cluster.check(self.promise, holds, describe);
    }

    /// Waits until `missing` returns `None`. If it never does, what it last returned is recorded as
    /// a violation of this race's promise.
    pub async fn expect(&self, mut missing: impl AsyncFnMut() -> Option<String>) {
        let began = Instant::now();
        while let Some(description) = missing().await {
            if began.elapsed() > WAIT_LIMIT {
                return self.check(false, || description);
            }
            tokio::time::sleep(POLL_INTERVAL).await;
        }
    }

    /// Waits until this race's partners have been told the final status of every recipient.
    pub async fn wait_for_notifications(&self) {
        let partners = self.partners.borrow().clone();
        self.expect(async || {
            let endpoint = self.cluster.endpoint();
            let missing: Vec<String> = partners
                .iter()
                .flat_map(|partner| partner.unnotified_phones(endpoint))
                .collect();
            let first = missing.first()?;
            let count = missing.len();
            Some(format!(
                "{count} recipients, such as {first}, got no final status"
            ))
        })
        .await;
    }
}

/// Repeats a request while the node says that it cannot store it, as a client would. On a machine
/// that is busy enough, a node may give up waiting for a lock.
pub async fn until_served(request: impl AsyncFn() -> Reply) -> Reply {
    wait_for("a node to serve a request", async || {
        let reply = request().await;
        if is_temporary_failure(&reply) {
            println!("A request is repeated after: {}", reply.body);
            return None;
        }
        Some(reply)
    })
    .await
}

pub fn is_temporary_failure(reply: &Reply) -> bool {
    reply.status == 503 || (reply.status == 500 && reply.body.contains("SVC0001"))
}
