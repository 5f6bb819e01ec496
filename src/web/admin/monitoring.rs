//! `/healthz`, `/readyz` and `/metrics`.

use axum::extract::State;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;

use super::ApiState;
use super::problem::Problem;

const OPEN_METRICS_MEDIA_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// Whether the process is alive
#[utoipa::path(
    get,
    path = "/healthz",
    tag = "Monitoring",
    security(()),
    responses((status = 200, description = "Alive", body = str))
)]
pub async fn healthz() -> &'static str {
    "ok\n"
}

/// Whether requests to send can be accepted
///
/// Readiness needs the store but no SMSC, because messages are queued.
#[utoipa::path(
    get,
    path = "/readyz",
    tag = "Monitoring",
    security(()),
    responses((status = 200, description = "Ready", body = str))
)]
pub async fn readyz(State(api): ApiState) -> Result<&'static str, Problem> {
    if api.operations.is_ready() {
        Ok("ok\n")
    } else {
        Err(Problem::unavailable("the store is failing"))
    }
}

/// Prometheus metrics
#[utoipa::path(
    get,
    path = "/metrics",
    tag = "Monitoring",
    responses((
        status = 200,
        description = "The metrics",
        body = str,
        content_type = "application/openmetrics-text"
    ))
)]
pub async fn metrics(State(api): ApiState) -> impl IntoResponse {
    let text = api.operations.render_metrics().await;
    ([(CONTENT_TYPE, OPEN_METRICS_MEDIA_TYPE)], text)
}
