//! A subscriber's provisioning state, and how commands change it (OMTP VVM 1.2, chapter 7).
//!
//! ```text
//!                    Activate            tutorial closed
//!     Provisioned ─────────────▶ New ────────────────────▶ Ready
//!          ▲                      │                          │
//!          └──────────────────────┴──────────────────────────┘
//!                  Deactivate, or the activation lapses
//! ```
//!
//! Activate leads straight to Ready if there is no tutorial, or it has been closed before. Only
//! the operator moves a subscriber into or out of Unknown and Blocked.

use serde::{Deserialize, Serialize};

use super::command::{Verb, VvmCommand};
use super::settings::Settings;
use crate::model::time::Timestamp;
use crate::model::voicemail::subscriber::{SubscriberRecord, VvmClient};

// The five provisioning states. A state is never stored: `ProvisioningState::of` derives it from
// the subscriber's record.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum ProvisioningState {
    // The subscriber is not provisioned for visual voicemail.
    Unknown,
    // The subscriber may use visual voicemail, but the phone has not activated it.
    Provisioned,
    // The phone has activated, and has yet to close the new user tutorial.
    New,
    // The phone has activated.
    Ready,
    // The operator has blocked the subscriber.
    Blocked,
}

impl ProvisioningState {
    /// Returns the state of the subscriber with this record.
    pub fn of(record: &SubscriberRecord, settings: &Settings) -> Self {
        if record.blocked {
            Self::Blocked
        } else if !record.visual {
            Self::Unknown
        } else if record.last_active_at.is_none() {
            Self::Provisioned
        } else if settings.tutorial && !record.tutorial_done {
            Self::New
        } else {
            Self::Ready
        }
    }

    /// Returns whether the phone is sent SYNC SMS and may log in.
    pub fn is_active(self) -> bool {
        matches!(self, Self::New | Self::Ready)
    }

    /// The value of the `st` field in a STATUS SMS (OMTP VVM 1.2, clause 8.1.5).
    pub fn letter(self) -> &'static str {
        match self {
            Self::Unknown => "U",
            Self::Provisioned => "P",
            Self::New => "N",
            Self::Ready => "R",
            Self::Blocked => "B",
        }
    }
}

/// The `rc` field of a STATUS SMS (OMTP VVM 1.2, clause 8.1.5). Each variant's number is its value
/// in the SMS.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReturnCode {
    Success = 0,
    SystemError = 1,
    /// The command is malformed.
    SubscriberError = 2,
    /// There is no subscriber with the phone's number.
    MailboxUnknown = 3,
    /// The gateway does not accept activations.
    NotActivated = 4,
    /// The subscriber has a mailbox, but not visual voicemail.
    NotProvisioned = 5,
    /// The client type or the protocol version is not known.
    ClientUnknown = 6,
    /// The mailbox must first be set up through the telephone user interface.
    NotInitialized = 7,
}

/// Something that can change a subscriber's provisioning state.
pub enum ProvisioningEvent<'a> {
    /// The phone has sent Activate, Deactivate or STATUS.
    Command(&'a VvmCommand),
    /// The phone has closed the new user tutorial over IMAP.
    CloseTutorial,
    /// The activation ends, because the phone has sent no command and has not logged in for longer
    /// than `lapse_after`.
    Lapse,
}

/// Applies an event to a subscriber's record, and returns the code for the STATUS SMS.
///
/// Any code but [`ReturnCode::Success`] leaves the record unchanged, and is sent with the state
/// Unknown.
pub fn apply_event(
    record: &mut SubscriberRecord,
    event: ProvisioningEvent,
    settings: &Settings,
    now: Timestamp,
) -> ReturnCode {
    match event {
        ProvisioningEvent::Command(command) => {
            if let Err(code) = apply_command(record, command, settings, now) {
                return code;
            }
        }
        ProvisioningEvent::CloseTutorial => {
            if ProvisioningState::of(record, settings) == ProvisioningState::New {
                record.tutorial_done = true;
            }
        }
        ProvisioningEvent::Lapse => record.last_active_at = None,
    }
    ReturnCode::Success
}

fn apply_command(
    record: &mut SubscriberRecord,
    command: &VvmCommand,
    settings: &Settings,
    now: Timestamp,
) -> Result<(), ReturnCode> {
    let state = ProvisioningState::of(record, settings);
    // A partner that hosts the mailbox decides for itself which phones it accepts.
    let is_hosted_here = record.hosted_by.is_none();
    if state == ProvisioningState::Unknown {
        return Err(ReturnCode::NotProvisioned);
    }
    if command.is_malformed {
        return Err(ReturnCode::SubscriberError);
    }
    if is_hosted_here && !command.version_is_known {
        return Err(ReturnCode::ClientUnknown);
    }

    let client = command.client(&record.client);
    match command.verb {
        Verb::Activate if state != ProvisioningState::Blocked => {
            if is_hosted_here {
                check_activation(record, state, &client, settings)?;
            }
            record.last_active_at = Some(now);
        }
        Verb::Deactivate => record.last_active_at = None,
        // STATUS, and Activate from a blocked subscriber, start no activation, but they keep an
        // existing activation from lapsing.
        Verb::Activate | Verb::Status => {
            if record.last_active_at.is_some() {
                record.last_active_at = Some(now);
            }
        }
    }
    record.client = client;
    Ok(())
}

