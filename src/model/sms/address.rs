//! Telephone numbers, short codes and sender names, in the many ways that they are written.

use std::fmt;

use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use phonenumber::country;
use phonenumber::metadata::DATABASE;
use serde::{Deserialize, Serialize};

const MAX_NAME: usize = 11;
const MAX_E164: usize = 15;
/// Up to here, digits are a short code in every country.
const ALWAYS_SHORT: usize = 6;
/// Up to here, digits that are no national number are a short code.
const MAYBE_SHORT: usize = 8;
/// The longest address that SMPP carries.
const MAX_DIGITS: usize = 20;

/// Where an SMS comes from or goes to. Its text form is `+15555550101`, `55501` or `Bakery`.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(from = "String", into = "String")]
pub enum Address {
    /// The digits of an E.164 number.
    International(String),
    /// Digits that mean something only inside the operator's network.
    Short(String),
    Name(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum AddressError {
    #[error("it is not a telephone number or a short code")]
    NotANumber,
    #[error("it names a group")]
    Group,
    #[error(
        "it is neither a number nor a name of at most 11 ASCII letters, digits, spaces and punctuation marks"
    )]
    NotASender,
}

impl Address {
    /// The digits or the name, as SMPP carries them.
    pub fn bare(&self) -> &str {
        match self {
            Self::International(text) | Self::Short(text) | Self::Name(text) => text,
        }
    }

    /// Whether it is a short code, or as long as its country's numbers can be.
    pub fn is_possible(&self) -> bool {
        !matches!(self, Self::International(digits) if !has_possible_length(digits))
    }

    pub fn uri(&self) -> String {
        match self {
            Self::Name(name) => utf8_percent_encode(name, NON_ALPHANUMERIC).to_string(),
            number => format!("tel:{number}"),
        }
    }

    /// Whether both reach the same party. SMSCs disagree on the type of a service number, so only digits count.
    pub fn is_same(&self, other: &Self) -> bool {
        self.bare().eq_ignore_ascii_case(other.bare())
    }
}

impl fmt::Display for Address {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&String::from(self))
    }
}

/// Reads the form that `Display` writes.
impl From<String> for Address {
    fn from(text: String) -> Self {
        match text.strip_prefix('+') {
            Some(digits) if is_digits(digits) => Self::International(digits.to_owned()),
            _ if is_digits(&text) => Self::Short(text),
            _ => Self::Name(text),
        }
    }
}

