//! The charging information that a partner may pass with a message.

use serde::{Deserialize, Serialize};

const MAX_TEXT_CHARS: usize = 256;
const MAX_AMOUNT_DIGITS: usize = 18;
/// The length of an ISO 4217 code, whether alphabetic or numeric.
const CURRENCY_CODE_LENGTH: usize = 3;

/// Parlay X `ChargingInformation`. The gateway records it for usage reports, and charges nobody.
///
/// Its JSON form is stored, and is hashed into a request's idempotency fingerprint.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Charging {
    pub description: Option<String>,
    pub currency: Option<String>,
    /// A decimal number. It is kept as text so that nothing is rounded.
    pub amount: Option<String>,
    pub code: Option<String>,
}

impl Charging {
    /// Returns the charging information, or `None` if every field is missing, which is how some
    /// clients write "no charging".
    pub fn non_empty(self) -> Option<Self> {
        if self == Self::default() {
            None
        } else {
            Some(self)
        }
    }

    /// Checks the fields. The error is the explanation for the partner.
    pub fn check(&self) -> Result<(), &'static str> {
        if self.amount.is_none() && self.code.is_none() {
            return Err("charging needs an amount or a code");
        }
        if let Some(amount) = &self.amount
            && !is_amount(amount)
        {
            return Err("the amount must be a decimal number that is not negative, such as 0.50");
        }
        if let Some(currency) = &self.currency
            && !is_currency(currency)
        {
            return Err("the currency must be an ISO 4217 code such as EUR");
        }
        if is_too_long(self.description.as_deref()) || is_too_long(self.code.as_deref()) {
            return Err("the description and the code may have 256 characters each at most");
        }
        Ok(())
    }
}

fn is_amount(text: &str) -> bool {
    let unsigned = text.strip_prefix('+').unwrap_or(text);
    let digits = unsigned.replacen('.', "", 1);
    (1..=MAX_AMOUNT_DIGITS).contains(&digits.len())
        && digits.bytes().all(|byte| byte.is_ascii_digit())
}

/// Returns whether `text` has the form of an alphabetic or a numeric ISO 4217 code. A numeric code
/// may be short, because China Telecom's clients send a lone 0.
fn is_currency(text: &str) -> bool {
    let is_alphabetic =
        text.len() == CURRENCY_CODE_LENGTH && text.bytes().all(|byte| byte.is_ascii_alphabetic());
    let is_numeric = (1..=CURRENCY_CODE_LENGTH).contains(&text.len())
        && text.bytes().all(|byte| byte.is_ascii_digit());
    is_alphabetic || is_numeric
}

fn is_too_long(text: Option<&str>) -> bool {
    text.is_some_and(|text| text.chars().count() > MAX_TEXT_CHARS)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_currency_is_three_letters_or_one_to_three_digits() {
        for currency in ["EUR", "978", "0"] {
            assert!(is_currency(currency), "{currency}");
        }
        for other in ["", "E", "EURO", "9780", "€"] {
            assert!(!is_currency(other), "{other}");
        }
    }
}
