//! `parlayd callback`

use clap::{Args, Subcommand};
use reqwest::Method;
use serde_json::json;

use super::client::{Connection, plain, table};

#[derive(Args)]
pub struct Options {
    #[command(subcommand)]
    command: Command,
    /// Only this partner's
    #[arg(long, global = true)]
    partner: Option<String>,
    #[command(flatten)]
    connection: Connection,
}

#[derive(Subcommand)]
enum Command {
    /// List the callbacks whose retries ran out
    List,
    /// Queue one parked callback again, or all of them
    Replay {
        /// From `callback list` [default: all]
        id: Option<String>,
    },
}

impl Options {
    pub async fn run(self) -> anyhow::Result<()> {
        let client = self.connection.open()?;
        let whose: Vec<(&str, &str)> = self.partner.iter().map(|partner| ("partner", partner.as_str())).collect();
        match &self.command {
            Command::List => {
                let (mut all, mut after) = (Vec::new(), Some("0".to_owned()));
                while let Some(id) = after {
                    let page = client
                        .call(Method::GET, &["callbacks"], &[&whose[..], &[("after", &id)]].concat(), None)
                        .await?;
                    all.extend(page["callbacks"].as_array().cloned().unwrap_or_default());
                    after = page["next"].as_str().map(str::to_owned);
                }
                let all = json!({ "callbacks": all });
                let columns = ["id", "partner", "kind", "endpoint", "attempts", "last_error"];
                self.connection.print(&all, &table(&all["callbacks"], &columns));
            }
            Command::Replay { id } => {
                let path: Vec<&str> = ["callbacks"].into_iter().chain(id.as_deref()).chain(["replay"]).collect();
                let answer = client.call(Method::POST, &path, &whose, None).await?;
                self.connection.print(&answer, &format!("Replayed {}.", plain(&answer["replayed"])));
            }
        }
        Ok(())
    }
}
