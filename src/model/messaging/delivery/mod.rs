//! The delivery status of one recipient (TR 102 397-4-2, 6.1.4 and 6.1.5).

mod history;
#[cfg(test)]
mod tests;

pub use self::history::{Source, Step};

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::mailbox::MessageStatus;
use super::message::Priority;
use super::receipt;
use crate::model::time::Timestamp;
use crate::model::vvm::sms::Framing;

/// Parlay X `DeliveryStatus`, in the order in which a recipient can pass through them.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    utoipa::ToSchema,
)]
#[schema(as = DeliveryStatus)]
pub enum Status {
    #[default]
    MessageWaiting,
    DeliveredToNetwork,
    DeliveryUncertain,
    DeliveryImpossible,
    DeliveredToTerminal,
}

impl Status {
    pub const ALL: [Self; 5] = [
        Self::MessageWaiting,
        Self::DeliveredToNetwork,
        Self::DeliveryUncertain,
        Self::DeliveryImpossible,
        Self::DeliveredToTerminal,
    ];

    /// Final states are notified and never left. `DeliveryUncertain` is not one.
    pub fn is_final(self) -> bool {
        matches!(self, Self::DeliveryImpossible | Self::DeliveredToTerminal)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::MessageWaiting => "MessageWaiting",
            Self::DeliveredToNetwork => "DeliveredToNetwork",
            Self::DeliveryUncertain => "DeliveryUncertain",
            Self::DeliveryImpossible => "DeliveryImpossible",
            Self::DeliveredToTerminal => "DeliveredToTerminal",
        }
    }

    /// Its short name, in usage and in the operator's searches.
    pub fn outcome(self) -> &'static str {
        ["waiting", "sent", "uncertain", "impossible", "delivered"][self as usize]
    }

    /// The mapping's tables, a row for each arm. `known` is what the parts say together.
    fn after(self, known: Option<Outcome>) -> Self {
        match (self, known) {
            (current, _) if current.is_final() => current,
            // No sendMessageRes yet (5.1, step 5).
            (current, None) => current,
            // sendMessageRes, in the absence of more recent information (6.1.4.1).
            (current, Some(Outcome::Accepted)) => current.max(Self::DeliveredToNetwork),
            // sendMessageErr (6.1.4.2); NOT_DELIVERABLE or EXPIRED in a report or a query (6.1.4.3, 6.1.4.5).
            (_, Some(Outcome::Failed)) => Self::DeliveryImpossible,
            // DELIVERED (6.1.4.3, 6.1.4.5).
            (_, Some(Outcome::Delivered)) => Self::DeliveredToTerminal,
            // DELIVERY_UNDEFINED (6.1.4.3, 6.1.4.5); queryStatusErr (6.1.4.6).
            (_, Some(Outcome::Unknown)) => Self::DeliveryUncertain,
        }
    }
}

/// What is known of one part, from worst to best.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    Failed,
    Unknown,
    /// The SMSC has it.
    Accepted,
    Delivered,
}

/// One submission of a part. A part that was sent again after a time-out can have two.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Part {
    /// From 1.
    pub number: u8,
    /// The SMSC's id, exactly as it was given.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub id: Option<String>,
    pub outcome: Outcome,
    pub sent_at: Timestamp,
}

impl Part {
    /// The SMSC's id, while a report can still change this part.
    pub fn open_id(&self) -> Option<&str> {
        self.id
            .as_deref()
            .filter(|_| matches!(self.outcome, Outcome::Accepted | Outcome::Unknown))
    }
}

/// The SMSC that carries all parts of a message, and how it reports on them.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SmscAssignment {
    pub smsc: String,
    pub parts: u8,
    /// One part's receipt stands for all.
    #[serde(default, skip_serializing_if = "is_default")]
    pub one_receipt: bool,
    /// How many milliseconds to wait for a receipt before asking.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub query_after: Option<u64>,
}

