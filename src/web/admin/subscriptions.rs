//! `/admin/v1/partners/{id}/subscriptions`, the subscriptions that a partner has made itself over
//! SOAP or REST, and `/admin/v1/keywords`, which lists the keywords of all partners.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::Deserialize;
use utoipa::IntoParams;

use super::extract::{Path, Query};
use super::paging::PAGE_SIZE;
use super::problem::Problem;
use super::{AdminApi, ApiState};
use crate::api_types::subscription::{
    KeywordEntry, KeywordPage, SubscriptionList, SubscriptionSummary,
};
use crate::model::fault::Fault;
use crate::model::messaging::subscription::SubscriptionKind;
use crate::model::partner::Partner;

/// The kinds of subscription that a partner makes itself.
const PARTNER_MADE_KINDS: [SubscriptionKind; 2] =
    [SubscriptionKind::Messages, SubscriptionKind::Receipts];

/// The kinds of subscription that receive MO messages by keyword.
const KEYWORD_KINDS: [SubscriptionKind; 2] =
    [SubscriptionKind::Registration, SubscriptionKind::Messages];

/// List a partner's subscriptions
#[utoipa::path(
    get,
    path = "/admin/v1/partners/{id}/subscriptions",
    tag = "Partners",
    params(("id" = String, Path, example = "bakery")),
    responses(
        (status = 200, description = "Those made over SOAP and REST", body = SubscriptionList)
    )
)]
pub async fn list_subscriptions(
    State(api): ApiState,
    Path(id): Path<String>,
) -> Result<Json<SubscriptionList>, Problem> {
    let partner = api.partners.get(&id)?;

    let mut subscriptions = Vec::new();
    for kind in PARTNER_MADE_KINDS {
        for subscription in api.mmm.subscriptions(&partner, kind) {
            subscriptions.push(SubscriptionSummary::from(subscription.as_ref()));
        }
    }
    Ok(Json(SubscriptionList { subscriptions }))
}

/// End a partner's subscription
#[utoipa::path(
    delete,
    path = "/admin/v1/partners/{id}/subscriptions/{subscription}",
    tag = "Partners",
    params(("id" = String, Path, example = "bakery"), ("subscription" = String, Path)),
    responses((status = 204, description = "Ended"))
)]
pub async fn end_subscription(
    State(api): ApiState,
    Path((id, name)): Path<(String, String)>,
) -> Result<StatusCode, Problem> {
    let partner = api.partners.get(&id)?;

    for kind in PARTNER_MADE_KINDS {
        if api.mmm.subscription(&partner, kind, &name).is_ok() {
            api.mmm.remove_subscription(&partner, kind, &name).await?;
            return Ok(StatusCode::NO_CONTENT);
        }
    }
    Err(Fault::unknown("subscription", &name).into())
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct KeywordQuery {
    partner: Option<String>,
    /// Only the entries whose keyword or number contains this text.
    find: Option<String>,
    /// The `next` value of the previous page.
    after: Option<usize>,
}

/// List the keywords that subscriptions and registrations hold
#[utoipa::path(
    get,
    path = "/admin/v1/keywords",
    tag = "Partners",
    params(KeywordQuery),
    responses((status = 200, description = "Up to 500 of them", body = KeywordPage))
)]
pub async fn list_keywords(
    State(api): ApiState,
    Query(query): Query<KeywordQuery>,
) -> Result<Json<KeywordPage>, Problem> {
    let partners = match &query.partner {
        Some(id) => vec![api.partners.get(id)?],
        None => api.partners.all(),
    };
    let search_text = query.find.unwrap_or_default().to_lowercase();

    let mut matches = Vec::new();
    for partner in &partners {
        matches.extend(find_keywords(&api, partner, &search_text));
    }
    matches.sort_by_cached_key(|entry| (entry.number.clone(), entry.keyword.to_lowercase()));

    // `after` is the offset in the sorted list of keywords at which the page starts.
    let start = query.after.unwrap_or_default().min(matches.len());
    let end = start + PAGE_SIZE;
    Ok(Json(KeywordPage {
        next: (end < matches.len()).then(|| end.to_string()),
        keywords: matches.into_iter().skip(start).take(PAGE_SIZE).collect(),
    }))
}

/// Lists each pair of a service number and a keyword that `partner` receives, if the number or
/// the keyword contains `search_text`, which is in lower case.
fn find_keywords(api: &AdminApi, partner: &Partner, search_text: &str) -> Vec<KeywordEntry> {
    let mut matches = Vec::new();
    for kind in KEYWORD_KINDS {
        for subscription in api.mmm.subscriptions(partner, kind) {
            let keyword_matches = subscription.criteria.to_lowercase().contains(search_text);
            for number in subscription.numbers.iter().map(ToString::to_string) {
                if keyword_matches || number.contains(search_text) {
                    matches.push(KeywordEntry::new(&subscription, number));
                }
            }
        }
    }
    matches
}
