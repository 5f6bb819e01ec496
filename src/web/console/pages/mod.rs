//! The console's pages.
//!
//! A page's `...Page` struct holds the variables of its template. The same handler answers the
//! `GET` that shows a page and the `POST` of any form on it.

mod callbacks;
mod incidents;
mod keywords;
mod messages;
mod partner_forms;
mod partners;
mod phone;
mod reports;
mod subscribers;
mod traces;

use std::sync::Arc;

use axum::Router;
use axum::handler::Handler;
use axum::routing::{MethodRouter, get};

use super::failure::Failure;
use super::request::ConsoleRequest;
use super::{Console, HOME_PATH};
use crate::api_types::monitoring::Overview;
use crate::api_types::partner::PartnerList;

pub fn router() -> Router<Arc<Console>> {
    Router::new()
        .route(HOME_PATH, get(reports::overview))
        .route("/console/usage", get(reports::usage))
        .route("/console/usage.csv", get(reports::usage_csv))
        .route("/console/audit", get(reports::audit))
        .route("/console/messages", with_forms(messages::search))
        .route("/console/messages/{id}", with_forms(messages::details))
        .route("/console/callbacks", with_forms(callbacks::list))
        .route("/console/incidents", get(incidents::list))
        .route("/console/traces", with_forms(traces::list))
        .route("/console/traces/{id}", with_forms(traces::details))
        .route("/console/partners", with_forms(partners::list))
        .route("/console/partners/{id}", with_forms(partners::details))
        .route("/console/keywords", with_forms(keywords::list))
        .route("/console/subscribers", with_forms(subscribers::list))
        .route(
            "/console/subscribers/{number}",
            with_forms(subscribers::details),
        )
        .route(
            "/console/subscribers/{number}/{folder}/{uid}",
            get(subscribers::media),
        )
        .route("/console/phone", with_forms(phone::test_phone))
}

/// Routes both `GET` and `POST` to the handler of a page that has forms.
fn with_forms<H, T>(handler: H) -> MethodRouter<Arc<Console>>
where
    H: Handler<T, Arc<Console>>,
    T: 'static,
{
    get(handler.clone()).post(handler)
}

/// Lists the ids of all partners, for a drop-down.
async fn partner_ids(request: &ConsoleRequest) -> Result<Vec<String>, Failure> {
    let PartnerList { partners } = request.api.get("/partners").await?;
    Ok(partners.into_iter().map(|partner| partner.id).collect())
}

/// Lists the names of all SMSC links, for a drop-down. The list is empty while the store cannot be
/// written, so that the pages which help with finding a fault still load then.
async fn smsc_names(request: &ConsoleRequest) -> Vec<String> {
    let Ok(Overview { links, .. }) = request.api.get("/overview").await else {
        return Vec::new();
    };
    let mut names: Vec<String> = links.into_iter().map(|link| link.smsc).collect();
    names.dedup();
    names
}
