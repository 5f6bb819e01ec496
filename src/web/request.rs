//! Reading the parts of a request that every HTTP API needs: its body, its credentials and its
//! character set.

use std::time::Duration;

use axum::body::Body;
use axum::http::HeaderMap;
use axum::http::header::{AUTHORIZATION, AsHeaderName, CONTENT_LENGTH, CONTENT_TYPE, EXPECT};
use base64::Engine;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use http_body_util::BodyExt;
use tokio::time::timeout;

use super::listener::{Limits, OverBudget};
use crate::model::fault::Fault;
use crate::model::secret::Secret;
use crate::model::sms::alphabet::Charset;
use crate::service::partners::{Credentials, Proof};

/// The `WWW-Authenticate` header that asks a partner for HTTP Basic credentials.
pub const BASIC_CHALLENGE: &str = "Basic realm=\"parlayd\", charset=\"UTF-8\"";

/// A body that is too large is read and discarded up to this many times the limit, because a client
/// that is cut off while it is sending would not see the error response.
const DISCARD_FACTOR: usize = 32;

/// How long to wait for a body whose `Content-Length` is already over the limit. A client that
/// announces too much and then sends nothing gets its error without a long wait.
const OVERSIZED_BODY_TIMEOUT: Duration = Duration::from_secs(2);

/// Why a request's body could not be read. The text is shown to the client.
#[derive(Debug, thiserror::Error)]
pub enum BodyError {
    #[error("the body is larger than the limit of {0} bytes")]
    TooLarge(usize),
    #[error("the body did not arrive within {}", humantime::format_duration(*.0))]
    TooSlow(Duration),
    #[error("the body ended before its stated length")]
    Broken,
    #[error(transparent)]
    OverBudget(OverBudget),
}

impl From<axum::Error> for BodyError {
    fn from(error: axum::Error) -> Self {
        match error.into_inner().downcast() {
            Ok(over_budget) => Self::OverBudget(*over_budget),
            Err(_) => Self::Broken,
        }
    }
}

/// Reads a request's whole body, within the listener's limits of size and time.
pub async fn read_body(
    headers: &HeaderMap,
    mut body: Body,
    limits: Limits,
) -> Result<Vec<u8>, BodyError> {
    let max_kept = limits.max_body;
    let max_read = max_kept.saturating_mul(DISCARD_FACTOR);
    let content_length: usize = header(headers, CONTENT_LENGTH)
        .and_then(|text| text.parse().ok())
        .unwrap_or(0);

    let mut time_limit = limits.client_timeout;
    if content_length > max_kept {
        // The body is refused unread if it is too large even to discard, or if the client sent
        // `Expect: 100-continue` and so waits for an answer before it sends the body.
        if content_length > max_read || headers.contains_key(EXPECT) {
            return Err(BodyError::TooLarge(max_kept));
        }
        time_limit = time_limit.min(OVERSIZED_BODY_TIMEOUT);
    }

    let is_too_large = |received: usize| received.max(content_length) > max_kept;
    let mut bytes = Vec::new();
    let mut received = 0;
    let read_frames = async {
        while received <= max_read
            && let Some(frame) = body.frame().await
        {
            let data = frame?.into_data().unwrap_or_default();
            received += data.len();
            if !is_too_large(received) {
                bytes.extend_from_slice(&data);
            }
        }
        Ok(())
    };
    let result = timeout(time_limit, read_frames).await;

    if is_too_large(received) {
        return Err(BodyError::TooLarge(max_kept));
    }
    match result {
        Ok(Ok(())) => Ok(bytes),
        Ok(Err(error)) => Err(error),
        Err(_elapsed) => Err(BodyError::TooSlow(time_limit)),
    }
}

/// Returns a header's trimmed value, unless the header is absent, empty or not ASCII.
pub fn header(headers: &HeaderMap, name: impl AsHeaderName) -> Option<&str> {
    let value = headers.get(name)?.to_str().ok()?.trim();
    if value.is_empty() { None } else { Some(value) }
}

/// Returns the `charset` parameter of `Content-Type`.
pub fn charset(headers: &HeaderMap) -> Option<&str> {
    let mut parameters = header(headers, CONTENT_TYPE)?
        .split(';')
        .filter_map(|parameter| parameter.split_once('='));
    let (_, value) = parameters.find(|(name, _)| name.trim().eq_ignore_ascii_case("charset"))?;

    let value = value.trim().trim_matches(['"', '\'']);
    if value.is_empty() { None } else { Some(value) }
}

/// Returns the credentials in the `Authorization` header, if the header uses `scheme`.
pub fn authorization<'a>(headers: &'a HeaderMap, scheme: &str) -> Option<&'a str> {
    let (given_scheme, credentials) = header(headers, AUTHORIZATION)?.split_once(' ')?;
    if given_scheme.eq_ignore_ascii_case(scheme) {
        Some(credentials.trim())
    } else {
        None
    }
}

/// Returns a request's HTTP Basic credentials, which may be in UTF-8 or Latin-1.
pub fn basic_credentials(headers: &HeaderMap) -> Option<Credentials> {
    let bytes = decode_base64(authorization(headers, "Basic")?)?;
    let text = Charset::Binary.decode(&bytes);
    let (user, password) = text.split_once(':')?;
    Some(Credentials {
        user: user.to_owned(),
        proof: Proof::Password(Secret::new(password)),
    })
}

/// Decodes Base64, with or without line breaks and padding.
pub fn decode_base64(text: &str) -> Option<Vec<u8>> {
    const CONFIG: GeneralPurposeConfig =
        GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent);
    const LENIENT: GeneralPurpose = GeneralPurpose::new(&base64::alphabet::STANDARD, CONFIG);

    let compact: String = text.split_ascii_whitespace().collect();
    LENIENT.decode(compact).ok()
}

/// Decodes a part of a request that holds Base64, such as a logo. A fault names `part`.
pub fn decode_base64_part(part: &str, text: &str) -> Result<Vec<u8>, Fault> {
    match decode_base64(text) {
        Some(bytes) if !bytes.is_empty() => Ok(bytes),
        _ => Err(Fault::invalid(part, format_args!("{part} is not Base64"))),
    }
}
