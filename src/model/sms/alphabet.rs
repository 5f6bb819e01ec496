//! The character sets of SMS (3GPP TS 23.038).

use serde::{Deserialize, Serialize};

const ESCAPE: u8 = 0x1B;
const CARRIAGE_RETURN: u8 = 0x0D;

/// The default alphabet in code order. The escape's own place holds a space, as a lone escape is shown.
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

/// The characters that follow an escape.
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

/// What an SMSC means by `data_coding` 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum DefaultAlphabet {
    /// One septet in each byte.
    #[default]
    Gsm,
    GsmPacked,
    Ascii,
    Latin1,
}

impl DefaultAlphabet {
    /// Appends `c` and returns how many septets it takes on the air, or `None` if the text needs UCS-2.
    pub fn push(self, c: char, out: &mut Vec<u8>) -> Option<usize> {
        let (escaped, code) = gsm_code(c)?;
        match self {
            Self::Gsm | Self::GsmPacked if escaped => out.extend([ESCAPE, code]),
            Self::Gsm | Self::GsmPacked => out.push(code),
            Self::Ascii => out.push(u8::try_from(c).ok().filter(u8::is_ascii)?),
            Self::Latin1 => out.push(u8::try_from(c).ok()?),
        }
        Some(1 + usize::from(escaped))
    }
}

/// Whether `c` needs an escape, and its code.
fn gsm_code(c: char) -> Option<(bool, u8)> {
    if BASIC.get(c as usize) == Some(&c) {
        return Some((false, c as u8));
    }
    let basic = BASIC
        .iter()
        .position(|&known| known == c)
        .map(|code| (false, code as u8));
    basic.or_else(|| {
        EXTENSION
            .iter()
            .find(|(_, known)| *known == c)
            .map(|(code, _)| (true, *code))
    })
}

/// How received bytes stand for text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Charset {
    /// Unpacked septets.
    Gsm,
    Latin1,
    Cyrillic,
    Hebrew,
    Ucs2,
    /// 8-bit data, read as UTF-8 where it is that and otherwise as one character for each byte.
    Binary,
}

impl Charset {
    /// The character set that a `data_coding` names, and whether its septets come packed.
    pub fn of(data_coding: u8, default: DefaultAlphabet) -> (Self, bool) {
        let seven_bit = match default {
            DefaultAlphabet::Gsm => (Self::Gsm, false),
            DefaultAlphabet::GsmPacked => (Self::Gsm, true),
            DefaultAlphabet::Ascii | DefaultAlphabet::Latin1 => (Self::Latin1, false),
        };
        // Values below 0x10 are SMPP's own; the rest are the coding groups of TS 23.038, clause 4.
        let charset = match (data_coding, data_coding & 0x0C) {
            (0x00 | 0xC0..=0xDF, _) | (0x10..=0x7F, 0x00) | (0xF0..=0xFF, 0x00 | 0x08) => {
                return seven_bit;
            }
            (0x01 | 0x03, _) => Self::Latin1,
            (0x06, _) => Self::Cyrillic,
            (0x07, _) => Self::Hebrew,
            (0x08 | 0xE0..=0xEF, _) | (0x10..=0x7F, 0x08) => Self::Ucs2,
            _ => Self::Binary,
        };
        (charset, false)
    }

    pub fn decode(self, bytes: &[u8]) -> String {
        let latin1 = || bytes.iter().copied().map(char::from).collect();
        let with = |encoding: &'static encoding_rs::Encoding| {
            encoding.decode_without_bom_handling(bytes).0.into()
        };
        match self {
            Self::Gsm => decode_gsm(bytes),
            Self::Latin1 => latin1(),
            Self::Cyrillic => with(encoding_rs::ISO_8859_5),
            Self::Hebrew => with(encoding_rs::ISO_8859_8),
            Self::Ucs2 => encoding_rs::UTF_16BE
                .decode_with_bom_removal(bytes)
                .0
                .into(),
            Self::Binary => std::str::from_utf8(bytes).map_or_else(|_| latin1(), str::to_owned),
        }
    }
}

