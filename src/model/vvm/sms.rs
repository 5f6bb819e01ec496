//! The MT SMS of visual voicemail, SYNC and STATUS (OMTP VVM 1.2, clause 8.1): recognising,
//! parsing and writing them.
//!
//! Such a text is a client prefix, a kind, and fields: `//VVM:SYNC:ev=NM;id=7;c=1`. A [`VvmSms`]
//! is the kind and the fields. A [`Framing`] is everything that depends on the receiving phone.

use std::fmt;
use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use super::fields::check_field;
use super::settings::ClientType;
use crate::model::fault::quoted;
use crate::model::voicemail::subscriber::VvmClient;

/// The client prefix of a phone that has not chosen its own.
const DEFAULT_PREFIX: &str = "//VVM";
/// The fields of a STATUS SMS that hold passwords.
const PASSWORD_FIELDS: [&str; 2] = ["pw", "smtp_pw"];
/// The fields by which a text with an unfamiliar prefix is recognised as a SYNC or STATUS SMS.
const CHARACTERISTIC_FIELDS: [&str; 3] = ["st", "ev", "srv"];
/// The most bytes that the fields of a SYNC or STATUS SMS may take together, with their names and
/// separators.
const MAX_FIELDS_LENGTH: usize = 1000;
/// The SMPP `service_type` of the MWI SMS, which stands for "voice mail alerting".
const MWI_SERVICE_TYPE: &str = "VMA";

/// The two kinds of SMS that a VVM client is sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum VvmSmsKind {
    /// Tells the phone that its mailbox has changed (OMTP VVM 1.2, clause 8.1.1).
    Sync,
    /// Tells the phone its provisioning state, its servers and its credentials (OMTP VVM 1.2,
    /// clause 8.1.4).
    Status,
}

impl VvmSmsKind {
    /// The word that names the kind in the text of the SMS.
    pub fn name(self) -> &'static str {
        match self {
            Self::Sync => "SYNC",
            Self::Status => "STATUS",
        }
    }
}

/// A SYNC or STATUS SMS, without the client prefix (such as `//VVM`), which each phone chooses for
/// itself.
///
/// The gateway builds its own SMS directly. An SMS from a partner comes through [`VvmSms::parse`]
/// or [`VvmSms::from_fields`]. `Display` and `Debug` mask the passwords, so a value is safe to log.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct VvmSms {
    pub kind: VvmSmsKind,
    /// The name and value of each field, in the order in which they are written.
    pub fields: Vec<(String, String)>,
}

/// A text of the form `prefix:SYNC:fields` or `prefix:STATUS:fields`, split into its pieces.
struct SplitText<'a> {
    prefix: &'a str,
    kind: VvmSmsKind,
    fields: &'a str,
}

impl<'a> SplitText<'a> {
    /// Splits a text at the first `:SYNC:` or `:STATUS:`, in any case, within its first word.
    fn new(text: &'a str) -> Option<Self> {
        let text = trim_start(text);
        let first_word = text.split(char::is_whitespace).next()?;
        // This function sees every text that a partner sends. Most have no colon in the first word,
        // and are ruled out before the word is copied into upper case.
        if !first_word.contains(':') {
            return None;
        }

        let first_word = first_word.to_ascii_uppercase();
        let split_at_kind = |kind: VvmSmsKind| {
            let separator = format!(":{}:", kind.name());
            let start = first_word.find(&separator)?;
            Some(Self {
                prefix: &text[..start],
                kind,
                fields: &text[start + separator.len()..],
            })
        };
        [VvmSmsKind::Sync, VvmSmsKind::Status]
            .into_iter()
            .filter_map(split_at_kind)
            .min_by_key(|split| split.prefix.len())
    }
}

/// Returns whether some phone could take a text for a SYNC or STATUS SMS.
///
/// Each phone chooses its own client prefix, so a text with any prefix counts if its fields look
/// like those of visual voicemail.
pub fn looks_like_vvm_sms(text: &str) -> bool {
    let start = trim_start(text).get(..DEFAULT_PREFIX.len());
    if start.is_some_and(|start| start.eq_ignore_ascii_case(DEFAULT_PREFIX)) {
        return true;
    }

    let Some(split) = SplitText::new(text) else {
        return false;
    };
    split.prefix.starts_with("//") || split.fields.split(';').any(is_characteristic_field)
}

/// Removes what a phone may skip at the start of a text: white space and byte order marks.
pub(super) fn trim_start(text: &str) -> &str {
    text.trim_start_matches(|c: char| c.is_whitespace() || c == '\u{FEFF}')
}

fn is_characteristic_field(field: &str) -> bool {
    let Some((name, _)) = field.split_once('=') else {
        return false;
    };
    CHARACTERISTIC_FIELDS
        .iter()
        .any(|known| known.eq_ignore_ascii_case(name.trim()))
}

