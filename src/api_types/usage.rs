//! The usage report, from which partners are billed.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::model::partner::usage::{Tariff, Usage};

// The totals of one partner's messages that share a day, an outcome and charging information.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct UsageRow {
    /// The day on which the messages were accepted.
    #[schema(format = Date)]
    pub day: String,
    pub partner: String,
    /// The present status of the counted messages: `waiting`, `sent`, `delivered`, `impossible` or
    /// `uncertain`. Sandbox messages are counted as `sandbox`, and messages from phones as
    /// `received`.
    pub outcome: String,
    /// The charging information that the partner passed. The amount is for one message.
    pub code: Option<String>,
    pub currency: Option<String>,
    pub amount: Option<String>,
    /// The number of messages, counting one for each recipient.
    pub messages: usize,
    pub parts: usize,
}

impl From<Usage> for UsageRow {
    fn from(usage: Usage) -> Self {
        let Tariff {
            code,
            currency,
            amount,
        } = usage.tariff;
        Self {
            day: usage.day.to_string(),
            partner: usage.partner,
            outcome: usage.outcome,
            code,
            currency,
            amount,
            messages: usage.messages,
            parts: usage.parts,
        }
    }
}

// The usage of the days from `from` to `to`, inclusive.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct UsageReport {
    pub from: String,
    pub to: String,
    pub usage: Vec<UsageRow>,
}
