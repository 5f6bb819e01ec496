//! The addresses of SMS: MSISDNs, short codes and alphanumeric sender names.

mod country;
#[cfg(test)]
mod tests;

use std::fmt;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::{Deserialize, Serialize};

pub use self::country::Country;

/// Where an SMS comes from or goes to.
///
/// [`Country`] reads an address from the many ways in which partners, operators and SMSCs write
/// one. The result has one spelling, which is also how it is stored: `+15555550101`, `55501` or
/// `Bakery`.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(from = "String", into = "String")]
pub enum Address {
    /// An MSISDN or other E.164 number: its digits from the country code on, without the plus.
    International(String),
    /// A short code: digits that mean something only inside the operator's network.
    Short(String),
    /// An alphanumeric sender. It can send messages, but cannot receive any.
    Name(String),
}

/// Why a text is not an address. Each error message is worded to continue a sentence that has
/// already named the text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum AddressError {
    #[error("it is not a telephone number or a short code")]
    NotANumber,
    #[error("it names a group")]
    Group,
    #[error(
        "it is neither a number nor a name of at most 11 ASCII letters, digits, spaces \
         and punctuation marks"
    )]
    NotASender,
}

impl Address {
    /// Returns the digits or the name without any plus sign, as SMPP carries them.
    pub fn bare(&self) -> &str {
        match self {
            Self::International(text) | Self::Short(text) | Self::Name(text) => text,
        }
    }

    /// Returns `false` for an international number if its country has no numbers of that length.
    /// Short codes and names always give `true`.
    pub fn has_possible_length(&self) -> bool {
        match self {
            Self::International(digits) => country::is_possible_e164_length(digits),
            Self::Short(_) | Self::Name(_) => true,
        }
    }

    /// Returns the address as Parlay X writes it: a `tel:` URI, or a percent-encoded name.
    pub fn uri(&self) -> String {
        match self {
            Self::Name(name) => utf8_percent_encode(name, NON_ALPHANUMERIC).to_string(),
            number => format!("tel:{number}"),
        }
    }

    /// Returns whether both addresses reach the same party.
    ///
    /// Unlike `==`, this ignores the variant, because SMSCs disagree on the type of number (TON) of
    /// a service number. It also ignores the case of a name.
    pub fn is_same(&self, other: &Self) -> bool {
        self.bare().eq_ignore_ascii_case(other.bare())
    }
}

impl fmt::Display for Address {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&String::from(self))
    }
}

/// Reads the stored form, which `Display` writes. Use [`Country`] for text from outside.
impl From<String> for Address {
    fn from(text: String) -> Self {
        if let Some(digits) = text.strip_prefix('+')
            && is_digits(digits)
        {
            Self::International(digits.to_owned())
        } else if is_digits(&text) {
            Self::Short(text)
        } else {
            Self::Name(text)
        }
    }
}

impl From<&Address> for String {
    fn from(address: &Address) -> Self {
        match address {
            Address::International(digits) => ["+", digits].concat(),
            Address::Short(text) | Address::Name(text) => text.clone(),
        }
    }
}

impl From<Address> for String {
    fn from(address: Address) -> Self {
        Self::from(&address)
    }
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}
