//! Finding a SYNC or STATUS SMS in the bytes of a raw message, or in the parts of a long message.
//!
//! A phone joins any parts that have the same concatenation reference. A partner can write that
//! reference itself, or predict the gateway's, and so can send a text in pieces, one in each
//! request. The gateway sees each piece alone, so it looks for what at least one piece of any SYNC
//! or STATUS must have: the first colon of `:SYNC:` or `:STATUS:`.

use super::command::MAX_PREFIX_BYTES;
use super::sms::{looks_like_vvm_sms, trim_start};
use crate::model::sms::raw::{self, RawSms};
use crate::model::sms::readings;
use crate::model::sms::segment::{Segment, Segments};
use crate::model::sms::udh::{self, Concatenation};

/// What stands between the client prefix and the fields (OMTP VVM 1.2, clauses 8.1.2 and 8.1.5).
const SEPARATORS: [&str; 2] = [":SYNC:", ":STATUS:"];
/// What the client prefixes of real phones start with.
const USUAL_PREFIX_START: &str = "//";
/// What the voicemail signalling of an iPhone starts with.
const IPHONE_STARTS: [&str; 2] = ["STATE?", "MBOXUPDATE?"];

/// The voicemail signalling that a raw message holds.
pub enum RawSignalling {
    /// A phone could read the message as this SYNC or STATUS.
    Whole(String),
    /// A phone could read a part of the message as a SYNC or STATUS, alone or with other parts.
    Piece,
}

/// Looks for a SYNC or STATUS in every way that a phone might read a raw message.
///
/// If the gateway has to split the message, check its parts with [`has_piece`] too.
pub fn find(raw: &RawSms) -> Option<RawSignalling> {
    if let Some(place) = raw.own_concatenation() {
        return is_piece(raw, place).then_some(RawSignalling::Piece);
    }

    let texts = readings::all(&raw.data, raw.data_coding, &raw.elements);
    let text = texts.into_iter().find(|text| looks_like_vvm_sms(text))?;
    Some(RawSignalling::Whole(text))
}

/// Returns whether a long message has a part that could help to make a SYNC or STATUS, whether the
/// gateway splits the message or the SMSC does.
pub fn has_piece(encoded: &Segments) -> bool {
    encoded.count() > 1
        && (is_any_piece(encoded.parts(), encoded.data_coding)
            || is_any_piece(&raw::split_by_smsc(encoded), encoded.data_coding))
}

/// Returns whether any of the parts of one long message could help to make a SYNC or STATUS.
///
/// No fields can be added after the last part, so that part counts only if it has the fields
/// itself. Prose such as `Order:Status: shipped` may therefore start the last part.
fn is_any_piece(parts: &[Segment], data_coding: u8) -> bool {
    let Some((last, others)) = parts.split_last() else {
        return false;
    };
    let texts_of = |part: &Segment| readings::all(&part.data, data_coding, &part.elements);

    others
        .iter()
        .flat_map(texts_of)
        .any(|text| is_piece_of_text(&text, false))
        || texts_of(last).iter().any(|text| looks_like_vvm_sms(text))
}

/// Returns whether an iPhone could take a raw message, or a long message of which it is a part, for
/// voicemail signalling.
pub fn is_for_iphone(raw: &RawSms) -> bool {
    // In a partner's own concatenation, the port may be in the header of another part.
    let place = raw.own_concatenation();
    if place.is_none() && udh::destination_port(&raw.elements).is_none() {
        return false;
    }

    let is_continued = place.is_some_and(|place| place.number < place.total);
    let texts = readings::all(&raw.data, raw.data_coding, &raw.elements);
    texts.iter().map(|text| trim_start(text)).any(|text| {
        IPHONE_STARTS.iter().any(|start| {
            starts_with_ignoring_case(text, start)
                || (is_continued && !text.is_empty() && starts_with_ignoring_case(start, text))
        })
    })
}

/// Returns whether a part that the partner has concatenated could help to make a SYNC or STATUS.
fn is_piece(part: &RawSms, place: Concatenation) -> bool {
    // After an empty first part, a later part of any other message would start the text.
    let is_first = place.number == 1;
    if is_first && readings::declared(&part.data, part.data_coding, &part.elements).is_empty() {
        return true;
    }

    let is_last = place.number == place.total;
    let texts = readings::all(&part.data, part.data_coding, &part.elements);
    texts.iter().any(|text| is_piece_of_text(text, is_last))
}

/// Returns whether the text of one part could be, start or continue a SYNC or STATUS.
fn is_piece_of_text(text: &str, is_last: bool) -> bool {
    looks_like_vvm_sms(text) || has_separator(text) || (!is_last && is_unfinished_start(text))
}

/// Returns whether a text has a whole separator, with at most a client prefix before it.
fn has_separator(text: &str) -> bool {
    after_each_possible_prefix(text).any(|rest| {
        SEPARATORS
            .iter()
            .any(|separator| starts_with_ignoring_case(rest, separator))
    })
}

/// Returns whether a text ends inside a separator, or inside a client prefix of the usual form.
fn is_unfinished_start(text: &str) -> bool {
    let text = trim_start(text);
    if text.is_empty() {
        return false;
    }

    let has_usual_start =
        text.starts_with(USUAL_PREFIX_START) || USUAL_PREFIX_START.starts_with(text);
    after_each_possible_prefix(text).any(|rest| {
        if rest.is_empty() {
            return has_usual_start;
        }
        SEPARATORS
            .iter()
            .any(|separator| starts_with_ignoring_case(separator, rest))
    })
}

/// Lists what is left of a text after each start of it that could be a client prefix, or the end
/// of one.
fn after_each_possible_prefix(text: &str) -> impl Iterator<Item = &str> {
    let text = trim_start(text);
    let printable = text
        .bytes()
        .take(MAX_PREFIX_BYTES)
        .take_while(u8::is_ascii_graphic);
    (0..=printable.count()).map(move |length| &text[length..])
}

fn starts_with_ignoring_case(text: &str, start: &str) -> bool {
    text.get(..start.len())
        .is_some_and(|found| found.eq_ignore_ascii_case(start))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::model::sms::raw::RawFields;

    /// Returns whether part `number` of `total`, in a partner's own concatenation, is found.
    fn is_found(text: &str, data_coding: u8, number: usize, total: usize) -> bool {
        let data = match data_coding {
            8 => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            _ => text.into(),
        };
        let fields = RawFields {
            data,
            header: Some(vec![5, 0, 3, 9, total as u8, number as u8]),
            data_coding: Some(data_coding),
            ..RawFields::default()
        };
        find(&RawSms::new(fields).unwrap()).is_some()
    }

    #[test]
    fn ordinary_parts_are_not_taken_for_signalling() {
        for text in [
            "hello",
            "part one",
            "Note: ",
            "https://a.example/",
            "Your STATUS:",
            "\0\0\0",
        ] {
            assert!(!is_found(text, 0, 1, 2), "{text}");
            assert!(!is_found(text, 4, 2, 3), "{text}");
        }
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn however_a_signal_is_cut_one_piece_is_found(
            text in "[!-:<-~]{1,30}:(SYNC:ev=GU|STATUS:st=R;rc=0)",
            piece_length in 1usize..12,
            data_coding in prop::sample::select(vec![0x00, 0x03, 0x04, 0x08]),
        ) {
            let pieces: Vec<&[u8]> = text.as_bytes().chunks(piece_length).collect();

            let is_any_found = pieces.iter().zip(1..).any(|(piece, number)| {
                is_found(&String::from_utf8_lossy(piece), data_coding, number, pieces.len())
            });
            prop_assert!(is_any_found);
        }
    }
}
