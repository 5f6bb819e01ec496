//! The text of a delivery receipt, whose form SMPP leaves to the vendor.

use crate::model::messaging::delivery::Outcome;

/// The fields that matter, each as it was written.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct ReceiptText {
    pub id: Option<String>,
    pub state: Option<String>,
    pub error: Option<String>,
}

impl ReceiptText {
    pub fn parse(bytes: &[u8]) -> Self {
        // Leaving out the zero bytes also reads a receipt that was sent as UCS-2.
        let mut text = String::with_capacity(bytes.len());
        text.extend(
            bytes
                .iter()
                .filter(|byte| **byte != 0)
                .copied()
                .map(char::from),
        );
        let mut words = text
            .split(|c: char| c.is_ascii_whitespace() || c == ',' || c == ';')
            .filter(|word| !word.is_empty());
        let mut fields = Self::default();
        while let Some(word) = words.next() {
            let Some((name, value)) = word.split_once([':', '=']) else {
                continue;
            };
            let field = match ["id", "stat", "status", "err", "text"]
                .into_iter()
                .find(|own| own.eq_ignore_ascii_case(name))
            {
                Some("id") => &mut fields.id,
                Some("stat" | "status") => &mut fields.state,
                Some("err") => &mut fields.error,
                // What follows is the sender's own text, which may look like anything.
                Some("text") => break,
                _ => continue,
            };
            // Some put a space after the colon.
            let value = if value.is_empty() {
                words.clone().next().filter(|next| !next.contains(':'))
            } else {
                Some(value)
            };
            *field = field.take().or(value.map(str::to_owned));
        }
        fields
    }
}

/// The name and the meaning of a `message_state` value.
pub fn state(code: u8) -> (&'static str, Outcome) {
    match code {
        0 | 1 => ("ENROUTE", Outcome::Accepted),
        2 => ("DELIVRD", Outcome::Delivered),
        3 => ("EXPIRED", Outcome::Failed),
        4 => ("DELETED", Outcome::Failed),
        5 => ("UNDELIV", Outcome::Failed),
        6 => ("ACCEPTD", Outcome::Accepted),
        8 => ("REJECTD", Outcome::Failed),
        _ => ("UNKNOWN", Outcome::Unknown),
    }
}

/// The meaning of a `stat` word, abbreviated or not.
pub fn outcome(word: &str) -> Outcome {
    let word = word.to_ascii_uppercase();
    match word.get(..4) {
        Some("DELI")
            if matches!(
                word.as_str(),
                "DELIVRD" | "DELIVERED" | "DELIVERD" | "DELIV"
            ) =>
        {
            Outcome::Delivered
        }
        Some("UNDE" | "EXPI" | "REJE" | "DELE" | "FAIL") => Outcome::Failed,
        Some("ACCE" | "ENRO" | "BUFF" | "SCHE") => Outcome::Accepted,
        _ => word.parse().map_or(Outcome::Unknown, |code| state(code).1),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn read(text: &str) -> Option<(String, Outcome)> {
        let fields = ReceiptText::parse(text.as_bytes());
        Some((fields.id?, outcome(&fields.state?)))
    }

    #[test]
    fn only_the_id_and_the_state_are_needed() {
        for text in [
            "id:7A sub:001 dlvrd:001 submit date:2612200000 done date:2612200000 stat:DELIVRD err:000 text:hi",
            "ID:7A Submit Date:20261220000000 STAT:delivered ERR:n/a",
            "stat: DELIVRD id: 7A",
            "id:7A,stat:2",
            "\0i\0d\0:\x007\0A\0 \0s\0t\0a\0t\0:\x002",
        ] {
            assert_eq!(
                read(text),
                Some(("7A".into(), Outcome::Delivered)),
                "{text:?}"
            );
        }
        assert_eq!(read("id: stat:DELIVRD"), None);
    }

    #[test]
    fn states_mean_what_the_manual_says() {
        assert_eq!(
            ["UNDELIV", "EXPIRED", "REJECTD", "DELETED"].map(outcome),
            [Outcome::Failed; 4]
        );
        assert_eq!(["ACCEPTD", "ENROUTE"].map(outcome), [Outcome::Accepted; 2]);
        assert_eq!(
            ["UNKNOWN", "DELIVERY_FAILED", "?"].map(outcome),
            [Outcome::Unknown; 3]
        );
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn the_senders_text_cannot_change_a_receipt(tail in "( |id:|stat:|DELIVRD|9|\\PC){0,20}") {
            prop_assert_eq!(read(&format!("id:1 stat:UNDELIV Text:{tail}")), Some(("1".into(), Outcome::Failed)));
            prop_assert_eq!(read(&format!("id:1 text:{tail}")), None);
        }
    }
}
