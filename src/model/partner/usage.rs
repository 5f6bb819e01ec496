//! Counts of messages: each partner's usage for billing, and the gateway's traffic for charts.

use serde::{Deserialize, Serialize};

use super::charging::Charging;
use crate::model::time::Day;

/// The part of a message's charging information by which a usage report groups messages.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(default)]
pub struct Tariff {
    pub code: Option<String>,
    pub currency: Option<String>,
    pub amount: Option<String>,
}

impl From<&Charging> for Tariff {
    fn from(charging: &Charging) -> Self {
        Self {
            code: charging.code.clone(),
            currency: charging.currency.clone(),
            amount: charging.amount.clone(),
        }
    }
}

/// A row of a usage report: the messages of one partner, day and tariff that share an outcome.
pub struct Usage {
    /// The day on which the messages were accepted.
    pub day: Day,
    pub partner: String,
    /// The short name of the messages' present status, such as `delivered`.
    pub outcome: String,
    pub tariff: Tariff,
    /// The number of messages. Each recipient of a request counts as one.
    pub messages: usize,
    /// The number of SMS that those messages need.
    pub parts: usize,
}

/// The counts of messages in one period, and how many recipients were waiting for an SMSC at the
/// end of that period.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Traffic {
    pub accepted: usize,
    pub received: usize,
    pub delivered: usize,
    pub failed: usize,
    pub uncertain: usize,
    pub waiting: usize,
}

impl Traffic {
    /// Adds the period that follows. The counts are summed, but `waiting` is a level, and so takes
    /// the later period's value.
    pub fn extend(&mut self, later: &Self) {
        self.accepted += later.accepted;
        self.received += later.received;
        self.delivered += later.delivered;
        self.failed += later.failed;
        self.uncertain += later.uncertain;
        self.waiting = later.waiting;
    }
}
