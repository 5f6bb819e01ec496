//! The parts of one MO message, which arrive at different nodes at once, are joined into one
//! message.

use futures_util::future::join_all;

use super::nodes::{NODE_COUNT, Smsc};
use super::partner::{CHARACTERS_PER_PART, Partner};
use super::race::Race;
use crate::support::*;

const ROUNDS: usize = 5;
const MESSAGES_PER_ROUND: usize = 4;

pub async fn run(race: &Race<'_>) {
    let partner = race.add_partner().await;
    partner.register(race.pick_node(), "").await;

    for _ in 0..ROUNDS {
        let phones = race.cluster.new_phones(Smsc::Main, MESSAGES_PER_ROUND);
        let arrivals = phones
            .iter()
            .map(|phone| queue_parts(race, &partner, phone));
        let texts = join_all(arrivals).await;
        let smsc = race.cluster.simulator(Smsc::Manual);
        smsc.wait_until_acknowledged().await;

        // The commit that acknowledges the last part also stores the whole message.
        let polled = partner.poll(race.pick_node(), 100).await;
        for (phone, text) in phones.iter().zip(texts) {
            let from_phone = polled.iter().filter(|mo| mo.sender.ends_with(phone));
            let received: Vec<&str> = from_phone.map(|mo| mo.text.as_str()).collect();
            race.check(received == [&text], || {
                let lengths: Vec<usize> = received.iter().map(|text| text.len()).collect();
                let length = text.len();
                format!("{length} characters from {phone} came as messages of {lengths:?}")
            });
        }
    }
}

/// Queues the parts of a long message in a random order, spread over the nodes. Returns its text.
async fn queue_parts(race: &Race<'_>, partner: &Partner, phone: &str) -> String {
    let part_count = race.pick(2..=2 * NODE_COUNT);
    let text: String = (1..=part_count)
        .map(|part| part.to_string().repeat(CHARACTERS_PER_PART))
        .collect();
    let message = json!({"from": phone, "to": partner.number, "text": text, "reference": 7});

    let parts = race.shuffled(1..=part_count);
    let nodes = race.shuffled_nodes().into_iter().cycle();
    let arrivals = parts.into_iter().zip(nodes).map(|(part, node)| {
        let fields = merged(message.clone(), json!({"order": [part]}));
        race.cluster.queue_deliver_sm(Smsc::Manual, node, fields)
    });
    join_all(arrivals).await;
    text
}
