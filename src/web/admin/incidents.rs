//! `/admin/v1/incidents` and `/admin/v1/refusals`: whatever the gateway has refused, ignored or
//! could not match.

use axum::Json;
use axum::extract::State;
use serde::Deserialize;
use utoipa::IntoParams;

use super::extract::Query;
use super::paging::{PAGE_SIZE, last_of_full_page};
use super::problem::Problem;
use super::{AdminApi, ApiState};
use crate::api_types::incident::{IncidentEntry, IncidentPage, RefusalPage};
use crate::model::id::{Id, IdType, IncidentId};
use crate::model::messaging::incident::{IncidentFilter, IncidentKind};

const DEFAULT_LIMIT: usize = 200;

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct IncidentQuery {
    kind: Option<IncidentKind>,
    /// Only the incidents about this partner.
    partner: Option<String>,
    /// Only the incidents about the SMSC link of this name.
    smsc: Option<String>,
    /// Only the incidents about this phone number.
    #[param(example = "+15555550101")]
    number: Option<String>,
    /// Only the incidents before this id.
    before: Option<i64>,
    /// The most incidents to return. The default is 200.
    #[param(minimum = 1, maximum = 500)]
    limit: Option<usize>,
}

/// List incidents, newest first
///
/// An incident is something that the gateway has refused, ignored or could not match, such as a
/// receipt for an unknown message.
#[utoipa::path(
    get,
    path = "/admin/v1/incidents",
    tag = "Monitoring",
    params(IncidentQuery),
    responses((status = 200, description = "A page of them", body = IncidentPage))
)]
pub async fn list_incidents(
    State(api): ApiState,
    Query(query): Query<IncidentQuery>,
) -> Result<Json<IncidentPage>, Problem> {
    Ok(Json(find_incidents(&api, query).await?))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct RefusalQuery {
    /// Only the requests of this partner.
    partner: Option<String>,
    /// Only the requests about this phone number.
    #[param(example = "+15555550101")]
    number: Option<String>,
    /// Only the refusals before this id.
    before: Option<i64>,
    /// The most refusals to return. The default is 200.
    #[param(minimum = 1, maximum = 500)]
    limit: Option<usize>,
}

/// List partners' refused requests, newest first
///
/// These are the incidents of the kind `refused_request`.
#[utoipa::path(
    get,
    path = "/admin/v1/refusals",
    tag = "Monitoring",
    params(RefusalQuery),
    responses((status = 200, description = "A page of them", body = RefusalPage))
)]
pub async fn list_refusals(
    State(api): ApiState,
    Query(query): Query<RefusalQuery>,
) -> Result<Json<RefusalPage>, Problem> {
    let query = IncidentQuery {
        kind: Some(IncidentKind::RefusedRequest),
        partner: query.partner,
        smsc: None,
        number: query.number,
        before: query.before,
        limit: query.limit,
    };
    let page = find_incidents(&api, query).await?;

    Ok(Json(RefusalPage {
        refusals: page.incidents,
        next: page.next,
    }))
}

async fn find_incidents(api: &AdminApi, query: IncidentQuery) -> Result<IncidentPage, Problem> {
    let number = match &query.number {
        Some(number) => Some(api.mmm.parse_msisdn(number)?),
        None => None,
    };
    let filter = IncidentFilter {
        kind: query.kind,
        partner: query.partner,
        smsc: query.smsc,
        number,
    };
    let before = match query.before {
        Some(id) => Id(id).into(),
        None => IncidentId::latest(),
    };
    let limit = query.limit.unwrap_or(DEFAULT_LIMIT).clamp(1, PAGE_SIZE);

    let incidents = api.operations.incidents(&filter, before, limit).await?;
    Ok(IncidentPage {
        next: last_of_full_page(&incidents, limit).map(|last| last.id.to_string()),
        incidents: incidents.into_iter().map(IncidentEntry::from).collect(),
    })
}
