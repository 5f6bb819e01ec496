//! Cutting a message into the pieces that fit one SMS each.

use super::alphabet::{self, DefaultAlphabet};
use super::udh::{self, Concatenation};

/// The user data of one SMS, in bytes.
pub const CAPACITY: usize = 140;
/// The size of the header element that joins parts.
pub const JOINING: usize = 5;

const SPECIAL_INDICATION: u8 = 0x01;
const USER_PROMPT: u8 = 0x13;

const CODING_DEFAULT: u8 = 0x00;
const CODING_BINARY: u8 = 0x04;
const CODING_UCS2: u8 = 0x08;
/// Message class 0: shown at once and not stored.
const CODING_FLASH: u8 = 0x10;
/// Voicemail waiting, with the text discarded.
const CODING_ICON_ON: u8 = 0xC8;
const CODING_ICON_OFF: u8 = 0xC0;

/// A message in its alphabet, cut to size.
#[derive(Debug, PartialEq, Eq)]
pub struct Segments {
    pub data_coding: u8,
    packed: bool,
    pieces: Vec<Piece>,
}

/// One SMS before concatenation: header elements of its own, and data.
#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Piece {
    #[serde(with = "hex")]
    pub elements: Vec<u8>,
    #[serde(with = "hex")]
    pub data: Vec<u8>,
}

impl Piece {
    /// Cuts 8-bit data, with the same `elements` before each piece.
    pub fn cut(elements: &[u8], data: &[u8]) -> Vec<Self> {
        let fits_alone = udh::header(elements).len() + data.len() <= CAPACITY;
        let size = if fits_alone {
            CAPACITY
        } else {
            CAPACITY - 1 - JOINING - elements.len()
        };
        data.chunks(size)
            .map(|data| Self {
                elements: elements.to_vec(),
                data: data.to_vec(),
            })
            .collect()
    }

    /// One piece for each EMS object. Several are announced, so that the phone makes one picture or tune of them.
    pub fn stitched(mut objects: Vec<Vec<u8>>) -> Vec<Self> {
        let count = objects.len();
        if let [first, _, ..] = objects.as_mut_slice() {
            first.splice(
                ..0,
                udh::element(USER_PROMPT, &[u8::try_from(count).unwrap_or(u8::MAX)]),
            );
        }
        objects
            .into_iter()
            .map(|elements| Self {
                elements,
                data: Vec::new(),
            })
            .collect()
    }
}

impl Segments {
    /// 8-bit data that is already cut into pieces.
    pub fn binary(pieces: Vec<Piece>) -> Self {
        Self {
            data_coding: CODING_BINARY,
            packed: false,
            pieces,
        }
    }

    /// The SMS that sets the voicemail icon to `count` messages, or clears it with 0.
    pub fn voicemail_icon(count: u8, default: DefaultAlphabet) -> Self {
        // The phone never shows the text, but some SMSCs refuse an SMS without any.
        let piece = Piece {
            elements: udh::element(SPECIAL_INDICATION, &[0, count]),
            data: b" ".to_vec(),
        };
        let data_coding = if count > 0 {
            CODING_ICON_ON
        } else {
            CODING_ICON_OFF
        };
        Self {
            data_coding,
            packed: default == DefaultAlphabet::GsmPacked,
            pieces: vec![piece],
        }
    }

    /// Text in the default alphabet if that has every character, and otherwise in UCS-2.
    pub fn text(text: &str, default: DefaultAlphabet) -> Self {
        Self::text_of_class(text, 0, default)
    }

    /// Text that the phone shows at once and does not store.
    pub fn flash(text: &str, default: DefaultAlphabet) -> Self {
        Self::text_of_class(text, CODING_FLASH, default)
    }

    fn text_of_class(text: &str, class: u8, default: DefaultAlphabet) -> Self {
        let ucs2 = |c: char, out: &mut Vec<u8>| {
            out.extend(
                c.encode_utf16(&mut [0; 2])
                    .iter()
                    .flat_map(|unit| unit.to_be_bytes()),
            );
            Some(c.len_utf16())
        };
        match cut_text(text, 160, 153, |c, out| default.push(c, out)) {
            Some(pieces) => Self {
                data_coding: CODING_DEFAULT | class,
                packed: default == DefaultAlphabet::GsmPacked,
                pieces,
            },
            None => Self {
                data_coding: CODING_UCS2 | class,
                packed: false,
                pieces: cut_text(text, 70, 67, ucs2).unwrap_or_default(),
            },
        }
    }

    pub fn count(&self) -> usize {
        self.pieces.len()
    }

