//! OMA Short Messaging and GSMA OneAPI over REST, in JSON, XML and forms.
//!
//! A request passes through these modules:
//!
//! 1. `path` recognises the API under any prefix, and `resource` identifies what follows it;
//! 2. `query`, `request_body` and `document_reader` read the input, whatever its format;
//! 3. a handler in `outbound`, `inbound`, `subscriptions`, `voicemail` or `mailbox` does the work;
//! 4. `syntax` writes one of the `documents` as JSON or XML, and `response` sends it;
//! 5. `ignored` tells the operator which parts of the request had no effect.

mod callback_reference;
mod description;
mod document_reader;
mod documents;
mod ignored;
mod inbound;
mod mailbox;
pub mod notification;
mod oneapi_documents;
mod openapi_only;
mod outbound;
mod path;
mod query;
mod raw_headers;
mod request_body;
mod resource;
mod response;
mod subscriptions;
mod syntax;
pub mod token;
mod voicemail;

use axum::body::Body;
use axum::http::header::ALLOW;
use axum::http::request::Parts;
use axum::http::{HeaderMap, StatusCode};
use axum::response::Response;

use self::query::Query;
use self::request_body::RequestBody;
use self::resource::Resource;
use crate::model::fault::{Fault, FaultKind};
use crate::model::partner::Partner;
use crate::service::mmm::Mmm;
use crate::service::partners::Credentials;
use crate::service::partners::token::{AccessToken, TokenSource};
use crate::service::voicemail::Voicemail;
use crate::web::listener::Connection;
use crate::web::partner_api::PartnerApi;
use crate::web::refusal::RefusalContext;
use crate::web::{request, span};

pub use self::description::describe_partner_api;
pub use self::path::ApiPath;
pub use self::syntax::Syntax;

/// The OpenAPI description of the handlers. [`crate::web::openapi`] adds the security schemes and
/// the error responses that they all share.
#[derive(utoipa::OpenApi)]
#[openapi(
    info(
        title = "parlayd partner API",
        description = "OMA Short Messaging, shown here in wrapped JSON under `/smsmessaging/v1`. \
            The same resources take XML, forms and flat JSON, and stand under `/1/smsmessaging` \
            and under any prefix."
    ),
    paths(
        token::issue_token,
        outbound::send,
        outbound::list_requests,
        outbound::get_request,
        outbound::cancel_request,
        outbound::get_delivery_infos,
        subscriptions::subscribe_to_receipts,
        subscriptions::list_receipt_subscriptions,
        subscriptions::get_receipt_subscription,
        subscriptions::end_receipt_subscription,
        subscriptions::subscribe,
        subscriptions::list_subscriptions,
        subscriptions::get_subscription,
        subscriptions::end_subscription,
        inbound::list_received,
        inbound::retrieve_and_delete,
        inbound::get_received,
        inbound::delete_received,
        voicemail::send_signal,
        voicemail::report_counts,
        mailbox::list_folders,
        mailbox::list_messages,
        mailbox::get_message,
        mailbox::change_message,
        mailbox::delete_message,
    ),
    components(schemas(
        documents::ErrorDocument,
        documents::ReceiptNotice,
        documents::ReceptionNotice
    ))
)]
struct Description;

/// A REST request from an authenticated partner, with all that a handler needs to serve it.
struct Call<'a> {
    mmm: &'a Mmm,
    /// The voicemail service, or `None` when voicemail is off.
    voicemail: Option<&'a Voicemail>,
    partner: &'a Partner,
    parts: &'a Parts,
    query: Query,
    body: RequestBody,
    /// The syntax in which to respond.
    syntax: Syntax,
    /// Whether the request came under OneAPI's `/1/smsmessaging`. Under that path, responses have
    /// only the fields that OneAPI defines, and listing inbound messages deletes them.
    is_oneapi: bool,
    /// The API's URL as the client wrote it, such as `https://sms.example.net/smsmessaging/v1`.
    base_url: String,
    /// The requested resource's URL as the client wrote it, without a query or a trailing slash.
    url: String,
}

type HandlerResult = Result<Response, Fault>;

