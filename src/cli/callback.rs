//! `parlayd callback`

use clap::{Args, Subcommand};
use reqwest::Method;

use super::client::{Connection, given};
use super::terminal::{plain, table};

#[derive(Args)]
pub struct Options {
    #[command(subcommand)]
    command: Command,
    /// Only this partner's
    #[arg(long, global = true)]
    partner: Option<String>,
    /// Those that wait for a retry, instead of the parked ones
    #[arg(long, global = true)]
    retrying: bool,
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
        let state = self.retrying.then(|| "retrying".to_owned());
        let whose = given(&[("partner", &self.partner), ("state", &state)]);
        match &self.command {
            Command::List => {
                let all = client
                    .all_pages(&["callbacks"], "callbacks", &whose)
                    .await?;
                let columns = [
                    "id",
                    "partner",
                    "kind",
                    "endpoint",
                    "attempts",
                    "last_error",
                ];
                self.connection
                    .print(&all, &table(&all["callbacks"], &columns));
            }
            Command::Replay { id } => {
                let path: Vec<&str> = ["callbacks"]
                    .into_iter()
                    .chain(id.as_deref())
                    .chain(["replay"])
                    .collect();
                let answer = client.call(Method::POST, &path, &whose, None).await?;
                self.connection.print(
                    &answer,
                    &format!("Replayed {}.", plain(&answer["replayed"])),
                );
            }
        }
        Ok(())
    }
}
