//! The page of incidents: whatever the gateway has refused, ignored or could not match.

use axum::response::Response;
use serde::Serialize;

use super::{partner_ids, smsc_names};
use crate::api_types::incident::IncidentPage;
use crate::model::messaging::incident::IncidentKind;
use crate::web::console::failure::Failure;
use crate::web::console::request::ConsoleRequest;

#[derive(Serialize)]
struct ListPage {
    #[serde(flatten)]
    results: IncidentPage,
    /// The filters as a query string, for the link to the next page.
    filters: String,
    kinds: &'static [IncidentKind],
    partner_ids: Vec<String>,
    smsc_names: Vec<String>,
}

pub async fn list(request: ConsoleRequest) -> Response {
    request.show("incidents", load_list(&request)).await
}

async fn load_list(request: &ConsoleRequest) -> Result<ListPage, Failure> {
    let query = &request.query;
    let filters = query.to_query(&["kind", "partner", "smsc", "number"]);
    let target = format!("/incidents?{filters}&{}", query.to_query(&["before"]));

    Ok(ListPage {
        results: request.api.get(&target).await?,
        filters,
        kinds: IncidentKind::ALL,
        partner_ids: partner_ids(request).await?,
        smsc_names: smsc_names(request).await,
    })
}
