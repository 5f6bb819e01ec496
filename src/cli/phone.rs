//! `parlayd phone`: reading the SMS that a phone behind the simulated SMSC has received, and
//! sending SMS from it.

use clap::{Args, Subcommand};

use super::client::Client;
use super::connection::Connection;
use super::terminal::{Output, Table};
use crate::api_types::handset::{HandsetInbox, HandsetText};
use crate::api_types::read_document;

const EMPTY_INBOX: &str = "Nothing. It gets what sandbox partners send, and what goes to an \
                           [[smsc]] with a simulator_url.";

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
    /// Send an SMS from a simulated phone
    Send {
        from: String,
        to: String,
        text: String,
    },
}

impl Options {
    pub async fn run(self) -> anyhow::Result<()> {
        let client = self.connection.open()?;
        let output = match self.command {
            Command::Read { number } => read(&client, &number).await?,
            Command::Send { from, to, text } => {
                let sms = HandsetText { to, text };
                let json = client.post(&["handsets", &from, "messages"], &sms).await?;
                Output::new(json, "Sent.")
            }
        };
        self.connection.print(&output);
        Ok(())
    }
}

async fn read(client: &Client, number: &str) -> anyhow::Result<Output> {
    let json = client.get(&["handsets", number, "messages"]).await?;
    let inbox: HandsetInbox = read_document(&json)?;
    if inbox.messages.is_empty() {
        return Ok(Output::new(json, EMPTY_INBOX));
    }

    let table = Table::new(&inbox.messages)
        .column("received_at", |message| &message.received_at)
        .column("from", |message| &message.from)
        .column("text", |message| &message.text);
    Ok(Output::new(json, table))
}
