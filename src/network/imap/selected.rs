//! The selected folder, and keeping the client's view of it in step with the store.
//!
//! Calls, other sessions and the operator can change a folder at any time, but a message's sequence
//! number may change only when the client is told. So the session remembers which messages the
//! client knows, and compares them with the store when it executes a command.

use imap_codec::imap_types::sequence::{SeqOrUid, Sequence, SequenceSet};

use super::Authenticated;
use super::flags::format_flags;
use crate::model::voicemail::{Flags, Folder, StoredMessage};
use crate::network::socket::SessionEnd;
use crate::service::voicemail::ChangedBy;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    /// The folder was opened with SELECT.
    ReadWrite,
    /// The folder was opened with EXAMINE.
    ReadOnly,
}

/// Whether a command identifies messages by sequence number or by UID.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Numbering {
    Sequence,
    Uid,
}

impl Numbering {
    pub fn of_command(has_uid_prefix: bool) -> Self {
        if has_uid_prefix {
            Self::Uid
        } else {
            Self::Sequence
        }
    }
}

/// A message with its sequence number. The client has been told of the message, and the message
/// still exists in the store.
pub struct NumberedMessage {
    /// The sequence number, counted from 1.
    pub sequence: u32,
    /// The message, whose `recent` flag says whether it is recent in this session.
    pub message: StoredMessage,
}

impl NumberedMessage {
    pub fn number(&self, numbering: Numbering) -> u32 {
        match numbering {
            Numbering::Sequence => self.sequence,
            Numbering::Uid => self.message.uid,
        }
    }
}

/// A message as the client last heard of it. The message may have been removed since.
struct KnownMessage {
    uid: u32,
    flags: Flags,
}

/// The folder that a session has opened, with the client's view of its messages.
pub struct SelectedFolder {
    pub folder: Folder,
    pub access: Access,
    /// The messages that the client has been told of, in order of sequence number, which is also
    /// the order of their UIDs.
    known: Vec<KnownMessage>,
}

impl SelectedFolder {
    /// Opens a folder of which the client knows no messages yet.
    pub fn new(folder: Folder, access: Access) -> Self {
        Self {
            folder,
            access,
            known: Vec::new(),
        }
    }

    /// Returns whether a message is in a set such as `1,4:*`.
    pub fn is_in_set(
        &self,
        message: &NumberedMessage,
        set: &SequenceSet,
        numbering: Numbering,
    ) -> bool {
        let highest = match numbering {
            Numbering::Sequence => self.known.len() as u32,
            Numbering::Uid => self.highest_known_uid(),
        };
        let resolve = |bound: &SeqOrUid| match bound {
            SeqOrUid::Value(value) => value.get(),
            SeqOrUid::Asterisk => highest,
        };

        let number = message.number(numbering);
        set.0.as_ref().iter().any(|element| match element {
            Sequence::Single(single) => resolve(single) == number,
            Sequence::Range(from, to) => {
                // The bounds of a range may come in either order.
                let from = resolve(from);
                let to = resolve(to);
                (from.min(to)..=from.max(to)).contains(&number)
            }
        })
    }

    /// Records that the client knows a message's flags, because it set them or was sent them.
    pub fn set_known_flags(&mut self, sequence: u32, flags: Flags) {
        if let Some(known) = self.known.get_mut(sequence as usize - 1) {
            known.flags = flags;
        }
    }

    /// Returns the untagged EXISTS and RECENT responses.
    pub fn format_counts(&self) -> String {
        let exists = self.known.len();
        let recent = self.known.iter().filter(|known| known.flags.recent).count();
        format!("* {exists} EXISTS\r\n* {recent} RECENT\r\n")
    }

    fn highest_known_uid(&self) -> u32 {
        self.known.last().map_or(0, |known| known.uid)
    }

    /// Gives the stored messages their sequence numbers and this session's `\Recent` flags.
    fn number_messages(&self, stored: Vec<StoredMessage>) -> Vec<NumberedMessage> {
        let mut numbered = Vec::new();
        for mut message in stored {
            let position = self
                .known
                .binary_search_by_key(&message.uid, |known| known.uid);
            if let Ok(index) = position {
                message.flags.recent = self.known[index].flags.recent;
                numbered.push(NumberedMessage {
                    sequence: index as u32 + 1,
                    message,
                });
            }
        }
        numbered
    }

