//! The options of the `parlayd partner` commands, and the documents that they become.

use std::num::NonZeroU32;

use clap::Args;
use serde::de::DeserializeOwned;

use crate::api_types::opt_out::OptOutRule;
use crate::api_types::partner::PartnerDocument;
use crate::api_types::registration::{NotificationFormat, RegistrationDocument};
use crate::api_types::{FieldError, parse_field, parse_list};
use crate::model::partner::utc_offset::UtcOffset;
use crate::model::partner::xml_prefixes::XmlPrefixes;

// The options of `partner add` and `partner set`. An option is `None` if its flag was not given.
#[derive(Args)]
pub struct AccountOptions {
    /// The partner's user name
    pub id: String,
    /// The password, or - to read it from standard input
    #[arg(long)]
    pub password: Option<String>,
    /// A number or name that the partner may send as; repeatable, and the first is the default
    #[arg(long = "sender", value_name = "SENDER")]
    senders: Option<Vec<String>>,
    /// A service number on which the partner may receive; repeatable
    #[arg(long = "number", value_name = "NUMBER")]
    numbers: Option<Vec<String>>,
    /// Whether the partner's messages are kept in a mailbox with folders
    #[arg(long, value_parser = ["messaging", "mailbox"])]
    paradigm: Option<String>,
    /// The form of the partner's faults and notifications
    #[arg(long, value_parser = ["standard", "huawei", "ctcc", "infobip"])]
    dialect: Option<String>,
    /// Whether the partner may pass charging information
    #[arg(long, num_args = 0..=1, default_missing_value = "true", require_equals = true)]
    charging: Option<bool>,
    /// Whether the partner may use the voicemail SMS channel
    #[arg(long, num_args = 0..=1, default_missing_value = "true", require_equals = true)]
    voicemail: Option<bool>,
    /// The most send requests per second; 0 means no limit
    #[arg(long)]
    rate: Option<u32>,
    /// Whether --rate limits each node, or all nodes of the cluster together
    #[arg(long, value_parser = ["node", "cluster"])]
    rate_scope: Option<String>,
    /// The most SMS parts per day; 0 means no limit
    #[arg(long)]
    quota: Option<u32>,
    /// A prefix that the partner may send to, such as +44 or short:55; repeatable
    #[arg(long = "destination", value_name = "PREFIX")]
    destinations: Option<Vec<String>>,
    /// Whether the partner's requests are refused and its queued messages wait
    #[arg(long, num_args = 0..=1, default_missing_value = "true", require_equals = true)]
    suspended: Option<bool>,
    /// Whether the partner's messages go to the simulator instead of a real SMSC
    #[arg(long, num_args = 0..=1, default_missing_value = "true", require_equals = true)]
    sandbox: Option<bool>,
    /// The SHA-256 fingerprint of a client certificate that the partner must present; repeatable
    #[arg(long = "certificate", value_name = "FINGERPRINT")]
    certificates: Option<Vec<String>>,
    /// A weaker form of authentication or of checking to allow: any_timestamp, plain_password,
    /// no_password, certificate_only, query_token or reused_correlator; repeatable
    #[arg(long = "relax", value_name = "RELAXATION")]
    relaxations: Option<Vec<String>>,
    /// A network that the partner may call from; repeatable
    #[arg(long = "source-network", value_name = "NETWORK")]
    source_networks: Option<Vec<String>>,
    /// The serviceId to send in the NotifySOAPHeader of callbacks
    #[arg(long)]
    service_id: Option<String>,
    /// The spRevId to send in the NotifySOAPHeader of callbacks
    #[arg(long)]
    notify_id: Option<String>,
    /// The password from which the spRevpassword in the NotifySOAPHeader of callbacks is computed
    #[arg(long)]
    notify_password: Option<String>,
    /// Whether spRevpassword holds an MD5 digest or the password itself
    #[arg(long, value_parser = ["digest", "plain"])]
    notify_password_form: Option<String>,
    #[command(flatten)]
    xml_prefixes: PrefixOptions,
    /// The offset from UTC of the times in the partner's password digests, such as +03:00
    #[arg(long, value_name = "OFFSET", allow_hyphen_values = true)]
    time_zone: Option<String>,
}

