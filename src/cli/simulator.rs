//! `parlayd simulator`

use std::net::SocketAddr;

use anyhow::anyhow;
use clap::Args;
use serde_json::Value;
use tokio_util::sync::CancellationToken;

use crate::logging;
use crate::simulator::{Quirks, Simulator};

#[derive(Args)]
pub struct Options {
    /// Where to take SMPP binds
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:2775")]
    listen: SocketAddr,
    /// Where to serve the HTTP API that injects messages, shows handsets and changes quirks
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:2776")]
    control: SocketAddr,
    /// The password that a bind must give [default: any]
    #[arg(long)]
    password: Option<String>,
    /// Behave as some real SMSC does, as in ids=hex_then_decimal; repeat for more
    #[arg(long = "quirk", value_name = "NAME=VALUE")]
    quirks: Vec<String>,
}

impl Options {
    pub async fn run(self) -> anyhow::Result<()> {
        let changes = self.quirks.iter().map(|quirk| {
            let (name, value) = quirk.split_once('=').unwrap_or((quirk, "true"));
            (
                name.to_owned(),
                serde_json::from_str(value).unwrap_or_else(|_| Value::from(value)),
            )
        });
        let quirks = Quirks::default()
            .with(changes.collect())
            .map_err(|why| anyhow!("--quirk {why}"))?;
        logging::Settings::default().install();
        let signal = super::stop_signal()?;
        let simulator = Simulator::start(
            self.listen,
            self.control,
            self.password,
            quirks,
            &CancellationToken::new(),
        )
        .await?;
        say!(
            "the simulator is ready: smpp={} control={}",
            simulator.smpp,
            simulator.control
        );
        signal.await;
        Ok(())
    }
}
