//! Reads the cells of one row into a subscriber's fields.

use anyhow::{Context, bail, ensure};
use serde::de::DeserializeOwned;
use unicode_normalization::UnicodeNormalization;

use super::{IGNORED_COLUMN, count_digits, has_letters};
use crate::api_types::parse_field;
use crate::api_types::subscriber::SubscriberDocument;

/// The columns that [`set_field`] reads.
pub const COLUMNS: [&str; 11] = [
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

/// A number with fewer digits than this, and no `+` or `short:`, is refused as incomplete.
const MIN_NATIONAL_DIGITS: usize = 8;

/// The words that a cell may use for true. Spreadsheets write booleans in the language of their
/// user interface.
const TRUE_WORDS: [&str; 8] = ["true", "yes", "y", "1", "wahr", "vrai", "verdadero", "vero"];
const FALSE_WORDS: [&str; 7] = ["false", "no", "n", "0", "falsch", "faux", "falso"];

/// Reads a row. An empty cell leaves its field unset, so the import does not change that setting.
/// `label` is the name by which the daemon's errors refer to the row.
pub fn read_subscriber(
    columns: &[String],
    cells: &[String],
    label: &str,
) -> anyhow::Result<SubscriberDocument> {
    let mut subscriber = SubscriberDocument::default();
    for (index, cell) in cells.iter().enumerate() {
        if cell.is_empty() {
            continue;
        }
        match columns.get(index).map(String::as_str) {
            None | Some("") => bail!("cell {} has no heading", index + 1),
            Some(IGNORED_COLUMN) => {}
            Some(column) => set_field(&mut subscriber, column, cell)?,
        }
    }
    subscriber.label = Some(label.to_owned());

    let number = subscriber.number.as_deref();
    check_number_length(number.context("the number is missing")?)?;
    Ok(subscriber)
}

fn set_field(subscriber: &mut SubscriberDocument, column: &str, cell: &str) -> anyhow::Result<()> {
    let SubscriberDocument {
        number,
        pin,
        visual,
        blocked,
        hosted_by,
        identities,
        sip_password,
        unsolicited,
        waiting_sms,
        language,
        initialized,
        label: _,
        phone: _,
    } = subscriber;

    match column {
        "number" => *number = Some(read_digits(column, cell)?),
        "pin" => *pin = Some(read_digits(column, cell)?),
        "visual" => *visual = Some(read_boolean(column, cell)?),
        "blocked" => *blocked = Some(read_boolean(column, cell)?),
        "initialized" => *initialized = Some(read_boolean(column, cell)?),
        "hosted_by" => *hosted_by = Some(cell.to_owned()),
        "identities" => *identities = Some(read_uris(cell)),
        "sip_password" => *sip_password = Some(read_password(column, cell)?),
        "language" => *language = Some(cell.to_owned()),
        "unsolicited" => {
            *unsolicited = Some(read_choice(column, cell, &["none", "notify", "message"])?);
        }
        "waiting_sms" => {
            *waiting_sms = Some(read_choice(column, cell, &["inactive", "always", "never"])?);
        }
        _ => bail!("the column {column:?} is not known"),
    }
    Ok(())
}

fn check_number_length(number: &str) -> anyhow::Result<()> {
    let has_prefix = number.starts_with('+') || has_letters(number);
    ensure!(
        has_prefix || count_digits(number) >= MIN_NATIONAL_DIGITS,
        "the number {number:?} is too short; for an extension, write short:{number}"
    );
    Ok(())
}

fn read_boolean(column: &str, cell: &str) -> anyhow::Result<bool> {
    let word = cell.to_lowercase();
    if TRUE_WORDS.contains(&word.as_str()) {
        Ok(true)
    } else if FALSE_WORDS.contains(&word.as_str()) {
        Ok(false)
    } else {
        bail!("{column} is {cell:?}; write true or false")
    }
}

/// Reads a cell that must be one of `choices`, in any letter case.
fn read_choice<T: DeserializeOwned>(
    column: &str,
    cell: &str,
    choices: &[&str],
) -> anyhow::Result<T> {
    let choice = choices
        .iter()
        .find(|choice| choice.eq_ignore_ascii_case(cell))
        .with_context(|| format!("{column} is {cell:?}; write {}", choices.join(", ")))?;
    Ok(parse_field(column, choice)?)
}

/// Splits a list of SIP and tel URIs at white space, commas, vertical bars and semicolons.
fn read_uris(cell: &str) -> Vec<String> {
    // A semicolon also starts a URI's parameters, so it separates URIs only before a scheme.
    let list = cell
        .replace(";sip:", " sip:")
        .replace(";sips:", " sips:")
        .replace(";tel:", " tel:");

    list.split(|character: char| character.is_whitespace() || matches!(character, ',' | '|'))
        .filter(|uri| !uri.is_empty())
        .map(str::to_owned)
        .collect()
}

/// Reads a password cell unchanged. Fails if the spreadsheet has taken the password for a number
/// and written it in scientific notation.
fn read_password(column: &str, cell: &str) -> anyhow::Result<String> {
    let is_scientific = cell.contains("E+") && cell.replace(',', ".").parse::<f64>().is_ok();
    if is_scientific {
        return read_digits(column, cell);
    }
    Ok(cell.to_owned())
}

/// Reads digits that a spreadsheet may have taken for an amount.
///
/// A fraction of zero, as in `2580.00`, is removed. Scientific notation, as in `1.55556E+10`, is an
/// error, because digits have been lost.
fn read_digits(column: &str, cell: &str) -> anyhow::Result<String> {
    // NFKC turns full-width digits into ASCII.
    let text: String = cell.nfkc().collect();

    let is_rounded =
        text.starts_with(|first: char| first.is_ascii_digit()) && text.contains(['E', 'e']);
    ensure!(
        !is_rounded,
        "the {column} has been rounded to {cell:?}; format the column as text and enter it again"
    );

    if let Some((whole, "0" | "00")) = text.split_once(['.', ',']) {
        let digits = whole.trim_start_matches('+');
        if digits.bytes().all(|byte| byte.is_ascii_digit()) {
            return Ok(whole.to_owned());
        }
    }
    Ok(text)
}
