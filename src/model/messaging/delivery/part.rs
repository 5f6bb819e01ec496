//! The parts of a message, each of which is one `submit_sm`, and the SMSC that carries them.

use serde::{Deserialize, Serialize};

use super::is_default;
use crate::model::messaging::smsc_id;
use crate::model::time::Timestamp;

/// What is known about one part of a message. The variants are ordered from worst to best.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum PartOutcome {
    /// The SMSC refused the part, or has reported that it cannot deliver the part.
    Failed,
    /// The SMSC never answered, or cannot say what became of the part.
    Unknown,
    /// The SMSC has the part, and has not yet reported on it.
    Accepted,
    /// The part has reached the phone.
    Delivered,
}

/// One submission of one part of a message. A part that was submitted again after a time-out can
/// have two such records.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Part {
    /// The part's position in the message, counted from 1.
    pub number: u8,
    /// The `message_id` exactly as `submit_sm_resp` gave it, or `None` if the SMSC gave no id.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub id: Option<String>,
    pub outcome: PartOutcome,
    pub sent_at: Timestamp,
    /// Whether the SMSC has since given the same `message_id` to a later message. The answer to a
    /// `query_sm` would then be about that later message.
    #[serde(default, rename = "reissued", skip_serializing_if = "is_default")]
    pub is_id_reissued: bool,
}

impl Part {
    /// Returns the SMSC's id while the part is open: while a receipt or a query can still change
    /// the part's outcome.
    pub fn open_id(&self) -> Option<&str> {
        match self.outcome {
            PartOutcome::Accepted | PartOutcome::Unknown => self.id.as_deref(),
            PartOutcome::Failed | PartOutcome::Delivered => None,
        }
    }

    /// Returns the SMSC's id if a `query_sm` can tell the part's outcome.
    pub fn id_to_query(&self) -> Option<&str> {
        if self.is_id_reissued {
            return None;
        }
        self.open_id()
    }

    pub(super) fn is_open(&self) -> bool {
        self.open_id().is_some()
    }

    /// Returns whether `key` is the [`smsc_id::key`] of the SMSC's id for this part.
    pub(super) fn has_key(&self, key: &str) -> bool {
        self.id.as_deref().is_some_and(|id| smsc_id::key(id) == key)
    }
}

/// The SMSC that carries all parts of a message, and how that SMSC reports on them.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SmscAssignment {
    /// The SMSC's name in the configuration.
    pub smsc: String,
    /// Into how many parts the message is split for this SMSC.
    #[serde(rename = "parts")]
    pub part_count: u8,
    /// Whether the SMSC sends one receipt for the whole message instead of one for each part.
    #[serde(default, rename = "one_receipt", skip_serializing_if = "is_default")]
    pub has_single_receipt: bool,
    /// How long to wait for a receipt before sending `query_sm`. With `None`, no query is sent.
    #[serde(
        default,
        rename = "query_after",
        skip_serializing_if = "Option::is_none"
    )]
    pub query_after_millis: Option<u64>,
}
