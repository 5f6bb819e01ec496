use proptest::prelude::*;

use super::DeliveryStatus::{
    DeliveredToNetwork, DeliveredToTerminal, DeliveryImpossible, DeliveryUncertain, MessageWaiting,
};
use super::PartOutcome::{Accepted, Delivered, Failed, Unknown};
use super::*;

const EXPIRY: Timestamp = Timestamp(100_000);
const DEADLINE: Timestamp = Timestamp(200_000);

fn new_delivery() -> Delivery {
    Delivery::waiting(Priority::Normal, EXPIRY, DEADLINE)
}

/// The SMSC's answer for part `number` of `part_count`. An accepted part gets the id `id{number}`.
fn answered(number: u8, part_count: u8, outcome: PartOutcome) -> DeliveryEvent {
    let id = match outcome {
        Accepted => Some(format!("id{number}")),
        _ => None,
    };
    DeliveryEvent::SubmitAnswered {
        assignment: SmscAssignment {
            smsc: "main".into(),
            part_count,
            has_single_receipt: false,
            query_after_millis: Some(1000),
        },
        part: Part {
            number,
            id,
            outcome,
            sent_at: Timestamp(0),
            is_id_reissued: false,
        },
        detail: None,
    }
}

/// Makes the event of a delivery receipt for part `number`.
fn reported(number: u8, outcome: PartOutcome) -> DeliveryEvent {
    DeliveryEvent::ReceiptArrived {
        key: format!("id{number}"),
        outcome,
        detail: String::new(),
    }
}

/// Makes the event of a `query_sm_resp` for part `number`.
fn queried(number: u8, outcome: PartOutcome) -> DeliveryEvent {
    DeliveryEvent::QueryAnswered {
        key: format!("id{number}"),
        outcome,
        detail: String::new(),
    }
}

/// Applies the events to a new delivery, and returns the status after each event.
fn statuses_after(events: &[DeliveryEvent]) -> Vec<DeliveryStatus> {
    let mut delivery = new_delivery();
    let mut statuses = Vec::new();
    for event in events {
        delivery.apply(event.clone(), Timestamp(0));
        statuses.push(delivery.status);
    }
    statuses
}

#[test]
fn only_delivered_and_impossible_are_final() {
    let finals: Vec<DeliveryStatus> = DeliveryStatus::ALL
        .into_iter()
        .filter(|status| status.is_final())
        .collect();

    assert_eq!(finals, [DeliveryImpossible, DeliveredToTerminal]);
}

#[test]
fn reports_and_queries_follow_the_mapping_tables() {
    for report_or_query in [reported, queried] {
        for (outcome, expected) in [
            (Delivered, DeliveredToTerminal),
            (Failed, DeliveryImpossible),
            (Unknown, DeliveryUncertain),
            (Accepted, DeliveredToNetwork),
        ] {
            let events = [answered(1, 1, Accepted), report_or_query(1, outcome)];
            assert_eq!(statuses_after(&events), [DeliveredToNetwork, expected]);
        }
    }

    let refused = [answered(1, 1, Failed)];
    assert_eq!(statuses_after(&refused), [DeliveryImpossible]);
}

#[test]
fn uncertain_can_become_final_but_not_go_back() {
    let statuses = statuses_after(&[
        answered(1, 1, Accepted),
        queried(1, Unknown),
        queried(1, Accepted),
        reported(1, Delivered),
    ]);

    assert_eq!(statuses[2..], [DeliveryUncertain, DeliveredToTerminal]);
}

#[test]
fn a_long_message_is_delivered_when_all_parts_are_and_impossible_when_any_is() {
    for (second_part, expected) in [
        (Delivered, DeliveredToTerminal),
        (Failed, DeliveryImpossible),
    ] {
        let statuses = statuses_after(&[
            answered(1, 2, Accepted),
            reported(1, Delivered),
            answered(2, 2, Accepted),
            reported(2, second_part),
        ]);

        assert_eq!(
            statuses,
            [MessageWaiting, MessageWaiting, DeliveredToNetwork, expected]
        );
    }
}

#[test]
fn a_late_answer_lets_an_unanswered_part_be_delivered() {
    let statuses = statuses_after(&[
        answered(1, 1, Unknown),
        answered(1, 1, Accepted),
        reported(1, Delivered),
    ]);

    assert_eq!(
        statuses,
        [DeliveryUncertain, DeliveryUncertain, DeliveredToTerminal]
    );
}

