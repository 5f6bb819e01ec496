//! The file as parsed TOML: filling in `${NAME}`, and finding the line of a key.
//!
//! Errors never quote the line, since it may hold a password.

use std::ops::Range;
use std::path::Path;

use anyhow::anyhow;
use serde::de::DeserializeOwned;
use toml::Spanned;
use toml::de::{DeTable, DeValue, Deserializer};

pub struct Source<'a> {
    text: &'a str,
    path: &'a Path,
    table: Spanned<DeTable<'a>>,
}

impl<'a> Source<'a> {
    /// Only the top-level keys are read that are wanted, and only those keys within them.
    pub fn parse(
        text: &'a str,
        path: &'a Path,
        is_wanted: impl Fn(&str, Option<&str>) -> bool,
    ) -> anyhow::Result<Self> {
        let mut source = Self {
            text,
            path,
            table: Spanned::new(0..0, DeTable::new()),
        };
        let mut table = DeTable::parse(text).map_err(|error| {
            anyhow!(source.describe(
                error.span(),
                "this is not valid TOML",
                error.message().trim()
            ))
        })?;
        let wanted = std::mem::take(table.get_mut())
            .into_iter()
            .filter(|(key, _)| is_wanted(key.get_ref(), None));
        *table.get_mut() = wanted.collect();
        for (key, value) in table.get_mut().iter_mut() {
            if let DeValue::Table(section) = value.get_mut() {
                *section = std::mem::take(section)
                    .into_iter()
                    .filter(|(inner, _)| is_wanted(key.get_ref(), Some(inner.get_ref())))
                    .collect();
            }
            source.fill(key.get_ref(), value)?;
        }
        source.table = table;
        Ok(source)
    }

    pub fn deserialize<T: DeserializeOwned>(&self) -> anyhow::Result<T> {
        serde_path_to_error::deserialize(Deserializer::from(self.table.clone())).map_err(|error| {
            let message = error.inner().message().trim();
            let key = error.path().to_string();
            let fix = if key.ends_with("password") || key.ends_with("token") {
                "write it as a string, in quotes".to_owned()
            } else if message.contains("socket address") {
                "write an IP address and a port, such as \"127.0.0.1:8310\"".to_owned()
            } else if key == "sip.address" {
                "write an IP address, such as \"192.0.2.7\"".to_owned()
            } else if message.contains("IP address syntax") {
                "write a network with its prefix length, such as \"10.0.0.0/8\" or \"192.0.2.7/32\""
                    .to_owned()
            } else if message.contains("expected a duration") {
                "write a duration with its unit, in quotes, such as \"30s\", \"10m\" or \"48h\""
                    .to_owned()
            } else if ["usize", "u32", "u8"]
                .iter()
                .any(|kind| message.ends_with(kind))
            {
                "write a whole number that is in range, without quotes".to_owned()
            } else if key.ends_with("].smscs") {
                "give each SMSC with its weight, as { main = 3, other = 1 }".to_owned()
            } else if key == "route" {
                "write [[route]], with double brackets, above each route".to_owned()
            } else if key == "smsc" {
                "write [[smsc]], with double brackets, above each SMSC".to_owned()
            } else {
                message.replace("unknown field", "unknown key")
            };
            anyhow!(self.describe(error.inner().span(), &key, &fix))
        })
    }

    /// A problem with a key such as `smsc[0].window`, at its line or, if it is missing, at that of its section.
    pub fn locate(&self, key: &str, fix: &str) -> String {
        let mut steps = key.split(['.', '[', ']']).filter(|step| !step.is_empty());
        let mut found = steps
            .next()
            .and_then(|first| self.table.get_ref().get(first));
        for step in steps {
            let inner = found.and_then(|value| match step.parse::<usize>() {
                Ok(index) => value.get_ref().get(index),
                Err(_) => value.get_ref().get(step),
            });
            found = inner.or(found);
        }
        self.describe(found.map(Spanned::span), key, fix)
    }

    fn describe(&self, span: Option<Range<usize>>, key: &str, fix: &str) -> String {
        let line = |span: Range<usize>| {
            self.text
                .bytes()
                .take(span.start)
                .filter(|byte| *byte == b'\n')
                .count()
                + 1
        };
        let place = span
            .map(|span| format!(", line {}", line(span)))
            .unwrap_or_default();
        format!("{}{place}: {key}: {fix}", self.path.display())
    }

    fn fill(&self, key: &str, value: &mut Spanned<DeValue<'a>>) -> anyhow::Result<()> {
        let span = value.span();
        match value.get_mut() {
            DeValue::String(text) => {
                let filled = substitute(text, |name| std::env::var(name).ok());
                *text = filled
                    .map_err(|fix| anyhow!(self.describe(Some(span), key, &fix)))?
                    .into();
            }
            DeValue::Array(items) => {
                items
                    .iter_mut()
                    .enumerate()
                    .try_for_each(|(index, item)| self.fill(&format!("{key}[{index}]"), item))?;
            }
            DeValue::Table(table) => {
                table.iter_mut().try_for_each(|(name, item)| {
                    self.fill(&format!("{key}.{}", name.get_ref()), item)
                })?;
            }
            _ => {}
        }
        Ok(())
    }
}

/// Replaces each `${NAME}`. `$${` stands for a literal `${`.
fn substitute(mut text: &str, variable: impl Fn(&str) -> Option<String>) -> Result<String, String> {
    let mut filled = String::new();
    while let Some((before, after)) = text.split_once("${") {
        if let Some(before) = before.strip_suffix('$') {
            filled.extend([before, "${"]);
            text = after;
            continue;
        }
        let is_name = |name: &str| {
            !name.is_empty()
                && name
                    .bytes()
                    .all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
        };
        let named = after.split_once('}').filter(|(name, _)| is_name(name));
        let (name, rest) = named.ok_or("write a variable as ${NAME}, or a literal ${ as $${")?;
        filled.push_str(before);
        filled.push_str(&variable(name).ok_or_else(|| {
            format!("set the environment variable {name}, or write the value here")
        })?);
        text = rest;
    }
    Ok(filled + text)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn variables_are_filled_in_once_and_can_be_escaped() {
        let fill = |text| substitute(text, |name| (name == "A").then(|| "${B}".to_owned()));
        assert_eq!(fill("x${A}y$${A}$z").unwrap(), "x${B}y${A}$z");
        assert!(fill("${B}").unwrap_err().contains("variable B"));
        assert!(fill("${A").is_err());
    }
}
