//! Handing out again the MO messages that a partner has polled from a registration, and lost.

use axum::Json;
use axum::extract::State;

use super::ApiState;
use super::extract::{JsonBody, Path};
use super::problem::Problem;
use crate::api_types::message::{RequeueCount, RequeueRequest};
use crate::model::fault::quoted;
use crate::model::time::{Day, Timestamp};

/// Hand out polled messages again
///
/// The messages that were received from `since` on, and that the partner has polled or deleted
/// from the registration, wait there again for its next poll.
#[utoipa::path(
    post,
    path = "/admin/v1/partners/{id}/registrations/{registration}/requeue",
    tag = "Registrations",
    params(
        ("id" = String, Path, example = "bakery"),
        ("registration" = String, Path, example = "orders"),
    ),
    request_body = RequeueRequest,
    responses((status = 200, description = "How many wait again", body = RequeueCount))
)]
pub async fn requeue_polled(
    State(api): ApiState,
    Path((partner, registration)): Path<(String, String)>,
    JsonBody(request): JsonBody<RequeueRequest>,
) -> Result<Json<RequeueCount>, Problem> {
    let since = parse_since(request.since.trim())?;
    let requeued = api
        .mmm
        .requeue_polled(&partner, &registration, since)
        .await?;
    Ok(Json(RequeueCount { requeued }))
}

/// Parses a time, a day, or a duration that counts back from now.
fn parse_since(text: &str) -> Result<Timestamp, Problem> {
    if let Some(time) = Timestamp::parse(text) {
        return Ok(time);
    }
    if let Some(day) = Day::parse(text) {
        return Ok(day.start());
    }
    if let Ok(age) = humantime::parse_duration(text) {
        return Ok(Timestamp::now() - age);
    }
    Err(Problem::bad_request(format!(
        "since: {} is not a time such as 2026-01-31T12:00:00Z, a day, or an age such as 2h",
        quoted(text)
    )))
}
