//! The words with which a phone stops and resumes a sender's messages.

use serde::{Deserialize, Serialize};

use super::keyword::Keyword;
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;

pub const REASON: &str = "the recipient has opted out";

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct OptOut {
    pub sender: Address,
    /// Where the words are heard: the sender itself, unless that is a name.
    pub number: Address,
    pub stop: Vec<String>,
    pub start: Vec<String>,
}

impl OptOut {
    /// Whether a message to `number` says stop or start, by its first word.
    pub fn says_stop(&self, number: &Address, text: &str) -> Option<bool> {
        let word = self.number.is_same(number).then(|| Self::word(text))?;
        let is_among = |words: &[String]| words.iter().any(|known| Self::word(known) == word);
        [(&self.stop, true), (&self.start, false)]
            .into_iter()
            .find(|(words, _)| is_among(words))
            .map(|(_, stop)| stop)
    }

    /// People write "Stop!" and "STOP, please".
    pub fn word(text: &str) -> Keyword {
        let is_mark = |c: char| c.is_ascii_punctuation() || "¡¿«»“”„‘’…。！，".contains(c);
        Keyword::first_word(
            text.split(|c: char| c.is_whitespace() || is_mark(c))
                .find(|word| !word.is_empty())
                .unwrap_or_default(),
        )
    }
}

/// A phone that a sender must not write to.
pub struct OptedOutPhone {
    pub phone: Address,
    pub since: Timestamp,
}
