//! What partners have used, and what the gateway has carried.

use std::time::Duration;

use chrono::Datelike;
use serde::{Deserialize, Serialize};

use super::charging::Charging;
use super::time::Timestamp;

const DAY: i64 = 86_400_000;

/// A day in UTC, counted from the Unix epoch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Day(pub i64);

impl Day {
    pub fn of(time: Timestamp) -> Self {
        Self(time.0.div_euclid(DAY))
    }

    /// Reads `2026-12-20`.
    pub fn parse(text: &str) -> Option<Self> {
        Timestamp::parse(&format!("{text}T00:00:00Z")).map(Self::of)
    }

    pub fn start(self) -> Timestamp {
        Timestamp(self.0.saturating_mul(DAY))
    }

    pub fn first_of_month(self) -> Self {
        Self(self.0 - i64::from(self.start().utc().day0()))
    }

    pub fn left_after(now: Timestamp) -> Duration {
        Self(Self::of(now).0 + 1).start().since(now)
    }
}

impl std::fmt::Display for Day {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.start().utc().date_naive().fmt(formatter)
    }
}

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
