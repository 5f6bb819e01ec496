//! OMA Short Messaging and OneAPI over REST, in JSON, XML and forms.

mod described;
mod documents;
mod inbound;
mod mailbox;
pub mod notification;
mod outbound;
mod path;
mod read;
mod subscriptions;
pub mod token;
mod voicemail;
mod write;

use axum::body::Body;
use axum::http::header::ALLOW;
use axum::http::request::Parts;
use axum::http::{HeaderValue, StatusCode};
use axum::response::Response;

pub use self::path::Path;
use self::read::{Document, Query};
pub use self::write::Syntax;
use super::listener::Connection;
use super::{PartnerApi, request};
use crate::model::fault::{Fault, FaultKind};
use crate::model::messaging::subscription::SubscriptionKind;
use crate::model::partner::Partner;
use crate::service::mmm::Mmm;
use crate::service::partners::token::Token;

/// The description of this API. [`super::openapi`] adds what all operations share.
#[derive(utoipa::OpenApi)]
#[openapi(
    info(
        title = "parlayd partner API",
        description = "OMA Short Messaging, shown here in wrapped JSON under `/smsmessaging/v1`. The same resources take \
            XML, forms and flat JSON, and stand under `/1/smsmessaging` and under any prefix."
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
pub struct Description;

/// A request by an authenticated partner.
struct Call<'a> {
    mmm: &'a Mmm,
    voicemail: Option<&'a crate::service::voicemail::Voicemail>,
    partner: &'a Partner,
    parts: &'a Parts,
    query: Query,
    document: Document,
    syntax: Syntax,
    /// Whether it came under `/1/`, where nothing is added to a document and polling drains.
    is_oneapi: bool,
    /// The caller's base, such as `https://sms.example.net/smsmessaging/v1`.
    base: String,
    /// The resource that was asked for, as it was spelt.
    url: String,
}

type Answer = Result<Response, Fault>;

pub async fn call(
    api: &PartnerApi,
    parts: &Parts,
    body: Body,
    connection: &Connection,
    path: Path<'_>,
) -> Response {
    let mut syntax = Syntax::default();
    answer(api, parts, body, connection, path, &mut syntax)
        .await
        .unwrap_or_else(|fault| {
            api.metrics.faults.add(fault.kind.id(), 1);
            tracing::debug!(id = fault.kind.id(), variables = ?fault.variables, "REST fault");
            syntax.fault(&fault)
        })
}

/// Keeps `syntax` up to date, so that a fault is written as well as can be known by then.
async fn answer(
    api: &PartnerApi,
    parts: &Parts,
    body: Body,
    connection: &Connection,
    path: Path<'_>,
    syntax: &mut Syntax,
) -> Answer {
    let query = Query::of(parts);
    *syntax = Syntax::wanted(parts, &query, path.is_oneapi, None);
    let bytes = request::body(&parts.headers, body, connection.limits)
        .await
        .map_err(|error| Fault::invalid("body", error))?;
    let bearer = request::authorization(&parts.headers, "Bearer")
        .map(|token| Token::credentials(token, false));
    let in_query = || {
        query
            .get("access_token")
            .map(|token| Token::credentials(token, true))
    };
    let credentials = bearer
        .or_else(|| request::basic(&parts.headers))
        .or_else(in_query)
        .ok_or_else(|| {
            FaultKind::Unauthenticated.with(
                &["credentials"],
                "no credentials: use HTTP Basic or a Bearer token",
            )
        })?;
    let partner = api
        .partners
        .authenticate(credentials, connection.caller)
        .await?;
    let document = Document::read(parts, &bytes)?;
    *syntax = Syntax::wanted(parts, &query, path.is_oneapi, Some(&document));
    let origin = api.base_url(parts, connection);
    let (base, url) = (
        format!("{origin}{}", path.base),
        format!("{origin}{}", parts.uri.path().trim_end_matches('/')),
    );
    let call = Call {
        mmm: &api.mmm,
        voicemail: api.voicemail.as_deref(),
        partner: &partner,
        parts,
        query,
        document,
        syntax: *syntax,
        is_oneapi: path.is_oneapi,
        base,
        url,
    };
    dispatch(
        &call,
        &path.segments.iter().map(String::as_str).collect::<Vec<_>>(),
    )
    .await
}

