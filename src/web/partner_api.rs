//! The state that the SOAP and REST handlers share, and the `[http]` section that configures it.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use axum::http::header::HOST;
use axum::http::request::Parts;
use axum::http::uri::Authority;
use ipnet::IpNet;
use serde::Deserialize;

use super::listener::{Connection, Limits};
use super::request;
use crate::metrics::Metrics;
use crate::service::mmm::Mmm;
use crate::service::partners::Partners;
use crate::service::voicemail::Voicemail;

/// The `[http]` section, which configures the listener for partners.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub listen: SocketAddr,
    /// The base of the URLs in WSDL files and REST documents. By default it is built from the
    /// request's `Host` header.
    pub public_url: Option<String>,
    pub tls_certificate_file: Option<PathBuf>,
    pub tls_key_file: Option<PathBuf>,
    pub tls_client_ca_file: Option<PathBuf>,
    pub tls_client_optional: bool,
    /// The proxies whose `X-Forwarded-For` header is believed.
    pub trusted_proxies: Vec<IpNet>,
    pub max_body: usize,
    pub max_connections: usize,
    #[serde(with = "humantime_serde")]
    pub client_timeout: Duration,
    /// How long an OAuth access token is valid.
    #[serde(with = "humantime_serde")]
    pub token_lifetime: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        let limits = Limits::default();
        Self {
            listen: ([127, 0, 0, 1], 8310).into(),
            public_url: None,
            tls_certificate_file: None,
            tls_key_file: None,
            tls_client_ca_file: None,
            tls_client_optional: false,
            trusted_proxies: Vec::new(),
            max_body: limits.max_body,
            max_connections: limits.max_connections,
            client_timeout: limits.client_timeout,
            token_lifetime: Duration::from_hours(1),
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

/// The services and settings behind the partner API.
///
/// The daemon fills in the fields, and passes [`Self::router`] to the listener.
pub struct PartnerApi {
    pub mmm: Arc<Mmm>,
    /// The voicemail service, or `None` when voicemail is off.
    pub voicemail: Option<Arc<Voicemail>>,
    pub partners: Arc<Partners>,
    pub metrics: Arc<Metrics>,
    pub settings: Settings,
}

impl PartnerApi {
    /// Returns the URL at which the client reaches this listener, without a trailing slash.
    pub(super) fn base_url(&self, parts: &Parts, connection: &Connection) -> String {
        if let Some(url) = &self.settings.public_url {
            return url.trim_end_matches('/').to_owned();
        }

        let scheme = if connection.is_secure {
            "https"
        } else {
            "http"
        };
        match request::header(&parts.headers, HOST) {
            Some(host) if host.parse::<Authority>().is_ok() => format!("{scheme}://{host}"),
            _ => format!("{scheme}://{}", connection.local_address),
        }
    }
}
