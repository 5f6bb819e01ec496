//! Reads a table of subscribers from a CSV file, in the many forms that spreadsheets save.
//!
//! The file's encoding, its delimiter and the position of its header row are detected. Damage that
//! can be undone is undone, such as `2580.0` for a PIN. Damage that has lost data, such as a number
//! rounded to `1.55556E+10`, is an error that names the row.

mod row;
mod text;

use anyhow::{Context, bail, ensure};
use unicode_normalization::UnicodeNormalization;

use self::row::COLUMNS;
use self::text::Row;
use crate::api_types::subscriber::SubscriberDocument;

/// The only column that a file must have: the subscriber's MSISDN.
const NUMBER_COLUMN: &str = "number";
const NUMBER_COLUMN_ALIASES: [&str; 4] = ["msisdn", "phone", "phone_number", "subscriber"];
/// The name that a column gets if `--ignore` lists it.
const IGNORED_COLUMN: &str = "-";

/// The cell delimiters that a CSV file may use, in order of preference.
const DELIMITERS: [u8; 4] = *b",;\t|";
/// The header must be within this many rows of the top of the file. Titles and notes may stand
/// above it.
const MAX_ROWS_TO_HEADER: usize = 30;
/// An error lists at most this many bad rows.
const MAX_REPORTED_ROWS: usize = 20;
/// A cell above the header with at least this many digits, and no letters, is taken for an MSISDN.
const MIN_STRAY_NUMBER_DIGITS: usize = 9;

/// A file's rows, divided into those above the header, the header itself and those below it.
struct Sheet {
    above_header: Vec<Row>,
    header: Row,
    below_header: Vec<Row>,
}

/// Reads each row of a file as a subscriber for the admin API's import. If any rows are bad, the
/// error lists them.
pub fn read_subscribers(
    file: &[u8],
    encoding: Option<&str>,
    ignored_columns: &[String],
) -> anyhow::Result<Vec<SubscriberDocument>> {
    let text = text::decode(file, encoding)?;
    let sheet = detect_layout(&text).context("no header row has a column named \"number\"")?;
    let columns = read_header(&sheet.header, ignored_columns)?;

    check_no_data_above_header(&sheet.above_header, &columns)?;
    check_no_unclosed_quote(&text, &sheet.below_header, &columns)?;

    let mut subscribers = Vec::new();
    let mut problems = Vec::new();
    for row in &sheet.below_header {
        // Files that were joined end to end repeat their header.
        if row.is_blank() || is_header(row) {
            continue;
        }
        let label = format!("row {}", row.line);
        match row::read_subscriber(&columns, &row.cells, &label) {
            Ok(subscriber) => subscribers.push(subscriber),
            Err(problem) => problems.push(format!("{label}: {problem}")),
        }
    }

    problems.truncate(MAX_REPORTED_ROWS);
    ensure!(problems.is_empty(), problems.join("\n"));
    ensure!(!subscribers.is_empty(), "the file has a header and no rows");
    Ok(subscribers)
}

/// Splits the text with the delimiter that gives the header with the most columns. Returns `None`
/// if no delimiter gives a header.
fn detect_layout(text: &str) -> Option<Sheet> {
    let mut widest: Option<Sheet> = None;
    for delimiter in DELIMITERS {
        let Some(sheet) = divide_at_header(text::split_rows(text, delimiter)) else {
            continue;
        };
        let is_wider = widest
            .as_ref()
            .is_none_or(|widest| sheet.header.cells.len() > widest.header.cells.len());
        if is_wider {
            widest = Some(sheet);
        }
    }
    widest
}

fn divide_at_header(mut rows: Vec<Row>) -> Option<Sheet> {
    let header_index = rows.iter().take(MAX_ROWS_TO_HEADER).position(is_header)?;
    let below_header = rows.split_off(header_index + 1);
    let header = rows.pop()?;
    Some(Sheet {
        above_header: rows,
        header,
        below_header,
    })
}

fn is_header(row: &Row) -> bool {
    row.cells
        .iter()
        .any(|cell| column_name(cell) == NUMBER_COLUMN)
}

/// Converts a heading such as `Hosted By` or `MSISDN` into the name of a field.
fn column_name(heading: &str) -> String {
    let normalized: String = heading.nfkc().collect();
    let name = normalized.to_lowercase().replace([' ', '-'], "_");
    if NUMBER_COLUMN_ALIASES.contains(&name.as_str()) {
        NUMBER_COLUMN.to_owned()
    } else {
        name
    }
}

/// Returns the name of each column: one of [`COLUMNS`], [`IGNORED_COLUMN`], or an empty name for a
/// column without a heading.
fn read_header(header: &Row, ignored_columns: &[String]) -> anyhow::Result<Vec<String>> {
    let ignored: Vec<String> = ignored_columns
        .iter()
        .map(|name| column_name(name))
        .collect();
    let line = header.line;

    let mut columns = Vec::new();
    for heading in &header.cells {
        let name = column_name(heading);
        if ignored.contains(&name) {
            columns.push(IGNORED_COLUMN.to_owned());
            continue;
        }

        if !name.is_empty() {
            ensure!(
                COLUMNS.contains(&name.as_str()),
                "row {line}: the column {name:?} is not known; \
                 pass it over with --ignore, or use {}",
                COLUMNS.join(", ")
            );
            ensure!(
                !columns.contains(&name),
                "row {line}: the column {name:?} is there twice"
            );
        }
        columns.push(name);
    }
    Ok(columns)
}

/// Refuses a sheet that was sorted together with its header. The subscribers that ended up above
/// the header would otherwise be skipped silently.
fn check_no_data_above_header(rows: &[Row], columns: &[String]) -> anyhow::Result<()> {
    let number_index = columns
        .iter()
        .position(|name| name == NUMBER_COLUMN)
        .unwrap_or_default();

    for row in rows {
        if let Some(cell) = row.cells.get(number_index)
            && !has_letters(cell)
            && count_digits(cell) >= MIN_STRAY_NUMBER_DIGITS
        {
            let line = row.line;
            bail!("row {line} has a number, and is above the header; move the header to the top");
        }
    }
    Ok(())
}

/// Refuses a cell with a line break, which usually means that an unclosed quote has taken in the
/// rows below it.
///
/// A list of identities and an ignored column may have line breaks. That exception does not apply
/// to the last row of a file that has an odd number of quotes.
fn check_no_unclosed_quote(text: &str, rows: &[Row], columns: &[String]) -> anyhow::Result<()> {
    let has_unpaired_quote = text.matches('"').count() % 2 == 1;

    for (row_index, row) in rows.iter().enumerate() {
        let is_last_row = row_index + 1 == rows.len();
        let may_end_in_open_quote = is_last_row && has_unpaired_quote;

        for (column_index, cell) in row.cells.iter().enumerate() {
            let column = columns.get(column_index).map(String::as_str);
            let allows_line_breaks = matches!(column, Some(IGNORED_COLUMN | "identities"));
            if cell.contains('\n') && (may_end_in_open_quote || !allows_line_breaks) {
                let line = row.line;
                bail!("row {line}: a cell runs over several lines; is a quote not closed?");
            }
        }
    }
    Ok(())
}

fn has_letters(text: &str) -> bool {
    text.contains(char::is_alphabetic)
}

fn count_digits(text: &str) -> usize {
    text.matches(char::is_numeric).count()
}
