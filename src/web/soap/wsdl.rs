//! Serving the files of `wsdl/`, with addresses that lead back here.

use crate::model::messaging::callback_style::SoapVersion;
use std::sync::Arc;

use axum::Extension;
use axum::extract::{Path, State};
use axum::http::header::{ALLOW, CONTENT_TYPE};
use axum::http::request::Parts;
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Response};

use super::forms::Service;
use crate::web::PartnerApi;
use crate::web::listener::Connection;
use crate::web::xml::escape;

/// Where the files say that the services are.
const WRITTEN_BASE: &str = "http://localhost:8310";

macro_rules! files {
    ($($name:literal),+ $(,)?) => { &[$(($name, include_str!(concat!("../../../wsdl/", $name)))),+] };
}

const FILES: &[(&str, &str)] = files![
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

/// `GET …?wsdl` at any of a service's paths. The address in the answer is the one that was asked.
pub fn describe(service: Service, parts: &Parts, base: &str) -> Response {
    let mut keys = parts
        .uri
        .query()
        .unwrap_or_default()
        .split('&')
        .filter_map(|pair| pair.split('=').next());
    if !matches!(parts.method, Method::GET | Method::HEAD)
        || !keys.any(|key| key.eq_ignore_ascii_case("wsdl"))
    {
        let help =
            "POST a SOAP envelope here, or GET this address with ?wsdl for its description.\n";
        return (StatusCode::METHOD_NOT_ALLOWED, [(ALLOW, "POST")], help).into_response();
    }
    serve(
        &format!("{}.wsdl", service.name()),
        base,
        Some((service.path(), parts.uri.path())),
    )
}

/// `GET /wsdl/{file}`
pub async fn file(
    State(api): State<Arc<PartnerApi>>,
    Extension(connection): Extension<Connection>,
    Path(name): Path<String>,
    parts: Parts,
) -> Response {
    serve(&name, &api.base_url(&parts, &connection), None)
}

fn serve(name: &str, base: &str, moved: Option<(&str, &str)>) -> Response {
    let Some((_, text)) = FILES.iter().find(|(own, _)| *own == name) else {
        return StatusCode::NOT_FOUND.into_response();
    };
    let escaped = |text: &str| {
        let mut escaped = String::new();
        escape(text, &mut escaped);
        escaped
    };
    let (usual_path, path) = moved.unwrap_or_default();
    // Imports are made absolute, since a description is served under paths of any depth.
    let text = text.replace(
        "ocation=\"./",
        &format!("ocation=\"{}/wsdl/", escaped(base)),
    );
    let text = text.replace(
        &format!("address location=\"{WRITTEN_BASE}{usual_path}"),
        &format!("address location=\"{}{}", escaped(base), escaped(path)),
    );
    ([(CONTENT_TYPE, SoapVersion::Soap11.media_type())], text).into_response()
}
