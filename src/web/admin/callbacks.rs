//! `/admin/v1/callbacks`: listing and replaying the callbacks that have failed.

use axum::Json;
use axum::extract::State;
use serde::Deserialize;
use utoipa::IntoParams;

use super::extract::{Path, Query};
use super::paging::{PAGE_SIZE, last_of_full_page};
use super::problem::Problem;
use super::{AdminApi, ApiState};
use crate::api_types::callback::{FailedCallback, FailedCallbackPage, ReplayCount};
use crate::model::id::{CallbackId, Id};
use crate::model::messaging::notification::CallbackState;

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct ListQuery {
    /// Only the callbacks to this partner.
    partner: Option<String>,
    /// Which failed callbacks to list. The default is `parked`: those whose retries have run out.
    state: Option<CallbackState>,
    /// Only the callbacks after this id.
    after: Option<i64>,
}

/// List failed callbacks, oldest first
#[utoipa::path(
    get,
    path = "/admin/v1/callbacks",
    tag = "Callbacks",
    params(ListQuery),
    responses((status = 200, description = "Up to 500 of them", body = FailedCallbackPage))
)]
pub async fn list_parked(
    State(api): ApiState,
    Query(query): Query<ListQuery>,
) -> Result<Json<FailedCallbackPage>, Problem> {
    let partner = query.partner.as_deref();
    check_partner_filter(&api, partner)?;

    let state = query.state.unwrap_or_default();
    let after = CallbackId::from(Id(query.after.unwrap_or_default()));
    let callbacks = api
        .mmm
        .failed_callbacks(state, partner, after, PAGE_SIZE)
        .await?;

    Ok(Json(FailedCallbackPage {
        next: last_of_full_page(&callbacks, PAGE_SIZE).map(|last| last.id.to_string()),
        callbacks: callbacks.into_iter().map(FailedCallback::from).collect(),
    }))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct ReplayQuery {
    /// Only the callbacks to this partner.
    partner: Option<String>,
    /// Which failed callbacks to replay. The default is `parked`: those whose retries have run out.
    state: Option<CallbackState>,
}

/// Replay all failed callbacks, or one partner's
#[utoipa::path(
    post,
    path = "/admin/v1/callbacks/replay",
    tag = "Callbacks",
    params(ReplayQuery),
    responses((status = 200, description = "How many were queued again", body = ReplayCount))
)]
pub async fn replay_all(
    State(api): ApiState,
    Query(query): Query<ReplayQuery>,
) -> Result<Json<ReplayCount>, Problem> {
    let partner = query.partner.as_deref();
    check_partner_filter(&api, partner)?;

    let state = query.state.unwrap_or_default();
    let replayed = api.mmm.replay_callbacks(state, partner).await?;
    Ok(Json(ReplayCount { replayed }))
}

/// Replay one callback, whether it waits for a retry or its retries have run out
#[utoipa::path(
    post,
    path = "/admin/v1/callbacks/{id}/replay",
    tag = "Callbacks",
    params(("id" = String, Path)),
    responses((status = 200, description = "It was queued again", body = ReplayCount))
)]
pub async fn replay_one(
    State(api): ApiState,
    Path(id): Path<String>,
) -> Result<Json<ReplayCount>, Problem> {
    api.mmm.replay_callback(&id).await?;
    Ok(Json(ReplayCount { replayed: 1 }))
}

/// Fails with 404 if the query names a partner that does not exist, so that a misspelt id is not
/// mistaken for a partner without failed callbacks.
fn check_partner_filter(api: &AdminApi, partner_id: Option<&str>) -> Result<(), Problem> {
    if let Some(partner_id) = partner_id {
        api.partners.get(partner_id)?;
    }
    Ok(())
}
