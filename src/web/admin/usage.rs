//! `/admin/v1/usage`: the usage report, as JSON or as CSV.

use axum::Json;
use axum::extract::State;
use axum::http::HeaderMap;
use axum::http::header::{ACCEPT, CONTENT_DISPOSITION, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use serde::Deserialize;
use utoipa::IntoParams;

use super::ApiState;
use super::extract::Query;
use super::problem::Problem;
use crate::api_types::usage::{UsageReport, UsageRow};
use crate::model::fault::quoted;
use crate::model::time::{Day, Timestamp};
use crate::web::request::header;

const CSV_COLUMNS: [&str; 8] = [
    "day", "partner", "outcome", "code", "currency", "amount", "messages", "parts",
];

/// The characters with which a spreadsheet formula can start, also in their full-width forms.
const FORMULA_STARTS: &str = "=+-@＝＋－＠";

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct UsageQuery {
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

/// Usage by day, partner, outcome and charging information
#[utoipa::path(
    get,
    path = "/admin/v1/usage",
    tag = "Messages",
    params(UsageQuery),
    responses((
        status = 200,
        description = "The rows",
        content((UsageReport = "application/json"), (String = "text/csv"))
    ))
)]
pub async fn get_usage(
    State(api): ApiState,
    headers: HeaderMap,
    Query(query): Query<UsageQuery>,
) -> Result<Response, Problem> {
    let to = match &query.to {
        Some(text) => parse_day("to", text)?,
        None => Day::of(Timestamp::now()),
    };
    let from = match &query.from {
        Some(text) => parse_day("from", text)?,
        None => to.first_of_month(),
    };

    let partner = query.partner.as_deref();
    let rows = api.operations.usage(from, to, partner).await?;
    let report = UsageReport {
        from: from.to_string(),
        to: to.to_string(),
        usage: rows.into_iter().map(UsageRow::from).collect(),
    };

    let accepts_csv = header(&headers, ACCEPT) == Some("text/csv");
    match query.format.as_deref() {
        Some("csv") => csv_download(report),
        None if accepts_csv => csv_download(report),
        Some("json") | None => Ok(Json(report).into_response()),
        Some(_) => Err(Problem::bad_request("format must be json or csv")),
    }
}

fn parse_day(parameter: &str, text: &str) -> Result<Day, Problem> {
    Day::parse(text).ok_or_else(|| {
        let text = quoted(text);
        Problem::bad_request(format!("{parameter}: {text} is no day such as 2026-01-31"))
    })
}

fn csv_download(report: UsageReport) -> Result<Response, Problem> {
    let UsageReport { from, to, usage } = report;
    let file = write_csv(usage).map_err(Problem::internal)?;

    let disposition = format!("attachment; filename=\"usage-{from}-{to}.csv\"");
    let headers = [
        (CONTENT_TYPE, "text/csv; charset=utf-8"),
        (CONTENT_DISPOSITION, &disposition),
    ];
    Ok((headers, file).into_response())
}

fn write_csv(rows: Vec<UsageRow>) -> anyhow::Result<Vec<u8>> {
    // Every text is quoted, so that it stays one cell in a spreadsheet that splits at semicolons.
    let mut writer = csv::WriterBuilder::new()
        .quote_style(csv::QuoteStyle::NonNumeric)
        .from_writer(Vec::new());

    writer.write_record(CSV_COLUMNS)?;
    for row in rows {
        // The amount's leading plus is removed, because it would be escaped as the start of a
        // formula.
        let amount = row.amount.unwrap_or_default();
        let amount = amount.trim_start_matches('+');

        writer.write_record([
            escape_formulas(&row.day),
            escape_formulas(&row.partner),
            escape_formulas(&row.outcome),
            escape_formulas(&row.code.unwrap_or_default()),
            escape_formulas(&row.currency.unwrap_or_default()),
            escape_formulas(amount),
            row.messages.to_string(),
            row.parts.to_string(),
        ])?;
    }
    Ok(writer.into_inner()?)
}

/// Stops a spreadsheet from running a partner's text as a formula.
///
/// An apostrophe goes before a formula character wherever a cell could start: at the start of the
/// text, and after each comma or semicolon. Control characters become spaces.
fn escape_formulas(text: &str) -> String {
    let mut escaped = String::new();
    let mut could_start_cell = true;

    for character in text.chars() {
        if could_start_cell && FORMULA_STARTS.contains(character) {
            escaped.push('\'');
        }
        if character.is_control() {
            escaped.push(' ');
        } else {
            escaped.push(character);
        }

        let is_separator = matches!(character, ';' | ',');
        let is_padding = character.is_whitespace() || character.is_control() || character == '"';
        could_start_cell = is_separator || (could_start_cell && is_padding);
    }
    escaped
}
