//! The console's errors, which are shown to the operator.

use axum::http::StatusCode;
use axum::response::Response;
use serde_json::{Value, json};

use super::Console;
use crate::api_types::FieldError;
use crate::model::fault::Fault;

/// Why a page could not be loaded, or a form's action could not be carried out.
pub struct Failure {
    pub status: StatusCode,
    /// The error message, as a sentence without its capital letter and full stop. The template adds
    /// both.
    pub detail: String,
}

impl Failure {
    pub fn new(status: StatusCode, detail: impl ToString) -> Self {
        Self {
            status,
            detail: detail.to_string(),
        }
    }

    pub fn bad_request(detail: impl ToString) -> Self {
        Self::new(StatusCode::BAD_REQUEST, detail)
    }

    pub fn forbidden(detail: impl ToString) -> Self {
        Self::new(StatusCode::FORBIDDEN, detail)
    }

    pub fn conflict(detail: impl ToString) -> Self {
        Self::new(StatusCode::CONFLICT, detail)
    }

    pub fn internal(detail: impl ToString) -> Self {
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, detail)
    }

    pub fn unknown_action() -> Self {
        Self::bad_request("this page has no such action")
    }

    /// The variables of the `failure` template.
    pub fn template_variables(&self) -> Value {
        json!({ "failure": self.detail, "title": self.status.canonical_reason() })
    }

    /// Renders the failure without the navigation, for a request that has not been authenticated.
    pub fn into_bare_page(self, console: &Console) -> Response {
        console.render(self.status, "failure", &self.template_variables())
    }
}

impl From<Fault> for Failure {
    /// Turns a service's fault into a 503. The console calls a service directly only for logins,
    /// where only the store can fail.
    fn from(fault: Fault) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, fault)
    }
}

impl From<FieldError> for Failure {
    fn from(error: FieldError) -> Self {
        Self::bad_request(error)
    }
}
