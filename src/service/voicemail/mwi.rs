//! Message waiting indication (MWI): keeping each subscriber's message counts, and passing their
//! changes on.
//!
//! A phone learns the counts in two ways. An MWI SMS sets or clears its voicemail icon, and each
//! of its SIP watchers gets a notice. [`Voicemail::update_mwi`] causes both.

use super::{Voicemail, VoicemailError, load_subscriber};
use crate::engine::{MailboxScope, MailboxTx};
use crate::model::fault::{Fault, FaultKind, quoted};
use crate::model::mwi::watcher::WatcherDetails;
use crate::model::partner::Partner;
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;
use crate::model::voicemail::Folder;
use crate::model::voicemail::subscriber::Subscriber;
use crate::model::voicemail::summary::MessageSummary;
use crate::store::StoreError;

impl Voicemail {
    /// Sets the message counts of a mailbox that `partner` hosts on its own platform, and updates
    /// the MWI. Fails if the partner does not host the subscriber.
    pub async fn set_hosted_counts(
        &self,
        partner: &Partner,
        written: &str,
        summary: MessageSummary,
    ) -> Result<(), Fault> {
        let number = self
            .parse_number(written)
            .map_err(|error| Fault::invalid("address", error))?;

        let set_counts = |tx: &mut MailboxTx| match tx.subscriber(number.bare())? {
            Some(found) if found.record.hosted_by.as_ref() == Some(&partner.id) => {
                Ok(self.update_mwi(tx, found, summary.clone())?)
            }
            _ => Err(FaultKind::NotAllowed.with(
                &["voicemail"],
                format_args!("this partner does not host {}", quoted(written)),
            )),
        };
        let scope = MailboxScope::of_subscriber(number.bare());
        self.engine.change_mailboxes(&scope, set_counts).await
    }

    /// Counts a subscriber's inbox again and updates the MWI. Call it in the transaction that
    /// changed the inbox. A mailbox that a partner hosts keeps the counts that the partner set.
    pub(super) fn recount_and_update_mwi(
        &self,
        tx: &mut MailboxTx,
        number: &Address,
    ) -> Result<(), VoicemailError> {
        let subscriber = load_subscriber(tx, number)?;
        let summary = if subscriber.record.hosted_by.is_some() {
            subscriber.record.summary.clone()
        } else {
            MessageSummary::of(tx.folder(number.bare(), Folder::Inbox)?)
        };
        Ok(self.update_mwi(tx, subscriber, summary)?)
    }

    /// Updates the message waiting indication (MWI) and the SIP watchers after the operator has
    /// changed a subscriber from `before` to `after`. `after` must already be saved in the
    /// transaction.
    pub(super) fn update_mwi_after_provisioning(
        &self,
        tx: &mut MailboxTx,
        before: &Subscriber,
        after: &Subscriber,
    ) -> Result<(), StoreError> {
        let digits = after.number.bare();
        revoke_unauthorised_watchers(tx, before, after)?;
        if before.record.unsolicited_mwi != after.record.unsolicited_mwi {
            tx.notify_watchers(digits)?;
        }

        let summary = if before.record.hosted_by == after.record.hosted_by {
            after.record.summary.clone()
        } else if after.record.hosted_by.is_some() {
            // The partner that now hosts the mailbox has not reported any counts yet.
            MessageSummary::default()
        } else {
            MessageSummary::of(tx.folder(digits, Folder::Inbox)?)
        };
        self.update_mwi(tx, after.clone(), summary)
    }

    /// Saves a subscriber's message counts. Queues an MWI SMS if the count on the phone's voicemail
    /// icon must change, and schedules a notification for each SIP watcher if any count has
    /// changed.
    pub(super) fn update_mwi(
        &self,
        tx: &mut MailboxTx,
        mut subscriber: Subscriber,
        summary: MessageSummary,
    ) -> Result<(), StoreError> {
        let record = &subscriber.record;
        let policy = record.mwi_sms.unwrap_or(self.settings().mwi_sms);
        let is_vvm_active = self.channel.state(&subscriber).is_active();
        let mwi_count = policy.mwi_count(summary.total_new(), is_vvm_active);

        let mwi_count_changed = mwi_count != record.mwi_count;
        let summary_changed = summary != record.summary;
        if mwi_count_changed {
            tx.send(
                self.channel
                    .mwi_request(&subscriber, mwi_count, Timestamp::now()),
            );
        }
        if summary_changed {
            tx.notify_watchers(subscriber.number.bare())?;
        }

        if mwi_count_changed || summary_changed {
            subscriber.record.mwi_count = mwi_count;
            subscriber.record.summary = summary;
            tx.save_subscriber(subscriber)?;
        }
        Ok(())
    }
}

/// Ends the watchers that may have been authorised by a SIP password or an identity which the
/// subscriber no longer has.
fn revoke_unauthorised_watchers(
    tx: &mut MailboxTx,
    before: &Subscriber,
    after: &Subscriber,
) -> Result<(), StoreError> {
    let old_password = before.secrets.sip_password.expose();
    let password_changed =
        !old_password.is_empty() && !after.secrets.sip_password.matches(old_password);
    let mut removed_identities: Vec<&String> = before.record.identities.iter().collect();
    removed_identities.retain(|uri| !after.record.identities.contains(uri));
    if !password_changed && removed_identities.is_empty() {
        return Ok(());
    }

    let is_revoked = |watch: &WatcherDetails| {
        let is_subscription = watch.event.is_some();
        let lost_identity = if is_subscription {
            // Any of the subscriber's SIP and tel URIs may have authorised a subscription, so
            // removing any URI revokes it.
            !removed_identities.is_empty()
        } else {
            removed_identities.contains(&&watch.account)
        };
        lost_identity || (password_changed && watch.authenticated_by_password)
    };
    tx.revoke_watchers(after.number.bare(), is_revoked)
}
