//! Messages as the operator's search finds them.
//!
//! In a search, each recipient of a mobile-terminated (MT) request is one message, and so is each
//! mobile-originated (MO) message.

use super::delivery::{Delivery, DeliveryStatus};
use super::notification::AttemptOutcome;
use super::payload::Payload;
use crate::model::id::{CallbackId, MessageId, RequestId};
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;

/// The conditions of a search. A message must meet every condition that is set.
#[derive(Default)]
pub struct SearchFilter {
    /// The id of a message, or the id of a request to find all its recipients.
    pub id: Option<MessageId>,
    /// The phone's MSISDN: the recipient of an MT message, or the sender of an MO message.
    pub number: Option<Address>,
    pub partner: Option<String>,
    pub status: Option<DeliveryStatus>,
    /// `Some(true)` finds only MO messages, and `Some(false)` only MT messages.
    pub is_inbound: Option<bool>,
    /// Only the messages that were accepted or received before this time.
    pub until: Option<Timestamp>,
}

impl SearchFilter {
    /// Returns whether a message meets the conditions, except `id`, which the store applies.
    pub fn matches(&self, message: &FoundMessage) -> bool {
        let status = message.sent.as_ref().map(|sent| sent.delivery.status);
        let is_inbound = message.sent.is_none();

        (self.number.is_none() || self.number == message.phone)
            && (self.partner.is_none() || self.partner == message.partner)
            && (self.status.is_none() || self.status == status)
            && (self.is_inbound.is_none() || self.is_inbound == Some(is_inbound))
            && self.until.is_none_or(|until| message.at < until)
    }
}

/// One result of a search.
pub struct FoundMessage {
    pub id: MessageId,
    /// When the gateway accepted or received the message.
    pub at: Timestamp,
    /// The partner that sent or received the message. It is `None` for an MO message that reached
    /// no partner.
    pub partner: Option<String>,
    /// The phone's MSISDN. It is `None` if the partner gave an invalid address.
    pub phone: Option<Address>,
    pub from: String,
    pub to: String,
    /// The message's content. The passwords in a voicemail STATUS SMS are masked.
    pub payload: Payload,
    /// The request and the delivery of an MT message. It is `None` for an MO message.
    pub sent: Option<SentDetails>,
    /// The name of the registration under which an MO message waits until its partner polls for it.
    pub registration: Option<String>,
    /// The name of the registration from which the partner has polled or deleted an MO message.
    pub polled_from: Option<String>,
    /// Whether some parts of a long MO message never arrived.
    pub is_incomplete: bool,
    /// Whether an MO message is a visual voicemail command that the gateway itself has answered.
    pub is_answered_command: bool,
}

/// The fields of a search result that only an MT message has.
pub struct SentDetails {
    pub request: RequestId,
    pub delivery: Delivery,
    /// While the message waits in the outbox: the earliest time at which it may be submitted.
    pub ready_at: Option<Timestamp>,
}

/// One attempt to notify a partner of a message or of its receipt.
pub struct AttemptRecord {
    pub at: Timestamp,
    pub callback: CallbackId,
    pub endpoint: String,
    pub attempt: AttemptOutcome,
}
