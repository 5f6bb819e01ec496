//! The background task that deletes expired messages, and deactivates visual voicemail for phones
//! that have been silent for too long.

use std::sync::Arc;
use std::time::Duration;

use super::{ChangedBy, Voicemail, VoicemailError};
use crate::model::time::Timestamp;
use crate::model::voicemail::Folder;
use crate::model::vvm::provisioning::{self, ProvisioningEvent};

/// How long the expiry task sleeps when it has no backlog.
const IDLE_INTERVAL: Duration = Duration::from_secs(1);
/// The most messages or subscribers that one expiry transaction handles, so that traffic is never
/// held up for long.
const BATCH_SIZE: usize = 100;

impl Voicemail {
    /// Deletes messages as they expire, and deactivates visual voicemail for phones that have been
    /// silent for `lapse_after`. Never returns.
    pub async fn run_expiry(self: Arc<Self>) {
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
        let ids: Vec<_> = expired.iter().map(|message| message.id).collect();
        let owner_digits = expired
            .iter()
            .map(|message| message.digits.as_str())
            .collect();

        let mut tx = self.engine.begin_mailbox_tx().await?;
        tx.delete_messages(&ids).await?;
        let owners = tx.subscribers(owner_digits).await?;
        for owner in owners.values() {
            self.notify_folder_change(&mut tx, &owner.number, Folder::Inbox, ChangedBy::Server)
                .await?;
        }
        tx.commit().await?;
        Ok(ids.len())
    }

    /// Deactivates visual voicemail for one batch of subscribers whose phones have been silent for
    /// `lapse_after`, and returns how many were deactivated.
    ///
    /// Such a SIM may have moved to a phone without a VVM client, which would show each SYNC or
    /// STATUS SMS as text. So no STATUS is sent, and from here on the phone gets only the MWI SMS.
    async fn lapse_idle_activations(&self) -> Result<usize, VoicemailError> {
        let now = Timestamp::now();
        let cutoff = now - self.settings().lapse_after;
        let digits = self.store.inactive_subscribers(cutoff, BATCH_SIZE).await?;
        if digits.is_empty() {
            return Ok(0);
        }

        let mut tx = self.engine.begin_mailbox_tx().await?;
        let mut idle = tx
            .subscribers(digits.iter().map(String::as_str).collect())
            .await?;
        // A phone may have made contact between the search and the start of the transaction.
        idle.retain(|_, subscriber| {
            let last_contact = subscriber.record.last_active_at;
            last_contact.is_some_and(|time| time < cutoff)
        });

        for subscriber in idle.values_mut() {
            provisioning::apply_event(
                &mut subscriber.record,
                ProvisioningEvent::Lapse,
                self.settings(),
                now,
            );
        }
        tx.save_subscribers(idle.values().collect()).await?;
        for subscriber in idle.values() {
            self.recount_and_update_mwi(&mut tx, &subscriber.number)
                .await?;
        }
        tx.commit().await?;
        Ok(idle.len())
    }
}
