//! A recipient gets one final status, whichever nodes learn of its receipts, its cancellation and
//! its deadlines. The audit checks that the partner is notified of that status once.

use std::time::Duration;

use futures_util::future::join_all;
use tokio::time::{Instant, sleep_until};

use super::nodes::{ALL_NODES, NODE_COUNT, RECEIPT_GRACE, Smsc};
use super::partner::Partner;
use super::race::Race;
use crate::support::*;

const RECIPIENTS: usize = 15;
/// How far ahead a message is scheduled. Every node looks for scheduled work once a second.
const SCHEDULE_DELAY: Duration = Duration::from_millis(1500);
/// Each node looks for passed deadlines this often.
const SWEEP_MILLIS: usize = 500;

pub async fn run(race: &Race<'_>) {
    let partner = race.add_partner().await;
    tokio::join!(
        report_parts_at_different_nodes(race, &partner),
        report_at_the_deadline(race, &partner),
        join_all((0..3).map(|_| cancel_when_due(race, &partner, Duration::from_secs(3600)))),
        join_all((0..3).map(|_| cancel_when_due(race, &partner, Duration::from_millis(1)))),
    );

    let notifications = partner.notifications(race.cluster.endpoint());
    for (recipient, statuses) in notifications {
        race.check(statuses.len() == 1, || {
            format!("{recipient:?} was notified as {statuses:?}")
        });
    }
}

/// Waits until the manual SMSC has answered for a request, or the request has expired. Returns the
/// message ids of each phone's parts.
async fn wait_for_message_ids(
    race: &Race<'_>,
    partner: &Partner,
    id: &str,
    phones: &[String],
) -> Vec<Vec<String>> {
    race.expect(async || {
        let statuses = partner.statuses(race.node(0), id).await;
        let is_waiting = statuses.iter().any(|status| status == WAITING);
        is_waiting.then(|| format!("request {id} stays {statuses:?}"))
    })
    .await;

    let submits = race.cluster.simulator(Smsc::Manual).submits().await;
    let ids_of = |phone: &String| {
        let parts = submits
            .iter()
            .filter(|submit| submit["to"]["address"] == phone["+".len()..]);
        parts
            .map(|submit| submit["id"].as_str().unwrap().to_owned())
            .collect()
    };
    phones.iter().map(ids_of).collect()
}

async fn queue_receipt(race: &Race<'_>, node: usize, phone: &str, id: &str, stat: &str) {
    let text = format!("id:{id} stat:{stat}");
    let receipt = json!({"from": phone, "text": text, "esm_class": 0x04});
    let cluster = race.cluster;
    cluster.queue_deliver_sm(Smsc::Manual, node, receipt).await;
}

async fn expect_statuses(race: &Race<'_>, partner: &Partner, id: &str, expected: &[&str]) {
    race.expect(async || {
        let statuses = partner.statuses(race.node(0), id).await;
        (statuses != expected).then(|| format!("request {id} is {statuses:?}, not {expected:?}"))
    })
    .await;
}

/// Gives each node the receipt of another part of a message, and some node a duplicate. A node that
/// overwrote another's receipt would leave the message unfinished.
async fn report_parts_at_different_nodes(race: &Race<'_>, partner: &Partner) {
    let phones = race.cluster.new_phones(Smsc::Manual, RECIPIENTS);
    let message = race.message_to(phones.clone(), NODE_COUNT);
    let id = partner.send(race.pick_node(), &message).await;
    let message_ids = wait_for_message_ids(race, partner, &id, &phones).await;

    let mut expected = Vec::new();
    for (phone, part_ids) in phones.iter().zip(&message_ids) {
        // With two failed parts, two nodes each have a reason to end the message.
        let failed_parts = [0, 0, 1, 2][race.pick(0..=3)];
        expected.push(if failed_parts == 0 {
            DELIVERED
        } else {
            IMPOSSIBLE
        });

        let nodes = race.shuffled_nodes();
        let mut receipts = Vec::new();
        for (part, (part_id, &node)) in part_ids.iter().zip(&nodes).enumerate() {
            let stat = if part < failed_parts {
                "UNDELIV"
            } else {
                "DELIVRD"
            };
            receipts.push(queue_receipt(race, node, phone, part_id, stat));
            if part == 0 {
                receipts.push(queue_receipt(race, nodes[1], phone, part_id, stat));
            }
        }
        join_all(receipts).await;
    }
    expect_statuses(race, partner, &id, &expected).await;
}

/// Sends each receipt to two nodes, at about the time when the nodes stop waiting for receipts.
/// Whether it comes before the deadline or after it, a receipt makes the message delivered.
async fn report_at_the_deadline(race: &Race<'_>, partner: &Partner) {
    let validity = SCHEDULE_DELAY;
    let phones = race.cluster.new_phones(Smsc::Manual, 2 * RECIPIENTS);
    let message = race.message_to(phones.clone(), 1).valid_for(validity);
    let deadline = Instant::now() + validity + RECEIPT_GRACE;
    let id = partner.send(race.pick_node(), &message).await;
    let message_ids = wait_for_message_ids(race, partner, &id, &phones).await;

    let report = async |(phone, part_ids): (&String, &Vec<String>)| {
        // On a slow machine, a message may expire before it is submitted.
        let Some(part_id) = part_ids.first() else {
            return IMPOSSIBLE;
        };
        let nodes = race.shuffled_nodes();
        sleep_until(deadline + race.pick_millis(0..=SWEEP_MILLIS / 2)).await;
        tokio::join!(
            queue_receipt(race, nodes[0], phone, part_id, "DELIVRD"),
            queue_receipt(race, nodes[1], phone, part_id, "DELIVRD"),
        );
        DELIVERED
    };
    let expected = join_all(phones.iter().zip(&message_ids).map(report)).await;
    expect_statuses(race, partner, &id, &expected).await;
}

/// Cancels a scheduled request at every node, at about the time when the nodes claim it. With a
/// short `validity`, the nodes also find it expired at that time.
async fn cancel_when_due(race: &Race<'_>, partner: &Partner, validity: Duration) {
    let message = race.message(RECIPIENTS, 1).sent_after(SCHEDULE_DELAY);
    let due_at = Instant::now() + SCHEDULE_DELAY;
    let message = message.valid_for(validity);
    let id = partner.send(race.pick_node(), &message).await;

    sleep_until(due_at - Duration::from_millis(30) + race.pick_millis(0..=40)).await;
    let counts = join_all(ALL_NODES.map(|node| partner.cancel(race.node(node), &id))).await;

    let infos = partner.delivery_infos(race.pick_node(), &id).await;
    let cancelled = infos
        .to_string()
        .matches("cancelled by the partner")
        .count();
    race.check(counts.iter().sum::<usize>() == cancelled, || {
        format!("the nodes cancelled {counts:?} of request {id}, and {cancelled} are cancelled")
    });
}
