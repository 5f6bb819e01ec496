//! `/admin/v1/traces`: recording the SMPP PDUs of one link or one phone, and reading them.

use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::Deserialize;
use utoipa::IntoParams;

use super::ApiState;
use super::extract::{JsonBody, Path, Query};
use super::paging::{PAGE_SIZE, last_of_full_page};
use super::problem::Problem;
use crate::api_types::trace::{NewTrace, PduEntry, PduPage, TraceDocument, TraceList};
use crate::model::fault::quoted;
use crate::model::id::Id;
use crate::model::messaging::trace::TraceTarget;

/// Start a PDU trace
///
/// The trace runs on every node, and ends by itself.
#[utoipa::path(
    post,
    path = "/admin/v1/traces",
    tag = "Traces",
    request_body = NewTrace,
    responses((status = 201, description = "It is running", body = TraceDocument))
)]
pub async fn start_trace(
    State(api): ApiState,
    JsonBody(request): JsonBody<NewTrace>,
) -> Result<(StatusCode, Json<TraceDocument>), Problem> {
    let target = match (request.smsc, request.number) {
        (Some(smsc), None) => TraceTarget::Smsc(smsc),
        (None, Some(number)) => TraceTarget::Number(api.mmm.parse_msisdn(number.trim())?),
        _ => return Err(Problem::bad_request("give either smsc or number, not both")),
    };
    let duration = request
        .duration
        .as_deref()
        .map(parse_duration)
        .transpose()?;

    let trace = api
        .operations
        .start_trace(target, duration, request.max_pdus)
        .await?;
    Ok((StatusCode::CREATED, Json(trace.into())))
}

fn parse_duration(text: &str) -> Result<Duration, Problem> {
    humantime::parse_duration(text).map_err(|_| {
        let text = quoted(text);
        Problem::bad_request(format!("duration: {text} is not a time such as 10m or 2h"))
    })
}

/// List the PDU traces, newest first
#[utoipa::path(
    get,
    path = "/admin/v1/traces",
    tag = "Traces",
    responses((status = 200, description = "Running and ended traces", body = TraceList))
)]
pub async fn list_traces(State(api): ApiState) -> Result<Json<TraceList>, Problem> {
    let traces = api.operations.traces().await?;
    Ok(Json(TraceList {
        traces: traces.into_iter().map(TraceDocument::from).collect(),
    }))
}

/// Read a PDU trace's state
#[utoipa::path(
    get,
    path = "/admin/v1/traces/{id}",
    tag = "Traces",
    params(("id" = String, Path)),
    responses((status = 200, description = "The trace", body = TraceDocument))
)]
pub async fn get_trace(
    State(api): ApiState,
    Path(id): Path<String>,
) -> Result<Json<TraceDocument>, Problem> {
    Ok(Json(api.operations.trace(&id).await?.into()))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct PduQuery {
    /// Only the PDUs that were stored after the PDU with this id.
    after: Option<i64>,
}

/// List a trace's PDUs, oldest first
#[utoipa::path(
    get,
    path = "/admin/v1/traces/{id}/pdus",
    tag = "Traces",
    params(("id" = String, Path), PduQuery),
    responses((status = 200, description = "Up to 500 of them", body = PduPage))
)]
pub async fn list_traced_pdus(
    State(api): ApiState,
    Path(id): Path<String>,
    Query(query): Query<PduQuery>,
) -> Result<Json<PduPage>, Problem> {
    let trace = api.operations.trace(&id).await?;
    let after = Id(query.after.unwrap_or_default()).into();
    let mut pdus = api.operations.traced_pdus(&trace, after, PAGE_SIZE).await?;
    let next = last_of_full_page(&pdus, PAGE_SIZE).map(|last| last.id.to_string());

    // Each node of a cluster stores its PDUs in batches, so the ids are not in the order of time.
    pdus.sort_by_key(|stored| stored.traced.at);
    Ok(Json(PduPage {
        pdus: pdus.into_iter().map(PduEntry::from).collect(),
        next,
    }))
}

/// End a PDU trace early, and keep its PDUs
#[utoipa::path(
    post,
    path = "/admin/v1/traces/{id}/stop",
    tag = "Traces",
    params(("id" = String, Path)),
    responses((status = 200, description = "It has ended", body = TraceDocument))
)]
pub async fn stop_trace(
    State(api): ApiState,
    Path(id): Path<String>,
) -> Result<Json<TraceDocument>, Problem> {
    Ok(Json(api.operations.stop_trace(&id).await?.into()))
}

/// Delete a PDU trace with its PDUs
#[utoipa::path(
    delete,
    path = "/admin/v1/traces/{id}",
    tag = "Traces",
    params(("id" = String, Path)),
    responses((status = 204, description = "Deleted"))
)]
pub async fn delete_trace(
    State(api): ApiState,
    Path(id): Path<String>,
) -> Result<StatusCode, Problem> {
    api.operations.delete_trace(&id).await?;
    Ok(StatusCode::NO_CONTENT)
}
