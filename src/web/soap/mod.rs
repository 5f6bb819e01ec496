//! Parlay X Short Messaging over SOAP.
//!
//! One tolerant reader and one exact writer serve every generation (release) of the standard and
//! every vendor's dialect. A request passes through these modules:
//!
//! 1. `envelope` finds the `operation`, and notes the `wire_format` in which to answer;
//! 2. `credentials` finds out which partner is calling;
//! 3. `call` reads the operation's `arguments` and calls the messaging core (MMM);
//! 4. `ignored` tells the operator about the elements that had no effect;
//! 5. `reply` writes the response or the fault.

mod arguments;
mod call;
mod credentials;
mod dialect;
mod envelope;
mod generation;
mod ignored;
pub mod notification;
mod operation;
mod prefixes;
mod reply;
mod service;
mod sms_payload;
mod wire_format;
pub mod wsdl;

use axum::body::Body;
use axum::http::header::{AUTHORIZATION, CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};

use self::arguments::Arguments;
use self::call::Call;
use self::envelope::Envelope;
use self::ignored::IgnoredFields;
use self::wire_format::WireFormat;
use crate::model::fault::{Fault, FaultKind};
use crate::model::sms::address::Address;
use crate::web::listener::Connection;
use crate::web::partner_api::PartnerApi;
use crate::web::refusal::RefusalContext;
use crate::web::xml::Element;
use crate::web::{decode, request, span, xml};

pub use self::service::Service;

/// The value in a fault's `variables` that marks a request with no credentials at all.
const NO_CREDENTIALS: &str = "credentials";

/// Serves one SOAP request. The envelope alone decides the operation: the path, `SOAPAction` and
/// the media type are ignored.
pub async fn handle(
    api: &PartnerApi,
    parts: &Parts,
    body: Body,
    connection: &Connection,
) -> Response {
    let mut format = WireFormat::default();
    let mut context = RefusalContext::new("a SOAP request", &parts.headers, connection);

    match process(api, &parts.headers, body, &mut format, &mut context).await {
        Ok(envelope) => ([(CONTENT_TYPE, format.version.media_type())], envelope).into_response(),
        Err(fault) => {
            let id = fault.kind.message_id();
            tracing::debug!(id, variables = ?fault.variables, "SOAP fault");
            api.record_fault(context, &fault);
            fault_response(&format, &fault)
        }
    }
}

/// Reads, authenticates and executes a request, and returns the envelope of the response.
///
/// `format` and `context` are updated as each step learns more about the client, so that a fault
/// from any step is written in the best format known by then, and is recorded in full.
async fn process(
    api: &PartnerApi,
    headers: &HeaderMap,
    body: Body,
    format: &mut WireFormat,
    context: &mut RefusalContext<'_>,
) -> Result<String, Fault> {
    let unreadable = |reason: String| Fault::invalid("Envelope", reason);
    let bytes = context
        .read_body(body)
        .await
        .map_err(|error| unreadable(error.to_string()))?;
    // An empty request without credentials gets a 401 challenge, since a client may hold back its
    // body until it has been challenged.
    if bytes.is_empty() && !headers.contains_key(AUTHORIZATION) {
        return Err(no_credentials());
    }

    let text = decode::text(&bytes, request::charset(headers)).map_err(unreadable)?;
    let root = xml::parse(&text).map_err(unreadable)?;

    let result = serve_envelope(api, headers, &root, format, context).await;
    if result.is_err() {
        context.number = first_recipient(api, &root);
        if context.partner.is_none()
            && let Some(user) = credentials::claimed_user(&root)
        {
            context.partner = api.existing_partner_id(user);
        }
    }
    result
}