impl From<&Address> for String {
    fn from(address: &Address) -> Self {
        [
            if matches!(address, Address::International(_)) {
                "+"
            } else {
                ""
            },
            address.bare(),
        ]
        .concat()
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

/// The country in whose plan numbers without a plus are read.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "String")]
pub struct Country(country::Id);

impl Default for Country {
    fn default() -> Self {
        Self(country::Id::US)
    }
}

impl TryFrom<String> for Country {
    type Error = String;

    fn try_from(code: String) -> Result<Self, String> {
        let id = code.to_ascii_uppercase().parse();
        id.map(Self).map_err(|_| {
            format!("{code:?} is no country; give a two-letter ISO 3166 code such as \"GB\"")
        })
    }
}

impl Country {
    /// Reads a number or a short code: bare or as a `tel:`, `short:` or `sip:` URI, with or without separators.
    pub fn number(self, written: &str) -> Result<Address, AddressError> {
        let decoded = percent_decode_str(written.trim()).decode_utf8_lossy();
        let (scheme, rest) = decoded.split_once(':').unwrap_or(("tel", &decoded));
        let scheme = scheme.to_ascii_lowercase();
        let rest = match scheme.as_str() {
            "tel" | "short" | "sms" => rest.split(';').next(),
            "sip" | "sips" => rest.split([';', '@']).next(),
            "group" => return Err(AddressError::Group),
            _ => None,
        };
        // In "+44 (0)20…" the bracketed zero is dialled only from inside the country.
        let rest = rest.map(|rest| {
            if rest.contains('+') {
                rest.replace("(0)", "")
            } else {
                rest.to_owned()
            }
        });
        let mut compact = rest.ok_or(AddressError::NotANumber)?;
        compact.retain(|c| {
            !c.is_whitespace() && !matches!(c, '-' | '.' | '(' | ')' | '\u{2010}'..='\u{2015}')
        });
        let digits = compact.strip_prefix('+').unwrap_or(&compact);
        if !is_digits(digits) || !(3..=MAX_DIGITS).contains(&digits.len()) {
            return Err(AddressError::NotANumber);
        }
        if compact.starts_with('+') {
            international(digits)
        } else if scheme == "short" || digits.len() <= ALWAYS_SHORT {
            Ok(Address::Short(compact))
        } else {
            self.without_plus(digits)
        }
    }

    /// Reads a sender: a number, a short code or a name.
    pub fn sender(self, written: &str) -> Result<Address, AddressError> {
        self.number(written).or_else(|_| {
            let name = written.trim();
            let name = name.strip_prefix("tel:").unwrap_or(name);
            let fits = name.len() <= MAX_NAME
                && name
                    .bytes()
                    .all(|byte| byte == b' ' || byte.is_ascii_graphic());
            let is_name = fits && name.bytes().any(|byte| byte.is_ascii_alphabetic());
            is_name
                .then(|| Address::Name(name.to_owned()))
                .ok_or(AddressError::NotASender)
        })
    }

    /// Reads digits that ought to start with a country code. Where no country's numbers are that long, they do not.
    pub fn said_to_be_international(self, digits: &str) -> Result<Address, AddressError> {
        let as_said = international(digits).ok();
        match as_said.clone().filter(|_| has_possible_length(digits)) {
            Some(number) => Ok(number),
            None => self.number(digits).or_else(|error| as_said.ok_or(error)),
        }
    }

    /// Decides by prefixes and lengths alone. Whether a range is allocated is for the network to say.
    fn without_plus(self, digits: &str) -> Result<Address, AddressError> {
        let Some(plan) = DATABASE.by_id(self.0.as_ref()) else {
            return international(digits);
        };
        let code = plan.country_code().to_string();
        let fits = |national: &str| mobile_lengths(plan).contains(&(national.len() as u16));
        let trunk = plan
            .national_prefix()
            .and_then(|prefix| digits.strip_prefix(prefix));
        if let Some(abroad) = digits.strip_prefix("00") {
            international(abroad)
        } else if digits.strip_prefix(&code).is_some_and(fits) {
            international(digits)
        } else if digits.starts_with('0') {
            // Exit codes, carrier codes and trunk prefixes need the whole plan.
            let number =
                phonenumber::parse(Some(self.0), digits).map_err(|_| AddressError::NotANumber)?;
            let e164 = number
                .format()
                .mode(phonenumber::Mode::E164)
                .to_string()
                .replace('+', "");
            if has_possible_length(&e164) {
                international(&e164)
            } else {
                Err(AddressError::NotANumber)
            }
        } else if let Some(national) = trunk
            .filter(|rest| fits(rest))
            .or(fits(digits).then_some(digits))
        {
            international(&format!("{code}{national}"))
        } else if digits.len() <= MAYBE_SHORT || digits.len() > MAX_E164 {
            Ok(Address::Short(digits.to_owned()))
        } else {
            international(digits)
        }
    }
}

/// Whether a mobile, fixed or free number of its country can be as long as this E.164 number.
fn has_possible_length(digits: &str) -> bool {
    (1..=3)
        .filter_map(|length| digits.split_at_checked(length))
        .any(|(code, national)| {
            let plans = code
                .parse::<u16>()
                .ok()
                .and_then(|code| DATABASE.by_code(&code))
                .unwrap_or_default();
            let mut kinds = plans
                .iter()
                .map(|plan| plan.descriptors())
                .flat_map(|all| [all.mobile(), all.fixed_line(), all.toll_free()])
                .flatten();
            kinds.any(|kind| kind.possible_length().contains(&(national.len() as u16)))
        })
}

fn mobile_lengths(plan: &phonenumber::Metadata) -> &[u16] {
    plan.descriptors()
        .mobile()
        .unwrap_or(plan.descriptors().general())
        .possible_length()
}

/// Digits that are known to start with a country code.
pub fn international(digits: &str) -> Result<Address, AddressError> {
    let fits = is_digits(digits)
        && (ALWAYS_SHORT + 1..=MAX_E164).contains(&digits.len())
        && !digits.starts_with('0');
    fits.then(|| Address::International(digits.to_owned()))
        .ok_or(AddressError::NotANumber)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn read(country: &str, written: &str) -> String {
        let country = Country::try_from(country.to_owned()).unwrap();
        country
            .number(written)
            .map_or_else(|error| format!("{error:?}"), String::from)
    }

    #[test]
    fn every_spelling_of_a_number_reads_alike() {
        for written in [
            "tel:+15555550101",
            "tel:15555550101",
            "15555550101",
            "5555550101",
            "TEL: +1 (555) 555-0101",
            "tel:%2B15555550101",
            "tel:555.555.0101;phone-context=+1",
            "sip:+15555550101@example.net;user=phone",
            "0015555550101",
            "01115555550101",
        ] {
            assert_eq!(read("US", written), "+15555550101", "{written}");
        }
    }

    #[test]
    fn national_forms_follow_the_country() {
        for (country, written, expected) in [
            ("GB", "07700 900123", "+447700900123"),
            ("GB", "447700900123", "+447700900123"),
            ("GB", "+44 (0)7700 900123", "+447700900123"),
            ("GB", "15555550101", "+15555550101"),
            ("US", "447700900123", "+447700900123"),
            ("KE", "0712345678", "+254712345678"),
            ("KE", "712345678", "+254712345678"),
            ("IN", "9198765432", "+919198765432"),
            ("IN", "919876543210", "+919876543210"),
            ("RU", "89123456789", "+79123456789"),
            ("IT", "3123456789", "+393123456789"),
            ("CN", "13800138000", "+8613800138000"),
            ("DK", "20123456", "+4520123456"),
        ] {
            assert_eq!(read(country, written), expected, "{country} {written}");
        }
    }

    #[test]
    fn a_national_number_that_is_called_international_is_seen_through() {
        let read = |digits| {
            Country::default()
                .said_to_be_international(digits)
                .unwrap()
                .to_string()
        };
        assert_eq!(
            ["5555550101", "4520123456", "15555550101", "55501"].map(read),
            ["+15555550101", "+4520123456", "+15555550101", "55501"]
        );
    }

    #[test]
    fn short_codes_stay_short() {
        for written in ["55501", "tel:55501", "short:55501"] {
            assert_eq!(read("US", written), "55501");
        }
        assert_eq!(read("US", "10690001"), "10690001");
        assert_eq!(read("US", "short:5555550101"), "5555550101");
    }

    #[test]
    fn other_text_is_no_number() {
        for written in [
            "",
            "tel:",
            "12",
            "+123",
            "+0123456789",
            "+1234567890123456",
            "mailto:a@b.c",
            "tel:555x0101",
            "07700900123",
        ] {
            assert_eq!(read("US", written), "NotANumber", "{written}");
        }
        assert_eq!(read("US", "group:friends@example.net"), "Group");
    }

    #[test]
    fn a_name_has_eleven_characters_at_most() {
        assert_eq!(
            Country::default().sender("Corner Shop"),
            Ok(Address::Name("Corner Shop".into()))
        );
        assert_eq!(
            Country::default().sender("Corner Shops"),
            Err(AddressError::NotASender)
        );
        assert_eq!(
            Country::default().sender("Café"),
            Err(AddressError::NotASender)
        );
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn what_is_read_fits_smpp_and_survives_storage(written in "(tel:|short:)?[+0]?[0-9 ()-]{0,22}|\\PC{0,14}") {
            if let Ok(address) = Country::default().sender(&written) {
                prop_assert!(address.bare().is_ascii() && address.bare().len() <= MAX_DIGITS);
                prop_assert_eq!(Address::from(address.to_string()), address);
            }
        }
    }
}
