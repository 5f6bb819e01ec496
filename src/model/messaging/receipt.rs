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

/// Two spellings of a number are the same MSISDN if they share this many final digits. The digits
/// before those vary with the country code, the trunk prefix and any mobile prefix.
const SHARED_DIGITS: usize = 7;
/// The length of the shortest national numbers, such as those of Greenland and Andorra.
const MIN_NATIONAL_DIGITS: usize = 6;
/// A receipt's source address with at least this many digits is taken for an MSISDN.
const MIN_MSISDN_DIGITS: usize = 9;
/// The characters with which SMSCs hide some digits of a number.
const MASK_CHARS: [char; 5] = ['*', 'x', 'X', '#', '?'];
/// An id of up to this many digits is so short that its value in the other base may well be the id
/// of another recent message.
const MAX_SHORT_ID_CHARS: usize = 7;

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
    /// The message id exactly as the receipt gave it.
    #[serde(default)]
    pub id: String,
    #[serde(default)]
    pub matching: ReceiptMatch,
}

/// What a receipt must have in common with a message to be about that message.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ReceiptMatch {
    /// The id must be the same, and the receipt must not name a different recipient.
    #[default]
    IdAndNumber,
    /// Only the id must be the same.
    Id,
}

/// What the addresses of a receipt say about whether it is for a given recipient.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NumberMatch {
    Same,
    /// The receipt's number is missing or hidden, or the link is set not to compare it.
    Unknown,
    Different,
}

impl Receipt {
    /// Compares the receipt's addresses with those of a message from `sender` to `recipient`.
    ///
    /// The id alone can match the wrong message, since SMSCs use their ids again.
    pub fn compare_number(&self, sender: &Address, recipient: &Address) -> NumberMatch {
        let [source, destination] = &self.addresses;
        let by_source = compare(source, recipient);
        if by_source == NumberMatch::Same || compare(destination, recipient) == NumberMatch::Same {
            return NumberMatch::Same;
        }
        if self.matching == ReceiptMatch::Id {
            return NumberMatch::Unknown;
        }

        let is_swapped = source.eq_ignore_ascii_case(sender.bare())
            || compare(source, sender) == NumberMatch::Same;
        if is_swapped {
            compare(destination, recipient)
        } else {
            by_source
        }
    }

    /// Returns the receipt's source address as an MSISDN, if it looks like one.
    pub fn source_number(&self) -> Option<Address> {
        let [source, _destination] = &self.addresses;
        let digits = source.trim_start_matches(['+', '0']);
        if digits.len() < MIN_MSISDN_DIGITS || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
            return None;
        }
        Some(Address::International(digits.to_owned()))
    }

    /// Whether the receipt's id has several readings, and is so short that a wrong reading may
    /// match another message.
    pub fn has_ambiguous_id(&self) -> bool {
        self.keys.len() > 1 && self.keys[0].len() <= MAX_SHORT_ID_CHARS
    }

    /// Returns how `key`, which is one of the receipt's keys, relates to the id in the receipt.
    pub fn form_of(&self, key: &str) -> IdForm {
        match self.keys.first() {
            Some(as_given) if as_given == key => IdForm::Same,
            Some(as_given) if decimal_to_hex(as_given).as_deref() == Some(key) => {
                IdForm::HexThenDecimal
            }
            _ => IdForm::DecimalThenHex,
        }
    }
}

/// Compares an address as an SMSC wrote it with a number.
fn compare(written: &str, number: &Address) -> NumberMatch {
    let number = number.bare();
    let written = written.trim_start_matches('+');
    let is_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());

    if let Some((_, shown_end)) = written.rsplit_once(MASK_CHARS) {
        let contradicts = is_digits(shown_end) && !number.ends_with(last_digits(shown_end));
        return if contradicts {
            NumberMatch::Different
        } else {
            NumberMatch::Unknown
        };
    }
    // An empty address, a name or a hash says nothing about the recipient.
    if written.is_empty() || !is_digits(written) {
        return NumberMatch::Unknown;
    }

    let written = written.trim_start_matches('0');
    let number = number.trim_start_matches('0');
    let is_short_national = written.len() >= MIN_NATIONAL_DIGITS && number.ends_with(written);
    if is_short_national || written == number || last_digits(written) == last_digits(number) {
        NumberMatch::Same
    } else {
        NumberMatch::Different
    }
}

/// Returns the last [`SHARED_DIGITS`] digits of a number, or all of a shorter number.
fn last_digits(digits: &str) -> &str {
    let start = digits.len().saturating_sub(SHARED_DIGITS);
    digits.get(start..).unwrap_or(digits)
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
    fn a_number_is_recognised_however_the_smsc_spells_it() {
        use NumberMatch::{Different, Same, Unknown};

        let sender = Address::Short("55501".into());
        for (recipient, source, destination, expected) in [
            ("447700900123", "+447700900123", "55501", Same),
            ("447700900123", "07700900123", "", Same),
            ("447700900123", "00447700900123", "", Same),
            ("299551234", "551234", "", Same),
            ("79005550101", "89005550101", "", Same),
            // Mexico's mobile prefix 1, and Brazil's ninth digit.
            ("525555550101", "5215555550101", "", Same),
            ("5511955550101", "551155550101", "", Same),
            ("447700900123", "55501", "447700900123", Same),
            ("447700900123", "", "", Unknown),
            ("447700900123", "44770090****", "55501", Unknown),
            ("447700900123", "4477XXXX0123", "55501", Unknown),
            ("447700900123", "hidden", "55501", Unknown),
            ("447700900123", "55501", "********0123", Unknown),
            ("447700900123", "********0124", "55501", Different),
            ("447700900123", "447700900124", "55501", Different),
            ("447700900123", "55501", "447700900124", Different),
            ("447700900123", "123", "", Different),
        ] {
            let receipt = Receipt {
                smsc: String::new(),
                keys: Vec::new(),
                addresses: [source.to_owned(), destination.to_owned()],
                outcome: PartOutcome::Delivered,
                detail: String::new(),
                received_at: Timestamp::default(),
                id: String::new(),
                matching: ReceiptMatch::IdAndNumber,
            };
            let recipient = Address::International(recipient.into());

            let found = receipt.compare_number(&sender, &recipient);
            assert_eq!(found, expected, "{source} {destination}");
        }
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
