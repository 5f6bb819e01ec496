//! Checking that the time in a password digest is recent, in the partner's time zone.

use std::time::Duration;

use chrono::{DateTime, Datelike, NaiveDateTime};

use crate::model::partner::utc_offset::UtcOffset;
use crate::model::time::Timestamp;

/// How far the time in a digest may be from the gateway's clock, in either direction.
const MAX_CLOCK_SKEW: Duration = Duration::from_mins(15);
/// Every time zone in use is a whole number of quarter hours from UTC.
const ZONE_STEP_MINUTES: i64 = 15;

/// A digest's time that is missing, unreadable or too far from the gateway's clock.
#[derive(Debug, Default, PartialEq, Eq)]
pub(super) struct StaleTime {
    /// The time zone in which the time would be recent, if there is such a zone.
    pub fitting_zone: Option<UtcOffset>,
}

impl StaleTime {
    /// Describes a stale time that was written as `local`, without an offset from UTC.
    fn of_local_time(local: NaiveDateTime, now: Timestamp) -> Self {
        let minutes_ahead = (local - now.utc().naive_utc()).num_minutes();
        let steps = (minutes_ahead + ZONE_STEP_MINUTES / 2).div_euclid(ZONE_STEP_MINUTES);
        let minutes = i16::try_from(steps * ZONE_STEP_MINUTES).ok();
        Self {
            fitting_zone: minutes.and_then(UtcOffset::from_minutes),
        }
    }
}

/// Checks the `timeStamp` of a `RequestSOAPHeader`.
///
/// The time is read in `zone` only. This digest has no nonce, so to accept UTC as well would let a
/// request be replayed some hours later.
pub(super) fn check_timestamp(
    text: &str,
    zone: UtcOffset,
    now: Timestamp,
) -> Result<(), StaleTime> {
    let local = parse_timestamp(text, now).ok_or_else(StaleTime::default)?;
    if !is_recent(zone.timestamp_of(local), now) {
        return Err(StaleTime::of_local_time(local, now));
    }
    Ok(())
}

/// Checks the `Created` of a WS-Security `UsernameToken`. Returns the time until which the digest
/// can pass this check, and so must be remembered to detect a replay.
///
/// A time in UTC, or without an offset, may also be the local time of `zone`, because some clients
/// append a `Z` to their local time.
pub(super) fn check_created(
    text: &str,
    zone: UtcOffset,
    now: Timestamp,
) -> Result<Timestamp, StaleTime> {
    let as_written = Timestamp::parse(text).ok_or_else(StaleTime::default)?;

    let has_offset =
        DateTime::parse_from_rfc3339(text).is_ok_and(|time| time.offset().local_minus_utc() != 0);
    if has_offset {
        if !is_recent(as_written, now) {
            return Err(StaleTime::default());
        }
        return Ok(as_written + MAX_CLOCK_SKEW);
    }

    let local = as_written.utc().naive_utc();
    let in_zone = zone.timestamp_of(local);
    if !is_recent(as_written, now) && !is_recent(in_zone, now) {
        return Err(StaleTime::of_local_time(local, now));
    }
    Ok(as_written.max(in_zone) + MAX_CLOCK_SKEW)
}

fn is_recent(time: Timestamp, now: Timestamp) -> bool {
    (now - MAX_CLOCK_SKEW..=now + MAX_CLOCK_SKEW).contains(&time)
}

/// Reads the `timeStamp` of a `RequestSOAPHeader`, which is `yyyyMMddHHmmss`.
///
/// China Telecom's form, `MMddHHmmss`, has no year. It is read in the year that puts it nearest to
/// `now`.
fn parse_timestamp(text: &str, now: Timestamp) -> Option<NaiveDateTime> {
    let parse = |text: &str| NaiveDateTime::parse_from_str(text, "%Y%m%d%H%M%S").ok();
    if text.len() != "MMddHHmmss".len() {
        return parse(text);
    }

    let now = now.utc().naive_utc();
    (now.year() - 1..=now.year() + 1)
        .filter_map(|year| parse(&format!("{year}{text}")))
        .min_by_key(|time| (*time - now).abs())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn time(text: &str) -> Timestamp {
        Timestamp::parse(text).unwrap()
    }

    fn zone(hours: i16) -> UtcOffset {
        UtcOffset::from_minutes(hours * 60).unwrap()
    }

    #[test]
    fn a_timestamp_without_a_year_is_read_across_new_year() {
        let just_after = time("2027-01-01T00:05:00Z");
        let evening_before = time("2026-12-31T20:00:00Z");

        assert!(check_timestamp("1231235900", zone(0), just_after).is_ok());
        assert!(check_timestamp("0101040000", zone(8), evening_before).is_ok());
        assert_eq!(
            check_timestamp("0601000000", zone(0), just_after),
            Err(StaleTime::default())
        );
    }

    #[test]
    fn the_fitting_zone_allows_for_a_clock_that_is_some_minutes_off() {
        let now = time("2026-06-01T12:00:00Z");

        for (written, expected) in [
            ("20260601150400", "+03:00"),
            ("20260601145600", "+03:00"),
            ("20260601065600", "-05:00"),
            ("20260601174500", "+05:45"),
        ] {
            let stale = check_timestamp(written, zone(0), now).unwrap_err();
            assert_eq!(stale.fitting_zone.unwrap().to_string(), expected);
        }
    }

    #[test]
    fn a_digest_is_remembered_for_as_long_as_either_reading_is_recent() {
        let now = time("2026-06-01T12:00:00Z");

        assert_eq!(
            check_created("2026-06-01T15:00:00Z", zone(3), now),
            Ok(time("2026-06-01T15:15:00Z"))
        );
        assert_eq!(
            check_created("2026-06-01T12:00:00Z", zone(-5), now),
            Ok(time("2026-06-01T17:15:00Z"))
        );
    }
}
