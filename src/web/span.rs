//! The `http` tracing span, which adds a request's context to every log line written for it.
//!
//! The listener opens the span, and the handlers add the operation and the partner as they learn
//! them. The span never holds the request's path or query, because those can contain access tokens
//! and phone numbers.

use std::net::IpAddr;

use axum::http::Method;
use tracing::Span;
use tracing::field::{self, Empty};

/// Creates the span of one request.
pub fn for_request(client: IpAddr, method: &Method) -> Span {
    tracing::info_span!("http", %client, %method, operation = Empty, partner = Empty)
}

/// Records what the current request asks for: a SOAP operation, or a path pattern such as
/// `/admin/v1/partners/{id}`.
pub fn record_operation(operation: &str) {
    Span::current().record("operation", field::display(operation));
}

/// Records the partner that the current request has authenticated as.
pub fn record_partner(id: &str) {
    Span::current().record("partner", field::display(id));
}