async fn dispatch(call: &Call<'_>, segments: &[&str]) -> Answer {
    let method = call.parts.method.as_str();
    let not_allowed = |allowed: &'static str| {
        let mut response = call.syntax.fault(&Fault::invalid(
            "method",
            format_args!("this resource takes {allowed}"),
        ));
        *response.status_mut() = StatusCode::METHOD_NOT_ALLOWED;
        response
            .headers_mut()
            .insert(ALLOW, HeaderValue::from_static(allowed));
        Ok(response)
    };
    /// Calls the handler of the request's method.
    macro_rules! methods {
        ($first:literal => $handler:expr $(, $method:literal => $other:expr)*) => {
            match method {
                $first => $handler,
                $($method => $other,)*
                _ => not_allowed(concat!($first $(, ", ", $method)*)),
            }
        };
    }
    use subscriptions as subs;
    match *segments {
        ["outbound", sender, "requests"] => {
            methods!("GET" => outbound::list_requests(call, sender).await, "POST" => outbound::send(call, sender).await)
        }
        ["outbound", _, "requests", id] => {
            methods!("GET" => outbound::get_request(call, id).await, "DELETE" => outbound::cancel_request(call, id).await)
        }
        ["outbound", _, "requests", id, "deliveryInfos"] => {
            methods!("GET" => outbound::get_delivery_infos(call, id).await)
        }
        ["outbound", ref sender @ .., "subscriptions"] if sender.len() <= 1 => methods!(
            "GET" => subs::list_receipt_subscriptions(call, sender.first().copied()),
            "POST" => subs::subscribe_to_receipts(call, sender.first().copied()).await
        ),
        ["outbound", "subscriptions", id] | ["outbound", _, "subscriptions", id] => methods!(
            "GET" => subs::get_receipt_subscription(call, id),
            "DELETE" => subs::end_receipt_subscription(call, id).await
        ),
        ["inbound", "subscriptions"] => {
            methods!("GET" => subs::list_subscriptions(call), "POST" => subs::subscribe(call).await)
        }
        ["inbound", "subscriptions", id] => {
            methods!("GET" => subs::get_subscription(call, id), "DELETE" => subs::end_subscription(call, id).await)
        }
        ["inbound", "registrations", name, "messages"] => {
            methods!("GET" => inbound::list_received(call, name).await)
        }
        [
            "inbound",
            "registrations",
            name,
            "messages",
            "retrieveAndDeleteMessages",
        ] => {
            methods!("POST" => inbound::retrieve_and_delete(call, name).await)
        }
        ["inbound", "registrations", name, "messages", id] => methods!(
            "GET" => inbound::get_received(call, name, id).await,
            "DELETE" => inbound::delete_received(call, name, id).await
        ),
        ["voicemail", "signals"] => methods!("POST" => voicemail::send_signal(call).await),
        ["voicemail", "counts"] => methods!("POST" => voicemail::report_counts(call).await),
        ["mailbox", "folders"] => methods!("GET" => mailbox::list_folders(call).await),
        ["mailbox", "folders", folder, "messages"] => {
            methods!("GET" => mailbox::list_messages(call, folder).await)
        }
        ["mailbox", "messages", id] => methods!(
            "GET" => mailbox::get_message(call, id).await,
            "PATCH" => mailbox::change_message(call, id).await,
            "DELETE" => mailbox::delete_message(call, id).await
        ),
        _ => Err(Fault::unknown("resource", &segments.join("/"))),
    }
}

impl Call<'_> {
    async fn remove_route(&self, kind: SubscriptionKind, name: &str) -> Answer {
        self.mmm
            .remove_route(self.partner, kind, name)
            .await
            .map(|()| write::no_content())
    }
}

#[cfg(any(test, fuzzing))]
pub fn fuzz(parts: &Parts, body: &[u8]) {
    let (query, path, document) = (
        Query::of(parts),
        Path::find(parts.uri.path()),
        Document::read(parts, body),
    );
    let syntax = Syntax::wanted(
        parts,
        &query,
        path.is_some_and(|path| path.is_oneapi),
        document.as_ref().ok(),
    );
    let _ = query.page();
    let written = document.and_then(|document| {
        let _ = document.parse::<documents::Subscription>("subscription");
        let _ = document.parse::<voicemail::MailboxCounts>("");
        Ok(syntax
            .write(&documents::RequestDocument {
                root: document.parse("outboundSMSMessageRequest")?,
            })
            .1)
    });
    match written {
        Ok(text) => assert!(
            serde_json::from_str::<serde_json::Value>(&text).is_ok()
                || super::xml::parse(&text).is_ok(),
            "{text}"
        ),
        Err(fault) => drop(syntax.fault(&fault)),
    }
}
