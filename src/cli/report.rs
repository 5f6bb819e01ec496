//! `parlayd status`, `traffic`, `usage` and `audit`: the commands that only report.

use clap::Subcommand;
use serde_json::json;

use super::client::{Client, Query, query_from_flags};
use super::connection::Connection;
use super::terminal::{Output, Table, field_list};
use crate::api_types::audit::AuditPage;
use crate::api_types::monitoring::{Overview, TrafficChart};
use crate::api_types::read_document;
use crate::api_types::usage::UsageReport;

#[derive(Subcommand)]
pub enum Command {
    /// Show the nodes, their SMSC links and the queue sizes; fails unless the daemon is ready
    Status(Connection),
    /// Show traffic, outcomes and backlog over time
    Traffic {
        #[arg(long, value_parser = ["10m", "1h", "24h"], default_value = "10m")]
        range: String,
        #[command(flatten)]
        connection: Connection,
    },
    /// Show usage by day, partner, outcome and charging information
    Usage {
        /// The first day, in UTC [default: the first of the month]
        #[arg(long, value_name = "DAY")]
        from: Option<String>,
        /// The last day [default: today]
        #[arg(long, value_name = "DAY")]
        to: Option<String>,
        #[arg(long)]
        partner: Option<String>,
        /// Print CSV, for a spreadsheet
        #[arg(long, conflicts_with = "json")]
        csv: bool,
        #[command(flatten)]
        connection: Connection,
    },
    /// Show the audit trail, newest first
    Audit {
        /// Only the audit entries before this id
        #[arg(long, value_name = "ID")]
        before: Option<String>,
        #[command(flatten)]
        connection: Connection,
    },
}

impl Command {
    pub async fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Status(connection) => {
                let client = connection.open()?;
                connection.print(&status(&client).await?);
            }
            Self::Traffic { range, connection } => {
                let client = connection.open()?;
                connection.print(&traffic(&client, &range).await?);
            }
            Self::Usage {
                from,
                to,
                partner,
                csv,
                connection,
            } => {
                let client = connection.open()?;
                let query =
                    query_from_flags(&[("from", &from), ("to", &to), ("partner", &partner)]);
                if csv {
                    print_usage_csv(&client, &query).await?;
                } else {
                    connection.print(&usage(&client, &query).await?);
                }
            }
            Self::Audit { before, connection } => {
                let client = connection.open()?;
                let query = query_from_flags(&[("before", &before)]);
                connection.print(&audit(&client, &query).await?);
            }
        }
        Ok(())
    }
}

async fn status(client: &Client) -> anyhow::Result<Output> {
    let json = client.get(&["overview"]).await?;
    let overview: Overview = read_document(&json)?;

    let links = Table::new(&overview.links)
        .column("smsc", |link| &link.smsc)
        .column("node", |link| &link.node)
        .column("state", |link| &link.state)
        .column("binds", |link| link.binds)
        .column("since", |link| &link.since)
        .column("error", |link| &link.error);
    let nodes = Table::new(&overview.nodes)
        .column("name", |node| &node.name)
        .column("version", |node| &node.version)
        .column("started_at", |node| &node.started_at);
    let backlog = field_list(&json!(overview.backlog));
    let waiting = Table::new(&overview.waiting)
        .column("partner", |waiting| &waiting.partner)
        .column("messages", |waiting| waiting.messages);

    let mut text = format!(
        "{links}\n\n\
         Nodes:\n{nodes}\n\n\
         Backlog:\n{backlog}\n\n\
         Waiting for an SMSC:\n{waiting}"
    );
    if !overview.rate_shares.is_empty() {
        let shares = Table::new(&overview.rate_shares)
            .column("kind", |share| &share.kind)
            .column("name", |share| &share.name)
            .column("node", |share| &share.node)
            .column("share", |share| share.share)
            .column("rate", |share| share.rate);
        text = format!("{text}\n\nRates for the whole cluster, per second:\n{shares}");
    }
    Ok(Output::new(json, text))
}

async fn traffic(client: &Client, range: &str) -> anyhow::Result<Output> {
    let json = client
        .get_with_query(&["traffic"], &[("range", range)])
        .await?;
    let chart: TrafficChart = read_document(&json)?;

    let table = Table::new(&chart.points)
        .column("at", |point| &point.at)
        .column("accepted", |point| point.counts.accepted)
        .column("received", |point| point.counts.received)
        .column("delivered", |point| point.counts.delivered)
        .column("failed", |point| point.counts.failed)
        .column("uncertain", |point| point.counts.uncertain)
        .column("waiting", |point| point.counts.waiting);
    Ok(Output::new(json, table))
}

async fn usage(client: &Client, query: &Query<'_>) -> anyhow::Result<Output> {
    let json = client.get_with_query(&["usage"], query).await?;
    let report: UsageReport = read_document(&json)?;

    let table = Table::new(&report.usage)
        .column("day", |row| &row.day)
        .column("partner", |row| &row.partner)
        .column("outcome", |row| &row.outcome)
        .column("code", |row| &row.code)
        .column("currency", |row| &row.currency)
        .column("amount", |row| &row.amount)
        .column("messages", |row| row.messages)
        .column("parts", |row| row.parts);
    Ok(Output::new(json, table))
}

async fn print_usage_csv(client: &Client, query: &Query<'_>) -> anyhow::Result<()> {
    let csv_query = [query, &[("format", "csv")]].concat();
    let file = client.download(&["usage"], &csv_query).await?;
    say!("{}", String::from_utf8_lossy(&file).trim_end());
    Ok(())
}

async fn audit(client: &Client, query: &Query<'_>) -> anyhow::Result<Output> {
    let json = client.get_with_query(&["audit"], query).await?;
    let page: AuditPage = read_document(&json)?;

    let table = Table::new(&page.entries)
        .column("id", |entry| &entry.id)
        .column("at", |entry| &entry.at)
        .column("actor", |entry| &entry.actor)
        .column("source", |entry| &entry.source)
        .column("status", |entry| entry.status)
        .column("action", |entry| &entry.action);
    Ok(Output::new(json, table))
}
