//! The background task that deletes expired messages, and deactivates visual voicemail for phones
//! that have been silent for too long.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::{ChangedBy, Voicemail, VoicemailError};
use crate::engine::{MailboxScope, MailboxTx};
use crate::model::id::VoicemailId;
use crate::model::time::Timestamp;
use crate::model::voicemail::Folder;
use crate::model::vvm::provisioning::{self, ProvisioningEvent};

/// How long the expiry task sleeps when it has no backlog.
const IDLE_INTERVAL: Duration = Duration::from_secs(1);
/// The most messages or subscribers that one expiry transaction handles, so that traffic is never
/// held up for long.
const BATCH_SIZE: usize = 100;

impl Voicemail {
    /// Deletes messages as they expire, deactivates visual voicemail for phones that have been
    /// silent for `lapse_after`, and finishes interrupted imports. Never returns.
    pub async fn run_expiry(self: Arc<Self>) {
        tokio::join!(self.expire_forever(), self.finish_interrupted_imports());
    }

    async fn expire_forever(&self) {
        loop {
            // A failure of the store is logged where it happens, and the same rows are found again
            // on the next pass.
            let deleted = self.delete_expired_messages().await.unwrap_or(0);
            let lapsed = self.lapse_idle_activations().await.unwrap_or(0);

            if deleted < BATCH_SIZE && lapsed < BATCH_SIZE {
                tokio::time::sleep(IDLE_INTERVAL).await;
            }
        }
    }

    /// Deletes one batch of expired messages, notifies their owners, and returns how many
    /// messages were deleted.
    async fn delete_expired_messages(&self) -> Result<usize, VoicemailError> {
        let expired = self
            .store
            .expired_voicemails(Timestamp::now(), BATCH_SIZE)
            .await?;
        if expired.is_empty() {
            return Ok(0);
        }

        let mut scope = MailboxScope::default();
        let mut ids_by_owner: BTreeMap<&str, Vec<VoicemailId>> = BTreeMap::new();
        for message in &expired {
            scope.add_mailbox(&message.digits);
            let ids = ids_by_owner.entry(&message.digits).or_default();
            ids.push(message.id);
        }

        let delete = |tx: &mut MailboxTx| {
            let mut total = 0;
            for (digits, ids) in &ids_by_owner {
                // Another node may have deleted the same messages, and notified their owner.
                let deleted = tx.delete_messages(digits, Folder::Inbox, ids)?;
                if deleted > 0
                    && let Some(owner) = tx.subscriber(digits)?
                {
                    self.notify_folder_change(tx, &owner.number, Folder::Inbox, ChangedBy::Server)?;
                }
                total += deleted;
            }
            Ok(total)
        };
        self.engine.change_mailboxes(&scope, delete).await
    }

    /// Deactivates visual voicemail for one batch of subscribers whose phones have been silent for
    /// `lapse_after`, and returns how many were deactivated.
    ///
    /// Such a SIM may have moved to a phone without a VVM client, which would show each SYNC or
    /// STATUS SMS as text. So no STATUS is sent, and from here on the phone gets only the MWI SMS.
    async fn lapse_idle_activations(&self) -> Result<usize, VoicemailError> {
        let now = Timestamp::now();
        let cutoff = now - self.settings().lapse_after;
        let inactive = self.store.inactive_subscribers(cutoff, BATCH_SIZE).await?;
        if inactive.is_empty() {
            return Ok(0);
        }

        let mut scope = MailboxScope::default();
        for digits in &inactive {
            scope.add_mailbox(digits);
        }

        let lapse = |tx: &mut MailboxTx| {
            let mut lapsed = 0;
            for digits in &inactive {
                let Some(mut subscriber) = tx.subscriber(digits)? else {
                    continue;
                };
                // A phone may have made contact between the search and the transaction.
                let record = &mut subscriber.record;
                if record.last_active_at.is_none_or(|time| time >= cutoff) {
                    continue;
                }

                provisioning::apply_event(record, ProvisioningEvent::Lapse, self.settings(), now);
                let number = subscriber.number.clone();
                tx.save_subscriber(subscriber)?;
                self.recount_and_update_mwi(tx, &number)?;
                lapsed += 1;
            }
            Ok(lapsed)
        };
        self.engine.change_mailboxes(&scope, lapse).await
    }
}
