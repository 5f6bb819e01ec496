//! Reading the header `Retry-After` of an endpoint's response (RFC 9110, 10.2.3).

use std::time::Duration;

use axum::http::HeaderMap;
use axum::http::header::{DATE, RETRY_AFTER};
use chrono::NaiveDateTime;

use crate::model::time::Timestamp;

/// The three forms of an HTTP date that a recipient must accept (RFC 9110, 5.6.7), each without the
/// name of the day with which it starts.
const DATE_FORMATS: [&str; 3] = [
    "%d %b %Y %H:%M:%S GMT",
    "%d-%b-%y %H:%M:%S GMT",
    "%b %e %H:%M:%S %Y",
];

/// What a response says about when to try again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RetryAfter {
    /// The response has no `Retry-After`, or one that asks for no wait.
    Absent,
    /// The header is neither a number of seconds nor an HTTP date.
    Unreadable,
    Wait(Duration),
}

impl RetryAfter {
    /// Reads the headers of a response that has arrived at `now`.
    ///
    /// A date is compared with the response's own `Date` if it has one, so that the wait is right
    /// even if the endpoint's clock is wrong.
    pub fn read(headers: &HeaderMap, now: Timestamp) -> Self {
        let Some(value) = headers.get(RETRY_AFTER) else {
            return Self::Absent;
        };
        let text = value.to_str().unwrap_or_default().trim();

        let wait = if !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit()) {
            // Digits fail to parse only if the number is too large.
            Duration::from_secs(text.parse().unwrap_or(u64::MAX))
        } else if let Some(time) = parse_http_date(text) {
            time.since(response_date(headers).unwrap_or(now))
        } else {
            return Self::Unreadable;
        };

        if wait.is_zero() {
            Self::Absent
        } else {
            Self::Wait(wait)
        }
    }
}

fn response_date(headers: &HeaderMap) -> Option<Timestamp> {
    parse_http_date(headers.get(DATE)?.to_str().ok()?)
}

fn parse_http_date(text: &str) -> Option<Timestamp> {
    let (_day_name, date) = text.split_once(' ')?;
    let time = DATE_FORMATS
        .iter()
        .find_map(|format| NaiveDateTime::parse_from_str(date, format).ok())?;
    Some(Timestamp(time.and_utc().timestamp_millis()))
}

#[cfg(test)]
mod tests {
    use axum::http::HeaderValue;
    use proptest::prelude::*;

    use super::*;

    /// 1994-11-06T08:49:00Z.
    const NOW: Timestamp = Timestamp(784_111_740_000);

    fn headers_with(retry_after: &str) -> HeaderMap {
        let value = HeaderValue::from_bytes(retry_after.as_bytes()).unwrap();
        HeaderMap::from_iter([(RETRY_AFTER, value)])
    }

    fn read(retry_after: &str) -> RetryAfter {
        RetryAfter::read(&headers_with(retry_after), NOW)
    }

    fn seconds(count: u64) -> RetryAfter {
        RetryAfter::Wait(Duration::from_secs(count))
    }

    #[test]
    fn seconds_and_all_three_forms_of_a_date_are_read() {
        for text in [
            "37",
            "Sun, 06 Nov 1994 08:49:37 GMT",
            "Sunday, 06-Nov-94 08:49:37 GMT",
            "Sun Nov  6 08:49:37 1994",
        ] {
            assert_eq!(read(text), seconds(37), "{text}");
        }
        assert_eq!(read(&"9".repeat(40)), seconds(u64::MAX));
    }

    #[test]
    fn zero_and_a_past_date_ask_for_no_wait() {
        assert_eq!(read("0"), RetryAfter::Absent);
        assert_eq!(read("Sun, 06 Nov 1994 08:00:00 GMT"), RetryAfter::Absent);
    }

    #[test]
    fn other_text_is_unreadable() {
        for text in ["", "-5", "+5", "1.5", "soon", "é", "1994-11-06T08:49:37Z"] {
            assert_eq!(read(text), RetryAfter::Unreadable, "{text}");
        }
    }

    #[test]
    fn a_date_is_measured_by_the_endpoints_own_clock() {
        let mut headers = headers_with("Sun, 06 Nov 1994 03:01:00 GMT");
        let date = HeaderValue::from_static("Sun, 06 Nov 1994 03:00:00 GMT");
        headers.insert(DATE, date);

        assert_eq!(RetryAfter::read(&headers, NOW), seconds(60));
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn a_future_date_gives_its_distance_in_each_form(distance in 1u64..2_000_000_000) {
            let time = (NOW + Duration::from_secs(distance)).utc();
            for format in DATE_FORMATS {
                let text = format!("{}, {}", time.format("%a"), time.format(format));
                prop_assert_eq!(read(&text), seconds(distance));
            }
        }

        #[test]
        fn no_text_gives_a_wait_of_zero(text in "[0-9 :,NovGMTé+-]{0,32}") {
            prop_assert_ne!(read(&text), seconds(0));
        }
    }
}
