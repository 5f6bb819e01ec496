//! What a phone sends: Activate, Deactivate and STATUS (8.2).

use crate::model::voicemail::subscriber::Client;

const MAX_FIELD: usize = 30;
const MAX_CLIENT_TYPE: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verb {
    Activate,
    Deactivate,
    Status,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Command {
    pub verb: Verb,
    /// `pv` is missing, or from 10 to 13.
    pub version_is_known: bool,
    /// A port or a prefix that cannot be used.
    pub is_malformed: bool,
    kind: Option<String>,
    /// `Some(0)` asks for text.
    port: Option<u16>,
    came_to: Option<u16>,
    prefix: Option<String>,
}

impl Command {
    /// Ignores case, spaces and unknown fields. Without `pt` now or before, the port is the one that the SMS `came_to`.
    pub fn parse(text: &str, came_to: Option<u16>) -> Option<Self> {
        let text = text.trim_matches(|c: char| c.is_whitespace() || c == '\0');
        let (word, fields) = text.split_once([':', ';', ' ']).unwrap_or((text, ""));
        let verbs = [
            ("activate", Verb::Activate),
            ("deactivate", Verb::Deactivate),
            ("status", Verb::Status),
        ];
        let (_, verb) = verbs
            .into_iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(word.trim()))?;
        let mut command = Self {
            verb,
            version_is_known: true,
            is_malformed: false,
            kind: None,
            port: None,
            came_to,
            prefix: None,
        };
        for field in fields
            .split(';')
            .map(|field| field.trim_matches([':', ' ', '\r', '\n', '\t']))
            .filter(|field| !field.is_empty())
        {
            let named = field.split_once('=').filter(|_| !field.starts_with('/'));
            match named.map(|(name, value)| (name.trim().to_ascii_lowercase(), value.trim())) {
                Some((name, value)) if name == "pv" => {
                    command.version_is_known = matches!(value.parse(), Ok(10..=13))
                }
                Some((name, value)) if name == "ct" => {
                    command.kind = Some(
                        value
                            .chars()
                            .filter(|c| !c.is_control())
                            .take(MAX_CLIENT_TYPE)
                            .collect(),
                    );
                }
                Some((name, value)) if name == "pt" && !value.is_empty() => match value.parse() {
                    Ok(port) => command.port = Some(port),
                    Err(_) => command.is_malformed = true,
                },
                Some(_) => {}
                // A person's "Status please" names no prefix.
                None if !text.contains(';') && !field.starts_with('/') => {}
                None if field.len() <= MAX_FIELD
                    && field.bytes().all(|byte| byte.is_ascii_graphic()) =>
                {
                    command.prefix = Some(field.to_owned());
                }
                None => command.is_malformed = true,
            }
        }
        Some(command)
    }

    /// The client that sent it. An activation describes it afresh, and other commands only add to what is `known`.
    pub fn client(&self, known: &Client) -> Client {
        let known = if self.verb == Verb::Activate {
            Client::default()
        } else {
            known.clone()
        };
        Client {
            kind: self.kind.clone().unwrap_or(known.kind),
            port: self
                .port
                .or(known.port)
                .or(self.came_to)
                .filter(|port| *port != 0),
            prefix: self.prefix.clone().or(known.prefix),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn read(
        text: &str,
        came_to: Option<u16>,
    ) -> Option<(Verb, String, Option<u16>, Option<String>)> {
        let command = Command::parse(text, came_to)
            .filter(|command| command.version_is_known && !command.is_malformed)?;
        let client = command.client(&Client::default());
        Some((command.verb, client.kind, client.port, client.prefix))
    }

    #[test]
    fn the_forms_of_real_phones_are_read() {
        assert_eq!(
            read("Activate:pv=11;ct=Google.Pixel_8_Pro.14", None),
            Some((Verb::Activate, "Google.Pixel_8_Pro.14".into(), None, None))
        );
        assert_eq!(
            read("Status", Some(1808)),
            Some((Verb::Status, String::new(), Some(1808), None))
        );
        assert_eq!(
            read("STATUS:pv=13;ct=X;pt=5499;//VVM", Some(1)),
            Some((Verb::Status, "X".into(), Some(5499), Some("//VVM".into())))
        );
        assert_eq!(
            read("Activate:dt=6", None),
            Some((Verb::Activate, String::new(), None, None))
        );
        assert_eq!(
            read(" activate : PV = 12; ct=A b; pt=0;//X:9: ", Some(1)),
            Some((Verb::Activate, "A b".into(), None, Some("//X:9".into())))
        );
        assert_eq!(
            read("Status please", None),
            Some((Verb::Status, String::new(), None, None))
        );
        for text in [
            "Activated",
            "hello",
            "Activate:pv=14",
            "Activate:pt=70000",
            "Activate:pv=11;two words",
        ] {
            assert_eq!(read(text, None), None, "{text}");
        }
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn a_prefix_is_always_fit_to_send(fields in "(pt=|ct=|;|:|/|[0-9]|\\PC){0,30}") {
            let prefix = Command::parse(&format!("Activate:{fields}"), None).unwrap().prefix.unwrap_or_default();
            prop_assert!(prefix.len() <= MAX_FIELD && prefix.bytes().all(|byte| byte.is_ascii_graphic() && byte != b';'));
        }
    }
}
