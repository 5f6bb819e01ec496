//! Serving the WSDL and schema files of each generation of Parlay X, with their addresses rewritten
//! to point to this gateway.

mod files;

use std::sync::Arc;

use axum::Extension;
use axum::extract::{Path, State};
use axum::http::header::{ALLOW, CONTENT_TYPE};
use axum::http::request::Parts;
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Response};
use url::form_urlencoded;

use super::generation::Generation;
use super::service::Service;
use crate::model::fault::quoted;
use crate::model::messaging::callback_style::{ParlayGeneration, SoapVersion};
use crate::web::listener::Connection;
use crate::web::partner_api::PartnerApi;
use crate::web::xml;

/// The base URL of the service addresses in the embedded WSDL files. It is replaced when a file is
/// served.
const STORED_BASE_URL: &str = "http://localhost:8310";

/// The start of an import's location in the embedded files. The text lacks its first letter so that
/// it matches both `location` and `schemaLocation`.
const STORED_IMPORT: &str = "ocation=\"./";

/// Serves `GET …?wsdl` at any path of a service. The WSDL gives that same path as the service's
/// address. Any other request gets 405.
pub fn describe_service(service: Service, parts: &Parts, base_url: &str) -> Response {
    if !asks_for_wsdl(parts) {
        let help =
            "POST a SOAP envelope here, or GET this address with ?wsdl for its description.\n";
        return (StatusCode::METHOD_NOT_ALLOWED, [(ALLOW, "POST")], help).into_response();
    }

    let stored_address = format!("{STORED_BASE_URL}{}", service.path());
    let address = format!("{base_url}{}", parts.uri.path());
    let name = format!("{}.wsdl", service.name());
    serve_file(&name, parts, base_url, &stored_address, &address)
}

/// Serves the WSDL of `SmsNotification` at that service's usual path. Partners implement the
/// service, so the address in the WSDL stays a placeholder.
pub async fn describe_notification_service(
    api: State<Arc<PartnerApi>>,
    connection: Extension<Connection>,
    parts: Parts,
) -> Response {
    let name = format!("{}.wsdl", Service::Notification.name());
    get_file(api, connection, Path(name), parts).await
}

/// Serves `GET /wsdl/{file}`. The service address in a WSDL file keeps its path, and only its base
/// URL is rewritten.
pub async fn get_file(
    State(api): State<Arc<PartnerApi>>,
    Extension(connection): Extension<Connection>,
    Path(name): Path<String>,
    parts: Parts,
) -> Response {
    let base_url = api.base_url(&parts, &connection);
    serve_file(&name, &parts, &base_url, STORED_BASE_URL, &base_url)
}

fn asks_for_wsdl(parts: &Parts) -> bool {
    matches!(parts.method, Method::GET | Method::HEAD) && !query_values(parts, "wsdl").is_empty()
}

/// Returns the decoded values of a query parameter, whose name may be in any letter case.
fn query_values(parts: &Parts, name: &str) -> Vec<String> {
    let query = parts.uri.query().unwrap_or_default();
    form_urlencoded::parse(query.as_bytes())
        .filter(|(key, _)| key.eq_ignore_ascii_case(name))
        .map(|(_, value)| value.into_owned())
        .collect()
}

/// Returns the generation that the query parameter `generation` names, or the default generation if
/// there is no such parameter. The error is a message for the client.
fn requested_generation(parts: &Parts) -> Result<&'static Generation, String> {
    let problem = match &query_values(parts, "generation")[..] {
        [] => return Ok(Generation::DEFAULT),
        [name] => match ParlayGeneration::from_name(name) {
            Some(id) => return Ok(Generation::from_id(id)),
            None => format!("{} is not a generation of Parlay X", quoted(name)),
        },
        _ => "generation is given more than once".to_owned(),
    };

    let known = ParlayGeneration::ALL.map(ParlayGeneration::name).join(", ");
    Err(format!("{problem}; use one of {known}.\n"))
}

/// Serves a WSDL or schema file in the generation that the request asks for, with two rewrites: its
/// imports point under `base_url`, and the prefix `stored_address` of its service's address is
/// replaced by `address`.
fn serve_file(
    name: &str,
    parts: &Parts,
    base_url: &str,
    stored_address: &str,
    address: &str,
) -> Response {
    let generation = match requested_generation(parts) {
        Ok(generation) => generation,
        Err(message) => return (StatusCode::BAD_REQUEST, message).into_response(),
    };
    let Some(text) = files::render(name, generation) else {
        return StatusCode::NOT_FOUND.into_response();
    };

    let text = rewrite_imports(&text, base_url, generation).replace(
        &format!("address location=\"{stored_address}"),
        &format!("address location=\"{}", escaped(address)),
    );
    ([(CONTENT_TYPE, SoapVersion::Soap11.media_type())], text).into_response()
}

/// Makes each import in a file point to the same generation's file under `base_url`. The URLs are
/// absolute, because a WSDL is served under paths of any depth.
fn rewrite_imports(text: &str, base_url: &str, generation: &Generation) -> String {
    let base_url = escaped(base_url);
    let query = if generation.id == Generation::DEFAULT.id {
        String::new()
    } else {
        format!("?generation={}", generation.id.name())
    };

    let mut rewritten = String::with_capacity(text.len());
    let mut rest = text;
    while let Some((before, location)) = rest.split_once(STORED_IMPORT)
        && let Some((file, after)) = location.split_once('"')
    {
        rewritten += &format!("{before}ocation=\"{base_url}/wsdl/{file}{query}\"");
        rest = after;
    }
    rewritten + rest
}

fn escaped(text: &str) -> String {
    let mut escaped = String::new();
    xml::escape(text, &mut escaped);
    escaped
}
