//! The admin API's errors, which are sent as the problem documents of RFC 9457.

use axum::Json;
use axum::http::StatusCode;
use axum::http::header::{CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use axum::response::{IntoResponse, Response};

use crate::api_types::problem::ProblemDocument;
use crate::model::fault::{Fault, FaultKind};
use crate::service::voicemail::VoicemailError;

/// Why a request failed. The services' errors convert into this, so handlers can use `?`.
#[derive(Debug)]
pub struct Problem {
    status: StatusCode,
    detail: String,
}

impl Problem {
    pub fn new(status: StatusCode, detail: impl ToString) -> Self {
        Self {
            status,
            detail: detail.to_string(),
        }
    }

    pub fn bad_request(detail: impl ToString) -> Self {
        Self::new(StatusCode::BAD_REQUEST, detail)
    }

    pub fn not_found(detail: impl ToString) -> Self {
        Self::new(StatusCode::NOT_FOUND, detail)
    }

    pub fn unavailable(detail: impl ToString) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, detail)
    }

    pub fn internal(detail: impl ToString) -> Self {
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, detail)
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

impl From<VoicemailError> for Problem {
    fn from(error: VoicemailError) -> Self {
        let status = match error {
            VoicemailError::NotFound(_) => StatusCode::NOT_FOUND,
            VoicemailError::Invalid(_) => StatusCode::BAD_REQUEST,
            VoicemailError::TooLarge(_) => StatusCode::PAYLOAD_TOO_LARGE,
            VoicemailError::MailboxFull(_) | VoicemailError::Conflict(_) => StatusCode::CONFLICT,
            VoicemailError::Throttled => StatusCode::TOO_MANY_REQUESTS,
            VoicemailError::Unavailable(_) => StatusCode::SERVICE_UNAVAILABLE,
        };
        Self::new(status, error)
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let Self { status, detail } = self;
        let document = ProblemDocument {
            r#type: "about:blank".to_owned(),
            title: status.canonical_reason().unwrap_or_default().to_owned(),
            status: status.as_u16(),
            detail,
        };

        let retry_header = match status {
            StatusCode::UNAUTHORIZED => Some([(WWW_AUTHENTICATE, "Bearer")]),
            StatusCode::SERVICE_UNAVAILABLE => Some([(RETRY_AFTER, "1")]),
            _ => None,
        };
        let content_type = [(CONTENT_TYPE, "application/problem+json")];
        (status, retry_header, content_type, Json(document)).into_response()
    }
}
