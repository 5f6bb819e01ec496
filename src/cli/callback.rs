//! `parlayd callback`: listing and replaying the callbacks that have failed.

use clap::{Args, Subcommand};

use super::client::{Client, Query};
use super::connection::Connection;
use super::terminal::{Output, Table};
use crate::api_types::callback::{FailedCallbackPage, ReplayCount};
use crate::api_types::read_document;

#[derive(Args)]
pub struct Options {
    #[command(subcommand)]
    command: Command,
    /// Only the callbacks to this partner
    #[arg(long, global = true)]
    partner: Option<String>,
    /// Act on the callbacks that wait for a retry, instead of those whose retries ran out
    #[arg(long, global = true)]
    retrying: bool,
    #[command(flatten)]
    connection: Connection,
}

#[derive(Subcommand)]
enum Command {
    /// List the callbacks whose retries ran out
    List,
    /// Send a failed callback again, or all callbacks whose retries ran out
    Replay {
        /// The callback's id, from `callback list` [default: all callbacks]
        id: Option<String>,
    },
}

impl Options {
    pub async fn run(self) -> anyhow::Result<()> {
        let client = self.connection.open()?;

        let mut filter = Vec::new();
        if let Some(partner) = &self.partner {
            filter.push(("partner", partner.as_str()));
        }
        if self.retrying {
            filter.push(("state", "retrying"));
        }

        let output = match &self.command {
            Command::List => list(&client, &filter).await?,
            Command::Replay { id } => replay(&client, id.as_deref(), &filter).await?,
        };
        self.connection.print(&output);
        Ok(())
    }
}

async fn list(client: &Client, filter: &Query<'_>) -> anyhow::Result<Output> {
    let json = client
        .get_all_pages(&["callbacks"], filter, "callbacks")
        .await?;
    let page: FailedCallbackPage = read_document(&json)?;

    let table = Table::new(&page.callbacks)
        .column("id", |callback| &callback.id)
        .column("partner", |callback| &callback.partner)
        .column("kind", |callback| &callback.kind)
        .column("endpoint", |callback| &callback.endpoint)
        .column("attempts", |callback| callback.attempts)
        .column("last_error", |callback| &callback.last_error);
    Ok(Output::new(json, table))
}

/// Replays the callback `id`, or without an id all the callbacks that match `filter`.
async fn replay(client: &Client, id: Option<&str>, filter: &Query<'_>) -> anyhow::Result<Output> {
    let path = match id {
        Some(id) => vec!["callbacks", id, "replay"],
        None => vec!["callbacks", "replay"],
    };
    let json = client.post_without_body(&path, filter).await?;

    let ReplayCount { replayed } = read_document(&json)?;
    Ok(Output::new(json, format!("Replayed {replayed}.")))
}
