//! Parsing the text of a delivery receipt (DLR), and the meaning of the state that it reports.
//!
//! SMPP leaves the format of the text to the vendor. Most resemble this:
//!
//! ```text
//! id:7A sub:001 dlvrd:001 submit date:2612200000 done date:2612200000 stat:DELIVRD err:000 text:hi
//! ```

use super::codes::message_state;
use crate::model::messaging::delivery::PartOutcome;

/// The fields of a DLR's text that the gateway uses, each exactly as it was written.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct ReceiptText {
    pub id: Option<String>,
    pub stat: Option<String>,
    pub err: Option<String>,
}

impl ReceiptText {
    /// Parses the text of a DLR. Its fields may be in any order and any letter case. If a field is
    /// repeated, its first value is used.
    pub fn parse(bytes: &[u8]) -> Self {
        // Without its zero bytes, a text that was sent as UCS-2 reads as ASCII too.
        let non_zero_bytes = bytes.iter().filter(|byte| **byte != 0);
        let mut text = String::with_capacity(bytes.len());
        text.extend(non_zero_bytes.map(|byte| char::from(*byte)));

        let mut words = text
            .split(|c: char| c.is_ascii_whitespace() || c == ',' || c == ';')
            .filter(|word| !word.is_empty())
            .peekable();

        let mut fields = Self::default();
        while let Some(word) = words.next() {
            let Some((name, value)) = word.split_once([':', '=']) else {
                continue;
            };
            let is_named = |wanted: &str| name.eq_ignore_ascii_case(wanted);
            let field = if is_named("id") {
                &mut fields.id
            } else if is_named("stat") || is_named("status") {
                &mut fields.stat
            } else if is_named("err") {
                &mut fields.err
            } else if is_named("text") {
                // Everything after `text:` quotes the original message, which could imitate any
                // field, so parsing stops.
                break;
            } else {
                continue;
            };

            if field.is_some() {
                continue;
            }
            if !value.is_empty() {
                *field = Some(value.to_owned());
            } else if let Some(&next_word) = words.peek()
                && !next_word.contains(':')
            {
                // Some SMSCs put a space after the colon.
                *field = Some(next_word.to_owned());
            }
        }
        fields
    }
}

/// What a `message_state` value says about the part.
pub fn outcome_of_state(state: u8) -> PartOutcome {
    match state {
        // SMPP 3.4 has no state 0. It is taken to mean that the message is still on its way.
        0 | message_state::ENROUTE | message_state::ACCEPTED => PartOutcome::Accepted,
        message_state::DELIVERED => PartOutcome::Delivered,
        message_state::EXPIRED
        | message_state::DELETED
        | message_state::UNDELIVERABLE
        | message_state::REJECTED => PartOutcome::Failed,
        _ => PartOutcome::Unknown,
    }
}

/// A DLR whose `stat` has a word that starts with one of these says that the part cannot be
/// delivered. Carriers add words of their own, as in `DND_REJECTED` or `DELIVERY_FAILED`.
const FAILURE_WORDS: [&str; 10] = [
    "UNDEL", "EXPI", "REJE", "DELE", "FAIL", "NOTDELIV", "BLOCK", "BARRED", "DND", "NACK",
];
/// A DLR whose `stat` starts with one of these says that the part is still on its way.
const PROGRESS_WORDS: [&str; 8] = [
    "ACCE", "ACK", "ENRO", "BUFF", "SCHE", "PEND", "QUEUE", "SUBMIT",
];
/// Success is matched by whole words, because `DELIVERY_FAILED` begins in the same way.
const SUCCESS_WORDS: [&str; 4] = ["DELIVRD", "DELIVERED", "DELIVERD", "DELIV"];

/// Returns the outcome for a message part that the `stat` field of a DLR's text reports, or `None`
/// if the gateway does not know the word.
///
/// The value may be an abbreviation, a whole word, or a `message_state` number.
pub fn outcome_of_stat(stat: &str) -> Option<PartOutcome> {
    let stat = stat.to_ascii_uppercase();
    let is_failure_word = |word: &str| FAILURE_WORDS.iter().any(|start| word.starts_with(start));

    if SUCCESS_WORDS.contains(&stat.as_str()) {
        Some(PartOutcome::Delivered)
    } else if stat.contains("NOT_DELIV") || stat.split(['_', '-', '.']).any(is_failure_word) {
        Some(PartOutcome::Failed)
    } else if PROGRESS_WORDS.iter().any(|word| stat.starts_with(word)) {
        Some(PartOutcome::Accepted)
    } else if stat.starts_with("UNKN") {
        Some(PartOutcome::Unknown)
    } else {
        let state = stat
            .parse()
            .ok()
            .filter(|state| *state <= message_state::REJECTED);
        state.map(outcome_of_state)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn id_and_outcome(text: &str) -> Option<(String, PartOutcome)> {
        let fields = ReceiptText::parse(text.as_bytes());
        Some((fields.id?, outcome_of_stat(&fields.stat?)?))
    }

    #[test]
    fn only_the_id_and_the_state_are_needed() {
        for text in [
            "id:7A sub:001 dlvrd:001 submit date:2612200000 done date:2612200000 \
             stat:DELIVRD err:000 text:hi",
            "ID:7A Submit Date:20261220000000 STAT:delivered ERR:n/a",
            "stat: DELIVRD id: 7A",
            "id:7A,stat:2",
            "\0i\0d\0:\x007\0A\0 \0s\0t\0a\0t\0:\x002",
        ] {
            let expected = Some(("7A".into(), PartOutcome::Delivered));
            assert_eq!(id_and_outcome(text), expected, "{text:?}");
        }

        assert_eq!(id_and_outcome("id: stat:DELIVRD"), None);
    }

    #[test]
    fn states_mean_what_the_manual_says() {
        let failed = [
            "UNDELIV",
            "EXPIRED",
            "REJECTD",
            "DELETED",
            "DND_REJECTED",
            "DELIVERY_FAILED",
        ];
        for stat in failed {
            assert_eq!(outcome_of_stat(stat), Some(PartOutcome::Failed), "{stat}");
        }
        for stat in ["ACCEPTD", "ENROUTE", "ACKED", "buffred"] {
            assert_eq!(outcome_of_stat(stat), Some(PartOutcome::Accepted), "{stat}");
        }
        assert_eq!(outcome_of_stat("UNKNOWN"), Some(PartOutcome::Unknown));
        for stat in ["?", "SPAM", "UNBLOCKED", "99"] {
            assert_eq!(outcome_of_stat(stat), None, "{stat}");
        }
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn the_senders_text_cannot_change_a_receipt(
            senders_text in "( |id:|stat:|DELIVRD|9|\\PC){0,20}",
        ) {
            let with_stat = format!("id:1 stat:UNDELIV Text:{senders_text}");
            prop_assert_eq!(id_and_outcome(&with_stat), Some(("1".into(), PartOutcome::Failed)));

            let without_stat = format!("id:1 text:{senders_text}");
            prop_assert_eq!(id_and_outcome(&without_stat), None);
        }
    }
}
