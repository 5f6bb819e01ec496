//! The documents for the operator's SMS search, a message's timeline, and the erasure of a phone's
//! data.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::model::messaging::delivery::Delivery;
use crate::model::messaging::payload::Payload;
use crate::model::messaging::search::FoundMessage;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Direction {
    // Mobile terminated (MT): to a phone.
    Out,
    // Mobile originated (MO): from a phone.
    In,
}

/// An SMS to one recipient, or from one phone.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct TracedMessage {
    pub id: String,
    pub direction: Direction,
    #[schema(format = DateTime)]
    pub at: String,
    pub partner: Option<String>,
    pub from: String,
    pub to: String,
    /// The text of the SMS. Null for 8-bit data. The passwords in a visual voicemail STATUS SMS are
    /// masked.
    pub text: Option<String>,
    /// For a message to a phone: `waiting`, `sent`, `delivered`, `impossible` or `uncertain`. For a
    /// message from a phone: `received` or `unmatched`.
    pub status: String,
    pub reason: Option<String>,
    /// The request id that the partner was given when it sent the message.
    pub request: Option<String>,
    pub smsc: Option<String>,
    pub parts: Option<u8>,
    pub sandbox: bool,
    /// What has happened to the message, oldest first. Left out of search results.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub timeline: Option<Vec<TimelineEvent>>,
}

impl From<FoundMessage> for TracedMessage {
    /// Describes a message without its timeline.
    fn from(found: FoundMessage) -> Self {
        let delivery = found.sent.as_ref().map(|sent| &sent.delivery);
        let assignment = delivery.and_then(|delivery| delivery.assignment.as_ref());
        let (direction, status) = match (delivery, &found.partner) {
            (Some(delivery), _) => (Direction::Out, delivery.status.short_name()),
            (None, Some(_)) => (Direction::In, "received"),
            (None, None) if found.is_answered_command => (Direction::In, "received"),
            (None, None) => (Direction::In, "unmatched"),
        };
        let text = match found.payload {
            Payload::Text(text) | Payload::Flash(text) => Some(text),
            _ => None,
        };

        Self {
            id: found.id.to_string(),
            direction,
            at: found.at.rfc3339(),
            partner: found.partner,
            from: found.from,
            to: found.to,
            text,
            status: status.to_owned(),
            reason: delivery.and_then(|delivery| delivery.reason.clone()),
            request: found.sent.as_ref().map(|sent| sent.request.to_string()),
            smsc: assignment.map(|assignment| assignment.smsc.clone()),
            parts: delivery.and_then(part_count),
            sandbox: delivery.is_some_and(|delivery| delivery.is_sandbox),
            timeline: None,
        }
    }
}

/// Returns the number of parts in which an MT message went to its SMSC. If no SMSC has been chosen
/// yet, returns the number of parts that the usage report counts for the message, or `None` if it
/// counts none.
fn part_count(delivery: &Delivery) -> Option<u8> {
    match &delivery.assignment {
        Some(assignment) => Some(assignment.part_count),
        None if delivery.usage_parts > 0 => Some(delivery.usage_parts),
        None => None,
    }
}

// One thing that happened to a message, such as the SMSC's answer or an attempt at a callback.
#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = Happening)]
pub struct TimelineEvent {
    #[schema(format = DateTime)]
    pub at: String,
    /// The kind of event: `accepted`, `submitted`, `answer`, `receipt`, `query`, `gateway`,
    /// `waiting`, `received`, `incomplete`, `callback` or `incident`.
    pub event: String,
    /// The number of the SMS part that the event concerns. Null if it concerns the whole message.
    pub part: Option<u8>,
    /// `ok`, `failed` or `pending`.
    pub outcome: String,
    pub detail: String,
    /// The id with which to replay a callback. Present only on the callback's last attempt, and
    /// only if that attempt failed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub replay: Option<String>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct MessagePage {
    pub messages: Vec<TracedMessage>,
    /// The value to pass as `before` to get the next page. A page can be short, or even empty, and
    /// still have a next page.
    pub next: Option<String>,
}

// A request to erase the SMS and the voicemail box of one MSISDN.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Erasure)]
pub struct ErasureRequest {
    #[schema(example = "+15555550109")]
    pub number: String,
}

// The response to an `ErasureRequest`: how many MT messages, MO messages and callbacks it erased.
#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = Erased)]
pub struct ErasureCounts {
    pub sent: usize,
    pub received: usize,
    /// The number of erased callbacks, which had not yet reached their partner.
    pub callbacks: usize,
    /// Whether the phone had a voicemail box.
    pub subscriber: bool,
}

// A request to hand out again the MO messages that a partner has polled from a registration.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct RequeueRequest {
    /// Only the messages that were received from then on: a time, a day in UTC, or an age such as
    /// `2h`.
    #[schema(example = "2026-01-31T12:00:00Z")]
    pub since: String,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct RequeueCount {
    /// How many messages wait for a poll again.
    pub requeued: usize,
}
