//! Joining the parts of long inbound messages.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::address::Address;
use super::alphabet::{self, Charset, DefaultAlphabet};
use super::udh::{self, Concatenation};

/// The data of one received SMS, without its header and not yet decoded: a character may span two parts.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fragment {
    pub charset: Charset,
    #[serde(with = "hex")]
    pub bytes: Vec<u8>,
    /// The application port that it was addressed to.
    pub port: Option<u16>,
}

impl Fragment {
    /// Reads user data. A header that runs past the end is taken for data, so that nothing is dropped.
    pub fn read(
        user_data: &[u8],
        has_header: bool,
        data_coding: u8,
        default: DefaultAlphabet,
    ) -> (Self, Option<Concatenation>) {
        let (elements, data) = has_header
            .then(|| udh::split(user_data))
            .flatten()
            .unwrap_or((&[], user_data));
        let (charset, packed) = Charset::of(data_coding, default);
        let bytes = if packed {
            alphabet::unpack(data, user_data.len() - data.len())
        } else {
            data.to_vec()
        };
        (
            Self {
                charset,
                bytes,
                port: udh::destination_port(elements),
            },
            Concatenation::find(elements),
        )
    }

    pub fn text(&self) -> String {
        self.charset.decode(&self.bytes)
    }
}

/// One SMS from a phone.
#[derive(Clone, Debug)]
pub struct InboundSms {
    pub from: Address,
    pub to: Address,
    pub fragment: Fragment,
    pub part: Option<Concatenation>,
}

/// The text of a long message, and whether every part of it came.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct JoinedMessage {
    pub text: String,
    pub complete: bool,
    /// Without its first part, its first word is not the keyword.
    pub has_start: bool,
    pub port: Option<u16>,
}

/// The parts received so far under one sender, number and reference.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Assembly {
    parts: BTreeMap<u8, Fragment>,
    /// The message that was handed over last, by which its repeated parts are recognised.
    handed_over: BTreeMap<u8, Fragment>,
    /// Parts that are more likely repeats of that message than parts of this one. They count only if no others come.
    doubtful: BTreeMap<u8, Fragment>,
}

impl Assembly {
    /// Adds a part, and returns a message if that finishes one.
    pub fn add(&mut self, part: Concatenation, fragment: Fragment) -> Option<JoinedMessage> {
        if self.handed_over.get(&part.number) != Some(&fragment) {
            let repeats = self.parts.extract_if(part.number.., |number, held| {
                self.handed_over.get(number) == Some(held)
            });
            self.doubtful.extend(repeats);
        }
        // Other content under a number that is taken means that the reference is in use again.
        let clashes = self
            .parts
            .get(&part.number)
            .is_some_and(|held| *held != fragment);
        let displaced = if clashes { self.give_up() } else { None };
        self.parts.insert(part.number, fragment);
        if self.parts.len() == usize::from(part.total) {
            Some(self.hand_over(true))
        } else {
            displaced
        }
    }

    /// Stops waiting, and returns what came unless it only repeats the last message.
    pub fn give_up(&mut self) -> Option<JoinedMessage> {
        if self
            .parts
            .iter()
            .all(|(number, fragment)| self.handed_over.get(number) == Some(fragment))
        {
            self.parts.clear();
            return None;
        }
        self.parts = std::mem::take(&mut self.doubtful)
            .into_iter()
            .chain(std::mem::take(&mut self.parts))
            .collect();
        Some(self.hand_over(false))
    }

    fn hand_over(&mut self, complete: bool) -> JoinedMessage {
        self.handed_over = std::mem::take(&mut self.parts);
        self.doubtful.clear();
        let parts: Vec<(&u8, &Fragment)> = self.handed_over.iter().collect();
        let runs =
            parts.chunk_by(|(left, a), (right, b)| **left + 1 == **right && a.charset == b.charset);
        let text = runs.map(|run| {
            let bytes: Vec<u8> = run
                .iter()
                .flat_map(|(_, fragment)| &fragment.bytes)
                .copied()
                .collect();
            run[0].1.charset.decode(&bytes)
        });
        JoinedMessage {
            text: text.collect(),
            complete,
            has_start: self.handed_over.contains_key(&1),
            port: self.handed_over.values().find_map(|fragment| fragment.port),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn add(assembly: &mut Assembly, number: u8, text: &str) -> Option<(String, bool)> {
        let fragment = Fragment {
            charset: Charset::Gsm,
            bytes: text.into(),
            port: None,
        };
        assembly
            .add(Concatenation::new(7, 2, number).unwrap(), fragment)
            .map(|joined| (joined.text, joined.complete))
    }

    #[test]
    fn a_part_repeated_after_the_message_is_complete_is_not_handed_over() {
        let mut assembly = Assembly::default();
        assert_eq!(add(&mut assembly, 2, "b"), None);
        assert_eq!(add(&mut assembly, 1, "a"), Some(("ab".into(), true)));
        assert_eq!(add(&mut assembly, 2, "b"), None);
        assert_eq!(assembly.give_up(), None);
    }

    #[test]
    fn the_same_text_sent_again_under_the_same_reference_arrives_again() {
        let mut assembly = Assembly::default();
        for _ in 0..2 {
            assert_eq!(add(&mut assembly, 1, "a"), None);
            assert_eq!(add(&mut assembly, 2, "b"), Some(("ab".into(), true)));
        }
    }

    #[test]
    fn a_repeated_part_is_not_spliced_into_the_next_message() {
        let mut assembly = Assembly::default();
        let joined = [(1, "10 "), (2, "Ann"), (2, "Ann"), (1, "99 "), (2, "Bob")]
            .map(|(number, text)| add(&mut assembly, number, text));
        assert_eq!(
            joined.into_iter().flatten().collect::<Vec<_>>(),
            [("10 Ann".into(), true), ("99 Bob".into(), true)]
        );
    }

    #[test]
    fn a_reused_reference_hands_over_the_unfinished_message() {
        let mut assembly = Assembly::default();
        assert_eq!(add(&mut assembly, 1, "old"), None);
        assert_eq!(add(&mut assembly, 1, "new"), Some(("old".into(), false)));
        assert_eq!(add(&mut assembly, 2, "er"), Some(("newer".into(), true)));
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn parts_cut_at_any_byte_join_in_any_order(text in "[aж😀]{8,40}", size in 1usize..8, turn in 0usize..50) {
            let bytes: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
            let mut parts: Vec<_> = bytes.chunks(size).zip(1u8..).collect();
            let total = parts.len();
            parts.rotate_left(turn % total);
            let mut assembly = Assembly::default();
            let joined: Vec<JoinedMessage> = parts.into_iter().filter_map(|(bytes, number)| {
                let fragment = Fragment { charset: Charset::Ucs2, bytes: bytes.to_vec(), port: None };
                assembly.add(Concatenation::new(1, total as u8, number).unwrap(), fragment)
            }).collect();
            prop_assert_eq!(joined, [JoinedMessage { text, complete: true, has_start: true, port: None }]);
        }
    }
}
