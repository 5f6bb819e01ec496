//! A receipt finds its message, although one node commits the receipt while another commits the
//! `submit_sm_resp`, so that neither transaction sees the other.
//!
//! A receipt that is lost leaves its recipient without a final status.

use futures_util::future::join_all;

use super::nodes::{ALL_NODES, Smsc};
use super::race::Race;
use crate::support::*;

const ROUNDS: usize = 8;
/// The longest time between a response and its receipt. It is about the length of a transaction.
const MAX_GAP_MILLIS: usize = 20;

pub async fn run(race: &Race<'_>) {
    let partner = race.add_partner().await;
    let smsc = race.cluster.simulator(Smsc::Main);

    for round in 0..ROUNDS {
        let is_receipt_first = round % 2 == 0;
        let gap = race.pick(0..=MAX_GAP_MILLIS);
        let is_repeated = race.pick(0..=3) == 0;
        smsc.set_quirks(timing(is_receipt_first, gap, is_repeated))
            .await;

        let send = async |node| {
            let message = race.message(race.pick(1..=3), race.pick(1..=2));
            partner.send(race.node(node), &message).await
        };
        for id in join_all(ALL_NODES.map(send)).await {
            race.expect(async || {
                let statuses = partner.statuses(race.node(0), &id).await;
                let is_waiting = statuses.iter().any(|status| status == WAITING);
                is_waiting.then(|| format!("request {id} stays {statuses:?}"))
            })
            .await;
        }
    }
    smsc.set_quirks(timing(false, 0, false)).await;
}

/// The simulator's quirks that put `gap_millis` between a response and its receipt.
fn timing(is_receipt_first: bool, gap_millis: usize, is_repeated: bool) -> Value {
    json!({
        "receipt_first": is_receipt_first,
        "answer_delay_ms": if is_receipt_first { gap_millis } else { 0 },
        "receipt_delay_ms": gap_millis,
        "repeat_receipts": is_repeated,
    })
}