#[test]
fn queries_come_ever_more_rarely_and_stop_at_the_deadline() {
    let mut delivery = new_delivery();
    delivery.apply(answered(1, 1, Accepted), Timestamp(0));

    let mut query_seconds = Vec::new();
    while let Some(now) = delivery.due_at() {
        delivery.apply(DeliveryEvent::Due, now);
        if delivery.work() == Some(Work::Query) {
            query_seconds.push(now.seconds());
            delivery.apply(queried(1, Accepted), now);
        }
    }
    assert_eq!(query_seconds, [1, 2, 4, 8, 16, 32, 64, 128]);
    assert_eq!(delivery.status, DeliveryUncertain);

    delivery.apply(reported(1, Delivered), DEADLINE);
    assert_eq!(delivery.status, DeliveredToTerminal);
}

#[test]
fn every_stored_field_is_written_back_under_its_released_name() {
    for polling in [r#"{"at":5}"#, r#""now""#, r#""over""#] {
        let stored = [
            r#"{"status":"DeliveredToNetwork","priority":"signal","in_mailbox":true,"#,
            r#""reference":7,"expires_at":1,"deadline":2,"needs_receipts":true,"interruptions":1,"#,
            r#""carrier":{"smsc":"main","parts":1,"one_receipt":true,"query_after":1000},"#,
            r#""parts":[{"number":1,"id":"a","outcome":"accepted","sent_at":3}],"polling":"#,
            polling,
            r#","reason":"r","size":1,"sandbox":true,"history":[[3,"answer",1,"accepted",null]]}"#,
        ]
        .concat();

        let delivery: Delivery = serde_json::from_str(&stored).unwrap();
        assert_eq!(serde_json::to_string(&delivery).unwrap(), stored);
    }
}

/// Any event of a message with three parts. Successes are likelier than failures, so that many
/// runs get far before they reach a final status.
fn any_event() -> impl Strategy<Value = DeliveryEvent> {
    let part_and_outcome = || {
        let outcomes = vec![
            Failed, Unknown, Accepted, Accepted, Accepted, Delivered, Delivered,
        ];
        (1u8..=3, prop::sample::select(outcomes))
    };
    // A `submit_sm_resp` cannot say that a part is delivered.
    let answer = |(number, outcome): (u8, PartOutcome)| answered(number, 3, outcome.min(Accepted));

    prop_oneof![
        4 => part_and_outcome().prop_map(answer),
        3 => part_and_outcome().prop_map(|(number, outcome)| reported(number, outcome)),
        2 => part_and_outcome().prop_map(|(number, outcome)| queried(number, outcome)),
        1 => Just(DeliveryEvent::Cancelled),
        1 => Just(DeliveryEvent::Interrupted),
        1 => Just(DeliveryEvent::IdReissued { key: "id1".into() }),
        1 => Just(DeliveryEvent::QueryDropped),
        2 => Just(DeliveryEvent::Due),
    ]
}

proptest! {
    #![proptest_config(crate::model::seeded())]

    #[test]
    fn states_only_advance_and_end_by_the_deadline(
        events in prop::collection::vec(any_event(), 0..40),
    ) {
        let every_four_seconds = (0..).step_by(4000).map(Timestamp);
        let mut timed_events: Vec<_> = events.into_iter().zip(every_four_seconds).collect();
        // The first `Due` event may do no more than expire the message, so a second is needed to
        // end the wait for receipts.
        timed_events.extend([(DeliveryEvent::Due, DEADLINE), (DeliveryEvent::Due, DEADLINE)]);

        let mut delivery = new_delivery();
        for (event, now) in timed_events {
            let before = delivery.status;
            delivery.apply(event, now);

            prop_assert!(delivery.status >= before);
            if before.is_final() {
                prop_assert_eq!(delivery.status, before);
            }

            let stored = serde_json::to_string(&delivery).unwrap();
            prop_assert_eq!(&serde_json::from_str::<Delivery>(&stored).unwrap(), &delivery);
        }

        prop_assert!(delivery.status >= DeliveryUncertain);
        prop_assert_eq!(delivery.due_at(), None);
        prop_assert_eq!(delivery.work(), None);
    }
}
