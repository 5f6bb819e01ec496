//! The commands that change or remove messages: STORE, EXPUNGE and CLOSE.

use imap_codec::imap_types::flag::{Flag, StoreResponse, StoreType};
use imap_codec::imap_types::sequence::SequenceSet;

use super::flags::{format_flags, parse_flags};
use super::selected::{Access, NumberedMessage, Numbering};
use super::{Authenticated, CommandResult, NOT_ALLOWED};
use crate::model::voicemail::Flags;
use crate::network::socket::SessionEnd;
use crate::service::voicemail::ChangedBy;

const READ_ONLY: &str = "NO the folder is read-only";

impl Authenticated<'_> {
    pub(super) async fn store(
        &mut self,
        set: &SequenceSet,
        numbering: Numbering,
        operation: StoreType,
        flags: &[Flag<'_>],
        response: StoreResponse,
    ) -> CommandResult {
        let selected = self.selected()?;
        let Some(requested) = parse_flags(flags, selected.folder) else {
            return Ok(NOT_ALLOWED.to_owned());
        };
        if selected.access == Access::ReadOnly {
            return Ok(READ_ONLY.to_owned());
        }

        let mut messages = self.messages_in_set(set, numbering).await?;
        let change = |current| apply_store(operation, current, requested);
        self.update_flags(&mut messages, change).await?;

        if response == StoreResponse::Answer {
            let responses: String = messages
                .iter()
                .map(|message| flags_response(message, numbering))
                .collect();
            self.socket.write(&responses).await?;
        }
        Ok("OK STORE completed".to_owned())
    }

    /// Applies `change` to the messages' flags: first on disk, and then in `messages` and in the
    /// client's view of the folder.
    pub(super) async fn update_flags(
        &mut self,
        messages: &mut [NumberedMessage],
        change: impl Fn(Flags) -> Flags,
    ) -> Result<(), SessionEnd> {
        let has_effect = messages
            .iter()
            .any(|numbered| change(numbered.message.flags) != numbered.message.flags);
        if has_effect {
            let folder = self.selected()?.folder;
            let uids: Vec<u32> = messages
                .iter()
                .map(|numbered| numbered.message.uid)
                .collect();
            self.voicemail
                .change_flags(self.msisdn(), folder, &uids, ChangedBy::Phone, &change)
                .await?;
        }

        let selected = self.selected()?;
        for NumberedMessage { sequence, message } in messages {
            message.flags = change(message.flags);
            selected.set_known_flags(*sequence, message.flags);
        }
        Ok(())
    }

    pub(super) async fn expunge(&mut self) -> CommandResult {
        if self.selected()?.access == Access::ReadOnly {
            return Ok(READ_ONLY.to_owned());
        }

        self.remove_deleted_messages().await?;
        self.report_changes().await?;
        Ok("OK EXPUNGE completed".to_owned())
    }

    pub(super) async fn close(&mut self) -> CommandResult {
        if self.selected()?.access == Access::ReadWrite {
            self.remove_deleted_messages().await?;
        }

        self.user.selected = None;
        Ok("OK CLOSE completed".to_owned())
    }

    /// Removes the selected folder's messages that have the `\Deleted` flag.
    async fn remove_deleted_messages(&mut self) -> Result<(), SessionEnd> {
        let folder = self.selected()?.folder;
        self.voicemail
            .delete_messages(self.msisdn(), folder, ChangedBy::Phone, |message| {
                message.flags.deleted
            })
            .await?;
        Ok(())
    }
}

/// Returns a message's flags after `FLAGS`, `+FLAGS` or `-FLAGS`. The flags that a client cannot
/// set stay as they are.
fn apply_store(operation: StoreType, current: Flags, requested: Flags) -> Flags {
    let apply = |is_set: bool, is_requested: bool| match operation {
        StoreType::Replace => is_requested,
        StoreType::Add => is_set || is_requested,
        StoreType::Remove => is_set && !is_requested,
    };
    Flags {
        seen: apply(current.seen, requested.seen),
        deleted: apply(current.deleted, requested.deleted),
        greeting_on: apply(current.greeting_on, requested.greeting_on),
        ..current
    }
}

/// Returns the untagged FETCH response in which STORE reports a message's new flags.
fn flags_response(numbered: &NumberedMessage, numbering: Numbering) -> String {
    let sequence = numbered.sequence;
    let uid = numbered.message.uid;
    let flags = format_flags(numbered.message.flags);
    match numbering {
        Numbering::Sequence => format!("* {sequence} FETCH (FLAGS {flags})\r\n"),
        Numbering::Uid => format!("* {sequence} FETCH (UID {uid} FLAGS {flags})\r\n"),
    }
}
