//! Loading and rendering the templates, and the filters that they use.
//!
//! Every value that a template prints is escaped as HTML, unless the template says otherwise.

use axum::http::StatusCode;
use axum::response::{Html, IntoResponse, Response};
use minijinja::value::Serde;
use minijinja::{AutoEscape, Environment, UndefinedBehavior};
use serde_json::Value;

use super::Console;
use super::fields::url_escape;
use crate::model::time::Timestamp;

const TEMPLATES: [(&str, &str); 19] = [
    ("audit", include_str!("templates/audit.html")),
    ("base", include_str!("templates/base.html")),
    ("callbacks", include_str!("templates/callbacks.html")),
    ("failure", include_str!("templates/failure.html")),
    ("incidents", include_str!("templates/incidents.html")),
    ("keywords", include_str!("templates/keywords.html")),
    ("login", include_str!("templates/login.html")),
    ("macros", include_str!("templates/macros.html")),
    ("message", include_str!("templates/message.html")),
    ("messages", include_str!("templates/messages.html")),
    ("overview", include_str!("templates/overview.html")),
    ("partner", include_str!("templates/partner.html")),
    ("partners", include_str!("templates/partners.html")),
    ("phone", include_str!("templates/phone.html")),
    ("subscriber", include_str!("templates/subscriber.html")),
    ("subscribers", include_str!("templates/subscribers.html")),
    ("trace", include_str!("templates/trace.html")),
    ("traces", include_str!("templates/traces.html")),
    ("usage", include_str!("templates/usage.html")),
];

/// Compiles all templates, so that a syntax error in any of them stops the daemon's start.
pub fn load_templates() -> Result<Environment<'static>, minijinja::Error> {
    let mut environment = Environment::new();
    environment.set_auto_escape_callback(|_| AutoEscape::Html);
    // With chainable undefined values, a template can use `form.id` even if no form was posted.
    environment.set_undefined_behavior(UndefinedBehavior::Chainable);

    for (name, source) in TEMPLATES {
        environment.add_template(name, source)?;
    }

    environment.add_filter("thousands", group_thousands);
    environment.add_filter("axis_maximum", axis_maximum);
    environment.add_filter("date_time", format_date_time);
    environment.add_filter("age", format_age);
    environment.add_filter("url_escape", url_escape);
    Ok(environment)
}

impl Console {
    /// Renders a page. `variables` is a JSON object. An error in the template is logged, and gives
    /// a 500.
    pub(super) fn render(&self, status: StatusCode, template: &str, variables: &Value) -> Response {
        let rendered = self
            .templates
            .get_template(template)
            .and_then(|template| template.render(Serde(variables)));

        match rendered {
            Ok(page) => (status, Html(page)).into_response(),
            Err(error) => {
                tracing::error!(template, %error, "cannot render a page");
                let message = "This page cannot be shown; the log says why.\n";
                (StatusCode::INTERNAL_SERVER_ERROR, message).into_response()
            }
        }
    }
}

/// Formats 1234567 as `1,234,567`.
fn group_thousands(number: u64) -> String {
    let digits = number.to_string();
    let groups: Vec<_> = digits
        .as_bytes()
        .rchunks(3)
        .rev()
        .map(String::from_utf8_lossy)
        .collect();
    groups.join(",")
}

/// Returns the top of a chart's vertical axis: the lowest round number that is at least `highest`.
/// It is even, because the middle of the axis is labelled too.
fn axis_maximum(highest: u64) -> u64 {
    const SHORTEST_AXIS: u64 = 4;
    const MAX_EXPONENT: u32 = 17;

    for exponent in 0..=MAX_EXPONENT {
        for factor in [2, 4, 6, 8, 10] {
            let candidate = factor * 10u64.pow(exponent);
            if candidate >= highest.max(SHORTEST_AXIS) {
                return candidate;
            }
        }
    }
    highest
}

/// Formats `2026-01-31T12:00:00.000Z` as `2026-01-31 12:00:00`.
fn format_date_time(rfc3339: &str) -> String {
    let length = "2026-01-31T12:00:00".len();
    rfc3339.get(..length).unwrap_or(rfc3339).replace('T', " ")
}

/// Formats the time since `rfc3339`, in the largest unit of which at least two have passed.
fn format_age(rfc3339: &str) -> String {
    const MINUTE: u64 = 60;
    const HOUR: u64 = 60 * MINUTE;
    const DAY: u64 = 24 * HOUR;

    let Some(time) = Timestamp::parse(rfc3339) else {
        return String::new();
    };
    let seconds = Timestamp::now().since(time).as_secs();
    if seconds < 2 * MINUTE {
        format!("{seconds} s")
    } else if seconds < 2 * HOUR {
        format!("{} min", seconds / MINUTE)
    } else if seconds < 2 * DAY {
        format!("{} h", seconds / HOUR)
    } else {
        format!("{} days", seconds / DAY)
    }
}