/// Authenticates and executes the request whose envelope is `root`.
async fn serve_envelope(
    api: &PartnerApi,
    headers: &HeaderMap,
    root: &Element,
    format: &mut WireFormat,
    context: &mut RefusalContext<'_>,
) -> Result<String, Fault> {
    let envelope = Envelope::read(root, format)?;
    context.operation = envelope.operation.name();
    span::record_operation(context.operation);

    let basic = request::basic_credentials(headers);
    let credentials = credentials::read(root, basic)?
        .or_else(|| api.certificate_credentials(context))
        .ok_or_else(no_credentials)?;
    // The partner's SOAP dialect is looked up before authentication, because a dialect may have its
    // own fault for a failed authentication.
    if let Ok(claimed_partner) = api.partners.get(&credentials.user) {
        format.use_settings_of(claimed_partner);
    }
    let partner = api.authenticate(credentials, context).await?;
    format.service_id = credentials::service_id(root);

    let call = Call {
        mmm: &api.mmm,
        partner: &partner,
        format,
        arguments: Arguments::new(envelope.operation_element),
        headers,
    };
    let mut ignored = IgnoredFields::default();
    let output = call.execute(envelope.operation, &mut ignored).await?;

    ignored.add_unknown_elements(root, envelope.operation);
    if let Some(incident) = ignored.into_incident(envelope.operation) {
        api.mmm.record_incident(incident.with_partner(&partner.id));
    }
    Ok(reply::write_response(format, envelope.operation, &output))
}

/// Returns the first of a request's `addresses`, if it is a valid number.
fn first_recipient(api: &PartnerApi, root: &Element) -> Option<Address> {
    let addresses = *root.descendants_named("addresses", None).first()?;
    // Some SOAP stacks wrap each item of an array in an element of their own.
    let item = addresses.children.first().unwrap_or(addresses);
    api.mmm.country().parse_number(item.value()?).ok()
}

fn no_credentials() -> Fault {
    let detail =
        "no credentials: use HTTP Basic, a WS-Security UsernameToken or a RequestSOAPHeader";
    FaultKind::Unauthenticated.with(&[NO_CREDENTIALS], detail)
}

/// Sends a fault with status 500, as SOAP does. A request without credentials gets 401 and a
/// challenge instead, because some SOAP stacks send credentials only once they are challenged.
fn fault_response(format: &WireFormat, fault: &Fault) -> Response {
    let content_type = [(CONTENT_TYPE, format.version.media_type())];
    let envelope = reply::write_fault(format, fault);
    let mut response = (StatusCode::INTERNAL_SERVER_ERROR, content_type, envelope).into_response();

    if fault.kind == FaultKind::Unauthenticated && fault.variables == [NO_CREDENTIALS] {
        let challenge = HeaderValue::from_static(request::BASIC_CHALLENGE);
        *response.status_mut() = StatusCode::UNAUTHORIZED;
        response.headers_mut().insert(WWW_AUTHENTICATE, challenge);
    }
    if let Some(seconds) = fault.kind.retry_after() {
        response.headers_mut().insert(RETRY_AFTER, seconds.into());
    }
    response
}

/// Reads an envelope and its credentials, and asserts that the reply is well-formed XML.
#[cfg(any(test, fuzzing))]
pub fn fuzz(root: &Element) {
    let mut format = WireFormat::default();
    let operation = Envelope::read(root, &mut format).and_then(|envelope| {
        credentials::read(root, None)?;
        let mut ignored = IgnoredFields::default();
        ignored.add_unknown_elements(root, envelope.operation);
        let _ = sms_payload::read(&Arguments::new(envelope.operation_element), &mut ignored);
        Ok(envelope.operation)
    });
    credentials::service_id(root);

    let reply = match operation {
        Ok(operation) => reply::write_response(&format, operation, &call::Output::Empty),
        Err(fault) => reply::write_fault(&format, &fault),
    };
    // The reply must parse, with one exception: it repeats the client's namespace, and escaping may
    // take that namespace over the parser's length limit.
    if let Err(reason) = xml::parse(&reply) {
        assert!(reason.contains("a namespace is longer"), "{reply}");
    }
}
