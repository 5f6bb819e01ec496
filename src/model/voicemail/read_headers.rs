//! Parsing the headers of a deposited mail (OMTP VVM 1.2, clauses 2.1 and 2.2), and finding the
//! caller in the mail of a PBX.

use mail_parser::{DateTime, Message};

use super::greeting::GreetingType;
use super::mime::header;
use super::read::{self, DepositParser};
use super::{Mail, MessageContext};
use crate::model::fault::quoted;
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;

/// How many of the numbers in a `To` header are kept.
const MAX_TO_NUMBERS: usize = 50;
const MAX_MESSAGE_ID_BYTES: usize = 250;
/// The headers that can mark a message as urgent, each with how its value then starts.
const URGENT_HEADERS: [(&str, &str); 4] = [
    ("Importance", "high"),
    ("Priority", "urgent"),
    ("X-Asterisk-Flag", "urgent"),
    ("X-Priority", "1"),
];

impl DepositParser {
    /// Makes a [`Mail`] of a message's top-level headers, without its parts.
    pub(super) fn parse_headers(&self, message: &Message) -> Result<Mail, String> {
        let context = enumerated(message, "Message-Context", MessageContext::from_header)?;
        let greeting = enumerated(message, "X-CNS-Greeting-Type", GreetingType::from_header)?;
        let sensitivities = ["Private", "Confidential", "Personal"];

        Ok(Mail {
            context: context.unwrap_or_default(),
            greeting,
            from: self.find_caller(message),
            to: self.find_recipients(message),
            date: date(message, "Date").unwrap_or(self.now),
            subject: message.subject().and_then(read::sanitise_subject),
            message_id: message_id(message),
            urgent: is_urgent(message),
            sensitivity: one_of(message, "Sensitivity", &sensitivities),
            action: one_of(message, "X-CNS-Messaging-Action", &["reply", "forward"]),
            expires: expires(message)?,
            wants_receipt: header(message, "Disposition-Notification-To").is_some(),
            ..Mail::default()
        })
    }

    /// Returns the phone number before the `@` of a mail address, if that is a number.
    fn number_of(&self, mail_address: &str) -> Option<Address> {
        let (local, domain) = mail_address.rsplit_once('@').unwrap_or((mail_address, ""));
        if domain.eq_ignore_ascii_case(&self.domain) {
            self.country.parse_claimed_international(local).ok()
        } else {
            self.country.parse_number(local).ok()
        }
    }

    /// Returns the phone numbers in the `To` header.
    fn find_recipients(&self, message: &Message) -> Vec<Address> {
        let Some(to) = message.to() else {
            return Vec::new();
        };
        to.iter()
            .filter_map(|recipient| self.number_of(recipient.address()?))
            .take(MAX_TO_NUMBERS)
            .collect()
    }

    /// Returns the caller's number.
    ///
    /// A mail that follows the standard has it in `From`. Asterisk puts it in a header of its own,
    /// and FreeSWITCH puts it in `From` or only in the subject.
    fn find_caller(&self, message: &Message) -> Option<Address> {
        let from = message.from().and_then(|from| from.first());
        let number_in_from = from.and_then(|from| self.number_of(from.address()?));
        let follows_standard = header(message, "Message-Context").is_some();
        if follows_standard {
            return number_in_from;
        }

        if let Some(caller_id) = header(message, "X-Asterisk-CallerID") {
            return self.find_number_in(&caller_id);
        }

        let from_name = from.and_then(|from| from.name()).unwrap_or_default();
        let is_from_the_pbx_itself = from_name.to_ascii_lowercase().contains("freeswitch");
        if number_in_from.is_some() && !is_from_the_pbx_itself {
            return number_in_from;
        }

        let subject = message.subject()?.to_ascii_lowercase();
        let (_, after_from) = subject.split_once("from ")?;
        self.find_number_in(after_from)
    }

    /// Finds a phone number in a text such as `"Alice" <5551234>`: between angle brackets, or else
    /// as the first word that is a number.
    fn find_number_in(&self, text: &str) -> Option<Address> {
        let as_number = |word: &str| self.number_of(word.trim_matches(['"', '(', ')', ',']));
        if let Some((_, rest)) = text.split_once('<')
            && let Some(bracketed) = rest.split('>').next()
            && let Some(number) = as_number(bracketed)
        {
            return Some(number);
        }
        text.split_whitespace().find_map(as_number)
    }
}

fn lower_case_header(message: &Message, name: &str) -> Option<String> {
    header(message, name).map(|value| value.to_ascii_lowercase())
}

/// Parses an optional header whose value must be one that `parse` knows.
fn enumerated<T>(
    message: &Message,
    name: &str,
    parse: fn(&str) -> Option<T>,
) -> Result<Option<T>, String> {
    let Some(value) = lower_case_header(message, name) else {
        return Ok(None);
    };
    match parse(&value) {
        Some(parsed) => Ok(Some(parsed)),
        None => Err(format!("{name} {} is not known", quoted(&value))),
    }
}

/// Returns the entry of `allowed` that equals a header's value, ignoring case. Returns `None` if
/// the header is missing or has any other value.
fn one_of(message: &Message, name: &str, allowed: &[&str]) -> Option<String> {
    let value = header(message, name)?;
    let found = allowed
        .iter()
        .find(|candidate| candidate.eq_ignore_ascii_case(&value))?;
    Some((*found).to_owned())
}

/// Returns the date in a header, or `None` if the header is missing or holds no valid date.
fn date(message: &Message, name: &str) -> Option<Timestamp> {
    let date = DateTime::parse_rfc822(&header(message, name)?)?;
    if !date.is_valid() {
        return None;
    }
    Some(Timestamp(date.to_timestamp() * 1000))
}

/// Parses the optional `Expires` header. A malformed `Expires` is an error, although a malformed
/// `Date` is not.
fn expires(message: &Message) -> Result<Option<Timestamp>, String> {
    let Some(value) = lower_case_header(message, "Expires") else {
        return Ok(None);
    };
    match date(message, "Expires") {
        Some(time) => Ok(Some(time)),
        None => Err(format!("Expires {} is not a date", quoted(&value))),
    }
}

/// Returns the `Message-ID`, unless it could not safely be written into a header again.
fn message_id(message: &Message) -> Option<String> {
    let id = message.message_id()?;
    let is_safe = |byte: u8| byte.is_ascii_graphic() && !b"<>".contains(&byte);
    if id.len() > MAX_MESSAGE_ID_BYTES || !id.bytes().all(is_safe) {
        return None;
    }
    Some(id.to_owned())
}

fn is_urgent(message: &Message) -> bool {
    URGENT_HEADERS.iter().any(|(name, start)| {
        lower_case_header(message, name).is_some_and(|value| value.starts_with(start))
    })
}
