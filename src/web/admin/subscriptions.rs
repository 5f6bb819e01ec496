//! `/admin/v1/partners/{id}/subscriptions`: what a partner has subscribed to by itself.

use std::sync::Arc;

use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::{delete, get};
use axum::{Json, Router};
use serde::Serialize;
use utoipa::ToSchema;

use super::problem::{Path, Problem};
use super::{AdminApi, Api};
use crate::model::endpoint::without_secrets;
use crate::model::fault::Fault;
use crate::model::route::{Route, RouteKind};

const KINDS: [RouteKind; 2] = [RouteKind::Subscription, RouteKind::Receipts];

pub fn router() -> Router<Arc<AdminApi>> {
    Router::new()
        .route("/admin/v1/partners/{id}/subscriptions", get(list_subscriptions))
        .route("/admin/v1/partners/{id}/subscriptions/{subscription}", delete(end_subscription))
}

#[derive(Serialize, ToSchema)]
pub struct Subscription {
    id: String,
    /// `messages` or `receipts`.
    kind: &'static str,
    numbers: Vec<String>,
    criteria: String,
    /// Without its credentials and query.
    endpoint: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct SubscriptionList {
    subscriptions: Vec<Subscription>,
}

/// List a partner's subscriptions
#[utoipa::path(get, path = "/admin/v1/partners/{id}/subscriptions", tag = "Partners", params(("id" = String, Path, example = "bakery")),
    responses((status = 200, description = "Those made over SOAP and REST", body = SubscriptionList)))]
async fn list_subscriptions(State(api): Api, Path(id): Path<String>) -> Result<Json<SubscriptionList>, Problem> {
    let partner = api.partners.get(&id)?;
    let describe = |route: Arc<Route>| Subscription {
        id: route.name.clone(),
        kind: if route.kind == RouteKind::Receipts { "receipts" } else { "messages" },
        numbers: route.numbers.iter().map(ToString::to_string).collect(),
        criteria: route.criteria.clone(),
        endpoint: route.target.as_ref().map(|target| without_secrets(&target.endpoint)),
    };
    let routes = KINDS.into_iter().flat_map(|kind| api.mmm.routes(&partner, kind));
    Ok(Json(SubscriptionList { subscriptions: routes.map(describe).collect() }))
}

/// End a partner's subscription
#[utoipa::path(delete, path = "/admin/v1/partners/{id}/subscriptions/{subscription}", tag = "Partners",
    params(("id" = String, Path, example = "bakery"), ("subscription" = String, Path)), responses((status = 204, description = "Ended")))]
async fn end_subscription(State(api): Api, Path((id, name)): Path<(String, String)>) -> Result<StatusCode, Problem> {
    let partner = api.partners.get(&id)?;
    let kind = KINDS.into_iter().find(|kind| api.mmm.route(&partner, *kind, &name).is_ok());
    api.mmm.remove_route(&partner, kind.ok_or_else(|| Fault::unknown("subscription", &name))?, &name).await?;
    Ok(StatusCode::NO_CONTENT)
}
