//! The commands that a phone sends as MO SMS: Activate, Deactivate and STATUS (OMTP VVM 1.2,
//! clause 8.2). An example is `Activate:pv=13;ct=Pixel;pt=5499;//VVM`.

use std::ops::RangeInclusive;

use crate::model::voicemail::subscriber::VvmClient;

/// The longest client prefix, such as `//VVM`, that a command may name. A longer prefix makes the
/// command malformed.
pub(super) const MAX_PREFIX_BYTES: usize = 30;
/// The most characters that are kept of a command's client type (`ct`).
const MAX_CLIENT_TYPE_CHARS: usize = 64;
/// The values of `pv` that are accepted, for versions 1.0 to 1.3 of the protocol.
const KNOWN_VERSIONS: RangeInclusive<i32> = 10..=13;
/// The value of `pt` by which a phone asks for plain text instead of port-addressed SMS.
const TEXT_PORT: u16 = 0;

/// The first word of a command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verb {
    Activate,
    Deactivate,
    Status,
}

impl Verb {
    fn parse(word: &str) -> Option<Self> {
        match word.trim().to_ascii_lowercase().as_str() {
            "activate" => Some(Self::Activate),
            "deactivate" => Some(Self::Deactivate),
            "status" => Some(Self::Status),
            _ => None,
        }
    }
}

/// A command from a phone, from [`VvmCommand::parse`]. A command with bad fields is still a
/// command, so that the phone can be answered with a return code.
#[derive(Debug, PartialEq, Eq)]
pub struct VvmCommand {
    pub verb: Verb,
    /// Whether the protocol version, `pv`, is a known one or is not given.
    pub version_is_known: bool,
    /// Whether the command names a port or a client prefix that cannot be used.
    pub is_malformed: bool,
    /// The `ct` field, which names the type of the phone's VVM client.
    client_type: Option<String>,
    /// The `pt` field: the application port on which the phone listens.
    client_port: Option<u16>,
    /// The application port to which the phone sent this SMS.
    destination_port: Option<u16>,
    /// The client prefix, such as `//VVM`, which the phone wants SYNC and STATUS SMS to start with.
    /// It is the only field of a command that has no name.
    prefix: Option<String>,
}

impl VvmCommand {
    /// Parses an SMS that was sent to the voicemail number, and to `destination_port` if it was
    /// port-addressed. Returns `None` if the first word is not a command.
    ///
    /// Case, spaces and unknown fields are ignored, because real phones differ in all three.
    pub fn parse(text: &str, destination_port: Option<u16>) -> Option<Self> {
        let text = text.trim_matches(|c: char| c.is_whitespace() || c == '\0');
        let (first_word, fields) = text.split_once([':', ';', ' ']).unwrap_or((text, ""));
        let mut command = Self {
            verb: Verb::parse(first_word)?,
            version_is_known: true,
            is_malformed: false,
            client_type: None,
            client_port: None,
            destination_port,
            prefix: None,
        };

        // A text without `;` may be written by a person, such as "Status please", so its second
        // word is not taken for a client prefix.
        let may_be_prose = !text.contains(';');
        for field in fields.split(';') {
            let field = field.trim_matches([':', ' ', '\r', '\n', '\t']);
            if field.starts_with('/') {
                command.set_prefix(field);
            } else if let Some((name, value)) = field.split_once('=') {
                command.set_field(name.trim(), value.trim());
            } else if !field.is_empty() && !may_be_prose {
                command.set_prefix(field);
            }
        }
        Some(command)
    }

    fn set_field(&mut self, name: &str, value: &str) {
        match name.to_ascii_lowercase().as_str() {
            "pv" => {
                self.version_is_known = value
                    .parse::<i32>()
                    .is_ok_and(|version| KNOWN_VERSIONS.contains(&version));
            }
            "ct" => {
                let printable = value.chars().filter(|c| !c.is_control());
                self.client_type = Some(printable.take(MAX_CLIENT_TYPE_CHARS).collect());
            }
            "pt" if !value.is_empty() => match value.parse() {
                Ok(port) => self.client_port = Some(port),
                Err(_) => self.is_malformed = true,
            },
            _ => {}
        }
    }

    fn set_prefix(&mut self, prefix: &str) {
        let is_printable = prefix.bytes().all(|byte| byte.is_ascii_graphic());
        if is_printable && prefix.len() <= MAX_PREFIX_BYTES {
            self.prefix = Some(prefix.to_owned());
        } else {
            self.is_malformed = true;
        }
    }

    /// Describes the phone that sent the command, given what is `known` from its earlier commands.
    ///
    /// Activate describes the phone afresh, while other commands only add to what is known. A
    /// phone that has never named a port is answered on the port to which it sent the command.
    pub fn client(&self, known: &VvmClient) -> VvmClient {
        let known = if self.verb == Verb::Activate {
            VvmClient::default()
        } else {
            known.clone()
        };

        let port = self.client_port.or(known.port).or(self.destination_port);
        VvmClient {
            client_type: self.client_type.clone().unwrap_or(known.client_type),
            port: port.filter(|port| *port != TEXT_PORT),
            prefix: self.prefix.clone().or(known.prefix),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// Returns the verb and the client of a command, or `None` if the command is not acceptable.
    fn parse(text: &str, destination_port: Option<u16>) -> Option<(Verb, VvmClient)> {
        let command = VvmCommand::parse(text, destination_port)?;
        if !command.version_is_known || command.is_malformed {
            return None;
        }
        Some((command.verb, command.client(&VvmClient::default())))
    }

    fn client(client_type: &str, port: Option<u16>, prefix: Option<&str>) -> VvmClient {
        VvmClient {
            client_type: client_type.to_owned(),
            port,
            prefix: prefix.map(str::to_owned),
        }
    }

    #[test]
    fn the_forms_of_real_phones_are_read() {
        assert_eq!(
            parse("Activate:pv=11;ct=Google.Pixel_8_Pro.14", None),
            Some((Verb::Activate, client("Google.Pixel_8_Pro.14", None, None)))
        );
        assert_eq!(
            parse("Status", Some(1808)),
            Some((Verb::Status, client("", Some(1808), None)))
        );
        assert_eq!(
            parse("STATUS:pv=13;ct=X;pt=5499;//VVM", Some(1)),
            Some((Verb::Status, client("X", Some(5499), Some("//VVM"))))
        );
        assert_eq!(
            parse("Activate:dt=6", None),
            Some((Verb::Activate, VvmClient::default()))
        );
        assert_eq!(
            parse(" activate : PV = 12; ct=A b; pt=0;//X:9: ", Some(1)),
            Some((Verb::Activate, client("A b", None, Some("//X:9"))))
        );
        assert_eq!(
            parse("Status please", None),
            Some((Verb::Status, VvmClient::default()))
        );
    }

    #[test]
    fn other_words_and_unusable_fields_are_not_accepted() {
        for text in [
            "Activated",
            "hello",
            "Activate:pv=14",
            "Activate:pt=70000",
            "Activate:pv=11;two words",
        ] {
            assert_eq!(parse(text, None), None, "{text}");
        }
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn a_prefix_is_always_fit_to_send(fields in "(pt=|ct=|;|:|/|[0-9]|\\PC){0,30}") {
            let command = VvmCommand::parse(&format!("Activate:{fields}"), None).unwrap();
            let prefix = command.prefix.unwrap_or_default();
            prop_assert!(prefix.len() <= MAX_PREFIX_BYTES);
            prop_assert!(prefix.bytes().all(|byte| byte.is_ascii_graphic() && byte != b';'));
        }
    }
}
