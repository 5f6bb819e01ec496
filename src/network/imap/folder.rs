//! Choosing a folder, and keeping the client's picture of it in step with the store.

use imap_codec::imap_types::mailbox::{ListMailbox, Mailbox};
use imap_codec::imap_types::sequence::{SeqOrUid, Sequence, SequenceSet};
use imap_codec::imap_types::status::StatusDataItemName;

use super::{Answer, Call, End, NOT_ALLOWED};
use crate::model::voicemail::{Flags, Folder, StoredMessage};
use crate::service::voicemail::Changer;

pub const GREETING_ON: &str = "$CNS-Greeting-On";
pub const NO_SUCH_FOLDER: &str = "NO there is no such folder; use INBOX or GREETINGS";
/// A UID never comes again, so this never changes.
pub const UID_VALIDITY: u32 = 1;

pub struct Selected {
    pub folder: Folder,
    pub read_only: bool,
    /// In the order of their sequence numbers: each UID with the flags that the client was told.
    pub known: Vec<(u32, Flags)>,
}

/// A message that the client knows and that still exists. Its `recent` flag is this session's.
pub struct Numbered {
    pub sequence: u32,
    pub message: StoredMessage,
}

pub fn folder_of(mailbox: &Mailbox) -> Option<Folder> {
    match mailbox {
        Mailbox::Inbox => Some(Folder::Inbox),
        Mailbox::Other(name) => name
            .as_ref()
            .eq_ignore_ascii_case(Folder::Greetings.name().as_bytes())
            .then_some(Folder::Greetings),
    }
}

pub fn flag_list(flags: Flags) -> String {
    let all = [
        (flags.seen, "\\Seen"),
        (flags.deleted, "\\Deleted"),
        (flags.recent, "\\Recent"),
        (flags.on, GREETING_ON),
    ];
    format!(
        "({})",
        all.into_iter()
            .filter_map(|(is_set, name)| is_set.then_some(name))
            .collect::<Vec<_>>()
            .join(" ")
    )
}

impl Selected {
    /// Whether a set of UIDs or of sequence numbers names a message.
    pub fn names(&self, set: &SequenceSet, by_uid: bool, one: &Numbered) -> bool {
        let (own, last) = match by_uid {
            true => (
                one.message.uid,
                self.known.last().map_or(0, |(uid, _)| *uid),
            ),
            false => (one.sequence, self.known.len() as u32),
        };
        let value = |end: &SeqOrUid| {
            if let SeqOrUid::Value(value) = end {
                value.get()
            } else {
                last
            }
        };
        set.0.as_ref().iter().any(|sequence| match sequence {
            Sequence::Single(one) => value(one) == own,
            Sequence::Range(from, to) => {
                (value(from).min(value(to))..=value(from).max(value(to))).contains(&own)
            }
        })
    }

    /// Notes that the client has been told a message's flags, or has set them itself.
    pub fn tell(&mut self, sequence: u32, flags: Flags) {
        if let Some((_, told)) = self.known.get_mut(sequence as usize - 1) {
            *told = flags;
        }
    }
}

