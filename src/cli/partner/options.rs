//! The options of the `parlayd partner` commands, and the documents that they become.

use std::num::NonZeroU32;

use clap::Args;
use serde::de::DeserializeOwned;

use crate::api_types::opt_out::OptOutRule;
use crate::api_types::partner::PartnerDocument;
use crate::api_types::registration::{NotificationFormat, RegistrationDocument};
use crate::api_types::{FieldError, parse_field, parse_list};

// The options of `partner add` and `partner set`. Each is `None` if its flag was not given.
#[derive(Args)]
pub struct AccountOptions {
    /// The partner's user name
    pub id: String,
    /// The password, or - to read it from standard input
    #[arg(long)]
    pub password: Option<String>,
    /// A number or name that it may send as; repeat for more, the default first
    #[arg(long = "sender", value_name = "SENDER")]
    senders: Option<Vec<String>>,
    /// A service number on which it may receive; repeat for more
    #[arg(long = "number", value_name = "NUMBER")]
    numbers: Option<Vec<String>>,
    /// Whether its messages are kept in a mailbox
    #[arg(long, value_parser = ["messaging", "mailbox"])]
    paradigm: Option<String>,
    /// The form of its SOAP faults and notifications
    #[arg(long, value_parser = ["standard", "huawei", "ctcc"])]
    dialect: Option<String>,
    /// Whether it may pass charging information
    #[arg(long, num_args = 0..=1, default_missing_value = "true", require_equals = true)]
    charging: Option<bool>,
    /// Whether it may use the voicemail SMS channel
    #[arg(long, num_args = 0..=1, default_missing_value = "true", require_equals = true)]
    voicemail: Option<bool>,
    /// Sends a second; 0 is no limit
    #[arg(long)]
    rate: Option<u32>,
    /// Parts a day; 0 is no limit
    #[arg(long)]
    quota: Option<u32>,
    /// A prefix that it may send to, as +44 or short:55; repeat for more
    #[arg(long = "destination", value_name = "PREFIX")]
    destinations: Option<Vec<String>>,
    /// Whether its calls are refused and its messages held
    #[arg(long, num_args = 0..=1, default_missing_value = "true", require_equals = true)]
    suspended: Option<bool>,
    /// Whether its messages go to the simulator
    #[arg(long, num_args = 0..=1, default_missing_value = "true", require_equals = true)]
    sandbox: Option<bool>,
    /// The SHA-256 fingerprint of a client certificate that it must show; repeat for more
    #[arg(long = "certificate", value_name = "FINGERPRINT")]
    certificates: Option<Vec<String>>,
    /// any_timestamp, plain_password, no_password or query_token; repeat for more
    #[arg(long = "relax", value_name = "RELAXATION")]
    relaxations: Option<Vec<String>>,
    /// A network that it may call from; repeat for more
    #[arg(long = "source-network", value_name = "NETWORK")]
    source_networks: Option<Vec<String>>,
    /// serviceId in NotifySOAPHeader
    #[arg(long)]
    service_id: Option<String>,
    /// spRevId in NotifySOAPHeader
    #[arg(long)]
    notify_id: Option<String>,
    /// The password behind spRevpassword
    #[arg(long)]
    notify_password: Option<String>,
}

impl AccountOptions {
    /// Returns `current` with the settings that were given on the command line written over it.
    pub fn apply_to(self, current: PartnerDocument) -> Result<PartnerDocument, FieldError> {
        let Self {
            id: _,
            password,
            senders,
            numbers,
            paradigm,
            dialect,
            charging,
            voicemail,
            rate,
            quota,
            destinations,
            suspended,
            sandbox,
            certificates,
            relaxations,
            source_networks,
            service_id,
            notify_id,
            notify_password,
        } = self;

        Ok(PartnerDocument {
            id: current.id,
            password,
            senders: list_or("senders", senders, current.senders)?,
            numbers: list_or("numbers", numbers, current.numbers)?,
            paradigm: value_or("paradigm", paradigm, current.paradigm)?,
            dialect: value_or("dialect", dialect, current.dialect)?,
            charging: charging.unwrap_or(current.charging),
            voicemail: voicemail.unwrap_or(current.voicemail),
            rate: limit_or(rate, current.rate),
            quota: limit_or(quota, current.quota),
            destinations: list_or("destinations", destinations, current.destinations)?,
            suspended: suspended.unwrap_or(current.suspended),
            sandbox: sandbox.unwrap_or(current.sandbox),
            // `partner stop-words` changes these rules.
            opt_out: current.opt_out,
            certificates: list_or("certificates", certificates, current.certificates)?,
            relaxations: list_or("relaxations", relaxations, current.relaxations)?,
            former_password_until: current.former_password_until,
            source_networks: list_or("source_networks", source_networks, current.source_networks)?,
            service_id: text_or(service_id, current.service_id),
            notify_id: text_or(notify_id, current.notify_id),
            notify_password: text_or(notify_password, current.notify_password),
        })
    }
}

