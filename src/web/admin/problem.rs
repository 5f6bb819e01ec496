//! Errors as RFC 9457 problem documents, and extractors that fail with one.

use axum::extract::{FromRequest, FromRequestParts, Request};
use axum::http::header::{CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use axum::http::request::Parts;
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use serde::de::DeserializeOwned;
use utoipa::ToSchema;

use crate::model::fault::{Fault, FaultKind};
use crate::service::voicemail::VoicemailError;
use crate::web::decode;
use crate::web::listener::Limits;
use crate::web::request::{self, BodyError};

#[derive(Debug, Serialize, ToSchema)]
pub struct Problem {
    #[schema(example = "about:blank")]
    r#type: &'static str,
    #[schema(example = "Bad Request")]
    title: &'static str,
    #[schema(example = 400)]
    status: u16,
    #[schema(example = "a new partner needs a password")]
    detail: String,
}

impl Problem {
    pub fn new(status: StatusCode, detail: impl ToString) -> Self {
        let title = status.canonical_reason().unwrap_or_default();
        Self {
            r#type: "about:blank",
            title,
            status: status.as_u16(),
            detail: detail.to_string(),
        }
    }

    pub fn bad_request(detail: impl ToString) -> Self {
        Self::new(StatusCode::BAD_REQUEST, detail)
    }
}

impl From<Fault> for Problem {
    fn from(fault: Fault) -> Self {
        let status = match fault.kind {
            FaultKind::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
            FaultKind::Unknown => StatusCode::NOT_FOUND,
            FaultKind::Overlap => StatusCode::CONFLICT,
            _ => StatusCode::BAD_REQUEST,
        };
        Self::new(status, fault)
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let status = StatusCode::from_u16(self.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        let advice = match status {
            StatusCode::UNAUTHORIZED => Some([(WWW_AUTHENTICATE, "Bearer")]),
            StatusCode::SERVICE_UNAVAILABLE => Some([(RETRY_AFTER, "1")]),
            _ => None,
        };
        (
            status,
            advice,
            [(CONTENT_TYPE, "application/problem+json")],
            axum::Json(self),
        )
            .into_response()
    }
}

impl From<VoicemailError> for Problem {
    fn from(refusal: VoicemailError) -> Self {
        let status = match refusal {
            VoicemailError::Unknown(_) => StatusCode::NOT_FOUND,
            VoicemailError::Invalid(_) => StatusCode::BAD_REQUEST,
            VoicemailError::TooLarge(_) => StatusCode::PAYLOAD_TOO_LARGE,
            VoicemailError::Full(_) | VoicemailError::Conflict(_) => StatusCode::CONFLICT,
            VoicemailError::Throttled => StatusCode::TOO_MANY_REQUESTS,
            VoicemailError::Unavailable(_) => StatusCode::SERVICE_UNAVAILABLE,
        };
        Self::new(status, refusal)
    }
}

/// As an extension of a route, lets its [`Body`] be larger than usual.
#[derive(Clone, Copy)]
pub struct BodyLimit(pub usize);

pub async fn read_body(
    headers: &HeaderMap,
    body: axum::body::Body,
    max_body: usize,
) -> Result<Vec<u8>, Problem> {
    request::body(
        headers,
        body,
        Limits {
            max_body,
            ..Limits::default()
        },
    )
    .await
    .map_err(|error| match error {
        BodyError::TooLarge(_) => Problem::new(StatusCode::PAYLOAD_TOO_LARGE, error),
        _ => Problem::bad_request(error),
    })
}

/// A JSON body, whatever the media type says. An empty one is an empty object.
pub struct Body<T>(pub T);

impl<S: Sync, T: DeserializeOwned> FromRequest<S> for Body<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, _: &S) -> Result<Self, Problem> {
        let (parts, body) = request.into_parts();
        let limit = parts
            .extensions
            .get::<BodyLimit>()
            .map_or(Limits::default().max_body, |limit| limit.0);
        let bytes = read_body(&parts.headers, body, limit).await?;
        let text =
            decode::text(&bytes, request::charset(&parts.headers)).map_err(Problem::bad_request)?;
        let object = serde_json::from_str::<serde_json::Map<_, _>>(if text.is_empty() {
            "{}"
        } else {
            &text
        });
        let mut object = object.map_err(|error| {
            Problem::bad_request(format!("the body is not a JSON object: {error}"))
        })?;
        object.retain(|_, value| !value.is_null());
        serde_path_to_error::deserialize(serde_json::Value::Object(object))
            .map(Self)
            .map_err(Problem::bad_request)
    }
}

/// Defines an extractor that is axum's own, but fails with a problem document.
macro_rules! extractor {
    ($name:ident) => {
        pub struct $name<T>(pub T);

        impl<S: Send + Sync, T: DeserializeOwned + Send> FromRequestParts<S> for $name<T> {
            type Rejection = Problem;

            async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Problem> {
                let extracted = axum::extract::$name::from_request_parts(parts, state).await;
                extracted
                    .map(|value| Self(value.0))
                    .map_err(|rejection| Problem::bad_request(rejection.body_text()))
            }
        }
    };
}
extractor!(Path);
extractor!(Query);

/// 201 for a resource that is new, 200 for one that was replaced.
pub fn saved(is_new: bool) -> StatusCode {
    if is_new {
        StatusCode::CREATED
    } else {
        StatusCode::OK
    }
}
