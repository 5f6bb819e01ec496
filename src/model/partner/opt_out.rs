//! Opt-outs: the STOP and START words with which a phone stops and resumes a sender's messages.

use serde::{Deserialize, Serialize};

use super::keyword::Keyword;
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;

/// The reason that is recorded when a delivery is impossible because its recipient has opted out.
pub const OPTED_OUT_REASON: &str = "the recipient has opted out";

/// The punctuation marks beyond ASCII that may surround a stop or start word.
const NON_ASCII_PUNCTUATION: &str = "¡¿«»“”„‘’…。！，";

/// The rule by which phones opt out of one of a partner's senders, and back in.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct OptOut {
    pub sender: Address,
    /// The service number to which phones send the STOP and START words. It is normally the same as
    /// `sender`, but must differ if `sender` is alphanumeric, because a phone cannot write to a
    /// name.
    pub number: Address,
    /// The words that opt out, such as STOP.
    pub stop: Vec<String>,
    /// The words that opt back in, such as START.
    pub start: Vec<String>,
}

/// The kind of word with which a phone's message begins, from [`OptOut::match_word`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OptOutWord {
    /// The phone opts out.
    Stop,
    /// The phone opts back in.
    Start,
}

impl OptOut {
    /// Returns whether a message that a phone has sent to `number` starts with a stop word or a
    /// start word.
    ///
    /// Returns `None` if the first word is neither, or if `number` is not the number of this rule.
    pub fn match_word(&self, number: &Address, text: &str) -> Option<OptOutWord> {
        if !self.number.is_same(number) {
            return None;
        }

        let first_word = Self::first_word(text);
        let is_among = |words: &[String]| {
            words
                .iter()
                .any(|word| Self::first_word(word) == first_word)
        };
        if is_among(&self.stop) {
            Some(OptOutWord::Stop)
        } else if is_among(&self.start) {
            Some(OptOutWord::Start)
        } else {
            None
        }
    }

    /// Returns the first word of `text`, without the punctuation around it.
    ///
    /// This is more lenient than keyword matching, because people write "Stop!" and "STOP, please".
    pub fn first_word(text: &str) -> Keyword {
        let mut words = text.split(is_separator).filter(|word| !word.is_empty());
        Keyword::first_word(words.next().unwrap_or_default())
    }
}

fn is_separator(c: char) -> bool {
    c.is_whitespace() || c.is_ascii_punctuation() || NON_ASCII_PUNCTUATION.contains(c)
}

/// An entry in a sender's opt-out list: a phone to which that sender may not send.
pub struct OptedOutPhone {
    pub phone: Address,
    /// When the phone opted out.
    pub since: Timestamp,
}
