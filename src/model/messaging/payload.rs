//! What a partner can ask to have sent, and how each kind becomes SMS.

use serde::{Deserialize, Serialize};

use super::message::Content;
use crate::model::fault::{Fault, FaultKind};
use crate::model::sms::format::SmsFormat;
use crate::model::sms::logo::{self, NetworkCode};
use crate::model::sms::ringtone;
use crate::model::sms::segment::Piece;
use crate::model::vvm::sms::VvmSms;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Payload {
    Text(String),
    Flash(String),
    Binary(#[serde(with = "hex")] Vec<u8>),
    Logo(#[serde(with = "hex")] Vec<u8>, SmsFormat),
    Ringtone(String, SmsFormat),
    Signal(VvmSms),
}

impl Payload {
    /// With a `network`, a Smart Messaging logo is that operator's logo. Converting an image takes real time.
    pub fn content(&self, network: Option<NetworkCode>) -> Result<Content, Fault> {
        let unknown = |part: &str, why: String| FaultKind::UnknownFormat.with(&[part], why);
        Ok(match self {
            Self::Text(text) => Content::Text(text.clone()),
            Self::Flash(text) => Content::Flash(text.clone()),
            Self::Signal(signal) => Content::Signal(signal.clone()),
            Self::Binary(data) => Content::Binary(Piece::cut(&[], data)),
            Self::Logo(image, format) => Content::Binary(
                logo::convert(image, *format, network).map_err(|why| unknown("image", why))?,
            ),
            Self::Ringtone(text, format) => Content::Binary(
                ringtone::convert(text, *format).map_err(|why| unknown("ringtone", why))?,
            ),
        })
    }

    /// Whether the content says all that this does, so that only one of them need be stored.
    pub fn is_text(&self) -> bool {
        matches!(self, Self::Text(_) | Self::Flash(_) | Self::Signal(_))
    }

    pub fn size(&self) -> usize {
        match self {
            Self::Text(text) | Self::Flash(text) | Self::Ringtone(text, _) => text.len(),
            Self::Binary(data) | Self::Logo(data, _) => data.len(),
            Self::Signal(signal) => signal.to_string().len(),
        }
    }
}

impl From<Content> for Payload {
    fn from(content: Content) -> Self {
        match content {
            Content::Text(text) => Self::Text(text),
            Content::Flash(text) => Self::Flash(text),
            Content::Signal(signal) => Self::Text(signal.to_string()),
            Content::Icon(count) => Self::Text(format!("{count} waiting")),
            Content::Binary(pieces) => {
                Self::Binary(pieces.into_iter().flat_map(|piece| piece.data).collect())
            }
        }
    }
}
