//! A change to subscribers and their voicemail boxes, as it is worked out in memory.

use std::collections::{BTreeMap, BTreeSet};

use crate::model::id::{NodeId, VoicemailId};
use crate::model::messaging::request::NewRequest;
use crate::model::mwi::watcher::{REVOKED, Watcher, WatcherDetails};
use crate::model::time::Timestamp;
use crate::model::voicemail::subscriber::Subscriber;
use crate::model::voicemail::{Flags, Folder, StoredMessage};
use crate::store::StoreError;
use crate::store::tables::subscribers::IdentityOwners;
use crate::store::tables::voicemails::{MailboxContents, NewVoicemail};
use crate::store::tables::watchers::WatcherRow;

/// A change to subscribers, their mailboxes and their SIP watchers, inside
/// [`Engine::change_mailboxes`](crate::engine::Engine::change_mailboxes).
///
/// It holds what its [`MailboxScope`](super::MailboxScope) names, which no other transaction on any
/// node can change meanwhile. Its methods work in memory, and the changed rows are written together
/// afterwards. So the number of statements does not depend on the size of the change.
///
/// The SYNC, STATUS and message waiting (MWI) SMS and the NOTIFYs that the change causes are
/// committed with it, so a stored message is always announced.
///
/// A subscriber is named by `digits`: the MSISDN without its plus.
pub struct MailboxTx {
    pub(super) node: NodeId,
    pub(super) mailboxes: BTreeMap<String, LockedMailbox>,
    pub(super) identity_owners: IdentityOwners,
    /// The ids of the copies of the scope's media that no new message has taken.
    pub(super) unused_media: Vec<VoicemailId>,
    pub(super) has_import_part: bool,
    pub(super) changes: MailboxChanges,
}

/// One mailbox in the scope of a transaction, with the transaction's changes applied.
#[derive(Default)]
pub(super) struct LockedMailbox {
    pub subscriber: Option<Subscriber>,
    /// The messages and greetings, or `None` if the scope leaves them out.
    pub contents: Option<MailboxContents>,
    /// The SIP watchers, by their ids.
    pub watchers: BTreeMap<String, WatcherRow>,
}

/// What the commit of a [`MailboxTx`] must write. Subscribers are named by their digits.
#[derive(Default)]
pub(super) struct MailboxChanges {
    pub saved_subscribers: BTreeSet<String>,
    /// Those of `saved_subscribers` whose SIP and tel URIs have changed.
    pub with_new_identities: BTreeSet<String>,
    pub deleted_subscribers: BTreeSet<String>,
    pub new_messages: Vec<NewVoicemail>,
    pub new_flags: BTreeMap<VoicemailId, Flags>,
    pub deleted_messages: Vec<VoicemailId>,
    pub saved_watchers: BTreeSet<String>,
    pub deleted_watchers: BTreeSet<String>,
    pub outgoing_sms: Vec<NewRequest>,
}

fn out_of_scope(what: &str) -> StoreError {
    StoreError::Misuse(format!("{what} is outside the transaction's scope"))
}

impl MailboxTx {
    /// Queues an SMS, which is sent if and only if the transaction commits.
    pub fn send(&mut self, request: NewRequest) {
        self.changes.outgoing_sms.push(request);
    }

    /// Whether the scope's part of an import was still stored. If not, it has been applied already.
    pub fn has_import_part(&self) -> bool {
        self.has_import_part
    }

    fn mailbox(&self, digits: &str) -> Result<&LockedMailbox, StoreError> {
        let mailbox = self.mailboxes.get(digits);
        mailbox.ok_or_else(|| out_of_scope("a mailbox"))
    }

    fn mailbox_mut(&mut self, digits: &str) -> Result<&mut LockedMailbox, StoreError> {
        let mailbox = self.mailboxes.get_mut(digits);
        mailbox.ok_or_else(|| out_of_scope("a mailbox"))
    }

    fn contents_mut(&mut self, digits: &str) -> Result<&mut MailboxContents, StoreError> {
        let contents = self.mailbox_mut(digits)?.contents.as_mut();
        contents.ok_or_else(|| out_of_scope("a folder"))
    }
}

