//! The character sets of SMS, and the packing of 7-bit characters (3GPP TS 23.038).

use serde::{Deserialize, Serialize};

/// The septet which says that the next septet is a code of the extension table.
const ESCAPE: u8 = 0x1B;
const CARRIAGE_RETURN: u8 = 0x0D;
const SEPTET_BITS: usize = 7;
const SEPTET_MASK: u8 = 0x7F;

/// The GSM 7-bit default alphabet, in the order of its codes. The entry for `ESCAPE` is a space,
/// because an escape with no septet after it is shown as a space.
const BASIC: [char; 128] = [
    '@', '£', '$', '¥', 'è', 'é', 'ù', 'ì', 'ò', 'Ç', '\n', 'Ø', 'ø', '\r', 'Å', 'å', //
    'Δ', '_', 'Φ', 'Γ', 'Λ', 'Ω', 'Π', 'Ψ', 'Σ', 'Θ', 'Ξ', ' ', 'Æ', 'æ', 'ß', 'É', //
    ' ', '!', '"', '#', '¤', '%', '&', '\'', '(', ')', '*', '+', ',', '-', '.', '/', //
    '0', '1', '2', '3', '4', '5', '6', '7', '8', '9', ':', ';', '<', '=', '>', '?', //
    '¡', 'A', 'B', 'C', 'D', 'E', 'F', 'G', 'H', 'I', 'J', 'K', 'L', 'M', 'N', 'O', //
    'P', 'Q', 'R', 'S', 'T', 'U', 'V', 'W', 'X', 'Y', 'Z', 'Ä', 'Ö', 'Ñ', 'Ü', '§', //
    '¿', 'a', 'b', 'c', 'd', 'e', 'f', 'g', 'h', 'i', 'j', 'k', 'l', 'm', 'n', 'o', //
    'p', 'q', 'r', 's', 't', 'u', 'v', 'w', 'x', 'y', 'z', 'ä', 'ö', 'ñ', 'ü', 'à',
];

/// The extension table: each code that can follow `ESCAPE`, and its character.
const EXTENSION: [(u8, char); 10] = [
    (0x0A, '\u{C}'),
    (0x14, '^'),
    (0x28, '{'),
    (0x29, '}'),
    (0x2F, '\\'),
    (0x3C, '['),
    (0x3D, '~'),
    (0x3E, ']'),
    (0x40, '|'),
    (0x65, '€'),
];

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
    /// Appends a character to `bytes`, and returns how many septets it takes on the air.
    ///
    /// Returns `None` if this alphabet or the GSM alphabet lacks the character. The text then needs
    /// UCS-2. Septets are not packed here.
    pub(super) fn encode(self, c: char, bytes: &mut Vec<u8>) -> Option<usize> {
        let gsm_code = GsmCode::of(c)?;

        match self {
            Self::Gsm | Self::GsmPacked => match gsm_code {
                GsmCode::Basic(code) => bytes.push(code),
                GsmCode::Extension(code) => bytes.extend([ESCAPE, code]),
            },
            Self::Ascii if !c.is_ascii() => return None,
            Self::Ascii | Self::Latin1 => bytes.push(u8::try_from(c).ok()?),
        }
        Some(gsm_code.septets())
    }
}

/// A character's code in one of the two tables of the GSM alphabet.
#[derive(Clone, Copy)]
enum GsmCode {
    Basic(u8),
    Extension(u8),
}

impl GsmCode {
    fn of(c: char) -> Option<Self> {
        // Letters, digits and most marks have their ASCII codes, and so need no search.
        if BASIC.get(c as usize) == Some(&c) {
            return Some(Self::Basic(c as u8));
        }
        if let Some(code) = BASIC.iter().position(|&listed| listed == c) {
            return Some(Self::Basic(code as u8));
        }
        let (code, _) = EXTENSION.iter().find(|(_, listed)| *listed == c)?;
        Some(Self::Extension(*code))
    }

    fn septets(self) -> usize {
        match self {
            Self::Basic(_) => 1,
            Self::Extension(_) => 2,
        }
    }
}

