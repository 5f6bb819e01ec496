//! The types of greeting, and which greeting a caller hears (OMTP VVM 1.2, chapter 6).

use serde::{Deserialize, Serialize};

use super::StoredMessage;

// The type of a greeting, which decides when it is played.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum GreetingType {
    Normal,
    /// The voice signature: a recording of the subscriber's name, which is played before the
    /// default greeting.
    Signature,
    Busy,
    NoAnswer,
    ExtendedAbsence,
}

impl GreetingType {
    pub const ALL: [Self; 5] = [
        Self::Normal,
        Self::Signature,
        Self::Busy,
        Self::NoAnswer,
        Self::ExtendedAbsence,
    ];

    /// Parses the value of an `X-CNS-Greeting-Type` header, ignoring case.
    pub fn from_header(value: &str) -> Option<Self> {
        Self::ALL
            .into_iter()
            .find(|kind| kind.name().eq_ignore_ascii_case(value))
    }

    /// The value of the `X-CNS-Greeting-Type` header (OMTP VVM 1.2, clause 6.3).
    pub const fn name(self) -> &'static str {
        match self {
            Self::Normal => "normal-greeting",
            Self::Signature => "voice-signature",
            Self::Busy => "busy-greeting",
            Self::NoAnswer => "no-answer-greeting",
            Self::ExtendedAbsence => "extended-absence-greeting",
        }
    }

    /// The greeting type's name in GETMETADATA's list of `GreetingTypesAllowed` (OMTP VVM 1.2,
    /// clause 1.1.5).
    pub const fn metadata_name(self) -> &'static str {
        match self {
            Self::Normal => "personal",
            Self::Signature => "voiceSignature",
            Self::Busy => "busyGreeting",
            Self::NoAnswer => "noAnswerGreeting",
            Self::ExtendedAbsence => "extendedAbsenceGreeting",
        }
    }
}

/// Chooses the greeting to play when the subscriber is busy, or else does not answer. Returns
/// `None` if the default greeting is to be played.
///
/// Only greetings that are active and not deleted count. The most specific type wins, and within
/// a type the oldest greeting.
pub fn choose(greetings: &[StoredMessage], is_busy: bool) -> Option<&StoredMessage> {
    let type_for_this_call = if is_busy {
        GreetingType::Busy
    } else {
        GreetingType::NoAnswer
    };
    let types_by_precedence = [
        GreetingType::ExtendedAbsence,
        type_for_this_call,
        GreetingType::Normal,
        GreetingType::Signature,
    ];

    let oldest_active = |kind: GreetingType| {
        greetings
            .iter()
            .filter(|greeting| greeting.flags.greeting_on && !greeting.flags.deleted)
            .filter(|greeting| greeting.mail.greeting == Some(kind))
            .min_by_key(|greeting| greeting.uid)
    };
    types_by_precedence.into_iter().find_map(oldest_active)
}
