//! Checking the parts of an account that are policy.

use serde::{Deserialize, Serialize};

use crate::model::fault::{Fault, quoted};
use crate::model::partner::Profile;
use crate::model::partner::keyword::Keyword;
use crate::model::partner::opt_out::OptOut;
use crate::model::sms::address::{Address, Country};

/// An [`OptOut`] as the operator writes it.
#[derive(Serialize, Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = OptOut)]
pub struct Words {
    /// One of the partner's senders.
    sender: String,
    /// Where the words are heard: one of its numbers. The default is the sender.
    number: Option<String>,
    /// The default is STOP.
    stop: Option<Vec<String>>,
    /// The default is START.
    start: Option<Vec<String>>,
}

impl From<OptOut> for Words {
    fn from(rule: OptOut) -> Self {
        Self {
            sender: rule.sender.into(),
            number: Some(rule.number.into()),
            stop: Some(rule.stop),
            start: Some(rule.start),
        }
    }
}

pub fn opt_out(
    country: Country,
    profile: &Profile,
    written: Vec<Words>,
) -> Result<Vec<OptOut>, Fault> {
    let mut rules: Vec<OptOut> = Vec::new();
    for Words {
        sender,
        number,
        stop,
        start,
    } in written
    {
        let invalid = |why: &str| {
            Fault::invalid(
                "opt_out",
                format_args!("opt_out for {}: {why}", quoted(&sender)),
            )
        };
        let among = |own: &[Address], written: &str| {
            country
                .sender(written)
                .ok()
                .and_then(|asked| own.iter().find(|own| own.is_same(&asked)).cloned())
        };
        let rule = OptOut {
            sender: among(&profile.senders, &sender)
                .ok_or_else(|| invalid("it is not one of the partner's senders"))?,
            number: among(&profile.numbers, number.as_ref().unwrap_or(&sender)).ok_or_else(|| {
                invalid("the words must be heard on one of the partner's numbers; give that as its number")
            })?,
            stop: stop.unwrap_or_else(|| vec!["STOP".to_owned()]),
            start: start.unwrap_or_else(|| vec!["START".to_owned()]),
        };
        let is_word = |word: &String| {
            Keyword::parse(word)
                .is_ok_and(|whole| !whole.is_catch_all() && whole == OptOut::word(word))
        };
        if rule.stop.is_empty() || !rule.stop.iter().chain(&rule.start).all(is_word) {
            return Err(invalid(
                "give one stop word or more; a word has no spaces and no punctuation",
            ));
        }
        if let Some(word) = rule
            .start
            .iter()
            .find(|word| rule.says_stop(&rule.number, word) == Some(true))
        {
            return Err(invalid(&format!(
                "{} cannot both stop and start",
                quoted(word)
            )));
        }
        if rules.iter().any(|other| other.sender == rule.sender) {
            return Err(invalid("it is given twice"));
        }
        rules.push(rule);
    }
    Ok(rules)
}

/// Reads a SHA-256 fingerprint, with or without colons and the name that OpenSSL puts before it.
pub fn certificate(written: &str) -> Result<String, Fault> {
    let digest = hex::decode(
        written
            .rsplit('=')
            .next()
            .unwrap_or_default()
            .trim()
            .replace(':', ""),
    )
    .ok()
    .filter(|digest| digest.len() == 32);
    let detail = || {
        format!(
            "{} is no SHA-256 fingerprint; `openssl x509 -fingerprint -sha256` prints one",
            quoted(written)
        )
    };
    digest
        .map(hex::encode)
        .ok_or_else(|| Fault::invalid("certificates", detail()))
}
