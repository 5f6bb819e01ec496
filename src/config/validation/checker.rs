//! Collecting the problems of a configuration, and the checks that many keys share.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::path::Path;
use std::time::Duration;

use crate::tls;

pub const HOUR: Duration = Duration::from_hours(1);
pub const MONTH: Duration = Duration::from_hours(30 * 24);
/// The range of every `max_connections`.
pub const CONNECTION_LIMITS: RangeInclusive<usize> = 1..=1_000_000;
/// The range of every limit on the size of a request or a message: 1 KiB to 64 MiB.
pub const SIZE_LIMITS: RangeInclusive<usize> = 1024..=64 * 1024 * 1024;

const MIN_DURATION: Duration = Duration::from_millis(1);

/// A setting whose value is wrong.
pub struct Problem {
    /// The whole path of the key, such as `smsc[0].window`.
    pub key: String,
    /// What the operator should do to correct the setting.
    pub fix: String,
}

/// Checks the keys of one section, and adds a [`Problem`] to a list for each check that fails.
pub struct Checker<'a> {
    /// The section's name and a dot, or nothing at the top level.
    key_prefix: String,
    problems: &'a mut Vec<Problem>,
}

impl<'a> Checker<'a> {
    pub fn top_level(problems: &'a mut Vec<Problem>) -> Self {
        Self {
            key_prefix: String::new(),
            problems,
        }
    }

    /// Returns a checker for a section inside this one, such as `http` or `smsc[0]`.
    pub fn section(&mut self, name: impl Display) -> Checker<'_> {
        Checker {
            key_prefix: format!("{}{name}.", self.key_prefix),
            problems: self.problems,
        }
    }

    pub fn report(&mut self, key: &str, fix: impl Display) {
        self.problems.push(Problem {
            key: format!("{}{key}", self.key_prefix),
            fix: fix.to_string(),
        });
    }

    pub fn number(&mut self, key: &str, value: usize, allowed: RangeInclusive<usize>) {
        if !allowed.contains(&value) {
            let (min, max) = allowed.into_inner();
            self.report(key, format!("give a number from {min} to {max}"));
        }
    }

    /// Checks that a duration is from one millisecond to `max`.
    pub fn duration(&mut self, key: &str, value: Duration, max: Duration) {
        if !(MIN_DURATION..=max).contains(&value) {
            let max = humantime::format_duration(max);
            self.report(key, format!("give a duration from 1ms to {max}"));
        }
    }

    pub fn printable_ascii(&mut self, key: &str, value: &str, lengths: RangeInclusive<usize>) {
        let is_printable = value.bytes().all(|byte| (b' '..=b'~').contains(&byte));
        if !is_printable || !lengths.contains(&value.len()) {
            let (min, max) = lengths.into_inner();
            let fix = format!("give {min} to {max} printable ASCII characters");
            self.report(key, fix);
        }
    }

    /// Checks that the section's `tls_ca_file`, if it has one, holds certificates.
    pub fn tls_ca_file(&mut self, file: Option<&Path>) {
        if let Some(file) = file
            && let Err(error) = tls::read_certificates(file)
        {
            let fix = format!("{error:#}; give a PEM file of certificates");
            self.report("tls_ca_file", fix);
        }
    }
}