#[derive(Clone, Debug)]
pub enum Event {
    /// The SMSC took or refused a part, or left it unanswered for good.
    Answered {
        carrier: SmscAssignment,
        part: Part,
        detail: Option<String>,
    },
    /// A receipt came for the part with this [`receipt::key`].
    Reported {
        key: String,
        outcome: Outcome,
        detail: String,
    },
    /// A query came back. One that failed is [`Outcome::Unknown`].
    Queried {
        key: String,
        outcome: Outcome,
        detail: String,
    },
    /// The time that [`Delivery::due_at`] named has come, and no link is submitting the message.
    Due,
    /// The partner has withdrawn it, and no link is submitting it.
    Cancelled,
    /// A bind was lost while a submit was unanswered.
    Interrupted,
    /// The SMSC has asked, in these words, to be tried later.
    Deferred(String),
    /// The gateway ends it for this reason, however far it has come.
    Stopped(&'static str),
}

/// What a link has to do for a recipient.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Work {
    Submit,
    Query,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Polling {
    #[default]
    Off,
    At(Timestamp),
    Now,
    /// The deadline has passed. Only a late receipt changes anything.
    Over,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Delivery {
    pub status: Status,
    #[serde(skip_serializing_if = "is_default")]
    pub priority: Priority,
    /// It was sent in the mailbox paradigm.
    #[serde(skip_serializing_if = "is_default")]
    pub in_mailbox: bool,
    /// Joins the parts on the phone, and is therefore the same on every retry.
    pub reference: u8,
    /// Nothing is submitted from this time on.
    pub expires_at: Timestamp,
    /// Receipts are not waited for past this time.
    pub deadline: Timestamp,
    /// How this recipient gets a voicemail signal.
    #[serde(skip_serializing_if = "is_default")]
    pub framing: Option<Box<Framing>>,
    /// Only an SMSC that gives receipts may carry it.
    #[serde(skip_serializing_if = "is_default")]
    pub needs_receipts: bool,
    /// How often a link gave it back while a submit was unanswered. Each of those may have reached the phone.
    #[serde(skip_serializing_if = "is_default")]
    pub interruptions: u8,
    #[serde(skip_serializing_if = "is_default")]
    pub carrier: Option<SmscAssignment>,
    #[serde(skip_serializing_if = "is_default")]
    pub parts: Vec<Part>,
    #[serde(skip_serializing_if = "is_default")]
    polling: Polling,
    /// Why it is impossible or uncertain.
    #[serde(skip_serializing_if = "is_default")]
    pub reason: Option<String>,
    /// How many parts it counts for in usage. It is 0 if it is not counted there.
    #[serde(skip_serializing_if = "is_default")]
    pub size: u8,
    /// It goes to the simulator.
    #[serde(skip_serializing_if = "is_default")]
    pub sandbox: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub history: Vec<Step>,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

impl Delivery {
    pub fn waiting(priority: Priority, expires_at: Timestamp, deadline: Timestamp) -> Self {
        Self {
            priority,
            expires_at,
            deadline,
            ..Self::default()
        }
    }

    /// Makes a recipient impossible from the start.
    pub fn rule_out(&mut self, reason: String) {
        (self.status, self.reason, self.size) = (Status::DeliveryImpossible, Some(reason), 0);
    }

    /// The status as the partner's paradigm reads it.
    pub fn reported_status(&self) -> Status {
        if self.in_mailbox {
            MessageStatus::of_outgoing(self.status).polled()
        } else {
            self.status
        }
    }

    /// Whether no part of it can have reached an SMSC.
    pub fn is_unsent(&self) -> bool {
        self.status == Status::MessageWaiting && self.parts.is_empty() && self.interruptions == 0
    }

    /// The state machine.
    pub fn apply(&mut self, event: Event, now: Timestamp) {
        if self.status.is_final() {
            return;
        }
        let (source, part, said) = self.subject(&event);
        let (verdict, detail) = match event {
            Event::Answered {
                carrier,
                part,
                detail,
            } => {
                self.answer(carrier, part, now);
                (self.known(), detail)
            }
            Event::Reported {
                key,
                outcome,
                detail,
            } => {
                self.report(&key, outcome);
                (self.known(), Some(detail))
            }
            Event::Queried {
                key,
                outcome,
                detail,
            } => {
                self.report(&key, outcome);
                self.plan_query(now);
                (self.known(), Some(detail))
            }
            Event::Interrupted => {
                self.interruptions = self.interruptions.saturating_add(1);
                (
                    None,
                    Some("the bind was lost before the SMSC answered".to_owned()),
                )
            }
            Event::Deferred(detail) => (None, Some(detail)),
            Event::Stopped(why) => {
                self.polling = Polling::Over;
                (
                    Some(if self.is_unsent() {
                        Outcome::Failed
                    } else {
                        Outcome::Unknown
                    }),
                    Some(why.to_owned()),
                )
            }
            Event::Cancelled if !self.is_unsent() => return,
            Event::Cancelled => (
                Some(Outcome::Failed),
                Some("cancelled by the partner".to_owned()),
            ),
            Event::Due if self.due_at().is_none_or(|due_at| due_at > now) => return,
            Event::Due if self.work() == Some(Work::Submit) && self.interruptions > 0 => (
                Some(Outcome::Unknown),
                Some("expired after a submit that was never answered".to_owned()),
            ),
            Event::Due if self.work() == Some(Work::Submit) => (
                Some(Outcome::Failed),
                Some("expired before an SMSC took it".to_owned()),
            ),
            Event::Due if now >= self.deadline => {
                self.polling = Polling::Over;
                (
                    Some(Outcome::Unknown),
                    Some("no receipt came by the deadline".to_owned()),
                )
            }
            Event::Due => {
                self.polling = Polling::Now;
                (None, None)
            }
        };
        if source != Source::Gateway || detail.is_some() {
            let words = detail.clone().filter(|_| said != Some(Outcome::Delivered));
            history::note(
                &mut self.history,
                Step(now, source, part, said.or(verdict), words),
            );
        }
        let before = self.status;
        self.status = before.after(verdict);
        if self.status != before {
            self.reason =
                detail.filter(|_| matches!(verdict, Some(Outcome::Failed | Outcome::Unknown)));
        }
        if self.status.is_final() {
            self.polling = Polling::Off;
        }
    }

    /// Who speaks in an event, of which part, and what of it.
    fn subject(&self, event: &Event) -> (Source, u8, Option<Outcome>) {
        let number = |key: &str| {
            let named = self
                .parts
                .iter()
                .find(|part| part.id.as_deref().is_some_and(|id| receipt::key(id) == key));
            named.map_or(0, |part| part.number)
        };
        match event {
            Event::Answered { part, .. } => (Source::Answer, part.number, Some(part.outcome)),
            Event::Reported { key, outcome, .. } => (Source::Receipt, number(key), Some(*outcome)),
            Event::Queried { key, outcome, .. } => (Source::Query, number(key), Some(*outcome)),
            Event::Deferred(_) => (Source::Answer, 0, None),
            _ => (Source::Gateway, 0, None),
        }
    }

    pub fn work(&self) -> Option<Work> {
        match (self.status, self.polling) {
            (Status::MessageWaiting, _) => Some(Work::Submit),
            (_, Polling::Now) => Some(Work::Query),
            _ => None,
        }
    }

    /// When [`Event::Due`] is next needed.
    pub fn due_at(&self) -> Option<Timestamp> {
        match (self.status, self.polling) {
            (Status::MessageWaiting, _) => Some(self.expires_at),
            (Status::DeliveryImpossible | Status::DeliveredToTerminal, _) | (_, Polling::Over) => {
                None
            }
            (_, Polling::At(time)) => Some(time.min(self.deadline)),
            (_, Polling::Off | Polling::Now) => Some(self.deadline),
        }
    }

    /// The SMSC and key of each part that a receipt can still change.
    pub fn open_keys(&self) -> Vec<(String, String)> {
        let Some(carrier) = self.carrier.as_ref().filter(|_| !self.status.is_final()) else {
            return Vec::new();
        };
        self.parts
            .iter()
            .filter_map(Part::open_id)
            .map(|id| (carrier.smsc.clone(), receipt::key(id)))
            .collect()
    }

    /// Whether `carrier` has already answered for this part.
    pub fn is_answered(&self, carrier: &SmscAssignment, number: u8) -> bool {
        self.is_carried_by(carrier) && self.outcome(number).is_some()
    }

    fn is_carried_by(&self, carrier: &SmscAssignment) -> bool {
        self.carrier
            .as_ref()
            .is_some_and(|own| (&own.smsc, own.parts) == (&carrier.smsc, carrier.parts))
    }

    fn answer(&mut self, carrier: SmscAssignment, part: Part, now: Timestamp) {
        if !self.is_carried_by(&carrier) {
            if self.status != Status::MessageWaiting {
                return;
            }
            // The first answer; or the configuration changed under a half-sent message, which then starts over.
            self.carrier = Some(carrier);
            self.parts.clear();
        }
        // A late answer replaces the record that there was none.
        self.parts
            .retain(|held| held.number != part.number || held.id.is_some());
        if !self
            .parts
            .iter()
            .any(|held| (held.number, &held.id) == (part.number, &part.id))
        {
            self.parts.push(part);
        }
        self.plan_query(now);
    }

    fn report(&mut self, key: &str, outcome: Outcome) {
        let named = |part: &&mut Part| part.open_id().is_some_and(|id| receipt::key(id) == key);
        // Parts that share an id share its receipt.
        self.parts
            .iter_mut()
            .filter(named)
            .for_each(|part| part.outcome = outcome);
    }

    /// Each wait is as long as the message is old, so that a long silence costs few queries.
    fn plan_query(&mut self, now: Timestamp) {
        let first_sent = self
            .parts
            .iter()
            .filter(|part| part.open_id().is_some())
            .map(|part| part.sent_at)
            .min();
        let after = self
            .carrier
            .as_ref()
            .and_then(|carrier| carrier.query_after)
            .map(Duration::from_millis);
        self.polling = match (self.polling, first_sent, after) {
            (Polling::Over, ..) => Polling::Over,
            (_, Some(first_sent), Some(after)) => {
                Polling::At(now + after.max(now.since(first_sent)))
            }
            _ => Polling::Off,
        };
    }

    /// The best outcome among a part's submissions.
    fn outcome(&self, number: u8) -> Option<Outcome> {
        self.parts
            .iter()
            .filter(|part| part.number == number)
            .map(|part| part.outcome)
            .max()
    }

    /// What the parts say together: failed if any is, otherwise nothing until all are answered, then the worst.
    fn known(&self) -> Option<Outcome> {
        let carrier = self.carrier.as_ref()?;
        let any = |outcome: Outcome| {
            (1..=carrier.parts).any(|number| self.outcome(number) == Some(outcome))
        };
        if any(Outcome::Failed) {
            return Some(Outcome::Failed);
        }
        let worst = (1..=carrier.parts)
            .map(|number| self.outcome(number))
            .min()
            .flatten()?;
        Some(if carrier.one_receipt && any(Outcome::Delivered) {
            Outcome::Delivered
        } else {
            worst
        })
    }
}
