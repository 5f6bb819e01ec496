//! Serving the files in `wsdl/`, with their addresses rewritten to point to this gateway.

use std::sync::Arc;

use axum::Extension;
use axum::extract::{Path, State};
use axum::http::header::{ALLOW, CONTENT_TYPE};
use axum::http::request::Parts;
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Response};

use super::service::Service;
use crate::model::messaging::callback_style::SoapVersion;
use crate::web::listener::Connection;
use crate::web::partner_api::PartnerApi;
use crate::web::xml;

/// The base URL of the service addresses in the embedded WSDL files. It is replaced when a file is
/// served.
const STORED_BASE_URL: &str = "http://localhost:8310";

/// Embeds files of `wsdl/` in the program, as pairs of a name and the content.
macro_rules! embed_files {
    ($($name:literal),+ $(,)?) => {
        &[$(($name, include_str!(concat!("../../../wsdl/", $name)))),+]
    };
}

const FILES: &[(&str, &str)] = embed_files![
    "common.xsd",
    "sms.xsd",
    "faults.wsdl",
    "send.xsd",
    "send_interface.wsdl",
    "send.wsdl",
    "receive.xsd",
    "receive_interface.wsdl",
    "receive.wsdl",
    "notification_manager.xsd",
    "notification_manager_interface.wsdl",
    "notification_manager.wsdl",
    "notification.xsd",
    "notification_interface.wsdl",
    "notification.wsdl",
];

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
    serve_file(&name, base_url, &stored_address, &address)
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
    serve_file(&name, &base_url, STORED_BASE_URL, &base_url)
}

fn asks_for_wsdl(parts: &Parts) -> bool {
    let query = parts.uri.query().unwrap_or_default();
    let mut keys = query.split('&').filter_map(|pair| pair.split('=').next());
    matches!(parts.method, Method::GET | Method::HEAD)
        && keys.any(|key| key.eq_ignore_ascii_case("wsdl"))
}

/// Serves a WSDL or schema file, with two rewrites: its imports point under `base_url`, and the
/// prefix `stored_address` of its service's address is replaced by `address`.
fn serve_file(name: &str, base_url: &str, stored_address: &str, address: &str) -> Response {
    let Some((_, text)) = FILES.iter().find(|(file_name, _)| *file_name == name) else {
        return StatusCode::NOT_FOUND.into_response();
    };

    // Imports are made absolute, because a WSDL is served under paths of any depth. The search text
    // lacks its first letter so that it matches both `location` and `schemaLocation`.
    let text = text.replace(
        "ocation=\"./",
        &format!("ocation=\"{}/wsdl/", escaped(base_url)),
    );
    let text = text.replace(
        &format!("address location=\"{stored_address}"),
        &format!("address location=\"{}", escaped(address)),
    );
    ([(CONTENT_TYPE, SoapVersion::Soap11.media_type())], text).into_response()
}

fn escaped(text: &str) -> String {
    let mut escaped = String::new();
    xml::escape(text, &mut escaped);
    escaped
}
