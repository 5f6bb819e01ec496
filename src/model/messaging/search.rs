//! Messages as the operator looks for them: one for each recipient, and one for each SMS from a phone.

use super::delivery::{Delivery, Status};
use super::notification::Attempt;
use super::payload::Payload;
use crate::model::id::Id;
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;

/// All that is given must hold.
#[derive(Default)]
pub struct SearchFilter {
    /// Of a message, or of a request.
    pub id: Option<Id>,
    /// The phone.
    pub number: Option<Address>,
    pub partner: Option<String>,
    pub status: Option<Status>,
    pub is_inbound: Option<bool>,
}

impl SearchFilter {
    pub fn admits(&self, found: &FoundMessage) -> bool {
        let status = found.sent.as_ref().map(|sent| sent.delivery.status);
        self.number
            .as_ref()
            .is_none_or(|number| found.phone.as_ref() == Some(number))
            && (self.partner.is_none() || self.partner == found.partner)
            && (self.status.is_none() || self.status == status)
            && self
                .is_inbound
                .is_none_or(|is_inbound| is_inbound == found.sent.is_none())
    }
}

pub struct FoundMessage {
    pub id: Id,
    /// `None` for an inbound message that reached nobody.
    pub partner: Option<String>,
    pub phone: Option<Address>,
    pub from: String,
    pub to: String,
    /// The passwords of a STATUS are masked.
    pub payload: Payload,
    /// `None` for an inbound message.
    pub sent: Option<SentDetails>,
    /// The registration on which an inbound message waits to be polled.
    pub registration: Option<String>,
}

pub struct SentDetails {
    pub request: Id,
    pub delivery: Delivery,
    /// From when it may go, while it waits.
    pub ready_at: Option<Timestamp>,
}

/// One attempt to tell a partner about a message.
pub struct AttemptRecord {
    pub at: Timestamp,
    pub callback: Id,
    pub endpoint: String,
    pub attempt: Attempt,
}
