//! MWI over SIP: storing watchers, and handing their notices to the SIP notifier.
//!
//! A [`Watcher`] is a SIP subscription or a registration. A [`Notice`] is one NOTIFY or MESSAGE
//! to a watcher. The table of watchers is the notifier's outbox: the notifier waits in
//! [`Voicemail::wait_for_due_watcher`], takes notices from [`Voicemail::next_notices`], sends them,
//! and reports the results in its next call.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::time::Duration;

use super::{Voicemail, VoicemailError, no_such_subscriber};
use crate::engine::MailboxTx;
use crate::model::mwi::watcher::{Notice, NoticeOutcome, REVOKED, Watcher};
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;
use crate::model::voicemail::subscriber::Subscriber;
use crate::model::voicemail::summary::MessageSummary;
use crate::model::voicemail::{Folder, StoredMessage};
use crate::store::StoreError;

/// The most watchers (SIP subscriptions and registrations) that one subscriber may have. A further
/// watcher displaces the watcher that expires first.
const MAX_WATCHERS: usize = 16;
/// The longest that the notifier sleeps without looking at the store, in case the system clock is
/// changed while it sleeps.
const MAX_SLEEP: Duration = Duration::from_mins(1);

/// The result of sending one NOTIFY or MESSAGE to a watcher, as the SIP notifier reports it.
pub struct NoticeResult {
    pub watcher_id: String,
    /// The CSeq number of the NOTIFY or MESSAGE that was sent.
    pub cseq: u32,
    pub outcome: NoticeOutcome,
}

/// What [`Voicemail::save_watcher`] does with a watcher that is not stored, or has been revoked.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum IfMissing {
    Create,
    /// The missing watcher is not created, and no NOTIFY is sent. This is for a SUBSCRIBE inside a
    /// dialog, which may only refresh a subscription.
    Skip,
}

impl Voicemail {
    /// Loads a watcher, unless it has expired.
    pub async fn watcher(&self, id: &str) -> Result<Option<Watcher>, VoicemailError> {
        let watcher = self.store.watcher(id).await?;
        Ok(watcher.filter(|watcher| !watcher.has_expired(Timestamp::now())))
    }

    /// Lists those of a subscriber's watchers that have not expired.
    pub async fn watchers(&self, number: &Address) -> Result<Vec<Watcher>, VoicemailError> {
        let mut watchers = self.store.watchers_of(number.bare()).await?;
        watchers.retain(|watcher| !watcher.has_expired(Timestamp::now()));
        Ok(watchers)
    }

    /// Applies a SUBSCRIBE or a REGISTER: creates or refreshes the watcher, or removes it if it
    /// has already expired (`Expires: 0`).
    ///
    /// The caller must send the returned notice, and report the result to [`Self::next_notices`].
    /// A subscription always gets a notice, unless it has ended and `if_missing` is
    /// [`IfMissing::Skip`].
    pub async fn save_watcher(
        &self,
        mut watcher: Watcher,
        if_missing: IfMissing,
        min_interval: Duration,
    ) -> Result<Option<Notice>, VoicemailError> {
        let mut tx = self.engine.begin_mailbox_tx().await?;
        let now = Timestamp::now();
        let subscriber = tx
            .subscriber(&watcher.digits)
            .await?
            .ok_or_else(|| no_such_subscriber(&watcher.digits))?;
        let mut others = tx.watchers_of(&watcher.digits).await?;
        let inbox = local_inbox(&mut tx, &subscriber).await?;

        // A refreshed subscription or registration continues the CSeq numbers of the stored
        // watcher, and keeps its record of what the phone has been sent.
        let stored = others.extract_if(.., |other| other.id == watcher.id).next();
        let details = &mut watcher.details;
        details.dialog.local_cseq = match &stored {
            Some(stored) => stored.details.dialog.local_cseq,
            None => 0,
        };
        match stored {
            Some(stored) if stored.expires_at != REVOKED => {
                details.last_uid = stored.details.last_uid;
                details.last_summary = stored.details.last_summary;
            }
            _ if if_missing == IfMissing::Skip => return Ok(None),
            _ => {
                details.last_uid = inbox.last().map_or(0, |newest| newest.uid);
                details.last_summary = MessageSummary::default();
            }
        }

        let Subscriber { number, record, .. } = &subscriber;
        let notice = watcher.begin_notice(number, record, &inbox, now, min_interval);

        if watcher.has_expired(now) {
            tx.put_watchers(&[], &[watcher]).await?;
        } else {
            let displaced = displaced_by(&watcher, others);
            tx.put_watchers(std::slice::from_ref(&watcher), &displaced)
                .await?;
            tx.adopt_watcher(&watcher.id).await?;
        }
        tx.commit().await?;
        Ok(notice)
    }

