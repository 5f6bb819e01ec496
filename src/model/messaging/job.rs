//! The job: one recipient's `submit_sm` or `query_sm` work, which the outbox hands to an SMSC link.

use std::sync::Arc;

use super::delivery::Delivery;
use super::message::Message;
use crate::model::id::{DeliveryId, RequestId};
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;

/// The work that an SMSC link has to do for one recipient.
///
/// [`Delivery::work`] says which work that is: `submit_sm` for the parts that the SMSC has not
/// answered, or `query_sm` for the parts that have had no receipt.
#[derive(Debug)]
pub struct Job {
    pub id: DeliveryId,
    pub request: RequestId,
    /// When the gateway accepted the request.
    pub accepted_at: Timestamp,
    pub to: Address,
    pub message: Arc<Message>,
    pub delivery: Delivery,
    /// Whether the recipient has opted out of this sender since the message was accepted.
    pub has_opted_out: bool,
}
