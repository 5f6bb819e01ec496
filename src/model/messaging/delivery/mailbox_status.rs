//! A message's status in the mailbox paradigm (TR 102 397-4-2, 6.2), and how that status maps to
//! and from a delivery status.

use super::status::DeliveryStatus;

// `Unread` and `Read` are the statuses of an MO message. All other variants are the statuses of an
// MT message.
/// The status of a message in a partner's mailbox: the `MessageStatus` property of the mailbox
/// paradigm.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, utoipa::ToSchema)]
pub enum MessageStatus {
    Unread,
    Read,
    /// The message is still in the Outbox folder, waiting for an SMSC.
    Pending,
    Sent,
    Delivered,
    NotDeliverable,
}

impl MessageStatus {
    /// Returns the mailbox status of an MT message whose delivery has `status`.
    pub fn of_outgoing(status: DeliveryStatus) -> Self {
        match status {
            DeliveryStatus::MessageWaiting => Self::Pending,
            DeliveryStatus::DeliveredToNetwork | DeliveryStatus::DeliveryUncertain => Self::Sent,
            DeliveryStatus::DeliveredToTerminal => Self::Delivered,
            DeliveryStatus::DeliveryImpossible => Self::NotDeliverable,
        }
    }

    /// Maps a mailbox message's status to the status that `getSmsDeliveryStatus` returns
    /// (TR 102 397-4-2, 6.2.4.4).
    pub fn to_delivery_status(self) -> DeliveryStatus {
        match self {
            Self::Pending => DeliveryStatus::MessageWaiting,
            Self::Sent => DeliveryStatus::DeliveryUncertain,
            Self::Delivered | Self::Read | Self::Unread => DeliveryStatus::DeliveredToTerminal,
            Self::NotDeliverable => DeliveryStatus::DeliveryImpossible,
        }
    }
}