/// Checks that the configuration lets this phone activate.
fn check_activation(
    record: &SubscriberRecord,
    state: ProvisioningState,
    client: &VvmClient,
    settings: &Settings,
) -> Result<(), ReturnCode> {
    if !settings.admits_client(&client.client_type) {
        return Err(ReturnCode::ClientUnknown);
    }
    // Phones repeat Activate while they are active, which must not fail.
    if state.is_active() {
        return Ok(());
    }

    if settings.require_initialized && !record.initialized {
        return Err(ReturnCode::NotInitialized);
    }
    if !settings.accept_activations {
        return Err(ReturnCode::NotActivated);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::ProvisioningState::{Blocked, New, Provisioned, Ready, Unknown};
    use super::*;

    const EVENTS: [&str; 5] = ["Activate", "Deactivate", "STATUS", "close", "lapse"];

    /// Applies one of [`EVENTS`].
    fn apply(record: &mut SubscriberRecord, name: &str, settings: &Settings) -> ReturnCode {
        let command = VvmCommand::parse(name, None);
        let event = match &command {
            Some(command) => ProvisioningEvent::Command(command),
            None if name == "close" => ProvisioningEvent::CloseTutorial,
            None => ProvisioningEvent::Lapse,
        };
        apply_event(record, event, settings, Timestamp(1))
    }

    /// Asserts the state of a record, and the state to which each of [`EVENTS`] would take it.
    #[track_caller]
    fn assert_transitions(
        record: &SubscriberRecord,
        before: ProvisioningState,
        after: [ProvisioningState; 5],
    ) {
        let settings = Settings {
            tutorial: true,
            ..Settings::default()
        };
        assert_eq!(ProvisioningState::of(record, &settings), before);

        let reached = EVENTS.map(|event| {
            let mut record = record.clone();
            apply(&mut record, event, &settings);
            ProvisioningState::of(&record, &settings)
        });
        assert_eq!(reached, after);
    }

    #[test]
    fn each_state_moves_as_the_standards_table_says() {
        assert_transitions(&SubscriberRecord::default(), Unknown, [Unknown; 5]);

        let provisioned = SubscriberRecord {
            visual: true,
            ..SubscriberRecord::default()
        };
        let after = [New, Provisioned, Provisioned, Provisioned, Provisioned];
        assert_transitions(&provisioned, Provisioned, after);

        let provisioned_again = SubscriberRecord {
            tutorial_done: true,
            ..provisioned.clone()
        };
        let after = [Ready, Provisioned, Provisioned, Provisioned, Provisioned];
        assert_transitions(&provisioned_again, Provisioned, after);

        let new = SubscriberRecord {
            last_active_at: Some(Timestamp(0)),
            ..provisioned
        };
        assert_transitions(&new, New, [New, Provisioned, New, Ready, Provisioned]);

        let ready = SubscriberRecord {
            tutorial_done: true,
            ..new.clone()
        };
        let after = [Ready, Provisioned, Ready, Ready, Provisioned];
        assert_transitions(&ready, Ready, after);

        let blocked = SubscriberRecord {
            blocked: true,
            ..new
        };
        assert_transitions(&blocked, Blocked, [Blocked; 5]);
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn a_repeated_event_changes_nothing_and_nor_does_a_refused_one(
            visual: bool,
            blocked: bool,
            tutorial: bool,
            accept_activations: bool,
            require_initialized: bool,
            known_clients_only: bool,
            events in prop::collection::vec(prop::sample::select(EVENTS.to_vec()), 0..12),
        ) {
            let settings = Settings {
                tutorial,
                accept_activations,
                require_initialized,
                known_clients_only,
                ..Settings::default()
            };
            let mut record = SubscriberRecord { visual, blocked, ..SubscriberRecord::default() };

            for event in events {
                let before = record.clone();
                let code = apply(&mut record, event, &settings);
                if code != ReturnCode::Success {
                    prop_assert_eq!(&record, &before);
                }

                let after_first = record.clone();
                let repeated_code = apply(&mut record, event, &settings);
                prop_assert_eq!(repeated_code, code);
                prop_assert_eq!(&record, &after_first);
            }
        }
    }
}
