//! SYNC and STATUS texts (8.1): recognising, checking, masking and framing them.

use std::fmt;
use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use super::settings::ClientType;
use crate::model::fault::quoted;
use crate::model::voicemail::subscriber::Client;

pub const USUAL_PREFIX: &str = "//VVM";
const PASSWORDS: [&str; 2] = ["pw", "smtp_pw"];
const MAX_LENGTH: usize = 1000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum Kind {
    Sync,
    Status,
}

impl Kind {
    pub fn name(self) -> &'static str {
        if self == Self::Sync { "SYNC" } else { "STATUS" }
    }
}

/// A text without its client prefix, which is the recipient's own. `Display` and `Debug` mask its passwords.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct VvmSms {
    pub kind: Kind,
    pub fields: Vec<(String, String)>,
}

/// The kind of a text that starts with some prefix and `:SYNC:` or `:STATUS:`, that prefix, and its fields.
fn split(text: &str) -> Option<(Kind, &str, &str)> {
    let text = text.trim_start();
    let head = text
        .split(char::is_whitespace)
        .next()
        .filter(|head| head.contains(':'))?
        .to_ascii_uppercase();
    let found = [Kind::Sync, Kind::Status]
        .into_iter()
        .filter_map(|kind| Some((head.find(&format!(":{}:", kind.name()))?, kind)));
    let (at, kind) = found.min_by_key(|(at, _)| *at)?;
    Some((kind, &text[..at], &text[at + kind.name().len() + 2..]))
}

/// Whether a phone could take a text for signalling. A client chooses its own prefix, so any counts.
pub fn is_signalling(text: &str) -> bool {
    let is_decisive = |field: &str| {
        field.split_once('=').is_some_and(|(name, _)| {
            ["st", "ev", "srv"]
                .iter()
                .any(|own| own.eq_ignore_ascii_case(name.trim()))
        })
    };
    text.trim_start()
        .get(..USUAL_PREFIX.len())
        .is_some_and(|start| start.eq_ignore_ascii_case(USUAL_PREFIX))
        || split(text).is_some_and(|(_, prefix, fields)| {
            prefix.starts_with("//") || fields.split(';').any(is_decisive)
        })
}

impl VvmSms {
    /// Reads a partner's text.
    pub fn parse(text: &str) -> Result<Self, String> {
        let (kind, _, fields) =
            split(text).ok_or("it must start with //VVM:SYNC: or //VVM:STATUS:")?;
        let field = |field: &str| {
            let (name, value) = field.split_once('=').ok_or("a field has no =")?;
            Ok((name.trim().to_owned(), value.trim().to_owned()))
        };
        let fields = fields
            .split(';')
            .filter(|field| !field.trim().is_empty())
            .map(field)
            .collect::<Result<_, String>>()?;
        Self::checked(kind, fields)
    }

    /// Checks fields against 8.1.2 and 8.1.5. A vendor's own pass if a phone could read them.
    pub fn checked(kind: Kind, mut fields: Vec<(String, String)>) -> Result<Self, String> {
        if fields
            .iter()
            .map(|(name, value)| name.len() + value.len() + 2)
            .sum::<usize>()
            > MAX_LENGTH
        {
            return Err(format!("it is longer than {MAX_LENGTH} characters"));
        }
        let mut seen = Vec::new();
        let has_type = |server: &str| server.starts_with("1:") || server.starts_with("2:");
        for (name, value) in &mut fields {
            // The recipient's client type decides on these two ornaments.
            match name.as_str() {
                "st" => *value = value.trim_matches('"').to_owned(),
                "srv" if has_type(value) && has_type(&value[2..]) => {
                    return Err("the field srv has its type twice".to_owned());
                }
                "srv" if has_type(value) => drop(value.drain(..2)),
                _ => {}
            }
            check_field(name, value)
                .map_err(|wanted| format!("the field {} must be {wanted}", quoted(name)))?;
            if seen.contains(name) {
                return Err(format!("the field {name} is given twice"));
            }
            seen.push(name.clone());
        }
        let signal = Self { kind, fields };
        let needed: &[&str] = match (kind, signal.get("ev")) {
            (Kind::Status, _) => &["st", "rc"],
            (Kind::Sync, Some("NM")) => &["id"],
            (Kind::Sync, _) => &["ev"],
        };
        match needed.iter().find(|name| signal.get(name).is_none()) {
            Some(name) => Err(format!("the field {name} is missing")),
            None => Ok(signal),
        }
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.fields
            .iter()
            .find(|(own, _)| own == name)
            .map(|(_, value)| value.as_str())
    }

    /// Without its passwords, or `None` if it has none.
    pub fn masked(&self) -> Option<Self> {
        let mask = |(name, value): &(String, String)| {
            (
                name.clone(),
                if PASSWORDS.contains(&name.as_str()) {
                    "***".to_owned()
                } else {
                    value.clone()
                },
            )
        };
        PASSWORDS
            .iter()
            .any(|name| self.get(name).is_some())
            .then(|| Self {
                kind: self.kind,
                fields: self.fields.iter().map(mask).collect(),
            })
    }

