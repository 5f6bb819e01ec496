//! Showing the admin API's documents to a person, and reading a secret from standard input.

use std::fmt::{self, Display};
use std::io::{self, IsTerminal};

use anyhow::Context;
use serde::Serialize;
use serde_json::{Value, json};

/// The result of a command, in both of the forms in which it can be printed.
pub struct Output {
    /// For `--json`: the admin API's response, with any fields that this version does not know.
    pub json: Value,
    pub text: String,
}

impl Output {
    pub fn new(json: Value, text: impl Display) -> Self {
        let text = text.to_string();
        Self { json, text }
    }

    /// Creates an output whose text is the [`field_list`] of `json`.
    pub fn with_field_list(json: Value) -> Self {
        let text = field_list(&json);
        Self { json, text }
    }
}

/// Formats a JSON value for a person: a string without quotes, a list with commas, and `-` for
/// nothing. Control characters become spaces, so a message's text cannot send escape sequences to
/// the terminal.
pub fn display_value(value: &Value) -> String {
    match value {
        Value::Null => "-".to_owned(),
        Value::String(text) => text.replace(char::is_control, " "),
        Value::Array(items) if items.is_empty() => "-".to_owned(),
        Value::Array(items) => items
            .iter()
            .map(display_value)
            .collect::<Vec<_>>()
            .join(", "),
        Value::Bool(_) | Value::Number(_) | Value::Object(_) => value.to_string(),
    }
}

/// Formats every field of a JSON object on a line of its own.
pub fn field_list(object: &Value) -> String {
    let Some(fields) = object.as_object() else {
        return String::new();
    };
    let lines: Vec<String> = fields
        .iter()
        .map(|(name, value)| format!("{name:16} {}", display_value(value)))
        .collect();
    lines.join("\n")
}

/// A list of documents that is displayed in aligned columns, under a line of headings.
pub struct Table<'a, Row> {
    rows: &'a [Row],
    /// The line of headings, followed by a line for each row.
    lines: Vec<String>,
}

impl<'a, Row> Table<'a, Row> {
    /// Creates a table that has no columns yet.
    pub fn new(rows: &'a [Row]) -> Self {
        let lines = vec![String::new(); 1 + rows.len()];
        Self { rows, lines }
    }

    /// Adds a column on the right. `cell_of` picks the column's value from a row.
    pub fn column<Cell: Serialize>(
        mut self,
        heading: &str,
        cell_of: impl Fn(&'a Row) -> Cell,
    ) -> Self {
        let mut cells = vec![heading.to_uppercase()];
        for row in self.rows {
            cells.push(display_value(&json!(cell_of(row))));
        }

        let lengths = cells.iter().map(|cell| cell.chars().count());
        let width = lengths.max().unwrap_or_default();
        for (line, cell) in self.lines.iter_mut().zip(cells) {
            line.push_str(&format!("{cell:width$}  "));
        }
        self
    }
}

impl<Row> Display for Table<'_, Row> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let lines: Vec<&str> = self.lines.iter().map(|line| line.trim_end()).collect();
        formatter.write_str(&lines.join("\n"))
    }
}

/// Returns the value of a flag that takes a secret. The value `-` stands for a line of standard
/// input, which keeps the secret out of the process list and the shell's history.
pub fn resolve_secret(flag: Option<String>, prompt: &str) -> anyhow::Result<Option<String>> {
    if flag.as_deref() != Some("-") {
        return Ok(flag);
    }

    if io::stdin().is_terminal() {
        eprint!("{prompt}: ");
    }
    let line = io::stdin()
        .lines()
        .next()
        .with_context(|| format!("{prompt}: standard input is empty"))?;
    Ok(Some(line?))
}
