//! Parlay X Short Messaging over SOAP: one tolerant reader and one exact writer for every generation and dialect.

mod credentials;
mod envelope;
mod forms;
pub mod notification;
mod operations;
mod reply;
pub mod wsdl;

use axum::body::Body;
use axum::http::StatusCode;
use axum::http::header::{AUTHORIZATION, CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};

use self::envelope::Envelope;
use self::forms::Form;
use super::listener::Connection;
use super::{PartnerApi, decode, request, xml};
use crate::model::fault::{Fault, FaultKind};

pub use self::forms::Service;

/// The error code of a request that names no partner. Some stacks send credentials only once challenged.
const NO_CREDENTIALS: &str = "credentials";

/// Answers one POST, whatever its path, `SOAPAction` and media type say.
pub async fn call(
    api: &PartnerApi,
    parts: &Parts,
    body: Body,
    connection: &Connection,
) -> Response {
    let (mut form, mut retry) = (Form::default(), None);
    let (status, body) = match answer(api, parts, body, connection, &mut form).await {
        Ok(reply) => (StatusCode::OK, reply),
        Err(fault) => {
            api.metrics.faults.add(fault.kind.id(), 1);
            tracing::debug!(id = fault.kind.id(), variables = ?fault.variables, "SOAP fault");
            retry = fault
                .kind
                .retry_after()
                .map(|seconds| [(RETRY_AFTER, seconds)]);
            let challenge =
                fault.kind == FaultKind::Unauthenticated && fault.variables == [NO_CREDENTIALS];
            (
                if challenge {
                    StatusCode::UNAUTHORIZED
                } else {
                    StatusCode::INTERNAL_SERVER_ERROR
                },
                reply::fault(&form, &fault),
            )
        }
    };
    let challenge = (status == StatusCode::UNAUTHORIZED)
        .then_some([(WWW_AUTHENTICATE, request::BASIC_CHALLENGE)]);
    (
        status,
        challenge,
        retry,
        [(CONTENT_TYPE, form.version.media_type())],
        body,
    )
        .into_response()
}

/// Fills in `form` as it learns, so that a fault is written as well as can be known by then.
async fn answer(
    api: &PartnerApi,
    parts: &Parts,
    body: Body,
    connection: &Connection,
    form: &mut Form,
) -> Result<String, Fault> {
    let unreadable = |why: String| Fault::invalid("Envelope", why);
    let anonymous = || {
        let detail =
            "no credentials: use HTTP Basic, a WS-Security UsernameToken or a RequestSOAPHeader";
        FaultKind::Unauthenticated.with(&[NO_CREDENTIALS], detail)
    };
    let bytes = request::body(&parts.headers, body, connection.limits)
        .await
        .map_err(|error| unreadable(error.to_string()))?;
    if bytes.is_empty() && !parts.headers.contains_key(AUTHORIZATION) {
        return Err(anonymous());
    }
    let text = decode::text(&bytes, request::charset(&parts.headers)).map_err(unreadable)?;
    let root = xml::parse(&text).map_err(unreadable)?;
    let envelope = Envelope::read(&root, form)?;
    let credentials =
        credentials::read(&root, request::basic(&parts.headers))?.ok_or_else(anonymous)?;
    if let Ok(named) = api.partners.get(&credentials.user) {
        form.dialect = named.profile.dialect;
    }
    let partner = api
        .partners
        .authenticate(credentials, connection.caller)
        .await?;
    form.service_id = credentials::service_id(&root);
    let call = operations::Call {
        mmm: &api.mmm,
        partner: &partner,
        form,
        element: envelope.element,
        headers: &parts.headers,
    };
    let answer = call.run(envelope.operation).await?;
    Ok(reply::answer(form, envelope.operation, &answer))
}

#[cfg(any(test, fuzzing))]
pub fn fuzz(root: &xml::Element) {
    let mut form = Form::default();
    let read = Envelope::read(root, &mut form)
        .and_then(|envelope| credentials::read(root, None).map(|_| envelope.operation));
    credentials::service_id(root);
    let reply = match read {
        Ok(operation) => reply::answer(&form, operation, &operations::Answer::Nothing),
        Err(fault) => reply::fault(&form, &fault),
    };
    // The caller's namespace is given back, and escaping may take it past our own limit.
    assert!(
        xml::parse(&reply)
            .err()
            .is_none_or(|why| why.contains("a namespace is longer")),
        "{reply}"
    );
}
