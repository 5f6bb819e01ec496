//! STORE, EXPUNGE and CLOSE.

use imap_codec::imap_types::flag::{Flag, StoreResponse, StoreType};
use imap_codec::imap_types::sequence::SequenceSet;

use super::folder::{GREETING_ON, Numbered, flag_list};
use super::{Answer, Call, End, NOT_ALLOWED};
use crate::model::voicemail::{Flags, Folder};
use crate::service::voicemail::Changer;

const READ_ONLY: &str = "NO the folder is read-only";

/// `None` if there is one that a client may not set in this folder (1.1.12).
pub fn read_flags(given: &[Flag], folder: Folder) -> Option<Flags> {
    given
        .iter()
        .try_fold(Flags::default(), |flags, flag| match flag {
            Flag::Seen => Some(Flags {
                seen: true,
                ..flags
            }),
            Flag::Deleted => Some(Flags {
                deleted: true,
                ..flags
            }),
            Flag::Keyword(word)
                if folder == Folder::Greetings
                    && word.as_ref().eq_ignore_ascii_case(GREETING_ON) =>
            {
                Some(Flags { on: true, ..flags })
            }
            _ => None,
        })
}

impl Call<'_> {
    pub(super) async fn store(
        &mut self,
        set: &SequenceSet,
        kind: StoreType,
        response: StoreResponse,
        flags: &[Flag<'_>],
        by_uid: bool,
    ) -> Answer {
        let Some(given) = read_flags(flags, self.selected()?.folder) else {
            return Ok(NOT_ALLOWED.to_owned());
        };
        if self.selected()?.read_only {
            return Ok(READ_ONLY.to_owned());
        }
        let apply = |old: bool, given: bool| match kind {
            StoreType::Replace => given,
            StoreType::Add => old || given,
            StoreType::Remove => old && !given,
        };
        let change = |old: Flags| Flags {
            seen: apply(old.seen, given.seen),
            deleted: apply(old.deleted, given.deleted),
            on: apply(old.on, given.on),
            ..old
        };
        let mut messages = self.named(set, by_uid).await?;
        self.set_flags(&mut messages, change).await?;
        let line = |Numbered { sequence, message }: &Numbered| {
            let uid = if by_uid {
                format!("UID {} ", message.uid)
            } else {
                String::new()
            };
            format!(
                "* {sequence} FETCH ({uid}FLAGS {})\r\n",
                flag_list(message.flags)
            )
        };
        self.socket
            .write(
                &messages
                    .iter()
                    .filter(|_| response == StoreResponse::Answer)
                    .map(line)
                    .collect::<String>(),
            )
            .await?;
        Ok("OK STORE completed".to_owned())
    }

    /// The messages that a set names.
    pub(super) async fn named(
        &mut self,
        set: &SequenceSet,
        by_uid: bool,
    ) -> Result<Vec<Numbered>, End> {
        let mut messages = self.messages().await?;
        let selected = self.selected()?;
        messages.retain(|one| selected.names(set, by_uid, one));
        Ok(messages)
    }

    /// Changes flags on disk, and then in `messages`.
    pub(super) async fn set_flags(
        &mut self,
        messages: &mut [Numbered],
        change: impl Fn(Flags) -> Flags,
    ) -> Result<(), End> {
        let (folder, uids): (Folder, Vec<u32>) = (
            self.selected()?.folder,
            messages.iter().map(|one| one.message.uid).collect(),
        );
        if messages
            .iter()
            .any(|one| change(one.message.flags) != one.message.flags)
        {
            self.voicemail
                .change_flags(self.number(), folder, &uids, Changer::Phone, &change)
                .await?;
        }
        for Numbered { sequence, message } in messages {
            message.flags = change(message.flags);
            self.selected()?.tell(*sequence, message.flags);
        }
        Ok(())
    }

    pub(super) async fn expunge(&mut self) -> Answer {
        if !self.remove_deleted().await? {
            return Ok(READ_ONLY.to_owned());
        }
        self.report_changes()
            .await
            .map(|()| "OK EXPUNGE completed".to_owned())
    }

    pub(super) async fn close(&mut self) -> Answer {
        self.remove_deleted().await?;
        self.user.selected = None;
        Ok("OK CLOSE completed".to_owned())
    }

    /// Returns false for a read-only folder.
    async fn remove_deleted(&mut self) -> Result<bool, End> {
        let (folder, may_write) = self
            .selected()
            .map(|selected| (selected.folder, !selected.read_only))?;
        if may_write {
            self.voicemail
                .remove(self.number(), folder, Changer::Phone, |message| {
                    message.flags.deleted
                })
                .await?;
        }
        Ok(may_write)
    }
}
