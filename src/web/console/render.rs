//! The templates, in which every value is escaped unless it says otherwise.

use std::time::Duration;

use axum::http::StatusCode;
use axum::response::IntoResponse;
use axum::response::{Html, Response};
use minijinja::value::Serde;
use minijinja::{AutoEscape, Environment, UndefinedBehavior};
use serde_json::Value;

use super::Console;
use crate::model::time::Timestamp;

pub fn templates() -> Result<Environment<'static>, minijinja::Error> {
    let mut all = Environment::new();
    all.set_auto_escape_callback(|_| AutoEscape::Html);
    all.set_undefined_behavior(UndefinedBehavior::Chainable);
    macro_rules! add {
        ($($name:literal),+) => { $(all.add_template($name, include_str!(concat!("templates/", $name, ".html")))?;)+ };
    }
    add!(
        "base",
        "parts",
        "login",
        "failure",
        "overview",
        "messages",
        "message",
        "callbacks",
        "usage",
        "audit",
        "phone"
    );
    add!(
        "partners",
        "partner",
        "keywords",
        "subscribers",
        "subscriber"
    );
    all.add_filter("count", grouped);
    all.add_filter("ceiling", ceiling);
    all.add_filter("time", |time: &str| {
        time.get(..19).unwrap_or(time).replace('T', " ")
    });
    all.add_filter("age", |time: &str| {
        Timestamp::parse(time)
            .map(|time| age(Timestamp::now().since(time)))
            .unwrap_or_default()
    });
    all.add_filter("segment", |text: &str| super::visit::segment(text));
    Ok(all)
}

impl Console {
    pub(super) fn render(&self, status: StatusCode, template: &str, context: &Value) -> Response {
        match self
            .templates
            .get_template(template)
            .and_then(|template| template.render(Serde(context)))
        {
            Ok(page) => (status, Html(page)).into_response(),
            Err(error) => {
                tracing::error!(template, %error, "cannot render a page");
                (
                    StatusCode::INTERNAL_SERVER_ERROR,
                    "This page cannot be shown; the log says why.\n",
                )
                    .into_response()
            }
        }
    }
}

fn grouped(number: u64) -> String {
    let digits = number.to_string();
    let groups = digits
        .as_bytes()
        .rchunks(3)
        .rev()
        .map(String::from_utf8_lossy);
    groups.collect::<Vec<_>>().join(",")
}

/// The top of a chart's scale: a round number whose half is whole.
fn ceiling(highest: u64) -> u64 {
    let round = (0..18).flat_map(|power| [2, 4, 6, 8, 10].map(|digit| digit * 10u64.pow(power)));
    round
        .into_iter()
        .find(|round| *round >= highest.max(4))
        .unwrap_or(highest)
}

fn age(age: Duration) -> String {
    match age.as_secs() {
        seconds @ ..120 => format!("{seconds} s"),
        seconds @ ..7200 => format!("{} min", seconds / 60),
        seconds @ ..172_800 => format!("{} h", seconds / 3600),
        seconds => format!("{} days", seconds / 86_400),
    }
}
