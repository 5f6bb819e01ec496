//! The events in the life of a delivery, and how each event changes the delivery.

use std::time::Duration;

use super::history::{self, HistoryStep, StepSource, WHOLE_MESSAGE};
use super::part::{Part, PartOutcome, SmscAssignment};
use super::{Delivery, DeliveryStatus, NextQuery};
use crate::model::time::Timestamp;

/// Explains, to the operator, why a part is not queried.
const ID_REISSUED: &str = "the SMSC has given the message's id to a later message";

/// An event in the delivery of a message to one recipient.
#[derive(Clone, Debug)]
pub enum DeliveryEvent {
    /// The SMSC accepted a `submit_sm` (`sendMessageRes` in TR 102 397-4-2, 6.1.4.1) or refused it
    /// (`sendMessageErr`, 6.1.4.2), or the link has given up waiting for the response.
    SubmitAnswered {
        assignment: SmscAssignment,
        part: Part,
        detail: Option<String>,
    },
    /// A delivery receipt (DLR) arrived (`messageStatusReport` in TR 102 397-4-2, 6.1.4.3).
    ReceiptArrived {
        /// The SMSC's message id for the reported part, normalised by `smsc_id::key`.
        key: String,
        outcome: PartOutcome,
        detail: String,
    },
    /// A `query_sm` was answered (`queryStatusRes` in TR 102 397-4-2, 6.1.4.5). A query that failed
    /// has the outcome `Unknown` (`queryStatusErr`, 6.1.4.6).
    QueryAnswered {
        /// The SMSC's message id for the queried part, normalised by `smsc_id::key`.
        key: String,
        outcome: PartOutcome,
        detail: String,
    },
    /// The time that [`Delivery::due_at`] named has come, and no link is submitting the message.
    Due,
    /// The partner has cancelled the message, and no link is submitting it.
    Cancelled,
    /// A bind was lost while a `submit_sm` was unanswered.
    Interrupted,
    /// The SMSC refused a `submit_sm` with a transient error, which the text describes. The part
    /// will be submitted again.
    Deferred(String),
    /// The gateway abandons the message for the given reason, whether or not any part has been
    /// submitted.
    Stopped(&'static str),
    /// The SMSC has given a later message the id of one of this message's parts.
    IdReissued {
        /// The `smsc_id::key` of that id.
        key: String,
    },
    /// A query was due, but the link does not send it: queries are turned off, or no part of the
    /// message has an id to ask about.
    QueryDropped,
}

/// What an event means for the message as a whole.
struct Effect {
    /// The outcome of the whole message. With `None`, the status stays as it is.
    outcome: Option<PartOutcome>,
    /// An explanation, for the history and for the delivery's `reason`.
    detail: Option<String>,
}

impl Effect {
    /// Makes the effect of an event in which the gateway itself decides the message's outcome, for
    /// the given reason.
    fn decided(outcome: PartOutcome, reason: &str) -> Self {
        Self {
            outcome: Some(outcome),
            detail: Some(reason.to_owned()),
        }
    }

    /// Makes the effect of an event that is only recorded in the history, and leaves the status as
    /// it is.
    fn noted(detail: String) -> Self {
        Self {
            outcome: None,
            detail: Some(detail),
        }
    }
}

/// Where an event came from and which part it is about, for the history.
struct Origin {
    source: StepSource,
    part_number: u8,
    part_outcome: Option<PartOutcome>,
}

impl Delivery {
    /// Applies an event that happened at `now`. A delivery with a final status ignores all events.
    pub fn apply(&mut self, event: DeliveryEvent, now: Timestamp) {
        if self.status.is_final() {
            return;
        }

        let origin = self.origin_of(&event);
        let Some(effect) = self.update_state(event, now) else {
            return;
        };
        self.add_to_history(&origin, &effect, now);

        let new_status = self.status.advance(effect.outcome);
        if new_status != self.status {
            self.status = new_status;
            self.reason = match effect.outcome {
                Some(PartOutcome::Failed | PartOutcome::Unknown) => effect.detail,
                Some(PartOutcome::Accepted | PartOutcome::Delivered) | None => None,
            };
        }
        if self.status.is_final() {
            self.next_query = NextQuery::NotPlanned;
        }
    }

