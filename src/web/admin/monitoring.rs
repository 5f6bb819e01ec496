//! `/healthz`, `/readyz` and `/metrics`.

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use axum::routing::get;

use super::problem::Problem;
use super::{AdminApi, Api};

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub fn open_router() -> Router<Arc<AdminApi>> {
    Router::new()
        .route("/healthz", get(healthz))
        .route("/readyz", get(readyz))
}

pub fn guarded_router() -> Router<Arc<AdminApi>> {
    Router::new().route("/metrics", get(metrics))
}

/// Whether the process is alive
#[utoipa::path(get, path = "/healthz", tag = "Monitoring", security(()), responses((status = 200, description = "Alive", body = str)))]
async fn healthz() -> &'static str {
    "ok\n"
}

/// Whether sends can be accepted
///
/// This needs the store, but no SMSC: messages queue.
#[utoipa::path(get, path = "/readyz", tag = "Monitoring", security(()), responses((status = 200, description = "Ready", body = str)))]
async fn readyz(State(api): Api) -> Result<&'static str, Problem> {
    api.operations
        .is_ready()
        .then_some("ok\n")
        .ok_or_else(|| Problem::new(StatusCode::SERVICE_UNAVAILABLE, "the store is failing"))
}

/// Prometheus metrics
#[utoipa::path(get, path = "/metrics", tag = "Monitoring",
    responses((status = 200, description = "The metrics", body = str, content_type = "application/openmetrics-text")))]
async fn metrics(State(api): Api) -> impl IntoResponse {
    (
        [(CONTENT_TYPE, OPEN_METRICS)],
        api.operations.metrics().await,
    )
}
