//! `parlayd phone`

use clap::{Args, Subcommand};
use reqwest::Method;
use serde_json::json;

use super::client::Connection;
use super::terminal::table;

#[derive(Args)]
pub struct Options {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    connection: Connection,
}

#[derive(Subcommand)]
enum Command {
    /// Show what a simulated phone has received
    Read { number: String },
    /// Text from a simulated phone
    Send {
        from: String,
        to: String,
        text: String,
    },
}

impl Options {
    pub async fn run(self) -> anyhow::Result<()> {
        let client = self.connection.open()?;
        match &self.command {
            Command::Read { number } => {
                let all = client.get(&["handsets", number, "messages"]).await?;
                let none = "Nothing. It gets what sandbox partners send, and what goes to an [[smsc]] with a simulator_url.";
                let shown = table(&all["messages"], &["received_at", "from", "text"]);
                self.connection.print(
                    &all,
                    if all["messages"][0].is_null() {
                        none
                    } else {
                        &shown
                    },
                );
            }
            Command::Send { from, to, text } => {
                let sms = json!({ "to": to, "text": text });
                self.connection.print(
                    &client
                        .call(
                            Method::POST,
                            &["handsets", from, "messages"],
                            &[],
                            Some(&sms),
                        )
                        .await?,
                    "Sent.",
                );
            }
        }
        Ok(())
    }
}