/// The character set in which the bytes of a received SMS are read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Charset {
    /// The GSM alphabet, with one septet in each byte.
    Gsm,
    /// ISO 8859-1.
    Latin1,
    /// ISO 8859-5.
    Cyrillic,
    /// ISO 8859-8.
    Hebrew,
    /// UCS-2, which is read as big-endian UTF-16.
    Ucs2,
    /// 8-bit data. It is read as UTF-8 if it is valid UTF-8, and otherwise as ISO 8859-1.
    Binary,
}

impl Charset {
    /// Returns the character set that `data_coding` names at an SMSC whose default alphabet is
    /// `alphabet`.
    pub(super) fn from_data_coding(data_coding: u8, alphabet: DefaultAlphabet) -> Self {
        const ALPHABET_BITS: u8 = 0x0C;
        const EIGHT_BIT_DATA: u8 = 0x04;

        let default = match alphabet {
            DefaultAlphabet::Gsm | DefaultAlphabet::GsmPacked => Self::Gsm,
            DefaultAlphabet::Ascii | DefaultAlphabet::Latin1 => Self::Latin1,
        };

        match data_coding {
            // SMPP defines the `data_coding` values below 0x10 itself.
            0x00 => default,
            0x01 | 0x03 => Self::Latin1,
            0x06 => Self::Cyrillic,
            0x07 => Self::Hebrew,
            0x08 => Self::Ucs2,
            // This range is the group for general data coding. The `data_coding` values from 0x10
            // up are the coding groups of 3GPP TS 23.038, clause 4.
            0x10..=0x7F => match data_coding & ALPHABET_BITS {
                0x00 => default,
                0x08 => Self::Ucs2,
                _ => Self::Binary,
            },
            // These `data_coding` ranges are the groups for message waiting indication (MWI).
            0xC0..=0xDF => default,
            0xE0..=0xEF => Self::Ucs2,
            // This `data_coding` range is the group that gives a message class.
            0xF0..=0xFF if data_coding & EIGHT_BIT_DATA == 0 => default,
            _ => Self::Binary,
        }
    }

