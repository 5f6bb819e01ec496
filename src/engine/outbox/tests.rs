use std::sync::Arc;

use super::lane::LANE_CAPACITY;
use super::lanes::{Outbox, Refill};
use super::phone_order::MAX_WAITING;
use crate::model::id::{CallbackId, Id, IdType};
use crate::model::messaging::callback_lane::CallbackLane;
use crate::model::messaging::callback_style::CallbackStyle;
use crate::model::messaging::delivery::DeliveryStatus;
use crate::model::messaging::inbound_message::InboundMessage;
use crate::model::messaging::notification::{Callback, CallbackTarget, Notification};
use crate::model::routing::LaneState;
use crate::model::time::Timestamp;

const NOW: Timestamp = Timestamp(1000);

fn try_stage(outbox: &Outbox<Callback>, partner: &str, lane: &str, id: i64) -> bool {
    let receipt = Notification::Receipt {
        request: Id(id).into(),
        address: String::new(),
        status: DeliveryStatus::DeliveredToTerminal,
        delivery: None,
    };
    try_stage_notification(outbox, partner, lane, id, receipt)
}

/// Stages the callback of an inbound message from `phone`, in the queue (lane) `0` of partner `a`.
fn stage_inbound(outbox: &Outbox<Callback>, phone: &str, id: i64) {
    let reception = Notification::Reception(InboundMessage {
        id: Id(id).into(),
        from: phone.to_owned().into(),
        to: "55501".to_owned().into(),
        text: String::new(),
        received_at: NOW,
        is_incomplete: false,
    });
    assert!(try_stage_notification(outbox, "a", "0", id, reception));
}

fn try_stage_notification(
    outbox: &Outbox<Callback>,
    partner: &str,
    lane: &str,
    id: i64,
    notification: Notification,
) -> bool {
    let callback = Callback {
        id: Id(id).into(),
        partner: partner.into(),
        target: CallbackTarget {
            endpoint: String::new(),
            correlator: String::new(),
            style: CallbackStyle::RestJson,
        },
        notification,
        since: NOW,
        attempts: 0,
        last_error: None,
        ready_at: Some(NOW),
    };
    let lane = CallbackLane::from_name(lane);
    outbox.try_stage(&partner.into(), &lane, NOW, NOW, callback)
}

/// Commits a transaction that records the result of a taken item.
fn finish(outbox: &Outbox<Callback>, id: i64) {
    outbox.begin();
    outbox.note_finished([Id(id).into()].into_iter());
    outbox.publish();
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

#[test]
fn a_phones_next_message_waits_for_the_commit_of_its_last() {
    let outbox = Outbox::new(Arc::default());
    stage_inbound(&outbox, "+1", 1);
    stage_inbound(&outbox, "+1", 2);
    stage_inbound(&outbox, "+2", 3);
    try_stage(&outbox, "a", "0", 4);
    outbox.publish();
    assert_eq!(take_all(&outbox), [1, 3, 4]);
    assert_eq!(outbox.len(), 1);

    // The first transaction that records the result fails.
    outbox.begin();
    outbox.note_finished([Id(1).into()].into_iter());
    finish(&outbox, 3);
    assert!(take_all(&outbox).is_empty());

    finish(&outbox, 1);
    assert_eq!(take_all(&outbox), [2]);
}

#[test]
fn a_phone_does_not_wait_for_a_message_that_was_recalled() {
    let outbox = Outbox::new(Arc::default());
    for id in 1..=4 {
        stage_inbound(&outbox, "+1", id);
    }
    outbox.publish();
    assert_eq!(take_all(&outbox), [1]);
    finish(&outbox, 1);

    outbox.recall(|callback| callback.id.number() == 2);

    assert_eq!(take_all(&outbox), [3]);
    finish(&outbox, 3);
    assert_eq!(take_all(&outbox), [4]);
}

#[test]
fn when_too_many_messages_wait_only_the_busiest_phone_loses_its_order() {
    let outbox = Outbox::new(Arc::default());
    let mut taken = Vec::new();
    for id in 0..=MAX_WAITING as i64 {
        stage_inbound(&outbox, "+1", id);
        outbox.publish();
        taken.extend(take_all(&outbox));
    }
    assert_eq!(taken, [0]);

    stage_inbound(&outbox, "+2", 9000);
    stage_inbound(&outbox, "+2", 9001);
    outbox.publish();

    assert_eq!(take_all(&outbox), [9000, 1]);
    assert_eq!(outbox.len(), MAX_WAITING);
}

#[test]
fn a_paused_lane_gives_up_its_items_and_is_refilled_when_the_pause_is_over() {
    let outbox = Outbox::new(Arc::default());
    let is_open = |_: &_, _: &_| LaneState::Open;
    let pause_end = Timestamp(5000);
    try_stage(&outbox, "a", "0", 1);
    try_stage(&outbox, "a", "1", 2);
    outbox.publish();

    outbox.pause(&"a".into(), &CallbackLane::from_name("0"), pause_end);

    assert_eq!(take_all(&outbox), [2]);
    assert!(!try_stage(&outbox, "a", "0", 3));
    assert_eq!(outbox.evict(is_open), [CallbackId::from(Id(1))]);
    assert!(refills(&outbox).is_empty());
    assert_eq!(outbox.next_upkeep_at(is_open), Some(pause_end));
    assert_eq!(outbox.refills_due(pause_end, is_open).len(), 1);
}
