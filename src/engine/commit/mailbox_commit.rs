//! Running a transaction on voicemail boxes.
//!
//! | Step | Waits for PostgreSQL |
//! |---|---|
//! | The transaction begins | Once |
//! | The new media is written | No |
//! | The mailboxes of the scope are locked and read | Once |
//! | The caller's change is worked out in memory | No |
//! | The changed rows and the SMS are written, and committed | Once |

use std::collections::BTreeMap;

use super::mailbox_scope::MailboxScope;
use super::mailbox_tx::{LockedMailbox, MailboxTx};
use crate::engine::batch::{BatchTx, commit_and_publish};
use crate::engine::outbound::accept::accept_requests;
use crate::engine::{Engine, cluster};
use crate::model::voicemail::Folder;
use crate::model::voicemail::subscriber::Subscriber;
use crate::store::StoreError;
use crate::store::db::{Connection, Topic};
use crate::store::tables::watchers::WatcherRow;
use crate::store::tables::{imports, subscribers, voicemails, watchers};

/// How often a transaction on mailboxes is tried, if PostgreSQL ends it to resolve a deadlock.
const MAX_ATTEMPTS: usize = 3;

impl Engine {
    /// Locks and reads the mailboxes of `scope`, calls `change`, and commits what it has done with
    /// the SMS that it has queued. Returns once both are on disk. If `change` fails, nothing is
    /// saved.
    ///
    /// After a conflict with another node, `change` is called again on a new transaction. So it
    /// must have no other effect. It must also be quick, because this node's sends wait for it.
    pub async fn change_mailboxes<T, E: From<StoreError>>(
        &self,
        scope: &MailboxScope<'_>,
        change: impl Fn(&mut MailboxTx) -> Result<T, E>,
    ) -> Result<T, E> {
        let mut attempts = 1;
        loop {
            match self.try_mailbox_change(scope, &change).await {
                Ok(result) => return result,
                Err(error) if error.is_conflict() && attempts < MAX_ATTEMPTS => attempts += 1,
                Err(error) => return Err(error.into()),
            }
        }
    }

    /// Deletes a subscriber with all messages and greetings, and sends the phone no SMS.
    pub async fn erase_mailbox(&self, digits: &str) -> Result<(), StoreError> {
        let scope = MailboxScope::of_subscriber(digits);
        self.change_mailboxes(&scope, |tx| tx.delete_subscriber(digits))
            .await
    }

    /// Runs one transaction on mailboxes. The inner result is that of `change`.
    async fn try_mailbox_change<T, E>(
        &self,
        scope: &MailboxScope<'_>,
        change: &impl Fn(&mut MailboxTx) -> Result<T, E>,
    ) -> Result<Result<T, E>, StoreError> {
        let mut transaction = cluster::begin(self).await?;
        let mut tx = lock_and_read(self, &mut transaction, scope).await?;
        let value = match change(&mut tx) {
            Ok(value) => value,
            Err(refusal) => return Ok(Err(refusal)),
        };

        write_subscribers(self, &mut transaction, &tx).await?;
        write_messages(self, &mut transaction, &mut tx).await?;
        let has_due_watchers = write_watchers(&mut transaction, &tx).await?;
        if has_due_watchers {
            transaction.announce(Topic::Watchers);
        }

        let mut batch = BatchTx::begin(self, &mut transaction, None).await?;
        accept_requests(&mut batch, &tx.changes.outgoing_sms).await?;
        let outcome = batch.finish().await?;
        commit_and_publish(self, transaction, &outcome).await?;

        self.queue.wake_writer();
        if has_due_watchers {
            self.watchers_changed.notify_one();
        }
        for new in &tx.changes.new_messages {
            if new.folder == Folder::Inbox {
                let context = new.message.mail.context;
                self.metrics().deposits.add(context.name(), 1);
            }
        }
        Ok(Ok(value))
    }
}