    /// Decodes bytes to text. It never fails: bytes that mean nothing become U+FFFD.
    pub fn decode(self, bytes: &[u8]) -> String {
        match self {
            Self::Gsm => decode_gsm(bytes),
            Self::Latin1 => decode_latin1(bytes),
            Self::Cyrillic => decode_single_byte(encoding_rs::ISO_8859_5, bytes),
            Self::Hebrew => decode_single_byte(encoding_rs::ISO_8859_8, bytes),
            Self::Ucs2 => {
                let (text, _had_errors) = encoding_rs::UTF_16BE.decode_with_bom_removal(bytes);
                text.into_owned()
            }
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

fn decode_single_byte(encoding: &'static encoding_rs::Encoding, bytes: &[u8]) -> String {
    let (text, _had_errors) = encoding.decode_without_bom_handling(bytes);
    text.into_owned()
}

fn decode_gsm(septets: &[u8]) -> String {
    let mut text = String::with_capacity(septets.len());
    let mut codes = septets.iter().copied();

    while let Some(code) = codes.next() {
        if code == ESCAPE
            && let Some(extension_code) = codes.next()
        {
            text.push(extension_char(extension_code));
        } else {
            text.push(basic_char(code));
        }
    }
    text
}

fn basic_char(code: u8) -> char {
    let listed = BASIC.get(usize::from(code)).copied();
    listed.unwrap_or(char::REPLACEMENT_CHARACTER)
}

/// Returns the character for a code that follows an escape. A code that the extension table lacks
/// is shown as its character in the basic table.
fn extension_char(code: u8) -> char {
    match EXTENSION.iter().find(|(listed, _)| *listed == code) {
        Some((_, c)) => *c,
        None => basic_char(code),
    }
}

/// Returns how many bits lie between the end of a user data header and the next septet boundary.
fn fill_bits(header_bytes: usize) -> usize {
    let header_bits = header_bytes * 8;
    header_bits.next_multiple_of(SEPTET_BITS) - header_bits
}

/// Packs septets into bytes, to follow a user data header of `header_bytes` bytes.
pub(super) fn pack(septets: &[u8], header_bytes: usize) -> Vec<u8> {
    let mut packed = Vec::with_capacity(septets.len());
    // The bits that are not yet written. The lowest bit is written first.
    let mut pending: u16 = 0;
    let mut pending_bits = fill_bits(header_bytes);

    for septet in septets {
        pending |= u16::from(septet & SEPTET_MASK) << pending_bits;
        pending_bits += SEPTET_BITS;
        if pending_bits >= 8 {
            packed.push(pending as u8);
            pending >>= 8;
            pending_bits -= 8;
        }
    }

    // Seven spare zero bits in the last byte would be read as "@", so they hold a carriage return.
    if pending_bits == 1 {
        pending |= u16::from(CARRIAGE_RETURN) << 1;
    }
    if pending_bits > 0 {
        packed.push(pending as u8);
    }
    packed
}

/// Unpacks the septets that follow a user data header of `header_bytes` bytes.
pub(super) fn unpack(packed: &[u8], header_bytes: usize) -> Vec<u8> {
    let first_bit = fill_bits(header_bytes);
    let text_bits = (packed.len() * 8).saturating_sub(first_bit);
    let mut septets: Vec<u8> = (0..text_bits / SEPTET_BITS)
        .map(|index| septet_at(packed, first_bit + index * SEPTET_BITS))
        .collect();

    // A last septet that exactly fills the last byte may be padding: zeros or a carriage return.
    let fills_last_byte = text_bits.is_multiple_of(SEPTET_BITS);
    if fills_last_byte && matches!(septets.last(), Some(&(0 | CARRIAGE_RETURN))) {
        septets.pop();
    }
    septets
}

/// Reads the septet that starts `bit_offset` bits into `packed`. It may span two bytes.
fn septet_at(packed: &[u8], bit_offset: usize) -> u8 {
    let index = bit_offset / 8;
    let low = packed.get(index).copied().unwrap_or_default();
    let high = packed.get(index + 1).copied().unwrap_or_default();

    (u16::from_le_bytes([low, high]) >> (bit_offset % 8)) as u8 & SEPTET_MASK
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn encode_gsm(text: &str) -> Vec<u8> {
        let mut septets = Vec::new();
        for c in text.chars() {
            DefaultAlphabet::Gsm.encode(c, &mut septets).unwrap();
        }
        septets
    }

    #[test]
    fn codes_are_those_of_the_standard() {
        assert_eq!(
            encode_gsm("@£$_ A€{à"),
            [
                0x00, 0x01, 0x02, 0x11, 0x20, 0x41, 0x1B, 0x65, 0x1B, 0x28, 0x7F
            ]
        );
        assert_eq!(DefaultAlphabet::Gsm.encode('`', &mut Vec::new()), None);
        assert_eq!(DefaultAlphabet::Latin1.encode('€', &mut Vec::new()), None);
        assert_eq!(DefaultAlphabet::Ascii.encode('é', &mut Vec::new()), None);
    }

    #[test]
    fn every_character_of_the_alphabet_comes_back() {
        let all: String = BASIC.into_iter().chain(EXTENSION.map(|(_, c)| c)).collect();
        assert_eq!(Charset::Gsm.decode(&encode_gsm(&all)), all);
    }

    #[test]
    fn packing_gives_the_known_bytes() {
        assert_eq!(hex::encode(pack(b"hellohello", 0)), "e8329bfd4697d9ec37");
        assert_eq!(hex::encode(pack(b"1234567", 0)), "31d98c56b3dd1a");
        assert_eq!(hex::encode(pack(b"hi", 6)), "d069");
    }

    #[test]
    fn coding_groups_name_their_character_set() {
        let charset = |coding| Charset::from_data_coding(coding, DefaultAlphabet::Gsm);

        assert_eq!([0x00, 0x10, 0xC8, 0xF1].map(charset), [Charset::Gsm; 4]);
        assert_eq!([0x08, 0x18, 0xE0].map(charset), [Charset::Ucs2; 3]);
        assert_eq!([0x02, 0x04, 0x15, 0xF5].map(charset), [Charset::Binary; 4]);
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn unpacking_undoes_packing(
            mut septets in prop::collection::vec(0u8..128, 0..160),
            header_bytes in 0usize..20,
        ) {
            // End with a letter, because unpacking could take a final "@" or carriage return for
            // padding.
            septets.push(b'x');

            let packed = pack(&septets, header_bytes);
            prop_assert_eq!(unpack(&packed, header_bytes), septets);
        }
    }
}
