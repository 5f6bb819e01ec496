use proptest::prelude::*;

use super::Outcome::*;
use super::Status::*;
use super::*;

const EXPIRY: Timestamp = Timestamp(100_000);
const DEADLINE: Timestamp = Timestamp(200_000);

fn fresh() -> Delivery {
    Delivery::waiting(Priority::Normal, EXPIRY, DEADLINE)
}

fn answered(parts: u8, number: u8, outcome: Outcome) -> Event {
    let carrier = SmscAssignment {
        smsc: "main".into(),
        parts,
        one_receipt: false,
        query_after: Some(1000),
    };
    let id = (outcome == Accepted).then(|| format!("id{number}"));
    Event::Answered {
        carrier,
        part: Part {
            number,
            id,
            outcome,
            sent_at: Timestamp(0),
        },
        detail: None,
    }
}

fn reported(number: u8, outcome: Outcome) -> Event {
    Event::Reported {
        key: format!("id{number}"),
        outcome,
        detail: String::new(),
    }
}

fn queried(number: u8, outcome: Outcome) -> Event {
    Event::Queried {
        key: format!("id{number}"),
        outcome,
        detail: String::new(),
    }
}

/// The status after each event, and whether it is one to notify.
fn walk(events: Vec<Event>) -> Vec<(Status, bool)> {
    let mut delivery = fresh();
    let step = |event| {
        delivery.apply(event, Timestamp(0));
        (delivery.status, delivery.status.is_final())
    };
    events.into_iter().map(step).collect()
}

#[test]
fn reports_and_queries_follow_the_mapping_tables() {
    for news in [reported, queried] {
        for (outcome, expected) in [
            (Delivered, (DeliveredToTerminal, true)),
            (Failed, (DeliveryImpossible, true)),
            (Unknown, (DeliveryUncertain, false)),
            (Accepted, (DeliveredToNetwork, false)),
        ] {
            assert_eq!(
                walk(vec![answered(1, 1, Accepted), news(1, outcome)]),
                [(DeliveredToNetwork, false), expected]
            );
        }
    }
    assert_eq!(
        walk(vec![answered(1, 1, Failed)]),
        [(DeliveryImpossible, true)]
    );
}

#[test]
fn uncertain_can_become_final_but_not_go_back() {
    let steps = walk(vec![
        answered(1, 1, Accepted),
        queried(1, Unknown),
        queried(1, Accepted),
        reported(1, Delivered),
    ]);
    assert_eq!(
        steps[2..],
        [(DeliveryUncertain, false), (DeliveredToTerminal, true)]
    );
}

#[test]
fn a_long_message_is_delivered_when_all_parts_are_and_impossible_when_any_is() {
    let start = || {
        vec![
            answered(2, 1, Accepted),
            reported(1, Delivered),
            answered(2, 2, Accepted),
        ]
    };
    assert_eq!(
        walk(start()),
        [
            (MessageWaiting, false),
            (MessageWaiting, false),
            (DeliveredToNetwork, false)
        ]
    );
    assert_eq!(
        walk([start(), vec![reported(2, Delivered)]].concat())[3],
        (DeliveredToTerminal, true)
    );
    assert_eq!(
        walk([start(), vec![reported(2, Failed)]].concat())[3],
        (DeliveryImpossible, true)
    );
}

#[test]
fn a_late_answer_lets_an_unanswered_part_be_delivered() {
    let steps = walk(vec![
        answered(1, 1, Unknown),
        answered(1, 1, Accepted),
        reported(1, Delivered),
    ]);
    assert_eq!(
        steps,
        [
            (DeliveryUncertain, false),
            (DeliveryUncertain, false),
            (DeliveredToTerminal, true)
        ]
    );
}

#[test]
fn queries_come_ever_more_rarely_and_stop_at_the_deadline() {
    let mut delivery = fresh();
    delivery.apply(answered(1, 1, Accepted), Timestamp(0));
    let mut times = Vec::new();
    while let Some(now) = delivery.due_at() {
        delivery.apply(Event::Due, now);
        if delivery.work() == Some(Work::Query) {
            times.push(now.0 / 1000);
            delivery.apply(queried(1, Accepted), now);
        }
    }
    assert_eq!(
        (times, delivery.status),
        (vec![1, 2, 4, 8, 16, 32, 64, 128], DeliveryUncertain)
    );
    delivery.apply(reported(1, Delivered), DEADLINE);
    assert_eq!(delivery.status, DeliveredToTerminal);
}

fn any_event() -> impl Strategy<Value = Event> {
    let outcome = prop::sample::select(vec![
        Failed, Unknown, Accepted, Accepted, Accepted, Delivered, Delivered,
    ]);
    (0..13, 1u8..=3, outcome).prop_map(|(kind, number, outcome)| match kind {
        0..4 => answered(3, number, outcome.min(Accepted)),
        4..7 => reported(number, outcome),
        7..9 => queried(number, outcome),
        9 => Event::Cancelled,
        10 => Event::Interrupted,
        _ => Event::Due,
    })
}

proptest! {
    #![proptest_config(crate::model::seeded())]

    #[test]
    fn states_only_advance_and_end_by_the_deadline(events in prop::collection::vec(any_event(), 0..40)) {
        let mut delivery = fresh();
        let timed = events.into_iter().zip((0..).step_by(4000).map(Timestamp));
        for (event, now) in timed.chain([(Event::Due, DEADLINE), (Event::Due, DEADLINE)]) {
            let before = delivery.status;
            delivery.apply(event, now);
            prop_assert!(delivery.status >= before && (!before.is_final() || delivery.status == before));
            prop_assert_eq!(&serde_json::from_str::<Delivery>(&serde_json::to_string(&delivery).unwrap()).unwrap(), &delivery);
        }
        prop_assert!(delivery.status >= DeliveryUncertain);
        prop_assert_eq!((delivery.due_at(), delivery.work()), (None, None));
    }
}
