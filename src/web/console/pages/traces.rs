//! The list of PDU traces with the form that starts one, and the page of one trace's PDUs.

use axum::extract::Path;
use axum::http::Method;
use axum::response::Response;
use serde::Serialize;
use serde_json::Value;

use super::smsc_names;
use crate::api_types::trace::{NewTrace, PduEntry, PduPage, TraceDocument, TraceList};
use crate::web::console::failure::Failure;
use crate::web::console::fields::url_escape;
use crate::web::console::request::{AfterAction, ConsoleRequest, Notice};

const LIST_PATH: &str = "/console/traces";

#[derive(Serialize)]
struct ListPage {
    #[serde(flatten)]
    list: TraceList,
    smsc_names: Vec<String>,
}

pub async fn list(request: ConsoleRequest) -> Response {
    request
        .act_and_show("traces", start(&request), load_list(&request))
        .await
}

async fn load_list(request: &ConsoleRequest) -> Result<ListPage, Failure> {
    Ok(ListPage {
        list: request.api.get("/traces").await?,
        smsc_names: smsc_names(request).await,
    })
}

async fn start(request: &ConsoleRequest) -> Result<AfterAction, Failure> {
    let field = |name| request.form.optional(name).map(str::to_owned);
    let max_pdus = field("max_pdus")
        .map(|text| text.parse())
        .transpose()
        .map_err(|_| Failure::bad_request("the most PDUs must be a whole number"))?;
    let new_trace = NewTrace {
        smsc: field("smsc"),
        number: field("number"),
        duration: field("duration"),
        max_pdus,
    };

    let trace: TraceDocument = request.api.post_and_read("/traces", &new_trace).await?;
    Ok(AfterAction::Redirect(format!("{LIST_PATH}/{}", trace.id)))
}

#[derive(Serialize)]
struct DetailsPage {
    trace: TraceDocument,
    pdus: Vec<PduRow>,
    next: Option<String>,
}

#[derive(Serialize)]
struct PduRow {
    #[serde(flatten)]
    entry: PduEntry,
    /// The PDU's fields in their order, which a template's maps do not keep.
    field_list: Vec<(String, Value)>,
}

impl From<PduEntry> for PduRow {
    fn from(entry: PduEntry) -> Self {
        let field_list = entry.pdu.fields.clone().into_iter().collect();
        Self { entry, field_list }
    }
}

pub async fn details(Path(id): Path<String>, request: ConsoleRequest) -> Response {
    let target = format!("/traces/{}", url_escape(&id));
    let action = stop_or_delete(&request, &target);
    request
        .act_and_show("trace", action, load_details(&request, &target))
        .await
}

async fn load_details(request: &ConsoleRequest, target: &str) -> Result<DetailsPage, Failure> {
    let after = request.query.to_query(&["after"]);
    let page: PduPage = request.api.get(&format!("{target}/pdus?{after}")).await?;

    Ok(DetailsPage {
        trace: request.api.get(target).await?,
        pdus: page.pdus.into_iter().map(PduRow::from).collect(),
        next: page.next,
    })
}

async fn stop_or_delete(request: &ConsoleRequest, target: &str) -> Result<AfterAction, Failure> {
    if request.action() == "delete" {
        request.api.delete(target).await?;
        return Ok(AfterAction::Redirect(Notice::Deleted.on_page(LIST_PATH)));
    }

    let stop = format!("{target}/stop");
    request.api.send_without_body(Method::POST, &stop).await?;
    Ok(AfterAction::Reload(Notice::TraceStopped))
}
