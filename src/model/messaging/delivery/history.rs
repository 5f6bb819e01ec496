//! The history of a delivery, for the operator's timeline. The state machine does not read it.

use serde::{Deserialize, Serialize, Serializer};

use super::part::PartOutcome;
use crate::model::time::Timestamp;

const MAX_STEPS: usize = 400;

/// The part number of a history step that is about the whole message rather than one part.
pub(super) const WHOLE_MESSAGE: u8 = 0;

/// Where the information in a step of a delivery's history came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum StepSource {
    /// The history step comes from the SMSC's `submit_sm_resp`.
    Answer,
    /// The history step comes from a delivery receipt (DLR).
    Receipt,
    /// The history step comes from the SMSC's `query_sm_resp`.
    Query,
    /// The history step comes from the gateway itself, as for an expiry, a cancellation or a lost
    /// bind.
    Gateway,
}

/// One entry in the history of a delivery.
///
/// It is stored as a JSON array without field names, because every delivery has several steps.
/// The array has the fields in the order in which they are declared, which must not change.
#[derive(Clone, Debug, PartialEq, Deserialize)]
pub struct HistoryStep {
    /// When the step happened.
    pub at: Timestamp,
    pub source: StepSource,
    /// The number of the part, or 0 for the whole message.
    pub part_number: u8,
    pub outcome: Option<PartOutcome>,
    /// The explanation from the SMSC or from the gateway.
    pub detail: Option<String>,
}

// A step is stored as a JSON array, but a derived `Serialize` would write an object. `Deserialize`
// can be derived, because the derived code also reads an array.
impl Serialize for HistoryStep {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self {
            at,
            source,
            part_number,
            outcome,
            detail,
        } = self;
        (at, source, part_number, outcome, detail).serialize(serializer)
    }
}

impl HistoryStep {
    /// Returns whether this history step and `other` differ only in their times.
    fn repeats(&self, other: &Self) -> bool {
        self.source == other.source
            && self.part_number == other.part_number
            && self.outcome == other.outcome
            && self.detail == other.detail
    }
}

/// Adds a step, unless the history is full or the step repeats an earlier step.
pub(super) fn add_step(history: &mut Vec<HistoryStep>, step: HistoryStep) {
    if history.len() < MAX_STEPS && !history.iter().any(|earlier| step.repeats(earlier)) {
        history.push(step);
    }
}
