//! Decodes the bytes of a CSV file, and splits its text into rows of cells.

use anyhow::{Context, bail, ensure};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::has_letters;

/// The first bytes of a ZIP archive, such as an `.xlsx` or `.ods` file.
const ZIP_SIGNATURE: &[u8] = b"PK\x03\x04";
/// The first bytes of a compound document, such as an `.xls` file.
const XLS_SIGNATURE: &[u8] = b"\xD0\xCF\x11\xE0";
const DOS_END_OF_FILE: char = '\x1A';
const BYTE_ORDER_MARK: char = '\u{FEFF}';

pub struct Row {
    /// The line of the file on which the row starts, counted from 1.
    pub line: usize,
    pub cells: Vec<String>,
}

impl Row {
    pub fn is_blank(&self) -> bool {
        self.cells.iter().all(String::is_empty)
    }
}

/// Decodes a file into text whose lines end in `\n`.
///
/// UTF-16, and UTF-8 with a byte order mark, are recognised. Any other file is read in the
/// encoding that `encoding_name` gives, or else as UTF-8.
pub fn decode(file: &[u8], encoding_name: Option<&str>) -> anyhow::Result<String> {
    ensure!(
        !file.starts_with(ZIP_SIGNATURE) && !file.starts_with(XLS_SIGNATURE),
        "this is a workbook; save it as CSV"
    );

    let encoding_without_mark = match (file, encoding_name) {
        // In UTF-16, an ASCII character is one byte beside a zero byte.
        ([1..=0x7F, 0, ..], _) => UTF_16LE,
        ([0, 1..=0x7F, ..], _) => UTF_16BE,
        (_, Some(name)) => Encoding::for_label(name.as_bytes())
            .with_context(|| format!("the encoding {name:?} is not known"))?,
        (_, None) => UTF_8,
    };
    let (text, encoding, _had_errors) = encoding_without_mark.decode(file);
    check_decoded(&text, encoding)?;

    Ok(text
        .trim_end_matches(DOS_END_OF_FILE)
        .replace(BYTE_ORDER_MARK, "")
        .replace("\r\n", "\n")
        .replace('\r', "\n"))
}

/// Refuses text with a NUL or a replacement character. Both are signs of a wrong encoding.
fn check_decoded(text: &str, encoding: &'static Encoding) -> anyhow::Result<()> {
    let Some(position) = text.find([char::REPLACEMENT_CHARACTER, '\0']) else {
        return Ok(());
    };

    let line = text[..position].matches('\n').count() + 1;
    if text[position..].starts_with('\0') {
        bail!("line {line} has a NUL character; save the file as CSV in UTF-8");
    }
    bail!(
        "line {line} is not {} text; \
         save the file as UTF-8, or give --encoding, such as windows-1252",
        encoding.name()
    );
}

/// Splits text into rows, which need not all have the same number of cells.
pub fn split_rows(text: &str, delimiter: u8) -> Vec<Row> {
    let mut reader = csv::ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(delimiter)
        .from_reader(text.as_bytes());

    reader
        .records()
        .map_while(Result::ok)
        .map(|record| Row {
            line: first_line(text, &record),
            cells: record.iter().map(clean_cell).collect(),
        })
        .collect()
}

/// Returns the line on which a record starts. The position that the CSV reader reports is too
/// early when the reader has skipped empty lines before the record.
fn first_line(text: &str, record: &csv::StringRecord) -> usize {
    let Some(position) = record.position() else {
        return 1;
    };
    let skipped_lines = text
        .bytes()
        .skip(position.byte() as usize)
        .take_while(|byte| *byte == b'\n')
        .count();
    position.line() as usize + skipped_lines
}

/// Removes a cell's padding, and the two notations that make a spreadsheet keep digits as text:
/// `="0123"` and `'0123`.
fn clean_cell(cell: &str) -> String {
    let cell = cell.trim_matches(is_padding);

    let without_equals = cell.strip_prefix('=').unwrap_or(cell);
    if let Some(rest) = without_equals.strip_prefix('"')
        && let Some(quoted) = rest.strip_suffix('"')
    {
        return quoted.to_owned();
    }

    if let Some(rest) = cell.strip_prefix('\'')
        && rest.starts_with(|first: char| first == '+' || first.is_ascii_digit())
        && !has_letters(rest)
    {
        return rest.to_owned();
    }
    cell.to_owned()
}

/// Returns whether a character is white space, has no width, or only sets the direction of text.
fn is_padding(character: char) -> bool {
    character.is_whitespace()
        || matches!(character, '\u{200B}'..='\u{200F}' | '\u{202A}'..='\u{202E}')
}
