//! `parlayd trace`: recording the SMPP PDUs of one link or one phone, and showing them.

use clap::{ArgGroup, Args, Subcommand};
use serde_json::json;

use super::client::Client;
use super::connection::Connection;
use super::terminal::{Output, Table, display_value, field_list};
use crate::api_types::read_document;
use crate::api_types::trace::{NewTrace, PduEntry, PduPage, TraceDocument, TraceList};
use crate::model::messaging::trace::PduDirection;

#[derive(Args)]
pub struct Options {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    connection: Connection,
}

#[derive(Subcommand)]
enum Command {
    /// Start a trace on every node. It ends by itself
    Start(StartOptions),
    /// List the traces, newest first
    List,
    /// Show a trace's PDUs field by field, with passwords and codes masked
    Show { id: String },
    /// End a trace early, and keep its PDUs
    Stop { id: String },
    /// Delete a trace with its PDUs
    Remove { id: String },
}

#[derive(Args)]
#[command(group(ArgGroup::new("target").required(true)))]
struct StartOptions {
    /// Record every PDU of the SMSC link with this name
    #[arg(long, value_name = "NAME", group = "target")]
    smsc: Option<String>,
    /// Record the PDUs to and from this number, with their responses and receipts
    #[arg(long, group = "target")]
    number: Option<String>,
    /// How long the trace runs, up to 24h [default: 10m]
    #[arg(long)]
    duration: Option<String>,
    /// End the trace when it has this many PDUs, up to 10000 [default: 1000]
    #[arg(long, value_name = "COUNT")]
    max_pdus: Option<usize>,
}

impl Options {
    pub async fn run(self) -> anyhow::Result<()> {
        let client = self.connection.open()?;
        let output = match self.command {
            Command::Start(options) => start(&client, options).await?,
            Command::List => list(&client).await?,
            Command::Show { id } => show(&client, &id).await?,
            Command::Stop { id } => {
                let path = ["traces", &id, "stop"];
                Output::with_field_list(client.post_without_body(&path, &[]).await?)
            }
            Command::Remove { id } => {
                Output::new(client.delete(&["traces", &id]).await?, "Removed.")
            }
        };
        self.connection.print(&output);
        Ok(())
    }
}

async fn start(client: &Client, options: StartOptions) -> anyhow::Result<Output> {
    let request = NewTrace {
        smsc: options.smsc,
        number: options.number,
        duration: options.duration,
        max_pdus: options.max_pdus,
    };
    let json = client.post(&["traces"], &request).await?;
    let TraceDocument { id, ends_at, .. } = read_document(&json)?;

    let text = format!("Tracing until {ends_at}. To see the PDUs, run: parlayd trace show {id}");
    Ok(Output::new(json, text))
}

async fn list(client: &Client) -> anyhow::Result<Output> {
    let json = client.get(&["traces"]).await?;
    let TraceList { traces } = read_document(&json)?;

    let table = Table::new(&traces)
        .column("id", |trace| &trace.id)
        .column("smsc", |trace| &trace.smsc)
        .column("number", |trace| &trace.number)
        .column("state", |trace| &trace.state)
        .column("pdus", |trace| trace.pdus)
        .column("started_at", |trace| &trace.started_at)
        .column("ends_at", |trace| &trace.ends_at);
    Ok(Output::new(json, table))
}

async fn show(client: &Client, id: &str) -> anyhow::Result<Output> {
    let trace = client.get(&["traces", id]).await?;
    let mut json = client
        .get_all_pages(&["traces", id, "pdus"], &[], "pdus")
        .await?;
    let page: PduPage = read_document(&json)?;

    let mut paragraphs = vec![field_list(&trace)];
    paragraphs.extend(page.pdus.iter().map(format_pdu));

    json["trace"] = trace;
    Ok(Output::new(json, paragraphs.join("\n\n")))
}

/// Formats a PDU as a line for its header, and an indented line for each field and each TLV.
fn format_pdu(PduEntry { at, pdu, .. }: &PduEntry) -> String {
    let arrow = match pdu.direction {
        PduDirection::ToSmsc => "->",
        PduDirection::FromSmsc => "<-",
    };
    let route = format!("{} {arrow} {} #{}", pdu.node, pdu.smsc, pdu.connection);
    let header = format!(
        "{at}  {route}  {}  sequence {}  status {}",
        pdu.command, pdu.sequence, pdu.status
    );

    let mut lines = vec![header];
    for (name, value) in &pdu.fields {
        lines.push(format!("  {name:28} {}", display_value(value)));
    }
    for tlv in &pdu.tlvs {
        let name = format!("{} {}", tlv.tag, tlv.name.as_deref().unwrap_or("TLV"));
        lines.push(format!("  {name:28} {}", tlv.value));
    }

    let printable: Vec<String> = lines
        .iter()
        .map(|line| display_value(&json!(line.trim_end())))
        .collect();
    printable.join("\n")
}
