//! MWI over SIP: storing watchers, and handing their notices to the SIP notifier.
//!
//! A [`Watcher`] is a SIP subscription or a registration. A [`Notice`] is one NOTIFY or MESSAGE
//! to a watcher. The table of watchers is the notifier's outbox: the notifier waits in
//! [`Voicemail::wait_for_due_watcher`], takes notices from [`Voicemail::next_notices`], sends them,
//! and reports the results in its next call.

use std::cmp::Reverse;
use std::time::Duration;

use super::{Voicemail, VoicemailError, no_such_subscriber};
use crate::engine::{MailboxScope, MailboxTx};
use crate::model::mwi::watcher::{Notice, NoticeOutcome, REVOKED, Watcher};
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;
use crate::model::voicemail::subscriber::Subscriber;
use crate::model::voicemail::summary::MessageSummary;
use crate::model::voicemail::{Folder, StoredMessage};
use crate::store::StoreError;
use crate::store::tables::watchers::WatcherKey;

/// The most watchers (SIP subscriptions and registrations) that one subscriber may have. A further
/// watcher displaces the watcher that expires first.
const MAX_WATCHERS: usize = 16;
/// The longest that the notifier sleeps without looking at the store, in case the system clock is
/// changed while it sleeps.
const MAX_SLEEP: Duration = Duration::from_mins(1);

/// The result of sending one NOTIFY or MESSAGE to a watcher, as the SIP notifier reports it.
pub struct NoticeResult {
    pub watcher_id: String,
    /// The number, as bare digits, of the subscriber whose mailbox is watched.
    pub digits: String,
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
        watcher: Watcher,
        if_missing: IfMissing,
        min_interval: Duration,
    ) -> Result<Option<Notice>, VoicemailError> {
        let scope = MailboxScope::of_mailbox(&watcher.digits);
        let save = |tx: &mut MailboxTx| put_watcher(tx, watcher.clone(), if_missing, min_interval);
        self.engine.change_mailboxes(&scope, save).await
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
        let due = self.store.due_watchers(Timestamp::now(), limit).await?;
        if due.is_empty() && results.is_empty() {
            return Ok(Vec::new());
        }

        let mut scope = MailboxScope::default();
        for result in results {
            scope.add_subscriber(&result.digits);
        }
        for watcher in &due {
            scope.add_mailbox(&watcher.digits);
        }

        let advance = |tx: &mut MailboxTx| {
            record_results(tx, results)?;
            Ok(begin_due_notices(tx, &due, min_interval)?)
        };
        self.engine.change_mailboxes(&scope, advance).await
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

/// Saves or removes a watcher after its SUBSCRIBE or REGISTER, and begins its notice.
fn put_watcher(
    tx: &mut MailboxTx,
    mut watcher: Watcher,
    if_missing: IfMissing,
    min_interval: Duration,
) -> Result<Option<Notice>, VoicemailError> {
    let now = Timestamp::now();
    let subscriber = tx
        .subscriber(&watcher.digits)?
        .ok_or_else(|| no_such_subscriber(&watcher.digits))?;
    let mut others = tx.watchers_of(&watcher.digits)?;
    let inbox = local_inbox(tx, &subscriber)?;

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
    let notice = watcher.begin_notice(number, record, inbox, now, min_interval);

    if watcher.has_expired(now) {
        tx.delete_watcher(&watcher)?;
    } else {
        for displaced in displaced_by(&watcher, others) {
            tx.delete_watcher(&displaced)?;
        }
        tx.adopt_watcher(watcher)?;
    }
    Ok(notice)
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
fn record_results(tx: &mut MailboxTx, results: &[NoticeResult]) -> Result<(), StoreError> {
    for result in results {
        let Some(mut watcher) = tx.watcher(&result.digits, &result.watcher_id)? else {
            continue;
        };
        let continues = watcher.finish_notice(result.cseq, result.outcome);
        if continues {
            tx.save_watcher(watcher)?;
        } else {
            tx.delete_watcher(&watcher)?;
        }
    }
    Ok(())
}

/// Takes for this node the watchers among `due` that no other node has taken first, begins a NOTIFY
/// or MESSAGE for each that needs one, and removes the watchers that have expired.
fn begin_due_notices(
    tx: &mut MailboxTx,
    due: &[WatcherKey],
    min_interval: Duration,
) -> Result<Vec<Notice>, StoreError> {
    let now = Timestamp::now();
    let mut notices = Vec::new();
    for WatcherKey { id, digits } in due {
        let Some(mut watcher) = tx.due_watcher(digits, id, now)? else {
            continue;
        };
        let owner = match tx.subscriber(digits)? {
            Some(owner) => owner,
            // The subscriber has been deleted, but its watcher still gets a final NOTIFY.
            None => Subscriber::new(Address::Short(digits.clone())),
        };

        let inbox = local_inbox(tx, &owner)?;
        let notice = watcher.begin_notice(&owner.number, &owner.record, inbox, now, min_interval);
        notices.extend(notice);

        if watcher.has_expired(now) {
            tx.delete_watcher(&watcher)?;
        } else {
            tx.adopt_watcher(watcher)?;
        }
    }
    Ok(notices)
}

/// Returns a subscriber's inbox. It counts as empty while a partner hosts the mailbox.
fn local_inbox<'tx>(
    tx: &'tx MailboxTx,
    subscriber: &Subscriber,
) -> Result<&'tx [StoredMessage], StoreError> {
    if subscriber.record.hosted_by.is_some() {
        return Ok(&[]);
    }
    tx.folder(subscriber.number.bare(), Folder::Inbox)
}
