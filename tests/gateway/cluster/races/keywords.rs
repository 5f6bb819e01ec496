//! Of the partners that ask for one keyword on a shared number at different nodes, one gets it.

use futures_util::future::join_all;

use super::nodes::{ALL_NODES, NODE_COUNT, Smsc};
use super::race::{Race, until_served};
use crate::support::*;

const KEYWORDS: usize = 5;
/// Three spellings of one keyword, because criteria are compared without regard to case.
const SPELLINGS: [&str; NODE_COUNT] = ["JOIN", "join", "Join"];

pub async fn run(race: &Race<'_>) {
    let number = format!("7{:06}", race.cluster.new_serial());
    let add_rival = |_| race.add_partner_with(|_| json!({"numbers": [number]}));
    let rivals = join_all(ALL_NODES.map(add_rival)).await;

    for serial in 0..KEYWORDS {
        let correlator_of = |rival: usize| format!("{}-{serial}", rivals[rival].id);
        let nodes = race.shuffled_nodes();
        let subscribe = async |rival: usize| {
            let client = race.node(nodes[rival]).partner(&rivals[rival].id);
            let correlator = correlator_of(rival);
            let keyword = format!("{}{serial}", SPELLINGS[rival]);
            until_served(async || client.subscribe(&correlator, &number, &keyword).await).await
        };
        let replies = join_all((0..rivals.len()).map(subscribe)).await;

        let mut winners = Vec::new();
        for (rival, reply) in replies.iter().enumerate() {
            if reply.status == 200 {
                winners.push(rival);
            } else {
                reply.assert_fault("SVC0008", &["criteria"], "another partner");
            }
        }
        let [winner] = winners[..] else {
            let count = winners.len();
            return race.check(false, || format!("{count} partners got JOIN{serial}"));
        };

        send_keyword_to_each_node(race, &number, serial, &correlator_of(winner)).await;
        let received_count = &rivals[winner].received_count;
        received_count.update(|count| count + NODE_COUNT);
    }
}

/// Checks that every node routes a keyword to the subscription that has won it.
async fn send_keyword_to_each_node(race: &Race<'_>, number: &str, serial: usize, winner: &str) {
    let cluster = race.cluster;
    for node in ALL_NODES {
        let phone = cluster.new_phone(Smsc::Main);
        let message = json!({"from": phone, "to": number, "text": format!("join{serial}")});
        cluster.queue_deliver_sm(Smsc::Main, node, message).await;
    }

    race.expect(async || {
        let count = cluster.endpoint().requests_to(&format!("/{winner}")).len();
        (count != NODE_COUNT).then(|| format!("{winner} got {count} of {NODE_COUNT} messages"))
    })
    .await;
}
