//! Handing routed messages to their partners: by callback (`notifySmsReception`, TR 102 397-4-2,
//! 6.1.7), for polling (`getReceivedSms`, 6.1.8), and into a mailbox (6.2.7).

use std::sync::Arc;

use super::incidents;
use super::message::{RoutedMessage, WholeMessage};
use crate::engine::batch::BatchTx;
use crate::model::messaging::inbound_message::InboundMessage;
use crate::model::messaging::mailbox::INBOX;
use crate::model::messaging::notification::Notification;
use crate::model::messaging::subscription::{Subscription, SubscriptionKind};
use crate::model::partner::{Paradigm, PartnerId};
use crate::model::sms::address::Address;
use crate::model::time::Day;
use crate::store::StoreError;
use crate::store::tables::inbound::{self, NewInbound};
use crate::store::tables::mailbox::NewMailboxEntry;

/// Stores each message, and queues its callbacks. A message that matched nothing is stored too, so
/// that the operator can find it.
pub async fn store_and_notify(
    tx: &mut BatchTx<'_>,
    messages: Vec<RoutedMessage>,
) -> Result<(), StoreError> {
    let mut rows = Vec::with_capacity(messages.len());
    for routed in messages {
        rows.push(hand_over(tx, routed));
    }
    inbound::insert(tx.connection, &rows).await
}

/// Hands one inbound message to its partner: adds it to the partner mailbox if there is one, counts
/// it in the partner's usage, and queues its callbacks. Returns the message's row, for the caller
/// to insert.
fn hand_over(tx: &mut BatchTx, routed: RoutedMessage) -> NewInbound {
    let RoutedMessage {
        message: WholeMessage {
            from, to, content, ..
        },
        subscriptions,
        is_answered_command,
    } = routed;
    let message = InboundMessage {
        id: tx.engine.store.new_id(),
        from,
        to: number_as_subscribed(to, &subscriptions),
        text: content.text,
        received_at: tx.now,
        is_incomplete: !content.is_complete,
    };

    let partner = assign_to_partner(tx, &message, &subscriptions);
    if let Some(partner) = &partner {
        tx.usage.count_received(partner, Day::of(tx.now));
    }
    for subscription in &subscriptions {
        if let Some(target) = &subscription.target {
            let notification = Notification::Reception(message.clone());
            tx.queue_callback(&subscription.partner, target.clone(), notification);
        }
    }

    if message.is_incomplete {
        tx.outcome.incomplete_inbound += 1;
    }
    if subscriptions.is_empty() && !is_answered_command {
        tx.outcome.unmatched_inbound += 1;
    } else {
        tx.outcome.routed_inbound += 1;
    }

    if partner.is_none() && !is_answered_command {
        let directory = tx.engine.directory();
        let incident = incidents::unmatched(&directory, &message, content.has_first_part);
        tx.outcome.incidents.push(incident);
    }
    // Phones normally send voicemail commands to a port, so those need no incident.
    if let Some(port) = content.port
        && let Some(partner) = &partner
        && !tx.engine.directory().is_voicemail_number(&message.to)
    {
        let incident = incidents::ignored_port(&message, port).with_partner(partner);
        tx.outcome.incidents.push(incident);
    }

    let registration = subscriptions
        .iter()
        .find(|subscription| subscription.kind == SubscriptionKind::Registration)
        .map(|registration| registration.name.clone());
    NewInbound {
        message,
        partner,
        registration,
        is_answered_command,
    }
}

/// Returns the service number as the partner wrote it in its subscription, whatever type of number
/// the SMSC gave.
fn number_as_subscribed(number: Address, subscriptions: &[Arc<Subscription>]) -> Address {
    let mut subscribed = subscriptions
        .iter()
        .flat_map(|subscription| &subscription.numbers);
    match subscribed.find(|subscribed| subscribed.is_same(&number)) {
        Some(subscribed) => subscribed.clone(),
        None => number,
    }
}

/// Returns the partner that gets a message, and puts the message into that partner's mailbox if it
/// has one.
///
/// A partner that uses the mailbox paradigm and does not share its service number also gets the
/// messages to that number that match no subscription. Those messages stay unread in its Inbox.
fn assign_to_partner(
    tx: &mut BatchTx,
    message: &InboundMessage,
    subscriptions: &[Arc<Subscription>],
) -> Option<PartnerId> {
    let directory = tx.engine.directory();
    let partner = match subscriptions.first() {
        Some(subscription) => directory.partner(&subscription.partner)?,
        None => directory.sole_listener(&message.to)?,
    };

    let is_matched = !subscriptions.is_empty();
    let has_mailbox = partner.profile.paradigm == Paradigm::Mailbox;
    if has_mailbox {
        tx.add_to_mailbox(NewMailboxEntry {
            id: message.id.into(),
            partner: partner.id.clone(),
            folder: INBOX,
            is_read: is_matched,
        });
    }
    if has_mailbox || is_matched {
        Some(partner.id.clone())
    } else {
        None
    }
}