    /// Updates the parts, the counters and the next query, but not the status.
    ///
    /// Returns `None` if there is nothing to record and the status is not affected.
    fn update_state(&mut self, event: DeliveryEvent, now: Timestamp) -> Option<Effect> {
        match event {
            DeliveryEvent::SubmitAnswered {
                assignment,
                part,
                detail,
            } => {
                self.record_answer(assignment, part, now);
                Some(self.effect_of_parts(detail))
            }
            DeliveryEvent::ReceiptArrived {
                key,
                outcome,
                detail,
            } => {
                self.set_part_outcome(&key, outcome);
                Some(self.effect_of_parts(Some(detail)))
            }
            DeliveryEvent::QueryAnswered {
                key,
                outcome,
                detail,
            } => {
                let is_reissued = |part: &Part| part.is_id_reissued && part.has_key(&key);
                if self.parts.iter().any(is_reissued) {
                    return Some(self.give_up_reissued_parts(now));
                }
                self.set_part_outcome(&key, outcome);
                self.plan_query(now);
                Some(self.effect_of_parts(Some(detail)))
            }
            DeliveryEvent::Due => self.on_due(now),
            DeliveryEvent::Cancelled if self.is_unsent() => Some(Effect::decided(
                PartOutcome::Failed,
                "cancelled by the partner",
            )),
            // It is too late to cancel a message of which a part may have reached the SMSC.
            DeliveryEvent::Cancelled => None,
            DeliveryEvent::Interrupted => {
                self.interruptions = self.interruptions.saturating_add(1);
                let detail = "the bind was lost before the SMSC answered";
                Some(Effect::noted(detail.to_owned()))
            }
            DeliveryEvent::Deferred(detail) => Some(Effect::noted(detail)),
            DeliveryEvent::IdReissued { key } => {
                for part in &mut self.parts {
                    part.is_id_reissued |= part.is_open() && part.has_key(&key);
                }
                if self.next_query == NextQuery::Now {
                    return Some(self.give_up_reissued_parts(now));
                }
                Some(Effect::noted(ID_REISSUED.to_owned()))
            }
            DeliveryEvent::QueryDropped => {
                if self.next_query == NextQuery::Now {
                    self.next_query = NextQuery::NotPlanned;
                }
                None
            }
            DeliveryEvent::Stopped(reason) => {
                self.next_query = NextQuery::Never;
                let outcome = if self.is_unsent() {
                    PartOutcome::Failed
                } else {
                    PartOutcome::Unknown
                };
                Some(Effect::decided(outcome, reason))
            }
        }
    }

    fn effect_of_parts(&self, detail: Option<String>) -> Effect {
        Effect {
            outcome: self.message_outcome(),
            detail,
        }
    }

    /// Handles the timer: the message expires, the wait for receipts ends, or a query becomes due.
    fn on_due(&mut self, now: Timestamp) -> Option<Effect> {
        if now < self.due_at()? {
            return None;
        }

        if self.status == DeliveryStatus::MessageWaiting {
            let effect = if self.interruptions > 0 {
                let reason = "expired after a submit that was never answered";
                Effect::decided(PartOutcome::Unknown, reason)
            } else {
                Effect::decided(PartOutcome::Failed, "expired before an SMSC took it")
            };
            return Some(effect);
        }

        if now >= self.receipt_deadline {
            self.next_query = NextQuery::Never;
            let reason = "no receipt came by the deadline";
            return Some(Effect::decided(PartOutcome::Unknown, reason));
        }

        let is_reissued =
            |part: &Part| part.is_id_reissued && part.outcome == PartOutcome::Accepted;
        if self.parts.iter().any(is_reissued) {
            return Some(self.give_up_reissued_parts(now));
        }

        self.next_query = NextQuery::Now;
        None
    }

    /// Makes the outcome unknown of each part whose id the SMSC has given to a later message, in
    /// place of the `query_sm` that is due. A late receipt can still give the part an outcome.
    fn give_up_reissued_parts(&mut self, now: Timestamp) -> Effect {
        for part in &mut self.parts {
            if part.is_id_reissued && part.is_open() {
                part.outcome = PartOutcome::Unknown;
            }
        }
        self.plan_query(now);
        self.effect_of_parts(Some(ID_REISSUED.to_owned()))
    }

