//! Charging information that a partner passes with a message.

use serde::{Deserialize, Serialize};

const MAX_TEXT: usize = 256;

/// Parlay X `ChargingInformation`. The amount stays decimal text, so nothing is rounded.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Charging {
    pub description: Option<String>,
    pub currency: Option<String>,
    pub amount: Option<String>,
    pub code: Option<String>,
}

impl Charging {
    /// `None` when every field is missing, as clients write "no charging".
    pub fn if_given(self) -> Option<Self> {
        (self != Self::default()).then_some(self)
    }

    pub fn check(&self) -> Result<(), &'static str> {
        if self.amount.is_none() && self.code.is_none() {
            Err("charging needs an amount or a code")
        } else if self
            .amount
            .as_deref()
            .is_some_and(|amount| !is_amount(amount))
        {
            Err("the amount must be a decimal number that is not negative, such as 0.50")
        } else if self
            .currency
            .as_deref()
            .is_some_and(|currency| !is_currency(currency))
        {
            Err("the currency must be an ISO 4217 code such as EUR")
        } else if [&self.description, &self.code]
            .into_iter()
            .flatten()
            .any(|text| text.chars().count() > MAX_TEXT)
        {
            Err("the description and the code may have 256 characters each at most")
        } else {
            Ok(())
        }
    }
}

fn is_amount(text: &str) -> bool {
    let digits = text.strip_prefix('+').unwrap_or(text).replacen('.', "", 1);
    (1..=18).contains(&digits.len()) && digits.bytes().all(|byte| byte.is_ascii_digit())
}

/// Alphabetic or numeric. China Telecom's clients send a lone 0.
fn is_currency(text: &str) -> bool {
    let alphabetic = text.len() == 3 && text.bytes().all(|byte| byte.is_ascii_alphabetic());
    alphabetic || (text.len() <= 3 && text.bytes().all(|byte| byte.is_ascii_digit()))
}
