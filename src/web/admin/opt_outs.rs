//! `/admin/v1/partners/{id}/opt-outs`: the phones that have opted out of a sender's messages.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::Deserialize;
use utoipa::IntoParams;

use super::extract::{Path, Query};
use super::paging::{AfterNumber, PAGE_SIZE, last_of_full_page};
use super::problem::Problem;
use super::{ApiState, put_status};
use crate::api_types::opt_out::{OptOutEntry, OptOutPage};
use crate::model::fault::quoted;

/// A partner and one of its senders.
#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub struct SenderPath {
    #[param(example = "bakery")]
    id: String,
    #[param(example = "55501")]
    sender: String,
}

/// A partner, one of its senders, and a phone's MSISDN.
#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub struct OptOutPath {
    #[param(example = "bakery")]
    id: String,
    #[param(example = "55501")]
    sender: String,
    #[param(example = "+15555550109")]
    number: String,
}

/// List the phones that have opted out of a sender
#[utoipa::path(
    get,
    path = "/admin/v1/partners/{id}/opt-outs/{sender}",
    tag = "Partners",
    params(SenderPath, AfterNumber),
    responses((status = 200, description = "Up to 500 of them", body = OptOutPage))
)]
pub async fn list_opt_outs(
    State(api): ApiState,
    Path(path): Path<SenderPath>,
    Query(query): Query<AfterNumber>,
) -> Result<Json<OptOutPage>, Problem> {
    let partner = api.partners.get(&path.id)?;
    // A `+` that the client did not escape in the query has been decoded as a space.
    let after = query.after.unwrap_or_default().replace(' ', "+");

    let phones = api
        .mmm
        .opt_outs(&partner, &path.sender, &after, PAGE_SIZE)
        .await?;
    let opt_outs: Vec<OptOutEntry> = phones.into_iter().map(OptOutEntry::from).collect();

    Ok(Json(OptOutPage {
        next: last_of_full_page(&opt_outs, PAGE_SIZE).map(|last| last.number.clone()),
        opt_outs,
    }))
}

/// Opt a phone out
#[utoipa::path(
    put,
    path = "/admin/v1/partners/{id}/opt-outs/{sender}/{number}",
    tag = "Partners",
    params(OptOutPath),
    responses(
        (status = 200, description = "It had opted out already"),
        (status = 201, description = "Opted out")
    )
)]
pub async fn opt_out(
    State(api): ApiState,
    Path(path): Path<OptOutPath>,
) -> Result<StatusCode, Problem> {
    let partner = api.partners.get(&path.id)?;
    let is_opted_out = true;
    let has_changed = api
        .mmm
        .set_opt_out(&partner, &path.sender, &path.number, is_opted_out)
        .await?;
    Ok(put_status(has_changed))
}

/// Opt a phone in again
#[utoipa::path(
    delete,
    path = "/admin/v1/partners/{id}/opt-outs/{sender}/{number}",
    tag = "Partners",
    params(OptOutPath),
    responses((status = 204, description = "Opted in"))
)]
pub async fn opt_in(
    State(api): ApiState,
    Path(path): Path<OptOutPath>,
) -> Result<StatusCode, Problem> {
    let partner = api.partners.get(&path.id)?;
    let is_opted_out = false;
    let has_changed = api
        .mmm
        .set_opt_out(&partner, &path.sender, &path.number, is_opted_out)
        .await?;

    if !has_changed {
        let number = quoted(&path.number);
        return Err(Problem::not_found(format!("{number} has not opted out")));
    }
    Ok(StatusCode::NO_CONTENT)
}
