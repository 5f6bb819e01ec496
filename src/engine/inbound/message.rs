//! An inbound message between the steps of its routing.

use std::sync::Arc;

use crate::model::messaging::subscription::Subscription;
use crate::model::sms::address::Address;
use crate::model::sms::assembly::JoinedMessage;

/// A message that waits for no more parts, and so can be routed.
#[derive(Clone)]
pub struct WholeMessage {
    /// The message's place in the order of arrival, among the messages that are routed together.
    pub position: usize,
    /// The number of the phone that sent the message.
    pub from: Address,
    /// The service number to which the message was sent.
    pub to: Address,
    pub content: JoinedMessage,
}

/// An inbound message on its way to one partner. A message for several partners has a
/// `RoutedMessage` for each.
pub struct RoutedMessage {
    pub message: WholeMessage,
    /// The partner's subscriptions that get the message. Empty if it matched none.
    pub subscriptions: Vec<Arc<Subscription>>,
    /// Whether the message is a visual voicemail command that the gateway itself has answered. Such
    /// a message never counts as unmatched.
    pub is_answered_command: bool,
}
