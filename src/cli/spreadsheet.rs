//! Reading a table of subscribers as spreadsheets save it.

use anyhow::{Context, anyhow, bail, ensure};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use serde_json::{Value, json};
use unicode_normalization::UnicodeNormalization;

const COLUMNS: [&str; 11] = [
    "number",
    "pin",
    "visual",
    "blocked",
    "initialized",
    "hosted_by",
    "identities",
    "sip_password",
    "language",
    "unsolicited",
    "waiting_sms",
];
const OTHER_NAMES_OF_NUMBER: [&str; 4] = ["msisdn", "phone", "phone_number", "subscriber"];
const DELIMITERS: [u8; 4] = *b",;\t|";
/// How far down the header may be, below titles and notes.
const MAX_PREAMBLE: usize = 30;
const MAX_NAMED: usize = 20;
const IGNORED: &str = "-";

/// The row's number in the spreadsheet, and its cells.
type Row = (usize, Vec<String>);

/// Each row as the admin API takes it. An error names every bad row, up to a limit.
pub fn subscribers(
    bytes: &[u8],
    encoding: Option<&str>,
    ignored: &[String],
) -> anyhow::Result<Vec<Value>> {
    let text = decode(bytes, encoding)?
        .replace("\r\n", "\n")
        .replace('\r', "\n");
    let tables = DELIMITERS.into_iter().filter_map(|delimiter| {
        let rows = rows(&text, delimiter);
        let at = rows
            .iter()
            .take(MAX_PREAMBLE)
            .position(|(_, cells)| cells.iter().any(|cell| column(cell) == "number"))?;
        Some((rows[at].1.len(), at, rows))
    });
    let (_, at, mut rows) = tables
        .rev()
        .max_by_key(|(width, ..)| *width)
        .context("no header row has a column named \"number\"")?;
    let above: Vec<Row> = rows.drain(..at).collect();
    let (line, header) = rows.remove(0);
    let ignored: Vec<String> = ignored.iter().map(|name| column(name)).collect();
    let header: Vec<String> = header
        .iter()
        .map(|cell| column(cell))
        .map(|name| {
            if ignored.contains(&name) {
                IGNORED.to_owned()
            } else {
                name
            }
        })
        .collect();
    for (index, name) in header
        .iter()
        .enumerate()
        .filter(|(_, name)| !name.is_empty() && *name != IGNORED)
    {
        ensure!(
            COLUMNS.contains(&name.as_str()),
            "row {line}: the column {name:?} is not known; pass it over with --ignore, or use {}",
            COLUMNS.join(", ")
        );
        ensure!(
            !header[..index].contains(name),
            "row {line}: the column {name:?} is there twice"
        );
    }
    check_nothing_is_swallowed(&text, &header, &above, &rows)?;
    // Files that were joined end to end repeat their header.
    rows.retain(|(_, cells)| {
        cells.iter().any(|cell| !cell.is_empty())
            && !cells.iter().any(|cell| column(cell) == "number")
    });
    let (mut read, mut problems) = (Vec::new(), Vec::new());
    for (line, cells) in &rows {
        match subscriber(&header, cells, format!("row {line}")) {
            Ok(subscriber) => read.push(subscriber),
            Err(why) => problems.push(format!("row {line}: {why}")),
        }
    }
    problems.truncate(MAX_NAMED);
    ensure!(problems.is_empty(), problems.join("\n"));
    ensure!(!read.is_empty(), "the file has a header and no rows");
    Ok(read)
}

/// A sheet that was sorted with its header has rows above it, and a quote that is not closed takes in the rows below.
fn check_nothing_is_swallowed(
    text: &str,
    header: &[String],
    above: &[Row],
    rows: &[Row],
) -> anyhow::Result<()> {
    let at = header
        .iter()
        .position(|name| name == "number")
        .unwrap_or_default();
    let is_number = |cell: &String| {
        !cell.contains(char::is_alphabetic) && cell.matches(char::is_numeric).count() > 8
    };
    if let Some((line, _)) = above
        .iter()
        .find(|(_, cells)| cells.get(at).is_some_and(is_number))
    {
        bail!("row {line} has a number, and is above the header; move the header to the top");
    }
    for (index, (line, cells)) in rows.iter().enumerate() {
        let may_be_open = index + 1 == rows.len() && text.matches('"').count() % 2 == 1;
        let is_free = |column: usize| {
            !may_be_open
                && header
                    .get(column)
                    .is_some_and(|name| [IGNORED, "identities"].contains(&name.as_str()))
        };
        let is_broken = cells
            .iter()
            .enumerate()
            .any(|(column, cell)| cell.contains('\n') && !is_free(column));
        ensure!(
            !is_broken,
            "row {line}: a cell runs over several lines; is a quote not closed?"
        );
    }
    Ok(())
}

fn decode(bytes: &[u8], label: Option<&str>) -> anyhow::Result<String> {
    ensure!(
        !bytes.starts_with(b"PK\x03\x04") && !bytes.starts_with(b"\xD0\xCF\x11\xE0"),
        "this is a workbook; save it as CSV"
    );
    let named = label.map(|label| {
        Encoding::for_label(label.as_bytes())
            .with_context(|| format!("the encoding {label:?} is not known"))
    });
    let unmarked = match bytes {
        [1..=0x7F, 0, ..] => UTF_16LE,
        [0, 1..=0x7F, ..] => UTF_16BE,
        _ => named.transpose()?.unwrap_or(UTF_8),
    };
    let (text, used, _) = unmarked.decode(bytes);
    if let Some(at) = text.find([char::REPLACEMENT_CHARACTER, '\0']) {
        let line = text[..at].matches('\n').count() + 1;
        ensure!(
            !text[at..].starts_with('\0'),
            "line {line} has a NUL character; save the file as CSV in UTF-8"
        );
        bail!(
            "line {line} is not {} text; save the file as UTF-8, or give --encoding, such as windows-1252",
            used.name()
        );
    }
    Ok(text.trim_end_matches('\x1A').replace('\u{FEFF}', ""))
}