impl VvmSms {
    /// Parses and checks a whole text, such as a partner sends. Its client prefix is dropped.
    pub fn parse(text: &str) -> Result<Self, String> {
        let split =
            SplitText::new(text).ok_or("it must start with //VVM:SYNC: or //VVM:STATUS:")?;

        let mut fields = Vec::new();
        for field in split.fields.split(';') {
            if field.trim().is_empty() {
                continue;
            }
            let (name, value) = field.split_once('=').ok_or("a field has no =")?;
            fields.push((name.trim().to_owned(), value.trim().to_owned()));
        }
        Self::from_fields(split.kind, fields)
    }

    /// Makes an SMS of fields, after checking them against OMTP VVM 1.2, clauses 8.1.2 and 8.1.5.
    /// An error never quotes a value.
    pub fn from_fields(
        kind: VvmSmsKind,
        mut fields: Vec<(String, String)>,
    ) -> Result<Self, String> {
        let length: usize = fields
            .iter()
            .map(|(name, value)| name.len() + value.len() + "=;".len())
            .sum();
        if length > MAX_FIELDS_LENGTH {
            return Err(format!("it is longer than {MAX_FIELDS_LENGTH} characters"));
        }

        let mut seen_names = Vec::new();
        for (name, value) in &mut fields {
            remove_framing(name, value)?;
            check_field(name, value)
                .map_err(|expected| format!("the field {} must be {expected}", quoted(name)))?;
            if seen_names.contains(name) {
                return Err(format!("the field {name} is given twice"));
            }
            seen_names.push(name.clone());
        }

        let sms = Self { kind, fields };
        for name in sms.mandatory_fields() {
            if sms.field(name).is_none() {
                return Err(format!("the field {name} is missing"));
            }
        }
        Ok(sms)
    }

    fn mandatory_fields(&self) -> &'static [&'static str] {
        match self.kind {
            VvmSmsKind::Status => &["st", "rc"],
            VvmSmsKind::Sync if self.field("ev") == Some("NM") => &["id"],
            VvmSmsKind::Sync => &["ev"],
        }
    }

    /// Returns the value of a field.
    pub fn field(&self, name: &str) -> Option<&str> {
        self.fields
            .iter()
            .find(|(candidate, _)| candidate == name)
            .map(|(_, value)| value.as_str())
    }

    /// Returns a copy whose passwords are replaced by `***`, or `None` if there are no passwords.
    pub fn masked(&self) -> Option<Self> {
        let is_password = |name: &str| PASSWORD_FIELDS.contains(&name);
        if !self.fields.iter().any(|(name, _)| is_password(name)) {
            return None;
        }

        let mut masked = self.clone();
        for (name, value) in &mut masked.fields {
            if is_password(name) {
                *value = "***".to_owned();
            }
        }
        Some(masked)
    }

    /// Writes the text that one phone is sent, with the passwords in the clear.
    pub fn text(&self, framing: &Framing) -> String {
        let prefix = framing.prefix.as_deref().unwrap_or(DEFAULT_PREFIX);
        let fields: Vec<String> = self
            .fields
            .iter()
            .map(|(name, value)| framing.write_field(name, value))
            .collect();
        format!("{prefix}:{}:{}", self.kind.name(), fields.join(";"))
    }
}

/// Removes the quotes round the value of `st`, and the address type (`1:` or `2:`) before the value
/// of `srv`. The recipient's client type decides whether it gets these, so [`Framing::write_field`]
/// adds them again where needed.
fn remove_framing(name: &str, value: &mut String) -> Result<(), String> {
    if name == "st" {
        *value = value.trim_matches('"').to_owned();
    } else if name == "srv"
        && let Some(host) = strip_address_type(value)
    {
        if strip_address_type(host).is_some() {
            return Err("the field srv has its type twice".to_owned());
        }
        *value = host.to_owned();
    }
    Ok(())
}

/// Returns a `srv` value without its `1:` (an IP address) or `2:` (a host name), if it has one.
fn strip_address_type(server: &str) -> Option<&str> {
    server
        .strip_prefix("1:")
        .or_else(|| server.strip_prefix("2:"))
}

impl fmt::Display for VvmSms {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let masked = self.masked();
        let safe = masked.as_ref().unwrap_or(self);
        formatter.write_str(&safe.text(&Framing::default()))
    }
}

