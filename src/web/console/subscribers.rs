//! The pages about subscribers and their mailboxes.

use std::sync::Arc;

use axum::Router;
use axum::extract::Path;
use axum::http::header::CONTENT_DISPOSITION;
use axum::http::{HeaderValue, Method, StatusCode};
use axum::response::Response;
use axum::routing::get;
use serde_json::{Value, json};

use super::Console;
use super::visit::{ConsoleRequest, Done, Failure, segment};

pub fn router() -> Router<Arc<Console>> {
    Router::new()
        .route("/console/subscribers", get(subscribers).post(subscribers))
        .route(
            "/console/subscribers/{number}",
            get(subscriber).post(subscriber),
        )
        .route("/console/subscribers/{number}/{folder}/{uid}", get(media))
}

async fn subscribers(visit: ConsoleRequest) -> Response {
    let add = async {
        let number = visit
            .form
            .given("number")
            .ok_or_else(|| Failure::bad("give the subscriber's number"))?;
        let target = format!("/subscribers/{}", segment(number));
        if visit.get(&target).await.is_ok() {
            return Err(Failure::new(
                StatusCode::CONFLICT,
                format!("there is a subscriber {number} already"),
            ));
        }
        visit
            .call(
                Method::PUT,
                &target,
                json!({ "pin": visit.form.given("pin") }),
            )
            .await?;
        Ok(Done::There(format!("/console{target}?done=saved")))
    };
    let load = async {
        match visit.query.given("find") {
            Some(number) => Ok(
                json!({ "subscribers": Vec::from_iter(visit.get(&format!("/subscribers/{}", segment(number))).await.ok()) }),
            ),
            None => {
                visit
                    .get(&format!("/subscribers?{}", visit.query.query(&["after"])))
                    .await
            }
        }
    };
    visit.act_and_show("subscribers", add, load).await
}

async fn subscriber(Path(number): Path<String>, visit: ConsoleRequest) -> Response {
    let (target, form) = (format!("/subscribers/{}", segment(&number)), &visit.form);
    let act = async {
        let message = format!("{target}/messages/{}", segment(form.text("uid")));
        match visit.action() {
            "save" => {
                let mut account = visit.get(&target).await?;
                (account["visual"], account["blocked"], account["pin"]) = (
                    form.is_on("visual").into(),
                    form.is_on("blocked").into(),
                    form.given("pin").into(),
                );
                visit
                    .call(Method::PUT, &target, account)
                    .await
                    .map(|_| Done::Here("saved"))
            }
            mark @ ("heard" | "new") => visit
                .call(Method::PATCH, &message, json!({ "heard": mark == "heard" }))
                .await
                .map(|_| Done::Here("saved")),
            "discard" => visit.delete(&message).await.map(|_| Done::Here("deleted")),
            "delete" => visit
                .delete(&target)
                .await
                .map(|_| Done::There("/console/subscribers?done=deleted".to_owned())),
            _ => visit.no_such_action(),
        }
    };
    let load = async {
        let mut data = json!({ "subscriber": visit.get(&target).await? });
        for list in ["messages", "greetings", "watchers"] {
            data[list] = visit.get(&format!("{target}/{list}")).await?["items"].take();
        }
        Ok(data)
    };
    visit.act_and_show("subscriber", act, load).await
}

/// Sound comes in a form that browsers play. Anything else is a caller's file, and is only downloaded.
async fn media(
    Path((number, folder, uid)): Path<(String, String, String)>,
    visit: ConsoleRequest,
) -> Response {
    let target = format!(
        "/subscribers/{}/{}/{}/media",
        segment(&number),
        segment(&folder),
        segment(&uid)
    );
    if let Ok(sound) = visit
        .fetch(Method::GET, &format!("{target}?codec=pcm"), &Value::Null)
        .await
    {
        return sound;
    }
    let attach = |mut file: Response| {
        file.headers_mut()
            .insert(CONTENT_DISPOSITION, HeaderValue::from_static("attachment"));
        file
    };
    visit
        .fetch(Method::GET, &target, &Value::Null)
        .await
        .map_or_else(|failure| visit.fail(failure), attach)
}
