//! Reading mobile-originated (MO) SMS, and reassembling the parts of a concatenated message.

use std::collections::BTreeMap;
use std::mem;

use serde::{Deserialize, Serialize};

use super::address::Address;
use super::alphabet::Charset;
use super::encoding::Encoding;
use super::gsm::{self, ShiftTables};
use super::packing;
use super::segment::USER_DATA_BYTES;
use super::udh::{self, Concatenation};

/// The size of a header that has only a concatenation element with a 16-bit reference.
const WIDE_CONCATENATION_HEADER_BYTES: usize = 7;
/// The septet of "@" in the default alphabet, whose bits are those of zero padding.
const ZERO_SEPTET: u8 = 0;

/// The data of one received SMS, without its header.
///
/// The data is not yet decoded to text, because one character may span two parts of a message.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fragment {
    pub charset: Charset,
    /// The data. Septets are unpacked.
    #[serde(with = "hex")]
    pub bytes: Vec<u8>,
    /// The application port to which the SMS was addressed.
    pub port: Option<u16>,
    /// The national language tables that the SMS names. Each part of a message names its own.
    #[serde(default, skip_serializing_if = "ShiftTables::is_default")]
    tables: ShiftTables,
    /// Whether the SMS was packed and full, and had seven zero bits after the septets in `bytes`.
    /// If the message goes on in another part, those bits are a character and not padding.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    has_zero_tail: bool,
}

impl Fragment {
    /// Reads the user data of an SMS. Returns its data, and its place in a concatenated message.
    ///
    /// `has_header` is the UDHI bit. A header that claims to be longer than the user data is read
    /// as data, so that nothing is dropped.
    pub fn read(
        user_data: &[u8],
        has_header: bool,
        data_coding: u8,
        encoding: Encoding,
    ) -> (Self, Option<Concatenation>) {
        let header_and_data = if has_header {
            udh::split(user_data)
        } else {
            None
        };
        let (elements, data) = header_and_data.unwrap_or((&[], user_data));

        let concatenation = Concatenation::find(elements);

        let charset = encoding.inbound_charset(data_coding);
        let mut has_zero_tail = false;
        let bytes = if charset == Charset::Gsm && encoding.packs_septets() {
            let header_length = user_data.len() - data.len();
            let unpacked = packing::unpack(data, header_length);
            has_zero_tail = unpacked.has_zero_tail && is_full_part(user_data, concatenation);
            unpacked.septets
        } else {
            data.to_vec()
        };

        let fragment = Self {
            charset,
            bytes,
            port: udh::destination_port(elements),
            tables: ShiftTables::find(elements),
            has_zero_tail,
        };
        (fragment, concatenation)
    }

    /// Decodes the fragment by itself, for an SMS that is a whole message.
    pub fn text(&self) -> String {
        self.charset.decode_with_tables(&self.bytes, self.tables)
    }
}

/// Returns whether user data is as long as a part of a concatenated message can be.
///
/// An SMSC that numbers the parts with the `sar_*` TLVs has removed the concatenation element.
fn is_full_part(user_data: &[u8], udh_concatenation: Option<Concatenation>) -> bool {
    let removed_bytes = match udh_concatenation {
        Some(_) => 0,
        None => WIDE_CONCATENATION_HEADER_BYTES,
    };
    user_data.len() + removed_bytes >= USER_DATA_BYTES
}

/// One MO SMS, as one `deliver_sm` carries it.
#[derive(Clone, Debug)]
pub struct InboundSms {
    pub from: Address,
    pub to: Address,
    pub fragment: Fragment,
    /// The place of the SMS in a concatenated message, or `None` if the SMS is a whole message.
    pub part: Option<Concatenation>,
}

/// The text of a message, joined from those of its parts that arrived.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct JoinedMessage {
    pub text: String,
    /// Whether every part arrived.
    pub is_complete: bool,
    /// Whether the first part arrived. If it did not, the first word of `text` is not the keyword.
    pub has_first_part: bool,
    /// The application port to which the message was addressed.
    pub port: Option<u16>,
}

