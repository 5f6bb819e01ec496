//! The commands that open or describe a folder: SELECT, EXAMINE, LIST and STATUS.

use imap_codec::imap_types::mailbox::{ListMailbox, Mailbox};
use imap_codec::imap_types::status::StatusDataItemName;

use super::flags::format_flags;
use super::selected::{Access, SelectedFolder};
use super::{Authenticated, CommandResult, NOT_ALLOWED};
use crate::model::voicemail::{Flags, Folder};

pub const NO_SUCH_FOLDER: &str = "NO there is no such folder; use INBOX or GREETINGS";
/// UIDs are never reused, so UIDVALIDITY never has to change.
pub const UID_VALIDITY: u32 = 1;

/// The wildcards of LIST. Both match the same names, because this server's folders have no
/// hierarchy.
const WILDCARDS: [char; 2] = ['*', '%'];

/// Returns the folder with this IMAP mailbox name, ignoring case.
pub fn parse_folder(mailbox: &Mailbox) -> Option<Folder> {
    let greetings = Folder::Greetings.name().as_bytes();
    match mailbox {
        Mailbox::Inbox => Some(Folder::Inbox),
        Mailbox::Other(name) if name.as_ref().eq_ignore_ascii_case(greetings) => {
            Some(Folder::Greetings)
        }
        Mailbox::Other(_) => None,
    }
}

impl Authenticated<'_> {
    /// Executes SELECT or EXAMINE. If the command fails, no folder is selected afterwards.
    pub(super) async fn select(&mut self, mailbox: &Mailbox<'_>, access: Access) -> CommandResult {
        self.user.selected = None;
        let Some(folder) = parse_folder(mailbox) else {
            return Ok(NO_SUCH_FOLDER.to_owned());
        };
        self.user.selected = Some(SelectedFolder::new(folder, access));

        let messages = self.load_messages().await?;
        let next_uid = self.voicemail.next_uid(self.msisdn()).await?;

        let supported_flags = format_flags(Flags {
            seen: true,
            deleted: true,
            greeting_on: folder == Folder::Greetings,
            ..Flags::default()
        });
        let permanent_flags = match access {
            Access::ReadWrite => supported_flags.as_str(),
            Access::ReadOnly => "()",
        };

        let mut responses = format!("* FLAGS {supported_flags}\r\n");
        responses += &self.selected()?.format_counts();
        let first_unseen = messages.iter().find(|found| !found.message.flags.seen);
        if let Some(unseen) = first_unseen {
            responses += &format!("* OK [UNSEEN {}] first unseen\r\n", unseen.sequence);
        }
        responses += &format!(
            "* OK [PERMANENTFLAGS {permanent_flags}] flags\r\n\
             * OK [UIDVALIDITY {UID_VALIDITY}] valid\r\n\
             * OK [UIDNEXT {next_uid}] next\r\n"
        );
        self.socket.write(&responses).await?;

        match access {
            Access::ReadWrite => Ok("OK [READ-WRITE] SELECT completed".to_owned()),
            Access::ReadOnly => Ok("OK [READ-ONLY] EXAMINE completed".to_owned()),
        }
    }

    pub(super) async fn list(
        &mut self,
        reference: &Mailbox<'_>,
        pattern: &ListMailbox<'_>,
    ) -> CommandResult {
        let reference: &[u8] = match reference {
            Mailbox::Inbox => b"INBOX",
            Mailbox::Other(name) => name.as_ref(),
        };
        let pattern: &[u8] = match pattern {
            ListMailbox::Token(token) => token.as_ref(),
            ListMailbox::String(string) => string.as_ref(),
        };

        let mut responses = String::new();
        if pattern.is_empty() {
            // An empty pattern asks only for the hierarchy delimiter.
            responses += "* LIST (\\Noselect) \"/\" \"\"\r\n";
        } else {
            let full_pattern = [reference, pattern].concat();
            let full_pattern = String::from_utf8_lossy(&full_pattern).to_ascii_uppercase();
            for name in Folder::ALL.map(Folder::name) {
                if matches_pattern(&full_pattern, name) {
                    responses += &format!("* LIST (\\Noinferiors) \"/\" {name}\r\n");
                }
            }
        }

        self.socket.write(&responses).await?;
        Ok("OK LIST completed".to_owned())
    }

    /// Executes STATUS, which is allowed only for the inbox (OMTP VVM, 1.1.11).
    pub(super) async fn status(
        &mut self,
        mailbox: &Mailbox<'_>,
        items: &[StatusDataItemName],
    ) -> CommandResult {
        match parse_folder(mailbox) {
            Some(Folder::Inbox) => {}
            Some(Folder::Greetings) => return Ok(NOT_ALLOWED.to_owned()),
            None => return Ok(NO_SUCH_FOLDER.to_owned()),
        }

        let inbox = self
            .voicemail
            .list_folder(self.msisdn(), Folder::Inbox)
            .await?;
        let next_uid = self.voicemail.next_uid(self.msisdn()).await?;
        let recent = inbox.iter().filter(|message| message.flags.recent).count();
        let unseen = inbox.iter().filter(|message| !message.flags.seen).count();

        let mut values = Vec::new();
        for item in items {
            values.push(match item {
                StatusDataItemName::Messages => format!("MESSAGES {}", inbox.len()),
                StatusDataItemName::Recent => format!("RECENT {recent}"),
                StatusDataItemName::Unseen => format!("UNSEEN {unseen}"),
                StatusDataItemName::UidNext => format!("UIDNEXT {next_uid}"),
                StatusDataItemName::UidValidity => format!("UIDVALIDITY {UID_VALIDITY}"),
                _ => return Ok(NOT_ALLOWED.to_owned()),
            });
        }

        let response = format!("* STATUS INBOX ({})\r\n", values.join(" "));
        self.socket.write(&response).await?;
        Ok("OK STATUS completed".to_owned())
    }
}

/// Returns whether a folder name matches a pattern of LIST.
fn matches_pattern(pattern: &str, name: &str) -> bool {
    let Some((prefix, after_prefix)) = pattern.split_once(WILDCARDS) else {
        return pattern == name;
    };
    let mut infixes = after_prefix.split(WILDCARDS);
    let suffix = infixes.next_back().unwrap_or_default();

    let middle = name
        .strip_prefix(prefix)
        .and_then(|rest| rest.strip_suffix(suffix));
    let Some(mut unmatched) = middle else {
        return false;
    };

    // The texts between the wildcards must occur in order.
    for infix in infixes {
        match unmatched.split_once(infix) {
            Some((_, after_infix)) => unmatched = after_infix,
            None => return false,
        }
    }
    true
}