    /// Records the results of earlier notices, and returns up to `limit` notices that are due.
    ///
    /// The CSeq numbers of the returned notices are on disk, so a restart never reuses them.
    pub async fn next_notices(
        &self,
        results: &[NoticeResult],
        limit: usize,
        min_interval: Duration,
    ) -> Result<Vec<Notice>, VoicemailError> {
        let mut tx = self.engine.begin_mailbox_tx().await?;
        let now = Timestamp::now();
        record_results(&mut tx, results).await?;
        let notices = begin_due_notices(&mut tx, now, limit, min_interval).await?;
        tx.commit().await?;
        Ok(notices)
    }

    /// Waits until some watcher is due to be notified or to expire. Only one task may call this at
    /// a time, because a commit wakes only one waiting task.
    pub async fn wait_for_due_watcher(&self) -> Result<(), VoicemailError> {
        loop {
            let wait = match self.store.next_watcher_due().await? {
                Some(due_at) => due_at.since(Timestamp::now()),
                None => MAX_SLEEP,
            };
            if wait.is_zero() {
                return Ok(());
            }
            let _ = tokio::time::timeout(wait.min(MAX_SLEEP), self.engine.watchers_changed()).await;
        }
    }
}

/// Returns the watchers among `others`, the subscriber's other watchers, that must be deleted when
/// `watcher` is saved: those that the same phone left behind when it restarted, and any beyond
/// [`MAX_WATCHERS`].
fn displaced_by(watcher: &Watcher, mut others: Vec<Watcher>) -> Vec<Watcher> {
    let is_predecessor = |other: &mut Watcher| {
        other.details.device == watcher.details.device
            && other.details.account == watcher.details.account
            && other.details.event.is_some() == watcher.details.event.is_some()
    };
    let mut displaced: Vec<Watcher> = others.extract_if(.., is_predecessor).collect();

    others.sort_by_key(|other| Reverse(other.expires_at));
    displaced.extend(others.into_iter().skip(MAX_WATCHERS - 1));
    displaced
}

/// Schedules each watcher by the result of its last notice, or removes it if the result ends it.
async fn record_results(
    tx: &mut MailboxTx<'_>,
    results: &[NoticeResult],
) -> Result<(), StoreError> {
    let ids: BTreeSet<&str> = results
        .iter()
        .map(|result| result.watcher_id.as_str())
        .collect();
    let watchers = tx.watchers(ids.into_iter().collect()).await?;

    let mut kept = Vec::new();
    let mut ended = Vec::new();
    for mut watcher in watchers {
        let mut continues = true;
        for result in results {
            if continues && result.watcher_id == watcher.id {
                continues = watcher.finish_notice(result.cseq, result.outcome);
            }
        }
        if continues {
            kept.push(watcher);
        } else {
            ended.push(watcher);
        }
    }
    tx.put_watchers(&kept, &ended).await
}

/// Takes up to `limit` watchers that are due and belong to no other node, begins a NOTIFY or
/// MESSAGE for each that needs one, and removes the watchers that have expired.
async fn begin_due_notices(
    tx: &mut MailboxTx<'_>,
    now: Timestamp,
    limit: usize,
    min_interval: Duration,
) -> Result<Vec<Notice>, StoreError> {
    let mut due = tx.claim_watchers(now, limit).await?;
    let digits = due.iter().map(|watcher| watcher.digits.as_str()).collect();
    let owners = tx.subscribers(digits).await?;

    let mut notices = Vec::new();
    for watcher in &mut due {
        let owner = match owners.get(&watcher.digits) {
            Some(owner) => owner.clone(),
            // The subscriber has been deleted, but its watcher still gets a final NOTIFY.
            None => Subscriber::new(Address::Short(watcher.digits.clone())),
        };
        let inbox = local_inbox(tx, &owner).await?;
        if let Some(notice) =
            watcher.begin_notice(&owner.number, &owner.record, &inbox, now, min_interval)
        {
            notices.push(notice);
        }
    }

    let (expired, kept): (Vec<Watcher>, Vec<Watcher>) = due
        .into_iter()
        .partition(|watcher| watcher.has_expired(now));
    tx.put_watchers(&kept, &expired).await?;
    Ok(notices)
}

/// Loads a subscriber's inbox. It counts as empty while a partner hosts the mailbox.
async fn local_inbox(
    tx: &mut MailboxTx<'_>,
    subscriber: &Subscriber,
) -> Result<Vec<StoredMessage>, StoreError> {
    if subscriber.record.hosted_by.is_some() {
        return Ok(Vec::new());
    }
    tx.folder(subscriber.number.bare(), Folder::Inbox).await
}
