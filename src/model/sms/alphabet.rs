//! The character sets of SMS, and the values of `data_coding` that name them (SMPP 3.4, 5.2.19, and
//! 3GPP TS 23.038, clause 4).

use serde::{Deserialize, Serialize};

use super::gsm::ShiftTables;

/// The `data_coding` of text in the SMSC's default alphabet.
pub(super) const CODING_DEFAULT_ALPHABET: u8 = 0x00;
/// The `data_coding` of 8-bit data.
pub(super) const CODING_BINARY: u8 = 0x04;
/// The `data_coding` of UCS-2 text.
pub(super) const CODING_UCS2: u8 = 0x08;

/// The byte that starts an escape sequence of ISO 2022.
const ISO_2022_ESCAPE: u8 = 0x1B;

/// The encoding that an SMSC means by `data_coding` 0, which SMPP leaves to each SMSC.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum DefaultAlphabet {
    /// The GSM alphabet, with one septet in each byte.
    #[default]
    Gsm,
    /// The GSM alphabet, with eight septets packed into seven bytes.
    GsmPacked,
    /// ASCII, which the SMSC converts to the GSM alphabet.
    Ascii,
    /// ISO 8859-1, which the SMSC converts to the GSM alphabet.
    Latin1,
}

impl DefaultAlphabet {
    /// Returns whether the SMSC takes GSM septets under `data_coding` 0, packed or not.
    pub fn is_gsm(self) -> bool {
        matches!(self, Self::Gsm | Self::GsmPacked)
    }

    /// Appends a character to `bytes`, and returns how many septets it takes on the air.
    ///
    /// Returns `None` if this alphabet or the GSM alphabet lacks the character. The text then needs
    /// UCS-2. Septets are not packed here.
    pub(super) fn encode(self, c: char, bytes: &mut Vec<u8>) -> Option<usize> {
        let tables = ShiftTables::default();
        match self {
            Self::Gsm | Self::GsmPacked => tables.encode(c, bytes),
            Self::Ascii if !c.is_ascii() => None,
            Self::Ascii | Self::Latin1 => {
                let gsm_code = tables.code_of(c)?;
                bytes.push(u8::try_from(c).ok()?);
                Some(gsm_code.septets())
            }
        }
    }
}

/// The character set in which the bytes of an SMS are read.
///
/// The names are stored with the parts of a long message, and are the values of `charset` in the
/// setting `inbound_codings`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Charset {
    /// The GSM alphabet, with one septet in each byte.
    Gsm,
    /// ISO 8859-1, which includes ASCII.
    #[serde(alias = "ascii")]
    Latin1,
    /// ISO 8859-5.
    Cyrillic,
    /// ISO 8859-8.
    Hebrew,
    /// UCS-2, which is read as big-endian UTF-16.
    Ucs2,
    Utf8,
    /// JIS X 0208, for which SMPP names no byte encoding. It is read as ISO-2022-JP if it has an
    /// escape sequence, and otherwise as Shift JIS.
    Jis,
    #[serde(rename = "iso_2022_jp")]
    Iso2022Jp,
    /// EUC-JP, which encodes JIS X 0208 and JIS X 0212.
    EucJp,
    /// EUC-KR, which encodes KS C 5601.
    EucKr,
    /// 8-bit data. It is read as UTF-8 if it is valid UTF-8, and otherwise as ISO 8859-1.
    Binary,
}

