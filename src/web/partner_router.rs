//! Deciding, by its path, whether a request on the partner listener goes to the SOAP handler, the
//! REST handler or the token endpoint.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::request::Parts;
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Extension, Router};
use percent_encoding::percent_decode_str;

use super::listener::Connection;
use super::partner_api::PartnerApi;
use super::refusal::RefusalContext;
use super::{openapi, rest, soap};
use crate::model::fault::{quoted, shortened, without_parameters};

impl PartnerApi {
    /// Returns the router that serves SOAP, REST, OAuth tokens, the WSDL files and `/docs/`.
    pub fn router(self) -> Router {
        Router::new()
            .route("/wsdl/{file}", get(soap::wsdl::get_file))
            .route(
                soap::Service::Notification.path(),
                get(soap::wsdl::describe_notification_service).fallback(dispatch),
            )
            .merge(openapi::docs_router(vec![rest::describe_partner_api()]))
            .fallback(dispatch)
            .with_state(Arc::new(self))
    }
}

/// Passes a request to the REST handler, the token endpoint or the SOAP handler.
///
/// Other platforms mount the same services under many prefixes and suffixes, and their clients keep
/// those paths. Each handler therefore recognises its paths by a characteristic segment, such as
/// `smsmessaging`, and there is no fixed list of paths.
async fn dispatch(
    State(api): State<Arc<PartnerApi>>,
    Extension(connection): Extension<Connection>,
    request: Request,
) -> Response {
    let (parts, body) = request.into_parts();
    let path = parts.uri.path();

    // The REST futures are boxed so that their size is not added to every SOAP request's future.
    if let Some(api_path) = rest::ApiPath::parse(path) {
        return Box::pin(rest::handle(&api, &parts, body, &connection, api_path)).await;
    }
    if rest::token::is_token_path(path) {
        return Box::pin(rest::token::issue_token(&api, &parts, body, &connection)).await;
    }

    let Some(service) = soap::Service::from_path(path) else {
        record_unserved(&api, &parts, &connection, StatusCode::NOT_FOUND);
        return not_found();
    };
    if parts.method == Method::POST {
        return soap::handle(&api, &parts, body, &connection).await;
    }

    let base_url = api.base_url(&parts, &connection);
    let response = soap::wsdl::describe_service(service, &parts, &base_url);
    if response.status().is_client_error() {
        record_unserved(&api, &parts, &connection, response.status());
    }
    response
}

/// Records the refusal of a request that no handler serves. The query is left out, because it may
/// hold a token or a message's text.
fn record_unserved(api: &PartnerApi, parts: &Parts, connection: &Connection, status: StatusCode) {
    let method = shortened(parts.method.as_str());
    let path = percent_decode_str(parts.uri.path()).decode_utf8_lossy();
    let reason = format!(
        "{method} {} is not served",
        quoted(without_parameters(&path))
    );

    let context = RefusalContext::new("a request", &parts.headers, connection);
    api.record_refusal(context, status.as_str(), &reason);
}

fn not_found() -> Response {
    let soap_paths = soap::Service::SERVED.map(soap::Service::path).join("\n  ");
    let help = format!(
        "Nothing is served at this path. The REST API is under /smsmessaging/v1, \
         and is described at /docs/. The SOAP services are:\n  {soap_paths}\n"
    );
    (StatusCode::NOT_FOUND, help).into_response()
}
