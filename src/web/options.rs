//! The headers that add to a send what the standard has no part for. SOAP and REST read the same ones.

use std::time::Duration;

use axum::http::HeaderMap;

use crate::model::fault::{Fault, quoted};
use crate::model::messaging::message::Priority;
use crate::model::sms::alphabet::Charset;
use crate::model::time::Timestamp;
use crate::service::mmm::SendOptions;

/// Their description.
#[derive(utoipa::IntoParams)]
#[into_params(parameter_in = Header)]
#[expect(
    dead_code,
    reason = "only described; `read` takes the headers themselves"
)]
pub struct Headers {
    /// A repeat with the same key and content sends nothing and gets the first answer. `clientCorrelator` goes before it.
    #[param(rename = "Idempotency-Key", max_length = 256, nullable = false)]
    idempotency_key: Option<String>,
    /// When to send it, up to 90 days ahead. A time that has passed means now.
    #[param(rename = "Parlayd-Send-At", format = DateTime, nullable = false)]
    send_at: Option<String>,
    /// How long it may take to reach the phone, in seconds or with a unit, up to 30 days.
    #[param(rename = "Parlayd-Validity", example = "10m", nullable = false)]
    validity: Option<String>,
    /// Its place among this partner's own messages.
    #[param(
        rename = "Parlayd-Priority",
        pattern = "^(low|normal|high)$",
        example = "normal",
        nullable = false
    )]
    priority: Option<String>,
}

pub fn read(headers: &HeaderMap) -> Result<SendOptions, Fault> {
    let priorities = [
        ("low", Priority::Low),
        ("normal", Priority::Normal),
        ("high", Priority::High),
    ];
    let priority = |text: &str| {
        priorities
            .iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(text))
            .map(|(_, priority)| *priority)
    };
    let duration = |text: &str| {
        text.parse()
            .map(Duration::from_secs)
            .ok()
            .or_else(|| humantime::parse_duration(text).ok())
    };
    // A time without a zone would be a guess.
    let time = |text: &str| {
        chrono::DateTime::parse_from_rfc3339(text)
            .ok()
            .map(|time| Timestamp(time.timestamp_millis()))
    };
    Ok(SendOptions {
        idempotency_key: value(headers, "Idempotency-Key", "", |text| {
            Some(text.trim_matches('"').to_owned())
        })?,
        send_at: value(
            headers,
            "Parlayd-Send-At",
            "a time with its zone, written as YYYY-MM-DDThh:mm:ssZ",
            time,
        )?,
        validity: value(
            headers,
            "Parlayd-Validity",
            "seconds, or a duration such as 10m",
            duration,
        )?,
        priority: value(headers, "Parlayd-Priority", "low, normal or high", priority)?
            .unwrap_or_default(),
    })
}

fn value<T>(
    headers: &HeaderMap,
    name: &str,
    wanted: &str,
    parse: impl Fn(&str) -> Option<T>,
) -> Result<Option<T>, Fault> {
    let text = headers
        .get(name)
        .map(|value| Charset::Binary.decode(value.as_bytes()))
        .filter(|text| !text.is_empty());
    let invalid = |text: &str| {
        Fault::invalid(
            name,
            format_args!("{name} is {}; it must be {wanted}", quoted(text)),
        )
    };
    text.map(|text| parse(&text).ok_or_else(|| invalid(&text)))
        .transpose()
}
