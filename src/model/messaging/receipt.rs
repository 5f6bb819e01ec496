//! Delivery receipts (DLRs), and matching a receipt to the `submit_sm` that it reports on.
//!
//! An SMSC gives a message id in `submit_sm_resp`, and names that id again in the receipt. Many
//! SMSCs spell the id differently the second time: with other padding, in another case, or in
//! another base. So ids are compared as *keys*, which are the ids in a normalised form.

use serde::{Deserialize, Serialize};

use super::delivery::PartOutcome;
use super::smsc_id::key;
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;

/// How many final digits two spellings of a number must share to count as the same MSISDN.
const MIN_SHARED_DIGITS: usize = 7;

/// How an SMSC writes a message id in a receipt, compared with the same id in `submit_sm_resp`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum IdForm {
    /// It is not known which base each id is in. The receipt's id is tried as it is, and then
    /// converted between decimal and hexadecimal.
    #[default]
    Auto,
    /// The id is in the same base in `submit_sm_resp` and in the receipt.
    Same,
    /// Hexadecimal in `submit_sm_resp`, and decimal in the receipt.
    HexThenDecimal,
    /// Decimal in `submit_sm_resp`, and hexadecimal in the receipt.
    DecimalThenHex,
}

impl IdForm {
    /// Lists the normalised ids (keys) that `submit_sm_resp` may have given for the id in a
    /// receipt, the likeliest first.
    pub fn candidate_keys(self, id_in_receipt: &str) -> Vec<String> {
        let as_given = key(id_in_receipt);

        match self {
            Self::Same => vec![as_given],
            Self::HexThenDecimal => vec![decimal_to_hex(&as_given).unwrap_or(as_given)],
            Self::DecimalThenHex => vec![hex_to_decimal(&as_given).unwrap_or(as_given)],
            Self::Auto => {
                let as_hex = decimal_to_hex(&as_given);
                let as_decimal = hex_to_decimal(&as_given);
                let mut keys: Vec<String> = [Some(as_given), as_hex, as_decimal]
                    .into_iter()
                    .flatten()
                    .collect();
                keys.dedup();
                keys
            }
        }
    }
}

fn decimal_to_hex(digits: &str) -> Option<String> {
    let number: u128 = digits.parse().ok()?;
    Some(format!("{number:x}"))
}

fn hex_to_decimal(digits: &str) -> Option<String> {
    let number = u128::from_str_radix(digits, 16).ok()?;
    Some(number.to_string())
}

/// An SMSC's report on one part of a message.
///
/// A receipt can arrive before the `submit_sm_resp` that gives its id. It is then stored as JSON
/// until that response comes.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Receipt {
    /// The configured name of the SMSC that sent the receipt.
    pub smsc: String,
    /// The normalised message ids (keys) under which to look for the submitted part, from
    /// [`IdForm::candidate_keys`].
    pub keys: Vec<String>,
    /// The receipt's `source_addr` and `destination_addr`. The source should be the message's
    /// recipient, but some SMSCs swap the two.
    pub addresses: [String; 2],
    pub outcome: PartOutcome,
    /// The status text from the SMSC's receipt, such as `UNDELIV err:034`.
    pub detail: String,
    pub received_at: Timestamp,
}

impl Receipt {
    /// Returns whether the receipt's addresses allow it to be about a message to `recipient`.
    ///
    /// The message id alone can match the wrong message, since the id may have been converted to
    /// the wrong base. A receipt without a source address cannot be checked, and so may be about
    /// any recipient.
    pub fn may_be_about(&self, recipient: &Address) -> bool {
        let [source, destination] = &self.addresses;
        source.is_empty()
            || is_spelling_of(source, recipient)
            || is_spelling_of(destination, recipient)
    }
}

/// Returns whether `written` is the number of `recipient`, in international or in national form.
fn is_spelling_of(written: &str, recipient: &Address) -> bool {
    let written = written.trim_start_matches(['+', '0']);
    let recipient = recipient.bare().trim_start_matches('0');
    if written == recipient {
        return true;
    }

    let are_long_enough = written.len().min(recipient.len()) >= MIN_SHARED_DIGITS;
    are_long_enough && (recipient.ends_with(written) || written.ends_with(recipient))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_fixed_form_tries_one_base() {
        assert_eq!(IdForm::Auto.candidate_keys("0016"), ["16", "10", "22"]);
        assert_eq!(IdForm::Same.candidate_keys("16"), ["16"]);
        assert_eq!(IdForm::HexThenDecimal.candidate_keys("16"), ["10"]);
        assert_eq!(IdForm::DecimalThenHex.candidate_keys("16"), ["22"]);
    }

    #[test]
    fn the_recipient_must_agree_in_some_form() {
        let recipient = Address::International("447700900123".into());
        let agrees = |source: &str, destination: &str| {
            let receipt = Receipt {
                smsc: String::new(),
                keys: Vec::new(),
                addresses: [source.to_owned(), destination.to_owned()],
                outcome: PartOutcome::Delivered,
                detail: String::new(),
                received_at: Timestamp::default(),
            };
            receipt.may_be_about(&recipient)
        };

        assert!(agrees("+447700900123", "55501"));
        assert!(agrees("07700900123", ""));
        assert!(agrees("55501", "447700900123"));
        assert!(agrees("", ""));
        assert!(!agrees("447700900124", "55501"));
        assert!(!agrees("123", ""));
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn either_base_finds_the_other_whatever_the_padding_and_case(
            id: u128,
            width in 0usize..45,
        ) {
            let hex = format!("{id:0width$X}");
            let decimal = format!("{id:0width$}");

            prop_assert!(IdForm::Auto.candidate_keys(&decimal).contains(&key(&hex)));
            prop_assert!(IdForm::Auto.candidate_keys(&hex).contains(&key(&decimal)));
        }
    }
}
