//! The usage report counts each message once at every moment, while all nodes add messages and move
//! them from one outcome to the next. The audit checks the final totals of every race's partners.

use std::cell::Cell;
use std::collections::BTreeMap;

use futures_util::future::join_all;

use super::nodes::ALL_NODES;
use super::partner::Partner;
use super::race::{Race, until_served};
use crate::support::*;

const SENDS_PER_NODE: usize = 12;

#[derive(Debug, Default, PartialEq)]
pub struct UsageTotal {
    pub messages: usize,
    pub parts: usize,
}

/// A partner's usage since yesterday, by outcome.
pub async fn report(node: &TestGateway, partner: &Partner) -> BTreeMap<String, UsageTotal> {
    let yesterday = chrono::Utc::now().date_naive() - chrono::Days::new(1);
    let path = format!("/usage?partner={}&from={yesterday}", partner.id);
    let reply = until_served(async || node.admin("GET", &path, Value::Null).await).await;

    let mut totals: BTreeMap<String, UsageTotal> = BTreeMap::new();
    for row in reply.assert_ok().json()["usage"].as_array().unwrap() {
        let outcome = row["outcome"].as_str().unwrap().to_owned();
        let total = totals.entry(outcome).or_default();
        total.messages += row["messages"].as_u64().unwrap() as usize;
        total.parts += row["parts"].as_u64().unwrap() as usize;
    }
    totals
}

pub async fn run(race: &Race<'_>) {
    let partner = race.add_partner().await;
    let offered_parts = Cell::new(0);
    let acknowledged_parts = Cell::new(0);
    let is_finished = Cell::new(false);

    let send_in_turn = async |node| {
        for _ in 0..SENDS_PER_NODE {
            let message = race.message(race.pick(1..=2), race.pick(1..=2));
            offered_parts.update(|parts| parts + message.total_parts());
            partner.send(race.node(node), &message).await;
            acknowledged_parts.update(|parts| parts + message.total_parts());
        }
    };
    let send_at_every_node = async {
        join_all(ALL_NODES.map(send_in_turn)).await;
        race.wait_for_notifications().await;
        is_finished.set(true);
    };
    let keep_reading = async {
        while !is_finished.get() {
            let at_least = acknowledged_parts.get();
            let totals = report(race.pick_node(), &partner).await;
            let at_most = offered_parts.get();

            let parts: usize = totals.values().map(|total| total.parts).sum();
            race.check((at_least..=at_most).contains(&parts), || {
                format!("{at_least} to {at_most} parts were accepted, and usage has {totals:?}")
            });
        }
    };
    tokio::join!(send_at_every_node, keep_reading);
}
