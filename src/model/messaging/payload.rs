//! The kinds of message that a partner can send, and how each kind is converted for SMS.

use serde::{Deserialize, Serialize};

use super::message::Content;
use crate::model::fault::{Fault, FaultKind};
use crate::model::sms::format::SmsFormat;
use crate::model::sms::logo::{self, NetworkCode};
use crate::model::sms::raw::RawSms;
use crate::model::sms::ringtone;
use crate::model::sms::segment::Segment;
use crate::model::vvm::sms::VvmSms;

/// A message as the partner gave it, before it is converted to the [`Content`] of SMS.
///
/// Its JSON form is stored, and is hashed into a request's idempotency fingerprint, so that form
/// must not change.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Payload {
    /// The text of `sendSms` (TR 102 397-4-2, 6.1.1).
    Text(String),
    /// Text that the phone shows at once and does not store (message class 0).
    Flash(String),
    /// 8-bit data.
    Binary(#[serde(with = "hex")] Vec<u8>),
    /// The image file of `sendSmsLogo` (TR 102 397-4-2, 6.1.2).
    Logo(#[serde(with = "hex")] Vec<u8>, SmsFormat),
    /// The RTX, RTTTL or iMelody text of `sendSmsRingtone` (TR 102 397-4-2, 6.1.3).
    Ringtone(String, SmsFormat),
    /// A SYNC or STATUS SMS of visual voicemail (VVM).
    #[serde(rename = "signal")]
    VvmSms(VvmSms),
    /// A message with the partner's own user data header, protocol id and coding.
    Raw(RawSms),
}

impl Payload {
    /// Converts the payload for SMS. Decoding a logo is slow, so do that off the async threads.
    ///
    /// With a `network`, a Smart Messaging logo becomes the operator logo of that network.
    pub fn to_content(&self, network: Option<NetworkCode>) -> Result<Content, Fault> {
        let content = match self {
            Self::Text(text) => Content::Text(text.clone()),
            Self::Flash(text) => Content::Flash(text.clone()),
            Self::VvmSms(sms) => Content::VvmSms(sms.clone()),
            Self::Raw(raw) => Content::Raw(raw.clone()),
            Self::Binary(data) => Content::Binary(Segment::split_binary(&[], data)),
            Self::Logo(image, format) => {
                let segments = logo::convert(image, *format, network)
                    .map_err(|reason| FaultKind::UnknownFormat.with(&["image"], reason))?;
                Content::Binary(segments)
            }
            Self::Ringtone(text, format) => {
                let segments = ringtone::convert(text, *format)
                    .map_err(|reason| FaultKind::UnknownFormat.with(&["ringtone"], reason))?;
                Content::Binary(segments)
            }
        };
        Ok(content)
    }

    /// Returns whether the payload is text. Text can be read back from its [`Content`], so a text
    /// payload need not be stored beside that content.
    pub fn is_text(&self) -> bool {
        matches!(self, Self::Text(_) | Self::Flash(_) | Self::VvmSms(_))
    }

    /// The payload's length in bytes.
    pub fn size(&self) -> usize {
        match self {
            Self::Text(text) | Self::Flash(text) | Self::Ringtone(text, _) => text.len(),
            Self::Binary(data) | Self::Logo(data, _) => data.len(),
            Self::VvmSms(sms) => sms.to_string().len(),
            Self::Raw(raw) => raw.elements.len() + raw.data.len(),
        }
    }
}

/// Converts stored SMS content back to a payload, to show a message whose original payload was not
/// kept.
impl From<Content> for Payload {
    fn from(content: Content) -> Self {
        match content {
            Content::Text(text) => Self::Text(text),
            Content::Flash(text) => Self::Flash(text),
            Content::VvmSms(sms) => Self::Text(sms.to_string()),
            Content::Raw(raw) => Self::Raw(raw),
            Content::Mwi(count) => Self::Text(format!("{count} waiting")),
            Content::Binary(segments) => {
                let data = segments.into_iter().flat_map(|segment| segment.data);
                Self::Binary(data.collect())
            }
        }
    }
}
