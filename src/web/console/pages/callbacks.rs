//! The page of failed callbacks.

use axum::http::Method;
use axum::response::Response;

use crate::api_types::callback::FailedCallbackPage;
use crate::web::console::failure::Failure;
use crate::web::console::fields::url_escape;
use crate::web::console::request::{AfterAction, ConsoleRequest, Notice};

pub async fn list(request: ConsoleRequest) -> Response {
    request
        .act_and_show("callbacks", replay(&request), load_list(&request))
        .await
}

async fn load_list(request: &ConsoleRequest) -> Result<FailedCallbackPage, Failure> {
    let query = request.query.to_query(&["partner", "state", "after"]);
    request.api.get(&format!("/callbacks?{query}")).await
}

/// Replays the callback that the form names, or else all that match the page's filters.
pub async fn replay(request: &ConsoleRequest) -> Result<AfterAction, Failure> {
    let target = match request.form.optional("callback") {
        Some(id) => format!("/callbacks/{}/replay", url_escape(id)),
        None => {
            let filters = request.query.to_query(&["partner", "state"]);
            format!("/callbacks/replay?{filters}")
        }
    };
    request.api.send_without_body(Method::POST, &target).await?;
    Ok(AfterAction::Reload(Notice::Replayed))
}
