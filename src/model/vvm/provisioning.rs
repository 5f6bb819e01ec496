//! The five provisioning states (chapter 7) and the return codes (8.1.5).

use serde::Serialize;

use super::command::{Command, Verb};
use super::settings::Settings;
use crate::model::time::Timestamp;
use crate::model::voicemail::subscriber::Record;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = ProvisioningState)]
pub enum State {
    Unknown,
    Provisioned,
    New,
    Ready,
    Blocked,
}

impl State {
    pub fn of(record: &Record, settings: &Settings) -> Self {
        match record {
            Record { blocked: true, .. } => Self::Blocked,
            Record { visual: false, .. } => Self::Unknown,
            Record { active: None, .. } => Self::Provisioned,
            Record {
                tutorial_done: false,
                ..
            } if settings.tutorial => Self::New,
            _ => Self::Ready,
        }
    }

    /// Whether the phone gets SYNC and may log in.
    pub fn is_active(self) -> bool {
        matches!(self, Self::New | Self::Ready)
    }

    /// `st`
    pub fn letter(self) -> &'static str {
        ["U", "P", "N", "R", "B"][self as usize]
    }
}

/// `rc`
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Code {
    Success,
    SystemError,
    SubscriberError,
    MailboxUnknown,
    NotActivated,
    NotProvisioned,
    ClientUnknown,
    NotInitialized,
}

pub enum Event<'a> {
    Command(&'a Command),
    CloseTutorial,
    /// The phone has been silent for too long.
    Lapse,
}

/// The state machine. A code other than success leaves the record as it was, and is reported with the state Unknown.
pub fn step(record: &mut Record, event: Event, settings: &Settings, now: Timestamp) -> Code {
    let state = State::of(record, settings);
    let command = match event {
        Event::Command(command) => command,
        Event::CloseTutorial => {
            record.tutorial_done |= state == State::New;
            return Code::Success;
        }
        Event::Lapse => {
            record.active = None;
            return Code::Success;
        }
    };
    let client = command.client(&record.client);
    record.active = match (state, command.verb) {
        (State::Unknown, _) => return Code::NotProvisioned,
        _ if command.is_malformed => return Code::SubscriberError,
        // Its host decides whom it admits.
        (State::Provisioned | State::New | State::Ready, Verb::Activate)
            if record.hosted_by.is_some() =>
        {
            Some(now)
        }
        _ if !command.version_is_known && record.hosted_by.is_none() => return Code::ClientUnknown,
        (_, Verb::Deactivate) => None,
        (State::Blocked, _) | (_, Verb::Status) => record.active.map(|_| now),
        (_, Verb::Activate) if !settings.admits_client(&client.kind) => return Code::ClientUnknown,
        (State::Provisioned, Verb::Activate)
            if settings.require_initialized && !record.initialized =>
        {
            return Code::NotInitialized;
        }
        (State::Provisioned, Verb::Activate) if !settings.accept_activations => {
            return Code::NotActivated;
        }
        (State::Provisioned | State::New | State::Ready, Verb::Activate) => Some(now),
    };
    record.client = client;
    Code::Success
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::State::*;
    use super::*;

    const EVENTS: [&str; 5] = ["Activate", "Deactivate", "STATUS", "close", "lapse"];

    fn apply(record: &mut Record, event: &str, settings: &Settings) -> Code {
        let command = Command::parse(event, None);
        let other = if event == "close" {
            Event::CloseTutorial
        } else {
            Event::Lapse
        };
        step(
            record,
            command.as_ref().map_or(other, Event::Command),
            settings,
            Timestamp(1),
        )
    }

    #[test]
    fn each_state_moves_as_the_standards_table_says() {
        let settings = Settings {
            tutorial: true,
            ..Settings::default()
        };
        let provisioned = Record {
            visual: true,
            ..Record::default()
        };
        let new = Record {
            active: Some(Timestamp(0)),
            ..provisioned.clone()
        };
        for (record, before, after) in [
            (Record::default(), Unknown, [Unknown; 5]),
            (
                provisioned.clone(),
                Provisioned,
                [New, Provisioned, Provisioned, Provisioned, Provisioned],
            ),
            (
                Record {
                    tutorial_done: true,
                    ..provisioned
                },
                Provisioned,
                [Ready, Provisioned, Provisioned, Provisioned, Provisioned],
            ),
            (
                new.clone(),
                New,
                [New, Provisioned, New, Ready, Provisioned],
            ),
            (
                Record {
                    tutorial_done: true,
                    ..new.clone()
                },
                Ready,
                [Ready, Provisioned, Ready, Ready, Provisioned],
            ),
            (
                Record {
                    blocked: true,
                    ..new
                },
                Blocked,
                [Blocked; 5],
            ),
        ] {
            let moved = EVENTS.map(|event| {
                let mut record = record.clone();
                apply(&mut record, event, &settings);
                State::of(&record, &settings)
            });
            assert_eq!((State::of(&record, &settings), moved), (before, after));
        }
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn a_repeated_event_changes_nothing_and_nor_does_a_refused_one(switches: [bool; 6], events in prop::collection::vec(0..5usize, 0..12)) {
            let [visual, blocked, tutorial, accept_activations, require_initialized, known_clients_only] = switches;
            let settings = Settings { tutorial, accept_activations, require_initialized, known_clients_only, ..Settings::default() };
            let mut record = Record { visual, blocked, ..Record::default() };
            for event in events {
                let before = record.clone();
                let code = apply(&mut record, EVENTS[event], &settings);
                let after = record.clone();
                prop_assert!(code == Code::Success || after == before);
                prop_assert_eq!((apply(&mut record, EVENTS[event], &settings), &record), (code, &after));
            }
        }
    }
}
