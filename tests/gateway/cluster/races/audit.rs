//! The checks that apply to every race's messages, once all of them have a final status.

use std::collections::{BTreeMap, BTreeSet};

use futures_util::future::join_all;

use super::Promise;
use super::nodes::{Cluster, Smsc};
use super::partner::Partner;
use super::usage::{self, UsageTotal};
use crate::support::*;

/// The number of `submit_sm` for each pair of a sender and a phone.
type SubmitCounts = BTreeMap<(String, String), usize>;

/// One recipient of an accepted message, with the status that a node gives for it.
struct Outcome {
    key: String,
    phone: String,
    parts: usize,
    status: String,
}

pub async fn run(cluster: &Cluster) {
    // Once no callback waits, a second notification of any recipient has arrived too.
    let database = &cluster.nodes[0].database;
    wait_until("the last callbacks", async || {
        let waiting = database.query_texts("SELECT partner FROM callbacks").await;
        waiting.is_empty()
    })
    .await;

    let partners = cluster.partners.borrow().clone();
    let mut expected_submits = SubmitCounts::new();
    let mut recipient_count = 0;
    for (partner, node) in partners.iter().zip(cluster.nodes.iter().cycle()) {
        let outcomes = outcomes_of(partner, node).await;
        check_notifications(cluster, partner, &outcomes);
        check_usage(cluster, partner, node, &outcomes).await;

        recipient_count += outcomes.len();
        for outcome in outcomes {
            if outcome.status == DELIVERED && !outcome.phone.starts_with(Smsc::Manual.prefix()) {
                let pair = (partner.number.clone(), outcome.phone);
                *expected_submits.entry(pair).or_default() += outcome.parts;
            }
        }
    }
    check_submits(cluster, &expected_submits).await;
    println!("{recipient_count} recipients were audited");
}

async fn outcomes_of(partner: &Partner, node: &TestGateway) -> Vec<Outcome> {
    let accepted = partner.accepted();
    let all_statuses = join_all(accepted.keys().map(|id| partner.statuses(node, id))).await;

    let mut outcomes = Vec::new();
    for (message, statuses) in accepted.into_values().zip(all_statuses) {
        assert_eq!(statuses.len(), message.phones.len());
        for (phone, status) in message.phones.into_iter().zip(statuses) {
            outcomes.push(Outcome {
                key: message.key.clone(),
                phone,
                parts: message.parts,
                status,
            });
        }
    }
    outcomes
}

/// Checks that each recipient was notified once, of the status that it still has.
fn check_notifications(cluster: &Cluster, partner: &Partner, outcomes: &[Outcome]) {
    let promise = Promise::OneFinalNotification;
    let mut notifications = partner.notifications(cluster.endpoint());
    for Outcome {
        key, phone, status, ..
    } in outcomes
    {
        let notified = notifications.remove(&(key.clone(), phone.clone()));
        let notified = notified.unwrap_or_default();
        cluster.check(promise, notified == [status.as_str()], || {
            format!("{key} to {phone} is {status}, and was notified as {notified:?}")
        });
    }
    cluster.check(promise, notifications.is_empty(), || {
        format!("messages that no node accepted were notified: {notifications:?}")
    });
}

async fn check_usage(
    cluster: &Cluster,
    partner: &Partner,
    node: &TestGateway,
    outcomes: &[Outcome],
) {
    let mut expected: BTreeMap<String, UsageTotal> = BTreeMap::new();
    for outcome in outcomes {
        if outcome.status == DELIVERED {
            let total = expected.entry("delivered".to_owned()).or_default();
            total.messages += 1;
            total.parts += outcome.parts;
        } else {
            let total = expected.entry("impossible".to_owned()).or_default();
            total.messages += 1;
        }
    }
    let received = partner.received_count.get();
    if received > 0 {
        expected.entry("received".to_owned()).or_default().messages = received;
    }

    // The parts of a message to a phone that opts out count only if the message was accepted
    // before the STOP, which the test cannot know.
    let mut reported = usage::report(node, partner).await;
    if let Some(total) = reported.get_mut("impossible") {
        total.parts = 0;
    }
    cluster.check(Promise::Usage, reported == expected, || {
        format!("{} has {reported:?}, and not {expected:?}", partner.id)
    });
}

/// Checks that each part of a delivered message was submitted once, and that no other message of a
/// partner was.
async fn check_submits(cluster: &Cluster, expected: &SubmitCounts) {
    let mut submitted = SubmitCounts::new();
    for smsc in [Smsc::Main, Smsc::Narrow] {
        for submit in cluster.simulator(smsc).submits().await {
            let sender = submit["from"]["address"].as_str().unwrap().to_owned();
            let phone = format!("+{}", submit["to"]["address"].as_str().unwrap());
            *submitted.entry((sender, phone)).or_default() += 1;
        }
    }

    // The gateway sends messages of its own to the voicemail subscribers.
    let partners = cluster.partners.borrow();
    submitted.retain(|(sender, _), _| partners.iter().any(|partner| partner.number == *sender));

    let pairs: BTreeSet<_> = expected.keys().chain(submitted.keys()).collect();
    for pair in pairs {
        let wanted = expected.get(pair).unwrap_or(&0);
        let count = submitted.get(pair).unwrap_or(&0);
        cluster.check(Promise::Claims, count == wanted, || {
            let (sender, phone) = pair;
            format!("{count} parts from {sender} to {phone} were submitted, and not {wanted}")
        });
    }
}
