//! An idempotency key stands for one request, at however many nodes it arrives at once.
//!
//! The audit checks that only that request is submitted.

use std::collections::{BTreeMap, BTreeSet};

use futures_util::future::join_all;

use super::nodes::{ALL_NODES, NODE_COUNT};
use super::partner::{Message, Partner};
use super::race::Race;

const ROUNDS: usize = 4;
const KEYS_PER_ROUND: usize = 8;

pub async fn run(race: &Race<'_>) {
    let partner = race.add_partner().await;
    for _ in 0..ROUNDS {
        repeat_at_every_node(race, &partner).await;
        join_all((0..KEYS_PER_ROUND / 2).map(|_| reuse_for_other_content(race, &partner))).await;
    }
}

/// Sends the same requests to every node, each in another order. A node that locked the keys in
/// the order of their arrival would deadlock with the others.
async fn repeat_at_every_node(race: &Race<'_>, partner: &Partner) {
    let messages: Vec<Message> = (0..KEYS_PER_ROUND)
        .map(|_| race.message(race.pick(1..=2), 1))
        .collect();
    let orders = ALL_NODES.map(|_| race.shuffled(&messages));

    let mut sends = Vec::new();
    for position in 0..KEYS_PER_ROUND {
        for (node, order) in orders.iter().enumerate() {
            let message = order[position];
            sends.push(async move { (&message.key, partner.send(race.node(node), message).await) });
        }
    }

    let mut ids_by_key: BTreeMap<&String, BTreeSet<String>> = BTreeMap::new();
    for (key, id) in join_all(sends).await {
        ids_by_key.entry(key).or_default().insert(id);
    }
    for (key, ids) in ids_by_key {
        race.check(ids.len() == 1, || format!("{key} got the ids {ids:?}"));
    }
}

/// Sends another request to each node, all under one key.
async fn reuse_for_other_content(race: &Race<'_>, partner: &Partner) {
    let key = race.message(1, 1).key;
    let send = async |node: usize| {
        let mut message = race.message(1, 1);
        message.key.clone_from(&key);
        partner.try_send(race.node(node), &message).await.status
    };

    let mut statuses = join_all(race.shuffled_nodes().into_iter().map(send)).await;
    statuses.sort_unstable();
    race.check(statuses == [201, 409, 409], || {
        format!("{NODE_COUNT} different requests under {key} got {statuses:?}")
    });
}
