//! The pages without actions: the overview, the usage report and the audit trail.

use axum::response::Response;
use serde::Serialize;

use super::partner_ids;
use crate::api_types::audit::AuditPage;
use crate::api_types::monitoring::{Overview, TrafficChart};
use crate::api_types::usage::UsageReport;
use crate::web::console::failure::Failure;
use crate::web::console::request::ConsoleRequest;

/// The query parameters that the usage page passes on to the admin API.
const USAGE_FILTERS: [&str; 3] = ["from", "to", "partner"];

#[derive(Serialize)]
struct OverviewPage {
    #[serde(flatten)]
    overview: Overview,
    chart: TrafficChart,
    has_partners: bool,
}

pub async fn overview(request: ConsoleRequest) -> Response {
    request.show("overview", load_overview(&request)).await
}

async fn load_overview(request: &ConsoleRequest) -> Result<OverviewPage, Failure> {
    let range = request.query.to_query(&["range"]);
    Ok(OverviewPage {
        overview: request.api.get("/overview").await?,
        chart: request.api.get(&format!("/traffic?{range}")).await?,
        has_partners: !partner_ids(request).await?.is_empty(),
    })
}

#[derive(Serialize)]
struct UsagePage {
    #[serde(flatten)]
    report: UsageReport,
    /// The filters as a query string, for the link to the CSV file.
    filters: String,
    partner_ids: Vec<String>,
}

pub async fn usage(request: ConsoleRequest) -> Response {
    request.show("usage", load_usage(&request)).await
}

async fn load_usage(request: &ConsoleRequest) -> Result<UsagePage, Failure> {
    let filters = request.query.to_query(&USAGE_FILTERS);
    Ok(UsagePage {
        report: request.api.get(&format!("/usage?{filters}")).await?,
        filters,
        partner_ids: partner_ids(request).await?,
    })
}

pub async fn usage_csv(request: ConsoleRequest) -> Response {
    let filters = request.query.to_query(&USAGE_FILTERS);
    let target = format!("/usage?format=csv&{filters}");
    match request.api.download(&target).await {
        Ok(file) => file,
        Err(failure) => request.failure_page(failure),
    }
}

pub async fn audit(request: ConsoleRequest) -> Response {
    request.show("audit", load_audit(&request)).await
}

/// Loads a page of the audit trail, with each recorded result replaced by its indented JSON text.
async fn load_audit(request: &ConsoleRequest) -> Result<AuditPage, Failure> {
    let before = request.query.to_query(&["before"]);
    let mut page: AuditPage = request.api.get(&format!("/audit?{before}")).await?;

    for entry in &mut page.entries {
        if !entry.result.is_null() {
            entry.result = format!("{:#}", entry.result).into();
        }
    }
    Ok(page)
}
