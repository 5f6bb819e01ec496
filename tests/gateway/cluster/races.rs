//! Three nodes that race for each of the gateway's promises.
//!
//! Each race runs alone first, so that no other traffic's locks keep its transactions apart. Then
//! all run at once, so that a batch holds every kind of work. At the end, an audit compares the
//! test's own record of the accepted messages with what the SMSCs, the partners' endpoint and the
//! usage report have seen. Every violation names its promise.
//!
//! `PARLAYD_RACE_SEED` chooses the order of the races, and each race's nodes, sizes and delays.
//! `PARLAYD_RACE_ROUNDS` repeats the races, for a long run. `PARLAYD_RACE_ONLY` names the only
//! [`Promise`] to race for, such as `Quota`.

mod audit;
mod claims;
mod digests;
mod early_receipts;
mod final_status;
mod idempotency;
mod inbound_parts;
mod keywords;
mod nodes;
mod opt_outs;
mod paging;
mod partner;
mod quota;
mod race;
mod uids;
mod usage;

use futures_util::future::join_all;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

use self::nodes::Cluster;
use self::race::Race;

const DEFAULT_SEED: u64 = 2775;

/// What the gateway promises, however its nodes' transactions overlap.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Promise {
    KeywordOverlap,
    Idempotency,
    Quota,
    OptOuts,
    Uids,
    OneFinalNotification,
    Claims,
    EarlyReceipts,
    InboundParts,
    SingleUseDigests,
    Paging,
    Usage,
}

impl Promise {
    const ALL: [Self; 12] = [
        Self::KeywordOverlap,
        Self::Idempotency,
        Self::Quota,
        Self::OptOuts,
        Self::Uids,
        Self::OneFinalNotification,
        Self::Claims,
        Self::EarlyReceipts,
        Self::InboundParts,
        Self::SingleUseDigests,
        Self::Paging,
        Self::Usage,
    ];

    /// Makes the nodes race for this promise, and records the violations in `cluster`.
    async fn race(self, cluster: &Cluster, seed: u64) {
        let race = Race::new(cluster, self, seed);
        let began = std::time::Instant::now();
        match self {
            Self::KeywordOverlap => keywords::run(&race).await,
            Self::Idempotency => idempotency::run(&race).await,
            Self::Quota => quota::run(&race).await,
            Self::OptOuts => opt_outs::run(&race).await,
            Self::Uids => uids::run(&race).await,
            Self::OneFinalNotification => final_status::run(&race).await,
            Self::Claims => claims::run(&race).await,
            Self::EarlyReceipts => early_receipts::run(&race).await,
            Self::InboundParts => inbound_parts::run(&race).await,
            Self::SingleUseDigests => digests::run(&race).await,
            Self::Paging => paging::run(&race).await,
            Self::Usage => usage::run(&race).await,
        }
        race.wait_for_notifications().await;
        println!("{self:?} took {:.1?}", began.elapsed());
    }
}

fn number_from_environment(variable: &str, default: u64) -> u64 {
    std::env::var(variable).map_or(default, |value| value.parse().unwrap())
}

fn chosen_promises() -> Vec<Promise> {
    let mut promises = Promise::ALL.to_vec();
    if let Ok(only) = std::env::var("PARLAYD_RACE_ONLY") {
        promises.retain(|promise| format!("{promise:?}") == only);
        assert_eq!(promises.len(), 1, "{only} is not in {:?}", Promise::ALL);
    }
    promises
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn every_promise_holds_while_three_nodes_race_for_it() {
    let seed = number_from_environment("PARLAYD_RACE_SEED", DEFAULT_SEED);
    let rounds = number_from_environment("PARLAYD_RACE_ROUNDS", 1);
    let mut random = StdRng::seed_from_u64(seed);
    let mut promises = chosen_promises();
    let cluster = Cluster::start().await;

    for _ in 0..rounds {
        promises.shuffle(&mut random);
        for promise in &promises {
            Box::pin(promise.race(&cluster, random.random())).await;
            cluster.assert_no_violations(seed);
        }

        println!("All at once:");
        let mut races = Vec::new();
        for promise in &promises {
            races.push(Box::pin(promise.race(&cluster, random.random())));
        }
        join_all(races).await;
        cluster.assert_no_violations(seed);
    }

    audit::run(&cluster).await;
    cluster.assert_no_violations(seed);
}