// The options that set the namespace prefixes in a partner's SOAP responses and notifications.
#[derive(Args)]
struct PrefixOptions {
    /// The XML prefix of the SOAP envelope, such as SOAP-ENV; "" means no prefix
    #[arg(long, value_name = "PREFIX")]
    envelope_prefix: Option<String>,
    /// The XML prefix of SOAP operations and their parts; "" means no prefix
    #[arg(long, value_name = "PREFIX")]
    operation_prefix: Option<String>,
    /// The XML prefix of the NotifySOAPHeader; "" means no prefix
    #[arg(long, value_name = "PREFIX")]
    header_prefix: Option<String>,
    /// Return the XML prefixes that are not given to their defaults
    #[arg(long)]
    default_prefixes: bool,
}

impl PrefixOptions {
    /// Returns `current` with the prefixes that were given on the command line written over it.
    fn apply_to(self, mut current: XmlPrefixes) -> XmlPrefixes {
        if self.default_prefixes {
            current = XmlPrefixes::default();
        }
        XmlPrefixes {
            envelope: self.envelope_prefix.or(current.envelope),
            operation: self.operation_prefix.or(current.operation),
            header: self.header_prefix.or(current.header),
        }
    }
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
            rate_scope,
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
            notify_password_form,
            xml_prefixes,
            time_zone,
        } = self;

        let time_zone = match time_zone.as_deref() {
            Some("") => UtcOffset::default(),
            _ => value_or("time_zone", time_zone, current.time_zone)?,
        };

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
            rate_scope: value_or("rate_scope", rate_scope, current.rate_scope)?,
            quota: limit_or(quota, current.quota),
            destinations: list_or("destinations", destinations, current.destinations)?,
            suspended: suspended.unwrap_or(current.suspended),
            sandbox: sandbox.unwrap_or(current.sandbox),
            // The opt-out rules have no flag here. They are changed with `partner stop-words`.
            opt_out: current.opt_out,
            certificates: list_or("certificates", certificates, current.certificates)?,
            relaxations: list_or("relaxations", relaxations, current.relaxations)?,
            former_password_until: current.former_password_until,
            source_networks: list_or("source_networks", source_networks, current.source_networks)?,
            service_id: text_or(service_id, current.service_id),
            notify_id: text_or(notify_id, current.notify_id),
            // The daemon keeps a `notify_password` that is left out, and removes an empty one.
            notify_password,
            notify_password_form: value_or(
                "notify_password_form",
                notify_password_form,
                current.notify_password_form,
            )?,
            xml_prefixes: xml_prefixes.apply_to(current.xml_prefixes),
            time_zone,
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
    /// The registration's name, which the partner gives when it polls
    registration: String,
    /// One of the partner's numbers
    #[arg(long)]
    number: String,
    /// The first word of the messages to receive [default: every message that matches no keyword]
    #[arg(long)]
    criteria: Option<String>,
    /// A URL to which each message is also sent as a callback
    #[arg(long)]
    endpoint: Option<String>,
    /// The correlator to send in each notification [default: the registration's name]
    #[arg(long)]
    correlator: Option<String>,
    /// The format of the callbacks to --endpoint [default: soap]
    #[arg(long, value_parser = ["soap", "json", "xml"])]
    format: Option<String>,
    /// The Parlay X release of the SOAP callbacks to --endpoint [default: 2.1]
    #[arg(long, value_parser = ["2.0", "2.1", "3.0", "4.0"])]
    generation: Option<String>,
    /// Also receive replies to the messages that the partner sends from this number; without
    /// --criteria, receive only replies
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
            generation,
            replies,
        } = self;

        Ok(RegistrationDocument {
            id: registration,
            number,
            criteria,
            endpoint,
            correlator,
            format: value_or("format", format, NotificationFormat::default())?,
            generation: value_or("generation", generation, None)?,
            replies,
        })
    }
}

// The options of `partner stop-words`.
#[derive(Args)]
pub struct StopWordOptions {
    pub id: String,
    pub sender: String,
    /// The service number to which phones send the words [default: the sender]
    #[arg(long)]
    number: Option<String>,
    /// A word that opts a phone out; repeatable [default: STOP]
    #[arg(long, value_name = "WORD")]
    stop: Option<Vec<String>>,
    /// A word that opts a phone in again; repeatable [default: START]
    #[arg(long, value_name = "WORD")]
    start: Option<Vec<String>>,
    /// Stop recording and enforcing opt-outs for this sender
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