/// The methods that read, save and delete subscribers.
impl MailboxTx {
    pub fn subscriber(&self, digits: &str) -> Result<Option<Subscriber>, StoreError> {
        Ok(self.mailbox(digits)?.subscriber.clone())
    }

    /// Who had each of the scope's SIP and tel URIs when the transaction began.
    pub fn identity_owners(&self) -> &IdentityOwners {
        &self.identity_owners
    }

    /// Creates or replaces a subscriber. A URI that is new among its identities must be in the
    /// scope, and no other subscriber may have that URI at the commit.
    pub fn save_subscriber(&mut self, subscriber: Subscriber) -> Result<(), StoreError> {
        let digits = subscriber.number.bare().to_owned();
        let before = self.mailbox(&digits)?.subscriber.as_ref();
        let old_uris = before.map(|before| &before.record.identities);

        let uris = &subscriber.record.identities;
        for uri in uris {
            let is_new = !old_uris.is_some_and(|old_uris| old_uris.contains(uri));
            if is_new && !self.identity_owners.contains_key(uri) {
                return Err(out_of_scope("an identity"));
            }
        }
        if old_uris != Some(uris) {
            self.changes.with_new_identities.insert(digits.clone());
        }

        self.mailbox_mut(&digits)?.subscriber = Some(subscriber);
        self.changes.saved_subscribers.insert(digits);
        Ok(())
    }

    /// Deletes a subscriber with all messages and greetings, and ends the subscriber's watchers.
    pub fn delete_subscriber(&mut self, digits: &str) -> Result<(), StoreError> {
        self.mailbox_mut(digits)?.subscriber = None;
        self.changes.deleted_subscribers.insert(digits.to_owned());
        self.revoke_watchers(digits, |_| true)
    }
}

/// The methods for the messages and greetings in a voicemail box.
impl MailboxTx {
    /// Returns all messages of a folder, by UID.
    pub fn folder(&self, digits: &str, folder: Folder) -> Result<&[StoredMessage], StoreError> {
        match &self.mailbox(digits)?.contents {
            Some(contents) => Ok(contents.folder(folder)),
            None => Err(out_of_scope("a folder")),
        }
    }

    /// Stores a message, after setting its `uid`. With `has_media`, it gets the scope's media.
    pub fn add_message(
        &mut self,
        digits: &str,
        folder: Folder,
        message: &mut StoredMessage,
        has_media: bool,
        expires_at: Option<Timestamp>,
    ) -> Result<(), StoreError> {
        if has_media {
            let copy = self.unused_media.pop();
            message.id = copy.ok_or_else(|| out_of_scope("a message's media"))?;
        }

        let contents = self.contents_mut(digits)?;
        message.uid = contents.take_uid()?;
        contents.folder_mut(folder).push(message.clone());

        self.changes.new_messages.push(NewVoicemail {
            digits: digits.to_owned(),
            folder,
            message: message.clone(),
            has_media,
            expires_at,
        });
        Ok(())
    }

    /// Replaces the flags of a message that was stored before the transaction began.
    pub fn set_flags(
        &mut self,
        digits: &str,
        folder: Folder,
        id: VoicemailId,
        flags: Flags,
    ) -> Result<(), StoreError> {
        let messages = self.contents_mut(digits)?.folder_mut(folder);
        if let Some(message) = messages.iter_mut().find(|message| message.id == id) {
            message.flags = flags;
            self.changes.new_flags.insert(id, flags);
        }
        Ok(())
    }

    /// Deletes messages that were stored before the transaction began, and returns how many of them
    /// were still in the folder.
    pub fn delete_messages(
        &mut self,
        digits: &str,
        folder: Folder,
        ids: &[VoicemailId],
    ) -> Result<usize, StoreError> {
        let messages = self.contents_mut(digits)?.folder_mut(folder);
        let count_before = messages.len();
        messages.retain(|message| !ids.contains(&message.id));
        let deleted = count_before - messages.len();

        self.changes.deleted_messages.extend(ids);
        Ok(deleted)
    }
}

