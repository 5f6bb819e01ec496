//! Writing a document as JSON or XML, and a fault as its status and document.

use axum::http::header::{ACCEPT, CONTENT_TYPE, LINK, LOCATION, RETRY_AFTER, WWW_AUTHENTICATE};
use axum::http::request::Parts;
use axum::http::{HeaderName, HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use serde_json::Value;

use super::Call;
use super::documents::{ErrorDocument, Exception, RequestError};
use super::read::{Document, Query, Shape};
use crate::model::fault::{Fault, FaultKind};
use crate::model::id::Id;
use crate::model::messaging::callback_style::CallbackStyle;
use crate::web::request::{self, BASIC_CHALLENGE};
use crate::web::xml::Writer;

/// The roots that belong to the common schema.
const COMMON: [&str; 2] = ["requestError", "resourceReference"];

/// The names of message parts in Parlay X, which the core's faults use, and here.
const PART_NAMES: [(&str, &str); 7] = [
    ("addresses", "address"),
    ("requestIdentifier", "requestId"),
    ("registrationIdentifier", "registrationId"),
    ("smsServiceActivationNumber", "destinationAddress"),
    ("reference", "callbackReference"),
    ("correlator", "subscriptionId"),
    ("ringtone", "ringTone"),
];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Syntax {
    pub xml: bool,
    /// XML is in the namespaces from before "netapi".
    pub older: bool,
}

impl Syntax {
    /// What `resFormat` or `Accept` singles out, and otherwise that of the request's body.
    pub(super) fn wanted(
        parts: &Parts,
        query: &Query,
        is_oneapi: bool,
        document: Option<&Document>,
    ) -> Self {
        let asked = query
            .get("resFormat")
            .or(request::header(&parts.headers, ACCEPT))
            .unwrap_or_default()
            .to_ascii_lowercase();
        let (sent_xml, older) = match document.map(|document| &document.shape) {
            Some(Some(Shape::Xml(namespace))) if namespace.is_empty() => (true, is_oneapi),
            Some(Some(Shape::Xml(namespace))) => (true, !namespace.contains("netapi")),
            Some(Some(_)) => (false, is_oneapi),
            _ => (
                request::header(&parts.headers, CONTENT_TYPE)
                    .is_some_and(|media_type| media_type.contains("xml")),
                is_oneapi,
            ),
        };
        let (xml, json) = (asked.contains("xml"), asked.contains("json"));
        Self {
            xml: if xml == json { sent_xml } else { xml },
            older,
        }
    }

    /// The style of callbacks that are written in this syntax.
    pub fn style(self) -> CallbackStyle {
        match self {
            Self { xml: false, .. } => CallbackStyle::RestJson,
            Self { older: false, .. } => CallbackStyle::RestXml,
            Self { older: true, .. } => CallbackStyle::RestOlderXml,
        }
    }

    /// The syntax of a REST callback in `style`, or `None` if the style is SOAP.
    pub fn from_style(style: &CallbackStyle) -> Option<Self> {
        match style {
            CallbackStyle::RestJson => Some(Self {
                xml: false,
                older: false,
            }),
            CallbackStyle::RestXml => Some(Self {
                xml: true,
                older: false,
            }),
            CallbackStyle::RestOlderXml => Some(Self {
                xml: true,
                older: true,
            }),
            CallbackStyle::DefaultSoap | CallbackStyle::Soap { .. } => None,
        }
    }

    /// The media type and the text of a document, which is an object with one field: its root.
    pub(super) fn write(self, document: &impl Serialize) -> (&'static str, String) {
        if !self.xml {
            return (
                "application/json",
                serde_json::to_string(document).unwrap_or_default(),
            );
        }
        let (tree, mut writer) = (serde_json::json!(document), Writer::default());
        if let Some((root, content)) = tree.as_object().and_then(|roots| roots.iter().next()) {
            let schema = if COMMON.contains(&root.as_str()) {
                "common"
            } else {
                "sms"
            };
            let namespace = format!(
                "urn:oma:xml:rest:{}{schema}:1",
                if self.older { "" } else { "netapi:" }
            );
            writer.element(
                &format!("{schema}:{root}"),
                &[(&format!("xmlns:{schema}"), &namespace)],
                |writer| content_of(writer, content),
            );
        }
        ("application/xml", writer.finish())
    }

    pub(super) fn respond(self, status: StatusCode, document: &impl Serialize) -> Response {
        let (media_type, body) = self.write(document);
        (status, [(CONTENT_TYPE, media_type)], body).into_response()
    }

    pub(super) fn fault(self, fault: &Fault) -> Response {
        let retry = fault
            .kind
            .retry_after()
            .map(|seconds| (RETRY_AFTER, seconds.to_string()));
        let (status, advice) = match fault.kind {
            FaultKind::Unavailable => (StatusCode::SERVICE_UNAVAILABLE, retry),
            FaultKind::RateExceeded | FaultKind::QuotaExceeded => {
                (StatusCode::TOO_MANY_REQUESTS, retry)
            }
            FaultKind::Unauthenticated => (
                StatusCode::UNAUTHORIZED,
                Some((WWW_AUTHENTICATE, BASIC_CHALLENGE.to_owned())),
            ),
            FaultKind::Unknown => (StatusCode::NOT_FOUND, None),
            FaultKind::DuplicateCorrelator => (StatusCode::CONFLICT, None),
            kind if kind.id().starts_with("POL") => (StatusCode::FORBIDDEN, None),
            _ => (StatusCode::BAD_REQUEST, None),
        };
        let mut variables = fault.variables.clone();
        if let Some(part) = variables.last_mut()
            && let Some((_, name)) = PART_NAMES.iter().find(|(own, _)| own == part)
        {
            *part = (*name).to_owned();
        }
        // The document has no other place for the cause. A % in it would read as a variable.
        let text = format!("{}: {}", fault.kind.text(), fault.detail.replace('%', "％"));
        let exception = Exception {
            message_id: fault.kind.id(),
            text,
            variables,
        };
        let request_error = if fault.kind.id().starts_with("POL") {
            RequestError::PolicyException(exception)
        } else {
            RequestError::ServiceException(exception)
        };
        (
            advice.map(|header| [header]),
            self.respond(status, &ErrorDocument { request_error }),
        )
            .into_response()
    }
}

fn content_of(writer: &mut Writer, value: &Value) {
    match value {
        Value::Object(fields) => {
            for (name, value) in fields {
                let items = value
                    .as_array()
                    .map_or(std::slice::from_ref(value), Vec::as_slice);
                items
                    .iter()
                    .for_each(|item| writer.element(name, &[], |writer| content_of(writer, item)));
            }
        }
        Value::String(text) => writer.text(text),
        other => writer.text(&other.to_string()),
    }
}

pub fn no_content() -> Response {
    StatusCode::NO_CONTENT.into_response()
}

/// Adds a header whose value is made of a URL or a number, which are always fit for one.
pub fn with_header(mut response: Response, name: HeaderName, value: &str) -> Response {
    response
        .headers_mut()
        .extend(HeaderValue::from_str(value).ok().map(|value| (name, value)));
    response
}

impl Call<'_> {
    pub fn ok(&self, document: &impl Serialize) -> Response {
        self.syntax.respond(StatusCode::OK, document)
    }

    /// A wrapped request gets itself back, and any other only a reference, with its correlator if it was JSON.
    pub fn created(
        &self,
        wrapper: &str,
        url: &str,
        client_correlator: Option<&str>,
        document: &impl Serialize,
    ) -> Response {
        let response = if self.document.is_wrapped_in(wrapper) {
            self.syntax.respond(StatusCode::CREATED, document)
        } else {
            let mut reference = serde_json::json!({ "resourceReference": { "resourceURL": url } });
            if let Some(correlator) =
                client_correlator.filter(|_| self.document.shape == Some(Shape::Json))
            {
                reference["clientCorrelator"] = correlator.into();
            }
            self.syntax.respond(StatusCode::CREATED, &reference)
        };
        with_header(response, LOCATION, url)
    }

    /// Points to the page after the one that ends with `last`.
    pub fn with_next_page(
        &self,
        response: Response,
        last: Option<Id>,
        limit: Option<usize>,
    ) -> Response {
        let Some(last) = last else { return response };
        let size = limit
            .map(|limit| format!("&maxBatchSize={limit}"))
            .unwrap_or_default();
        with_header(
            response,
            LINK,
            &format!("<{}?before={last}{size}>; rel=\"next\"", self.url),
        )
    }
}
