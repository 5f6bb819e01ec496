//! Message waiting (3GPP TS 24.606): what a mailbox's owner is told, and who is told.

pub mod summary;
pub mod watcher;

use serde::{Deserialize, Serialize};

/// What a phone gets that registers and does not subscribe.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Unsolicited {
    #[default]
    None,
    Notify,
    /// A MESSAGE in plain text.
    Message,
}

/// When the SMS that sets the voicemail icon is sent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum WaitingSms {
    /// While visual voicemail is not active.
    #[default]
    Inactive,
    Always,
    Never,
}

impl WaitingSms {
    /// The count that the phone's icon should show.
    pub fn count(self, new: u32, is_visual: bool) -> u8 {
        let applies = self == Self::Always || (self == Self::Inactive && !is_visual);
        if applies {
            u8::try_from(new).unwrap_or(u8::MAX)
        } else {
            0
        }
    }
}
