//! The delivery status that a partner sees, and the rules of TR 102 397-4-2 for changing it.

use serde::{Deserialize, Serialize};

use super::part::PartOutcome;

/// The Parlay X `DeliveryStatus` of one recipient. The values are listed in the order in which a
/// recipient can pass through them.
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
pub enum DeliveryStatus {
    #[default]
    MessageWaiting,
    DeliveredToNetwork,
    DeliveryUncertain,
    DeliveryImpossible,
    DeliveredToTerminal,
}

impl DeliveryStatus {
    pub const ALL: [Self; 5] = [
        Self::MessageWaiting,
        Self::DeliveredToNetwork,
        Self::DeliveryUncertain,
        Self::DeliveryImpossible,
        Self::DeliveredToTerminal,
    ];

    /// Returns whether the status is final. A final status is notified, and never changes.
    /// `DeliveryUncertain` is not final (TR 102 397-4-2, 6.1.5.2).
    pub fn is_final(self) -> bool {
        matches!(self, Self::DeliveryImpossible | Self::DeliveredToTerminal)
    }

    /// The status's name in Parlay X.
    pub fn name(self) -> &'static str {
        match self {
            Self::MessageWaiting => "MessageWaiting",
            Self::DeliveredToNetwork => "DeliveredToNetwork",
            Self::DeliveryUncertain => "DeliveryUncertain",
            Self::DeliveryImpossible => "DeliveryImpossible",
            Self::DeliveredToTerminal => "DeliveredToTerminal",
        }
    }

    /// The status's name in usage reports and in the operator's searches, which call it "outcome".
    pub fn short_name(self) -> &'static str {
        match self {
            Self::MessageWaiting => "waiting",
            Self::DeliveredToNetwork => "sent",
            Self::DeliveryUncertain => "uncertain",
            Self::DeliveryImpossible => "impossible",
            Self::DeliveredToTerminal => "delivered",
        }
    }

    /// Returns the status that follows this one, given the outcome of the message as a whole.
    ///
    /// Each arm of the `match` is a row of the tables in TR 102 397-4-2.
    pub(super) fn advance(self, message_outcome: Option<PartOutcome>) -> Self {
        if self.is_final() {
            return self;
        }

        match message_outcome {
            // No sendMessageRes has come yet, so the status stays (TR 102 397-4-2, 5.1, step 5).
            None => self,
            // The SMSC accepted the message (sendMessageRes). This sets the status only in the
            // absence of more recent information (TR 102 397-4-2, 6.1.4.1).
            Some(PartOutcome::Accepted) => self.max(Self::DeliveredToNetwork),
            // The SMSC refused the message with sendMessageErr (TR 102 397-4-2, 6.1.4.2), or gave
            // NOT_DELIVERABLE or EXPIRED in a report or in the answer to a query (6.1.4.3,
            // 6.1.4.5).
            Some(PartOutcome::Failed) => Self::DeliveryImpossible,
            // The SMSC gave DELIVERED in a report or in the answer to a query (TR 102 397-4-2,
            // 6.1.4.3 and 6.1.4.5).
            Some(PartOutcome::Delivered) => Self::DeliveredToTerminal,
            // The SMSC reported DELIVERY_UNDEFINED (TR 102 397-4-2, 6.1.4.3 and 6.1.4.5), or the
            // query failed with queryStatusErr (6.1.4.6).
            Some(PartOutcome::Unknown) => Self::DeliveryUncertain,
        }
    }
}
