//! A mobile-terminated (MT) message on its way to an SMSC.

use serde::{Deserialize, Serialize};

use crate::model::sms::address::Address;
use crate::model::sms::alphabet::DefaultAlphabet;
use crate::model::sms::encoding::Encoding;
use crate::model::sms::raw::RawSms;
use crate::model::sms::segment::{Segment, Segments};
use crate::model::sms::text::{TextClass, TextEncoder};
use crate::model::sms::udh;
use crate::model::vvm::raw_signalling::has_piece;
use crate::model::vvm::sms::{Framing, VvmSms, looks_like_vvm_sms};

/// A text of at most this many bytes fits one SMS in any coding.
const ALWAYS_ONE_SMS_BYTES: usize = 70;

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
    /// A message with the partner's own user data header, protocol id and coding.
    Raw(RawSms),
}

impl Content {
    /// The `protocol_id` of the content's `submit_sm`.
    pub fn protocol_id(&self) -> u8 {
        match self {
            Self::Raw(raw) => raw.protocol_id,
            _ => 0,
        }
    }

    /// Encodes the content for one recipient, and splits it into SMS.
    ///
    /// `framing` gives the prefix and the port that the recipient's phone expects on a voicemail
    /// SYNC or STATUS SMS. Other content ignores it.
    pub fn segments(&self, framing: Option<&Framing>, encoding: Encoding) -> Segments {
        match self {
            Self::Text(text) => encode_text(text, TextClass::Stored, encoding),
            Self::Flash(text) => encode_text(text, TextClass::Flash, encoding),
            Self::Binary(segments) => Segments::binary(segments.clone()),
            Self::Raw(raw) => raw.segments(encoding),
            Self::Mwi(count) => Segments::mwi(*count, encoding),
            Self::VvmSms(sms) => {
                let default_framing = Framing::default();
                let framing = framing.unwrap_or(&default_framing);
                let text = sms.text(framing);
                match framing.port {
                    Some(port) => Segments::binary(Segment::split_binary(
                        &udh::ports_element(port, 0),
                        text.as_bytes(),
                    )),
                    // A voicemail client needs the exact text, and may not know national tables.
                    None => encode_text(&text, TextClass::Stored, encoding.alphabet.into()),
                }
            }
        }
    }

    /// Returns whether, at some SMSC, the content is split so that a phone could join one of its
    /// parts with the parts of other messages into a voicemail SYNC or STATUS.
    ///
    /// `part_count` is how many SMS the content needs in the default [`Encoding`].
    pub fn has_signalling_piece(&self, part_count: u8) -> bool {
        let has_piece_in = |encoding| has_piece(&self.segments(None, encoding));

        match self {
            Self::VvmSms(_) | Self::Mwi(_) => false,
            _ if part_count > 1 && has_piece_in(Encoding::default()) => true,
            // An SMSC whose alphabet lacks a character gets UCS-2, which is split in other places.
            Self::Text(text) if !text.is_ascii() && text.len() > ALWAYS_ONE_SMS_BYTES => {
                has_piece_in(DefaultAlphabet::Ascii.into())
            }
            _ => false,
        }
    }
}

fn encode_text(text: &str, class: TextClass, encoding: Encoding) -> Segments {
    let encoder = TextEncoder {
        class,
        encoding,
        is_signalling: looks_like_vvm_sms,
        has_signalling_piece: has_piece,
    };
    encoder.encode(text)
}

/// The part of a request that is the same for all its recipients.
#[derive(Debug)]
pub struct Message {
    /// The sender that the phone shows.
    pub sender: Address,
    pub content: Content,
}
