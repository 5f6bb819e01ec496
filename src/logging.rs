//! The `[log]` section, and setting up logging.
//!
//! Logs go to standard error, and hold neither message text nor secrets. A line also shows the span
//! that it was logged in, such as the SMPP bind or the HTTP request: as a prefix in the text
//! format, and under the key `span` in JSON.

use std::io::IsTerminal;

use serde::Deserialize;
use tracing::{Level, Metadata};
use tracing_subscriber::filter::{FilterFn, Targets};
use tracing_subscriber::prelude::*;

/// The least severe kind of event that is logged.
#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Verbosity {
    Error,
    Warn,
    #[default]
    Info,
    Debug,
}

impl From<Verbosity> for Level {
    fn from(verbosity: Verbosity) -> Self {
        match verbosity {
            Verbosity::Error => Self::ERROR,
            Verbosity::Warn => Self::WARN,
            Verbosity::Info => Self::INFO,
            Verbosity::Debug => Self::DEBUG,
        }
    }
}

#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Format {
    #[default]
    Text,
    /// One JSON object a line.
    Json,
}

#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub level: Verbosity,
    pub format: Format,
}

impl Settings {
    /// Sets up logging for the whole process. It may be called only once.
    pub fn install(self) {
        let output = tracing_subscriber::fmt::layer()
            .with_writer(std::io::stderr)
            .with_target(false)
            .log_internal_errors(false);
        let output = match self.format {
            Format::Text => output.with_ansi(std::io::stderr().is_terminal()).boxed(),
            Format::Json => output
                .json()
                .flatten_event(true)
                .with_current_span(true)
                .with_span_list(false)
                .boxed(),
        };

        tracing_subscriber::registry()
            .with(output)
            .with(filter(self.level.into()))
            .init();
    }
}

/// Enables events up to `event_level`, and the spans that give them their context.
///
/// The spans are at the info level. They stay enabled when only warnings or errors are logged,
/// because those lines need their context most. A span writes no line of its own.
fn filter(event_level: Level) -> FilterFn<impl Fn(&Metadata) -> bool> {
    // A more verbose level compares as greater, so `max` enables spans at info or beyond.
    let span_level = event_level.max(Level::INFO);
    let event_targets = targets(event_level);
    let span_targets = targets(span_level);

    let is_enabled = move |metadata: &Metadata| {
        let targets = if metadata.is_span() {
            &span_targets
        } else {
            &event_targets
        };
        targets.would_enable(metadata.target(), metadata.level())
    };
    FilterFn::new(is_enabled).with_max_level_hint(span_level)
}

/// Applies `level` to parlayd. Libraries log only errors, since their other events may include the
/// bodies of messages.
fn targets(level: Level) -> Targets {
    Targets::new()
        .with_target("parlayd", level)
        .with_default(Level::ERROR)
}