/// SIP watchers: the subscriptions and registrations that get a NOTIFY when a mailbox changes.
impl MailboxTx {
    pub fn watchers_of(&self, digits: &str) -> Result<Vec<Watcher>, StoreError> {
        let rows = self.mailbox(digits)?.watchers.values();
        Ok(rows.map(|row| row.watcher.clone()).collect())
    }

    pub fn watcher(&self, digits: &str, id: &str) -> Result<Option<Watcher>, StoreError> {
        let row = self.mailbox(digits)?.watchers.get(id);
        Ok(row.map(|row| row.watcher.clone()))
    }

    /// Returns a watcher if it is due and belongs to no other node.
    pub fn due_watcher(
        &self,
        digits: &str,
        id: &str,
        now: Timestamp,
    ) -> Result<Option<Watcher>, StoreError> {
        let Some(row) = self.mailbox(digits)?.watchers.get(id) else {
            return Ok(None);
        };
        let is_due = row.watcher.due_at.is_some_and(|due_at| due_at <= now);
        let is_for_this_node = row.node.is_none_or(|node| node == self.node);
        if is_due && is_for_this_node {
            Ok(Some(row.watcher.clone()))
        } else {
            Ok(None)
        }
    }

    /// Saves a watcher, and makes this node the sender of its NOTIFYs.
    pub fn adopt_watcher(&mut self, watcher: Watcher) -> Result<(), StoreError> {
        let node = Some(self.node);
        self.save_watcher_row(WatcherRow { watcher, node })
    }

    /// Saves a watcher. The node that sends its NOTIFYs stays the same.
    pub fn save_watcher(&mut self, watcher: Watcher) -> Result<(), StoreError> {
        let stored = self.mailbox(&watcher.digits)?.watchers.get(&watcher.id);
        let node = stored.and_then(|row| row.node);
        self.save_watcher_row(WatcherRow { watcher, node })
    }

    fn save_watcher_row(&mut self, row: WatcherRow) -> Result<(), StoreError> {
        let id = row.watcher.id.clone();
        let mailbox = self.mailbox_mut(&row.watcher.digits)?;
        mailbox.watchers.insert(id.clone(), row);
        self.changes.saved_watchers.insert(id);
        Ok(())
    }

    pub fn delete_watcher(&mut self, watcher: &Watcher) -> Result<(), StoreError> {
        let mailbox = self.mailbox_mut(&watcher.digits)?;
        if mailbox.watchers.remove(&watcher.id).is_some() {
            self.changes.deleted_watchers.insert(watcher.id.clone());
        }
        Ok(())
    }

    /// Makes each of a subscriber's watchers due a NOTIFY with the mailbox's new counts.
    pub fn notify_watchers(&mut self, digits: &str) -> Result<(), StoreError> {
        for mut watcher in self.watchers_of(digits)? {
            let due_at = watcher.quiet_until;
            mark_changed(&mut watcher, due_at);
            self.save_watcher(watcher)?;
        }
        Ok(())
    }

    /// Ends those of a subscriber's watchers for which `is_revoked` is true. Each gets a last
    /// NOTIFY, which says nothing about the mailbox.
    pub fn revoke_watchers(
        &mut self,
        digits: &str,
        is_revoked: impl Fn(&WatcherDetails) -> bool,
    ) -> Result<(), StoreError> {
        for mut watcher in self.watchers_of(digits)? {
            if is_revoked(&watcher.details) {
                watcher.expires_at = REVOKED;
                mark_changed(&mut watcher, REVOKED);
                self.save_watcher(watcher)?;
            }
        }
        Ok(())
    }
}

/// Notes that a watcher needs another NOTIFY, at the time `due_at`.
fn mark_changed(watcher: &mut Watcher, due_at: Timestamp) {
    watcher.changed = true;
    // A watcher with a NOTIFY in flight has no due time, and gets one only when that NOTIFY is
    // answered.
    if watcher.due_at.is_some() {
        watcher.due_at = Some(due_at);
    }
}
