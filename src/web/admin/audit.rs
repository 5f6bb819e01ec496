//! The audit trail: the middleware that records every change, and `/admin/v1/audit`.

use axum::Json;
use axum::body::{Body, to_bytes};
use axum::extract::{Request, State};
use axum::http::{Method, StatusCode};
use axum::middleware::Next;
use axum::response::Response;
use percent_encoding::percent_decode_str;
use serde::Deserialize;
use serde_json::Value;
use utoipa::IntoParams;

use super::extract::Query;
use super::paging::last_of_full_page;
use super::problem::Problem;
use super::{AdminApi, ApiState};
use crate::api_types::audit::{AuditEntry, AuditPage};
use crate::model::audit::AuditAction;
use crate::model::id::{AuditId, Id, IdType};
use crate::model::partner::endpoint::without_secrets;
use crate::web::listener::Connection;

const AUDIT_PAGE_SIZE: usize = 200;
/// The method, path and query of a request are cut off at this length.
const MAX_ACTION_CHARS: usize = 300;
/// A response body that is larger than this is not recorded.
const MAX_RESULT_BYTES: usize = 8192;

/// A request extension that marks a call as made by the console, for the audit trail.
#[derive(Clone, Copy)]
pub struct FromConsole;

/// Middleware that writes each change to the audit trail.
///
/// The entry is stored before the handler runs, so no change is made without one, and the outcome
/// is added afterwards. The request body is never recorded, because it may hold a secret under
/// any name.
pub async fn record_change(
    State(api): ApiState,
    request: Request,
    next: Next,
) -> Result<Response, Problem> {
    if !is_audited(request.method(), request.uri().path()) {
        return Ok(next.run(request).await);
    }

    let action = describe_request(&api, &request);
    let entry_id = api.operations.begin_audit(&action).await?;

    let (parts, body) = next.run(request).await.into_parts();
    let body = to_bytes(body, usize::MAX).await.unwrap_or_default();

    let result = result_to_record(parts.status, &body);
    api.operations
        .finish_audit(entry_id, parts.status.as_u16(), &result)
        .await;
    Ok(Response::from_parts(parts, Body::from(body)))
}

/// Returns whether a request is a change by an operator. Deposits and PIN checks are not: a PBX
/// makes them all day on behalf of callers and subscribers.
fn is_audited(method: &Method, path: &str) -> bool {
    let is_pbx_traffic = *method == Method::POST
        && path.starts_with("/admin/v1/subscribers/")
        && (path.ends_with("/messages") || path.ends_with("/pin-check"));
    !method.is_safe() && !is_pbx_traffic
}

fn describe_request(api: &AdminApi, request: &Request) -> AuditAction {
    let actor = if request.extensions().get::<FromConsole>().is_some() {
        "console"
    } else {
        "api"
    };
    let source = match request.extensions().get::<Connection>() {
        Some(connection) => connection.caller.address.to_string(),
        None => String::new(),
    };

    let method = request.method();
    let path = normalized_path(api, request.uri().path());
    let request_line = match request.uri().query() {
        None | Some("") => format!("{method} {path}"),
        Some(query) => format!("{method} {path}?{query}"),
    };

    AuditAction {
        actor: actor.to_owned(),
        source,
        action: request_line
            .chars()
            .filter(|character| !character.is_control())
            .take(MAX_ACTION_CHARS)
            .collect(),
    }
}

/// Percent-decodes a path, and rewrites an MSISDN in the path in canonical form. The erasure of a
/// phone's data searches the audit trail for that form only.
fn normalized_path(api: &AdminApi, path: &str) -> String {
    // Indexes of the segments in `/admin/v1/{resource}/{number}` and in
    // `/admin/v1/partners/{id}/opt-outs/{sender}/{number}`. Index 0 is the empty segment before the
    // first slash.
    const RESOURCE: usize = 3;
    const PHONE_NUMBER: usize = 4;
    const OPT_OUT_NUMBER: usize = 7;

    let mut segments: Vec<String> = path
        .split('/')
        .map(|segment| percent_decode_str(segment).decode_utf8_lossy().into())
        .collect();

    let number_position = match segments.get(RESOURCE).map(String::as_str) {
        Some("subscribers" | "handsets") => PHONE_NUMBER,
        _ => OPT_OUT_NUMBER,
    };
    if let Some(segment) = segments.get_mut(number_position)
        && let Ok(msisdn) = api.mmm.parse_msisdn(segment)
    {
        *segment = msisdn.to_string();
    }
    segments.join("/")
}

/// Returns a response body with its secrets masked, or null if the body must not be recorded.
fn result_to_record(status: StatusCode, body: &[u8]) -> Value {
    // The body of an error is not recorded, because its message may quote the value that was
    // refused, which may be a secret.
    if !status.is_success() || body.len() > MAX_RESULT_BYTES {
        return Value::Null;
    }

    let mut result: Value = serde_json::from_slice(body).unwrap_or_default();
    if let Some(fields) = result.as_object_mut() {
        for (name, value) in fields {
            match (name.as_str(), value.as_str()) {
                ("secret" | "password", _) => *value = "(not kept)".into(),
                ("endpoint", Some(url)) => *value = without_secrets(url).into(),
                _ => {}
            }
        }
    }
    result
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct AuditQuery {
    /// Only the audit entries before this id.
    before: Option<i64>,
}

/// List changes, newest first
#[utoipa::path(
    get,
    path = "/admin/v1/audit",
    tag = "Monitoring",
    params(AuditQuery),
    responses((status = 200, description = "Up to 200 of them", body = AuditPage))
)]
pub async fn list_audit(
    State(api): ApiState,
    Query(query): Query<AuditQuery>,
) -> Result<Json<AuditPage>, Problem> {
    let before = match query.before {
        Some(id) => Id(id).into(),
        None => AuditId::latest(),
    };
    let records = api.operations.audit_trail(before, AUDIT_PAGE_SIZE).await?;

    Ok(Json(AuditPage {
        next: last_of_full_page(&records, AUDIT_PAGE_SIZE).map(|last| last.id.to_string()),
        entries: records.into_iter().map(AuditEntry::from).collect(),
    }))
}