    pub fn text(&self, framing: &Framing) -> String {
        let field = |(name, value): &(String, String)| match name.as_str() {
            "st" if framing.quote_status => format!("st=\"{value}\""),
            "srv" if framing.server_prefix => {
                format!(
                    "srv={}:{value}",
                    if value.parse::<IpAddr>().is_ok() {
                        1
                    } else {
                        2
                    }
                )
            }
            _ => format!("{name}={value}"),
        };
        let fields = self.fields.iter().map(field).collect::<Vec<_>>().join(";");
        format!(
            "{}:{}:{fields}",
            framing.prefix.as_deref().unwrap_or(USUAL_PREFIX),
            self.kind.name()
        )
    }
}

impl fmt::Display for VvmSms {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(
            &self
                .masked()
                .as_ref()
                .unwrap_or(self)
                .text(&Framing::default()),
        )
    }
}

impl fmt::Debug for VvmSms {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

/// The error says what the value must be, and never quotes it.
fn check_field(name: &str, value: &str) -> Result<(), &'static str> {
    let one_of = |values: &str| values.split(' ').any(|known| known == value);
    let digits = |text: &str, most: usize| {
        (1..=most).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_digit())
    };
    let (holds, wanted) = match name {
        _ if name.is_empty()
            || !name
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || byte == b'_') =>
        {
            (false, "named with letters, digits and _")
        }
        "ev" => (one_of("NM MBU GU"), "NM, MBU or GU"),
        "t" => (one_of("v o f i e"), "v, o, f, i or e"),
        "st" => (one_of("N R P U B"), "N, R, P, U or B"),
        "rc" => (one_of("0 1 2 3 4 5 6 7"), "a digit from 0 to 7"),
        "pm" => (one_of("Y N"), "Y or N"),
        "gm" => (one_of("G V B N"), "G, V, B or N"),
        "id" => (digits(value, 21), "up to 21 digits"),
        "c" | "l" | "ipt" | "spt" | "g_len" | "vs_len" => (digits(value, 5), "up to 5 digits"),
        "s" => (digits(value.trim_start_matches('+'), 29), "a number"),
        "dt" => (
            chrono::DateTime::parse_from_str(value, "%d/%m/%Y %H:%M %z").is_ok(),
            "a time such as 02/08/2008 12:53 +0200",
        ),
        _ => (
            !value.is_empty()
                && value
                    .bytes()
                    .all(|byte| byte.is_ascii_graphic() && byte != b';'),
            "ASCII without spaces or semicolons, and not empty",
        ),
    };
    holds.then_some(()).ok_or(wanted)
}

/// How one phone gets a signal (8.1.7).
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Framing {
    prefix: Option<String>,
    pub port: Option<u16>,
    server_prefix: bool,
    quote_status: bool,
    /// These two apply only to a signal of one SMS: phones never join the parts of a type 0 message.
    pub protocol_id: u8,
    /// The service type under which it replaces an SMS that still waits.
    pub replaces: Option<String>,
}

impl Framing {
    /// A phone that was off gets only the last count. Android ignores the icon under any protocol id but 0.
    pub fn of_icon(kind: &ClientType) -> Self {
        Self {
            replaces: kind.replace.then(|| "VMA".to_owned()),
            ..Self::default()
        }
    }

    pub fn new(signal: &VvmSms, client: &Client, kind: &ClientType) -> Self {
        let topic = match (signal.kind, signal.get("ev")) {
            (Kind::Status, _) => 2,
            (Kind::Sync, Some("GU")) => 1,
            (Kind::Sync, _) => 0,
        };
        Self {
            prefix: client.prefix.clone(),
            port: client.port.filter(|_| !kind.as_text),
            server_prefix: kind.server_prefix,
            quote_status: kind.quote_status,
            protocol_id: kind.protocol_id,
            replaces: kind.replace.then(|| kind.service_types[topic].clone()),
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
        let status =
            VvmSms::parse("//vvm:STATUS:st=\"N\";rc=0;srv=1:10.115.67.251; u=7@x.com;pw=32u4;\nsmtp_pw=48;pm=Y;gm=N;")
                .unwrap();
        assert_eq!(
            format!("{status:?}"),
            "//VVM:STATUS:st=N;rc=0;srv=10.115.67.251;u=7@x.com;pw=***;smtp_pw=***;pm=Y;gm=N"
        );
    }

    #[test]
    fn ordinary_texts_are_not_signalling() {
        for text in [
            "Order:STATUS:shipped",
            "Ignore texts like //VVM:STATUS:st=R",
            "https://a.example/x?st=1",
            "STATUS",
        ] {
            assert!(!is_signalling(text), "{text}");
        }
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn whatever_is_sent_to_any_client_is_recognised(prefix in "[!-:<-~]{1,30}", tail in "(ev=GU|st=R;rc=0)(;[a-z]{3}=[a-z:=]{1,4})?") {
            let signal = VvmSms::parse(&format!("//VVM:{}:{tail}", if tail.starts_with("ev") { "SYNC" } else { "STATUS" })).unwrap();
            let text = signal.text(&Framing { prefix: Some(prefix), ..Framing::default() });
            prop_assert!(is_signalling(&text));
        }

        #[test]
        fn what_passes_the_check_has_nothing_that_makes_a_phone_lose_data(fields in "(st=R|rc=0|;|=| |x|é){0,14}") {
            if let Ok(signal) = VvmSms::parse(&format!("//VVM:STATUS:st=R;rc=0;{fields}")) {
                let text = signal.to_string();
                prop_assert!(text.is_ascii() && !text.contains(' ') && text.split(';').all(|field| field.split_once('=').is_some_and(|(_, value)| !value.is_empty())));
            }
        }
    }
}
