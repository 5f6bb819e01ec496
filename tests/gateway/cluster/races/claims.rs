//! Work that waits in the database goes to one node only, although all nodes reach for it at once.

use std::collections::BTreeMap;
use std::time::Duration;

use futures_util::future::join_all;

use super::nodes::{ALL_NODES, Smsc};
use super::partner::Partner;
use super::race::Race;
use crate::support::*;

/// How many backlogs of SMS there are. Each becomes due at a moment of its own.
const BACKLOGS: u32 = 4;
const RECIPIENTS_PER_BACKLOG: usize = 15;
/// When the first backlog becomes due. Every node looks for scheduled work once a second.
const FIRST_DUE_AFTER: Duration = Duration::from_millis(1500);
const BACKLOG_INTERVAL: Duration = Duration::from_millis(150);
const POLLED_MESSAGES: usize = 45;

pub async fn run(race: &Race<'_>) {
    let partner = race.add_partner().await;
    partner.register(race.pick_node(), "").await;
    tokio::join!(share_backlogs(race, &partner), poll_at_once(race, &partner));
}

/// Makes SMS become due at all nodes at the same moment, and then their callbacks.
async fn share_backlogs(race: &Race<'_>, partner: &Partner) {
    // The callbacks wait in the database while the endpoint asks for a pause, which ends for all
    // nodes at once.
    let endpoint = race.cluster.endpoint();
    let path = partner.notifications_path();
    endpoint.answer_with_retry_after(&path, 429, "2");

    let schedule = async |backlog: u32| {
        let message = race.message(RECIPIENTS_PER_BACKLOG, 1);
        let message = message.sent_after(FIRST_DUE_AFTER + BACKLOG_INTERVAL * backlog);
        partner.send(race.pick_node(), &message).await
    };
    let ids = join_all((0..BACKLOGS).map(schedule)).await;
    race.expect(async || {
        for id in &ids {
            let statuses = partner.statuses(race.node(0), id).await;
            if statuses != [DELIVERED; RECIPIENTS_PER_BACKLOG] {
                return Some(format!("the scheduled request {id} stays {statuses:?}"));
            }
        }
        None
    })
    .await;
    endpoint.answer_with(&path, 200);
    race.wait_for_notifications().await;

    let mut submits = race.cluster.simulator(Smsc::Main).submits().await;
    submits.retain(|submit| submit["from"]["address"] == partner.number);
    let recipients = ids.len() * RECIPIENTS_PER_BACKLOG;
    race.check(submits.len() == recipients, || {
        format!("{recipients} messages caused {} submits", submits.len())
    });
    let notifications = partner.notifications(endpoint);
    let callbacks = notifications.values().flatten().count();
    race.check(callbacks == recipients, || {
        format!("{recipients} messages caused {callbacks} accepted callbacks")
    });
}

/// Polls one registration at all nodes at once, until it is empty.
async fn poll_at_once(race: &Race<'_>, partner: &Partner) {
    let cluster = race.cluster;
    let mut times_polled = BTreeMap::new();
    for phone in cluster.new_phones(Smsc::Main, POLLED_MESSAGES) {
        let message = json!({"from": phone, "to": partner.number, "text": phone});
        let node = race.shuffled_nodes()[0];
        cluster.queue_deliver_sm(Smsc::Manual, node, message).await;
        times_polled.insert(phone, 0);
    }
    let smsc = cluster.simulator(Smsc::Manual);
    smsc.wait_until_acknowledged().await;

    loop {
        let polls = ALL_NODES.map(|node| partner.poll(race.node(node), race.pick(1..=5)));
        let polled: Vec<_> = join_all(polls).await.into_iter().flatten().collect();
        for message in &polled {
            *times_polled.get_mut(&message.text).unwrap() += 1;
        }
        if polled.is_empty() || times_polled.values().any(|times| *times > 1) {
            break;
        }
    }

    for (phone, times) in times_polled {
        race.check(times == 1, || {
            format!("the message from {phone} was polled {times} times")
        });
    }
}
