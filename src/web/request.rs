//! What every HTTP edge reads from a request: its body, its credentials, its character set.

use axum::body::Body;
use axum::http::header::{AUTHORIZATION, CONTENT_LENGTH, CONTENT_TYPE, EXPECT};
use axum::http::{HeaderMap, header::AsHeaderName};
use base64::Engine;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use http_body_util::BodyExt;
use tokio::time::timeout;

use super::listener::Limits;
use crate::model::fault::Fault;
use crate::model::secret::Secret;
use crate::model::sms::alphabet::Charset;
use crate::service::partners::{Credentials, Proof};

/// How many times the limit is read and thrown away. A client that is cut off while sending would miss the refusal.
const DISCARD_FACTOR: usize = 32;

#[derive(Debug, thiserror::Error)]
pub enum BodyError {
    #[error("the body is larger than the limit of {0} bytes")]
    TooLarge(usize),
    #[error("the body did not arrive within {}", humantime::format_duration(*.0))]
    TooSlow(std::time::Duration),
    #[error("the body ended before its stated length")]
    Broken,
}

pub async fn body(
    headers: &HeaderMap,
    mut body: Body,
    limits: Limits,
) -> Result<Vec<u8>, BodyError> {
    let (limit, hopeless) = (
        limits.max_body,
        limits.max_body.saturating_mul(DISCARD_FACTOR),
    );
    let stated: usize = header(headers, CONTENT_LENGTH)
        .and_then(|text| text.parse().ok())
        .unwrap_or(0);
    if stated > hopeless || (stated > limit && headers.contains_key(EXPECT)) {
        return Err(BodyError::TooLarge(limit));
    }
    let (mut bytes, mut seen) = (Vec::new(), 0);
    let read = async {
        while seen <= hopeless
            && let Some(frame) = body.frame().await
        {
            let data = frame
                .map_err(|_| BodyError::Broken)?
                .into_data()
                .unwrap_or_default();
            seen += data.len();
            if seen.max(stated) <= limit {
                bytes.extend_from_slice(&data);
            }
        }
        Ok(())
    };
    // A client that states too much and then waits gets its answer without a long wait.
    let patience = if stated > limit {
        limits.client_timeout.min(std::time::Duration::from_secs(2))
    } else {
        limits.client_timeout
    };
    let result = timeout(patience, read)
        .await
        .unwrap_or(Err(BodyError::TooSlow(patience)));
    if seen.max(stated) > limit {
        Err(BodyError::TooLarge(limit))
    } else {
        result.map(|()| bytes)
    }
}

pub fn header(headers: &HeaderMap, name: impl AsHeaderName) -> Option<&str> {
    headers
        .get(name)?
        .to_str()
        .ok()
        .map(str::trim)
        .filter(|value| !value.is_empty())
}

/// The `charset` parameter of the media type.
pub fn charset(headers: &HeaderMap) -> Option<&str> {
    let mut parameters = header(headers, CONTENT_TYPE)?
        .split(';')
        .filter_map(|parameter| parameter.split_once('='));
    let (_, value) = parameters.find(|(name, _)| name.trim().eq_ignore_ascii_case("charset"))?;
    Some(value.trim().trim_matches(['"', '\''])).filter(|value| !value.is_empty())
}

/// What follows `scheme` in the `Authorization` header.
pub fn authorization<'a>(headers: &'a HeaderMap, scheme: &str) -> Option<&'a str> {
    let (given, value) = header(headers, AUTHORIZATION)?.split_once(' ')?;
    given.eq_ignore_ascii_case(scheme).then(|| value.trim())
}

/// HTTP Basic, in UTF-8 or Latin-1.
pub fn basic(headers: &HeaderMap) -> Option<Credentials> {
    let text = Charset::Binary.decode(&base64(authorization(headers, "Basic")?)?);
    let (user, password) = text.split_once(':')?;
    Some(Credentials {
        user: user.to_owned(),
        proof: Proof::Password(Secret::new(password)),
    })
}

pub const BASIC_CHALLENGE: &str = "Basic realm=\"parlayd\", charset=\"UTF-8\"";

/// Base64 with or without line breaks and padding.
pub fn base64(text: &str) -> Option<Vec<u8>> {
    const CONFIG: GeneralPurposeConfig =
        GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent);
    const LENIENT: GeneralPurpose = GeneralPurpose::new(&base64::alphabet::STANDARD, CONFIG);
    LENIENT
        .decode(text.split_ascii_whitespace().collect::<String>())
        .ok()
}

/// The bytes of a message part that is written in Base64.
pub fn binary(part: &str, text: &str) -> Result<Vec<u8>, Fault> {
    base64(text)
        .filter(|bytes| !bytes.is_empty())
        .ok_or_else(|| Fault::invalid(part, format_args!("{part} is not Base64")))
}
