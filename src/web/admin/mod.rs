//! The operator's listener: the admin API, health, readiness and metrics.
//!
//! Each file holds the handlers of one resource, and `routes.rs` lists them all. The documents
//! that they read and write are in [`crate::api_types`].
//!
//! A handler's `///` comment is its summary in `openapi/admin.json`, and its name is its
//! operation id. The comments on the fields of `IntoParams` types are published there too.

mod audit;
mod callbacks;
mod description;
mod extract;
mod handsets;
mod incidents;
mod messages;
mod monitoring;
mod opt_outs;
mod overview;
mod paging;
mod partners;
mod problem;
mod registrations;
mod requeue;
mod routes;
mod subscribers;
mod subscriptions;
mod timeline;
mod traces;
mod usage;
mod voicemails;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use axum::Router;
use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::middleware::{Next, from_fn_with_state};
use axum::response::Response;
use ipnet::IpNet;
use serde::Deserialize;

use self::problem::Problem;
use super::openapi;
use super::request::authorization;
use super::rest::describe_partner_api;
use crate::model::secret::Secret;
use crate::service::mmm::Mmm;
use crate::service::operations::Operations;
use crate::service::partners::Partners;
use crate::service::voicemail::Voicemail;

pub use self::audit::FromConsole;
pub use self::description::describe_admin_api;
pub use self::handsets::SimulatorClient;

/// The `[admin]` section of the configuration file.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub listen: SocketAddr,
    /// The bearer token of the admin API, which is also the console's password.
    pub token: Secret,
    pub tls_certificate_file: Option<PathBuf>,
    pub tls_key_file: Option<PathBuf>,
    pub tls_client_ca_file: Option<PathBuf>,
    pub tls_client_optional: bool,
    pub trusted_proxies: Vec<IpNet>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            listen: ([127, 0, 0, 1], 8311).into(),
            token: Secret::default(),
            tls_certificate_file: None,
            tls_key_file: None,
            tls_client_ca_file: None,
            tls_client_optional: false,
            trusted_proxies: Vec::new(),
        }
    }
}

/// The services that the admin API's handlers call. The daemon builds this once, at its start.
pub struct AdminApi {
    pub token: Secret,
    pub mmm: Arc<Mmm>,
    pub partners: Arc<Partners>,
    /// The voicemail service, or `None` when voicemail is off.
    pub voicemail: Option<Arc<Voicemail>>,
    pub operations: Arc<Operations>,
    pub handsets: Arc<SimulatorClient>,
}

/// The extractor through which a handler gets the [`AdminApi`].
type ApiState = State<Arc<AdminApi>>;

impl AdminApi {
    /// Builds the router of the admin listener. Every route needs the admin token, except the
    /// health probes and the API documentation.
    pub fn router(self: Arc<Self>) -> Router {
        let protected = self
            .clone()
            .router_without_token_check()
            .layer(from_fn_with_state(self.clone(), require_token));
        let probes = Router::from(routes::probes()).with_state(self);
        let documentation =
            openapi::docs_router(vec![describe_admin_api(), describe_partner_api()]);

        protected.merge(probes).merge(documentation)
    }

    /// Builds the routes that need the admin token, but without the check of that token.
    ///
    /// The console calls this router in process, after it has checked the operator's login.
    pub fn router_without_token_check(self: Arc<Self>) -> Router {
        Router::from(routes::resources().merge(routes::metrics()))
            .route_layer(from_fn_with_state(self.clone(), audit::record_change))
            .method_not_allowed_fallback(async || {
                Problem::new(StatusCode::METHOD_NOT_ALLOWED, "see the Allow header")
            })
            .fallback(async || Problem::not_found("nothing is served at this path"))
            .with_state(self)
    }
}

/// Middleware that refuses a request unless it carries the admin token.
async fn require_token(
    State(api): ApiState,
    request: Request,
    next: Next,
) -> Result<Response, Problem> {
    let offered_token = authorization(request.headers(), "Bearer");
    if !offered_token.is_some_and(|token| api.token.matches(token)) {
        return Err(Problem::new(
            StatusCode::UNAUTHORIZED,
            "send admin.token as \"Authorization: Bearer TOKEN\"",
        ));
    }
    Ok(next.run(request).await)
}

/// The status of a successful `PUT`: 201 for a new resource, and 200 for a replaced one.
fn put_status(is_new: bool) -> StatusCode {
    if is_new {
        StatusCode::CREATED
    } else {
        StatusCode::OK
    }
}
