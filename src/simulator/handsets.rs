//! What the simulated phones have received.

use std::collections::{HashMap, VecDeque};

use serde::Serialize;

use super::submit::Submit;
use crate::model::sms::alphabet::Charset;
use crate::model::sms::assembly::{Assembly, Fragment};
use crate::model::sms::udh::Concatenation;
use crate::model::time::Timestamp;

#[derive(Clone, Serialize)]
pub struct Shown {
    #[serde(skip)]
    to: String,
    from: String,
    /// Missing for 8-bit data that is not ASCII.
    text: Option<String>,
    port: Option<u16>,
    parts: u8,
    received_at: String,
}

#[derive(Default)]
pub struct Handsets {
    messages: VecDeque<Shown>,
    assemblies: HashMap<(String, String, u16, u8), Assembly>,
}

impl Handsets {
    pub fn receive(
        &mut self,
        submit: &Submit,
        fragment: Fragment,
        part: Option<Concatenation>,
        memory: usize,
    ) {
        let (from, to) = (submit.from.address.clone(), submit.to.address.clone());
        let (is_text, port) = (fragment.charset != Charset::Binary, fragment.port);
        let text = match part {
            None => fragment.text(),
            Some(part) => {
                if self.assemblies.len() >= memory {
                    self.assemblies.clear();
                }
                let key = (from.clone(), to.clone(), part.reference, part.total);
                let joined = self
                    .assemblies
                    .entry(key.clone())
                    .or_default()
                    .add(part, fragment);
                let Some(joined) = joined.filter(|joined| joined.complete) else {
                    return;
                };
                self.assemblies.remove(&key);
                joined.text
            }
        };
        if self.messages.len() >= memory {
            self.messages.pop_front();
        }
        let (parts, received_at) = (
            part.map_or(1, |part| part.total),
            Timestamp::now().rfc3339(),
        );
        self.messages.push_back(Shown {
            to,
            from,
            text: Some(text).filter(|text| {
                is_text || (text.is_ascii() && !text.contains(char::is_control) && !text.is_empty())
            }),
            port,
            parts,
            received_at,
        });
    }

    /// Oldest first.
    pub fn of(&self, number: &str) -> Vec<Shown> {
        let number = number.trim_start_matches("tel:").trim_start_matches('+');
        self.messages
            .iter()
            .filter(|message| message.to == number)
            .cloned()
            .collect()
    }
}