    /// How many characters of this kind `parts` SMS hold at best.
    pub fn capacity(&self, parts: usize) -> usize {
        let (alone, joined) = match self.data_coding & !CODING_FLASH {
            CODING_DEFAULT => (160, 153),
            CODING_UCS2 => (70, 67),
            _ => (CAPACITY, CAPACITY - JOINING - 1),
        };
        if parts == 1 { alone } else { parts * joined }
    }

    /// Makes one piece of all, for an SMSC that does the cutting. Pieces with differing headers stay apart.
    pub fn merged(mut self) -> Self {
        if let [first, rest @ ..] = self.pieces.as_slice()
            && rest.iter().all(|piece| piece.elements == first.elements)
        {
            let data = self
                .pieces
                .iter()
                .flat_map(|piece| &piece.data)
                .copied()
                .collect();
            self.pieces = vec![Piece {
                elements: first.elements.clone(),
                data,
            }];
        }
        self
    }

    /// The user data of the piece at `index`, and whether it starts with a header.
    pub fn user_data(&self, index: usize, joining: Option<Concatenation>) -> (Vec<u8>, bool) {
        let Some(piece) = self.pieces.get(index) else {
            return (Vec::new(), false);
        };
        let joining = joining.map(Concatenation::element).unwrap_or_default();
        // Smart Messaging decoders expect the ports first. An EMS object, which has no data, follows its announcement.
        let elements = if piece.data.is_empty() {
            [joining.as_slice(), &piece.elements]
        } else {
            [&piece.elements[..], &joining]
        };
        let mut bytes = udh::header(&elements.concat());
        let header_len = bytes.len();
        if self.packed {
            bytes.extend(alphabet::pack(&piece.data, header_len));
        } else {
            bytes.extend(&piece.data);
        }
        (bytes, header_len > 0)
    }
}

/// Cuts between characters, so an escape or a surrogate pair is never split. `push` gives a character's size.
fn cut_text(
    text: &str,
    alone: usize,
    joined: usize,
    push: impl Fn(char, &mut Vec<u8>) -> Option<usize>,
) -> Option<Vec<Piece>> {
    let mut bytes = Vec::with_capacity(text.len());
    let (mut starts, mut total, mut used) = (vec![0], 0, 0);
    for c in text.chars() {
        let start = bytes.len();
        let size = push(c, &mut bytes)?;
        if used + size > joined {
            starts.push(start);
            used = 0;
        }
        used += size;
        total += size;
    }
    if total <= alone {
        return Some(vec![Piece {
            elements: Vec::new(),
            data: bytes,
        }]);
    }
    starts.push(bytes.len());
    Some(
        starts
            .windows(2)
            .map(|ends| Piece {
                elements: Vec::new(),
                data: bytes[ends[0]..ends[1]].to_vec(),
            })
            .collect(),
    )
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::model::sms::alphabet::Charset;

    fn sizes(text: String) -> Vec<usize> {
        Segments::text(&text, DefaultAlphabet::Gsm)
            .pieces
            .iter()
            .map(|piece| piece.data.len())
            .collect()
    }

    #[test]
    fn limits_are_160_and_153_septets_or_70_and_67_units() {
        assert_eq!(sizes("a".repeat(160)), [160]);
        assert_eq!(sizes("a".repeat(161)), [153, 8]);
        assert_eq!(sizes("ж".repeat(70)), [140]);
        assert_eq!(sizes("ж".repeat(71)), [134, 8]);
    }

    #[test]
    fn an_escape_or_a_surrogate_pair_moves_whole_to_the_next_part() {
        assert_eq!(
            sizes(format!("{}€{}", "a".repeat(152), "a".repeat(7))),
            [152, 9]
        );
        assert_eq!(sizes(format!("{}😀aaa", "a".repeat(66))), [132, 10]);
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn each_part_fits_and_reads_by_itself(text in "[a€{é@ ]{0,500}|[a€ж😀]{0,200}", which in 0usize..3) {
            let default = [DefaultAlphabet::Gsm, DefaultAlphabet::Ascii, DefaultAlphabet::Latin1][which];
            let segments = Segments::text(&text, default);
            let charset = Charset::of(segments.data_coding, default).0;
            let limit = segments.capacity(segments.count()) / segments.count() * if charset == Charset::Ucs2 { 2 } else { 1 };
            prop_assert!(segments.pieces.iter().all(|piece| piece.data.len() <= limit));
            prop_assert_eq!(segments.pieces.iter().map(|piece| charset.decode(&piece.data)).collect::<String>(), text);
        }
    }
}