fn rows(text: &str, delimiter: u8) -> Vec<Row> {
    let mut reader = csv::ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(delimiter)
        .from_reader(text.as_bytes());
    let row = |record: csv::StringRecord| {
        // The reader counts the empty lines that it skips before a record as that record's start.
        let (line, byte) = record.position().map_or((1, 0), |position| {
            (position.line() as usize, position.byte() as usize)
        });
        let skipped = text
            .bytes()
            .skip(byte)
            .take_while(|byte| *byte == b'\n')
            .count();
        (line + skipped, record.iter().map(plain).collect())
    };
    reader.records().map_while(Result::ok).map(row).collect()
}

/// A cell without its padding, or the ways of keeping digits text: `="0123"` and `'0123`.
fn plain(cell: &str) -> String {
    let cell = cell.trim_matches(|c: char| {
        c.is_whitespace() || matches!(c, '\u{200B}'..='\u{200F}' | '\u{202A}'..='\u{202E}')
    });
    let quoted = cell
        .strip_prefix('=')
        .unwrap_or(cell)
        .strip_prefix('"')
        .and_then(|rest| rest.strip_suffix('"'));
    let is_digits = |rest: &&str| {
        rest.starts_with(|c: char| c == '+' || c.is_ascii_digit())
            && !rest.contains(char::is_alphabetic)
    };
    quoted
        .or(cell.strip_prefix('\'').filter(is_digits))
        .unwrap_or(cell)
        .to_owned()
}

fn column(cell: &str) -> String {
    let name = cell
        .nfkc()
        .collect::<String>()
        .to_lowercase()
        .replace([' ', '-'], "_");
    if OTHER_NAMES_OF_NUMBER.contains(&name.as_str()) {
        "number".to_owned()
    } else {
        name
    }
}

fn subscriber(header: &[String], cells: &[String], label: String) -> anyhow::Result<Value> {
    let mut subscriber = json!({ "label": label });
    for (index, cell) in cells
        .iter()
        .enumerate()
        .filter(|(_, cell)| !cell.is_empty())
    {
        let name = header
            .get(index)
            .filter(|name| !name.is_empty())
            .ok_or_else(|| anyhow!("cell {} has no heading", index + 1))?;
        subscriber[name] = match name.as_str() {
            IGNORED => continue,
            "unsolicited" | "waiting_sms" => {
                let known = if name == "unsolicited" {
                    ["none", "notify", "message"]
                } else {
                    ["inactive", "always", "never"]
                };
                let word = known
                    .into_iter()
                    .find(|word| word.eq_ignore_ascii_case(cell));
                word.with_context(|| format!("{name} is {cell:?}; write {}", known.join(", ")))?
                    .into()
            }
            "visual" | "blocked" | "initialized" => boolean(cell)
                .with_context(|| format!("{name} is {cell:?}; write true or false"))?
                .into(),
            "identities" => {
                // A semicolon also starts a URI's parameters.
                let cell = ["sip:", "sips:", "tel:"]
                    .iter()
                    .fold(cell.clone(), |cell, scheme| {
                        cell.replace(&format!(";{scheme}"), &format!(" {scheme}"))
                    });
                cell.split(|c: char| c.is_whitespace() || c == ',' || c == '|')
                    .filter(|uri| !uri.is_empty())
                    .collect()
            }
            "number" | "pin" => digits(name, cell)?.into(),
            "sip_password"
                if cell.contains("E+") && cell.replace(',', ".").parse::<f64>().is_ok() =>
            {
                digits(name, cell)?.into()
            }
            _ => cell.as_str().into(),
        };
    }
    ensure!(subscriber["number"].is_string(), "the number is missing");
    let number = subscriber["number"].as_str().unwrap_or_default();
    let is_short = !number.contains(char::is_alphabetic)
        && number.matches(char::is_numeric).count() < 8
        && !number.starts_with('+');
    ensure!(
        !is_short,
        "the number {number:?} is too short; for an extension, write short:{number}"
    );
    Ok(subscriber)
}

fn boolean(cell: &str) -> Option<bool> {
    let word = cell.to_lowercase();
    let is_among = |words: &str| words.split(' ').any(|known| known == word);
    let (yes, no) = (
        is_among("true yes y 1 wahr vrai verdadero vero"),
        is_among("false no n 0 falsch faux falso"),
    );
    (yes || no).then_some(yes)
}

/// Undoes what a spreadsheet does to digits that it takes for an amount, where nothing was lost.
fn digits(name: &str, cell: &str) -> anyhow::Result<String> {
    let text: String = cell.nfkc().collect();
    let is_rounded = text
        .to_ascii_uppercase()
        .split_once('E')
        .is_some_and(|(before, _)| before.starts_with(|c: char| c.is_ascii_digit()));
    ensure!(
        !is_rounded,
        "the {name} has been rounded to {cell:?}; format the column as text and enter it again"
    );
    let whole = text.split_once(['.', ',']).filter(|(whole, rest)| {
        matches!(*rest, "0" | "00")
            && whole
                .trim_start_matches('+')
                .bytes()
                .all(|byte| byte.is_ascii_digit())
    });
    Ok(whole.map_or(text.as_str(), |(whole, _)| whole).to_owned())
}