fn decode_gsm(septets: &[u8]) -> String {
    let basic = |code: u8| {
        BASIC
            .get(usize::from(code))
            .copied()
            .unwrap_or(char::REPLACEMENT_CHARACTER)
    };
    let mut text = String::with_capacity(septets.len());
    let mut codes = septets.iter().copied();
    while let Some(code) = codes.next() {
        text.push(match (code == ESCAPE).then(|| codes.next()).flatten() {
            // An unknown extension is shown as its basic character.
            Some(code) => EXTENSION
                .iter()
                .find(|(known, _)| *known == code)
                .map_or(basic(code), |(_, c)| *c),
            None => basic(code),
        });
    }
    text
}

/// The bits between a user data header of `header_len` bytes and the next septet boundary.
fn fill_bits(header_len: usize) -> usize {
    (7 - header_len * 8 % 7) % 7
}

/// Packs septets to follow a header of `header_len` bytes.
pub fn pack(septets: &[u8], header_len: usize) -> Vec<u8> {
    let mut packed = Vec::with_capacity(septets.len());
    let (mut pending, mut bits) = (0u16, fill_bits(header_len));
    // Seven spare bits would read as "@", so they hold a carriage return.
    let padding = ((bits + septets.len() * 7) % 8 == 1).then_some(CARRIAGE_RETURN);
    for septet in septets.iter().copied().chain(padding) {
        pending |= u16::from(septet & 0x7F) << bits;
        bits += 7;
        if bits >= 8 {
            packed.push(pending as u8);
            pending >>= 8;
            bits -= 8;
        }
    }
    if bits > 0 {
        packed.push(pending as u8);
    }
    packed
}

/// Undoes [`pack`].
pub fn unpack(packed: &[u8], header_len: usize) -> Vec<u8> {
    let fill = fill_bits(header_len);
    let bits = (packed.len() * 8).saturating_sub(fill);
    let byte = |index: usize| packed.get(index).copied().map_or(0, u16::from);
    let at = |bit: usize| ((byte(bit / 8) | byte(bit / 8 + 1) << 8) >> (bit % 8)) as u8 & 0x7F;
    let mut septets: Vec<u8> = (0..bits / 7).map(|index| at(fill + index * 7)).collect();
    if bits.is_multiple_of(7) && matches!(septets.last(), Some(&(0 | CARRIAGE_RETURN))) {
        septets.pop();
    }
    septets
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn gsm(text: &str) -> Vec<u8> {
        let mut out = Vec::new();
        for c in text.chars() {
            DefaultAlphabet::Gsm.push(c, &mut out).unwrap();
        }
        out
    }

    #[test]
    fn codes_are_those_of_the_standard() {
        assert_eq!(
            gsm("@£$_ A€{à"),
            [
                0x00, 0x01, 0x02, 0x11, 0x20, 0x41, 0x1B, 0x65, 0x1B, 0x28, 0x7F
            ]
        );
        assert_eq!(DefaultAlphabet::Gsm.push('`', &mut Vec::new()), None);
        assert_eq!(DefaultAlphabet::Latin1.push('€', &mut Vec::new()), None);
        assert_eq!(DefaultAlphabet::Ascii.push('é', &mut Vec::new()), None);
    }

    #[test]
    fn every_character_of_the_alphabet_comes_back() {
        let all: String = BASIC.into_iter().chain(EXTENSION.map(|(_, c)| c)).collect();
        assert_eq!(Charset::Gsm.decode(&gsm(&all)), all);
    }

    #[test]
    fn packing_gives_the_known_bytes() {
        assert_eq!(hex::encode(pack(b"hellohello", 0)), "e8329bfd4697d9ec37");
        assert_eq!(hex::encode(pack(b"1234567", 0)), "31d98c56b3dd1a");
        assert_eq!(hex::encode(pack(b"hi", 6)), "d069");
    }

    #[test]
    fn coding_groups_name_their_character_set() {
        let charset = |coding| Charset::of(coding, DefaultAlphabet::Gsm).0;
        assert_eq!([0x00, 0x10, 0xC8, 0xF1].map(charset), [Charset::Gsm; 4]);
        assert_eq!([0x08, 0x18, 0xE0].map(charset), [Charset::Ucs2; 3]);
        assert_eq!([0x02, 0x04, 0x15, 0xF5].map(charset), [Charset::Binary; 4]);
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn unpacking_undoes_packing(mut septets in prop::collection::vec(0u8..128, 0..160), header in 0usize..20) {
            septets.push(b'x');
            prop_assert_eq!(unpack(&pack(&septets, header), header), septets);
        }
    }
}
