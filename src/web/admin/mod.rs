//! The operator's listener: the admin API, health, readiness and metrics.

mod callbacks;
mod monitoring;
mod partners;
mod problem;
mod registrations;
mod subscribers;
mod subscriptions;
mod voicemails;

use std::net::SocketAddr;
use std::sync::Arc;

use axum::Router;
use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::middleware::{Next, from_fn_with_state};
use axum::response::Response;
use serde::Deserialize;

use self::problem::Problem;
use super::openapi;
use super::request::authorization;
use crate::model::audio::Codec;
use crate::model::secret::Secret;
use crate::model::voicemail::Folder;
use crate::model::voicemail::greeting::GreetingType;
use crate::service::health::Health;
use crate::service::mmm::Mmm;
use crate::service::partners::Partners;
use crate::service::voicemail::Voicemail;

/// The `[admin]` section.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub listen: SocketAddr,
    pub token: Secret,
}

impl Default for Settings {
    fn default() -> Self {
        Self { listen: ([127, 0, 0, 1], 8311).into(), token: Secret::default() }
    }
}

pub struct AdminApi {
    pub token: Secret,
    pub mmm: Arc<Mmm>,
    pub partners: Arc<Partners>,
    /// `None` when voicemail is off.
    pub voicemail: Option<Arc<Voicemail>>,
    pub health: Health,
}

type Api = State<Arc<AdminApi>>;

impl AdminApi {
    pub fn router(self) -> Router {
        let api = Arc::new(self);
        Router::new()
            .merge(partners::router())
            .merge(registrations::router())
            .merge(subscriptions::router())
            .merge(subscribers::router())
            .merge(voicemails::router())
            .merge(callbacks::router())
            .merge(monitoring::guarded_router())
            .method_not_allowed_fallback(async || Problem::new(StatusCode::METHOD_NOT_ALLOWED, "see the Allow header"))
            .fallback(async || Problem::new(StatusCode::NOT_FOUND, "nothing is served at this path"))
            .layer(from_fn_with_state(api.clone(), authorize))
            .merge(monitoring::open_router())
            .merge(openapi::pages(&[openapi::Api::Admin, openapi::Api::Partner]))
            .with_state(api)
    }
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
        callbacks::list_parked,
        callbacks::replay_all,
        callbacks::replay_one,
        monitoring::healthz,
        monitoring::readyz,
        monitoring::metrics,
    ),
    components(schemas(Problem, Folder, Codec, GreetingType))
)]
pub struct Description;

async fn authorize(State(api): Api, request: Request, next: Next) -> Result<Response, Problem> {
    if !authorization(request.headers(), "Bearer").is_some_and(|token| api.token.matches(token)) {
        return Err(Problem::new(StatusCode::UNAUTHORIZED, "send admin.token as \"Authorization: Bearer TOKEN\""));
    }
    Ok(next.run(request).await)
}
