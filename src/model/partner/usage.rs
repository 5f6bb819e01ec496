//! What partners have used, and what the gateway has carried.

use serde::{Deserialize, Serialize};

use super::charging::Charging;
use crate::model::time::Day;

/// The charging information by which usage is told apart.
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

/// The recipients that were accepted on one day and now have one outcome.
pub struct Usage {
    pub day: Day,
    pub partner: String,
    pub outcome: String,
    pub tariff: Tariff,
    pub messages: usize,
    pub parts: usize,
}

/// What happened in a stretch of time, and how many recipients waited for an SMSC at its end.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, utoipa::ToSchema)]
pub struct Traffic {
    pub accepted: usize,
    pub received: usize,
    pub delivered: usize,
    pub failed: usize,
    pub uncertain: usize,
    pub waiting: usize,
}

impl Traffic {
    pub fn extend(&mut self, later: &Self) {
        self.accepted += later.accepted;
        self.received += later.received;
        self.delivered += later.delivered;
        self.failed += later.failed;
        self.uncertain += later.uncertain;
        self.waiting = later.waiting;
    }
}
