//! The delivery of a mobile-terminated (MT) message to one recipient (TR 102 397-4-2, 6.1.4 and
//! 6.1.5).
//!
//! This file holds the state, `event.rs` holds the transitions, and `status.rs` holds that
//! standard's table of statuses.

mod clock_step;
mod event;
mod history;
mod mailbox_status;
mod part;
mod status;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

pub use self::event::DeliveryEvent;
pub use self::history::{HistoryStep, StepSource};
pub use self::mailbox_status::MessageStatus;
pub use self::part::{Part, PartOutcome, SmscAssignment};
pub use self::status::DeliveryStatus;
use super::priority::Priority;
use super::smsc_id;
use crate::model::time::Timestamp;
use crate::model::vvm::sms::Framing;

/// The state machine of one recipient of one message.
///
/// A delivery is made by [`Delivery::waiting`] when its request is accepted, and is stored as JSON
/// in the recipient's row. From then on its status changes only through [`Delivery::apply`]: a
/// commit loads the row, applies the events, and saves the row again. The delivery does no I/O and
/// reads no clock. It says what it needs through [`Delivery::work`] and [`Delivery::due_at`].
///
/// ```text
/// MessageWaiting ──▶ DeliveredToNetwork ──▶ DeliveryUncertain
///       │                    │                      │
///       └────────────────────┴──────────────────────┴──▶ DeliveredToTerminal (final)
///                                                        DeliveryImpossible  (final)
/// ```
///
/// | Status | Meaning | Clause of TR 102 397-4-2 |
/// |---|---|---|
/// | `MessageWaiting` | The SMSC has not yet answered for every part | 5.1, step 5 |
/// | `DeliveredToNetwork` | The SMSC has accepted every part | 6.1.4.1 |
/// | `DeliveryUncertain` | The outcome of some part cannot be learnt | 6.1.4.3, 6.1.4.6 |
/// | `DeliveryImpossible` | Some part was refused or has failed | 6.1.4.2, 6.1.4.3 |
/// | `DeliveredToTerminal` | Every part has reached the phone | 6.1.4.3, 6.1.4.5 |
///
/// Whatever events come, in whatever order and however often:
///
/// - The status only advances, though it may skip a step. A final status never changes, so the
///   partner is notified of one final status at most (TR 102 397-4-2, 6.1.5).
/// - The status is final or `DeliveryUncertain` by the receipt deadline, provided that the `Due`
///   event is applied whenever `due_at` asks for it. A late receipt can still make an uncertain
///   delivery final.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Delivery {
    pub status: DeliveryStatus,
    #[serde(skip_serializing_if = "is_default")]
    pub priority: Priority,
    /// Whether the message was sent in the mailbox paradigm (TR 102 397-4-2, 6.2).
    #[serde(rename = "in_mailbox", skip_serializing_if = "is_default")]
    pub is_in_mailbox: bool,
    /// The reference number by which the phone joins the parts of a concatenated message. It is
    /// stored so that a part which is submitted again has the same number.
    #[serde(rename = "reference")]
    pub concat_reference: u8,
    /// The time for which the partner has scheduled the message. It is `None` for a message that
    /// may be sent at once.
    #[serde(skip_serializing_if = "is_default")]
    pub send_at: Option<Timestamp>,
    /// The end of the message's validity. Nothing is submitted from this time on.
    pub expires_at: Timestamp,
    /// The time from which the validity counts, if the message was accepted by a clock that was
    /// ahead and has since been set back.
    #[serde(skip_serializing_if = "is_default")]
    validity_counts_from: Option<Timestamp>,
    /// The time at which the gateway stops waiting for delivery receipts (DLRs).
    #[serde(rename = "deadline")]
    pub receipt_deadline: Timestamp,
    /// The prefix and the port that this recipient's phone expects on a voicemail SMS. It is `None`
    /// for other messages.
    #[serde(skip_serializing_if = "is_default")]
    pub framing: Option<Box<Framing>>,
    /// Whether the partner wants a receipt, so that only an SMSC that gives receipts may be used.
    #[serde(skip_serializing_if = "is_default")]
    pub needs_receipts: bool,
    /// How many times a bind was lost while a `submit_sm` was unanswered. Each of those submissions
    /// may have reached the phone.
    #[serde(skip_serializing_if = "is_default")]
    pub interruptions: u8,
    /// The SMSC that carries the message. It is `None` until an SMSC first answers for a part.
    #[serde(rename = "carrier", skip_serializing_if = "is_default")]
    pub assignment: Option<SmscAssignment>,
    /// The submissions of parts for which the assigned SMSC has answered.
    #[serde(skip_serializing_if = "is_default")]
    pub parts: Vec<Part>,
    #[serde(rename = "polling", skip_serializing_if = "is_default")]
    next_query: NextQuery,
    /// Why the delivery is impossible or uncertain.
    #[serde(skip_serializing_if = "is_default")]
    pub reason: Option<String>,
    /// How many SMS parts this delivery adds to the partner's usage figures. It is 0 if the
    /// delivery is not counted.
    #[serde(rename = "size", skip_serializing_if = "is_default")]
    pub usage_parts: u8,
    /// Whether the message goes to the simulator instead of a real SMSC.
    #[serde(rename = "sandbox", skip_serializing_if = "is_default")]
    pub is_sandbox: bool,
    /// What has happened so far, for the operator's timeline.
    #[serde(skip_serializing_if = "is_default")]
    pub history: Vec<HistoryStep>,
}

