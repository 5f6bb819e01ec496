//! Mobile-terminated (MT) messages on their way to an SMSC, and mobile-originated (MO) messages on
//! their way to a partner.

use serde::{Deserialize, Serialize};

use crate::model::id::InboundId;
use crate::model::sms::address::Address;
use crate::model::sms::alphabet::DefaultAlphabet;
use crate::model::sms::segment::{Segment, Segments};
use crate::model::sms::udh;
use crate::model::time::Timestamp;
use crate::model::vvm::sms::{Framing, VvmSms};

/// What an MT message carries. It is stored as JSON with its request.
///
/// Text is kept as text. It is encoded only when it is submitted, because the encoding depends on
/// the alphabet of the SMSC that takes it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Content {
    Text(String),
    /// Text that the phone shows at once and does not store (message class 0).
    Flash(String),
    /// 8-bit data, already split so that each segment leaves room for a concatenation header.
    Binary(Vec<Segment>),
    /// A SYNC or STATUS SMS of visual voicemail (VVM). Each recipient's `Framing` (the prefix and
    /// the port that its phone expects) decides whether the SMS is sent as text or as 8-bit data.
    #[serde(rename = "signal")]
    VvmSms(VvmSms),
    /// A message waiting indication (MWI). It sets the phone's voicemail icon to this number of
    /// messages, or clears the icon with 0.
    #[serde(rename = "icon")]
    Mwi(u8),
}

impl Content {
    /// Encodes the content for one recipient, and splits it into SMS.
    ///
    /// `framing` gives the prefix and the port that the recipient's phone expects on a voicemail
    /// SYNC or STATUS SMS. Other content ignores it.
    pub fn segments(&self, framing: Option<&Framing>, alphabet: DefaultAlphabet) -> Segments {
        match self {
            Self::Text(text) => Segments::text(text, alphabet),
            Self::Flash(text) => Segments::flash(text, alphabet),
            Self::Binary(segments) => Segments::binary(segments.clone()),
            Self::Mwi(count) => Segments::mwi(*count, alphabet),
            Self::VvmSms(sms) => {
                let default_framing = Framing::default();
                let framing = framing.unwrap_or(&default_framing);
                let text = sms.text(framing);
                match framing.port {
                    Some(port) => Segments::binary(Segment::split_binary(
                        &udh::ports_element(port, 0),
                        text.as_bytes(),
                    )),
                    None => Segments::text(&text, alphabet),
                }
            }
        }
    }
}

/// The part of a request that is the same for all its recipients.
#[derive(Debug)]
pub struct Message {
    /// The sender that the phone shows.
    pub sender: Address,
    pub content: Content,
}

/// An MO message, with its parts joined and its text decoded.
///
/// It is stored as JSON in the notifications that carry it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct InboundMessage {
    pub id: InboundId,
    /// The phone's MSISDN.
    pub from: Address,
    /// The service number to which the phone sent the message.
    pub to: Address,
    pub text: String,
    pub received_at: Timestamp,
}
