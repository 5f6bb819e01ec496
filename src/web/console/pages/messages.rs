//! The message search, and the page of one message with its timeline.

use axum::extract::Path;
use axum::response::Response;
use serde::Serialize;
use serde_json::json;

use super::{callbacks, partner_ids};
use crate::api_types::message::{
    ErasureCounts, ErasureRequest, MessagePage, RequeueCount, RequeueRequest, TracedMessage,
};
use crate::web::console::failure::Failure;
use crate::web::console::fields::url_escape;
use crate::web::console::request::{AfterAction, ConsoleRequest};

/// The most digits that an international number has.
const MAX_MSISDN_DIGITS: usize = 15;

#[derive(Serialize)]
struct SearchPage {
    #[serde(flatten)]
    results: MessagePage,
    /// The filters as a query string, for the link to the next page.
    filters: String,
    /// Whether the search is for one phone, whose data can then be erased.
    is_by_number: bool,
    partner_ids: Vec<String>,
}

pub async fn search(request: ConsoleRequest) -> Response {
    request
        .act_and_show(
            "messages",
            requeue_or_erase(&request),
            load_search(&request),
        )
        .await
}

async fn load_search(request: &ConsoleRequest) -> Result<SearchPage, Failure> {
    let query = &request.query;

    // One search box takes both an id and a phone number.
    let find = query.optional("find");
    let id_or_number = match find {
        Some(id) if is_message_id(id) => format!("id={}", url_escape(id)),
        Some(number) => format!("number={}", url_escape(number)),
        None => String::new(),
    };
    let other_filters = query.to_query(&["partner", "status", "direction", "before"]);
    let target = format!("/messages?{id_or_number}&{other_filters}");

    Ok(SearchPage {
        results: request.api.get(&target).await?,
        filters: query.to_query(&["find", "partner", "status", "direction"]),
        is_by_number: find.is_some_and(|text| !is_message_id(text)),
        partner_ids: partner_ids(request).await?,
    })
}

/// Returns whether search text is a message id and not a phone number. An id is longer than any
/// number, unless the number is written with a dialling prefix such as `00`.
fn is_message_id(text: &str) -> bool {
    text.len() > MAX_MSISDN_DIGITS && text.parse::<u64>().is_ok() && !text.starts_with('0')
}

async fn requeue_or_erase(request: &ConsoleRequest) -> Result<AfterAction, Failure> {
    if request.action() == "requeue" {
        requeue(request).await
    } else {
        erase(request).await
    }
}

/// Hands out again the messages that a partner has polled from a registration.
async fn requeue(request: &ConsoleRequest) -> Result<AfterAction, Failure> {
    let form = &request.form;
    let partner = url_escape(form.text("partner"));
    let registration = url_escape(form.text("registration"));
    let target = format!("/partners/{partner}/registrations/{registration}/requeue");
    let since = form.text("since").to_owned();

    let count: RequeueCount = request
        .api
        .post_and_read(&target, &RequeueRequest { since })
        .await?;
    Ok(AfterAction::ShowOnce(json!(count)))
}

async fn erase(request: &ConsoleRequest) -> Result<AfterAction, Failure> {
    let erasure = ErasureRequest {
        number: request.form.text("number").to_owned(),
    };
    let counts: ErasureCounts = request.api.post_and_read("/erasures", &erasure).await?;
    Ok(AfterAction::ShowOnce(json!(counts)))
}

#[derive(Serialize)]
struct DetailsPage {
    message: TracedMessage,
}

pub async fn details(Path(id): Path<String>, request: ConsoleRequest) -> Response {
    let replay = callbacks::replay(&request);
    request
        .act_and_show("message", replay, load_details(&request, &id))
        .await
}

async fn load_details(request: &ConsoleRequest, id: &str) -> Result<DetailsPage, Failure> {
    let target = format!("/messages/{}", url_escape(id));
    let message = request.api.get(&target).await?;
    Ok(DetailsPage { message })
}
