//! Listing the messages in a folder, changing their flags, and deleting them.

use super::{Voicemail, VoicemailError, count_new, load_subscriber};
use crate::engine::{MailboxScope, MailboxTx};
use crate::model::id::VoicemailId;
use crate::model::messaging::vvm_channel::VvmChannel;
use crate::model::sms::address::Address;
use crate::model::voicemail::quota::QuotaUsage;
use crate::model::voicemail::render::RenderOptions;
use crate::model::voicemail::subscriber::Subscriber;
use crate::model::voicemail::{Flags, Folder, StoredMessage};

/// Who changed a folder. This decides whether the phone is sent a SYNC SMS.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ChangedBy {
    /// The subscriber's phone changed the folder over IMAP. It needs no SYNC about its own change.
    Phone,
    /// The folder was changed through the admin API, or by the expiry of a message.
    Server,
}

impl Voicemail {
    /// Lists the messages of a folder in the order of their UIDs, without their media.
    pub async fn list_folder(
        &self,
        number: &Address,
        folder: Folder,
    ) -> Result<Vec<StoredMessage>, VoicemailError> {
        Ok(self.store.folder(number.bare(), folder).await?)
    }

    /// Returns the UID that the subscriber's next message or greeting will get (IMAP's UIDNEXT).
    pub async fn next_uid(&self, number: &Address) -> Result<u32, VoicemailError> {
        Ok(self.store.next_uid(number.bare()).await?)
    }

    /// Returns how to render messages for this subscriber's type of phone.
    pub fn render_options(&self, subscriber: &Subscriber) -> RenderOptions {
        let client_type = self
            .settings()
            .client_type(&subscriber.record.client.client_type);
        RenderOptions {
            domain: self.settings().domain.clone(),
            owner: subscriber.number.clone(),
            codecs: client_type.codecs,
            nested_messages: client_type.nested_messages,
        }
    }

    /// Loads a message's media and runs `job` on it on a blocking thread. Returns `None` if the
    /// message has been deleted.
    pub async fn with_media<T: Send + 'static>(
        &self,
        id: VoicemailId,
        job: impl FnOnce(&[u8]) -> T + Send + 'static,
    ) -> Result<Option<T>, VoicemailError> {
        let Some(media) = self.store.media(id).await? else {
            return Ok(None);
        };
        let output = self.run_blocking(move || job(&media)).await?;
        Ok(Some(output))
    }

    /// Returns the quota resources that GETQUOTA lists (OMTP VVM 1.2, clause 1.1.6), in the units
    /// that this subscriber's type of phone expects.
    pub async fn quota_usage(
        &self,
        subscriber: &Subscriber,
    ) -> Result<Vec<QuotaUsage>, VoicemailError> {
        let settings = self.settings();
        let quota = &settings.quota;
        let client_type = settings.client_type(&subscriber.record.client.client_type);
        let inbox = self.list_folder(&subscriber.number, Folder::Inbox).await?;
        let greetings = self
            .list_folder(&subscriber.number, Folder::Greetings)
            .await?;

        let mut resources;
        if client_type.quota_in_seconds {
            resources = quota.inbox_by_length(&inbox);
            resources.push(quota.greetings_by_length(&greetings, settings.max_greeting_seconds));
        } else {
            resources = quota.inbox_by_count(&inbox);
            resources.push(quota.greetings_by_count(&greetings));
        }
        resources.retain(|resource| quota.is_reported(resource));
        Ok(resources)
    }

    /// Applies `change` to the flags of the messages with these UIDs, and returns those messages
    /// as they were before.
    ///
    /// When a message is first marked as seen, its sender gets a read receipt if one was asked for.
    pub async fn change_flags(
        &self,
        number: &Address,
        folder: Folder,
        uids: &[u32],
        changed_by: ChangedBy,
        change: impl Fn(Flags) -> Flags,
    ) -> Result<Vec<StoredMessage>, VoicemailError> {
        // The messages are read before the transaction, to learn which senders' mailboxes it needs.
        let mut listed = self.list_folder(number, folder).await?;
        listed.retain(|message| uids.contains(&message.uid));
        let is_unchanged = |message: &StoredMessage| change(message.flags) == message.flags;
        if listed.iter().all(is_unchanged) {
            return Ok(listed);
        }

        let mut scope = MailboxScope::of_mailbox(number.bare());
        for message in &listed {
            if let Some(sender) = &message.mail.from
                && awaits_receipt(message)
            {
                scope.add_mailbox(sender.bare());
            }
        }

        let apply = |tx: &mut MailboxTx| {
            let mut selected = tx.folder(number.bare(), folder)?.to_vec();
            selected.retain(|message| listed.iter().any(|listed| listed.id == message.id));

            let mut has_changed = false;
            for message in &selected {
                let mut flags = change(message.flags);
                if flags == message.flags {
                    continue;
                }
                if flags.seen && awaits_receipt(message) {
                    flags.receipt_sent = true;
                    self.deposit_read_receipt(tx, number, &message.mail)?;
                }
                tx.set_flags(number.bare(), folder, message.id, flags)?;
                has_changed = true;
            }

            if has_changed {
                self.notify_folder_change(tx, number, folder, changed_by)?;
            }
            Ok(selected)
        };
        self.engine.change_mailboxes(&scope, apply).await
    }

    /// Deletes the messages that `should_delete` picks, and returns how many were deleted.
    pub async fn delete_messages(
        &self,
        number: &Address,
        folder: Folder,
        changed_by: ChangedBy,
        should_delete: impl Fn(&StoredMessage) -> bool,
    ) -> Result<usize, VoicemailError> {
        let delete = |tx: &mut MailboxTx| {
            let ids: Vec<VoicemailId> = tx
                .folder(number.bare(), folder)?
                .iter()
                .filter(|message| should_delete(message))
                .map(|message| message.id)
                .collect();

            let deleted = tx.delete_messages(number.bare(), folder, &ids)?;
            if deleted > 0 {
                self.notify_folder_change(tx, number, folder, changed_by)?;
            }
            Ok(deleted)
        };
        let scope = MailboxScope::of_mailbox(number.bare());
        self.engine.change_mailboxes(&scope, delete).await
    }

    /// Queues the SYNC SMS (`ev=MBU` or `ev=GU`) and updates the MWI after a change to a folder.
    /// This is not called for a new message in the inbox, which has a SYNC of its own.
    pub(super) fn notify_folder_change(
        &self,
        tx: &mut MailboxTx,
        number: &Address,
        folder: Folder,
        changed_by: ChangedBy,
    ) -> Result<(), VoicemailError> {
        if changed_by == ChangedBy::Server {
            let subscriber = load_subscriber(tx, number)?;
            let inbox = tx.folder(number.bare(), Folder::Inbox)?;
            let sync = VvmChannel::update_sync(folder, count_new(inbox));
            self.queue_vvm_sms_if_active(tx, &subscriber, sync);
        }
        if folder == Folder::Inbox {
            self.recount_and_update_mwi(tx, number)?;
        }
        Ok(())
    }
}

/// Returns whether the message's sender has asked for a read receipt that is not yet dealt with.
fn awaits_receipt(message: &StoredMessage) -> bool {
    message.mail.wants_receipt && !message.flags.receipt_sent
}
