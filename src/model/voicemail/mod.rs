//! What a voicemail box holds (OMTP VVM 1.2, chapters 1, 2 and 6).
//!
//! A message is never stored as the MIME text that it arrived in. It passes through these forms:
//!
//! 1. [`read`] parses a mail or a sound file into a [`Deposit`]: a [`Mail`], which holds the
//!    headers and describes the attachments, and the attachments' original bytes, the "media".
//! 2. The store keeps the two apart. A folder is listed as [`StoredMessage`]s, without media.
//! 3. When a phone fetches a message, [`render`] builds a [`entity::MimeEntity`] for that type of
//!    phone, and the audio is transcoded only if the phone asks for the body.

mod attachment;
pub mod entity;
pub mod greeting;
mod mime;
pub mod quota;
pub mod read;
mod read_headers;
pub mod render;
pub mod subscriber;
pub mod summary;

use serde::{Deserialize, Serialize};

pub use self::attachment::{Attachment, Medium};
use self::greeting::GreetingType;
use crate::model::audio;
use crate::model::id::VoicemailId;
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;

// The two folders that every mailbox has.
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

    /// The folder's name in IMAP and in the store.
    pub fn name(self) -> &'static str {
        match self {
            Self::Inbox => "INBOX",
            Self::Greetings => "GREETINGS",
        }
    }
}

// The type of a message (OMTP VVM 1.2, clause 1.2). An empty call capture records a call in which
// no message was left, and a number message holds a number to call back.
/// The type of a message, as in its `Message-Context` header.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = MessageContext)]
pub enum MessageContext {
    #[default]
    Voice,
    Video,
    Fax,
    EmptyCall,
    Number,
    Infotainment,
}

impl MessageContext {
    const ALL: [Self; 6] = [
        Self::Voice,
        Self::Video,
        Self::Fax,
        Self::EmptyCall,
        Self::Number,
        Self::Infotainment,
    ];

    /// Parses the value of a `Message-Context` header, ignoring case.
    pub fn from_header(value: &str) -> Option<Self> {
        Self::ALL
            .into_iter()
            .find(|context| context.name().eq_ignore_ascii_case(value))
    }

    /// The value of the `Message-Context` header (OMTP VVM 1.2, clause 1.4.1).
    pub fn name(self) -> &'static str {
        match self {
            Self::Voice => "voice-message",
            Self::Video => "video-message",
            Self::Fax => "fax-message",
            Self::EmptyCall => "x-empty-call-capture-message",
            Self::Number => "x-number-message",
            Self::Infotainment => "x-voice-infotainment-message",
        }
    }

    /// The value of the `t` field in a SYNC SMS (OMTP VVM 1.2, clause 8.1.2). The standard has no
    /// letter for a number message, so that is announced as an empty call capture.
    pub fn sync_letter(self) -> &'static str {
        match self {
            Self::Voice => "v",
            Self::Video => "o",
            Self::Fax => "f",
            Self::EmptyCall | Self::Number => "e",
            Self::Infotainment => "i",
        }
    }

    /// Returns whether a message of this type is only a line of text, without an attachment.
    pub fn is_text(self) -> bool {
        matches!(self, Self::EmptyCall | Self::Number)
    }
}

/// The two kinds of report that a sender can get about a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ReportKind {
    /// A delivery status notification (DSN): the message did or did not reach a mailbox.
    Delivery,
    /// A message disposition notification (MDN): the message has been heard.
    Disposition,
}

/// A message or a greeting, without the bytes of its attachments. It is stored as JSON.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Mail {
    pub context: MessageContext,
    /// The caller or sender. `None` if the number is withheld or not known.
    pub from: Option<Address>,
    /// The recipients in the `To` header. If there are none, the mailbox's owner is shown.
    pub to: Vec<Address>,
    /// For a message left in a call: the caller's SIP or tel URI.
    pub from_uri: Option<String>,
    /// For a message left in a call: the subscriber's URI that was called.
    pub to_uri: Option<String>,
    pub date: Timestamp,
    pub subject: Option<String>,
    /// The sender's `Message-ID`, without its angle brackets.
    pub message_id: Option<String>,
    pub urgent: bool,
    /// The `Sensitivity` header: `Private`, `Confidential` or `Personal`.
    pub sensitivity: Option<String>,
    /// The `X-CNS-Messaging-Action` header: `reply` or `forward`.
    pub action: Option<String>,
    /// The `Expires` header: when the sender wants the message deleted.
    pub expires: Option<Timestamp>,
    /// Whether the sender asked for a read receipt (MDN).
    pub wants_receipt: bool,
    /// The type of a greeting. `None` for a message.
    pub greeting: Option<GreetingType>,
    /// The text of a message that has no attachment: an empty call capture (a call in which no
    /// message was left) or a number message (a number to call back).
    pub text: Option<String>,
    /// The speech of the message as text, if the sender supplied that.
    pub transcript: Option<String>,
    /// For a DSN or an MDN: its kind, and the text of its machine-readable part.
    pub report: Option<(ReportKind, String)>,
    pub attachments: Vec<Attachment>,
    /// The messages that this message forwards or reports on.
    pub enclosed: Vec<Mail>,
}

