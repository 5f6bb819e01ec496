//! The configuration file as parsed TOML that remembers where each value is written.
//!
//! This is where `${NAME}` is replaced, and where an error gets its line number. An error never
//! quotes the line itself, since that may hold a password.

use std::ops::Range;
use std::path::Path;

use anyhow::anyhow;
use serde::de::DeserializeOwned;
use toml::Spanned;
use toml::de::{DeTable, DeValue, Deserializer};

/// Which keys of the configuration file to read. Unselected keys are ignored, and so are the
/// environment variables that their values refer to.
#[derive(Clone, Copy)]
pub struct Selection {
    /// The top-level keys and sections to read, or `None` for all of them.
    pub top_level_keys: Option<&'static [&'static str]>,
    /// A key to ignore inside every selected section of the file. A command that needs no admin
    /// token skips `token` in `[admin]`, so the token's environment variable need not be set.
    pub skipped_section_key: Option<&'static str>,
}

impl Selection {
    pub const ALL: Self = Self {
        top_level_keys: None,
        skipped_section_key: None,
    };

    /// Removes the keys that are not selected.
    fn apply(self, table: &mut DeTable) {
        if let Some(wanted) = self.top_level_keys {
            retain_keys(table, |key| wanted.contains(&key));
        }

        if let Some(skipped) = self.skipped_section_key {
            for (_, value) in table.iter_mut() {
                if let DeValue::Table(section) = value.get_mut() {
                    retain_keys(section, |key| key != skipped);
                }
            }
        }
    }
}

fn retain_keys(table: &mut DeTable, should_keep: impl Fn(&str) -> bool) {
    let entries = std::mem::take(table).into_iter();
    *table = entries
        .filter(|(key, _)| should_keep(key.get_ref()))
        .collect();
}

/// A parsed configuration file, with its environment variables replaced.
pub struct Source<'a> {
    file: SourceFile<'a>,
    table: Spanned<DeTable<'a>>,
}

impl<'a> Source<'a> {
    /// Parses `text`. `path` is used only in error messages.
    pub fn parse(text: &'a str, path: &'a Path, selection: Selection) -> anyhow::Result<Self> {
        let file = SourceFile { text, path };
        let mut table = DeTable::parse(text).map_err(|error| {
            let reason = error.message().trim();
            anyhow!(file.describe(error.span(), "this is not valid TOML", reason))
        })?;

        selection.apply(table.get_mut());
        for (key, value) in table.get_mut().iter_mut() {
            file.expand_variables(key.get_ref(), value)?;
        }
        Ok(Self { file, table })
    }

    /// Converts the file to a settings type. An error names the line, the key and the fix.
    pub fn deserialize<T: DeserializeOwned>(&self) -> anyhow::Result<T> {
        let deserializer = Deserializer::from(self.table.clone());

        serde_path_to_error::deserialize(deserializer).map_err(|error| {
            let key = error.path().to_string();
            let serde_message = error.inner().message().trim();
            let fix = match suggest_fix(&key, serde_message) {
                Some(fix) => fix.to_owned(),
                None => serde_message.replace("unknown field", "unknown key"),
            };
            anyhow!(self.file.describe(error.inner().span(), &key, &fix))
        })
    }

    /// Formats a problem with a key such as `smsc[0].window`.
    ///
    /// The message gives the key's line or, if the file lacks the key, the line of its section.
    pub fn describe_problem(&self, key: &str, fix: &str) -> String {
        let span = self.find_closest(key).map(Spanned::span);
        self.file.describe(span, key, fix)
    }

    /// Finds the value of a key such as `smsc[0].window`, or else the closest value that encloses
    /// the place where the key would be.
    fn find_closest(&self, key: &str) -> Option<&Spanned<DeValue<'a>>> {
        let mut steps = key.split(['.', '[', ']']).filter(|step| !step.is_empty());

        let mut closest = self.table.get_ref().get(steps.next()?)?;
        for step in steps {
            let child = match step.parse::<usize>() {
                Ok(index) => closest.get_ref().get(index),
                Err(_) => closest.get_ref().get(step),
            };
            if let Some(child) = child {
                closest = child;
            }
        }
        Some(closest)
    }
}