    /// Records the SMSC's answer to the `submit_sm` of one part.
    fn record_answer(&mut self, assignment: SmscAssignment, answered: Part, now: Timestamp) {
        if !self.has_assignment(&assignment) {
            // This `submit_sm_resp` does not match the recorded SMSC and number of parts. If the
            // message is no longer waiting to be submitted, the response is stale.
            if self.status != DeliveryStatus::MessageWaiting {
                return;
            }
            // Either this is the first `submit_sm_resp` for the message, or the SMSC or the number
            // of parts has changed while the message was half sent. In the second case the message
            // starts again.
            self.assignment = Some(assignment);
            self.parts.clear();
        }

        // A submission that timed out was recorded without the SMSC's message id. A late answer
        // replaces that record.
        self.parts
            .retain(|part| part.number != answered.number || part.id.is_some());

        let is_duplicate = self
            .parts
            .iter()
            .any(|part| part.number == answered.number && part.id == answered.id);
        if !is_duplicate {
            self.parts.push(answered);
        }

        self.plan_query(now);
    }

    /// Sets the outcome of every part that still awaits a final outcome and whose normalised SMSC
    /// id is `key`. Parts that share an id share its receipt.
    fn set_part_outcome(&mut self, key: &str, outcome: PartOutcome) {
        for part in &mut self.parts {
            if part.is_open() && part.has_key(key) {
                part.outcome = outcome;
            }
        }
    }

    /// Plans the next `query_sm`, if the SMSC is to be queried and some part is still open, that
    /// is, awaits its final outcome.
    ///
    /// Each wait is at least as long as the oldest open part has already waited. So the waits
    /// double, and a phone that is switched off for days costs few queries.
    pub(super) fn plan_query(&mut self, now: Timestamp) {
        if self.next_query == NextQuery::Never {
            return;
        }

        let query_after = self
            .assignment
            .as_ref()
            .and_then(|assignment| assignment.query_after_millis);
        let first_sent_at = self
            .parts
            .iter()
            .filter(|part| part.id_to_query().is_some())
            .map(|part| part.sent_at)
            .min();

        self.next_query = match (query_after, first_sent_at) {
            (Some(millis), Some(first_sent_at)) => {
                let wait = Duration::from_millis(millis).max(now.since(first_sent_at));
                NextQuery::At(now + wait)
            }
            _ => NextQuery::NotPlanned,
        };
    }

    fn origin_of(&self, event: &DeliveryEvent) -> Origin {
        match event {
            DeliveryEvent::SubmitAnswered { part, .. } => Origin {
                source: StepSource::Answer,
                part_number: part.number,
                part_outcome: Some(part.outcome),
            },
            DeliveryEvent::ReceiptArrived { key, outcome, .. } => Origin {
                source: StepSource::Receipt,
                part_number: self.part_number_with_key(key),
                part_outcome: Some(*outcome),
            },
            DeliveryEvent::QueryAnswered { key, outcome, .. } => Origin {
                source: StepSource::Query,
                part_number: self.part_number_with_key(key),
                part_outcome: Some(*outcome),
            },
            DeliveryEvent::Deferred(_) => Origin {
                source: StepSource::Answer,
                part_number: WHOLE_MESSAGE,
                part_outcome: None,
            },
            DeliveryEvent::Due
            | DeliveryEvent::Cancelled
            | DeliveryEvent::Interrupted
            | DeliveryEvent::IdReissued { .. }
            | DeliveryEvent::QueryDropped
            | DeliveryEvent::Stopped(_) => Origin {
                source: StepSource::Gateway,
                part_number: WHOLE_MESSAGE,
                part_outcome: None,
            },
        }
    }

    fn part_number_with_key(&self, key: &str) -> u8 {
        let part = self.parts.iter().find(|part| part.has_key(key));
        part.map_or(WHOLE_MESSAGE, |part| part.number)
    }

    fn add_to_history(&mut self, origin: &Origin, effect: &Effect, now: Timestamp) {
        // The history omits the SMSC's status text for a delivered part. That text adds nothing,
        // and would lengthen almost every row.
        let detail = match origin.part_outcome {
            Some(PartOutcome::Delivered) => None,
            _ => effect.detail.clone(),
        };
        let outcome = origin.part_outcome.or(effect.outcome);

        let step = HistoryStep {
            at: now,
            source: origin.source,
            part_number: origin.part_number,
            outcome,
            detail,
        };
        history::add_step(&mut self.history, step);
    }
}
