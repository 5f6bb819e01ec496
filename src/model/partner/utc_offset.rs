//! The time zone in which a partner's programs write the times of password digests.

use std::fmt;

use chrono::{NaiveDateTime, TimeDelta};
use serde::{Deserialize, Serialize};

use crate::model::time::Timestamp;

const MINUTES_PER_HOUR: i16 = 60;
const MILLIS_PER_MINUTE: i64 = 60_000;
/// The largest offset that an `xsd:dateTime` can have (XML Schema Part 2, 3.2.7.3).
const MAX_MINUTES: i16 = 14 * MINUTES_PER_HOUR;

/// A time zone as a fixed offset from UTC, written as `+03:00`. The default is UTC itself.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct UtcOffset {
    minutes_east: i16,
}

impl UtcOffset {
    /// Returns the offset, or `None` if it is more than 14 hours.
    pub fn from_minutes(minutes_east: i16) -> Option<Self> {
        let is_in_range = (-MAX_MINUTES..=MAX_MINUTES).contains(&minutes_east);
        is_in_range.then_some(Self { minutes_east })
    }

    /// Returns what a clock in this zone shows at `time`.
    pub fn local_time(self, time: Timestamp) -> NaiveDateTime {
        let utc = time.utc().naive_utc();
        let offset = TimeDelta::minutes(self.minutes_east.into());
        utc.checked_add_signed(offset).unwrap_or(utc)
    }

    /// Returns the time at which a clock in this zone shows `local`.
    pub fn timestamp_of(self, local: NaiveDateTime) -> Timestamp {
        let offset_millis = i64::from(self.minutes_east) * MILLIS_PER_MINUTE;
        Timestamp(local.and_utc().timestamp_millis() - offset_millis)
    }

    fn parse(text: &str) -> Option<Self> {
        if text == "Z" || text == "UTC" {
            return Some(Self::default());
        }

        let (sign, digits) = text.split_at_checked(1)?;
        let (hours, minutes) = digits.split_once(':')?;
        let hours = parse_two_digits(hours)?;
        let minutes = parse_two_digits(minutes)?;
        if minutes >= MINUTES_PER_HOUR {
            return None;
        }

        let total = hours * MINUTES_PER_HOUR + minutes;
        match sign {
            "+" => Self::from_minutes(total),
            "-" => Self::from_minutes(-total),
            _ => None,
        }
    }
}

fn parse_two_digits(text: &str) -> Option<i16> {
    if text.len() != 2 || !text.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    text.parse().ok()
}

impl fmt::Display for UtcOffset {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let sign = if self.minutes_east < 0 { '-' } else { '+' };
        let hours = self.minutes_east.abs() / MINUTES_PER_HOUR;
        let minutes = self.minutes_east.abs() % MINUTES_PER_HOUR;
        write!(formatter, "{sign}{hours:02}:{minutes:02}")
    }
}

impl From<UtcOffset> for String {
    fn from(offset: UtcOffset) -> Self {
        offset.to_string()
    }
}

impl TryFrom<String> for UtcOffset {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        Self::parse(&text).ok_or("write an offset from UTC of at most 14 hours, such as +03:00")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_offset_is_read_back_and_converts_both_ways() {
        let time = Timestamp::parse("2026-12-31T23:30:00Z").unwrap();

        for minutes in -MAX_MINUTES..=MAX_MINUTES {
            let offset = UtcOffset::from_minutes(minutes).unwrap();
            assert_eq!(UtcOffset::parse(&offset.to_string()), Some(offset));
            assert_eq!(offset.timestamp_of(offset.local_time(time)), time);
        }
    }

    #[test]
    fn a_clock_east_of_greenwich_is_ahead() {
        let time = Timestamp::parse("2026-12-31T23:30:00Z").unwrap();
        let local = UtcOffset::parse("+05:45").unwrap().local_time(time);

        assert_eq!(local.to_string(), "2027-01-01 05:15:00");
    }

    #[test]
    fn other_text_is_no_offset() {
        for text in [
            "", "3", "03:00", "+3:00", "+03:60", "+14:01", "+-3:00", "é03:00", "EAT",
        ] {
            assert_eq!(UtcOffset::parse(text), None, "{text}");
        }
    }
}
