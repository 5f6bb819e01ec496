//! Building the HTTP responses of the REST API: status codes, headers and error documents.

use std::fmt::Display;

use axum::http::header::{ALLOW, CONTENT_TYPE, LINK, LOCATION, RETRY_AFTER, WWW_AUTHENTICATE};
use axum::http::{HeaderName, HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use serde::Serialize;

use super::documents::{ErrorDocument, Exception, RequestError};
use super::request_body::BodyFormat;
use super::{Call, Syntax};
use crate::model::fault::{Fault, FaultKind};
use crate::model::partner::Dialect;
use crate::web::request::BASIC_CHALLENGE;

impl Call<'_> {
    /// Responds with 200 and a document.
    pub fn ok(&self, document: &impl Serialize) -> Response {
        with_document(self.syntax, StatusCode::OK, document)
    }

    /// Responds with 201 for a new resource at `url`.
    ///
    /// If the request's body had the root element `wrapper`, the response is the whole `document`.
    /// Otherwise the response is that of [`Self::created_reference`].
    pub fn created(
        &self,
        wrapper: &str,
        url: &str,
        client_correlator: Option<&str>,
        document: &impl Serialize,
    ) -> Response {
        if !self.body.is_wrapped_in(wrapper) {
            return self.created_reference(url, client_correlator);
        }
        self.created_document(url, document)
    }

    /// Responds with 201 and `document` for a new resource at `url`.
    pub fn created_document(&self, url: &str, document: &impl Serialize) -> Response {
        let response = with_document(self.syntax, StatusCode::CREATED, document);
        with_header(response, LOCATION, url)
    }

    /// Responds with 201 and only a `resourceReference` to `url`. A JSON request also gets its
    /// `clientCorrelator` back. So does a form in the dialect `infobip`, because Infobip's Python
    /// client asks for the delivery status by that field of the response.
    pub fn created_reference(&self, url: &str, client_correlator: Option<&str>) -> Response {
        let mut document = serde_json::json!({ "resourceReference": { "resourceURL": url } });
        let echoes_correlator = match self.body.format {
            Some(BodyFormat::Json) => true,
            Some(BodyFormat::Form) => self.partner.profile.dialect == Dialect::Infobip,
            _ => false,
        };
        if echoes_correlator && let Some(correlator) = client_correlator {
            document["clientCorrelator"] = correlator.into();
        }
        self.created_document(url, &document)
    }

    /// Adds a `Link` header for the next page, which starts after the item with the id `last_id`.
    /// `last_id` is `None` if there is no next page.
    pub fn with_next_page(
        &self,
        response: Response,
        last_id: Option<impl Display>,
        limit: Option<usize>,
    ) -> Response {
        let Some(last_id) = last_id else {
            return response;
        };
        let next_url = match limit {
            Some(limit) => format!("{}?before={last_id}&maxBatchSize={limit}", self.url),
            None => format!("{}?before={last_id}", self.url),
        };
        with_header(response, LINK, &format!("<{next_url}>; rel=\"next\""))
    }
}

pub fn no_content() -> Response {
    StatusCode::NO_CONTENT.into_response()
}

/// Adds a header. Callers pass only URLs and numbers, which are always valid header values.
pub fn with_header(mut response: Response, name: HeaderName, value: &str) -> Response {
    if let Ok(value) = HeaderValue::from_str(value) {
        response.headers_mut().insert(name, value);
    }
    response
}

fn with_document(syntax: Syntax, status: StatusCode, document: &impl Serialize) -> Response {
    match syntax.write(document) {
        Ok((media_type, body)) => (status, [(CONTENT_TYPE, media_type)], body).into_response(),
        Err(error) => {
            tracing::error!(%error, "a REST document cannot be serialised");
            StatusCode::INTERNAL_SERVER_ERROR.into_response()
        }
    }
}

/// Responds with 405. `allowed` lists the resource's methods, for the `Allow` header.
pub fn method_not_allowed(syntax: Syntax, allowed: &'static str) -> Response {
    let fault = Fault::invalid("method", format_args!("this resource takes {allowed}"));
    let document = error_document(&fault);
    let mut response = with_document(syntax, StatusCode::METHOD_NOT_ALLOWED, &document);
    let allowed = HeaderValue::from_static(allowed);
    response.headers_mut().insert(ALLOW, allowed);
    response
}

/// Responds with a fault's status code and its `requestError` document.
pub fn fault(syntax: Syntax, fault: &Fault) -> Response {
    let mut response = with_document(syntax, status_of(fault.kind), &error_document(fault));

    let headers = response.headers_mut();
    if fault.kind == FaultKind::Unauthenticated {
        headers.insert(WWW_AUTHENTICATE, HeaderValue::from_static(BASIC_CHALLENGE));
    }
    if let Some(seconds) = fault.kind.retry_after() {
        headers.insert(RETRY_AFTER, seconds.into());
    }
    response
}

fn status_of(kind: FaultKind) -> StatusCode {
    match kind {
        FaultKind::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
        FaultKind::RateExceeded | FaultKind::QuotaExceeded => StatusCode::TOO_MANY_REQUESTS,
        FaultKind::Unauthenticated => StatusCode::UNAUTHORIZED,
        FaultKind::Unknown => StatusCode::NOT_FOUND,
        FaultKind::DuplicateCorrelator => StatusCode::CONFLICT,
        _ if is_policy_exception(kind) => StatusCode::FORBIDDEN,
        _ => StatusCode::BAD_REQUEST,
    }
}

fn is_policy_exception(kind: FaultKind) -> bool {
    kind.message_id().starts_with("POL")
}

fn error_document(fault: &Fault) -> ErrorDocument {
    // If a fault names a Parlay X message part, the name is the last of its `variables`. That name
    // is translated into the REST field's name.
    let mut variables = fault.variables.clone();
    if let Some(part) = variables.last_mut()
        && let Some(field) = rest_field_name(part)
    {
        *part = field.to_owned();
    }

    // OMA's error document has no field for the fault's detail, so the detail is appended to
    // `text`. A percent sign in the detail would be read as a placeholder, and is replaced by the
    // full-width sign.
    let detail = fault.detail.replace('%', "％");
    let exception = Exception {
        message_id: fault.kind.message_id(),
        text: format!("{}: {detail}", fault.kind.text()),
        variables,
    };

    let request_error = if is_policy_exception(fault.kind) {
        RequestError::PolicyException(exception)
    } else {
        RequestError::ServiceException(exception)
    };
    ErrorDocument { request_error }
}

/// Translates the Parlay X name of a message part, which the core's faults use, into the name of
/// the REST field. Returns `None` if the names are the same.
fn rest_field_name(parlay_x_part: &str) -> Option<&'static str> {
    match parlay_x_part {
        "addresses" => Some("address"),
        "requestIdentifier" => Some("requestId"),
        "registrationIdentifier" => Some("registrationId"),
        "smsServiceActivationNumber" => Some("destinationAddress"),
        "reference" => Some("callbackReference"),
        "correlator" => Some("subscriptionId"),
        "ringtone" => Some("ringTone"),
        _ => None,
    }
}