impl Call<'_> {
    pub(super) fn selected(&mut self) -> Result<&mut Selected, End> {
        self.user
            .selected
            .as_mut()
            .ok_or_else(|| End::Fault("no folder is selected".to_owned()))
    }

    pub(super) async fn select(&mut self, mailbox: &Mailbox<'_>, read_only: bool) -> Answer {
        self.user.selected = None;
        let Some(folder) = folder_of(mailbox) else {
            return Ok(NO_SUCH_FOLDER.to_owned());
        };
        self.user.selected = Some(Selected {
            folder,
            read_only,
            known: Vec::new(),
        });
        let flags = flag_list(Flags {
            seen: true,
            deleted: true,
            on: folder == Folder::Greetings,
            ..Flags::default()
        });
        let (messages, counts) = self.load().await?;
        let unseen = messages.iter().find(|one| !one.message.flags.seen);
        let unseen = unseen
            .map(|one| format!("* OK [UNSEEN {}] first unseen\r\n", one.sequence))
            .unwrap_or_default();
        let (next, permanent) = (
            self.voicemail.next_uid(self.number()).await?,
            if read_only { "()" } else { &flags },
        );
        let counts = counts.unwrap_or_else(|| "* 0 EXISTS\r\n* 0 RECENT\r\n".to_owned());
        let codes = format!(
            "* OK [PERMANENTFLAGS {permanent}] flags\r\n* OK [UIDVALIDITY {UID_VALIDITY}] valid\r\n* OK [UIDNEXT {next}] next\r\n"
        );
        self.socket
            .write(&format!("* FLAGS {flags}\r\n{counts}{unseen}{codes}"))
            .await?;
        Ok(if read_only {
            "OK [READ-ONLY] EXAMINE completed"
        } else {
            "OK [READ-WRITE] SELECT completed"
        }
        .to_owned())
    }

    /// Reads the folder and takes in what is new, for which it returns the lines to send.
    async fn load(&mut self) -> Result<(Vec<Numbered>, Option<String>), End> {
        let (voicemail, number) = (self.voicemail, self.number().clone());
        let selected = self.selected()?;
        let mut stored = voicemail.folder(&number, selected.folder).await?;
        let last = selected.known.last().map_or(0, |(uid, _)| *uid);
        let mut recent: Vec<u32> = stored
            .iter()
            .filter(|one| one.uid > last && one.flags.recent)
            .map(|one| one.uid)
            .collect();
        if !recent.is_empty() && !selected.read_only {
            // Of sessions that race for a message, only the one that clears its flag has it as recent.
            let before = voicemail
                .change_flags(&number, selected.folder, &recent, Changer::Phone, |flags| {
                    Flags {
                        recent: false,
                        ..flags
                    }
                })
                .await?;
            recent = before
                .iter()
                .filter(|one| one.flags.recent)
                .map(|one| one.uid)
                .collect();
        }
        let count = selected.known.len();
        selected
            .known
            .extend(stored.iter().filter(|one| one.uid > last).map(|one| {
                (
                    one.uid,
                    Flags {
                        recent: recent.contains(&one.uid),
                        ..one.flags
                    },
                )
            }));
        let known = &selected.known;
        let counts = (known.len() > count).then(|| {
            format!(
                "* {} EXISTS\r\n* {} RECENT\r\n",
                known.len(),
                known.iter().filter(|(_, flags)| flags.recent).count()
            )
        });
        let numbered = stored.drain(..).filter_map(|mut message| {
            let index = known
                .binary_search_by_key(&message.uid, |(uid, _)| *uid)
                .ok()?;
            message.flags.recent = known[index].1.recent;
            Some(Numbered {
                sequence: index as u32 + 1,
                message,
            })
        });
        Ok((numbered.collect(), counts))
    }

    /// The folder's messages, after telling the client of new ones. Those that are gone keep their sequence numbers.
    pub(super) async fn messages(&mut self) -> Result<Vec<Numbered>, End> {
        let (messages, counts) = self.load().await?;
        self.socket.write(&counts.unwrap_or_default()).await?;
        Ok(messages)
    }

    /// Tells the client all that has changed, whoever changed it.
    pub(super) async fn report_changes(&mut self) -> Result<(), End> {
        if self.user.selected.is_none() {
            return Ok(());
        }
        let (messages, mut lines) = (self.messages().await?, String::new());
        let known = &mut self.selected()?.known;
        for (index, (uid, told)) in known.iter().enumerate().rev() {
            match messages
                .iter()
                .find(|one| one.message.uid == *uid)
                .map(|one| flag_list(one.message.flags))
            {
                None => lines += &format!("* {} EXPUNGE\r\n", index + 1),
                Some(flags) if flags != flag_list(*told) => {
                    lines += &format!("* {} FETCH (FLAGS {flags})\r\n", index + 1)
                }
                Some(_) => {}
            }
        }
        *known = messages
            .iter()
            .map(|one| (one.message.uid, one.message.flags))
            .collect();
        self.socket.write(&lines).await
    }

    pub(super) async fn list(
        &mut self,
        reference: &Mailbox<'_>,
        pattern: &ListMailbox<'_>,
    ) -> Answer {
        let reference = if let Mailbox::Other(name) = reference {
            name.as_ref()
        } else {
            b"INBOX"
        };
        let pattern = match pattern {
            ListMailbox::Token(token) => token.as_ref(),
            ListMailbox::String(string) => string.as_ref(),
        };
        let whole = String::from_utf8_lossy(&[reference, pattern].concat()).to_ascii_uppercase();
        let named = Folder::ALL
            .map(Folder::name)
            .into_iter()
            .filter(|name| matches_pattern(&whole, name));
        let lines: String = named
            .map(|name| format!("* LIST (\\Noinferiors) \"/\" {name}\r\n"))
            .collect();
        self.socket
            .write(if pattern.is_empty() {
                "* LIST (\\Noselect) \"/\" \"\"\r\n"
            } else {
                &lines
            })
            .await?;
        Ok("OK LIST completed".to_owned())
    }

    pub(super) async fn status(
        &mut self,
        mailbox: &Mailbox<'_>,
        items: &[StatusDataItemName],
    ) -> Answer {
        match folder_of(mailbox) {
            Some(Folder::Inbox) => {}
            Some(Folder::Greetings) => return Ok(NOT_ALLOWED.to_owned()),
            None => return Ok(NO_SUCH_FOLDER.to_owned()),
        }
        let (inbox, next) = (
            self.voicemail.folder(self.number(), Folder::Inbox).await?,
            self.voicemail.next_uid(self.number()).await?,
        );
        let count = |counts: fn(Flags) -> bool| {
            inbox.iter().filter(|message| counts(message.flags)).count()
        };
        let value = |item: &StatusDataItemName| match item {
            StatusDataItemName::Messages => Some(format!("MESSAGES {}", inbox.len())),
            StatusDataItemName::Recent => Some(format!("RECENT {}", count(|flags| flags.recent))),
            StatusDataItemName::Unseen => Some(format!("UNSEEN {}", count(|flags| !flags.seen))),
            StatusDataItemName::UidNext => Some(format!("UIDNEXT {next}")),
            StatusDataItemName::UidValidity => Some(format!("UIDVALIDITY {UID_VALIDITY}")),
            _ => None,
        };
        let Some(values) = items.iter().map(value).collect::<Option<Vec<String>>>() else {
            return Ok(NOT_ALLOWED.to_owned());
        };
        self.socket
            .write(&format!("* STATUS INBOX ({})\r\n", values.join(" ")))
            .await?;
        Ok("OK STATUS completed".to_owned())
    }
}

/// No name has a hierarchy, so `*` and `%` are alike.
fn matches_pattern(pattern: &str, name: &str) -> bool {
    let Some((first, rest)) = pattern.split_once(['*', '%']) else {
        return pattern == name;
    };
    let mut pieces = rest.split(['*', '%']);
    let middle = name
        .strip_prefix(first)
        .and_then(|name| name.strip_suffix(pieces.next_back().unwrap_or_default()));
    middle
        .and_then(|middle| pieces.try_fold(middle, |left, piece| Some(left.split_once(piece)?.1)))
        .is_some()
}
