//! `/admin/v1/usage`

use std::sync::Arc;

use axum::extract::State;
use axum::http::header::{ACCEPT, CONTENT_DISPOSITION, CONTENT_TYPE};
use axum::http::{HeaderMap, StatusCode};
use axum::response::IntoResponse;
use axum::response::Response;
use axum::routing::get;
use axum::{Json, Router};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::problem::{Problem, Query};
use super::{AdminApi, Api};
use crate::model::fault::quoted;
use crate::model::partner::usage::Tariff;
use crate::model::partner::usage::Usage;
use crate::model::time::Day;
use crate::model::time::Timestamp;
use crate::web::request::header;

const COLUMNS: [&str; 8] = [
    "day", "partner", "outcome", "code", "currency", "amount", "messages", "parts",
];

pub fn router() -> Router<Arc<AdminApi>> {
    Router::new().route("/admin/v1/usage", get(get_usage))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Period {
    /// The first day, in UTC. The default is the first of the month of `to`.
    #[param(format = Date)]
    from: Option<String>,
    /// The last day. The default is today.
    #[param(format = Date)]
    to: Option<String>,
    partner: Option<String>,
    #[param(pattern = "^(json|csv)$")]
    format: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct UsageRow {
    /// The day on which the messages were accepted.
    #[schema(format = Date)]
    day: String,
    partner: String,
    /// `waiting`, `sent`, `delivered`, `impossible` or `uncertain`, as it is now; or `sandbox`, or `received`.
    outcome: String,
    /// The charging information that the partner passed. The amount is for one message.
    code: Option<String>,
    currency: Option<String>,
    amount: Option<String>,
    /// One for each recipient.
    messages: usize,
    parts: usize,
}

impl From<Usage> for UsageRow {
    fn from(
        Usage {
            day,
            partner,
            outcome,
            tariff:
                Tariff {
                    code,
                    currency,
                    amount,
                },
            messages,
            parts,
        }: Usage,
    ) -> Self {
        Self {
            day: day.to_string(),
            partner,
            outcome,
            code,
            currency,
            amount,
            messages,
            parts,
        }
    }
}

#[derive(Serialize, ToSchema)]
pub struct UsageReport {
    from: String,
    to: String,
    usage: Vec<UsageRow>,
}

/// Usage by day, partner, outcome and charging information
#[utoipa::path(get, path = "/admin/v1/usage", tag = "Messages", params(Period),
    responses((status = 200, description = "The rows", content((UsageReport = "application/json"), (String = "text/csv")))))]
async fn get_usage(
    State(api): Api,
    headers: HeaderMap,
    Query(period): Query<Period>,
) -> Result<Response, Problem> {
    let day = |name: &str, text: String| {
        Day::parse(&text).ok_or_else(|| {
            Problem::bad_request(format!(
                "{name}: {} is no day such as 2026-01-31",
                quoted(&text)
            ))
        })
    };
    let to = period
        .to
        .map_or_else(|| Ok(Day::of(Timestamp::now())), |text| day("to", text))?;
    let from = period
        .from
        .map_or_else(|| Ok(to.first_of_month()), |text| day("from", text))?;
    let usage = api
        .operations
        .usage(from, to, period.partner.as_deref())
        .await?
        .into_iter()
        .map(UsageRow::from);
    let accepted = if header(&headers, ACCEPT) == Some("text/csv") {
        "csv"
    } else {
        "json"
    };
    match period.format.as_deref().unwrap_or(accepted) {
        "json" => Ok(Json(UsageReport {
            from: from.to_string(),
            to: to.to_string(),
            usage: usage.collect(),
        })
        .into_response()),
        "csv" => {
            let table = csv(usage)
                .map_err(|error| Problem::new(StatusCode::INTERNAL_SERVER_ERROR, error))?;
            let name = format!("attachment; filename=\"usage-{from}-{to}.csv\"");
            Ok((
                [
                    (CONTENT_TYPE, "text/csv; charset=utf-8"),
                    (CONTENT_DISPOSITION, &name),
                ],
                table,
            )
                .into_response())
        }
        _ => Err(Problem::bad_request("format must be json or csv")),
    }
}

/// Every text is in quotes, so that it stays one cell where the separator is taken to be a semicolon.
fn csv(rows: impl Iterator<Item = UsageRow>) -> anyhow::Result<Vec<u8>> {
    let mut writer = csv::WriterBuilder::new()
        .quote_style(csv::QuoteStyle::NonNumeric)
        .from_writer(Vec::new());
    writer.write_record(COLUMNS)?;
    for UsageRow {
        day,
        partner,
        outcome,
        code,
        currency,
        amount,
        messages,
        parts,
    } in rows
    {
        let amount = amount.map(|amount| amount.trim_start_matches('+').to_owned());
        let texts = [
            Some(day),
            Some(partner),
            Some(outcome),
            code,
            currency,
            amount,
        ]
        .map(|text| defused(text.unwrap_or_default()));
        writer.write_record(
            texts
                .into_iter()
                .chain([messages.to_string(), parts.to_string()]),
        )?;
    }
    Ok(writer.into_inner()?)
}

/// Puts an apostrophe before whatever a spreadsheet could take for the start of a formula, wherever it might split.
fn defused(text: String) -> String {
    let (mut safe, mut is_start) = (String::new(), true);
    for c in text.chars() {
        if is_start && "=+-@＝＋－＠".contains(c) {
            safe.push('\'');
        }
        safe.push(if c.is_control() { ' ' } else { c });
        is_start = matches!(c, ';' | ',')
            || (is_start && (c.is_whitespace() || c.is_control() || c == '"'));
    }
    safe
}
