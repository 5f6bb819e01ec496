//! Showing the admin API's answers to a person, and asking one for a secret.

use anyhow::Context;
use serde_json::Value;

/// A JSON value as a person would write it. No text can steer the terminal.
pub fn plain(value: &Value) -> String {
    match value {
        Value::String(text) => text.replace(char::is_control, " "),
        Value::Array(items) if !items.is_empty() => {
            items.iter().map(plain).collect::<Vec<_>>().join(", ")
        }
        Value::Null | Value::Array(_) => "-".to_owned(),
        other => other.to_string(),
    }
}

/// The named fields of each object in `rows`, in aligned columns under their names.
pub fn table(rows: &Value, fields: &[&str]) -> String {
    let cells = |row: &Value| fields.iter().map(|field| plain(&row[field])).collect();
    let head: Vec<String> = fields.iter().map(|field| field.to_uppercase()).collect();
    let lines: Vec<Vec<String>> = [head]
        .into_iter()
        .chain(rows.as_array().into_iter().flatten().map(cells))
        .collect();
    let width = |column: usize| {
        lines
            .iter()
            .map(|line| line[column].chars().count())
            .max()
            .unwrap_or_default()
    };
    let widths: Vec<usize> = (0..fields.len()).map(width).collect();
    let aligned = |line: &Vec<String>| {
        line.iter()
            .zip(&widths)
            .map(|(cell, width)| format!("{cell:width$}  "))
            .collect::<String>()
    };
    lines
        .iter()
        .map(|line| aligned(line).trim_end().to_owned())
        .collect::<Vec<_>>()
        .join("\n")
}

/// Each field of an object on a line of its own.
pub fn fields(object: &Value) -> String {
    let lines = object
        .as_object()
        .into_iter()
        .flatten()
        .map(|(name, value)| format!("{name:16} {}", plain(value)));
    lines.collect::<Vec<_>>().join("\n")
}

/// A line of standard input, with a prompt if that is a terminal.
pub fn read_secret(name: &str) -> anyhow::Result<String> {
    use std::io::IsTerminal;
    if std::io::stdin().is_terminal() {
        eprint!("{name}: ");
    }
    Ok(std::io::stdin()
        .lines()
        .next()
        .with_context(|| format!("{name}: standard input is empty"))??)
}
