//! The mailbox paradigm (TR 102 397-4-2, 6.2): folders, and status as a property of a message.

use super::delivery::Status;
use super::payload::Payload;
use crate::model::id::Id;
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;

pub const INBOX: &str = "Inbox";
pub const OUTBOX: &str = "Outbox";
pub const SENT: &str = "Sent";
pub const STANDARD_FOLDERS: [&str; 3] = [INBOX, OUTBOX, SENT];

/// A folder's name, with the standard ones in their own spelling. `None` if it cannot be one.
pub fn folder(written: &str) -> Option<String> {
    let standard = STANDARD_FOLDERS
        .into_iter()
        .find(|name| name.eq_ignore_ascii_case(written));
    let fits = (1..=64).contains(&written.chars().count())
        && !written.contains(|c: char| c.is_control() || c == '/');
    (fits && written.trim_matches(['.', ' ']) == written)
        .then(|| standard.unwrap_or(written).to_owned())
}

/// The `MessageStatus` property.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, utoipa::ToSchema)]
pub enum MessageStatus {
    Unread,
    Read,
    /// Still in the Outbox.
    Pending,
    Sent,
    Delivered,
    NotDeliverable,
}

impl MessageStatus {
    pub fn of_outgoing(status: Status) -> Self {
        match status {
            Status::MessageWaiting => Self::Pending,
            Status::DeliveredToNetwork | Status::DeliveryUncertain => Self::Sent,
            Status::DeliveredToTerminal => Self::Delivered,
            Status::DeliveryImpossible => Self::NotDeliverable,
        }
    }

    /// What a poll of the property tells the partner (6.2.4.4).
    pub fn polled(self) -> Status {
        match self {
            Self::Pending => Status::MessageWaiting,
            Self::Sent => Status::DeliveryUncertain,
            Self::Delivered | Self::Read | Self::Unread => Status::DeliveredToTerminal,
            Self::NotDeliverable => Status::DeliveryImpossible,
        }
    }
}

/// A message in a mailbox. One that was sent has one recipient.
#[derive(Debug)]
pub struct MailboxEntry {
    pub id: Id,
    pub folder: String,
    pub status: MessageStatus,
    /// The request that sent it, or `None` if it came from a phone.
    pub request: Option<Id>,
    pub from: Address,
    pub to: String,
    pub payload: Payload,
    pub at: Timestamp,
    pub reason: Option<String>,
}
