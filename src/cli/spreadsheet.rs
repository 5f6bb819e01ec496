//! Reading a table of subscribers as spreadsheets save it.

use anyhow::{Context, anyhow, bail, ensure};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use serde_json::{Value, json};
use unicode_normalization::UnicodeNormalization;

const COLUMNS: [&str; 9] =
    ["number", "pin", "visual", "blocked", "initialized", "hosted_by", "identities", "sip_password", "language"];
const OTHER_NAMES_OF_NUMBER: [&str; 4] = ["msisdn", "phone", "phone_number", "subscriber"];
const DELIMITERS: [u8; 4] = *b",;\t|";
/// How far down the header may be, below titles and notes.
const MAX_PREAMBLE: usize = 30;
const MAX_NAMED: usize = 20;

/// The row's number in the spreadsheet, and its cells.
type Row = (usize, Vec<String>);

/// Each row as the admin API takes it. An error names every bad row, up to a limit.
pub fn subscribers(bytes: &[u8], encoding: Option<&str>) -> anyhow::Result<Vec<Value>> {
    let text = decode(bytes, encoding)?.replace("\r\n", "\n").replace('\r', "\n");
    let tables = DELIMITERS.into_iter().filter_map(|delimiter| {
        let rows = rows(&text, delimiter);
        let at =
            rows.iter().take(MAX_PREAMBLE).position(|(_, cells)| cells.iter().any(|cell| column(cell) == "number"))?;
        Some((rows[at].1.len(), rows.into_iter().skip(at).collect::<Vec<Row>>()))
    });
    let (_, mut rows) =
        tables.rev().max_by_key(|(width, _)| *width).context("no header row has a column named \"number\"")?;
    let (line, header) = rows.remove(0);
    let header: Vec<String> = header.iter().map(|cell| column(cell)).collect();
    for (index, name) in header.iter().enumerate().filter(|(_, name)| !name.is_empty()) {
        ensure!(
            COLUMNS.contains(&name.as_str()),
            "row {line}: the column {name:?} is not known; remove it, or use {}",
            COLUMNS.join(", ")
        );
        ensure!(!header[..index].contains(name), "row {line}: the column {name:?} is there twice");
    }
    // Files that were joined end to end repeat their header.
    rows.retain(|(_, cells)| {
        cells.iter().any(|cell| !cell.is_empty()) && !cells.iter().any(|cell| column(cell) == "number")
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

fn decode(bytes: &[u8], label: Option<&str>) -> anyhow::Result<String> {
    ensure!(
        !bytes.starts_with(b"PK\x03\x04") && !bytes.starts_with(b"\xD0\xCF\x11\xE0"),
        "this is a workbook; save it as CSV"
    );
    let named = label.map(|label| {
        Encoding::for_label(label.as_bytes()).with_context(|| format!("the encoding {label:?} is not known"))
    });
    let unmarked = match bytes {
        [1..=0x7F, 0, ..] => UTF_16LE,
        [0, 1..=0x7F, ..] => UTF_16BE,
        _ => named.transpose()?.unwrap_or(UTF_8),
    };
    let (text, used, _) = unmarked.decode(bytes);
    if let Some(at) = text.find([char::REPLACEMENT_CHARACTER, '\0']) {
        let line = text[..at].matches('\n').count() + 1;
        bail!(
            "line {line} is not {} text; save the file as UTF-8, or give --encoding, such as windows-1252",
            used.name()
        );
    }
    Ok(text.trim_end_matches('\x1A').replace('\u{FEFF}', ""))
}

fn rows(text: &str, delimiter: u8) -> Vec<Row> {
    let mut reader =
        csv::ReaderBuilder::new().has_headers(false).flexible(true).delimiter(delimiter).from_reader(text.as_bytes());
    let row = |record: csv::StringRecord| {
        // The reader counts the empty lines that it skips before a record as that record's start.
        let (line, byte) =
            record.position().map_or((1, 0), |position| (position.line() as usize, position.byte() as usize));
        let skipped = text.bytes().skip(byte).take_while(|byte| *byte == b'\n').count();
        (line + skipped, record.iter().map(plain).collect())
    };
    reader.records().map_while(Result::ok).map(row).collect()
}

/// A cell without its padding, or the ways of keeping digits text: `="0123"` and `'0123`.
fn plain(cell: &str) -> String {
    let cell = cell
        .trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{200B}'..='\u{200F}' | '\u{202A}'..='\u{202E}'));
    let quoted = cell.strip_prefix('=').unwrap_or(cell).strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    let is_digits =
        |rest: &&str| rest.starts_with(|c: char| c == '+' || c.is_ascii_digit()) && !rest.contains(char::is_alphabetic);
    quoted.or(cell.strip_prefix('\'').filter(is_digits)).unwrap_or(cell).to_owned()
}

fn column(cell: &str) -> String {
    let name = cell.nfkc().collect::<String>().to_lowercase().replace([' ', '-'], "_");
    if OTHER_NAMES_OF_NUMBER.contains(&name.as_str()) { "number".to_owned() } else { name }
}

fn subscriber(header: &[String], cells: &[String], label: String) -> anyhow::Result<Value> {
    let mut subscriber = json!({ "label": label });
    for (index, cell) in cells.iter().enumerate().filter(|(_, cell)| !cell.is_empty()) {
        let name = header
            .get(index)
            .filter(|name| !name.is_empty())
            .ok_or_else(|| anyhow!("cell {} has no heading", index + 1))?;
        subscriber[name] = match name.as_str() {
            "visual" | "blocked" | "initialized" => {
                boolean(cell).with_context(|| format!("{name} is {cell:?}; write true or false"))?.into()
            }
            "identities" => {
                cell.split(|c: char| c.is_whitespace() || c == ',' || c == '|').filter(|uri| !uri.is_empty()).collect()
            }
            "number" | "pin" => digits(name, cell)?.into(),
            _ => cell.as_str().into(),
        };
    }
    ensure!(subscriber["number"].is_string(), "the number is missing");
    Ok(subscriber)
}

fn boolean(cell: &str) -> Option<bool> {
    let word = cell.to_lowercase();
    let is_among = |words: &str| words.split(' ').any(|known| known == word);
    let (yes, no) = (is_among("true yes y 1 wahr vrai verdadero vero"), is_among("false no n 0 falsch faux falso"));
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
        "the {name} has been rounded to the form 1.2E+10; format the column as text and enter it again"
    );
    let whole = text.split_once(['.', ',']).filter(|(whole, rest)| {
        matches!(*rest, "0" | "00") && whole.trim_start_matches('+').bytes().all(|byte| byte.is_ascii_digit())
    });
    Ok(whole.map_or(text.as_str(), |(whole, _)| whole).to_owned())
}
