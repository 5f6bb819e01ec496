//! The settings that say how one SMSC encodes text, in both directions.

use serde::Deserialize;

use super::alphabet::{Charset, DefaultAlphabet};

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

/// A language that has national shift tables (TS 23.038, 6.2.1.2.4).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Language {
    Turkish,
    Spanish,
    Portuguese,
    Bengali,
    Gujarati,
    Hindi,
    Kannada,
    Malayalam,
    Oriya,
    Punjabi,
    Tamil,
    Telugu,
    Urdu,
}

/// Says which character set an SMSC really uses for inbound text that has this `data_coding`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CodingOverride {
    pub data_coding: u8,
    pub charset: Charset,
}
