//! The page of keywords, on which the operator adds registrations and removes keywords.

use axum::response::Response;
use serde::Serialize;

use super::partner_ids;
use crate::api_types::parse_field;
use crate::api_types::registration::{NotificationFormat, RegistrationDocument};
use crate::api_types::subscription::KeywordPage;
use crate::web::console::failure::Failure;
use crate::web::console::fields::{Fields, url_escape};
use crate::web::console::request::{AfterAction, ConsoleRequest, Notice};

#[derive(Serialize)]
struct ListPage {
    #[serde(flatten)]
    results: KeywordPage,
    /// The filters as a query string, for the link to the next page.
    filters: String,
    partner_ids: Vec<String>,
}

pub async fn list(request: ConsoleRequest) -> Response {
    request
        .act_and_show("keywords", run_action(&request), load_list(&request))
        .await
}

async fn load_list(request: &ConsoleRequest) -> Result<ListPage, Failure> {
    let query = request.query.to_query(&["partner", "find", "after"]);
    Ok(ListPage {
        results: request.api.get(&format!("/keywords?{query}")).await?,
        filters: request.query.to_query(&["partner", "find"]),
        partner_ids: partner_ids(request).await?,
    })
}

async fn run_action(request: &ConsoleRequest) -> Result<AfterAction, Failure> {
    let partner = url_escape(request.form.text("partner"));
    let name = url_escape(request.form.untrimmed("id"));
    let registration_path = format!("/partners/{partner}/registrations/{name}");
    let subscription_path = format!("/partners/{partner}/subscriptions/{name}");

    // A Remove button submits the kind of item to remove as its action: `registration` or
    // `subscription`.
    match request.action() {
        "add" => add_registration(request, &registration_path).await,
        "registration" => remove(request, &registration_path).await,
        "subscription" => remove(request, &subscription_path).await,
        _ => Err(Failure::unknown_action()),
    }
}

async fn add_registration(request: &ConsoleRequest, path: &str) -> Result<AfterAction, Failure> {
    if request.api.exists(path).await {
        return Err(Failure::conflict(
            "the partner has a registration of that name already",
        ));
    }

    let registration = read_registration(&request.form)?;
    request.api.put(path, &registration).await?;
    Ok(AfterAction::Reload(Notice::Saved))
}

fn read_registration(form: &Fields) -> Result<RegistrationDocument, Failure> {
    let format = match form.optional("format") {
        Some(text) => parse_field("format", text)?,
        None => NotificationFormat::default(),
    };
    let generation = match form.optional("generation") {
        Some(text) => Some(parse_field("generation", text)?),
        None => None,
    };

    Ok(RegistrationDocument {
        id: form.untrimmed("id").to_owned(),
        number: form.text("number").to_owned(),
        criteria: form.optional("criteria").map(str::to_owned),
        endpoint: form.optional("endpoint").map(str::to_owned),
        format,
        generation,
        // The form has no inputs for `correlator` and `replies`.
        correlator: None,
        replies: false,
    })
}

async fn remove(request: &ConsoleRequest, path: &str) -> Result<AfterAction, Failure> {
    request.api.delete(path).await?;
    Ok(AfterAction::Reload(Notice::Deleted))
}
