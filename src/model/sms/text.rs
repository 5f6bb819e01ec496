//! Choosing the coding of a mobile-terminated (MT) text, and encoding the text.

use super::alphabet::{CODING_DEFAULT_ALPHABET, CODING_UCS2};
use super::encoding::Encoding;
use super::gsm::ShiftTables;
use super::punctuation;
use super::segment::{Capacity, Segment, Segments, Splitter, Unit};

/// The `data_coding` of a flash message in UCS-2. The coding group 0xF0 has no UCS-2, so this value
/// applies whatever `flash_coding` is (TS 23.038, clause 4).
const CODING_UCS2_FLASH: u8 = 0x18;

/// What the phone does with a text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TextClass {
    /// The phone stores the text, which has no message class.
    Stored,
    /// The phone shows the text at once and does not store it (message class 0).
    Flash,
}

/// Encodes text for one SMSC.
///
/// Punctuation is replaced and shift tables are used only if `encoding` allows it, and neither ever
/// adds a part to a message.
pub struct TextEncoder<'a> {
    pub class: TextClass,
    pub encoding: Encoding<'a>,
    /// Returns whether a phone could take a text for voicemail signalling. The encoder makes no
    /// choice that would give a phone such a text in place of the partner's text.
    pub is_signalling: fn(&str) -> bool,
    /// Returns whether a part of a long text could be a piece of voicemail signalling. The encoder
    /// neither replaces punctuation nor uses shift tables if that would make such a part.
    pub has_signalling_piece: fn(&Segments) -> bool,
}

impl TextEncoder<'_> {
    /// Encodes text in the default alphabet if that has every character, or else in UCS-2. A
    /// national shift table is preferred to both if it saves parts.
    pub fn encode(&self, text: &str) -> Segments {
        if let Some(segments) = self.in_default_alphabet(text) {
            return self
                .in_fewer_parts(text, segments.count())
                .unwrap_or(segments);
        }

        let ucs2 = self.in_ucs2(text);
        let replaced = self.with_plain_punctuation(text);
        if let Some(replaced) = &replaced
            && let Some(segments) = self.in_default_alphabet(replaced)
            && segments.count() <= ucs2.count()
        {
            return self
                .in_fewer_parts(replaced, segments.count())
                .unwrap_or(segments);
        }

        let text = replaced.as_deref().unwrap_or(text);
        self.in_fewer_parts(text, ucs2.count()).unwrap_or(ucs2)
    }

    /// Returns the text with its punctuation replaced, or `None` if the text must stay as it is.
    fn with_plain_punctuation(&self, text: &str) -> Option<String> {
        if !self.encoding.replace_punctuation {
            return None;
        }

        let replaced = punctuation::replace(text);
        if replaced.is_empty() || (self.is_signalling)(&replaced) {
            return None;
        }
        if let Some(segments) = self.in_tables(&replaced, ShiftTables::default())
            && (self.has_signalling_piece)(&segments)
        {
            return None;
        }
        Some(replaced)
    }

    /// Encodes text without national tables, or returns `None` if a character needs another coding.
    fn in_default_alphabet(&self, text: &str) -> Option<Segments> {
        match self.class {
            TextClass::Stored => {
                let alphabet = self.encoding.alphabet;
                self.in_septets(text, &[], |c, bytes| alphabet.encode(c, bytes))
            }
            // The `data_coding` of a flash message names the GSM alphabet at any SMSC.
            TextClass::Flash => self.in_tables(text, ShiftTables::default()),
        }
    }

    /// Encodes text with the shift tables that need the fewest parts. Returns `None` unless those
    /// parts are fewer than `parts_to_beat`.
    fn in_fewer_parts(&self, text: &str, mut parts_to_beat: usize) -> Option<Segments> {
        // An SMSC that takes ASCII or Latin-1 converts the text with the default tables.
        if !self.encoding.alphabet.is_gsm() {
            return None;
        }

        let mut best = None;
        let languages = self.encoding.shift_tables.iter().copied();
        for tables in languages.flat_map(ShiftTables::combinations) {
            if parts_to_beat > 1
                && let Some(segments) = self.in_tables(text, tables)
                && segments.count() < parts_to_beat
                && !self.is_signalling_without_tables(&segments)
                && !(self.has_signalling_piece)(&segments)
            {
                parts_to_beat = segments.count();
                best = Some(segments);
            }
        }
        best
    }

    /// Returns whether a phone that lacks the shift tables would read voicemail signalling. Such a
    /// phone reads the septets in the default tables (TS 23.038, 6.2.1.2.5).
    fn is_signalling_without_tables(&self, encoded: &Segments) -> bool {
        let decode = |segment: &Segment| ShiftTables::default().decode(&segment.data);
        let text: String = encoded.segments.iter().map(decode).collect();
        (self.is_signalling)(&text)
    }

    fn in_tables(&self, text: &str, tables: ShiftTables) -> Option<Segments> {
        self.in_septets(text, &tables.elements(), |c, bytes| tables.encode(c, bytes))
    }

    fn in_septets(
        &self,
        text: &str,
        elements: &[u8],
        encode: impl Fn(char, &mut Vec<u8>) -> Option<usize>,
    ) -> Option<Segments> {
        let capacity = Capacity::new(Unit::Septet, elements);
        Some(Segments {
            data_coding: match self.class {
                TextClass::Stored => CODING_DEFAULT_ALPHABET,
                TextClass::Flash => self.encoding.flash_coding.data_coding(),
            },
            needs_packing: self.encoding.packs_septets(),
            capacity,
            segments: split_text(text, elements, capacity, encode)?,
        })
    }

    fn in_ucs2(&self, text: &str) -> Segments {
        let capacity = Capacity::new(Unit::Utf16, &[]);
        Segments {
            data_coding: match self.class {
                TextClass::Stored => CODING_UCS2,
                TextClass::Flash => CODING_UCS2_FLASH,
            },
            needs_packing: false,
            capacity,
            segments: split_text(text, &[], capacity, encode_ucs2).unwrap_or_default(),
        }
    }
}