/// Writes the scope's media, then locks and reads everything that the scope names.
async fn lock_and_read(
    engine: &Engine,
    connection: &mut Connection,
    scope: &MailboxScope<'_>,
) -> Result<MailboxTx, StoreError> {
    let mut unused_media = Vec::new();
    unused_media.resize_with(scope.media_copies, || engine.store.new_id());
    voicemails::insert_media(connection, &unused_media, scope.media).await?;

    let digits = Vec::from_iter(scope.subscribers.iter().copied());
    let with_messages = Vec::from_iter(scope.with_messages.iter().copied());
    let uris = Vec::from_iter(scope.identities.iter().copied());
    subscribers::lock(connection, &digits, &uris).await?;

    let rows = tokio::try_join!(
        subscribers::load(connection, engine.store.key(), &digits),
        subscribers::identity_owners(connection, &uris),
        voicemails::load_contents(connection, &with_messages),
        watchers::of_subscribers(connection, &digits),
        imports::take_part(connection, scope.import_part),
    );
    let (mut subscribers, identity_owners, mut contents, watchers, has_import_part) = rows?;

    let mut mailboxes = BTreeMap::new();
    for digits in digits {
        let mailbox = LockedMailbox {
            subscriber: subscribers.remove(digits),
            contents: contents.remove(digits),
            watchers: BTreeMap::new(),
        };
        mailboxes.insert(digits.to_owned(), mailbox);
    }
    for row in watchers {
        if let Some(mailbox) = mailboxes.get_mut(&row.watcher.digits) {
            mailbox.watchers.insert(row.watcher.id.clone(), row);
        }
    }

    Ok(MailboxTx {
        node: engine.store.node(),
        mailboxes,
        identity_owners,
        unused_media,
        has_import_part,
        changes: Default::default(),
    })
}

async fn write_subscribers(
    engine: &Engine,
    connection: &mut Connection,
    tx: &MailboxTx,
) -> Result<(), StoreError> {
    let mut saved: Vec<&Subscriber> = Vec::new();
    let mut with_new_identities = Vec::new();
    for (digits, mailbox) in &tx.mailboxes {
        let Some(subscriber) = &mailbox.subscriber else {
            continue;
        };
        if tx.changes.saved_subscribers.contains(digits) {
            saved.push(subscriber);
        }
        if tx.changes.with_new_identities.contains(digits) {
            with_new_identities.push(subscriber);
        }
    }

    subscribers::delete(connection, &tx.changes.deleted_subscribers).await?;
    subscribers::save(connection, engine.store.key(), saved).await?;
    subscribers::save_identities(connection, &with_new_identities).await
}

async fn write_messages(
    engine: &Engine,
    connection: &mut Connection,
    tx: &mut MailboxTx,
) -> Result<(), StoreError> {
    let changes = &mut tx.changes;
    for new in &mut changes.new_messages {
        // A message with media already has the id under which that media was written.
        if !new.has_media {
            new.message.id = engine.store.new_id();
        }
    }

    voicemails::insert(connection, &changes.new_messages).await?;
    voicemails::save_flags(connection, &changes.new_flags).await?;
    voicemails::delete(connection, &changes.deleted_messages).await?;
    voicemails::delete_media(connection, &tx.unused_media).await
}

/// Writes the changed SIP watchers, and returns whether the SIP notifiers must look at any of them.
async fn write_watchers(connection: &mut Connection, tx: &MailboxTx) -> Result<bool, StoreError> {
    let mut saved: Vec<&WatcherRow> = Vec::new();
    for mailbox in tx.mailboxes.values() {
        for (id, row) in &mailbox.watchers {
            if tx.changes.saved_watchers.contains(id) {
                saved.push(row);
            }
        }
    }

    watchers::delete(connection, &tx.changes.deleted_watchers).await?;
    watchers::save(connection, &saved).await?;
    Ok(saved.iter().any(|row| row.watcher.due_at.is_some()))
}
