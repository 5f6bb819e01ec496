//! The folders of a partner that uses the mailbox paradigm (TR 102 397-4-2, 6.2).
//!
//! This mailbox holds the SMS that the partner has sent and received. It is not a voicemail box.

use super::Mmm;
use crate::model::fault::{Fault, FaultKind, quoted};
use crate::model::id::MessageId;
use crate::model::messaging::mailbox::{self, MailboxEntry, OUTBOX, STANDARD_FOLDERS};
use crate::model::partner::{Paradigm, Partner, PartnerId};
use crate::store::tables::mailbox::FolderCounts;

const MAX_FOLDERS: usize = 100;

/// Implements `openMailbox` (TR 102 397-4-2, 6.2.1.1): returns the id of the partner's mailbox,
/// which is the partner's own id.
///
/// A partner without a mailbox gets SVC0001, to which clause 6.3 maps `P_MMM_INVALID_MAILBOX`.
fn open_mailbox(partner: &Partner) -> Result<&PartnerId, Fault> {
    if partner.profile.paradigm != Paradigm::Mailbox {
        return Err(FaultKind::NoMailbox.with(
            &["mailbox"],
            "this partner has no mailbox; the operator can set its paradigm to mailbox",
        ));
    }
    Ok(&partner.id)
}

impl Mmm {
    /// Lists the folders by name.
    ///
    /// The standard folders always exist. A folder that the partner has named exists only while it
    /// holds a message.
    pub async fn mailbox_folders(&self, partner: &Partner) -> Result<Vec<FolderCounts>, Fault> {
        let mut folders = self.store.folders(open_mailbox(partner)?).await?;

        for standard in STANDARD_FOLDERS {
            if !folders.iter().any(|folder| folder.name == standard) {
                folders.push(FolderCounts {
                    name: standard.to_owned(),
                    messages: 0,
                    unread: 0,
                });
            }
        }

        folders.sort_by(|left, right| left.name.cmp(&right.name));
        Ok(folders)
    }

    /// Returns a page of a folder, newest first, and whether the folder has older messages.
    pub async fn mailbox_entries(
        &self,
        partner: &Partner,
        folder: &str,
        before: MessageId,
        limit: Option<usize>,
    ) -> Result<(Vec<MailboxEntry>, bool), Fault> {
        let mailbox_id = open_mailbox(partner)?;
        let folder =
            mailbox::parse_folder_name(folder).ok_or_else(|| Fault::unknown("folder", folder))?;
        let limit = self.batch_size(limit);

        // One entry beyond the limit shows whether another page follows.
        let mut entries = self
            .store
            .mailbox_entries(mailbox_id, &folder, before, limit + 1)
            .await?;
        let has_more = entries.len() > limit;
        entries.truncate(limit);
        Ok((entries, has_more))
    }

    /// Returns one message of the partner's mailbox, whichever folder it is in.
    pub async fn mailbox_entry(
        &self,
        partner: &Partner,
        message_id: &str,
    ) -> Result<MailboxEntry, Fault> {
        let mailbox_id = open_mailbox(partner)?;
        let unknown = || Fault::unknown("messageId", message_id);
        let id: MessageId = message_id.parse().map_err(|_| unknown())?;

        self.store
            .mailbox_entry(mailbox_id, id)
            .await?
            .ok_or_else(unknown)
    }

    /// Moves a message to `folder`, marks it as read or unread, or both. Returns it as changed.
    pub async fn update_mailbox_entry(
        &self,
        partner: &Partner,
        message_id: &str,
        folder: Option<&str>,
        is_read: Option<bool>,
    ) -> Result<MailboxEntry, Fault> {
        let entry = self.mailbox_entry(partner, message_id).await?;
        let folder = match folder {
            Some(written) => Some(self.validate_move(partner, &entry, written).await?),
            None => None,
        };
        let is_outbound = entry.request.is_some();
        if is_read.is_some() && is_outbound {
            return Err(Fault::invalid(
                "read",
                "only a message from a phone can be read or unread",
            ));
        }

        self.store
            .update_mailbox_entry(&partner.id, entry.id, folder.as_deref(), is_read)
            .await?;
        self.mailbox_entry(partner, message_id).await
    }

    /// Checks that `entry` may move to the folder named `written`, and returns the folder's name.
    async fn validate_move(
        &self,
        partner: &Partner,
        entry: &MailboxEntry,
        written: &str,
    ) -> Result<String, Fault> {
        let invalid = |reason: &str| {
            Fault::invalid(
                "folder",
                format_args!("cannot move it to {}: {reason}", quoted(written)),
            )
        };

        let Some(folder) = mailbox::parse_folder_name(written) else {
            return Err(invalid(
                "a name has 1 to 64 characters, no slash, and no dot at either end",
            ));
        };
        if folder == OUTBOX || entry.folder == OUTBOX {
            return Err(invalid(
                "messages enter and leave the Outbox only by being sent",
            ));
        }

        let folders = self.mailbox_folders(partner).await?;
        let is_new_folder = !folders.iter().any(|existing| existing.name == folder);
        if is_new_folder && folders.len() >= MAX_FOLDERS {
            return Err(invalid("a mailbox has 100 folders at most"));
        }
        Ok(folder)
    }

    /// Deletes a message from the partner's mailbox.
    ///
    /// Deleting from the Outbox cancels the message. That is refused once a part of the message
    /// has gone to an SMSC.
    pub async fn delete_mailbox_entry(
        &self,
        partner: &Partner,
        message_id: &str,
    ) -> Result<(), Fault> {
        let entry = self.mailbox_entry(partner, message_id).await?;

        if entry.folder == OUTBOX {
            let cancelled = self.engine.cancel(vec![entry.id.as_delivery()]).await?;
            if cancelled == 0 {
                return Err(Fault::invalid(
                    "messageId",
                    "the message is already on its way; delete it from Sent afterwards",
                ));
            }
        }

        self.store
            .delete_mailbox_entry(&partner.id, entry.id)
            .await?;
        Ok(())
    }
}