/// Returns the first character of a text that the GSM alphabet's default tables lack.
pub fn first_needing_ucs2(text: &str) -> Option<char> {
    let tables = ShiftTables::default();
    text.chars().find(|c| tables.code_of(*c).is_none())
}

/// Appends a character as UTF-16, and returns how many code units it takes. It never fails.
fn encode_ucs2(c: char, bytes: &mut Vec<u8>) -> Option<usize> {
    for unit in c.encode_utf16(&mut [0; 2]) {
        bytes.extend(unit.to_be_bytes());
    }
    Some(c.len_utf16())
}

/// Encodes text and splits it between characters, so that no escape sequence and no surrogate pair
/// is divided between two SMS. Each segment gets the header `elements`.
///
/// `encode` appends one character, and returns its size in the units of `capacity`. If `encode`
/// returns `None` for any character, so does this function.
fn split_text(
    text: &str,
    elements: &[u8],
    capacity: Capacity,
    encode: impl Fn(char, &mut Vec<u8>) -> Option<usize>,
) -> Option<Vec<Segment>> {
    let mut bytes = Vec::with_capacity(text.len());
    let mut splitter = Splitter::new(capacity, capacity);

    for c in text.chars() {
        let offset = bytes.len();
        let units = encode(c, &mut bytes)?;
        splitter.add_char(offset, units);
    }
    Some(splitter.split(bytes, elements))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::model::sms::alphabet::DefaultAlphabet;
    use crate::model::sms::assembly::Fragment;
    use crate::model::sms::gsm::Language;
    use crate::model::sms::segment::USER_DATA_BYTES;
    use crate::model::sms::udh::Concatenation;

    fn encode(text: &str, class: TextClass, encoding: Encoding) -> Segments {
        let encoder = TextEncoder {
            class,
            encoding,
            is_signalling: |_| false,
            has_signalling_piece: |_| false,
        };
        encoder.encode(text)
    }

    /// Returns how many bytes of data each segment of `text` has.
    fn segment_sizes(text: &str) -> Vec<usize> {
        encode(text, TextClass::Stored, Encoding::default())
            .segments
            .iter()
            .map(|segment| segment.data.len())
            .collect()
    }

    #[test]
    fn limits_are_160_and_153_septets_or_70_and_67_units() {
        assert_eq!(segment_sizes(&"a".repeat(160)), [160]);
        assert_eq!(segment_sizes(&"a".repeat(161)), [153, 8]);
        assert_eq!(segment_sizes(&"ж".repeat(70)), [140]);
        assert_eq!(segment_sizes(&"ж".repeat(71)), [134, 8]);
    }

    #[test]
    fn an_escape_or_a_surrogate_pair_moves_whole_to_the_next_part() {
        let escape_at_boundary = format!("{}€{}", "a".repeat(152), "a".repeat(7));
        assert_eq!(segment_sizes(&escape_at_boundary), [152, 9]);

        let surrogates_at_boundary = format!("{}😀aaa", "a".repeat(66));
        assert_eq!(segment_sizes(&surrogates_at_boundary), [132, 10]);
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn each_part_fits_and_reads_by_itself(
            text in "[a€{é@ ]{0,500}|[a€ж😀]{0,200}|[aışğ{è]{0,400}|[नमस्ते१A ]{0,400}",
            alphabet in prop::sample::select(vec![
                DefaultAlphabet::Gsm,
                DefaultAlphabet::Ascii,
                DefaultAlphabet::Latin1,
            ]),
            class in prop::sample::select(vec![TextClass::Stored, TextClass::Flash]),
        ) {
            let encoding = Encoding { shift_tables: &Language::ALL, ..alphabet.into() };
            let encoded = encode(&text, class, encoding);
            let total = encoded.count() as u8;

            let mut decoded = String::new();
            for index in 0..total {
                let part = Concatenation::new(1, total, index + 1);
                let (user_data, has_udh) = encoded.user_data(index.into(), part);
                let (fragment, _) =
                    Fragment::read(&user_data, has_udh, encoded.data_coding, encoding);
                decoded.push_str(&fragment.text());
            }
            prop_assert_eq!(decoded, text.as_str());
            prop_assert!(encoded.count() <= encode(&text, class, alphabet.into()).count());
        }

        #[test]
        fn no_packed_part_has_over_140_bytes(
            text in "[a€{]{0,400}|[aışğ{è]{0,400}|[aış]{0,400}|[नमस्ते१A ]{0,400}",
        ) {
            let encoding =
                Encoding { shift_tables: &Language::ALL, ..DefaultAlphabet::GsmPacked.into() };
            let encoded = encode(&text, TextClass::Stored, encoding);
            let total = encoded.count() as u8;

            for index in 0..total {
                let part = Concatenation::new(1, total, index + 1);
                let (user_data, _) = encoded.user_data(index.into(), part);
                prop_assert!(user_data.len() <= USER_DATA_BYTES);
            }
        }
    }
}
