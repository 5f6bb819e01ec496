//! The mailbox paradigm (TR 102 397-4-2, 6.2), in which a partner's SMS are kept in folders, and a
//! delivery status is a property of a message. This mailbox is not a voicemail box.

use super::delivery::MessageStatus;
use super::payload::Payload;
use crate::model::id::{MessageId, RequestId};
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;

/// The folder in which mobile-originated (MO) messages arrive.
pub const INBOX: &str = "Inbox";
/// The folder of the mobile-terminated (MT) messages that wait for an SMSC.
pub const OUTBOX: &str = "Outbox";
/// The folder to which an MT message moves when it no longer waits for an SMSC.
pub const SENT: &str = "Sent";
/// The folders that every mailbox has.
pub const STANDARD_FOLDERS: [&str; 3] = [INBOX, OUTBOX, SENT];

const MAX_FOLDER_NAME_CHARS: usize = 64;

/// Reads a folder's name, or returns `None` if the name is not valid.
///
/// A standard folder may be written in any case, and is returned in its standard spelling.
pub fn parse_folder_name(written: &str) -> Option<String> {
    let has_valid_length = (1..=MAX_FOLDER_NAME_CHARS).contains(&written.chars().count());
    let has_forbidden_char = written.contains(|c: char| c.is_control() || c == '/');
    let has_dot_or_space_at_an_end = written.trim_matches(['.', ' ']) != written;
    if !has_valid_length || has_forbidden_char || has_dot_or_space_at_an_end {
        return None;
    }

    let standard = STANDARD_FOLDERS
        .into_iter()
        .find(|name| name.eq_ignore_ascii_case(written));
    Some(standard.unwrap_or(written).to_owned())
}

/// A message in a partner's mailbox. A request with several recipients has an entry for each.
#[derive(Debug)]
pub struct MailboxEntry {
    pub id: MessageId,
    pub folder: String,
    pub status: MessageStatus,
    /// The request that sent the message, or `None` if the message came from a phone.
    pub request: Option<RequestId>,
    pub from: Address,
    pub to: String,
    pub payload: Payload,
    /// When the gateway accepted or received the message.
    pub at: Timestamp,
    /// Why the delivery is impossible or uncertain.
    pub reason: Option<String>,
}
