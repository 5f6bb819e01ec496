//! The simulated phones: they join the parts of MT messages, and keep what they have received.

use std::collections::{HashMap, VecDeque};

use serde::Serialize;

use super::submit::Submit;
use crate::model::sms::alphabet::Charset;
use crate::model::sms::assembly::{Assembly, Fragment};
use crate::model::sms::udh::Concatenation;
use crate::model::time::Timestamp;

/// A whole message as a phone has received it, for `GET /handsets/{number}` of the control API.
#[derive(Clone, Serialize)]
pub struct ReceivedMessage {
    #[serde(skip)]
    to: String,
    from: String,
    /// The message's text, or `None` for 8-bit data that is not printable ASCII.
    text: Option<String>,
    /// The application port that the message is addressed to.
    port: Option<u16>,
    parts: u8,
    received_at: String,
}

/// Identifies the long message that a part belongs to.
#[derive(Clone, PartialEq, Eq, Hash)]
struct AssemblyKey {
    from: String,
    to: String,
    reference: u16,
    total_parts: u8,
}

/// All simulated phones. Every number has one.
#[derive(Default)]
pub struct Handsets {
    /// The messages of all phones, oldest first.
    messages: VecDeque<ReceivedMessage>,
    /// The long messages that still lack a part.
    assemblies: HashMap<AssemblyKey, Assembly>,
}

impl Handsets {
    /// Gives one SMS to the phone that `submit` is addressed to.
    ///
    /// At most `history_limit` whole messages are kept, and as many incomplete ones.
    pub fn receive(
        &mut self,
        submit: &Submit,
        fragment: Fragment,
        concatenation: Option<Concatenation>,
        history_limit: usize,
    ) {
        let is_binary = fragment.charset == Charset::Binary;
        let port = fragment.port;
        let whole_text = match concatenation {
            Some(part) => self.add_part(submit, fragment, part, history_limit),
            None => Some(fragment.text()),
        };
        let Some(text) = whole_text else {
            return;
        };

        if self.messages.len() >= history_limit {
            self.messages.pop_front();
        }
        let is_readable = !is_binary || is_printable_ascii(&text);
        self.messages.push_back(ReceivedMessage {
            to: submit.to.address.clone(),
            from: submit.from.address.clone(),
            text: if is_readable { Some(text) } else { None },
            port,
            parts: concatenation.map_or(1, |part| part.total),
            received_at: Timestamp::now().rfc3339(),
        });
    }

    /// Adds a part to its long message, and returns the text if the message is then complete.
    fn add_part(
        &mut self,
        submit: &Submit,
        fragment: Fragment,
        part: Concatenation,
        history_limit: usize,
    ) -> Option<String> {
        if self.assemblies.len() >= history_limit {
            self.assemblies.clear();
        }

        let key = AssemblyKey {
            from: submit.from.address.clone(),
            to: submit.to.address.clone(),
            reference: part.reference,
            total_parts: part.total,
        };
        let assembly = self.assemblies.entry(key.clone()).or_default();
        let joined = assembly.add(part, fragment)?;
        if !joined.is_complete {
            return None;
        }

        self.assemblies.remove(&key);
        Some(joined.text)
    }

    /// The messages that the phone with this number has received, oldest first.
    pub fn messages_to(&self, number: &str) -> Vec<ReceivedMessage> {
        let number = number.trim_start_matches("tel:").trim_start_matches('+');
        self.messages
            .iter()
            .filter(|message| message.to == number)
            .cloned()
            .collect()
    }
}

fn is_printable_ascii(text: &str) -> bool {
    !text.is_empty() && text.is_ascii() && !text.contains(char::is_control)
}
