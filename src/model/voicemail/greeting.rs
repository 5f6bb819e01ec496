//! Which greeting a caller hears (OMTP 1.2, chapter 6).

use serde::{Deserialize, Serialize};

use super::StoredMessage;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum GreetingType {
    Normal,
    /// The subscriber's name, for use in the default greeting.
    Signature,
    Busy,
    NoAnswer,
    ExtendedAbsence,
}

/// In the order of [`GreetingType`]: its `X-CNS-Greeting-Type`, and its name in `GreetingTypesAllowed`.
pub const GREETING_TYPES: [(GreetingType, &str, &str); 5] = [
    (GreetingType::Normal, "normal-greeting", "personal"),
    (GreetingType::Signature, "voice-signature", "voiceSignature"),
    (GreetingType::Busy, "busy-greeting", "busyGreeting"),
    (
        GreetingType::NoAnswer,
        "no-answer-greeting",
        "noAnswerGreeting",
    ),
    (
        GreetingType::ExtendedAbsence,
        "extended-absence-greeting",
        "extendedAbsenceGreeting",
    ),
];

impl GreetingType {
    pub fn named(header: &str) -> Option<Self> {
        GREETING_TYPES
            .iter()
            .find(|(_, name, _)| name.eq_ignore_ascii_case(header))
            .map(|(kind, ..)| *kind)
    }

    pub fn name(self) -> &'static str {
        GREETING_TYPES[self as usize].1
    }
}

/// The one to play, of those that are on and not deleted. Within a type it is the oldest. `None` is the default.
pub fn choose(greetings: &[StoredMessage], busy: bool) -> Option<&StoredMessage> {
    let case = if busy {
        GreetingType::Busy
    } else {
        GreetingType::NoAnswer
    };
    [
        GreetingType::ExtendedAbsence,
        case,
        GreetingType::Normal,
        GreetingType::Signature,
    ]
    .into_iter()
    .find_map(|kind| {
        let usable = greetings
            .iter()
            .filter(|one| one.flags.on && !one.flags.deleted && one.mail.greeting == Some(kind));
        usable.min_by_key(|one| one.uid)
    })
}
