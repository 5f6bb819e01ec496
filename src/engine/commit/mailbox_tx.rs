//! A transaction on subscribers and their voicemail boxes.

use crate::engine::batch::{BatchTx, commit_and_publish};
use crate::engine::outbound::accept::accept_requests;
use crate::engine::{Engine, cluster};
use crate::model::id::VoicemailId;
use crate::model::messaging::request::NewRequest;
use crate::model::mwi::watcher::{REVOKED, Watcher, WatcherDetails};
use crate::model::time::Timestamp;
use crate::model::voicemail::subscriber::Subscriber;
use crate::model::voicemail::{Folder, StoredMessage};
use crate::store::StoreError;
use crate::store::db::{Topic, Transaction};
use crate::store::tables::subscribers::{self, IdentityConflict, Subscribers};
use crate::store::tables::{voicemails, watchers};

/// A change to subscribers, their mailboxes and their SIP watchers, from
/// [`Engine::begin_mailbox_tx`].
///
/// The SYNC, STATUS and message waiting (MWI) SMS and the NOTIFYs that the change causes are
/// committed with it, so a stored message is always announced. Nothing else writes while the value
/// lives, so what is read through it stays true. Dropping it before [`Self::commit`] undoes all.
///
/// A subscriber is named by `digits`: the MSISDN without its plus.
pub struct MailboxTx<'a> {
    engine: &'a Engine,
    transaction: Transaction<'a>,
    outgoing_sms: Vec<NewRequest>,
    /// Whether a SIP watcher has become due a NOTIFY, so that the commit must wake the SIP
    /// notifiers.
    has_due_watchers: bool,
}

impl Engine {
    /// Waits for the right to write, and starts a change to voicemail boxes.
    pub async fn begin_mailbox_tx(&self) -> Result<MailboxTx<'_>, StoreError> {
        Ok(MailboxTx {
            engine: self,
            transaction: cluster::begin(self).await?,
            outgoing_sms: Vec::new(),
            has_due_watchers: false,
        })
    }

    /// Deletes a subscriber with all messages and greetings, and sends the phone no SMS.
    pub async fn erase_mailbox(&self, digits: &str) -> Result<(), StoreError> {
        let mut tx = self.begin_mailbox_tx().await?;
        tx.delete_subscriber(digits).await?;
        tx.commit().await
    }
}

impl MailboxTx<'_> {
    /// Lets the transaction stay idle for some seconds while the caller works out a large change,
    /// such as an import. PostgreSQL would otherwise treat the node as hung and end its session.
    pub async fn allow_long_pause(&mut self) -> Result<(), StoreError> {
        self.transaction.allow_long_pause().await
    }

    /// Queues an SMS, which is sent if and only if the transaction commits.
    pub fn send(&mut self, request: NewRequest) {
        self.outgoing_sms.push(request);
    }

    /// Commits the mailbox change with the SMS that it has queued, and returns once both are on
    /// disk.
    pub async fn commit(mut self) -> Result<(), StoreError> {
        let engine = self.engine;
        let mut tx = BatchTx::begin(engine, &mut self.transaction, None).await?;
        accept_requests(&mut tx, &self.outgoing_sms).await?;
        let outcome = tx.finish().await?;
        if self.has_due_watchers {
            self.transaction.announce(Topic::Watchers);
        }
        commit_and_publish(engine, self.transaction, &outcome).await?;

        engine.queue.wake_writer();
        if self.has_due_watchers {
            engine.watchers_changed.notify_one();
        }
        Ok(())
    }
}

/// The methods that load, save and delete subscribers.
impl MailboxTx<'_> {
    /// Loads the subscribers that exist among `digits`.
    pub async fn subscribers(&mut self, digits: Vec<&str>) -> Result<Subscribers, StoreError> {
        subscribers::load(&mut self.transaction, self.engine.store.key(), digits).await
    }

    pub async fn subscriber(&mut self, digits: &str) -> Result<Option<Subscriber>, StoreError> {
        let found = self.subscribers(vec![digits]).await?;
        Ok(found.into_values().next())
    }

    /// Saves subscribers, but not their SIP and tel URIs. No subscriber may be given twice.
    pub async fn save_subscribers(&mut self, changed: Vec<&Subscriber>) -> Result<(), StoreError> {
        subscribers::save(&mut self.transaction, self.engine.store.key(), changed).await
    }

    /// Saves subscribers' SIP and tel URIs, and returns those that belong to another subscriber.
    pub async fn save_identities(
        &mut self,
        changed: &[&Subscriber],
    ) -> Result<Vec<IdentityConflict>, StoreError> {
        subscribers::save_identities(&mut self.transaction, changed).await
    }

    /// Deletes a subscriber with all messages and greetings, and ends the subscriber's watchers.
    pub async fn delete_subscriber(&mut self, digits: &str) -> Result<(), StoreError> {
        subscribers::delete(&mut self.transaction, digits).await?;
        self.revoke_watchers(digits, |_| true).await
    }
}

