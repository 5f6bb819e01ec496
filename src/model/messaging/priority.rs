//! The priority of a mobile-terminated (MT) message.

use serde::{Deserialize, Serialize};

/// The order in which one partner's messages are submitted. Partners take turns, so no priority
/// puts one partner ahead of another.
///
/// The variants' numbers are stored in the names of the outbox's queues (lanes), so the order of
/// the variants must not change.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Priority {
    Low,
    #[default]
    Normal,
    High,
    /// For the gateway's own VVM and MWI SMS, which go ahead of every partner's messages.
    #[serde(rename = "signal")]
    Voicemail,
}
