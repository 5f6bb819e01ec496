//! An inbound message between the steps of its routing.

use std::sync::Arc;

use crate::model::messaging::subscription::Subscription;
use crate::model::sms::address::Address;
use crate::model::sms::assembly::JoinedMessage;

/// A message that waits for no more parts, and so can be routed.
#[derive(Clone)]
pub struct WholeMessage {
    /// The phone.
    pub from: Address,
    /// The service number.
    pub to: Address,
    pub content: JoinedMessage,
}

/// A message on its way to one partner. A message for several partners has one of these for each.
pub struct RoutedMessage {
    pub message: WholeMessage,
    /// The partner's subscriptions that get the message. Empty if it matched none.
    pub subscriptions: Vec<Arc<Subscription>>,
    /// The gateway has acted on the message itself, so it does not count as unmatched.
    pub is_vvm_command: bool,
}
