use std::sync::Arc;

use super::lanes::{LANE_CAPACITY, Outbox, Refill};
use crate::model::id::{CallbackId, Id, IdType};
use crate::model::messaging::callback_lane::CallbackLane;
use crate::model::messaging::callback_style::CallbackStyle;
use crate::model::messaging::delivery::DeliveryStatus;
use crate::model::messaging::notification::{Callback, CallbackTarget, Notification};
use crate::model::routing::LaneState;
use crate::model::time::Timestamp;

const NOW: Timestamp = Timestamp(1000);

fn try_stage(outbox: &Outbox<Callback>, partner: &str, lane: &str, id: i64) -> bool {
    let callback = Callback {
        id: Id(id).into(),
        partner: partner.into(),
        target: CallbackTarget {
            endpoint: String::new(),
            correlator: String::new(),
            style: CallbackStyle::RestJson,
        },
        notification: Notification::Receipt {
            request: Id(id).into(),
            address: String::new(),
            status: DeliveryStatus::DeliveredToTerminal,
            delivery: None,
        },
        since: NOW,
        attempts: 0,
        last_error: None,
        ready_at: Some(NOW),
    };
    let lane = CallbackLane::from_name(lane);
    outbox.try_stage(&partner.into(), &lane, NOW, NOW, callback)
}

/// Takes every item, and returns the ids. A queue (lane) whose name is a number has that number as
/// its priority, and any other queue is skipped.
fn take_all(outbox: &Outbox<Callback>) -> Vec<i64> {
    let mut ids = Vec::new();
    while let Some(claim) = outbox.take(|_, lane| lane.name().parse().ok()) {
        ids.push(claim.item.id.number());
    }
    ids
}

fn refills(outbox: &Outbox<Callback>) -> Vec<Refill<Callback>> {
    outbox.refills_due(NOW, |_, _| LaneState::Open)
}

#[test]
fn partners_take_turns_and_rank_counts_only_within_one() {
    let outbox = Outbox::new(Arc::default());
    try_stage(&outbox, "a", "1", 1);
    try_stage(&outbox, "a", "2", 2);
    try_stage(&outbox, "a", "2", 3);
    try_stage(&outbox, "b", "0", 4);
    try_stage(&outbox, "b", "other", 5);
    assert!(take_all(&outbox).is_empty());

    outbox.publish();

    assert_eq!(take_all(&outbox), [2, 4, 3, 1]);
}

#[test]
fn a_full_lane_leaves_rows_unclaimed_and_new_work_does_not_overtake_them() {
    let outbox = Outbox::new(Arc::default());
    let staged = (0..600)
        .filter(|id| try_stage(&outbox, "a", "0", *id))
        .count();
    assert_eq!(staged, LANE_CAPACITY);
    outbox.publish();
    assert!(refills(&outbox).is_empty());

    take_all(&outbox);

    assert!(!try_stage(&outbox, "a", "0", 600));
    assert_eq!(refills(&outbox)[0].room, LANE_CAPACITY);
}

#[test]
fn after_a_failed_commit_its_claims_are_released_and_the_table_is_read_again() {
    let outbox = Outbox::new(Arc::default());
    outbox.begin();
    try_stage(&outbox, "a", "0", 1);

    let to_release = outbox.begin();

    assert_eq!(to_release, [CallbackId::from(Id(1))]);
    assert!(take_all(&outbox).is_empty());
    assert_eq!(refills(&outbox).len(), 1);
}

#[test]
fn items_that_are_passed_over_keep_their_places_and_block_no_other_lane() {
    let outbox = Outbox::new(Arc::default());
    try_stage(&outbox, "a", "2", 1);
    try_stage(&outbox, "a", "1", 3);
    try_stage(&outbox, "a", "1", 4);
    try_stage(&outbox, "a", "1", 5);
    outbox.publish();
    let take_even = || {
        let claim = outbox.take_where(
            |_, lane| lane.name().parse().ok(),
            |_, _, callback| callback.id.number() % 2 == 0,
        );
        claim.map(|claim| claim.item.id.number())
    };

    assert_eq!(take_even(), Some(4));
    assert_eq!(take_even(), None);

    assert_eq!(take_all(&outbox), [1, 3, 5]);
}