/// Serves one REST request.
pub async fn handle(
    api: &PartnerApi,
    parts: &Parts,
    body: Body,
    connection: &Connection,
    path: ApiPath<'_>,
) -> Response {
    let mut syntax = Syntax::default();
    let mut context = RefusalContext::new("a REST request", &parts.headers, connection);

    match process(api, parts, body, path, &mut syntax, &mut context).await {
        Ok(response) => {
            if response.status() == StatusCode::METHOD_NOT_ALLOWED {
                let allowed = request::header(response.headers(), ALLOW).unwrap_or_default();
                api.record_refusal(context, "405", &format!("this resource takes {allowed}"));
            }
            response
        }
        Err(fault) => {
            let id = fault.kind.message_id();
            tracing::debug!(id, variables = ?fault.variables, "REST fault");
            api.record_fault(context, &fault);
            response::fault(syntax, &fault)
        }
    }
}

/// Reads and authenticates a request, and passes it to its handler.
///
/// `syntax` is updated as each step learns more about the client, so that a fault from any step is
/// written in the best syntax known by then.
async fn process(
    api: &PartnerApi,
    parts: &Parts,
    body: Body,
    path: ApiPath<'_>,
    syntax: &mut Syntax,
    context: &mut RefusalContext<'_>,
) -> HandlerResult {
    let connection = context.connection;
    let segments: Vec<&str> = path.segments.iter().map(String::as_str).collect();
    let resource = Resource::parse(&segments);
    if let Some(resource) = resource {
        context.operation = resource.pattern();
        span::record_operation(context.operation);
    }

    let headers = &parts.headers;
    let query = Query::parse(&parts.uri);
    *syntax = Syntax::negotiate(headers, &query, &path, None);
    let bytes = context
        .read_body(body)
        .await
        .map_err(|error| Fault::invalid("body", error))?;

    // The body of a request that has other credentials is parsed only after authentication.
    let mut body_with_token = None;
    let credentials = match read_credentials(headers, &query) {
        Ok(credentials) => credentials,
        Err(fault) => match read_token_from_body(parts, &bytes) {
            Some((credentials, body)) => {
                body_with_token = Some(body);
                credentials
            }
            None => api.certificate_credentials(context).ok_or(fault)?,
        },
    };
    let partner = api.authenticate(credentials, context).await?;

    let body = match body_with_token {
        Some(body) => body,
        None => RequestBody::read(parts, &bytes)?,
    };
    *syntax = Syntax::negotiate(headers, &query, &path, body.format.as_ref());
    let resource = resource.ok_or_else(|| Fault::unknown("resource", &segments.join("/")))?;

    let origin = api.base_url(parts, connection);
    let call = Call {
        mmm: &api.mmm,
        voicemail: api.voicemail.as_deref(),
        partner: &partner,
        parts,
        query,
        body,
        syntax: *syntax,
        is_oneapi: path.is_oneapi,
        base_url: format!("{origin}{}", path.base),
        url: format!("{origin}{}", parts.uri.path().trim_end_matches('/')),
    };
    let result = dispatch(&call, resource).await;

    if result
        .as_ref()
        .is_ok_and(|response| response.status().is_success())
    {
        let ignored = call.body.ignored;
        ignored.add_unread_parameters(&call.query);
        ignored.add_unread_headers(parts, resource);
        ignored.record(&api.mmm, &partner.id, resource.pattern());
    } else if let Some(written) = call.body.first_address() {
        context.number = api.mmm.country().parse_number(written).ok();
    }
    result
}

/// Returns a Bearer token, or else HTTP Basic credentials, or else a token from the query.
fn read_credentials(headers: &HeaderMap, query: &Query) -> Result<Credentials, Fault> {
    if let Some(token) = request::authorization(headers, "Bearer") {
        return Ok(AccessToken::parse_credentials(token, TokenSource::Header));
    }
    if let Some(credentials) = request::basic_credentials(headers) {
        return Ok(credentials);
    }
    if let Some(token) = query.get("access_token") {
        return Ok(AccessToken::parse_credentials(token, TokenSource::Query));
    }

    let detail = "no credentials: use HTTP Basic or a Bearer token";
    Err(FaultKind::Unauthenticated.with(&["credentials"], detail))
}

/// Returns the `access_token` in a request's body (RFC 6750, 2.2), and the body without that field.
///
/// A token in the body needs the same relaxation as a token in the query.
fn read_token_from_body(parts: &Parts, bytes: &[u8]) -> Option<(Credentials, RequestBody)> {
    let mut body = RequestBody::read(parts, bytes).ok()?;
    let token = body.take("access_token")?;
    let credentials = AccessToken::parse_credentials(token.as_str()?, TokenSource::Query);
    Some((credentials, body))
}