/// Returns advice to show the operator in place of serde's error message, for common mistakes.
fn suggest_fix(key: &str, serde_message: &str) -> Option<&'static str> {
    let expects_integer = ["usize", "u32", "u8"]
        .iter()
        .any(|integer_type| serde_message.ends_with(integer_type));

    // Passwords and tokens are matched first, so that they never get serde's own message, which
    // would quote the secret value.
    let fix = if key.ends_with("password") || key.ends_with("token") {
        "write it as a string, in quotes"
    } else if serde_message.contains("socket address") {
        r#"write an IP address and a port, such as "127.0.0.1:8310""#
    } else if key == "sip.address" {
        r#"write an IP address, such as "192.0.2.7""#
    } else if serde_message.contains("IP address syntax") {
        r#"write a network with its prefix length, such as "10.0.0.0/8" or "192.0.2.7/32""#
    } else if serde_message.contains("expected a duration") {
        r#"write a duration with its unit, in quotes, such as "30s", "10m" or "48h""#
    } else if expects_integer {
        "write a whole number that is in range, without quotes"
    } else if key.ends_with("].smscs") {
        "give each SMSC with its weight, as { main = 3, other = 1 }"
    } else if key == "route" {
        "write [[route]], with double brackets, above each route"
    } else if key == "smsc" {
        "write [[smsc]], with double brackets, above each SMSC"
    } else {
        return None;
    };
    Some(fix)
}

/// The text and the path of the file, which together turn a byte range into "FILE, line N".
struct SourceFile<'a> {
    text: &'a str,
    path: &'a Path,
}

impl SourceFile<'_> {
    /// Formats an error as "FILE, line N: KEY: FIX", or without the line if `span` is `None`.
    fn describe(&self, span: Option<Range<usize>>, key: &str, fix: &str) -> String {
        let path = self.path.display();
        let Some(span) = span else {
            return format!("{path}: {key}: {fix}");
        };

        let bytes_before = self.text.bytes().take(span.start);
        let line = bytes_before.filter(|byte| *byte == b'\n').count() + 1;
        format!("{path}, line {line}: {key}: {fix}")
    }

    /// Replaces `${NAME}` by that environment variable, in every string within `value`.
    fn expand_variables(&self, key: &str, value: &mut Spanned<DeValue>) -> anyhow::Result<()> {
        let span = value.span();

        match value.get_mut() {
            DeValue::String(text) => {
                let expanded = substitute_variables(text, |name| std::env::var(name).ok())
                    .map_err(|fix| anyhow!(self.describe(Some(span), key, &fix)))?;
                *text = expanded.into();
            }
            DeValue::Array(items) => {
                for (index, item) in items.iter_mut().enumerate() {
                    self.expand_variables(&format!("{key}[{index}]"), item)?;
                }
            }
            DeValue::Table(table) => {
                for (name, item) in table.iter_mut() {
                    self.expand_variables(&format!("{key}.{}", name.get_ref()), item)?;
                }
            }
            _ => {}
        }
        Ok(())
    }
}

/// Replaces each `${NAME}` by what `look_up` returns for it. `$${` stands for a literal `${`.
///
/// The error is the fix to show to the operator.
fn substitute_variables(
    text: &str,
    look_up: impl Fn(&str) -> Option<String>,
) -> Result<String, String> {
    let mut result = String::new();
    let mut rest = text;

    while let Some((before, after)) = rest.split_once("${") {
        if let Some(before_escape) = before.strip_suffix('$') {
            result.push_str(before_escape);
            result.push_str("${");
            rest = after;
            continue;
        }

        let (name, after_variable) = after
            .split_once('}')
            .filter(|(name, _)| is_variable_name(name))
            .ok_or("write a variable as ${NAME}, or a literal ${ as $${")?;
        let Some(value) = look_up(name) else {
            return Err(format!(
                "set the environment variable {name}, or write the value here"
            ));
        };
        result.push_str(before);
        result.push_str(&value);
        rest = after_variable;
    }

    result.push_str(rest);
    Ok(result)
}

fn is_variable_name(name: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'_';
    !name.is_empty() && name.bytes().all(is_allowed)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Runs the `${NAME}` substitution with a single defined variable, `A`, whose value is `${B}`.
    fn substitute(text: &str) -> Result<String, String> {
        substitute_variables(text, |name| match name {
            "A" => Some("${B}".to_owned()),
            _ => None,
        })
    }

    #[test]
    fn variables_are_filled_in_once_and_can_be_escaped() {
        assert_eq!(substitute("x${A}y$${A}$z").unwrap(), "x${B}y${A}$z");
        assert!(substitute("${B}").unwrap_err().contains("variable B"));
        assert!(substitute("${A").is_err());
    }
}
