//! The operator's web console.
//!
//! The console is a client of the admin API, which it calls in process. So it can do nothing that
//! a script cannot do, and its changes go to the same audit trail.
//!
//! A page is a handler in `pages/` and a template in `templates/`. Each form posts back to the
//! page that shows it, and every page works without JavaScript.

mod admin_client;
mod failure;
mod fields;
mod login;
mod pages;
mod render;
mod request;

use std::sync::Arc;

use axum::Router;
use axum::http::header::{
    CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, REFERRER_POLICY, X_CONTENT_TYPE_OPTIONS,
};
use axum::http::{HeaderValue, StatusCode};
use axum::middleware::map_response;
use axum::response::{Redirect, Response};
use axum::routing::{MethodRouter, any, get};

use self::failure::Failure;
use self::request::ConsoleRequest;
use crate::model::secret::Secret;
use crate::service::operations::Operations;

const HOME_PATH: &str = "/console";
const LOGIN_PATH: &str = "/console/login";
const SESSION_COOKIE: &str = "parlayd_session";

/// A page may load only the console's own files, and no other site may show it in a frame.
const SECURITY_POLICY: &str = "default-src 'none'; style-src 'self'; script-src 'self'; \
    img-src 'self'; media-src 'self'; connect-src 'self'; form-action 'self'; \
    frame-ancestors 'none'; base-uri 'none'";

const STYLE_SHEET: &str = include_str!("assets/console.css");
const SCRIPT: &str = include_str!("assets/console.js");
const ICON: &str = include_str!("assets/icon.svg");

/// The state that all of the console's handlers share.
struct Console {
    /// The admin API, without its check of the admin token.
    admin_api: Router,
    /// The admin token, which an operator enters to log in.
    token: Secret,
    operations: Arc<Operations>,
    templates: minijinja::Environment<'static>,
    has_voicemail: bool,
}

/// Builds the console's routes, which the daemon serves on the admin listener.
///
/// `admin_api` is the admin API without its check of the token. The console checks logins itself.
pub fn router(
    admin_api: Router,
    token: Secret,
    operations: Arc<Operations>,
    has_voicemail: bool,
) -> anyhow::Result<Router> {
    let console = Console {
        admin_api,
        token,
        operations,
        templates: render::load_templates()?,
        has_voicemail,
    };

    Ok(Router::new()
        .route("/", get(redirect_home))
        .route("/console/", get(redirect_home))
        .route(
            "/console/console.css",
            asset("text/css; charset=utf-8", STYLE_SHEET),
        )
        .route(
            "/console/console.js",
            asset("text/javascript; charset=utf-8", SCRIPT),
        )
        .route("/console/icon.svg", asset("image/svg+xml", ICON))
        .route("/console/{*rest}", any(no_such_page))
        .merge(login::router())
        .merge(pages::router())
        .layer(map_response(add_security_headers))
        .with_state(Arc::new(console)))
}

/// Serves a file that is compiled into the binary. It needs no login.
fn asset(media_type: &'static str, contents: &'static str) -> MethodRouter<Arc<Console>> {
    get(async move || ([(CONTENT_TYPE, media_type)], contents))
}

async fn redirect_home() -> Redirect {
    Redirect::to(HOME_PATH)
}

async fn no_such_page(request: ConsoleRequest) -> Response {
    request.failure_page(Failure::new(StatusCode::NOT_FOUND, "there is no such page"))
}

async fn add_security_headers(mut response: Response) -> Response {
    for (name, value) in [
        (CONTENT_SECURITY_POLICY, SECURITY_POLICY),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (REFERRER_POLICY, "same-origin"),
        (CACHE_CONTROL, "no-store"),
    ] {
        let value = HeaderValue::from_static(value);
        response.headers_mut().insert(name, value);
    }
    response
}