/// Parses a flag's value, or returns `current` if the flag was not given.
fn value_or<T: DeserializeOwned>(
    field: &str,
    flag: Option<String>,
    current: T,
) -> Result<T, FieldError> {
    match flag {
        Some(text) => parse_field(field, &text),
        None => Ok(current),
    }
}

/// Parses the values of a repeated flag, or returns `current` if the flag was not given. Empty
/// values are dropped, so a single `""` empties the list.
fn list_or<T: DeserializeOwned>(
    field: &str,
    flag: Option<Vec<String>>,
    current: Vec<T>,
) -> Result<Vec<T>, FieldError> {
    let Some(mut items) = flag else {
        return Ok(current);
    };
    items.retain(|item| !item.is_empty());
    parse_list(field, &items)
}

/// Returns a flag's limit, or `current` if the flag was not given. Zero means no limit.
fn limit_or(flag: Option<u32>, current: Option<NonZeroU32>) -> Option<NonZeroU32> {
    match flag {
        Some(limit) => NonZeroU32::new(limit),
        None => current,
    }
}

/// Returns a flag's text, or `current` if the flag was not given. `""` means no text.
fn text_or(flag: Option<String>, current: Option<String>) -> Option<String> {
    match flag {
        Some(text) if text.is_empty() => None,
        Some(text) => Some(text),
        None => current,
    }
}

// The options of `partner register`.
#[derive(Args)]
pub struct RegistrationOptions {
    /// The partner's user name
    pub id: String,
    /// The name that the partner polls
    registration: String,
    /// One of the partner's numbers
    #[arg(long)]
    number: String,
    /// The first word of the messages that it takes [default: those that no keyword takes]
    #[arg(long)]
    criteria: Option<String>,
    /// Where to push each message as well
    #[arg(long)]
    endpoint: Option<String>,
    /// Given back in each notification [default: the registration's name]
    #[arg(long)]
    correlator: Option<String>,
    /// How notifications are written [default: soap]
    #[arg(long, value_parser = ["soap", "json", "xml"])]
    format: Option<String>,
    /// Also take the replies to what the partner sends from this number; without --criteria, only
    /// those
    #[arg(long)]
    replies: bool,
}

impl RegistrationOptions {
    pub fn into_document(self) -> Result<RegistrationDocument, FieldError> {
        let Self {
            id: _,
            registration,
            number,
            criteria,
            endpoint,
            correlator,
            format,
            replies,
        } = self;

        Ok(RegistrationDocument {
            id: registration,
            number,
            criteria,
            endpoint,
            correlator,
            format: value_or("format", format, NotificationFormat::default())?,
            replies,
        })
    }
}

// The options of `partner stop-words`.
#[derive(Args)]
pub struct StopWordOptions {
    pub id: String,
    pub sender: String,
    /// Where the words are heard [default: the sender]
    #[arg(long)]
    number: Option<String>,
    /// Repeat for more [default: STOP]
    #[arg(long, value_name = "WORD")]
    stop: Option<Vec<String>>,
    /// Repeat for more [default: START]
    #[arg(long, value_name = "WORD")]
    start: Option<Vec<String>>,
    /// Neither hear nor enforce opt-outs for this sender any more
    #[arg(long, conflicts_with_all = ["number", "stop", "start"])]
    off: bool,
}

impl StopWordOptions {
    /// Returns the sender's new rule, or `None` if its rule is to be removed.
    pub fn into_rule(self) -> Option<OptOutRule> {
        let Self {
            id: _,
            sender,
            number,
            stop,
            start,
            off,
        } = self;

        if off {
            return None;
        }
        Some(OptOutRule {
            sender,
            number,
            stop,
            start,
        })
    }
}
