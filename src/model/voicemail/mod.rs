//! What a voicemail box holds (OMTP 1.2, chapters 1, 2 and 6).

pub mod entity;
pub mod greeting;
mod mime;
pub mod quota;
pub mod read;
pub mod render;
pub mod subscriber;
pub mod summary;

use serde::{Deserialize, Serialize};

use self::greeting::GreetingType;
use crate::model::audio::{self, Sound};
use crate::model::id::Id;
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, utoipa::ToSchema)]
#[schema(as = VoicemailFolder)]
pub enum Folder {
    #[serde(rename = "messages")]
    Inbox,
    #[serde(rename = "greetings")]
    Greetings,
}

impl Folder {
    pub const ALL: [Self; 2] = [Self::Inbox, Self::Greetings];

    /// As IMAP and the store name it.
    pub fn name(self) -> &'static str {
        if self == Self::Inbox {
            "INBOX"
        } else {
            "GREETINGS"
        }
    }
}

/// `Message-Context`
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = MessageContext)]
pub enum Context {
    #[default]
    Voice,
    Video,
    Fax,
    EmptyCall,
    Number,
    Infotainment,
}

/// In the order of [`Context`]: the header's value, and `t` in a SYNC, which has no letter for a number message.
const CONTEXTS: [(Context, &str, &str); 6] = [
    (Context::Voice, "voice-message", "v"),
    (Context::Video, "video-message", "o"),
    (Context::Fax, "fax-message", "f"),
    (Context::EmptyCall, "x-empty-call-capture-message", "e"),
    (Context::Number, "x-number-message", "e"),
    (Context::Infotainment, "x-voice-infotainment-message", "i"),
];

impl Context {
    pub fn named(header: &str) -> Option<Self> {
        CONTEXTS
            .iter()
            .find(|(_, name, _)| name.eq_ignore_ascii_case(header))
            .map(|(context, ..)| *context)
    }

    pub fn name(self) -> &'static str {
        CONTEXTS[self as usize].1
    }

    pub fn letter(self) -> &'static str {
        CONTEXTS[self as usize].2
    }

    /// Whether such a message is only a line of text.
    pub fn is_text(self) -> bool {
        matches!(self, Self::EmptyCall | Self::Number)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Medium {
    Sound(Sound),
    /// With its seconds.
    Video(u32),
    /// With its pages.
    Fax(u32),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Attachment {
    pub medium: Medium,
    /// Where its original is in the message's media.
    pub bytes: std::ops::Range<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ReportKind {
    Delivery,
    Disposition,
}

/// A message or a greeting, without its media.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Mail {
    pub context: Context,
    /// `None` for a caller who is withheld or not known.
    pub from: Option<Address>,
    pub to: Vec<Address>,
    /// For a call: the caller's identity, and the subscriber's that it used.
    pub from_uri: Option<String>,
    pub to_uri: Option<String>,
    pub date: Timestamp,
    pub subject: Option<String>,
    pub message_id: Option<String>,
    pub urgent: bool,
    pub sensitivity: Option<String>,
    /// `reply` or `forward`.
    pub action: Option<String>,
    pub expires: Option<Timestamp>,
    /// The sender asked to be told when it is heard.
    pub wants_receipt: bool,
    pub greeting: Option<GreetingType>,
    /// The body of an empty-call or number message.
    pub text: Option<String>,
    pub transcript: Option<String>,
    /// Makes it a DSN or an MDN, with these fields.
    pub report: Option<(ReportKind, String)>,
    pub attachments: Vec<Attachment>,
    /// What it forwards or reports on.
    pub enclosed: Vec<Mail>,
}

impl Mail {
    /// Its own attachments, then those of what it encloses.
    pub fn all_attachments(&self) -> Vec<&Attachment> {
        self.attachments
            .iter()
            .chain(self.enclosed.iter().flat_map(Self::all_attachments))
            .collect()
    }

    /// Its transcript, then those of what it encloses.
    pub fn all_transcripts(&self) -> Vec<&str> {
        self.transcript
            .as_deref()
            .into_iter()
            .chain(self.enclosed.iter().flat_map(Self::all_transcripts))
            .collect()
    }

    pub fn seconds(&self) -> u32 {
        let (mut samples, mut video) = (0, 0u32);
        for attachment in self.all_attachments() {
            match attachment.medium {
                Medium::Sound(sound) => samples += sound.samples,
                Medium::Video(seconds) => video = video.saturating_add(seconds),
                Medium::Fax(_) => {}
            }
        }
        audio::seconds(samples).saturating_add(video)
    }

    /// Pages of a fax, and otherwise seconds.
    pub fn length(&self) -> u32 {
        let pages = |attachment: &&Attachment| {
            if let Medium::Fax(pages) = attachment.medium {
                pages
            } else {
                0
            }
        };
        if self.context == Context::Fax {
            self.all_attachments().iter().map(pages).sum()
        } else {
            self.seconds()
        }
    }
}

/// A mail with the originals of its attachments, one after the other.
#[derive(Clone, Debug, Default)]
pub struct Deposit {
    pub mail: Mail,
    pub media: Vec<u8>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Flags {
    pub seen: bool,
    pub deleted: bool,
    /// No IMAP session has been told of it yet.
    pub recent: bool,
    /// `$CNS-Greeting-On`
    pub on: bool,
    /// The sender has been told that it was heard.
    pub receipted: bool,
}

/// A mail in a folder.
#[derive(Clone, Debug)]
pub struct StoredMessage {
    pub id: Id,
    pub uid: u32,
    pub flags: Flags,
    pub received_at: Timestamp,
    /// Of its media, in bytes.
    pub size: usize,
    pub mail: Mail,
}

impl StoredMessage {
    pub fn is_new(&self) -> bool {
        !self.flags.seen && !self.flags.deleted
    }
}