/// Calls the handler for a resource and the request's method.
async fn dispatch(call: &Call<'_>, resource: Resource<'_>) -> HandlerResult {
    let method = call.parts.method.as_str();
    let allow_only = |methods| Ok(response::method_not_allowed(call.syntax, methods));

    match resource {
        Resource::Requests { sender } => match method {
            "GET" => outbound::list_requests(call, sender).await,
            "POST" => outbound::send(call, sender).await,
            _ => allow_only("GET, POST"),
        },
        Resource::Request { id } => match method {
            "GET" => outbound::get_request(call, id).await,
            "DELETE" => outbound::cancel_request(call, id).await,
            _ => allow_only("GET, DELETE"),
        },
        Resource::DeliveryInfos { request_id } => match method {
            "GET" => outbound::get_delivery_infos(call, request_id).await,
            _ => allow_only("GET"),
        },
        Resource::ReceiptSubscriptions { sender } => match method {
            "GET" => subscriptions::list_receipt_subscriptions(call, sender),
            "POST" => subscriptions::subscribe_to_receipts(call, sender).await,
            _ => allow_only("GET, POST"),
        },
        Resource::ReceiptSubscription { id } => match method {
            "GET" => subscriptions::get_receipt_subscription(call, id),
            "DELETE" => subscriptions::end_receipt_subscription(call, id).await,
            _ => allow_only("GET, DELETE"),
        },
        Resource::InboundSubscriptions => match method {
            "GET" => subscriptions::list_subscriptions(call),
            "POST" => subscriptions::subscribe(call).await,
            _ => allow_only("GET, POST"),
        },
        Resource::InboundSubscription { id } => match method {
            "GET" => subscriptions::get_subscription(call, id),
            "DELETE" => subscriptions::end_subscription(call, id).await,
            _ => allow_only("GET, DELETE"),
        },
        Resource::InboundMessages { registration } => match method {
            "GET" => inbound::list_received(call, registration).await,
            _ => allow_only("GET"),
        },
        Resource::RetrieveAndDelete { registration } => match method {
            "POST" => inbound::retrieve_and_delete(call, registration).await,
            _ => allow_only("POST"),
        },
        Resource::InboundMessage { registration, id } => match method {
            "GET" => inbound::get_received(call, registration, id).await,
            "DELETE" => inbound::delete_received(call, registration, id).await,
            _ => allow_only("GET, DELETE"),
        },
        Resource::VvmSms => match method {
            "POST" => voicemail::send_signal(call).await,
            _ => allow_only("POST"),
        },
        Resource::MwiCounts => match method {
            "POST" => voicemail::report_counts(call).await,
            _ => allow_only("POST"),
        },
        Resource::MailboxFolders => match method {
            "GET" => mailbox::list_folders(call).await,
            _ => allow_only("GET"),
        },
        Resource::MailboxMessages { folder } => match method {
            "GET" => mailbox::list_messages(call, folder).await,
            _ => allow_only("GET"),
        },
        Resource::MailboxMessage { id } => match method {
            "GET" => mailbox::get_message(call, id).await,
            "PATCH" => mailbox::change_message(call, id).await,
            "DELETE" => mailbox::delete_message(call, id).await,
            _ => allow_only("GET, PATCH, DELETE"),
        },
    }
}

/// Reads a request as several kinds of document, and asserts that a send request is written back
/// as well-formed JSON or XML.
#[cfg(any(test, fuzzing))]
pub fn fuzz(parts: &Parts, bytes: &[u8]) {
    let query = Query::parse(&parts.uri);
    let _ = query.page::<crate::model::id::RequestId>();

    let path = ApiPath::parse(parts.uri.path()).unwrap_or_default();
    let body = RequestBody::read(parts, bytes);
    let format = body.as_ref().ok().and_then(|body| body.format.as_ref());
    let syntax = Syntax::negotiate(&parts.headers, &query, &path, format);

    let binary = crate::model::messaging::payload::Payload::Binary(bytes.to_vec());
    let _ = raw_headers::apply(&parts.headers, binary);

    let request = body.and_then(|body| {
        let _ = body.parse::<documents::InboundSubscription>("subscription");
        let _ = body.parse_flat::<voicemail::MailboxCounts>();
        body.parse("outboundSMSMessageRequest")
    });
    match request {
        Ok(root) => {
            let (_, text) = syntax.write(&documents::RequestDocument { root }).unwrap();
            let is_json = serde_json::from_str::<serde_json::Value>(&text).is_ok();
            assert!(is_json || crate::web::xml::parse(&text).is_ok(), "{text}");
        }
        Err(fault) => {
            let _ = response::fault(syntax, &fault);
        }
    }
}