/// The reassembly of the concatenated messages that share a sender, a destination and a reference.
///
/// Parts may arrive in any order, an SMSC may repeat a part, and a phone may use the same reference
/// for its next message. So the reassembly remembers the last message that it finished, by which it
/// tells a repeated part from the start of a new message. It is stored as JSON between parts.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Assembly {
    /// The parts of the unfinished message, by part number.
    parts: BTreeMap<u8, Fragment>,
    /// The parts of the last finished message.
    #[serde(rename = "handed_over")]
    last_message: BTreeMap<u8, Fragment>,
    /// Parts that are more likely repeats of the last message than parts of the unfinished message.
    /// They are used only if the unfinished message gets no other parts with their numbers.
    #[serde(rename = "doubtful")]
    probable_repeats: BTreeMap<u8, Fragment>,
}

impl Assembly {
    /// Adds a part of a concatenated message, and returns the joined message if the part finishes
    /// one.
    ///
    /// The result is either the message that this part completes, or an incomplete earlier message
    /// with the same reference, which this part has displaced.
    pub fn add(&mut self, part: Concatenation, mut fragment: Fragment) -> Option<JoinedMessage> {
        // The last part ends wherever the text does, so its spare bits may well be padding.
        if part.number == part.total {
            fragment.has_zero_tail = false;
        }

        let is_new_content = self.last_message.get(&part.number) != Some(&fragment);
        if is_new_content {
            self.set_aside_repeats_from(part.number);
        }

        // If a part with this number is already waiting and has other content, the phone has reused
        // the concatenation reference for a new message.
        let is_reference_reused = self
            .parts
            .get(&part.number)
            .is_some_and(|existing| *existing != fragment);
        let displaced = if is_reference_reused {
            self.give_up()
        } else {
            None
        };

        self.parts.insert(part.number, fragment);
        if self.parts.len() == usize::from(part.total) {
            return Some(JoinedMessage {
                is_complete: true,
                ..self.finish()
            });
        }
        displaced
    }

    /// Returns how many parts of an unfinished message are waiting.
    pub fn waiting_parts(&self) -> usize {
        self.parts.len()
    }

    /// Stops waiting for the missing parts, and returns the incomplete message.
    ///
    /// Returns `None` if every part that arrived only repeats the last message.
    pub fn give_up(&mut self) -> Option<JoinedMessage> {
        let has_only_repeats = self
            .parts
            .iter()
            .all(|(number, fragment)| self.last_message.get(number) == Some(fragment));
        if has_only_repeats {
            self.parts.clear();
            return None;
        }

        for (number, fragment) in mem::take(&mut self.probable_repeats) {
            self.parts.entry(number).or_insert(fragment);
        }
        Some(self.finish())
    }

    /// Sets aside each waiting part, from `first_number` on, that is identical to the same part of
    /// the last finished message.
    ///
    /// Call this when part `first_number` of a new message arrives. Parts usually arrive in order,
    /// so identical parts that came ahead of their turn are probably the SMSC's repeats.
    fn set_aside_repeats_from(&mut self, first_number: u8) {
        let repeats = self.parts.extract_if(first_number.., |number, fragment| {
            self.last_message.get(number) == Some(fragment)
        });
        self.probable_repeats.extend(repeats);
    }

    /// Joins the waiting parts, and remembers them as the last message.
    ///
    /// The result is marked as incomplete, since only the caller knows how many parts there are.
    fn finish(&mut self) -> JoinedMessage {
        self.last_message = mem::take(&mut self.parts);
        self.probable_repeats.clear();

        let parts = &self.last_message;
        JoinedMessage {
            text: decode_parts(parts),
            is_complete: false,
            has_first_part: parts.contains_key(&1),
            port: parts.values().find_map(|fragment| fragment.port),
        }
    }
}