    /// Replaces the client's view with `current`, and returns the untagged EXPUNGE and FETCH
    /// responses that describe the difference.
    fn synchronize(&mut self, current: &[NumberedMessage]) -> String {
        let mut responses = String::new();

        // Go backwards, because an EXPUNGE lowers the sequence numbers of all later messages.
        for (index, known) in self.known.iter().enumerate().rev() {
            let sequence = index + 1;
            let Some(found) = current.iter().find(|found| found.message.uid == known.uid) else {
                responses += &format!("* {sequence} EXPUNGE\r\n");
                continue;
            };

            // Compare the formatted flag lists, because `Flags` also holds state that IMAP does not
            // show.
            let flags = format_flags(found.message.flags);
            if flags != format_flags(known.flags) {
                responses += &format!("* {sequence} FETCH (FLAGS {flags})\r\n");
            }
        }

        self.known = current
            .iter()
            .map(|numbered| KnownMessage {
                uid: numbered.message.uid,
                flags: numbered.message.flags,
            })
            .collect();
        responses
    }
}

impl Authenticated<'_> {
    pub(super) fn selected(&mut self) -> Result<&mut SelectedFolder, SessionEnd> {
        let selected = self.user.selected.as_mut();
        selected.ok_or_else(|| SessionEnd::Error("no folder is selected".to_owned()))
    }

    /// Reads the selected folder from the store, and adds new messages to the client's view. The
    /// caller must tell the client the new counts.
    pub(super) async fn load_messages(&mut self) -> Result<Vec<NumberedMessage>, SessionEnd> {
        let voicemail = self.voicemail;
        let msisdn = self.msisdn().clone();
        let selected = self.selected()?;

        let stored = voicemail.list_folder(&msisdn, selected.folder).await?;
        let highest_known_uid = selected.highest_known_uid();
        let new_messages: Vec<&StoredMessage> = stored
            .iter()
            .filter(|message| message.uid > highest_known_uid)
            .collect();

        let mut recent_uids = uids_of_recent(new_messages.iter().copied());
        if !recent_uids.is_empty() && selected.access == Access::ReadWrite {
            // A message is recent in only one session. If several sessions race for the message,
            // the session that clears the stored flag wins.
            let clear_recent = |flags: Flags| Flags {
                recent: false,
                ..flags
            };
            let folder = selected.folder;
            let before_clearing = voicemail
                .change_flags(
                    &msisdn,
                    folder,
                    &recent_uids,
                    ChangedBy::Phone,
                    clear_recent,
                )
                .await?;
            recent_uids = uids_of_recent(&before_clearing);
        }

        for message in new_messages {
            selected.known.push(KnownMessage {
                uid: message.uid,
                flags: Flags {
                    recent: recent_uids.contains(&message.uid),
                    ..message.flags
                },
            });
        }
        Ok(selected.number_messages(stored))
    }

    /// Returns the selected folder's messages, after telling the client of any new messages.
    ///
    /// Removed messages are not reported, so all sequence numbers stay as they are.
    pub(super) async fn refresh_messages(&mut self) -> Result<Vec<NumberedMessage>, SessionEnd> {
        let count_before = self.selected()?.known.len();
        let messages = self.load_messages().await?;

        let selected = self.selected()?;
        if selected.known.len() > count_before {
            let counts = selected.format_counts();
            self.socket.write(&counts).await?;
        }
        Ok(messages)
    }

    /// Like [`Self::refresh_messages`], but returns only the messages in `set`.
    pub(super) async fn messages_in_set(
        &mut self,
        set: &SequenceSet,
        numbering: Numbering,
    ) -> Result<Vec<NumberedMessage>, SessionEnd> {
        let mut messages = self.refresh_messages().await?;
        let selected = self.selected()?;
        messages.retain(|message| selected.is_in_set(message, set, numbering));
        Ok(messages)
    }

    /// Tells the client of all new messages, removed messages and changed flags in the selected
    /// folder, whoever made the change. Does nothing if no folder is selected.
    pub(super) async fn report_changes(&mut self) -> Result<(), SessionEnd> {
        if self.user.selected.is_none() {
            return Ok(());
        }

        let messages = self.refresh_messages().await?;
        let responses = self.selected()?.synchronize(&messages);
        self.socket.write(&responses).await
    }
}

fn uids_of_recent<'a>(messages: impl IntoIterator<Item = &'a StoredMessage>) -> Vec<u32> {
    messages
        .into_iter()
        .filter(|message| message.flags.recent)
        .map(|message| message.uid)
        .collect()
}
