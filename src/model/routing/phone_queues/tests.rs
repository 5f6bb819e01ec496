use proptest::prelude::*;

use super::*;
use crate::model::id::IdType;

const STREAM_LIMIT: usize = 2;
const START: Timestamp = Timestamp(1_800_000_000_000);

/// The message of normal priority that was accepted as number `index`, at [`START`].
fn message(index: usize) -> QueuedMessage {
    let place = Place {
        priority: Reverse(Priority::Normal),
        id: DeliveryId::default().plus(index),
    };
    QueuedMessage {
        queue: 1,
        place,
        accepted_at: START,
    }
}

/// Submits `count` messages to one phone, and returns their numbers in the order in which the SMSC
/// accepted them. `ends` gives the end of each attempt, and the attempts after those are accepted.
fn accepted_order(count: usize, ends: &[AttemptEnd]) -> Vec<usize> {
    let mut queues = PhoneQueues::default();
    let mut ends = ends.iter().copied();
    let mut waiting: Vec<_> = (0..count).map(|index| (START, index)).collect();
    let mut accepted = Vec::new();

    let mut now = START;
    while !waiting.is_empty() {
        // A message that has been put back is behind the others, as it is in the outbox.
        let (ready_at, index) = waiting.remove(0);
        let queued = message(index);
        now = now + Duration::from_millis(5);
        if ready_at > now {
            waiting.push((ready_at, index));
        } else if queues.turn(queued, STREAM_LIMIT, now) == PhoneTurn::Postpone {
            waiting.push((queues.postpone(queued, now), index));
        } else {
            queues.start(queued, now);
            let end = ends.next().unwrap_or(AttemptEnd::Accepted);
            match queues.end(queued, end, now) {
                Some(ready_at) => waiting.push((ready_at, index)),
                None => accepted.push(index),
            }
        }
    }
    accepted
}

#[test]
fn a_message_that_is_always_refused_lets_the_next_one_pass_in_the_end() {
    let refusals = [AttemptEnd::Refused; REFUSALS_KEPT_IN_ORDER as usize + 1];

    assert_eq!(accepted_order(2, &refusals), [1, 0]);
}

#[test]
fn a_message_that_has_been_overtaken_no_longer_rests_its_phone() {
    let mut queues = PhoneQueues::default();
    let mut attempt = |index, end| {
        queues.start(message(index), START);
        queues.end(message(index), end, START);
    };
    for _ in 0..=REFUSALS_KEPT_IN_ORDER {
        attempt(0, AttemptEnd::Refused);
    }
    attempt(1, AttemptEnd::Accepted);

    let later = START + LONGEST_REST;
    queues.start(message(0), later);
    queues.end(message(0), AttemptEnd::Refused, later);
    assert_eq!(queues.turn(message(2), STREAM_LIMIT, later), PhoneTurn::Go);
}

#[test]
fn a_postponed_message_does_not_hold_back_a_higher_priority() {
    let mut queues = PhoneQueues::default();
    queues.start(message(0), START);
    queues.end(message(0), AttemptEnd::Returned, START);

    let mut urgent = message(1);
    urgent.place.priority = Reverse(Priority::High);
    assert_eq!(queues.turn(urgent, STREAM_LIMIT, START), PhoneTurn::Go);
}

#[test]
fn a_message_waits_in_memory_only_briefly() {
    let mut queues = PhoneQueues::default();
    queues.start(message(0), START);

    assert_eq!(
        queues.turn(message(1), STREAM_LIMIT, START),
        PhoneTurn::Wait
    );
    let to_other_phone = QueuedMessage {
        queue: 2,
        ..message(1)
    };
    assert_eq!(
        queues.turn(to_other_phone, STREAM_LIMIT, START),
        PhoneTurn::Go
    );
    let later = START + MAX_WAIT_IN_MEMORY * 2;
    assert_eq!(
        queues.turn(message(1), STREAM_LIMIT, later),
        PhoneTurn::Postpone
    );
}

#[test]
fn a_postponed_message_that_never_returns_stops_holding_back_the_next() {
    let mut queues = PhoneQueues::default();
    queues.start(message(0), START);
    queues.end(message(0), AttemptEnd::Returned, START);

    assert_eq!(
        queues.turn(message(1), STREAM_LIMIT, START),
        PhoneTurn::Postpone
    );
    let later = START + MAX_WAIT_FOR_RETURN;
    assert_eq!(queues.turn(message(1), STREAM_LIMIT, later), PhoneTurn::Go);
}

#[test]
fn a_long_stream_to_one_phone_stops_waiting_until_it_is_refused() {
    let mut queues = PhoneQueues::default();
    let length = STREAM_LENGTH as usize;
    for index in 0..length {
        queues.start(message(index), START);
        assert_eq!(
            queues.turn(message(index + 1), STREAM_LIMIT, START),
            PhoneTurn::Wait
        );
        queues.end(message(index), AttemptEnd::Accepted, START);
    }

    queues.start(message(length), START);
    assert_eq!(
        queues.turn(message(length + 1), STREAM_LIMIT, START),
        PhoneTurn::Go
    );

    queues.end(message(length), AttemptEnd::Refused, START);
    let turn = queues.turn(message(length + 1), STREAM_LIMIT, START);
    assert_eq!(turn, PhoneTurn::Postpone);
}

#[test]
fn a_long_queue_is_spread_out_only_after_a_second_refusal() {
    for (refusals, is_spread_out) in [(1, false), (2, true)] {
        let mut queues = PhoneQueues::default();
        for _ in 0..refusals {
            queues.start(message(0), START);
            queues.end(message(0), AttemptEnd::Refused, START);
        }

        let times: Vec<_> = (1..100)
            .map(|index| queues.postpone(message(index), START))
            .collect();
        assert_eq!(times.first() < times.last(), is_spread_out);
    }
}

#[test]
fn a_rest_is_no_longer_after_the_clock_is_set_back() {
    let mut queues = PhoneQueues::default();
    queues.start(message(0), START);
    queues.end(message(0), AttemptEnd::Refused, START);

    let set_back = START - Duration::from_hours(1);
    assert_eq!(queues.postpone(message(1), set_back), set_back + FIRST_REST);

    let later = set_back + FIRST_REST + MAX_WAIT_FOR_RETURN;
    assert_eq!(queues.turn(message(2), STREAM_LIMIT, later), PhoneTurn::Go);
}

#[test]
fn nothing_is_remembered_of_an_ordinary_message() {
    let mut queues = PhoneQueues::default();
    queues.start(message(0), START);
    queues.end(message(0), AttemptEnd::Accepted, START);

    assert!(queues.queues.is_empty());
}

proptest! {
    #![proptest_config(crate::model::seeded())]

    #[test]
    fn a_few_refusals_in_a_row_never_change_the_order(
        count in 1usize..40,
        runs in prop::collection::vec(
            prop::collection::vec(
                prop::sample::select(vec![AttemptEnd::Returned, AttemptEnd::Refused]),
                0..=REFUSALS_KEPT_IN_ORDER as usize,
            ),
            0..5,
        ),
    ) {
        let ends = runs.join(&AttemptEnd::Accepted);

        let in_order: Vec<_> = (0..count).collect();
        prop_assert_eq!(accepted_order(count, &ends), in_order);
    }
}
