//! `parlayd simulator`: running the simulated SMSC as a process of its own.

use std::net::SocketAddr;

use anyhow::anyhow;
use clap::Args;
use serde_json::Value;
use tokio_util::sync::CancellationToken;

use crate::logging;
use crate::simulator::{Quirks, Simulator};

#[derive(Args)]
pub struct Options {
    /// The address on which to accept SMPP binds
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:2775")]
    listen: SocketAddr,
    /// Where to serve the HTTP API that injects messages, shows handsets and changes quirks
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:2776")]
    control: SocketAddr,
    /// The password that a bind must give [default: any]
    #[arg(long)]
    password: Option<String>,
    /// A behaviour of some real SMSC to imitate, such as ids=hex_then_decimal; repeatable
    #[arg(long = "quirk", value_name = "NAME=VALUE")]
    quirks: Vec<String>,
}

impl Options {
    pub async fn run(self) -> anyhow::Result<()> {
        let changes = self.quirks.iter().map(|flag| parse_quirk(flag)).collect();
        let quirks = Quirks::default()
            .with_changes(changes)
            .map_err(|error| anyhow!("--quirk {error}"))?;

        logging::Settings::default().install();
        let stop = super::stop_signal()?;

        // The simulator runs until the process ends.
        let never_cancelled = CancellationToken::new();
        let simulator = Simulator::start(
            self.listen,
            self.control,
            self.password,
            quirks,
            &never_cancelled,
        )
        .await?;
        say!(
            "the simulator is ready: smpp={} control={}",
            simulator.smpp,
            simulator.control
        );

        stop.await;
        Ok(())
    }
}

/// Splits a `--quirk` into its name and value. The value is read as JSON if it is valid JSON, and
/// otherwise as a string. A name without a value means `true`.
fn parse_quirk(flag: &str) -> (String, Value) {
    let (name, text) = flag.split_once('=').unwrap_or((flag, "true"));
    let value = serde_json::from_str(text).unwrap_or_else(|_| Value::from(text));
    (name.to_owned(), value)
}
