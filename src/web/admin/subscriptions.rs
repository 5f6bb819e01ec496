//! `/admin/v1/partners/{id}/subscriptions`: what a partner has subscribed to by itself; and everyone's keywords.

use std::sync::Arc;

use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::{delete, get};
use axum::{Json, Router};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::problem::{Path, Problem, Query};
use super::{AdminApi, Api};
use crate::model::fault::Fault;
use crate::model::messaging::subscription::{self, SubscriptionKind};
use crate::model::partner::endpoint::without_secrets;

const PAGE: usize = 500;
const KINDS: [SubscriptionKind; 2] = [SubscriptionKind::Subscription, SubscriptionKind::Receipts];

pub fn router() -> Router<Arc<AdminApi>> {
    Router::new()
        .route("/admin/v1/keywords", get(list_keywords))
        .route(
            "/admin/v1/partners/{id}/subscriptions",
            get(list_subscriptions),
        )
        .route(
            "/admin/v1/partners/{id}/subscriptions/{subscription}",
            delete(end_subscription),
        )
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
async fn list_subscriptions(
    State(api): Api,
    Path(id): Path<String>,
) -> Result<Json<SubscriptionList>, Problem> {
    let partner = api.partners.get(&id)?;
    let describe = |route: Arc<subscription::Subscription>| Subscription {
        id: route.name.clone(),
        kind: if route.kind == SubscriptionKind::Receipts {
            "receipts"
        } else {
            "messages"
        },
        numbers: route.numbers.iter().map(ToString::to_string).collect(),
        criteria: route.criteria.clone(),
        endpoint: route
            .target
            .as_ref()
            .map(|target| without_secrets(&target.endpoint)),
    };
    let routes = KINDS
        .into_iter()
        .flat_map(|kind| api.mmm.routes(&partner, kind));
    Ok(Json(SubscriptionList {
        subscriptions: routes.map(describe).collect(),
    }))
}

/// End a partner's subscription
#[utoipa::path(delete, path = "/admin/v1/partners/{id}/subscriptions/{subscription}", tag = "Partners",
    params(("id" = String, Path, example = "bakery"), ("subscription" = String, Path)), responses((status = 204, description = "Ended")))]
async fn end_subscription(
    State(api): Api,
    Path((id, name)): Path<(String, String)>,
) -> Result<StatusCode, Problem> {
    let partner = api.partners.get(&id)?;
    let kind = KINDS
        .into_iter()
        .find(|kind| api.mmm.route(&partner, *kind, &name).is_ok());
    api.mmm
        .remove_route(
            &partner,
            kind.ok_or_else(|| Fault::unknown("subscription", &name))?,
            &name,
        )
        .await?;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct KeywordSearch {
    partner: Option<String>,
    /// Only those whose keyword or number has this in it.
    find: Option<String>,
    /// The `next` of the page before.
    after: Option<usize>,
}

#[derive(Serialize, ToSchema)]
pub struct HeldKeyword {
    number: String,
    /// Empty is the catch-all, or with `replies` only those.
    keyword: String,
    replies: bool,
    partner: String,
    /// `subscription` or `registration`.
    kind: &'static str,
    id: String,
    /// Without its credentials and query.
    endpoint: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct KeywordPage {
    keywords: Vec<HeldKeyword>,
    next: Option<String>,
}

/// List the keywords that subscriptions and registrations hold
#[utoipa::path(get, path = "/admin/v1/keywords", tag = "Partners", params(KeywordSearch),
    responses((status = 200, description = "Up to 500 of them", body = KeywordPage)))]
async fn list_keywords(
    State(api): Api,
    Query(search): Query<KeywordSearch>,
) -> Result<Json<KeywordPage>, Problem> {
    let partners = search.partner.map_or_else(
        || Ok(api.partners.all()),
        |id| api.partners.get(&id).map(|one| vec![one]),
    )?;
    let of = |partner| {
        [
            SubscriptionKind::Registration,
            SubscriptionKind::Subscription,
        ]
        .map(|kind| api.mmm.routes(partner, kind))
        .concat()
    };
    let (routes, find): (Vec<_>, _) = (
        partners.iter().flat_map(|partner| of(partner)).collect(),
        search.find.unwrap_or_default().to_lowercase(),
    );
    let all = routes.iter().flat_map(|route| {
        route
            .numbers
            .iter()
            .map(move |number| (number.to_string(), route.criteria.to_lowercase(), route))
    });
    let mut all: Vec<_> = all
        .filter(|(number, keyword, _)| number.contains(&find) || keyword.contains(&find))
        .collect();
    all.sort_by(|one, other| (&one.0, &one.1).cmp(&(&other.0, &other.1)));
    let after = search.after.unwrap_or_default().min(all.len());
    let next = (after + PAGE < all.len()).then(|| (after + PAGE).to_string());
    let keywords = all
        .into_iter()
        .skip(after)
        .take(PAGE)
        .map(|(number, _, route)| HeldKeyword {
            number,
            keyword: route.criteria.clone(),
            replies: route.replies,
            partner: route.partner.to_string(),
            kind: route.kind.name(),
            id: route.name.clone(),
            endpoint: route
                .target
                .as_ref()
                .map(|target| without_secrets(&target.endpoint)),
        });
    Ok(Json(KeywordPage {
        keywords: keywords.collect(),
        next,
    }))
}
