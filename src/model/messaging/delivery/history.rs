//! The history of a delivery, for the operator's timeline. The state machine does not read it.

use serde::{Deserialize, Serialize};

use super::part::PartOutcome;
use crate::model::time::Timestamp;

const MAX_STEPS: usize = 400;

/// The part number of a step that is not about one part.
pub(super) const WHOLE_MESSAGE: u8 = 0;

/// Where the information in a step came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum StepSource {
    /// The SMSC's `submit_sm_resp`.
    Answer,
    /// A delivery receipt (DLR).
    Receipt,
    /// The SMSC's `query_sm_resp`.
    Query,
    /// The gateway itself, as for an expiry, a cancellation or a lost bind.
    Gateway,
}

/// One entry in the history of a delivery.
///
/// It is stored as a JSON array without field names, because every delivery has several steps.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct HistoryStep(
    /// When the step happened.
    pub Timestamp,
    pub StepSource,
    /// The number of the part, or 0 for the whole message.
    pub u8,
    pub Option<PartOutcome>,
    /// The explanation from the SMSC or from the gateway.
    pub Option<String>,
);

impl HistoryStep {
    /// Returns whether both steps are the same but for their times.
    fn repeats(&self, other: &Self) -> bool {
        let Self(_, source, part, outcome, detail) = self;
        let Self(_, other_source, other_part, other_outcome, other_detail) = other;

        source == other_source
            && part == other_part
            && outcome == other_outcome
            && detail == other_detail
    }
}

/// Adds a step, unless the history is full or the step repeats an earlier step.
pub(super) fn add_step(history: &mut Vec<HistoryStep>, step: HistoryStep) {
    if history.len() < MAX_STEPS && !history.iter().any(|earlier| step.repeats(earlier)) {
        history.push(step);
    }
}
