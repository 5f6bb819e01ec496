//! Logging in to the console with the admin token, and logging out.

use std::collections::HashMap;
use std::sync::Arc;

use axum::extract::{Query, Request, State};
use axum::http::StatusCode;
use axum::http::header::SET_COOKIE;
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::{get, post};
use axum::{Extension, Router};
use serde_json::json;

use super::failure::Failure;
use super::fields::Fields;
use super::request::ConsoleRequest;
use super::{Console, HOME_PATH, LOGIN_PATH, SESSION_COOKIE};
use crate::web::listener::Connection;

pub fn router() -> Router<Arc<Console>> {
    Router::new()
        .route(LOGIN_PATH, get(login_page).post(log_in))
        .route("/console/logout", post(log_out))
}

async fn login_page(
    State(console): State<Arc<Console>>,
    Query(query): Query<HashMap<String, String>>,
) -> Response {
    let next = query.get("next").map_or(HOME_PATH, String::as_str);
    console.render(StatusCode::OK, "login", &json!({ "next": next }))
}

async fn log_in(
    State(console): State<Arc<Console>>,
    Extension(connection): Extension<Connection>,
    request: Request,
) -> Response {
    try_log_in(&console, connection, request)
        .await
        .unwrap_or_else(|failure| failure.into_bare_page(&console))
}

/// Starts a session if the form has the admin token, and otherwise shows the login page again.
async fn try_log_in(
    console: &Console,
    connection: Connection,
    request: Request,
) -> Result<Response, Failure> {
    let (parts, body) = request.into_parts();
    let form = Fields::read_form(&parts.headers, body).await?;
    let next = match form.optional("next") {
        Some(next) if is_safe_destination(next) => next,
        _ => HOME_PATH,
    };

    if !console.token.matches(form.text("token")) {
        tracing::warn!(source = %connection.caller.address, "a login to the console failed");
        let variables = json!({ "next": next, "failure": "that is not the admin token" });
        return Ok(console.render(StatusCode::FORBIDDEN, "login", &variables));
    }

    let session = console.operations.log_in(&console.token).await?;
    tracing::info!(source = %connection.caller.address, "logged in to the console");

    let secure = if connection.is_secure { "; Secure" } else { "" };
    let cookie = format!(
        "{SESSION_COOKIE}={}; Path={HOME_PATH}; HttpOnly; SameSite=Strict{secure}",
        session.expose()
    );
    Ok(([(SET_COOKIE, cookie)], Redirect::to(next)).into_response())
}

/// Returns whether a login may redirect to `next`. That must be a page of the console other than
/// the logout, and must be valid in a `Location` header.
fn is_safe_destination(next: &str) -> bool {
    next.starts_with(HOME_PATH)
        && !next.contains("logout")
        && next.bytes().all(|byte| byte.is_ascii_graphic())
}

async fn log_out(request: ConsoleRequest) -> Response {
    let Console {
        operations, token, ..
    } = request.console.as_ref();
    if let Err(fault) = operations.log_out(token, &request.session).await {
        return request.failure_page(fault.into());
    }

    let expired_cookie = format!("{SESSION_COOKIE}=; Path={HOME_PATH}; Max-Age=0");
    ([(SET_COOKIE, expired_cookie)], Redirect::to(LOGIN_PATH)).into_response()
}
