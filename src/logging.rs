//! The `[log]` section. Logs go to standard error, and hold neither message text nor secrets.

use std::io::IsTerminal;

use serde::Deserialize;
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Verbosity {
    Error,
    Warn,
    #[default]
    Info,
    Debug,
}

#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Format {
    #[default]
    Text,
    Json,
}

#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub level: Verbosity,
    pub format: Format,
}

impl Settings {
    pub fn install(self) {
        let level = [Level::ERROR, Level::WARN, Level::INFO, Level::DEBUG][self.level as usize];
        // Libraries stay quiet at any level, since what they log may include bodies.
        let targets = Targets::new()
            .with_target("parlayd", level)
            .with_default(Level::ERROR);
        let layer = tracing_subscriber::fmt::layer()
            .with_writer(std::io::stderr)
            .with_target(false)
            .log_internal_errors(false);
        let layer = match self.format {
            Format::Text => layer.with_ansi(std::io::stderr().is_terminal()).boxed(),
            Format::Json => layer
                .json()
                .flatten_event(true)
                .with_span_list(false)
                .boxed(),
        };
        tracing_subscriber::registry()
            .with(layer)
            .with(targets)
            .init();
    }
}