/// The request that an SMSC link has to make for a delivery.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Work {
    /// Send `submit_sm` for each part for which the SMSC has not answered.
    Submit,
    /// Send `query_sm` for each part that has no final outcome (TR 102 397-4-2, 6.1.4.4).
    Query,
}

/// When the SMSC is next asked, with `query_sm`, about the parts that have had no receipt.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum NextQuery {
    #[default]
    #[serde(rename = "off")]
    NotPlanned,
    At(Timestamp),
    /// The `query_sm` is due, and waits for an SMSC link to send it.
    Now,
    /// The gateway has stopped waiting for receipts, and sends no more queries. Only a late receipt
    /// can still change the status.
    #[serde(rename = "over")]
    Never,
}

/// Lets serde leave out the fields that have their default value, which keeps the rows small.
fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

impl Delivery {
    /// Makes a delivery with the status `MessageWaiting`, for one recipient of a newly accepted
    /// request.
    pub fn waiting(priority: Priority, expires_at: Timestamp, receipt_deadline: Timestamp) -> Self {
        Self {
            priority,
            expires_at,
            receipt_deadline,
            ..Self::default()
        }
    }

    /// Sets the status of a delivery that is not yet stored to `DeliveryImpossible`, and leaves the
    /// delivery out of the partner's usage figures.
    pub fn reject(&mut self, reason: String) {
        self.status = DeliveryStatus::DeliveryImpossible;
        self.reason = Some(reason);
        self.usage_parts = 0;
    }

    /// Returns the status that is reported to the partner. The mailbox paradigm has no
    /// `DeliveredToNetwork`, and reports `DeliveryUncertain` in its place (TR 102 397-4-2,
    /// 6.2.4.4).
    pub fn reported_status(&self) -> DeliveryStatus {
        if self.is_in_mailbox {
            MessageStatus::of_outgoing(self.status).to_delivery_status()
        } else {
            self.status
        }
    }

    /// Returns whether it is certain that no part of the message has reached an SMSC.
    pub fn is_unsent(&self) -> bool {
        self.status == DeliveryStatus::MessageWaiting
            && self.parts.is_empty()
            && self.interruptions == 0
    }

    /// Returns what an SMSC link has to do for this delivery, if anything.
    pub fn work(&self) -> Option<Work> {
        if self.status == DeliveryStatus::MessageWaiting {
            Some(Work::Submit)
        } else if self.next_query == NextQuery::Now {
            Some(Work::Query)
        } else {
            None
        }
    }

    /// Returns when the `Due` event must next be applied: for the expiry, for the next query, or
    /// for the receipt deadline. Returns `None` if the delivery needs no timer any more.
    pub fn due_at(&self) -> Option<Timestamp> {
        if self.status == DeliveryStatus::MessageWaiting {
            return Some(self.expires_at);
        }
        if self.status.is_final() {
            return None;
        }

        match self.next_query {
            NextQuery::At(time) => Some(time.min(self.receipt_deadline)),
            NextQuery::NotPlanned | NextQuery::Now => Some(self.receipt_deadline),
            NextQuery::Never => None,
        }
    }

    /// Lists the SMSC's name and the [`smsc_id::key`] of each part that a receipt can still change.
    /// The store indexes the delivery under these pairs, so that a receipt finds it.
    pub fn open_keys(&self) -> Vec<(String, String)> {
        if self.status.is_final() {
            return Vec::new();
        }
        let Some(assignment) = &self.assignment else {
            return Vec::new();
        };

        let mut keys = Vec::new();
        for part in &self.parts {
            let Some(id) = part.open_id() else {
                continue;
            };
            let mut key = smsc_id::key(id);
            if part.is_id_reissued {
                key = smsc_id::reissued_key(&key);
            }
            keys.push((assignment.smsc.clone(), key));
        }
        keys
    }

    /// Returns whether the SMSC of `assignment` has already answered for a part, so that the part
    /// need not be submitted again.
    pub fn is_answered(&self, assignment: &SmscAssignment, part_number: u8) -> bool {
        self.has_assignment(assignment) && self.part_outcome(part_number).is_some()
    }

    /// Returns whether the recorded parts went to the same SMSC as `assignment` names, as parts of
    /// a message that was split into the same number of parts.
    fn has_assignment(&self, assignment: &SmscAssignment) -> bool {
        self.assignment.as_ref().is_some_and(|current| {
            current.smsc == assignment.smsc && current.part_count == assignment.part_count
        })
    }

    /// Returns the best outcome among the submissions of one part, or `None` if no submission of
    /// that part is recorded.
    fn part_outcome(&self, part_number: u8) -> Option<PartOutcome> {
        self.parts
            .iter()
            .filter(|part| part.number == part_number)
            .map(|part| part.outcome)
            .max()
    }

    /// Combines the outcomes of the parts into the outcome of the whole message.
    ///
    /// The message has failed as soon as any part has. Otherwise it has no outcome until the SMSC
    /// has answered for every part, and then it has the outcome of its worst part.
    fn message_outcome(&self) -> Option<PartOutcome> {
        let assignment = self.assignment.as_ref()?;
        let outcomes = || (1..=assignment.part_count).map(|number| self.part_outcome(number));
        let any_part_is = |wanted: PartOutcome| outcomes().any(|outcome| outcome == Some(wanted));

        if any_part_is(PartOutcome::Failed) {
            return Some(PartOutcome::Failed);
        }

        // `None` sorts below every outcome, so the message has no outcome while any part is
        // unanswered.
        let worst = outcomes().min().flatten()?;
        if assignment.has_single_receipt && any_part_is(PartOutcome::Delivered) {
            return Some(PartOutcome::Delivered);
        }
        Some(worst)
    }
}
