//! The start of a recipient's number, by which sending is allowed and routed.

use serde::{Deserialize, Serialize};

use super::address::Address;
use crate::model::fault::quoted;

/// `+44` for international numbers, or `short:55` for short codes. Without digits it is all of its kind.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Prefix(String);

const SHORT: &str = "short:";

impl TryFrom<String> for Prefix {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        match text.strip_prefix('+').or(text.strip_prefix(SHORT)) {
            Some(digits)
                if digits.len() <= 20 && digits.bytes().all(|byte| byte.is_ascii_digit()) =>
            {
                Ok(Self(text))
            }
            _ => Err(format!(
                "{} is no prefix; write \"+44\", or \"short:55\" for short codes",
                quoted(&text)
            )),
        }
    }
}

impl Prefix {
    /// How many digits it has, if `number` starts with them.
    pub fn fit(&self, number: &Address) -> Option<usize> {
        let digits = self
            .0
            .strip_prefix(if matches!(number, Address::International(_)) {
                "+"
            } else {
                SHORT
            })?;
        number.bare().starts_with(digits).then_some(digits.len())
    }
}
