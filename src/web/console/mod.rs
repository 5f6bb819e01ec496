//! The operator's web console. It is a client of the admin API, so it can do nothing that a script cannot.

mod login;
mod partners;
mod render;
mod subscribers;
mod traffic;
mod visit;

use std::sync::Arc;

use axum::Router;
use axum::http::header::{
    CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, REFERRER_POLICY, X_CONTENT_TYPE_OPTIONS,
};
use axum::http::{HeaderValue, StatusCode};
use axum::middleware::map_response;
use axum::response::{Redirect, Response};
use axum::routing::{any, get};

use self::visit::{ConsoleRequest, Failure};
use crate::model::secret::Secret;
use crate::service::operations::Operations;

/// Nothing but our own files runs, and no other site may frame a page.
const POLICY: &str = "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; media-src 'self'; \
    connect-src 'self'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'";
const HOME: &str = "/console";

struct Console {
    api: Router,
    token: Secret,
    operations: Arc<Operations>,
    templates: minijinja::Environment<'static>,
    has_voicemail: bool,
}

/// `api` is the admin API without its check of the token.
pub fn router(
    api: Router,
    token: Secret,
    operations: Arc<Operations>,
    has_voicemail: bool,
) -> anyhow::Result<Router> {
    let console = Console {
        api,
        token,
        operations,
        templates: render::templates()?,
        has_voicemail,
    };
    let asset = |media_type: &'static str, text: &'static str| {
        get(async move || ([(CONTENT_TYPE, media_type)], text))
    };
    let lost = async |visit: ConsoleRequest| {
        visit.fail(Failure::new(StatusCode::NOT_FOUND, "there is no such page"))
    };
    Ok(Router::new()
        .route("/", get(async || Redirect::to(HOME)))
        .route("/console/", get(async || Redirect::to(HOME)))
        .route(
            "/console/console.css",
            asset(
                "text/css; charset=utf-8",
                include_str!("assets/console.css"),
            ),
        )
        .route(
            "/console/console.js",
            asset(
                "text/javascript; charset=utf-8",
                include_str!("assets/console.js"),
            ),
        )
        .route(
            "/console/icon.svg",
            asset("image/svg+xml", include_str!("assets/icon.svg")),
        )
        .route("/console/{*rest}", any(lost))
        .merge(login::router())
        .merge(traffic::router())
        .merge(partners::router())
        .merge(subscribers::router())
        .layer(map_response(protect))
        .with_state(Arc::new(console)))
}

async fn protect(mut response: Response) -> Response {
    let headers = [
        (CONTENT_SECURITY_POLICY, POLICY),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (REFERRER_POLICY, "same-origin"),
        (CACHE_CONTROL, "no-store"),
    ];
    response
        .headers_mut()
        .extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}
