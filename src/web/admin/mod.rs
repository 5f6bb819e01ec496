//! The operator's listener: the admin API, health, readiness and metrics.

mod audit;
mod callbacks;
mod handsets;
mod messages;
mod monitoring;
mod opt_outs;
mod overview;
mod partners;
mod problem;
mod registrations;
mod subscribers;
mod subscriptions;
mod timeline;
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
use crate::model::audio::Codec;
use crate::model::messaging::notification::CallbackState;
use crate::model::secret::Secret;
use crate::model::time::Timestamp;
use crate::model::voicemail::Folder;
use crate::model::voicemail::greeting::GreetingType;
use crate::service::mmm::Mmm;
use crate::service::operations::Operations;
use crate::service::partners::Partners;
use crate::service::voicemail::Voicemail;

pub use self::audit::ByConsole;
pub use self::handsets::Handsets;

/// The `[admin]` section.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub listen: SocketAddr,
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

pub struct AdminApi {
    pub token: Secret,
    pub mmm: Arc<Mmm>,
    pub partners: Arc<Partners>,
    /// `None` when voicemail is off.
    pub voicemail: Option<Arc<Voicemail>>,
    pub operations: Arc<Operations>,
    pub handsets: Arc<Handsets>,
}

type Api = State<Arc<AdminApi>>;

impl AdminApi {
    pub fn router(self: Arc<Self>) -> Router {
        self.clone()
            .resources()
            .layer(from_fn_with_state(self.clone(), authorize))
            .merge(monitoring::open_router().with_state(self))
            .merge(openapi::pages(&[
                openapi::Api::Admin,
                openapi::Api::Partner,
            ]))
    }

    /// What needs the token, without the check of it. The console is a client of this.
    pub fn resources(self: Arc<Self>) -> Router {
        Router::new()
            .merge(partners::router())
            .merge(registrations::router())
            .merge(subscriptions::router())
            .merge(opt_outs::router())
            .merge(subscribers::router())
            .merge(voicemails::router())
            .merge(callbacks::router())
            .merge(messages::router())
            .merge(usage::router())
            .merge(handsets::router())
            .merge(overview::router())
            .merge(audit::router())
            .merge(monitoring::guarded_router())
            .route_layer(from_fn_with_state(self.clone(), audit::record))
            .method_not_allowed_fallback(async || {
                Problem::new(StatusCode::METHOD_NOT_ALLOWED, "see the Allow header")
            })
            .fallback(async || {
                Problem::new(StatusCode::NOT_FOUND, "nothing is served at this path")
            })
            .with_state(self)
    }
}

fn rfc3339<S: serde::Serializer>(time: &Timestamp, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&time.rfc3339())
}

/// The description of this API. [`openapi`] adds what all operations share.
#[derive(utoipa::OpenApi)]
#[openapi(
    info(
        title = "parlayd admin API",
        description = "For the operator. `PUT` creates or replaces, and takes effect at once. Secrets are never read back."
    ),
    paths(
        partners::list_partners,
        partners::get_partner,
        partners::put_partner,
        partners::delete_partner,
        partners::rotate_signing_secret,
        registrations::list_registrations,
        registrations::get_registration,
        registrations::put_registration,
        registrations::delete_registration,
        subscriptions::list_subscriptions,
        subscriptions::end_subscription,
        subscribers::list_subscribers,
        subscribers::get_subscriber,
        subscribers::put_subscriber,
        subscribers::delete_subscriber,
        subscribers::import_subscribers,
        subscribers::check_pin,
        subscribers::list_watchers,
        voicemails::deposit,
        voicemails::add_greeting,
        voicemails::list_voicemails,
        voicemails::change_voicemail,
        voicemails::delete_voicemail,
        voicemails::get_media,
        voicemails::greeting_to_play,
        partners::rotate_password,
        partners::drop_backlog,
        opt_outs::list_opt_outs,
        opt_outs::opt_out,
        opt_outs::opt_in,
        subscriptions::list_keywords,
        messages::search_messages,
        messages::get_message,
        messages::erase,
        usage::get_usage,
        handsets::read_handset,
        handsets::text_from_handset,
        overview::get_overview,
        overview::get_traffic,
        audit::list_audit,
        callbacks::list_parked,
        callbacks::replay_all,
        callbacks::replay_one,
        monitoring::healthz,
        monitoring::readyz,
        monitoring::metrics,
    ),
    components(schemas(
        Problem,
        Folder,
        Codec,
        GreetingType,
        CallbackState,
        messages::Direction
    ))
)]
pub struct Description;

async fn authorize(State(api): Api, request: Request, next: Next) -> Result<Response, Problem> {
    if !authorization(request.headers(), "Bearer").is_some_and(|token| api.token.matches(token)) {
        return Err(Problem::new(
            StatusCode::UNAUTHORIZED,
            "send admin.token as \"Authorization: Bearer TOKEN\"",
        ));
    }
    Ok(next.run(request).await)
}
