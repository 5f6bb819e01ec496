//! Reading addresses by the numbering plan of the operator's country.

use percent_encoding::percent_decode_str;
use phonenumber::metadata::DATABASE;
use phonenumber::{Metadata, Mode, country};
use serde::Deserialize;

use super::{Address, AddressError, is_digits};

const MIN_DIGITS: usize = 3;
/// The longest address that SMPP carries.
pub(super) const MAX_DIGITS: usize = 20;
const MAX_E164_DIGITS: usize = 15;
const MAX_COUNTRY_CODE_DIGITS: usize = 3;
/// A number of up to this many digits is a short code in every country.
const ALWAYS_SHORT_CODE_DIGITS: usize = 6;
/// A number of up to this many digits is a short code, unless it is a national number.
const MAYBE_SHORT_CODE_DIGITS: usize = 8;
/// The longest alphanumeric sender.
const MAX_NAME_CHARS: usize = 11;

/// The operator's country, in whose numbering plan a number without a plus sign is read.
///
/// The configuration gives it as a two-letter ISO 3166 code.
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
        match code.to_ascii_uppercase().parse() {
            Ok(id) => Ok(Self(id)),
            Err(_) => Err(format!(
                "{code:?} is no country; give a two-letter ISO 3166 code such as \"GB\""
            )),
        }
    }
}

impl Country {
    /// Reads an MSISDN or a short code.
    ///
    /// The number may stand alone or in a `tel:`, `short:`, `sms:`, `sip:` or `sips:` URI. It may
    /// be in international or in national form, and may contain spaces, dashes, dots and brackets.
    pub fn parse_number(self, written: &str) -> Result<Address, AddressError> {
        let decoded = percent_decode_str(written.trim()).decode_utf8_lossy();
        let (scheme, after_scheme) = decoded.split_once(':').unwrap_or(("tel", &decoded));
        let scheme = scheme.to_ascii_lowercase();

        // The number ends where the URI's parameters or its host begin.
        let terminators: &[char] = match scheme.as_str() {
            "tel" | "short" | "sms" => &[';'],
            "sip" | "sips" => &[';', '@'],
            "group" => return Err(AddressError::Group),
            _ => return Err(AddressError::NotANumber),
        };
        let number = after_scheme.split(terminators).next().unwrap_or_default();
        let number = without_separators(number);

        let digits = number.strip_prefix('+').unwrap_or(&number);
        if !is_digits(digits) || !(MIN_DIGITS..=MAX_DIGITS).contains(&digits.len()) {
            return Err(AddressError::NotANumber);
        }

        if number.starts_with('+') {
            parse_e164(digits)
        } else if scheme == "short" || digits.len() <= ALWAYS_SHORT_CODE_DIGITS {
            Ok(Address::Short(number))
        } else {
            self.parse_without_plus(digits)
        }
    }

    /// Reads a sender: an MSISDN, a short code or an alphanumeric name.
    pub fn parse_sender(self, written: &str) -> Result<Address, AddressError> {
        if let Ok(number) = self.parse_number(written) {
            return Ok(number);
        }

        let name = written.trim();
        let name = name.strip_prefix("tel:").unwrap_or(name);
        let is_printable = name
            .bytes()
            .all(|byte| byte == b' ' || byte.is_ascii_graphic());
        let has_letter = name.bytes().any(|byte| byte.is_ascii_alphabetic());
        if name.len() > MAX_NAME_CHARS || !is_printable || !has_letter {
            return Err(AddressError::NotASender);
        }
        Ok(Address::Name(name.to_owned()))
    }

    /// Reads digits that are said to start with a country code, for example by an SMSC's type of
    /// number (TON).
    ///
    /// That claim is often wrong. If the claimed country has no numbers of this length, the digits
    /// are read like any number without a plus sign, and the claim is believed only if that fails
    /// too.
    pub fn parse_claimed_international(self, digits: &str) -> Result<Address, AddressError> {
        match parse_e164(digits) {
            Ok(as_claimed) if is_possible_e164_length(digits) => Ok(as_claimed),
            Ok(as_claimed) => Ok(self.parse_number(digits).unwrap_or(as_claimed)),
            Err(_) => self.parse_number(digits),
        }
    }

    /// Reads digits that are said to be a number of this country without its country code.
    ///
    /// The digits may start with the trunk prefix. If they cannot be such a number, they are read
    /// like any number without a plus sign.
    pub fn parse_claimed_national(self, digits: &str) -> Result<Address, AddressError> {
        if let Some(plan) = DATABASE.by_id(self.0.as_ref())
            && is_digits(digits)
            && digits.len() > ALWAYS_SHORT_CODE_DIGITS
            && !digits.starts_with('0')
            && has_possible_length(plan, digits)
        {
            return parse_e164(&format!("{}{digits}", plan.country_code()));
        }
        self.parse_number(digits)
    }

