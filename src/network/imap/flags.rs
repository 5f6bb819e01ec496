//! Converts between IMAP's flags and a stored message's [`Flags`] (OMTP VVM, 1.1.12).

use imap_codec::imap_types::flag::Flag;

use crate::model::voicemail::{Flags, Folder};

/// The keyword that marks a greeting as active.
pub const GREETING_ON: &str = "$CNS-Greeting-On";

/// Formats flags as a list, such as `(\Seen \Deleted)`.
pub fn format_flags(flags: Flags) -> String {
    let mut names = Vec::new();
    if flags.seen {
        names.push("\\Seen");
    }
    if flags.deleted {
        names.push("\\Deleted");
    }
    if flags.recent {
        names.push("\\Recent");
    }
    if flags.greeting_on {
        names.push(GREETING_ON);
    }
    format!("({})", names.join(" "))
}

/// Reads the flags of a STORE or an APPEND. Returns `None` if any of them is a flag that a client
/// may not set in `folder`.
pub fn parse_flags(requested: &[Flag], folder: Folder) -> Option<Flags> {
    let mut flags = Flags::default();
    for flag in requested {
        match flag {
            Flag::Seen => flags.seen = true,
            Flag::Deleted => flags.deleted = true,
            Flag::Keyword(keyword)
                if folder == Folder::Greetings
                    && keyword.as_ref().eq_ignore_ascii_case(GREETING_ON) =>
            {
                flags.greeting_on = true;
            }
            _ => return None,
        }
    }
    Some(flags)
}
