//! STOP and START words, by which a phone opts out from a partner's sender and in again.
//!
//! `outbound::opt_outs` applies the lists to new messages, and `LinkHandle::take_job` applies them
//! to messages that were already waiting.

use std::collections::BTreeSet;

use super::message::{RoutedMessage, WholeMessage};
use crate::engine::batch::BatchTx;
use crate::engine::{Engine, cluster};
use crate::model::messaging::directory::Directory;
use crate::model::partner::PartnerId;
use crate::model::partner::opt_out::OptOutWord;
use crate::store::StoreError;
use crate::store::db::LockClass;
use crate::store::tables::changes::Recall;
use crate::store::tables::opt_outs::{self, OptOutKey};

/// A phone's request to be put on one opt-out list, or taken off it.
struct ListChange {
    key: OptOutKey,
    is_opted_out: bool,
}

/// Changes the opt-out lists as the STOP and START words among `messages` ask.
///
/// Each partner whose list changes also gets the message, even if first-word routing has chosen
/// another partner or none. For that, copies may be added to `messages`.
pub async fn apply_stop_words(
    tx: &mut BatchTx<'_>,
    messages: &mut Vec<RoutedMessage>,
) -> Result<(), StoreError> {
    let engine = tx.engine;
    let mut copies = Vec::new();
    for routed in messages.iter_mut() {
        let changes = requested_changes(&engine.directory(), &routed.message);
        if changes.is_empty() {
            continue;
        }

        tx.connection.lock_all(LockClass::Changes).await?;
        let mut affected_partners = BTreeSet::new();
        for ListChange { key, is_opted_out } in changes {
            if opt_outs::set(tx.connection, &key, is_opted_out).await? {
                affected_partners.insert(key.partner);
            }
        }
        if affected_partners.is_empty() {
            continue;
        }

        // The SMS for this phone that wait in memory were read with the old opt-out list, so every
        // node must read them again.
        cluster::recall(
            engine,
            tx.connection,
            Recall::JobsFor(routed.message.from.clone()),
        )
        .await?;
        copies.extend(forward_to(affected_partners, routed, &engine.directory()));
    }
    messages.extend(copies);
    Ok(())
}

/// Returns a change for each opt-out rule that has the message's first word as a STOP or START
/// word.
fn requested_changes(directory: &Directory, message: &WholeMessage) -> Vec<ListChange> {
    let mut changes = Vec::new();
    if !message.content.has_first_part {
        return changes;
    }

    for partner in directory.partners() {
        for rule in &partner.profile.opt_out {
            if partner.profile.listens_on(&rule.number)
                && let Some(word) = rule.match_word(&message.to, &message.content.text)
            {
                let key = OptOutKey {
                    partner: partner.id.clone(),
                    sender: rule.sender.clone(),
                    phone: message.from.clone(),
                };
                let is_opted_out = word == OptOutWord::Stop;
                changes.push(ListChange { key, is_opted_out });
            }
        }
    }
    changes
}

/// Routes a STOP or START message to each of `partners` that does not get it already, and returns
/// the extra copies of the message. If no subscription had matched, the first partner gets the
/// original.
fn forward_to(
    mut partners: BTreeSet<PartnerId>,
    routed: &mut RoutedMessage,
    directory: &Directory,
) -> Vec<RoutedMessage> {
    for subscription in &routed.subscriptions {
        partners.remove(&subscription.partner);
    }

    let mut copies = Vec::new();
    for partner in &partners {
        let subscriptions = directory.fallback_subscriptions(partner, &routed.message.to);
        if routed.subscriptions.is_empty() {
            routed.subscriptions = subscriptions;
        } else if !subscriptions.is_empty() {
            copies.push(RoutedMessage {
                message: routed.message.clone(),
                subscriptions,
                is_answered_command: false,
            });
        }
    }
    copies
}

impl Engine {
    /// Puts a phone on an opt-out list, or takes it off, for the operator. Returns whether the list
    /// has changed.
    pub async fn set_opt_out(
        &self,
        key: OptOutKey,
        is_opted_out: bool,
    ) -> Result<bool, StoreError> {
        let mut transaction = self.store.begin().await?;
        transaction.lock_all(LockClass::Changes).await?;
        let has_changed = opt_outs::set(&transaction, &key, is_opted_out).await?;
        let recall = cluster::recall(self, &transaction, Recall::JobsFor(key.phone)).await?;
        transaction.commit().await?;
        drop(transaction);

        cluster::wait_for_other_nodes(self, recall).await;
        Ok(has_changed)
    }
}