/// Decodes the parts of a message.
///
/// Consecutive parts in one character set are decoded together, because a character may span them.
fn decode_parts(parts: &BTreeMap<u8, Fragment>) -> String {
    let mut text = String::new();
    let mut undecoded = Vec::new();

    for (number, fragment) in parts {
        let next_part = number.checked_add(1).and_then(|next| parts.get(&next));
        undecoded.extend(&fragment.bytes);

        // A phone leaves the last septet of a part empty if an escape sequence comes next, because
        // it does not divide the sequence. Only then are the zero bits of a full part padding.
        let is_escape_next = next_part.is_some_and(|next| next.bytes.first() == Some(&gsm::ESCAPE));
        if fragment.has_zero_tail && !is_escape_next {
            undecoded.push(ZERO_SEPTET);
        }

        let continuation = next_part.filter(|next| next.charset == fragment.charset);
        if continuation.is_some_and(|next| next.tables == fragment.tables) {
            continue;
        }

        // An escape at the end of a part belongs to the next part's first septet, in that part's
        // tables.
        let carries_escape = continuation.is_some()
            && fragment.charset == Charset::Gsm
            && gsm::ends_in_escape(&undecoded);
        let decodable = undecoded.len() - usize::from(carries_escape);
        let charset = fragment.charset;
        text.push_str(&charset.decode_with_tables(&undecoded[..decodable], fragment.tables));
        undecoded.drain(..decodable);
    }
    text
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// Adds part `number` of a message of two parts. Every message has the same reference.
    fn add(assembly: &mut Assembly, number: u8, text: &str) -> Option<JoinedMessage> {
        let (fragment, _) = Fragment::read(text.as_bytes(), false, 0, Encoding::default());
        assembly.add(Concatenation::new(7, 2, number).unwrap(), fragment)
    }

    fn complete(text: &str) -> JoinedMessage {
        JoinedMessage {
            text: text.to_owned(),
            is_complete: true,
            has_first_part: true,
            port: None,
        }
    }

    #[test]
    fn a_part_repeated_after_the_message_is_complete_gives_no_second_message() {
        let mut assembly = Assembly::default();
        assert_eq!(add(&mut assembly, 2, "b"), None);
        assert_eq!(add(&mut assembly, 1, "a"), Some(complete("ab")));

        assert_eq!(add(&mut assembly, 2, "b"), None);
        assert_eq!(assembly.give_up(), None);
    }

    #[test]
    fn the_same_text_sent_again_under_the_same_reference_arrives_again() {
        let mut assembly = Assembly::default();
        for _ in 0..2 {
            assert_eq!(add(&mut assembly, 1, "a"), None);
            assert_eq!(add(&mut assembly, 2, "b"), Some(complete("ab")));
        }
    }

    #[test]
    fn a_repeated_part_is_not_spliced_into_the_next_message() {
        let mut assembly = Assembly::default();
        assert_eq!(add(&mut assembly, 1, "10 "), None);
        assert_eq!(add(&mut assembly, 2, "Ann"), Some(complete("10 Ann")));

        assert_eq!(add(&mut assembly, 2, "Ann"), None);
        assert_eq!(add(&mut assembly, 1, "99 "), None);
        assert_eq!(add(&mut assembly, 2, "Bob"), Some(complete("99 Bob")));
    }

    #[test]
    fn a_part_without_shift_tables_is_stored_as_version_0_2_stored_it() {
        let stored = r#"{"charset":"gsm","bytes":"6869","port":null}"#;

        let fragment: Fragment = serde_json::from_str(stored).unwrap();

        assert_eq!(fragment.text(), "hi");
        assert_eq!(serde_json::to_string(&fragment).unwrap(), stored);
    }

    #[test]
    fn a_reused_reference_ends_the_unfinished_message() {
        let unfinished = JoinedMessage {
            is_complete: false,
            ..complete("old")
        };

        let mut assembly = Assembly::default();
        assert_eq!(add(&mut assembly, 1, "old"), None);
        assert_eq!(add(&mut assembly, 1, "new"), Some(unfinished));
        assert_eq!(add(&mut assembly, 2, "er"), Some(complete("newer")));
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn parts_cut_at_any_byte_join_in_any_order(
            text in "[aж😀]{8,40}",
            part_size in 1usize..8,
            rotation in 0usize..50,
        ) {
            let bytes: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
            let mut parts: Vec<_> = bytes.chunks(part_size).zip(1u8..).collect();
            let total = parts.len();
            parts.rotate_left(rotation % total);

            let mut assembly = Assembly::default();
            let mut messages = Vec::new();
            for (bytes, number) in parts {
                let part = Concatenation::new(1, total as u8, number).unwrap();
                let (fragment, _) = Fragment::read(bytes, false, 8, Encoding::default());
                messages.extend(assembly.add(part, fragment));
            }

            prop_assert_eq!(messages, [complete(&text)]);
        }
    }
}
