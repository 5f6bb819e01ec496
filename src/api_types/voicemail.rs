//! The messages and greetings in a subscriber's mailbox.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::model::voicemail::greeting::GreetingType;
use crate::model::voicemail::{MessageContext, StoredMessage};

// A message or a greeting, without its media.
#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = Voicemail)]
pub struct VoicemailSummary {
    pub uid: u32,
    pub r#type: MessageContext,
    /// The caller's number. Null if it is withheld.
    pub from: Option<String>,
    #[schema(format = DateTime)]
    pub received_at: String,
    /// The length in seconds, or in pages for a fax.
    pub length: u32,
    pub urgent: bool,
    pub heard: bool,
    /// Whether the phone has marked the message as deleted, but has not yet expunged it.
    pub deleted: bool,
    /// The message's transcript, or the text of an empty-call or number message.
    pub text: Option<String>,
    /// Whether the message is a delivery or disposition report (DSN or MDN). Any audio in a report
    /// is the subscriber's own.
    pub report: bool,
    /// The type of a greeting. The field `on` says whether the greeting is turned on.
    pub greeting: Option<GreetingType>,
    pub on: bool,
}

impl From<StoredMessage> for VoicemailSummary {
    fn from(message: StoredMessage) -> Self {
        let mail = message.mail;
        Self {
            uid: message.uid,
            r#type: mail.context,
            from: mail.from.as_ref().map(ToString::to_string),
            received_at: message.received_at.rfc3339(),
            length: mail.length(),
            urgent: mail.urgent,
            heard: message.flags.seen,
            deleted: message.flags.deleted,
            report: mail.report.is_some(),
            greeting: mail.greeting,
            on: message.flags.greeting_on,
            text: mail.transcript.or(mail.text),
        }
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct VoicemailList {
    pub items: Vec<VoicemailSummary>,
}

// The IMAP UID of a message or a greeting that has just been stored.
#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = Added)]
pub struct AddedVoicemail {
    pub uid: u32,
}

// A request to change the flags of a message or a greeting. A flag that is left out is kept.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(example = json!({"heard": true}))]
pub struct VoicemailChange {
    pub heard: Option<bool>,
    /// Whether a greeting is turned on.
    pub on: Option<bool>,
}
