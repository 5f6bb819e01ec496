//! Messages on their way out and in.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::delivery::Delivery;
use crate::model::id::Id;
use crate::model::sms::address::Address;
use crate::model::sms::alphabet::DefaultAlphabet;
use crate::model::sms::segment::{Piece, Segments};
use crate::model::sms::udh;
use crate::model::time::Timestamp;
use crate::model::vvm::sms::{Framing, VvmSms};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Content {
    Text(String),
    /// Text that the phone shows at once and does not keep.
    Flash(String),
    /// 8-bit data, already cut so that each piece leaves room for the element that joins them.
    Binary(Vec<Piece>),
    /// A voicemail SYNC or STATUS. Each recipient's framing makes it text or 8-bit data.
    Signal(VvmSms),
    /// Sets the voicemail icon with this count, or with 0 clears it.
    Icon(u8),
}

impl Content {
    /// Encodes the content for one recipient, and cuts it into SMS.
    ///
    /// `framing` says how the recipient's phone wants a SYNC or STATUS. Other content ignores it.
    pub fn segments(&self, framing: Option<&Framing>, alphabet: DefaultAlphabet) -> Segments {
        match self {
            Self::Text(text) => Segments::text(text, alphabet),
            Self::Flash(text) => Segments::flash(text, alphabet),
            Self::Binary(pieces) => Segments::binary(pieces.clone()),
            Self::Icon(count) => Segments::voicemail_icon(*count, alphabet),
            Self::Signal(sms) => {
                let default_framing = Framing::default();
                let framing = framing.unwrap_or(&default_framing);
                let text = sms.text(framing);
                match framing.port {
                    Some(port) => {
                        Segments::binary(Piece::cut(&udh::ports(port, 0), text.as_bytes()))
                    }
                    None => Segments::text(&text, alphabet),
                }
            }
        }
    }
}

/// The order in which one partner's messages leave. No partner can put itself ahead of another.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Priority {
    Low,
    #[default]
    Normal,
    High,
    /// The gateway's own voicemail signalling, which goes ahead of every partner.
    Signal,
}

/// What all recipients of a request get.
#[derive(Debug)]
pub struct Message {
    pub sender: Address,
    pub content: Content,
}

/// Work for an SMSC link: submit a recipient's missing parts, or ask after its unreported ones.
#[derive(Debug)]
pub struct Job {
    pub id: Id,
    pub request: Id,
    pub to: Address,
    pub message: Arc<Message>,
    pub delivery: Delivery,
    /// The recipient has opted out of this sender since the message was accepted.
    pub is_barred: bool,
}

/// A whole message from a phone.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct InboundMessage {
    pub id: Id,
    pub from: Address,
    pub to: Address,
    pub text: String,
    pub received_at: Timestamp,
}
