//! The pages about traffic: the overview, messages, callbacks, usage, the audit trail, and the simulated phone.

use std::sync::Arc;

use axum::Router;
use axum::extract::Path;
use axum::http::Method;
use axum::response::Response;
use axum::routing::get;
use serde_json::{Value, json};

use super::visit::{ConsoleRequest, Done, Failure, segment};
use super::{Console, HOME};

const USAGE: [&str; 3] = ["from", "to", "partner"];
const PHONE: &str = "+15555550101";
/// How many messages the phone shows.
const SCREEN: usize = 40;

pub fn router() -> Router<Arc<Console>> {
    Router::new()
        .route(HOME, get(overview))
        .route("/console/messages", get(messages).post(messages))
        .route("/console/messages/{id}", get(message).post(message))
        .route("/console/callbacks", get(callbacks).post(callbacks))
        .route("/console/usage", get(usage))
        .route("/console/usage.csv", get(usage_file))
        .route("/console/audit", get(audit))
        .route("/console/phone", get(phone).post(phone))
}

async fn overview(visit: ConsoleRequest) -> Response {
    let load = async {
        let mut data = visit.get("/overview").await?;
        data["chart"] = visit
            .get(&format!("/traffic?{}", visit.query.query(&["range"])))
            .await?;
        data["partners"] = visit.get("/partners").await?["partners"]
            .as_array()
            .map(Vec::len)
            .into();
        Ok(data)
    };
    visit.show("overview", load).await
}

async fn messages(visit: ConsoleRequest) -> Response {
    let erase = async {
        let erased = visit
            .call(
                Method::POST,
                "/erasures",
                json!({ "number": visit.form.text("number") }),
            )
            .await?;
        Ok(Done::Once(erased))
    };
    let load = async {
        // One box takes both, since an id is longer than any number.
        let is_id =
            |text: &&str| text.len() > 15 && text.parse::<u64>().is_ok() && !text.starts_with('0');
        let named = visit.query.given("find").map(|find| {
            format!(
                "{}={}",
                if is_id(&find) { "id" } else { "number" },
                segment(find)
            )
        });
        let query = format!(
            "{}&{}",
            named.unwrap_or_default(),
            visit
                .query
                .query(&["partner", "status", "direction", "before"])
        );
        let mut data = visit.get(&format!("/messages?{query}")).await?;
        data["search"] = visit
            .query
            .query(&["find", "partner", "status", "direction"])
            .into();
        data["is_by_number"] = visit
            .query
            .given("find")
            .is_some_and(|find| !is_id(&find))
            .into();
        data["partners"] = visit.get("/partners").await?["partners"].take();
        Ok(data)
    };
    visit.act_and_show("messages", erase, load).await
}

async fn replay(visit: &ConsoleRequest) -> Result<Done, Failure> {
    let target = match visit.form.given("callback") {
        Some(id) => format!("/callbacks/{}/replay", segment(id)),
        None => format!(
            "/callbacks/replay?{}",
            visit.query.query(&["partner", "state"])
        ),
    };
    visit
        .call(Method::POST, &target, Value::Null)
        .await
        .map(|_| Done::Here("replayed"))
}

async fn message(Path(id): Path<String>, visit: ConsoleRequest) -> Response {
    let load = async {
        Ok(json!({ "message": visit.get(&format!("/messages/{}", segment(&id))).await? }))
    };
    visit.act_and_show("message", replay(&visit), load).await
}

async fn callbacks(visit: ConsoleRequest) -> Response {
    let target = format!(
        "/callbacks?{}",
        visit.query.query(&["partner", "state", "after"])
    );
    visit
        .act_and_show("callbacks", replay(&visit), visit.get(&target))
        .await
}

async fn usage(visit: ConsoleRequest) -> Response {
    let load = async {
        let mut data = visit
            .get(&format!("/usage?{}", visit.query.query(&USAGE)))
            .await?;
        data["search"] = visit.query.query(&USAGE).into();
        data["partners"] = visit.get("/partners").await?["partners"].take();
        Ok(data)
    };
    visit.show("usage", load).await
}

async fn usage_file(visit: ConsoleRequest) -> Response {
    let target = format!("/usage?format=csv&{}", visit.query.query(&USAGE));
    visit
        .fetch(Method::GET, &target, &Value::Null)
        .await
        .unwrap_or_else(|failure| visit.fail(failure))
}

async fn audit(visit: ConsoleRequest) -> Response {
    let load = async {
        let mut data = visit
            .get(&format!("/audit?{}", visit.query.query(&["before"])))
            .await?;
        for entry in data["entries"]
            .as_array_mut()
            .into_iter()
            .flatten()
            .filter(|entry| !entry["result"].is_null())
        {
            entry["result"] = format!("{:#}", entry["result"]).into();
        }
        Ok(data)
    };
    visit.show("audit", load).await
}

async fn phone(visit: ConsoleRequest) -> Response {
    let number = visit.query.given("number").unwrap_or(PHONE);
    let inbox = format!("/handsets/{}/messages", segment(number));
    let send = async {
        let to = visit.form.text("to");
        visit
            .call(
                Method::POST,
                &inbox,
                json!({ "to": to, "text": visit.form.exact("text") }),
            )
            .await?;
        Ok(Done::There(format!(
            "/console/phone?number={}&to={}",
            segment(number),
            segment(to)
        )))
    };
    let load = async {
        let sent = visit
            .get(&format!(
                "/messages?direction=in&limit={SCREEN}&number={}",
                segment(number)
            ))
            .await?;
        let received = visit.get(&inbox).await?;
        let mut thread: Vec<&Value> = [&sent, &received]
            .into_iter()
            .filter_map(|all| all["messages"].as_array())
            .flatten()
            .collect();
        thread.sort_by_key(|one| {
            std::cmp::Reverse(one["at"].as_str().or(one["received_at"].as_str()))
        });
        thread.truncate(SCREEN);
        Ok(
            json!({ "number": number, "thread": thread, "keywords": visit.get("/keywords").await?["keywords"] }),
        )
    };
    visit.act_and_show("phone", send, load).await
}
