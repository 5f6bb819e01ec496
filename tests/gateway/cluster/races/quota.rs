//! The nodes together accept exactly a partner's daily quota of SMS parts.
//!
//! The audit checks that the usage report and the SMSC have the same number of parts.

use futures_util::future::join_all;

use super::partner::{Message, Partner};
use super::race::Race;
use crate::support::*;

const PARTNERS: usize = 3;
/// How many requests one partner has in flight at a time.
const REQUESTS_AT_ONCE: usize = 6;

/// What a partner has learnt from using up its quota.
struct Tally {
    quota: usize,
    accepted_parts: usize,
    /// The keys of the requests that one node refused, although a node accepted them.
    refused_and_accepted: Vec<String>,
    /// The refusals that were given although enough of the quota was left.
    needless_refusals: Vec<String>,
}

pub async fn run(race: &Race<'_>) {
    // Nodes that have the same idempotency key wait for each other, which would hide a quota that
    // is not locked. So requests are first sent to one node each.
    for copies in [1, 2] {
        race_for_quotas(race, copies).await;
    }
}

/// Uses up several partners' quotas at once. Each request goes to `copies` nodes.
async fn race_for_quotas(race: &Race<'_>, copies: usize) {
    let today = || chrono::Utc::now().date_naive();
    let tallies = loop {
        let day = today();
        let mut partners = Vec::new();
        for _ in 0..PARTNERS {
            let quota = race.pick(15..=35);
            let partner = race.add_partner_with(|_| json!({"quota": quota})).await;
            partners.push((partner, quota));
        }

        let clients = partners
            .iter()
            .map(|(partner, quota)| use_up_quota(race, partner, *quota, copies));
        let tallies = join_all(clients).await;
        // A quota starts again at midnight, so a race that spans midnight is run again.
        if today() == day {
            break tallies;
        }
    };

    for tally in tallies {
        let Tally {
            quota,
            accepted_parts,
            refused_and_accepted,
            needless_refusals,
        } = tally;
        race.check(accepted_parts == quota, || {
            format!("{accepted_parts} parts were accepted under a quota of {quota}")
        });
        race.check(refused_and_accepted.is_empty(), || {
            format!("{refused_and_accepted:?} were refused at one node and accepted at another")
        });
        race.check(needless_refusals.is_empty(), || {
            format!("a quota of {quota} had room for {needless_refusals:?}")
        });
    }
}

/// Sends requests of several parts and recipients until one is refused, and then single parts until
/// one is refused.
async fn use_up_quota(race: &Race<'_>, partner: &Partner, quota: usize, copies: usize) -> Tally {
    let mut tally = Tally {
        quota,
        accepted_parts: 0,
        refused_and_accepted: Vec::new(),
        needless_refusals: Vec::new(),
    };

    for largest in [3, 1] {
        let mut refused = Vec::new();
        while refused.is_empty() && tally.accepted_parts <= quota {
            let messages: Vec<Message> = (0..REQUESTS_AT_ONCE)
                .map(|_| race.message(race.pick(1..=largest), race.pick(1..=largest)))
                .collect();
            let sends = messages
                .iter()
                .map(|message| send(race, partner, message, copies));
            let all_statuses = join_all(sends).await;

            for (message, statuses) in messages.into_iter().zip(all_statuses) {
                if statuses.contains(&201) {
                    tally.accepted_parts += message.total_parts();
                    if statuses.contains(&429) {
                        tally.refused_and_accepted.push(message.key);
                    }
                } else {
                    refused.push(message);
                }
            }
        }

        for message in refused {
            if tally.accepted_parts + message.total_parts() <= quota {
                tally.needless_refusals.push(message.key);
            }
        }
    }
    tally
}

/// Sends a message at `copies` nodes at once, and returns the HTTP status from each.
async fn send(race: &Race<'_>, partner: &Partner, message: &Message, copies: usize) -> Vec<u16> {
    let nodes = race.shuffled_nodes().into_iter().take(copies);
    let replies = join_all(nodes.map(|node| partner.try_send(race.node(node), message))).await;
    for reply in &replies {
        if reply.status != 201 {
            reply.assert_rest_error(429, "POL0001", &["quota"], "quota");
        }
    }
    replies.iter().map(|reply| reply.status).collect()
}
