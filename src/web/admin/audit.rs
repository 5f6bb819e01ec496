//! The audit trail: writing it around every change, and `/admin/v1/audit`.

use std::sync::Arc;

use axum::body::{Body, to_bytes};
use axum::extract::{Request, State};
use axum::http::Method;
use axum::middleware::Next;
use axum::response::Response;
use axum::routing::get;
use axum::{Json, Router};
use percent_encoding::percent_decode_str;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::{IntoParams, ToSchema};

use super::problem::{Problem, Query};
use super::{AdminApi, Api};
use crate::model::audit::{AuditAction, AuditRecord};
use crate::model::id::Id;
use crate::model::partner::endpoint::without_secrets;
use crate::web::listener::Connection;

const PAGE: usize = 200;
const MAX_ACTION: usize = 300;
const MAX_RESULT: usize = 8192;

/// As an extension of a request, says that it comes from the console.
#[derive(Clone, Copy)]
pub struct ByConsole;

pub fn router() -> Router<Arc<AdminApi>> {
    Router::new().route("/admin/v1/audit", get(list_audit))
}

/// What a PBX does for callers and subscribers all day is traffic.
fn is_change(method: &Method, path: &str) -> bool {
    let is_traffic = *method == Method::POST
        && path.starts_with("/admin/v1/subscribers/")
        && (path.ends_with("/messages") || path.ends_with("/pin-check"));
    !method.is_safe() && !is_traffic
}

/// Only the answer is kept, since a request may hold a secret under any name.
pub async fn record(State(api): Api, request: Request, next: Next) -> Result<Response, Problem> {
    if !is_change(request.method(), request.uri().path()) {
        return Ok(next.run(request).await);
    }
    let mut path: Vec<String> = request
        .uri()
        .path()
        .split('/')
        .map(|segment| percent_decode_str(segment).decode_utf8_lossy().into())
        .collect();
    // A phone's number is written in the one form by which an erasure finds it.
    let place = match path.get(3).map(String::as_str) {
        Some("subscribers" | "handsets") => path.get_mut(4),
        _ => path.get_mut(7),
    };
    if let Some(written) = place
        && let Ok(phone) = api.mmm.phone(written)
    {
        *written = phone.to_string();
    }
    let query = request
        .uri()
        .query()
        .filter(|query| !query.is_empty())
        .map(|query| format!("?{query}"));
    let action = format!(
        "{} {}{}",
        request.method(),
        path.join("/"),
        query.unwrap_or_default()
    );
    let deed = AuditAction {
        actor: if request.extensions().get::<ByConsole>().is_some() {
            "console"
        } else {
            "api"
        }
        .to_owned(),
        source: request
            .extensions()
            .get::<Connection>()
            .map(|connection| connection.caller.address.to_string())
            .unwrap_or_default(),
        action: action
            .chars()
            .filter(|c| !c.is_control())
            .take(MAX_ACTION)
            .collect(),
    };
    let id = api.operations.begin_deed(&deed).await?;
    let (parts, body) = next.run(request).await.into_parts();
    let bytes = to_bytes(body, usize::MAX).await.unwrap_or_default();
    // A refusal may quote what it refuses.
    let is_kept = parts.status.is_success() && bytes.len() <= MAX_RESULT;
    let mut result: Value =
        serde_json::from_slice(if is_kept { &bytes } else { &[] }).unwrap_or_default();
    for (name, value) in result.as_object_mut().into_iter().flatten() {
        match (name.as_str(), value.as_str()) {
            ("secret" | "password", _) => *value = "(not kept)".into(),
            ("endpoint", Some(url)) => *value = without_secrets(url).into(),
            _ => {}
        }
    }
    api.operations
        .end_deed(id, parts.status.as_u16(), &result)
        .await;
    Ok(Response::from_parts(parts, Body::from(bytes)))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Before {
    /// Only those before this id.
    before: Option<i64>,
}

#[derive(Serialize, ToSchema)]
pub struct AuditEntry {
    id: String,
    #[schema(format = DateTime)]
    at: String,
    /// `api`, `console` or `signal`.
    actor: String,
    source: String,
    action: String,
    /// The HTTP status. Null if the daemon stopped before it answered.
    status: Option<usize>,
    /// The answer, without its secrets.
    result: Value,
}

#[derive(Serialize, ToSchema)]
pub struct AuditPage {
    entries: Vec<AuditEntry>,
    /// The `before` of the next page, if there may be one.
    next: Option<String>,
}

/// List changes, newest first
#[utoipa::path(get, path = "/admin/v1/audit", tag = "Monitoring", params(Before),
    responses((status = 200, description = "Up to 200 of them", body = AuditPage)))]
async fn list_audit(
    State(api): Api,
    Query(page): Query<Before>,
) -> Result<Json<AuditPage>, Problem> {
    let all = api
        .operations
        .audit(Id(page.before.unwrap_or(i64::MAX)), PAGE)
        .await?;
    let next = all.get(PAGE - 1).map(|last| last.id.to_string());
    let entry = |AuditRecord {
                     id,
                     deed:
                         AuditAction {
                             actor,
                             source,
                             action,
                         },
                     status,
                     result,
                 }| AuditEntry {
        id: id.to_string(),
        at: id.made_at().rfc3339(),
        actor,
        source,
        action,
        status,
        result,
    };
    Ok(Json(AuditPage {
        entries: all.into_iter().map(entry).collect(),
        next,
    }))
}
