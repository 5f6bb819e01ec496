//! The STOP and START words of a partner's senders, and the phones that have opted out.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::model::partner::opt_out::{OptOut, OptedOutPhone};

/// The words with which phones stop and resume the messages of one of a partner's senders.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = OptOut)]
pub struct OptOutRule {
    /// One of the partner's senders.
    pub sender: String,
    /// The partner's service number to which phones send the words. The default is the sender.
    pub number: Option<String>,
    /// The words that opt a phone out. The default is STOP.
    pub stop: Option<Vec<String>>,
    /// The words that opt a phone in again. The default is START.
    pub start: Option<Vec<String>>,
}

impl From<OptOut> for OptOutRule {
    fn from(rule: OptOut) -> Self {
        let OptOut {
            sender,
            number,
            stop,
            start,
        } = rule;
        Self {
            sender: sender.into(),
            number: Some(number.into()),
            stop: Some(stop),
            start: Some(start),
        }
    }
}

// A phone that has opted out of a sender's messages.
#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = OptedOut)]
pub struct OptOutEntry {
    pub number: String,
    #[schema(format = DateTime)]
    pub since: String,
}

impl From<OptedOutPhone> for OptOutEntry {
    fn from(opted_out: OptedOutPhone) -> Self {
        Self {
            number: opted_out.phone.to_string(),
            since: opted_out.since.rfc3339(),
        }
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct OptOutPage {
    pub opt_outs: Vec<OptOutEntry>,
    /// The value to pass as `after` to get the next page. Null if there are no more opt-outs.
    pub next: Option<String>,
}
