//! A message's status in the mailbox paradigm (TR 102 397-4-2, 6.2), and how that status maps to
//! and from a delivery status.

use super::status::DeliveryStatus;

// `Unread` and `Read` are the statuses of an MO message. The rest are those of an MT message.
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
    /// Returns the property of an MT message that has this delivery status.
    pub fn of_outgoing(status: DeliveryStatus) -> Self {
        match status {
            DeliveryStatus::MessageWaiting => Self::Pending,
            DeliveryStatus::DeliveredToNetwork | DeliveryStatus::DeliveryUncertain => Self::Sent,
            DeliveryStatus::DeliveredToTerminal => Self::Delivered,
            DeliveryStatus::DeliveryImpossible => Self::NotDeliverable,
        }
    }

    /// Maps the property to the status that `getSmsDeliveryStatus` returns (6.2.4.4).
    pub fn to_delivery_status(self) -> DeliveryStatus {
        match self {
            Self::Pending => DeliveryStatus::MessageWaiting,
            Self::Sent => DeliveryStatus::DeliveryUncertain,
            Self::Delivered | Self::Read | Self::Unread => DeliveryStatus::DeliveredToTerminal,
            Self::NotDeliverable => DeliveryStatus::DeliveryImpossible,
        }
    }
}
