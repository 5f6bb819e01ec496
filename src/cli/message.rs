//! `parlayd message`

use clap::{Args, Subcommand};
use reqwest::Method;
use serde_json::{Value, json};

use super::client::{Connection, given};
use super::terminal::{fields, plain, table};

/// How many characters of a text a list shows.
const SHOWN: usize = 40;

#[derive(Args)]
pub struct Options {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    connection: Connection,
}

#[derive(Subcommand)]
enum Command {
    /// List messages, newest first
    #[command(visible_alias = "list")]
    Search(Search),
    /// Show a message with its timeline
    Show { id: String },
    /// Erase the SMS to and from a phone, and its voicemail box
    Erase {
        number: String,
        /// It cannot be undone
        #[arg(long, required = true)]
        yes: bool,
    },
}

#[derive(Args)]
struct Search {
    /// The phone
    #[arg(long)]
    number: Option<String>,
    #[arg(long)]
    partner: Option<String>,
    /// All recipients of this request
    #[arg(long, value_name = "ID")]
    request: Option<String>,
    #[arg(long, value_parser = ["waiting", "sent", "delivered", "impossible", "uncertain"])]
    status: Option<String>,
    #[arg(long, value_parser = ["out", "in"])]
    direction: Option<String>,
    /// An id, or a day or a time in UTC
    #[arg(long)]
    before: Option<String>,
    /// Up to 500 [default: 50]
    #[arg(long)]
    limit: Option<String>,
}

impl Options {
    pub async fn run(self) -> anyhow::Result<()> {
        let client = self.connection.open()?;
        match &self.command {
            Command::Search(Search {
                number,
                partner,
                request,
                status,
                direction,
                before,
                limit,
            }) => {
                let filter = [
                    ("number", number),
                    ("partner", partner),
                    ("id", request),
                    ("status", status),
                    ("direction", direction),
                ];
                let query = [
                    given(&filter),
                    given(&[("before", before), ("limit", limit)]),
                ]
                .concat();
                let page = client
                    .call(Method::GET, &["messages"], &query, None)
                    .await?;
                let mut rows = page["messages"].clone();
                for row in rows.as_array_mut().into_iter().flatten() {
                    row["text"] = plain(&row["text"])
                        .chars()
                        .take(SHOWN)
                        .collect::<String>()
                        .into();
                }
                let more = page["next"]
                    .as_str()
                    .map(|next| format!("\n\nFor older ones, add --before {next}"))
                    .unwrap_or_default();
                self.connection.print(
                    &page,
                    &(table(
                        &rows,
                        &["id", "at", "partner", "from", "to", "status", "text"],
                    ) + &more),
                );
            }
            Command::Show { id } => {
                let message = client.get(&["messages", id]).await?;
                let mut facts = message.clone();
                let timeline = facts
                    .as_object_mut()
                    .and_then(|facts| facts.shift_remove("timeline"))
                    .unwrap_or(Value::Null);
                let steps = table(&timeline, &["at", "event", "part", "outcome", "detail"]);
                self.connection
                    .print(&message, &format!("{}\n\n{steps}", fields(&facts)));
            }
            Command::Erase { number, .. } => {
                let erased = client
                    .call(
                        Method::POST,
                        &["erasures"],
                        &[],
                        Some(&json!({ "number": number })),
                    )
                    .await?;
                self.connection
                    .print(&erased, &format!("Erased:\n{}", fields(&erased)));
            }
        }
        Ok(())
    }
}
