//! The HTTP headers that give a send request options which Parlay X and OMA lack: an idempotency
//! key, a send time, a validity period and a priority. SOAP and REST read the same headers.

use std::time::Duration;

use axum::http::HeaderMap;

use crate::model::fault::{Fault, quoted};
use crate::model::messaging::priority::Priority;
use crate::model::sms::alphabet::Charset;
use crate::model::time::Timestamp;
use crate::service::mmm::SendOptions;

/// The names of the headers that [`read`] reads.
pub const HEADER_NAMES: [&str; 4] = [IDEMPOTENCY_KEY, SEND_AT, VALIDITY, PRIORITY];

const IDEMPOTENCY_KEY: &str = "Idempotency-Key";
const SEND_AT: &str = "Parlayd-Send-At";
const VALIDITY: &str = "Parlayd-Validity";
const PRIORITY: &str = "Parlayd-Priority";

/// The optional headers of a send request, declared for the OpenAPI description.
#[derive(utoipa::IntoParams)]
#[into_params(parameter_in = Header)]
#[expect(
    dead_code,
    reason = "only for the OpenAPI description; `read` parses the headers"
)]
pub struct Headers {
    /// A request that repeats the key and the content of an earlier request sends nothing, and gets
    /// the earlier request's answer. A `clientCorrelator` in the body overrides this header.
    #[param(rename = "Idempotency-Key", max_length = 256, nullable = false)]
    idempotency_key: Option<String>,
    /// When to send the message, as an RFC 3339 time with its zone, up to 90 days ahead. A time
    /// that has passed means now.
    // This header has no `format = DateTime`, because openapi-python-client leaves out every
    // operation that has a header of that format.
    #[param(
        rename = "Parlayd-Send-At",
        example = "2026-03-01T09:00:00+01:00",
        nullable = false
    )]
    send_at: Option<String>,
    /// How long the message may take to reach the phone, in seconds or with a unit, up to 30 days.
    #[param(rename = "Parlayd-Validity", example = "10m", nullable = false)]
    validity: Option<String>,
    /// The message's priority among this partner's own messages.
    #[param(
        rename = "Parlayd-Priority",
        pattern = "^(low|normal|high)$",
        example = "normal",
        nullable = false
    )]
    priority: Option<String>,
}

/// Reads the options from a request's headers. A fault names the header that is wrong.
pub fn read(headers: &HeaderMap) -> Result<SendOptions, Fault> {
    let idempotency_key =
        header_text(headers, IDEMPOTENCY_KEY).map(|key| key.trim_matches('"').to_owned());
    let send_at = parse_header(
        headers,
        SEND_AT,
        "a time with its zone, written as YYYY-MM-DDThh:mm:ssZ",
        parse_time,
    )?;
    let validity = parse_header(
        headers,
        VALIDITY,
        "seconds, or a duration such as 10m",
        parse_duration,
    )?;
    let priority = parse_header(headers, PRIORITY, "low, normal or high", parse_priority)?;

    Ok(SendOptions {
        idempotency_key,
        send_at,
        validity,
        priority: priority.unwrap_or_default(),
    })
}

/// Returns a header's value, read as UTF-8 or Latin-1, unless the header is absent or empty.
fn header_text(headers: &HeaderMap, name: &str) -> Option<String> {
    let text = Charset::Binary.decode(headers.get(name)?.as_bytes());
    if text.is_empty() { None } else { Some(text) }
}

/// Parses an optional header. `expected` describes the valid values, for the fault.
pub fn parse_header<T>(
    headers: &HeaderMap,
    name: &str,
    expected: &str,
    parse: fn(&str) -> Option<T>,
) -> Result<Option<T>, Fault> {
    let Some(text) = header_text(headers, name) else {
        return Ok(None);
    };
    match parse(&text) {
        Some(value) => Ok(Some(value)),
        None => {
            let detail = format!("{name} is {}; it must be {expected}", quoted(&text));
            Err(Fault::invalid(name, detail))
        }
    }
}

/// Parses an RFC 3339 time. A time without a zone is refused, since the zone would be a guess.
fn parse_time(text: &str) -> Option<Timestamp> {
    let time = chrono::DateTime::parse_from_rfc3339(text).ok()?;
    Some(Timestamp(time.timestamp_millis()))
}

/// Parses a number of seconds, or a duration with a unit.
fn parse_duration(text: &str) -> Option<Duration> {
    match text.parse() {
        Ok(seconds) => Some(Duration::from_secs(seconds)),
        Err(_) => humantime::parse_duration(text).ok(),
    }
}

fn parse_priority(text: &str) -> Option<Priority> {
    if text.eq_ignore_ascii_case("low") {
        Some(Priority::Low)
    } else if text.eq_ignore_ascii_case("normal") {
        Some(Priority::Normal)
    } else if text.eq_ignore_ascii_case("high") {
        Some(Priority::High)
    } else {
        None
    }
}
