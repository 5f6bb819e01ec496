//! A STOP that one node has acknowledged holds at every node, and a START undoes it at every node.

use futures_util::future::join_all;

use super::nodes::{ALL_NODES, NODE_COUNT, Smsc};
use super::partner::Partner;
use super::race::Race;
use crate::support::*;

/// How many phones take part in each step.
const PHONES: usize = 8;

pub async fn run(race: &Race<'_>) {
    let opt_out = |number: &str| json!({"opt_out": [{"sender": number}]});
    let partner = race.add_partner_with(opt_out).await;
    // A STOP or a START matches no keyword, so the partner gets it only if it changes the list.
    partner.register(race.pick_node(), "JOIN").await;

    stop_a_backlog(race, &partner).await;
    stop_and_start_at_once(race, &partner).await;
}

async fn queue_word(race: &Race<'_>, partner: &Partner, node: usize, phone: &str, word: &str) {
    let message = json!({"from": phone, "to": partner.number, "text": word});
    let cluster = race.cluster;
    cluster.queue_deliver_sm(Smsc::Narrow, node, message).await;
}

async fn wait_until_acknowledged(race: &Race<'_>) {
    let smsc = race.cluster.simulator(Smsc::Narrow);
    smsc.wait_until_acknowledged().await;
}

/// Sends a message to `phones` at every node at once, and returns the request ids.
async fn send_at_every_node(race: &Race<'_>, partner: &Partner, phones: &[String]) -> Vec<String> {
    let send = async |node| {
        let message = race.message_to(phones.to_vec(), 1);
        partner.send(race.node(node), &message).await
    };
    join_all(ALL_NODES.map(send)).await
}

/// Checks that no message reaches a phone that has sent STOP: neither one that waits in a node's
/// memory, nor one that is accepted at the same moment as the STOP, nor a later one.
async fn stop_a_backlog(race: &Race<'_>, partner: &Partner) {
    let cluster = race.cluster;
    let smsc = cluster.simulator(Smsc::Narrow);
    smsc.set_quirks(hold_answers()).await;
    let full_windows = smsc.count("submits").await + NODE_COUNT as u64;
    let fill_window = async |node| {
        let phones = cluster.new_phones(Smsc::Narrow, 1);
        let message = race.message_to(phones, 1);
        partner.send(race.node(node), &message).await
    };
    join_all(ALL_NODES.map(fill_window)).await;
    smsc.wait_for_count("submits", full_windows).await;

    let phones = cluster.new_phones(Smsc::Narrow, PHONES);
    let mut ids = send_at_every_node(race, partner, &phones).await;
    let stops = phones.iter().map(async |phone| {
        let node = race.shuffled_nodes()[0];
        queue_word(race, partner, node, phone, "STOP").await;
    });
    let (racing_ids, _) = tokio::join!(send_at_every_node(race, partner, &phones), join_all(stops));
    ids.extend(racing_ids);
    wait_until_acknowledged(race).await;

    for id in send_at_every_node(race, partner, &phones).await {
        let statuses = partner.statuses(race.pick_node(), &id).await;
        race.check(statuses == [IMPOSSIBLE; PHONES], || {
            format!("a request after an acknowledged STOP is {statuses:?}")
        });
    }

    // Every node has committed since the STOP messages, so the backlog may move.
    smsc.release().await;
    race.wait_for_notifications().await;
    for id in ids {
        let statuses = partner.statuses(race.pick_node(), &id).await;
        race.check(statuses == [IMPOSSIBLE; PHONES], || {
            format!("a request that waited during a STOP is {statuses:?}")
        });
    }

    let forwarded = partner.poll(race.pick_node(), 100).await.len();
    race.check(forwarded == PHONES, || {
        format!("the partner got {forwarded} of {PHONES} STOP messages")
    });
}

/// Checks that words from one phone at different nodes take effect in some order: the changes that
/// the partner is told of add up to what the nodes then enforce.
async fn stop_and_start_at_once(race: &Race<'_>, partner: &Partner) {
    let phones = race.cluster.new_phones(Smsc::Main, PHONES);
    let mut stops_minus_starts = [0; PHONES];

    for words in [["STOP", "STOP", "START"], ["START", "START", "STOP"]] {
        let mut arrivals = Vec::new();
        for phone in &phones {
            for (node, word) in race.shuffled_nodes().into_iter().zip(words) {
                arrivals.push(queue_word(race, partner, node, phone, word));
            }
        }
        join_all(arrivals).await;
        wait_until_acknowledged(race).await;

        for change in partner.poll(race.pick_node(), 100).await {
            let is_sender = |phone: &String| change.sender.ends_with(phone);
            let index = phones.iter().position(is_sender).unwrap();
            stops_minus_starts[index] += if change.text == "STOP" { 1 } else { -1 };
        }

        for id in send_at_every_node(race, partner, &phones).await {
            let statuses = partner.statuses(race.pick_node(), &id).await;
            for (status, balance) in statuses.iter().zip(stops_minus_starts) {
                race.check(balance == i32::from(status == IMPOSSIBLE), || {
                    format!("a message is {status} after {balance} more STOP than START")
                });
            }
        }
        race.wait_for_notifications().await;
    }
}
