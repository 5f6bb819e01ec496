//! A mobile-originated (MO) message on its way to a partner.

use std::ops::Not;

use serde::{Deserialize, Serialize};

use crate::model::id::InboundId;
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;

/// An MO message, with its parts joined and its text decoded.
///
/// It is stored as JSON in the notifications that carry it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct InboundMessage {
    pub id: InboundId,
    /// The phone's MSISDN.
    pub from: Address,
    /// The service number to which the phone sent the message.
    pub to: Address,
    pub text: String,
    pub received_at: Timestamp,
    /// Whether some parts of the long message never arrived, so that `text` lacks them.
    #[serde(default, rename = "incomplete", skip_serializing_if = "Not::not")]
    pub is_incomplete: bool,
}
