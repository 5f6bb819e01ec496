//! `parlayd message`: finding SMS, showing a timeline, handing out polled messages again, and
//! erasing a phone's data.

use clap::{Args, Subcommand};
use serde_json::json;

use super::client::{Client, query_from_flags};
use super::connection::Connection;
use super::terminal::{Output, Table, display_value, field_list};
use crate::api_types::message::{
    ErasureRequest, MessagePage, RequeueCount, RequeueRequest, TracedMessage,
};
use crate::api_types::read_document;

/// How many characters of a message's text a search result shows.
const PREVIEW_CHARS: usize = 40;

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
    Search(SearchOptions),
    /// Show a message with its timeline
    Show { id: String },
    /// Hand out again the messages that a partner has polled from a registration
    Requeue {
        partner: String,
        registration: String,
        /// Only messages received from then on: a time or a day in UTC, or an age such as 2h
        #[arg(long)]
        since: String,
    },
    /// Erase the SMS to and from a phone, and its voicemail box
    Erase {
        number: String,
        /// Confirm the erasure, which cannot be undone
        #[arg(long, required = true)]
        yes: bool,
    },
}

#[derive(Args)]
struct SearchOptions {
    /// Only messages to or from this phone number
    #[arg(long)]
    number: Option<String>,
    #[arg(long)]
    partner: Option<String>,
    /// Only the recipients of the request with this id
    #[arg(long, value_name = "ID")]
    request: Option<String>,
    #[arg(long, value_parser = ["waiting", "sent", "delivered", "impossible", "uncertain"])]
    status: Option<String>,
    #[arg(long, value_parser = ["out", "in"])]
    direction: Option<String>,
    /// Only messages before this id, or before this day or time in UTC
    #[arg(long)]
    before: Option<String>,
    /// How many messages to list, up to 500 [default: 50]
    #[arg(long)]
    limit: Option<String>,
}

impl Options {
    pub async fn run(self) -> anyhow::Result<()> {
        let client = self.connection.open()?;
        let output = match self.command {
            Command::Search(options) => search(&client, &options).await?,
            Command::Show { id } => show(&client, &id).await?,
            Command::Requeue {
                partner,
                registration,
                since,
            } => requeue(&client, &partner, &registration, since).await?,
            Command::Erase { number, yes: _ } => erase(&client, number).await?,
        };
        self.connection.print(&output);
        Ok(())
    }
}

async fn search(client: &Client, options: &SearchOptions) -> anyhow::Result<Output> {
    let query = query_from_flags(&[
        ("number", &options.number),
        ("partner", &options.partner),
        ("id", &options.request),
        ("status", &options.status),
        ("direction", &options.direction),
        ("before", &options.before),
        ("limit", &options.limit),
    ]);
    let json = client.get_with_query(&["messages"], &query).await?;
    let page: MessagePage = read_document(&json)?;

    let table = Table::new(&page.messages)
        .column("id", |message| &message.id)
        .column("at", |message| &message.at)
        .column("partner", |message| &message.partner)
        .column("from", |message| &message.from)
        .column("to", |message| &message.to)
        .column("status", |message| &message.status)
        .column("text", text_preview);
    let text = match &page.next {
        Some(next) => format!("{table}\n\nFor older ones, add --before {next}"),
        None => table.to_string(),
    };
    Ok(Output::new(json, text))
}

fn text_preview(message: &TracedMessage) -> String {
    let text = display_value(&json!(message.text));
    text.chars().take(PREVIEW_CHARS).collect()
}

async fn show(client: &Client, id: &str) -> anyhow::Result<Output> {
    let json = client.get(&["messages", id]).await?;
    let message: TracedMessage = read_document(&json)?;

    let mut without_timeline = json.clone();
    if let Some(fields) = without_timeline.as_object_mut() {
        fields.shift_remove("timeline");
    }
    let fields = field_list(&without_timeline);

    let events = message.timeline.unwrap_or_default();
    let timeline = Table::new(&events)
        .column("at", |event| &event.at)
        .column("event", |event| &event.event)
        .column("part", |event| event.part)
        .column("outcome", |event| &event.outcome)
        .column("detail", |event| &event.detail);
    Ok(Output::new(json, format!("{fields}\n\n{timeline}")))
}

async fn requeue(
    client: &Client,
    partner: &str,
    registration: &str,
    since: String,
) -> anyhow::Result<Output> {
    let path = [
        "partners",
        partner,
        "registrations",
        registration,
        "requeue",
    ];
    let json = client.post(&path, &RequeueRequest { since }).await?;

    let RequeueCount { requeued } = read_document(&json)?;
    Ok(Output::new(json, format!("Requeued {requeued}.")))
}

async fn erase(client: &Client, number: String) -> anyhow::Result<Output> {
    let request = ErasureRequest { number };
    let json = client.post(&["erasures"], &request).await?;

    let counts = field_list(&json);
    Ok(Output::new(json, format!("Erased:\n{counts}")))
}
