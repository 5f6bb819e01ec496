//! What happens with time: messages expire, and activations lapse.

use std::sync::Arc;
use std::time::Duration;

use super::{Changer, Voicemail, VoicemailError};
use crate::model::time::Timestamp;
use crate::model::voicemail::Folder;
use crate::model::vvm::provisioning::{Event, step};

const INTERVAL: Duration = Duration::from_secs(1);
/// How many rows one transaction takes, so that traffic is never held up for long.
const STEP: usize = 100;

impl Voicemail {
    /// Never returns.
    pub async fn keep_up(self: Arc<Self>) {
        loop {
            // A failure has been logged, and the same rows are found again next time.
            let done = self
                .purge()
                .await
                .unwrap_or_default()
                .max(self.lapse().await.unwrap_or_default());
            if done < STEP {
                tokio::time::sleep(INTERVAL).await;
            }
        }
    }

    async fn purge(&self) -> Result<usize, VoicemailError> {
        let (ids, owners): (Vec<_>, Vec<_>) = self
            .store
            .expired_voicemails(Timestamp::now(), STEP)
            .await?
            .into_iter()
            .unzip();
        if ids.is_empty() {
            return Ok(0);
        }
        let mut desk = self.store.begin_mailbox_tx().await?;
        desk.remove(&ids).await?;
        for subscriber in desk
            .subscribers(owners.iter().map(String::as_str).collect())
            .await?
            .values()
        {
            self.tell_of_change(&mut desk, &subscriber.number, Folder::Inbox, Changer::Other)
                .await?;
        }
        desk.commit().await?;
        Ok(ids.len())
    }

    /// A SIM may have moved to a phone that would show each SYNC as text, so only the icon is set.
    async fn lapse(&self) -> Result<usize, VoicemailError> {
        let now = Timestamp::now();
        let limit = now - self.settings().lapse_after;
        let digits = self.store.silent_subscribers(limit, STEP).await?;
        if digits.is_empty() {
            return Ok(0);
        }
        let mut desk = self.store.begin_mailbox_tx().await?;
        let mut silent = desk
            .subscribers(digits.iter().map(String::as_str).collect())
            .await?;
        silent.retain(|_, subscriber| {
            subscriber
                .record
                .active
                .is_some_and(|heard_at| heard_at < limit)
        });
        for subscriber in silent.values_mut() {
            step(&mut subscriber.record, Event::Lapse, self.settings(), now);
        }
        desk.save_subscribers(silent.values().collect()).await?;
        for subscriber in silent.values() {
            self.recount(&mut desk, &subscriber.number).await?;
        }
        desk.commit().await?;
        Ok(silent.len())
    }
}
