//! Deposits into one voicemail box at different nodes get UIDs that rise and never come again
//! (RFC 3501, 2.3.1.1).

use std::collections::BTreeSet;

use futures_util::future::join_all;

use super::nodes::{ALL_NODES, Smsc};
use super::race::{Race, until_served};
use crate::support::*;

const SUBSCRIBERS: usize = 2;
const ROUNDS: usize = 4;

pub async fn run(race: &Race<'_>) {
    let numbers = race.cluster.new_phones(Smsc::Main, SUBSCRIBERS);
    join_all(
        numbers
            .iter()
            .map(|number| fill_voicemail_box(race, number)),
    )
    .await;
}

/// Deposits a message at every node at once, round after round. Meanwhile one node deletes the
/// message with the highest UID, which must not free that UID.
async fn fill_voicemail_box(race: &Race<'_>, number: &str) {
    let phone = race.pick_node().phone(number);
    let add_subscriber = async || phone.put_subscriber(json!({})).await;
    until_served(add_subscriber).await.assert_ok();

    let mut kept = BTreeSet::new();
    let mut highest = None;
    for _ in 0..ROUNDS {
        let deposits = join_all(ALL_NODES.map(|node| deposit(race.node(node), number)));
        let deletion = async {
            if let Some(uid) = highest {
                delete(race.pick_node(), number, uid).await;
                kept.remove(&uid);
            }
        };
        let (uids, ()) = tokio::join!(deposits, deletion);

        for &uid in &uids {
            let is_new = kept.insert(uid) && Some(uid) > highest;
            race.check(is_new, || {
                format!("{number} got the UIDs {uids:?} after {highest:?}")
            });
        }
        highest = uids.into_iter().max();
    }

    let messages = race.pick_node().phone(number).messages().await;
    let uid_of = |message: &Value| message["uid"].as_u64().unwrap();
    let listed: BTreeSet<u64> = messages.iter().map(uid_of).collect();
    race.check(listed == kept, || {
        format!("{number} has the UIDs {listed:?}, and not {kept:?}")
    });
}

async fn deposit(node: &TestGateway, number: &str) -> u64 {
    let phone = node.phone(number);
    let path = format!("/messages?from={CALLER}");
    let reply = until_served(async || phone.upload(&path, "audio/wav", wav(8000, 1)).await).await;
    reply.assert_ok().json()["uid"].as_u64().unwrap()
}

async fn delete(node: &TestGateway, number: &str, uid: u64) {
    let phone = node.phone(number);
    let path = format!("/messages/{uid}");
    let reply = until_served(async || phone.admin("DELETE", &path, Value::Null).await).await;
    reply.assert_ok();
}