/// The methods for the messages and greetings in a voicemail box.
impl MailboxTx<'_> {
    /// Returns all messages of a folder, by UID.
    pub async fn folder(
        &mut self,
        digits: &str,
        folder: Folder,
    ) -> Result<Vec<StoredMessage>, StoreError> {
        voicemails::folder(&mut self.transaction, digits, folder).await
    }

    /// Stores a message, after setting its `id` and its `uid`.
    pub async fn add_message(
        &mut self,
        digits: &str,
        folder: Folder,
        message: &mut StoredMessage,
        media: &[u8],
        expires_at: Option<Timestamp>,
    ) -> Result<(), StoreError> {
        message.uid = voicemails::take_uid(&mut self.transaction, digits).await?;
        message.id = self.engine.store.new_id();
        voicemails::insert(
            &mut self.transaction,
            digits,
            folder,
            message,
            media,
            expires_at,
        )
        .await
    }

    pub async fn save_flags(&mut self, messages: &[&StoredMessage]) -> Result<(), StoreError> {
        voicemails::save_flags(&mut self.transaction, messages).await
    }

    pub async fn delete_messages(&mut self, ids: &[VoicemailId]) -> Result<(), StoreError> {
        voicemails::delete(&mut self.transaction, ids).await
    }
}

/// SIP watchers: the subscriptions and registrations that get a NOTIFY when a mailbox changes.
impl MailboxTx<'_> {
    pub async fn watchers_of(&mut self, digits: &str) -> Result<Vec<Watcher>, StoreError> {
        watchers::of_subscriber(&mut self.transaction, digits).await
    }

    /// Loads the SIP watchers with these `ids`, skipping any that do not exist.
    pub async fn watchers(&mut self, ids: Vec<&str>) -> Result<Vec<Watcher>, StoreError> {
        watchers::load(&mut self.transaction, ids).await
    }

    /// Takes for this node up to `limit` SIP watchers that are due and belong to no other node. A
    /// watcher that is taken is not due again until it is saved.
    pub async fn claim_watchers(
        &mut self,
        now: Timestamp,
        limit: usize,
    ) -> Result<Vec<Watcher>, StoreError> {
        watchers::claim_due(&mut self.transaction, self.engine.store.node(), now, limit).await
    }

    /// Makes this node the sender of a watcher's NOTIFYs.
    pub async fn adopt_watcher(&mut self, id: &str) -> Result<(), StoreError> {
        watchers::assign(&mut self.transaction, id, self.engine.store.node()).await
    }

    /// Saves the SIP watchers in `kept`, and deletes those in `ended`. No watcher may be given
    /// twice.
    pub async fn put_watchers(
        &mut self,
        kept: &[Watcher],
        ended: &[Watcher],
    ) -> Result<(), StoreError> {
        if kept.iter().any(|watcher| watcher.due_at.is_some()) {
            self.has_due_watchers = true;
        }
        watchers::save(&mut self.transaction, kept).await?;
        watchers::delete(&mut self.transaction, ended).await
    }

    /// Makes each of a subscriber's watchers due a NOTIFY with the mailbox's new counts.
    pub async fn notify_watchers(&mut self, digits: &str) -> Result<(), StoreError> {
        if watchers::mark_changed(&mut self.transaction, digits).await? {
            self.has_due_watchers = true;
        }
        Ok(())
    }

    /// Ends those of a subscriber's watchers for which `is_revoked` is true. Each gets a last
    /// NOTIFY, which says nothing about the mailbox.
    pub async fn revoke_watchers(
        &mut self,
        digits: &str,
        is_revoked: impl Fn(&WatcherDetails) -> bool,
    ) -> Result<(), StoreError> {
        let mut revoked = self.watchers_of(digits).await?;
        revoked.retain(|watcher| is_revoked(&watcher.details));
        for watcher in &mut revoked {
            watcher.expires_at = REVOKED;
            watcher.changed = true;
            // A watcher with a NOTIFY in flight has no due time, and gets one only when that NOTIFY
            // is answered.
            if watcher.due_at.is_some() {
                watcher.due_at = Some(REVOKED);
            }
        }
        self.put_watchers(&revoked, &[]).await
    }
}
