//! The settings that say how one SMSC encodes text, in both directions.

use serde::Deserialize;

use super::alphabet::{Charset, DefaultAlphabet};
pub use super::gsm::Language;

/// How text is written for one SMSC, and how the text that the SMSC sends is read.
///
/// An `[[smsc]]` section of the configuration supplies the values.
#[derive(Clone, Copy, Debug, Default)]
pub struct Encoding<'a> {
    /// What `data_coding` 0 means.
    pub alphabet: DefaultAlphabet,
    pub flash_coding: FlashCoding,
    /// The national language tables that a mobile-terminated (MT) text may use if they save parts.
    pub shift_tables: &'a [Language],
    /// Whether curly quotes, dashes and the like are replaced if that keeps a text out of UCS-2.
    pub replace_punctuation: bool,
    /// Corrections for an SMSC that gives inbound text the wrong `data_coding`.
    pub inbound_codings: &'a [CodingOverride],
}

impl Encoding<'_> {
    /// Returns the character set in which this SMSC writes inbound data that has `data_coding`.
    pub(super) fn inbound_charset(&self, data_coding: u8) -> Charset {
        let mut overrides = self.inbound_codings.iter();
        match overrides.find(|entry| entry.data_coding == data_coding) {
            Some(entry) => entry.charset,
            None => Charset::from_data_coding(data_coding, self.alphabet),
        }
    }

    /// Returns whether GSM septets are packed on this SMSC's link, under any `data_coding`.
    pub(super) fn packs_septets(&self) -> bool {
        self.alphabet == DefaultAlphabet::GsmPacked
    }
}

/// The default encoding of an SMSC that has this default alphabet.
impl From<DefaultAlphabet> for Encoding<'_> {
    fn from(alphabet: DefaultAlphabet) -> Self {
        Self {
            alphabet,
            ..Self::default()
        }
    }
}

/// Which coding group of TS 23.038, clause 4, marks a flash message. The configuration gives the
/// `data_coding` of a flash message in the GSM alphabet.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(try_from = "u8")]
pub enum FlashCoding {
    /// 0x10: the general data coding group, with message class 0.
    #[default]
    General,
    /// 0xF0: the group "data coding/message class", with message class 0.
    MessageClass,
}

impl FlashCoding {
    /// Returns the `data_coding` of a flash message in the GSM alphabet.
    pub(super) fn data_coding(self) -> u8 {
        match self {
            Self::General => 0x10,
            Self::MessageClass => 0xF0,
        }
    }
}

impl TryFrom<u8> for FlashCoding {
    type Error = &'static str;

    fn try_from(data_coding: u8) -> Result<Self, Self::Error> {
        match data_coding {
            0x10 => Ok(Self::General),
            0xF0 => Ok(Self::MessageClass),
            _ => Err("give 0x10 or 0xF0"),
        }
    }
}

/// Says which character set an SMSC really uses for inbound text that has this `data_coding`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CodingOverride {
    pub data_coding: u8,
    pub charset: Charset,
}
