//! Delivery receipts, and the ways in which SMSCs spell one message id.

use serde::{Deserialize, Serialize};

use super::delivery::Outcome;
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;

/// The longest id that is kept. SMPP allows 64 characters.
pub const MAX_ID: usize = 128;

/// How the id in a receipt relates to the id in `submit_sm_resp`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum IdForm {
    /// As given, or failing that in the other base.
    #[default]
    Auto,
    Same,
    /// Hexadecimal in the answer and decimal in the receipt.
    HexThenDecimal,
    DecimalThenHex,
}

impl IdForm {
    /// The keys under which a receipt's message may have been accepted, the likeliest first.
    pub fn keys(self, reported: &str) -> Vec<String> {
        let given = key(reported);
        let as_hex = || {
            given
                .parse::<u128>()
                .ok()
                .map(|number| format!("{number:x}"))
        };
        let as_decimal = || {
            u128::from_str_radix(&given, 16)
                .ok()
                .map(|number| number.to_string())
        };
        let mut keys: Vec<String> = match self {
            Self::Auto => [Some(given.clone()), as_hex(), as_decimal()]
                .into_iter()
                .flatten()
                .collect(),
            Self::Same => vec![given],
            Self::HexThenDecimal => vec![as_hex().unwrap_or(given)],
            Self::DecimalThenHex => vec![as_decimal().unwrap_or(given)],
        };
        keys.dedup();
        keys
    }
}

/// A message id without the padding and the letter case that SMSCs change on the way.
pub fn key(id: &str) -> String {
    let mut lower = String::with_capacity(id.len());
    lower.extend(
        id.bytes()
            .filter(u8::is_ascii_graphic)
            .take(MAX_ID)
            .map(|byte| char::from(byte.to_ascii_lowercase())),
    );
    match lower
        .strip_prefix("0x")
        .unwrap_or(&lower)
        .trim_start_matches('0')
    {
        "" => "0".to_owned(),
        unpadded if unpadded.len() == lower.len() => lower,
        unpadded => unpadded.to_owned(),
    }
}

/// An SMSC's report that a part has reached an outcome.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Receipt {
    pub smsc: String,
    /// From [`IdForm::keys`].
    pub keys: Vec<String>,
    /// The receipt's source and destination. The source should be the recipient, but some SMSCs swap them.
    pub addresses: [String; 2],
    pub outcome: Outcome,
    /// The SMSC's own words, such as `UNDELIV err:034`.
    pub detail: String,
    pub received_at: Timestamp,
}

impl Receipt {
    /// Whether this can be about `recipient`, whose number the SMSC may give in a national form.
    pub fn agrees_with(&self, recipient: &Address) -> bool {
        let names = |written: &String| {
            let digits = written.trim_start_matches(['+', '0']);
            let own = recipient.bare().trim_start_matches('0');
            digits == own
                || (digits.len().min(own.len()) >= 7
                    && (own.ends_with(digits) || digits.ends_with(own)))
        };
        self.addresses[0].is_empty() || self.addresses.iter().any(names)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_fixed_form_tries_one_base() {
        assert_eq!(IdForm::Auto.keys("0016"), ["16", "10", "22"]);
        assert_eq!(IdForm::Same.keys("16"), ["16"]);
        assert_eq!(IdForm::HexThenDecimal.keys("16"), ["10"]);
        assert_eq!(IdForm::DecimalThenHex.keys("16"), ["22"]);
    }

    #[test]
    fn the_recipient_must_agree_in_some_form() {
        let agrees = |source: &str, destination: &str| {
            let addresses = [source.to_owned(), destination.to_owned()];
            let (smsc, keys, detail, received_at) = Default::default();
            let receipt = Receipt {
                smsc,
                keys,
                addresses,
                outcome: Outcome::Delivered,
                detail,
                received_at,
            };
            receipt.agrees_with(&Address::International("447700900123".into()))
        };
        assert!(
            agrees("+447700900123", "55501")
                && agrees("07700900123", "")
                && agrees("55501", "447700900123")
        );
        assert!(agrees("", ""));
        assert!(!agrees("447700900124", "55501") && !agrees("123", ""));
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn either_base_finds_the_other_whatever_the_padding_and_case(id: u128, width in 0usize..45) {
            let (hex, decimal) = (format!("{id:0width$X}"), format!("{id:0width$}"));
            prop_assert!(IdForm::Auto.keys(&decimal).contains(&key(&hex)));
            prop_assert!(IdForm::Auto.keys(&hex).contains(&key(&decimal)));
        }
    }
}
