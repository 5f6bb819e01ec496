//! Logging in with the admin token, and out.

use std::collections::HashMap;
use std::sync::Arc;

use axum::extract::{Query, Request, State};
use axum::http::StatusCode;
use axum::http::header::SET_COOKIE;
use axum::response::IntoResponse;
use axum::response::{Redirect, Response};
use axum::routing::{get, post};
use axum::{Extension, Router};
use serde_json::json;

use super::visit::{ConsoleRequest, Failure, Fields, LOGIN, SESSION_COOKIE};
use super::{Console, HOME};
use crate::web::listener::Connection;

pub fn router() -> Router<Arc<Console>> {
    Router::new()
        .route(LOGIN, get(form).post(log_in))
        .route("/console/logout", post(log_out))
}

async fn form(
    State(console): State<Arc<Console>>,
    Query(query): Query<HashMap<String, String>>,
) -> Response {
    console.render(
        StatusCode::OK,
        "login",
        &json!({ "next": query.get("next").map_or(HOME, String::as_str) }),
    )
}

async fn log_in(
    State(console): State<Arc<Console>>,
    Extension(connection): Extension<Connection>,
    request: Request,
) -> Response {
    let (parts, body) = request.into_parts();
    let answer = async {
        let form = Fields::posted(&parts, body).await?;
        let is_ours = |next: &&str| {
            next.starts_with(HOME)
                && !next.contains("logout")
                && next.bytes().all(|byte| byte.is_ascii_graphic())
        };
        let next = form.given("next").filter(is_ours).unwrap_or(HOME);
        if !console.token.matches(form.text("token")) {
            tracing::warn!(source = %connection.caller.address, "a login to the console failed");
            return Ok(console.render(
                StatusCode::FORBIDDEN,
                "login",
                &json!({ "next": next, "failure": "that is not the admin token" }),
            ));
        }
        let session = console.operations.log_in(&console.token).await?;
        tracing::info!(source = %connection.caller.address, "logged in to the console");
        let secure = if connection.is_secure { "; Secure" } else { "" };
        let cookie = format!(
            "{SESSION_COOKIE}={}; Path={HOME}; HttpOnly; SameSite=Strict{secure}",
            session.expose()
        );
        Ok::<_, Failure>(([(SET_COOKIE, cookie)], Redirect::to(next)).into_response())
    };
    answer
        .await
        .unwrap_or_else(|failure| failure.page(&console))
}

async fn log_out(visit: ConsoleRequest) -> Response {
    match visit
        .console
        .operations
        .log_out(&visit.console.token, &visit.session)
        .await
    {
        Ok(()) => (
            [(
                SET_COOKIE,
                format!("{SESSION_COOKIE}=; Path={HOME}; Max-Age=0"),
            )],
            Redirect::to(LOGIN),
        )
            .into_response(),
        Err(fault) => visit.fail(fault.into()),
    }
}
