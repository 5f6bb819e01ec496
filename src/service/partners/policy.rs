//! Checking the profile that the operator has written for a partner.

use crate::model::fault::{Fault, quoted};
use crate::model::partner::keyword::Keyword;
use crate::model::partner::opt_out::{OptOut, OptOutWord};
use crate::model::partner::{Profile, Relaxation};
use crate::model::sms::address::{Address, AddressError, Country};

const SHA256_BYTES: usize = 32;

/// An [`OptOut`] as the operator writes it, before its addresses and words are checked.
pub struct OptOutInput {
    /// The sender address that phones can opt out of. It must be one of the partner's senders.
    pub sender: String,
    /// The number to which phones send the stop and start words. The default is the sender.
    pub number: Option<String>,
    /// The words that a phone sends to opt out. The default is STOP.
    pub stop: Option<Vec<String>>,
    /// The words that a phone sends to opt back in. The default is START.
    pub start: Option<Vec<String>>,
}

/// Checks `profile`, and fills in its senders, numbers and opt-out rules by parsing the values that
/// the operator wrote.
pub(super) fn validate_profile(
    country: Country,
    mut profile: Profile,
    senders: &[String],
    numbers: &[String],
    opt_out: Vec<OptOutInput>,
) -> Result<Profile, Fault> {
    if profile.allows(Relaxation::NoPassword) && profile.source_networks.is_empty() {
        return Err(Fault::invalid(
            "relaxations",
            "no_password needs source_networks, or anyone could be this partner",
        ));
    }
    if profile.allows(Relaxation::CertificateOnly) && profile.certificates.is_empty() {
        return Err(Fault::invalid(
            "relaxations",
            "certificate_only needs certificates, or anyone could be this partner",
        ));
    }
    if let Err(reason) = profile.xml_prefixes.validate() {
        return Err(Fault::invalid("xml_prefixes", reason));
    }

    profile.senders = parse_addresses("senders", senders, |text| country.parse_sender(text))?;
    profile.numbers = parse_addresses("numbers", numbers, |text| country.parse_number(text))?;
    for fingerprint in &mut profile.certificates {
        *fingerprint = parse_certificate_fingerprint(fingerprint)?;
    }

    let mut rules = Vec::new();
    for input in opt_out {
        let rule = parse_opt_out_rule(country, &profile, input, &rules)?;
        rules.push(rule);
    }
    profile.opt_out = rules;

    Ok(profile)
}

/// Reads each address of the account's field `field` with `parse`.
fn parse_addresses(
    field: &str,
    written: &[String],
    parse: impl Fn(&str) -> Result<Address, AddressError>,
) -> Result<Vec<Address>, Fault> {
    let mut addresses = Vec::new();
    for text in written {
        let address = parse(text).map_err(|error| {
            Fault::invalid(
                field,
                format_args!("{} cannot be in {field}: {error}", quoted(text)),
            )
        })?;
        addresses.push(address);
    }
    Ok(addresses)
}

/// Checks one opt-out rule against the partner's addresses and against its earlier rules.
fn parse_opt_out_rule(
    country: Country,
    profile: &Profile,
    input: OptOutInput,
    earlier_rules: &[OptOut],
) -> Result<OptOut, Fault> {
    let invalid = |reason: &str| {
        Fault::invalid(
            "opt_out",
            format_args!("opt_out for {}: {reason}", quoted(&input.sender)),
        )
    };

    let Some(sender) = find_address(country, &profile.senders, &input.sender) else {
        return Err(invalid("it is not one of the partner's senders"));
    };
    let written_number = input.number.as_ref().unwrap_or(&input.sender);
    let Some(number) = find_address(country, &profile.numbers, written_number) else {
        return Err(invalid(
            "the words must be heard on one of the partner's numbers; give that as its number",
        ));
    };
    let rule = OptOut {
        sender,
        number,
        stop: input.stop.unwrap_or_else(|| vec!["STOP".to_owned()]),
        start: input.start.unwrap_or_else(|| vec!["START".to_owned()]),
    };

    let mut words = rule.stop.iter().chain(&rule.start);
    if rule.stop.is_empty() || !words.all(|word| is_plain_word(word)) {
        return Err(invalid(
            "give one stop word or more; a word has no spaces and no punctuation",
        ));
    }
    for word in &rule.start {
        if rule.match_word(&rule.number, word) == Some(OptOutWord::Stop) {
            let reason = format!("{} cannot both stop and start", quoted(word));
            return Err(invalid(&reason));
        }
    }
    if earlier_rules
        .iter()
        .any(|other| other.sender == rule.sender)
    {
        return Err(invalid("it is given twice"));
    }
    Ok(rule)
}

/// Finds the address `written` among `addresses`, and returns it as that list spells it.
fn find_address(country: Country, addresses: &[Address], written: &str) -> Option<Address> {
    let wanted = country.parse_sender(written).ok()?;
    addresses
        .iter()
        .find(|address| address.is_same(&wanted))
        .cloned()
}

/// Returns whether `word` is one word without punctuation. A stop or start word must be, or no MO
/// message could ever match it.
fn is_plain_word(word: &str) -> bool {
    Keyword::parse(word)
        .is_ok_and(|keyword| !keyword.is_catch_all() && keyword == OptOut::first_word(word))
}

/// Reads a certificate's SHA-256 fingerprint, and returns it in plain lower-case hexadecimal.
///
/// Colons are optional, and so is the `sha256 Fingerprint=` that OpenSSL prints before the digits.
fn parse_certificate_fingerprint(written: &str) -> Result<String, Fault> {
    let after_label = written.rsplit('=').next().unwrap_or_default();
    let digits = after_label.trim().replace(':', "");

    match hex::decode(digits) {
        Ok(digest) if digest.len() == SHA256_BYTES => Ok(hex::encode(digest)),
        _ => {
            let detail = format!(
                "{} is no SHA-256 fingerprint; `openssl x509 -fingerprint -sha256` prints one",
                quoted(written)
            );
            Err(Fault::invalid("certificates", detail))
        }
    }
}
