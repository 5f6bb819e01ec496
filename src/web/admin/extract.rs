//! Extractors for the admin API's handlers. Unlike axum's own, they fail with a [`Problem`].

use std::sync::Arc;

use axum::body::Body;
use axum::extract::{FromRequest, FromRequestParts, Request};
use axum::http::request::Parts;
use axum::http::{HeaderMap, StatusCode};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};
use utoipa::IntoParams;

use super::AdminApi;
use super::problem::Problem;
use crate::service::voicemail::Voicemail;
use crate::web::decode;
use crate::web::listener::Limits;
use crate::web::request::{self, BodyError};

/// The parameters in a request's path.
pub struct Path<T>(pub T);

impl<S: Send + Sync, T: DeserializeOwned + Send> FromRequestParts<S> for Path<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Problem> {
        match axum::extract::Path::from_request_parts(parts, state).await {
            Ok(axum::extract::Path(parameters)) => Ok(Self(parameters)),
            Err(rejection) => Err(Problem::bad_request(rejection.body_text())),
        }
    }
}

/// The parameters in a request's query string.
pub struct Query<T>(pub T);

impl<S: Send + Sync, T: DeserializeOwned + Send> FromRequestParts<S> for Query<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Problem> {
        match axum::extract::Query::from_request_parts(parts, state).await {
            Ok(axum::extract::Query(parameters)) => Ok(Self(parameters)),
            Err(rejection) => Err(Problem::bad_request(rejection.body_text())),
        }
    }
}

/// The MSISDN in the path of a subscriber or a simulated phone, as the caller wrote it.
#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub struct NumberPath {
    #[param(example = "+15555550101")]
    pub number: String,
}

/// A request body that is read as a JSON object, whatever its `Content-Type` says.
///
/// An empty body counts as `{}`, and a top-level field that is `null` counts as left out.
pub struct JsonBody<T>(pub T);

impl<S: Sync, T: DeserializeOwned> FromRequest<S> for JsonBody<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, _state: &S) -> Result<Self, Problem> {
        let (parts, body) = request.into_parts();
        let max_bytes = match parts.extensions.get::<BodyLimit>() {
            Some(BodyLimit(max_bytes)) => *max_bytes,
            None => Limits::default().max_body,
        };
        let bytes = read_body(&parts.headers, body, max_bytes).await?;
        let charset = request::charset(&parts.headers);
        let text = decode::text(&bytes, charset).map_err(Problem::bad_request)?;

        let mut object = parse_object(&text)?;
        object.retain(|_, value| !value.is_null());

        serde_path_to_error::deserialize(Value::Object(object))
            .map(Self)
            .map_err(Problem::bad_request)
    }
}

fn parse_object(text: &str) -> Result<Map<String, Value>, Problem> {
    if text.is_empty() {
        return Ok(Map::new());
    }
    serde_json::from_str(text)
        .map_err(|error| Problem::bad_request(format!("the body is not a JSON object: {error}")))
}

/// A route's extension that replaces the usual size limit of a [`JsonBody`], in bytes.
#[derive(Clone, Copy)]
pub struct BodyLimit(pub usize);

/// Reads a whole request body, and fails with 413 if it is larger than `max_bytes`.
pub async fn read_body(
    headers: &HeaderMap,
    body: Body,
    max_bytes: usize,
) -> Result<Vec<u8>, Problem> {
    let limits = Limits {
        max_body: max_bytes,
        ..Limits::default()
    };
    request::read_body(headers, body, limits)
        .await
        .map_err(|error| match error {
            BodyError::TooLarge(_) => Problem::new(StatusCode::PAYLOAD_TOO_LARGE, error),
            _ => Problem::bad_request(error),
        })
}

/// The voicemail service. The request fails with 404 if voicemail is not configured.
pub struct VoicemailService(pub Arc<Voicemail>);

impl FromRequestParts<Arc<AdminApi>> for VoicemailService {
    type Rejection = Problem;

    async fn from_request_parts(_parts: &mut Parts, api: &Arc<AdminApi>) -> Result<Self, Problem> {
        match &api.voicemail {
            Some(voicemail) => Ok(Self(voicemail.clone())),
            None => Err(Problem::not_found(
                "voicemail is off; add a [voicemail] section to the configuration",
            )),
        }
    }
}