impl Mail {
    /// Lists the message's own attachments, then those of the messages that it encloses.
    pub fn all_attachments(&self) -> Vec<&Attachment> {
        let mut attachments: Vec<&Attachment> = self.attachments.iter().collect();
        for inner in &self.enclosed {
            attachments.extend(inner.all_attachments());
        }
        attachments
    }

    /// Lists the message's own transcript, then those of the messages that it encloses.
    pub fn all_transcripts(&self) -> Vec<&str> {
        let mut transcripts = Vec::new();
        if let Some(transcript) = &self.transcript {
            transcripts.push(transcript.as_str());
        }
        for inner in &self.enclosed {
            transcripts.extend(inner.all_transcripts());
        }
        transcripts
    }

    /// Returns the duration of all audio and video, including that of enclosed messages.
    pub fn seconds(&self) -> u32 {
        let mut audio_samples = 0;
        let mut video_seconds: u32 = 0;
        for attachment in self.all_attachments() {
            match attachment.medium {
                Medium::Sound(sound) => audio_samples += sound.samples,
                Medium::Video(seconds) => video_seconds = video_seconds.saturating_add(seconds),
                Medium::Fax(_) => {}
            }
        }
        audio::seconds(audio_samples).saturating_add(video_seconds)
    }

    /// Returns the length as a SYNC SMS and the quota count it: in pages for a fax, and in seconds
    /// for any other message.
    pub fn length(&self) -> u32 {
        if self.context != MessageContext::Fax {
            return self.seconds();
        }

        let mut total_pages = 0;
        for attachment in self.all_attachments() {
            if let Medium::Fax(pages) = attachment.medium {
                total_pages += pages;
            }
        }
        total_pages
    }
}

/// A message or a greeting that is ready to be stored, as [`read::DepositParser`] makes it.
#[derive(Clone, Debug, Default)]
pub struct Deposit {
    pub mail: Mail,
    /// The original files of all attachments, end to end. Each [`Attachment`] has its range.
    pub media: Vec<u8>,
}

/// The flags of a stored message (OMTP VVM 1.2, clause 1.1.12). They are stored as JSON.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Flags {
    /// `\Seen`: the message has been heard.
    pub seen: bool,
    /// `\Deleted`: the next EXPUNGE will delete the message.
    pub deleted: bool,
    /// `\Recent`: no IMAP session has been told of the message yet.
    pub recent: bool,
    /// `$CNS-Greeting-On`: the greeting is active.
    #[serde(rename = "on")]
    pub greeting_on: bool,
    /// The message's read receipt (MDN) has been dealt with, and must not be sent again. IMAP does
    /// not show this flag.
    #[serde(rename = "receipted")]
    pub receipt_sent: bool,
}

/// A message or a greeting in a folder, without its media.
#[derive(Clone, Debug)]
pub struct StoredMessage {
    /// The message's key in the store. The bytes of its attachments are loaded by the same key.
    pub id: VoicemailId,
    /// The IMAP UID. UIDs rise within a mailbox, and are never reused.
    pub uid: u32,
    pub flags: Flags,
    pub received_at: Timestamp,
    /// The size in bytes of the message's attachments and transcripts, which counts towards the
    /// storage quota.
    pub size: usize,
    pub mail: Mail,
}

impl StoredMessage {
    /// Returns whether the message is neither heard nor marked as deleted.
    pub fn is_new(&self) -> bool {
        !self.flags.seen && !self.flags.deleted
    }
}
