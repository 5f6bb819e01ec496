//! Wall-clock times and calendar days, in the form in which they are stored.

use std::ops::{Add, Sub};
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use chrono::{DateTime, Datelike, SecondsFormat, Utc};
use serde::{Deserialize, Serialize};

const MILLIS_PER_SECOND: i64 = 1000;
const MILLIS_PER_DAY: i64 = 86_400_000;

/// The latest time that the clock has shown since the last call of [`Timestamp::take_step_back`].
static LATEST_READING: AtomicI64 = AtomicI64::new(i64::MIN);

/// Milliseconds since the Unix epoch. Adding or subtracting a `Duration` saturates.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Timestamp(pub i64);

impl Timestamp {
    pub fn now() -> Self {
        let millis = Utc::now().timestamp_millis();
        // Comparing first spares a write that all threads share, except once in each millisecond.
        if millis > LATEST_READING.load(Ordering::Relaxed) {
            LATEST_READING.fetch_max(millis, Ordering::Relaxed);
        }
        Self(millis)
    }

    /// Returns the present time or, just after the clock has been set back, the latest time that it
    /// showed before.
    pub fn latest_reading() -> Self {
        Self::now().max(Self(LATEST_READING.load(Ordering::Relaxed)))
    }

    /// Returns how far the clock is behind the latest time that it has shown to this process since
    /// the previous call. So a clock that was ahead for a single reading is noticed too.
    pub fn take_step_back() -> Duration {
        let latest = Self(LATEST_READING.swap(i64::MIN, Ordering::Relaxed));
        latest.since(Self::now())
    }

    /// Reads an `xsd:dateTime`. A time without a zone is taken as UTC.
    pub fn parse(text: &str) -> Option<Self> {
        let time = DateTime::parse_from_rfc3339(text)
            .or_else(|_| DateTime::parse_from_rfc3339(&format!("{text}Z")));
        time.ok().map(|time| Self(time.timestamp_millis()))
    }

    /// Returns how long after `earlier` this time is, or zero if it is not after `earlier`.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0).max(0).unsigned_abs())
    }

    /// Whole seconds since the Unix epoch.
    pub fn seconds(self) -> i64 {
        self.0.div_euclid(MILLIS_PER_SECOND)
    }

    pub fn utc(self) -> DateTime<Utc> {
        DateTime::from_timestamp_millis(self.0).unwrap_or_default()
    }

    /// Formats the time as `2026-12-20T09:30:00.000Z`.
    pub fn rfc3339(self) -> String {
        self.utc().to_rfc3339_opts(SecondsFormat::Millis, true)
    }
}

fn saturating_millis(duration: Duration) -> i64 {
    i64::try_from(duration.as_millis()).unwrap_or(i64::MAX)
}

impl Add<Duration> for Timestamp {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(saturating_millis(duration)))
    }
}

impl Sub<Duration> for Timestamp {
    type Output = Self;

    fn sub(self, duration: Duration) -> Self {
        Self(self.0.saturating_sub(saturating_millis(duration)))
    }
}

/// The times from `since` on, and before `until`.
#[derive(Clone, Copy)]
pub struct Period {
    pub since: Timestamp,
    pub until: Timestamp,
}

impl Period {
    pub fn since(since: Timestamp) -> Self {
        Self {
            since,
            until: Timestamp(i64::MAX),
        }
    }

    pub fn until(until: Timestamp) -> Self {
        Self {
            since: Timestamp(i64::MIN),
            until,
        }
    }
}

/// A day in UTC, counted from the Unix epoch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Day(pub i64);

impl Day {
    /// Returns the day on which `time` falls.
    pub fn of(time: Timestamp) -> Self {
        Self(time.0.div_euclid(MILLIS_PER_DAY))
    }

    /// Reads a date in the form `2026-12-20`, which `Display` writes.
    pub fn parse(text: &str) -> Option<Self> {
        Timestamp::parse(&format!("{text}T00:00:00Z")).map(Self::of)
    }

    /// Returns the midnight with which the day starts.
    pub fn start(self) -> Timestamp {
        Timestamp(self.0.saturating_mul(MILLIS_PER_DAY))
    }

    pub fn first_of_month(self) -> Self {
        Self(self.0 - i64::from(self.start().utc().day0()))
    }

    /// Returns the time from `now` to the next midnight in UTC.
    pub fn until_midnight(now: Timestamp) -> Duration {
        let tomorrow = Self(Self::of(now).0 + 1);
        tomorrow.start().since(now)
    }
}

impl std::fmt::Display for Day {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.start().utc().date_naive().fmt(formatter)
    }
}
