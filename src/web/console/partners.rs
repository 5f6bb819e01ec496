//! The pages about partners and their keywords.

use std::sync::Arc;

use axum::Router;
use axum::extract::Path;
use axum::http::{Method, StatusCode};
use axum::response::Response;
use axum::routing::get;
use serde_json::{Value, json};

use super::Console;
use super::visit::{ConsoleRequest, Done, Failure, Fields, segment};
use crate::model::secret::Secret;
use crate::model::time::Day;
use crate::model::time::Timestamp;

pub fn router() -> Router<Arc<Console>> {
    Router::new()
        .route("/console/partners", get(partners).post(partners))
        .route("/console/partners/{id}", get(partner).post(partner))
        .route("/console/keywords", get(keywords).post(keywords))
}

/// Each partner with the parts that it has sent today, as `today`.
async fn with_usage(visit: &ConsoleRequest, mut partners: Value) -> Result<Value, Failure> {
    let usage = visit
        .get(&format!("/usage?from={}", Day::of(Timestamp::now())))
        .await?;
    for partner in partners.as_array_mut().into_iter().flatten() {
        let own = usage["usage"]
            .as_array()
            .into_iter()
            .flatten()
            .filter(|row| row["partner"] == partner["id"]);
        partner["today"] = own
            .filter_map(|row| row["parts"].as_u64())
            .sum::<u64>()
            .into();
    }
    Ok(partners)
}

async fn partners(visit: ConsoleRequest) -> Response {
    let add = async {
        let (id, password) = (
            visit
                .form
                .given("id")
                .ok_or_else(|| Failure::bad("give the partner an id"))?,
            Secret::generate(),
        );
        let target = format!("/partners/{}", segment(id));
        if visit.get(&target).await.is_ok() {
            return Err(Failure::new(
                StatusCode::CONFLICT,
                format!("there is a partner {id} already"),
            ));
        }
        let form = &visit.form;
        let account = json!({ "password": password.expose(), "senders": form.list("senders"), "numbers": form.list("numbers"), "sandbox": form.is_on("sandbox") });
        visit.call(Method::PUT, &target, account).await?;
        Ok(Done::Once(
            json!({ "id": id, "password": password.expose() }),
        ))
    };
    let load = async {
        Ok(
            json!({ "partners": with_usage(&visit, visit.get("/partners").await?["partners"].take()).await? }),
        )
    };
    visit.act_and_show("partners", add, load).await
}

async fn partner(Path(id): Path<String>, visit: ConsoleRequest) -> Response {
    let target = format!("/partners/{}", segment(&id));
    let load = async {
        let mut partner = with_usage(&visit, json!([visit.get(&target).await?])).await?[0].take();
        partner["shown"] = partner.to_string().into();
        for rule in partner["opt_out"].as_array_mut().into_iter().flatten() {
            rule["list"] = visit
                .get(&format!(
                    "{target}/opt-outs/{}",
                    segment(rule["sender"].as_str().unwrap_or_default())
                ))
                .await?;
        }
        Ok(json!({ "partner": partner }))
    };
    visit
        .act_and_show("partner", change(&visit, &target), load)
        .await
}

async fn change(visit: &ConsoleRequest, target: &str) -> Result<Done, Failure> {
    let (form, mut account) = (&visit.form, visit.get(target).await?);
    let opt_out = format!(
        "{target}/opt-outs/{}/{}",
        segment(form.text("sender")),
        segment(form.text("phone"))
    );
    match visit.action() {
        "save" => {
            // Only what was changed on the page is changed, since others may have changed the rest meanwhile.
            let shown: Value = serde_json::from_str(form.text("shown")).unwrap_or_default();
            for (name, value) in policy(form)?
                .into_iter()
                .filter(|(name, value)| shown[name] != *value)
            {
                account[name] = value;
            }
        }
        "drop" => {
            return visit
                .delete(&format!("{target}/backlog"))
                .await
                .map(|_| Done::Here("dropped"));
        }
        action @ ("suspend" | "resume") => account["suspended"] = (action == "suspend").into(),
        action @ ("words" | "no-words") => {
            let others = account["opt_out"]
                .as_array()
                .into_iter()
                .flatten()
                .filter(|rule| rule["sender"] != form.text("sender"));
            let own = json!({ "sender": form.text("sender"), "number": form.given("number"), "stop": form.list("stop"), "start": form.list("start") });
            account["opt_out"] = others
                .cloned()
                .chain((action == "words").then_some(own))
                .collect();
        }
        "opt-out" => {
            return visit
                .call(Method::PUT, &opt_out, Value::Null)
                .await
                .map(|_| Done::Here("saved"));
        }
        "opt-in" => return visit.delete(&opt_out).await.map(|_| Done::Here("saved")),
        action @ ("password" | "signing-secret") => {
            return visit
                .call(
                    Method::POST,
                    &format!("{target}/{action}"),
                    json!({ "overlap": form.given("overlap") }),
                )
                .await
                .map(Done::Once);
        }
        "delete" => {
            return visit
                .delete(target)
                .await
                .map(|_| Done::There("/console/partners?done=deleted".to_owned()));
        }
        _ => return visit.no_such_action(),
    }
    visit
        .call(Method::PUT, target, account)
        .await
        .map(|_| Done::Here("saved"))
}

fn policy(form: &Fields) -> Result<Vec<(&'static str, Value)>, Failure> {
    let mut all = Vec::new();
    for name in [
        "senders",
        "numbers",
        "destinations",
        "source_networks",
        "certificates",
    ] {
        all.push((name, form.list(name).into()));
    }
    for name in ["rate", "quota"] {
        let wrong = |_| {
            Failure::bad(format!(
                "{name} must be a whole number, or empty for no limit"
            ))
        };
        all.push((
            name,
            form.given(name)
                .map(str::parse::<u32>)
                .transpose()
                .map_err(wrong)?
                .filter(|limit| *limit > 0)
                .into(),
        ));
    }
    for name in ["paradigm", "dialect"] {
        all.push((name, form.given(name).into()));
    }
    for name in ["sandbox", "charging", "voicemail"] {
        all.push((name, form.is_on(name).into()));
    }
    Ok(all)
}

async fn keywords(visit: ConsoleRequest) -> Response {
    let act = async {
        let form = &visit.form;
        let target = |kind: &str| {
            format!(
                "/partners/{}/{kind}s/{}",
                segment(form.text("partner")),
                segment(form.exact("id"))
            )
        };
        match visit.action() {
            "add" if visit.get(&target("registration")).await.is_ok() => Err(Failure::new(
                StatusCode::CONFLICT,
                "the partner has a registration of that name already",
            )),
            "add" => {
                let new = json!({ "number": form.text("number"), "criteria": form.given("criteria"), "endpoint": form.given("endpoint"), "format": form.given("format") });
                visit
                    .call(Method::PUT, &target("registration"), new)
                    .await
                    .map(|_| Done::Here("saved"))
            }
            kind @ ("registration" | "subscription") => visit
                .delete(&target(kind))
                .await
                .map(|_| Done::Here("deleted")),
            _ => visit.no_such_action(),
        }
    };
    let load = async {
        let mut data = visit
            .get(&format!(
                "/keywords?{}",
                visit.query.query(&["partner", "find", "after"])
            ))
            .await?;
        data["search"] = visit.query.query(&["partner", "find"]).into();
        data["partners"] = visit.get("/partners").await?["partners"].take();
        Ok(data)
    };
    visit.act_and_show("keywords", act, load).await
}
