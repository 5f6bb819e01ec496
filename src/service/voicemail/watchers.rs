//! Subscriptions and registrations: making them, and handing their notices to the notifier.

use std::time::Duration;

use super::{Voicemail, VoicemailError};
use crate::model::mwi::watcher::{Notice, Outcome, REVOKED, Watcher};
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;
use crate::model::voicemail::Folder;
use crate::model::voicemail::subscriber::Subscriber;
use crate::store::MailboxTx;

/// Subscriptions and registrations of one subscriber. A further one displaces the one that expires first.
const MAX_WATCHERS: usize = 16;

/// How a notice ended.
pub struct Settled {
    pub id: String,
    pub sequence: u32,
    pub outcome: Outcome,
}

impl Voicemail {
    pub async fn watcher(&self, id: &str) -> Result<Option<Watcher>, VoicemailError> {
        Ok(self
            .store
            .watcher(id)
            .await?
            .filter(|watcher| !watcher.is_over(Timestamp::now())))
    }

    pub async fn watchers(&self, number: &Address) -> Result<Vec<Watcher>, VoicemailError> {
        let mut all = self.store.watchers_of(number.bare()).await?;
        all.retain(|watcher| !watcher.is_over(Timestamp::now()));
        Ok(all)
    }

    /// Begins, refreshes or ends a watcher. Its notice is the caller's to send and to settle. A subscription has
    /// one unless it `must_exist` and has ended.
    pub async fn watch(
        &self,
        mut watcher: Watcher,
        must_exist: bool,
        pause: Duration,
    ) -> Result<Option<Notice>, VoicemailError> {
        let (mut desk, now) = (self.store.begin_mailbox_tx().await?, Timestamp::now());
        let subscriber = desk
            .subscriber(&watcher.digits)
            .await?
            .ok_or_else(|| super::unknown(&watcher.digits))?;
        let (mut others, inbox) = (
            desk.watchers_of(&watcher.digits).await?,
            inbox(&mut desk, &subscriber).await?,
        );
        let watch = &mut watcher.watch;
        let before = others.extract_if(.., |other| other.id == watcher.id).next();
        watch.dialog.sequence = before
            .as_ref()
            .map_or(0, |before| before.watch.dialog.sequence);
        (watch.last_uid, watch.told) = match before.filter(|before| before.expires_at != REVOKED) {
            Some(before) => (before.watch.last_uid, before.watch.told),
            None if must_exist => return Ok(None),
            None => (inbox.last().map_or(0, |last| last.uid), Default::default()),
        };
        let notice = watcher.tell(&subscriber.number, &subscriber.record, &inbox, now, pause);
        if watcher.is_over(now) {
            desk.put_watchers(&[], &[watcher]).await?;
        } else {
            let is_its_past = |other: &mut Watcher| {
                other.watch.device == watcher.watch.device
                    && other.watch.account == watcher.watch.account
                    && other.watch.event.is_some() == watcher.watch.event.is_some()
            };
            let mut displaced: Vec<Watcher> = others.extract_if(.., is_its_past).collect();
            others.sort_by_key(|other| std::cmp::Reverse(other.expires_at));
            displaced.extend(others.into_iter().skip(MAX_WATCHERS - 1));
            desk.put_watchers(std::slice::from_ref(&watcher), &displaced)
                .await?;
            desk.adopt_watcher(&watcher.id).await?;
        }
        desk.commit().await?;
        Ok(notice)
    }

    /// Records how notices ended, and begins up to `room` that are due. Their sequence numbers are on disk first.
    pub async fn next_notices(
        &self,
        settled: &[Settled],
        room: usize,
        pause: Duration,
    ) -> Result<Vec<Notice>, VoicemailError> {
        let (mut desk, now) = (self.store.begin_mailbox_tx().await?, Timestamp::now());
        let ids: std::collections::BTreeSet<&str> =
            settled.iter().map(|one| one.id.as_str()).collect();
        let mut kept = desk.watchers(ids.into_iter().collect()).await?;
        let ends = |watcher: &mut Watcher| {
            settled
                .iter()
                .any(|one| one.id == watcher.id && !watcher.settle(one.sequence, one.outcome))
        };
        let ended: Vec<Watcher> = kept.extract_if(.., ends).collect();
        desk.put_watchers(&kept, &ended).await?;

        let (mut due, mut notices) = (desk.claim_watchers(now, room).await?, Vec::new());
        let owners = desk
            .subscribers(due.iter().map(|watcher| watcher.digits.as_str()).collect())
            .await?;
        for watcher in &mut due {
            let gone = || Subscriber::new(Address::Short(watcher.digits.clone()));
            let owner = owners.get(&watcher.digits).cloned().unwrap_or_else(gone);
            notices.extend(watcher.tell(
                &owner.number,
                &owner.record,
                &inbox(&mut desk, &owner).await?,
                now,
                pause,
            ));
        }
        let (over, kept): (Vec<Watcher>, Vec<Watcher>) =
            due.into_iter().partition(|watcher| watcher.is_over(now));
        desk.put_watchers(&kept, &over).await?;
        desk.commit().await?;
        Ok(notices)
    }

    /// Returns once a watcher is due. It is for one task.
    pub async fn notice_due(&self) -> Result<(), VoicemailError> {
        loop {
            let wait = self
                .store
                .next_watcher_due()
                .await?
                .map_or(Duration::MAX, |due| due.since(Timestamp::now()));
            if wait.is_zero() {
                return Ok(());
            }
            // The limit is for a clock that is set meanwhile.
            let _ = tokio::time::timeout(
                wait.min(Duration::from_mins(1)),
                self.store.watchers_changed(),
            )
            .await;
        }
    }
}

async fn inbox(
    desk: &mut MailboxTx<'_>,
    subscriber: &Subscriber,
) -> Result<Vec<crate::model::voicemail::StoredMessage>, VoicemailError> {
    match subscriber.record.hosted_by {
        Some(_) => Ok(Vec::new()),
        None => Ok(desk.folder(subscriber.number.bare(), Folder::Inbox).await?),
    }
}
