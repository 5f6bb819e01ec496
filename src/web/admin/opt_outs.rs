//! `/admin/v1/partners/{id}/opt-outs`: the phones that a sender must not write to.

use std::sync::Arc;

use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::{get, put};
use axum::{Json, Router};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::problem::{Path, Problem, Query, saved};
use super::subscribers::After;
use super::{AdminApi, Api};
use crate::model::fault::quoted;

const PAGE: usize = 500;

pub fn router() -> Router<Arc<AdminApi>> {
    Router::new()
        .route(
            "/admin/v1/partners/{id}/opt-outs/{sender}",
            get(list_opt_outs),
        )
        .route(
            "/admin/v1/partners/{id}/opt-outs/{sender}/{number}",
            put(opt_out).delete(opt_in),
        )
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
struct Whose {
    #[param(example = "bakery")]
    id: String,
    #[param(example = "55501")]
    sender: String,
}

#[derive(Serialize, ToSchema)]
pub struct OptedOut {
    number: String,
    #[schema(format = DateTime)]
    since: String,
}

#[derive(Serialize, ToSchema)]
pub struct OptOutPage {
    opt_outs: Vec<OptedOut>,
    /// The `after` of the next page, if there may be one.
    next: Option<String>,
}

/// List the phones that have opted out of a sender
#[utoipa::path(get, path = "/admin/v1/partners/{id}/opt-outs/{sender}", tag = "Partners", params(Whose, After),
    responses((status = 200, description = "Up to 500 of them", body = OptOutPage)))]
async fn list_opt_outs(
    State(api): Api,
    Path(whose): Path<Whose>,
    Query(page): Query<After>,
) -> Result<Json<OptOutPage>, Problem> {
    let after = page.after.unwrap_or_default().replace(' ', "+");
    let all = api
        .mmm
        .opt_outs(&*api.partners.get(&whose.id)?, &whose.sender, &after, PAGE)
        .await?;
    let opt_outs: Vec<_> = all
        .iter()
        .map(|one| OptedOut {
            number: one.phone.to_string(),
            since: one.since.rfc3339(),
        })
        .collect();
    Ok(Json(OptOutPage {
        next: opt_outs.get(PAGE - 1).map(|last| last.number.clone()),
        opt_outs,
    }))
}

/// Opt a phone out
#[utoipa::path(put, path = "/admin/v1/partners/{id}/opt-outs/{sender}/{number}", tag = "Partners", params(Whose, ("number" = String, Path, example = "+15555550109")),
    responses((status = 200, description = "It had opted out already"), (status = 201, description = "Opted out")))]
async fn opt_out(
    State(api): Api,
    Path((id, sender, number)): Path<(String, String, String)>,
) -> Result<StatusCode, Problem> {
    Ok(saved(
        api.mmm
            .set_opt_out(&*api.partners.get(&id)?, &sender, &number, true)
            .await?,
    ))
}

/// Opt a phone in again
#[utoipa::path(delete, path = "/admin/v1/partners/{id}/opt-outs/{sender}/{number}", tag = "Partners", params(Whose, ("number" = String, Path, example = "+15555550109")),
    responses((status = 204, description = "Opted in")))]
async fn opt_in(
    State(api): Api,
    Path((id, sender, number)): Path<(String, String, String)>,
) -> Result<StatusCode, Problem> {
    let was_out = api
        .mmm
        .set_opt_out(&*api.partners.get(&id)?, &sender, &number, false)
        .await?;
    was_out.then_some(StatusCode::NO_CONTENT).ok_or_else(|| {
        Problem::new(
            StatusCode::NOT_FOUND,
            format!("{} has not opted out", quoted(&number)),
        )
    })
}
