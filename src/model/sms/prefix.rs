//! Number prefixes, by which a partner's destinations are limited and messages are routed to SMSCs.

use serde::{Deserialize, Serialize};

use super::address::Address;
use crate::model::fault::quoted;

const INTERNATIONAL_MARK: &str = "+";
const SHORT_CODE_MARK: &str = "short:";
const MAX_DIGITS: usize = 20;

/// The start of a recipient's number: `+44` for MSISDNs, or `short:55` for short codes.
///
/// The bare prefix `+` matches every MSISDN, and the bare prefix `short:` every short code.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Prefix(String);

impl TryFrom<String> for Prefix {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let digits = text
            .strip_prefix(INTERNATIONAL_MARK)
            .or(text.strip_prefix(SHORT_CODE_MARK));

        if let Some(digits) = digits
            && digits.len() <= MAX_DIGITS
            && digits.bytes().all(|byte| byte.is_ascii_digit())
        {
            return Ok(Self(text));
        }
        Err(format!(
            "{} is no prefix; write \"+44\", or \"short:55\" for short codes",
            quoted(&text)
        ))
    }
}

impl Prefix {
    /// If `number` starts with this prefix, returns how many digits the prefix has.
    pub fn match_length(&self, number: &Address) -> Option<usize> {
        let mark = match number {
            Address::International(_) => INTERNATIONAL_MARK,
            Address::Short(_) | Address::Name(_) => SHORT_CODE_MARK,
        };
        let digits = self.0.strip_prefix(mark)?;

        if number.bare().starts_with(digits) {
            Some(digits.len())
        } else {
            None
        }
    }
}