    /// Decides whether digits without a plus sign are international, national or a short code.
    ///
    /// Only prefixes and lengths are used. Whether a range is allocated is for the network to say.
    fn parse_without_plus(self, digits: &str) -> Result<Address, AddressError> {
        let Some(plan) = DATABASE.by_id(self.0.as_ref()) else {
            return parse_e164(digits);
        };
        let country_code = plan.country_code().to_string();

        // The digits are an international number if they start with 00, the common exit code.
        if let Some(international) = digits.strip_prefix("00") {
            return parse_e164(international);
        }

        // The digits may be a number of the operator's country that already has its country code.
        if let Some(national) = digits.strip_prefix(&country_code)
            && has_mobile_length(plan, national)
        {
            return parse_e164(digits);
        }

        if digits.starts_with('0') {
            return self.parse_dialled(digits);
        }

        // The digits may be a national number after a trunk prefix that does not start with 0, such
        // as Russia's 8.
        if let Some(trunk_prefix) = plan.national_prefix()
            && let Some(national) = digits.strip_prefix(trunk_prefix)
            && has_mobile_length(plan, national)
        {
            return parse_e164(&format!("{country_code}{national}"));
        }

        // The digits may be a national number without a trunk prefix.
        if has_mobile_length(plan, digits) {
            return parse_e164(&format!("{country_code}{digits}"));
        }

        if digits.len() <= MAYBE_SHORT_CODE_DIGITS || digits.len() > MAX_E164_DIGITS {
            return Ok(Address::Short(digits.to_owned()));
        }
        parse_e164(digits)
    }

    /// Reads digits that start with 0, as they would be dialled in this country.
    ///
    /// Uses the country's full numbering plan to decide whether the 0 begins an exit code, a
    /// carrier selection code or a trunk prefix.
    fn parse_dialled(self, digits: &str) -> Result<Address, AddressError> {
        let number =
            phonenumber::parse(Some(self.0), digits).map_err(|_| AddressError::NotANumber)?;
        let with_plus = number.format().mode(Mode::E164).to_string();
        let e164 = with_plus.trim_start_matches('+');

        if !is_possible_e164_length(e164) {
            return Err(AddressError::NotANumber);
        }
        parse_e164(e164)
    }
}

/// Removes the spaces, dashes, dots and brackets with which people group digits.
fn without_separators(number: &str) -> String {
    // In "+44 (0)20…" the bracketed zero is dialled only from inside the country.
    let mut compact = if number.contains('+') {
        number.replace("(0)", "")
    } else {
        number.to_owned()
    };

    compact.retain(|c| {
        let is_dash = matches!(c, '-' | '\u{2010}'..='\u{2015}');
        !(c.is_whitespace() || is_dash || matches!(c, '.' | '(' | ')'))
    });
    compact
}

/// Reads digits that are known to start with a country code.
fn parse_e164(digits: &str) -> Result<Address, AddressError> {
    let has_valid_length =
        digits.len() > ALWAYS_SHORT_CODE_DIGITS && digits.len() <= MAX_E164_DIGITS;
    if !is_digits(digits) || !has_valid_length || digits.starts_with('0') {
        return Err(AddressError::NotANumber);
    }
    Ok(Address::International(digits.to_owned()))
}

/// Returns whether the country of an E.164 number has mobile, fixed or toll-free numbers of that
/// number's length.
pub(super) fn is_possible_e164_length(digits: &str) -> bool {
    for code_length in 1..=MAX_COUNTRY_CODE_DIGITS {
        // Several countries can share one country code, each with a plan of its own.
        if let Some((country_code, national)) = digits.split_at_checked(code_length)
            && let Ok(country_code) = country_code.parse::<u16>()
            && let Some(plans) = DATABASE.by_code(&country_code)
            && plans.iter().any(|plan| has_possible_length(plan, national))
        {
            return true;
        }
    }
    false
}

/// Returns whether a mobile, fixed or toll-free number of `plan` can be as long as `national`.
fn has_possible_length(plan: &Metadata, national: &str) -> bool {
    let length = national.len() as u16;
    let kinds = plan.descriptors();
    [kinds.mobile(), kinds.fixed_line(), kinds.toll_free()]
        .into_iter()
        .flatten()
        .any(|kind| kind.possible_length().contains(&length))
}

/// Returns whether a mobile number of `plan` can be as long as `national`.
fn has_mobile_length(plan: &Metadata, national: &str) -> bool {
    let kinds = plan.descriptors();
    let mobile = kinds.mobile().unwrap_or(kinds.general());
    mobile.possible_length().contains(&(national.len() as u16))
}
