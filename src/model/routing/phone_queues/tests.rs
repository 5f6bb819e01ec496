use proptest::prelude::*;

use super::*;

const KEY: PhoneKey = PhoneKey(1);
const START: Timestamp = Timestamp(1_800_000_000_000);

/// The id of the message that was accepted as number `index`, at [`START`].
fn message(index: usize) -> DeliveryId {
    DeliveryId::first_at(START).plus(index)
}

/// Submits `count` messages to one phone, and returns them in the order in which the SMSC accepted
/// them. `ends` gives the end of each attempt, and the attempts after those are accepted.
fn accepted_order(count: usize, ends: &[AttemptEnd]) -> Vec<DeliveryId> {
    let mut queues = PhoneQueues::default();
    let mut ends = ends.iter().copied();
    let mut waiting: Vec<_> = (0..count).map(|index| (START, message(index))).collect();
    let mut accepted = Vec::new();

    let mut now = START;
    while !waiting.is_empty() {
        // A message that has been put back is behind the others, as it is in the outbox.
        let (ready_at, id) = waiting.remove(0);
        now = now + Duration::from_millis(5);
        if ready_at > now {
            waiting.push((ready_at, id));
        } else if queues.turn(KEY, id, now) == PhoneTurn::Postpone {
            waiting.push((queues.postpone(KEY, id, now), id));
        } else {
            queues.start(KEY, id, now);
            let end = ends.next().unwrap_or(AttemptEnd::Accepted);
            match queues.end(KEY, id, end, now) {
                Some(ready_at) => waiting.push((ready_at, id)),
                None => accepted.push(id),
            }
        }
    }
    accepted
}

#[test]
fn a_message_that_is_always_refused_lets_the_next_one_pass_in_the_end() {
    let refusals = [AttemptEnd::Refused; REFUSALS_KEPT_IN_ORDER as usize + 1];

    assert_eq!(accepted_order(2, &refusals), [message(1), message(0)]);
}

#[test]
fn a_message_waits_in_memory_only_briefly() {
    let mut queues = PhoneQueues::default();
    queues.start(KEY, message(0), START);

    assert_eq!(queues.turn(KEY, message(1), START), PhoneTurn::Wait);
    assert_eq!(queues.turn(PhoneKey(2), message(1), START), PhoneTurn::Go);
    let later = START + MAX_WAIT_IN_MEMORY * 2;
    assert_eq!(queues.turn(KEY, message(1), later), PhoneTurn::Postpone);
}

#[test]
fn a_postponed_message_that_never_returns_stops_holding_back_the_next() {
    let mut queues = PhoneQueues::default();
    queues.start(KEY, message(0), START);
    queues.end(KEY, message(0), AttemptEnd::Returned, START);

    assert_eq!(queues.turn(KEY, message(1), START), PhoneTurn::Postpone);
    let later = START + MAX_WAIT_FOR_RETURN;
    assert_eq!(queues.turn(KEY, message(1), later), PhoneTurn::Go);
}

#[test]
fn a_long_stream_to_one_phone_stops_waiting_until_it_is_refused() {
    let mut queues = PhoneQueues::default();
    let length = STREAM_LENGTH as usize;
    for index in 0..length {
        queues.start(KEY, message(index), START);
        assert_eq!(queues.turn(KEY, message(index + 1), START), PhoneTurn::Wait);
        queues.end(KEY, message(index), AttemptEnd::Accepted, START);
    }

    queues.start(KEY, message(length), START);
    assert_eq!(queues.turn(KEY, message(length + 1), START), PhoneTurn::Go);

    queues.end(KEY, message(length), AttemptEnd::Refused, START);
    let turn = queues.turn(KEY, message(length + 1), START);
    assert_eq!(turn, PhoneTurn::Postpone);
}

#[test]
fn nothing_is_remembered_of_an_ordinary_message() {
    let mut queues = PhoneQueues::default();
    queues.start(KEY, message(0), START);
    queues.end(KEY, message(0), AttemptEnd::Accepted, START);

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

        let in_order: Vec<_> = (0..count).map(message).collect();
        prop_assert_eq!(accepted_order(count, &ends), in_order);
    }
}