impl Charset {
    /// Returns the character set that `data_coding` names at an SMSC whose default alphabet is
    /// `alphabet`.
    ///
    /// Only `data_coding` 0 depends on the SMSC. A reserved value means the GSM alphabet
    /// (TS 23.038, clause 4).
    pub(super) fn from_data_coding(data_coding: u8, alphabet: DefaultAlphabet) -> Self {
        const ALPHABET_BITS: u8 = 0x0C;

        match data_coding {
            // SMPP defines the `data_coding` values below 0x10 itself (SMPP 3.4, 5.2.19).
            0x00 if alphabet.is_gsm() => Self::Gsm,
            0x00 | 0x01 | 0x03 => Self::Latin1,
            // The `data_coding` 0x09 is "pictogram encoding", which names no character set.
            0x02 | 0x04 | 0x09 => Self::Binary,
            0x05 => Self::Jis,
            0x06 => Self::Cyrillic,
            0x07 => Self::Hebrew,
            0x08 => Self::Ucs2,
            0x0A => Self::Iso2022Jp,
            0x0D => Self::EucJp,
            0x0E => Self::EucKr,
            // This range is the group for general data coding. The `data_coding` values from 0x10
            // up are the coding groups of 3GPP TS 23.038, clause 4.
            0x10..=0x7F => match data_coding & ALPHABET_BITS {
                CODING_BINARY => Self::Binary,
                CODING_UCS2 => Self::Ucs2,
                _ => Self::Gsm,
            },
            // These `data_coding` ranges are the groups for message waiting indication (MWI).
            0xC0..=0xDF => Self::Gsm,
            0xE0..=0xEF => Self::Ucs2,
            // This `data_coding` range is the group that gives a message class.
            0xF0..=0xFF if data_coding & CODING_BINARY == 0 => Self::Gsm,
            0xF0..=0xFF => Self::Binary,
            // These `data_coding` values are reserved.
            0x0B | 0x0C | 0x0F | 0x80..=0xBF => Self::Gsm,
        }
    }

    /// Decodes bytes to text. It never fails: bytes that mean nothing become U+FFFD.
    pub fn decode(self, bytes: &[u8]) -> String {
        self.decode_with_tables(bytes, ShiftTables::default())
    }

    /// Decodes the bytes of an SMS whose header names `tables`. Only the GSM alphabet uses them.
    pub(super) fn decode_with_tables(self, bytes: &[u8], tables: ShiftTables) -> String {
        match self {
            Self::Gsm => tables.decode(bytes),
            Self::Latin1 => decode_latin1(bytes),
            Self::Cyrillic => decode_as(encoding_rs::ISO_8859_5, bytes),
            Self::Hebrew => decode_as(encoding_rs::ISO_8859_8, bytes),
            Self::Ucs2 => decode_as(encoding_rs::UTF_16BE, bytes),
            Self::Utf8 => decode_as(encoding_rs::UTF_8, bytes),
            Self::Jis if !bytes.contains(&ISO_2022_ESCAPE) => {
                decode_as(encoding_rs::SHIFT_JIS, bytes)
            }
            Self::Jis | Self::Iso2022Jp => decode_as(encoding_rs::ISO_2022_JP, bytes),
            Self::EucJp => decode_as(encoding_rs::EUC_JP, bytes),
            Self::EucKr => decode_as(encoding_rs::EUC_KR, bytes),
            Self::Binary => match std::str::from_utf8(bytes) {
                Ok(text) => text.to_owned(),
                Err(_) => decode_latin1(bytes),
            },
        }
    }
}

fn decode_latin1(bytes: &[u8]) -> String {
    bytes.iter().copied().map(char::from).collect()
}

/// Decodes bytes, without the byte order mark that a Unicode encoding may start with.
pub(super) fn decode_as(encoding: &'static encoding_rs::Encoding, bytes: &[u8]) -> String {
    let (text, _had_errors) = encoding.decode_with_bom_removal(bytes);
    text.into_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_default_alphabet_takes_only_the_characters_that_it_shares_with_gsm() {
        assert_eq!(DefaultAlphabet::Latin1.encode('`', &mut Vec::new()), None);
        assert_eq!(DefaultAlphabet::Latin1.encode('€', &mut Vec::new()), None);
        assert_eq!(DefaultAlphabet::Ascii.encode('é', &mut Vec::new()), None);
    }

    #[test]
    fn coding_groups_name_their_character_set_at_any_smsc() {
        for alphabet in [DefaultAlphabet::Gsm, DefaultAlphabet::Latin1] {
            let charset = |coding| Charset::from_data_coding(coding, alphabet);

            assert_eq!(
                [0x10, 0x1C, 0x84, 0xC8, 0xF1].map(charset),
                [Charset::Gsm; 5]
            );
            assert_eq!([0x08, 0x18, 0xE0].map(charset), [Charset::Ucs2; 3]);
            assert_eq!([0x02, 0x04, 0x15, 0xF5].map(charset), [Charset::Binary; 4]);
        }
    }
}