impl fmt::Debug for VvmSms {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

/// How a SYNC, STATUS or MWI SMS is written and submitted for one phone (OMTP VVM 1.2, clause
/// 8.1.7). It is stored as JSON with the SMS's delivery.
///
/// `protocol_id` and `replace_service_type` apply only if the text fits in one SMS, because phones
/// never reassemble the parts of a type 0 message.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Framing {
    /// The phone's client prefix. `None` means `//VVM`.
    prefix: Option<String>,
    /// The application port to send to, as 8-bit data. Without a port the SMS is plain text.
    pub port: Option<u16>,
    /// Whether `srv`, the server's address, starts with its type: `1:` for an IP address, `2:` for
    /// a host name.
    server_prefix: bool,
    /// Whether the value of `st`, the provisioning state, is written in quotes.
    quote_status: bool,
    /// The SMPP `protocol_id`. The value 64 makes a type 0 message, which the phone never shows.
    pub protocol_id: u8,
    /// If set, the SMS is submitted with this `service_type` and `replace_if_present_flag`, so
    /// that it replaces an earlier SMS of that type which the SMSC has not yet delivered.
    #[serde(rename = "replaces")]
    pub replace_service_type: Option<String>,
}

impl Framing {
    /// Returns how to write and submit a SYNC or STATUS SMS for one phone.
    pub fn new(sms: &VvmSms, client: &VvmClient, client_type: &ClientType) -> Self {
        let [inbox_sync, greetings_sync, status] = &client_type.service_types;
        let service_type = match sms.kind {
            VvmSmsKind::Status => status,
            VvmSmsKind::Sync if sms.field("ev") == Some("GU") => greetings_sync,
            VvmSmsKind::Sync => inbox_sync,
        };
        let port = if client_type.as_text {
            None
        } else {
            client.port
        };

        Self {
            prefix: client.prefix.clone(),
            port,
            server_prefix: client_type.server_prefix,
            quote_status: client_type.quote_status,
            protocol_id: client_type.protocol_id,
            replace_service_type: client_type.replace.then(|| service_type.clone()),
        }
    }

    /// Returns the framing of an MWI SMS, which sets the phone's voicemail icon.
    ///
    /// It replaces an earlier MWI SMS, so that a phone which was switched off gets only the last
    /// count. Its protocol id is always 0, because Android ignores the indication under any other.
    pub fn for_mwi(client_type: &ClientType) -> Self {
        Self {
            replace_service_type: client_type.replace.then(|| MWI_SERVICE_TYPE.to_owned()),
            ..Self::default()
        }
    }

    /// Writes one field as `name=value`, in the form that this phone expects.
    fn write_field(&self, name: &str, value: &str) -> String {
        match name {
            "st" if self.quote_status => format!("st=\"{value}\""),
            "srv" if self.server_prefix => {
                let is_ip_address = value.parse::<IpAddr>().is_ok();
                let address_type = if is_ip_address { 1 } else { 2 };
                format!("srv={address_type}:{value}")
            }
            _ => format!("{name}={value}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn the_standards_examples_are_read_and_tidied() {
        let sync =
            "//VVM:SYNC:ev=NM;id=3446456;c=1;t=v;s=01234567898;dt=02/08/2008 12:53 +0200;l=30";
        assert_eq!(VvmSms::parse(sync).unwrap().to_string(), sync);

        let untidy_status = concat!(
            "//vvm:STATUS:st=\"N\";rc=0;srv=1:10.115.67.251; u=7@x.com;pw=32u4;\n",
            "smtp_pw=48;pm=Y;gm=N;",
        );
        let status = VvmSms::parse(untidy_status).unwrap();
        assert_eq!(
            format!("{status:?}"),
            "//VVM:STATUS:st=N;rc=0;srv=10.115.67.251;u=7@x.com;pw=***;smtp_pw=***;pm=Y;gm=N"
        );
    }

    #[test]
    fn ordinary_texts_are_not_taken_for_vvm_sms() {
        for text in [
            "Order:STATUS:shipped",
            "Ignore texts like //VVM:STATUS:st=R",
            "https://a.example/x?st=1",
            "STATUS",
        ] {
            assert!(!looks_like_vvm_sms(text), "{text}");
        }
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn a_vvm_sms_is_recognised_under_any_client_prefix(
            prefix in "[!-:<-~]{1,30}",
            fields in "(ev=GU|st=R;rc=0)(;[a-z]{3}=[a-z:=]{1,4})?",
        ) {
            let kind = if fields.starts_with("ev") { "SYNC" } else { "STATUS" };
            let sms = VvmSms::parse(&format!("//VVM:{kind}:{fields}")).unwrap();
            let framing = Framing { prefix: Some(prefix), ..Framing::default() };
            prop_assert!(looks_like_vvm_sms(&sms.text(&framing)));
        }

        #[test]
        fn an_accepted_sms_has_nothing_that_makes_a_phone_lose_data(
            fields in "(st=R|rc=0|;|=| |x|é){0,14}",
        ) {
            if let Ok(sms) = VvmSms::parse(&format!("//VVM:STATUS:st=R;rc=0;{fields}")) {
                let text = sms.to_string();
                prop_assert!(text.is_ascii());
                prop_assert!(!text.contains(' '));
                for field in text.split(';') {
                    prop_assert!(field.split_once('=').is_some_and(|(_, value)| !value.is_empty()));
                }
            }
        }
    }
}
