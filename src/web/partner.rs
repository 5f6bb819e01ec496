//! The listener for partners: its settings, and which edge takes which path.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::{Request, State};
use axum::http::header::HOST;
use axum::http::request::Parts;
use axum::http::uri::Authority;
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Extension, Router};
use ipnet::IpNet;
use serde::Deserialize;

use super::listener::{Connection, Limits};
use super::{openapi, request, rest, soap};
use crate::metrics::Metrics;
use crate::service::mmm::Mmm;
use crate::service::partners::Partners;

/// The `[http]` section.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub listen: SocketAddr,
    pub public_url: Option<String>,
    pub tls_certificate_file: Option<PathBuf>,
    pub tls_key_file: Option<PathBuf>,
    pub tls_client_ca_file: Option<PathBuf>,
    pub tls_client_optional: bool,
    pub trusted_proxies: Vec<IpNet>,
    pub max_body: usize,
    pub max_connections: usize,
    #[serde(with = "humantime_serde")]
    pub client_timeout: Duration,
    #[serde(with = "humantime_serde")]
    pub token_lifetime: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        let Limits {
            max_body,
            max_connections,
            client_timeout,
        } = Limits::default();
        Self {
            listen: ([127, 0, 0, 1], 8310).into(),
            public_url: None,
            tls_certificate_file: None,
            tls_key_file: None,
            tls_client_ca_file: None,
            tls_client_optional: false,
            trusted_proxies: Vec::new(),
            token_lifetime: Duration::from_hours(1),
            max_body,
            max_connections,
            client_timeout,
        }
    }
}

impl Settings {
    pub fn limits(&self) -> Limits {
        Limits {
            max_body: self.max_body,
            max_connections: self.max_connections,
            client_timeout: self.client_timeout,
        }
    }
}

pub struct PartnerApi {
    pub mmm: Arc<Mmm>,
    pub voicemail: Option<Arc<crate::service::voicemail::Voicemail>>,
    pub partners: Arc<Partners>,
    pub metrics: Arc<Metrics>,
    pub settings: Settings,
}

impl PartnerApi {
    pub fn router(self) -> Router {
        Router::new()
            .route("/wsdl/{file}", get(soap::wsdl::file))
            .merge(openapi::pages(&[openapi::Api::Partner]))
            .fallback(dispatch)
            .with_state(Arc::new(self))
    }

    /// The URL at which the caller reaches us, without a trailing slash.
    pub(super) fn base_url(&self, parts: &Parts, connection: &Connection) -> String {
        if let Some(url) = &self.settings.public_url {
            return url.trim_end_matches('/').to_owned();
        }
        let host =
            request::header(&parts.headers, HOST).filter(|host| host.parse::<Authority>().is_ok());
        let host = host.map_or_else(|| connection.local.to_string(), str::to_owned);
        format!(
            "{}://{host}",
            if connection.is_secure {
                "https"
            } else {
                "http"
            }
        )
    }
}

/// Other platforms mount the same services under many prefixes and suffixes, so paths are recognised, not listed.
async fn dispatch(
    State(api): State<Arc<PartnerApi>>,
    Extension(connection): Extension<Connection>,
    request: Request,
) -> Response {
    let (parts, body) = request.into_parts();
    if let Some(path) = rest::Path::find(parts.uri.path()) {
        return Box::pin(rest::call(&api, &parts, body, &connection, path)).await;
    }
    if rest::token::is_at(parts.uri.path()) {
        return Box::pin(rest::token::issue_token(&api, &parts, body, &connection)).await;
    }
    match soap::Service::at(parts.uri.path()) {
        Some(_) if parts.method == Method::POST => {
            soap::call(&api, &parts, body, &connection).await
        }
        Some(service) => soap::wsdl::describe(service, &parts, &api.base_url(&parts, &connection)),
        None => {
            let paths = soap::Service::SERVED.map(soap::Service::path).join("\n  ");
            (StatusCode::NOT_FOUND, format!("Nothing is served at this path. The REST API is under /smsmessaging/v1, and is described at /docs/. The SOAP services are:\n  {paths}\n"))
                .into_response()
        }
    }
}
