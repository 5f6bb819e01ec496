//! What has happened to a recipient, for the operator's timeline. The state machine does not read it.

use serde::{Deserialize, Serialize};

use super::Outcome;
use crate::model::time::Timestamp;

const MAX_STEPS: usize = 400;

/// Who had something to say.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Source {
    Answer,
    Receipt,
    Query,
    Gateway,
}

/// When, from whom, about which part (0 is all), with what outcome, and in what words. It is stored as an array, since
/// every message has some.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Step(
    pub Timestamp,
    pub Source,
    pub u8,
    pub Option<Outcome>,
    pub Option<String>,
);

/// Adds a step, unless the same has been said before.
pub fn note(history: &mut Vec<Step>, step: Step) {
    let repeats =
        |held: &Step| (held.1, held.2, held.3, &held.4) == (step.1, step.2, step.3, &step.4);
    if history.len() < MAX_STEPS && !history.iter().any(repeats) {
        history.push(step);
    }
}
