//! `/admin/v1/callbacks`: those that have failed.

use std::sync::Arc;

use axum::extract::State;
use axum::routing::{get, post};
use axum::{Json, Router};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::problem::{Path, Problem, Query};
use super::{AdminApi, Api};
use crate::model::id::Id;
use crate::model::messaging::notification::CallbackState;
use crate::model::messaging::notification::{Callback, Notification};
use crate::model::partner::endpoint::without_secrets;
use crate::model::time::Timestamp;

const PAGE: usize = 500;

pub fn router() -> Router<Arc<AdminApi>> {
    Router::new()
        .route("/admin/v1/callbacks", get(list_parked))
        .route("/admin/v1/callbacks/replay", post(replay_all))
        .route("/admin/v1/callbacks/{id}/replay", post(replay_one))
}

#[derive(Serialize, ToSchema)]
pub struct ParkedCallback {
    id: String,
    partner: String,
    /// `receipt` or `reception`.
    kind: &'static str,
    /// Without its credentials and query.
    endpoint: String,
    attempts: u32,
    last_error: Option<String>,
    /// When its retries began.
    #[schema(format = DateTime)]
    since: String,
    /// The message that it is about.
    message: String,
    /// Null if it is parked.
    #[schema(format = DateTime)]
    retry_at: Option<String>,
}

impl From<Callback> for ParkedCallback {
    fn from(callback: Callback) -> Self {
        Self {
            id: callback.id.to_string(),
            partner: callback.partner.to_string(),
            kind: if matches!(callback.news, Notification::Receipt { .. }) {
                "receipt"
            } else {
                "reception"
            },
            endpoint: without_secrets(&callback.target.endpoint),
            attempts: callback.attempts,
            last_error: callback.last_error,
            since: callback.since.rfc3339(),
            message: callback.news.subject().to_string(),
            retry_at: callback.ready_at.map(Timestamp::rfc3339),
        }
    }
}

#[derive(Serialize, ToSchema)]
pub struct ParkedPage {
    callbacks: Vec<ParkedCallback>,
    /// The `after` of the next page, if there may be one.
    next: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct Replayed {
    replayed: usize,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Page {
    /// Only this partner's.
    partner: Option<String>,
    /// The default is `parked`.
    state: Option<CallbackState>,
    /// Only those after this id.
    after: Option<i64>,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Whose {
    /// Only this partner's.
    partner: Option<String>,
    /// The default is `parked`.
    state: Option<CallbackState>,
}

/// List failed callbacks, oldest first
#[utoipa::path(get, path = "/admin/v1/callbacks", tag = "Callbacks", params(Page),
    responses((status = 200, description = "Up to 500 of them", body = ParkedPage)))]
async fn list_parked(
    State(api): Api,
    Query(page): Query<Page>,
) -> Result<Json<ParkedPage>, Problem> {
    page.partner
        .as_ref()
        .map(|id| api.partners.get(id))
        .transpose()?;
    let parked = api
        .mmm
        .failed_callbacks(
            page.state.unwrap_or_default(),
            page.partner.as_deref(),
            Id(page.after.unwrap_or_default()),
            PAGE,
        )
        .await?;
    let next = parked.get(PAGE - 1).map(|last| last.id.to_string());
    Ok(Json(ParkedPage {
        callbacks: parked.into_iter().map(ParkedCallback::from).collect(),
        next,
    }))
}

/// Replay all failed callbacks, or one partner's
#[utoipa::path(post, path = "/admin/v1/callbacks/replay", tag = "Callbacks", params(Whose),
    responses((status = 200, description = "How many were queued again", body = Replayed)))]
async fn replay_all(
    State(api): Api,
    Query(whose): Query<Whose>,
) -> Result<Json<Replayed>, Problem> {
    whose
        .partner
        .as_ref()
        .map(|id| api.partners.get(id))
        .transpose()?;
    Ok(Json(Replayed {
        replayed: api
            .mmm
            .replay_all(whose.state.unwrap_or_default(), whose.partner.as_deref())
            .await?,
    }))
}

/// Replay one callback that is parked or waits for a retry
#[utoipa::path(post, path = "/admin/v1/callbacks/{id}/replay", tag = "Callbacks", params(("id" = String, Path)),
    responses((status = 200, description = "It was queued again", body = Replayed)))]
async fn replay_one(State(api): Api, Path(id): Path<String>) -> Result<Json<Replayed>, Problem> {
    api.mmm.replay(&id).await?;
    Ok(Json(Replayed { replayed: 1 }))
}
