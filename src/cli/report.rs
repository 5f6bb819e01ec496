//! `parlayd status`, `traffic`, `usage` and `audit`

use super::client::{Connection, given};
use super::terminal::{fields, table};
use clap::Subcommand;
use reqwest::Method;

#[derive(Subcommand)]
pub enum Command {
    /// Show the nodes, the links and what waits; fails unless the daemon is ready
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
    /// Show the trail of changes, newest first
    Audit {
        /// Only those before this id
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
                let all = connection.open()?.get(&["overview"]).await?;
                let parts = [
                    table(
                        &all["links"],
                        &["smsc", "node", "state", "binds", "since", "error"],
                    ),
                    format!(
                        "Nodes:\n{}",
                        table(&all["nodes"], &["name", "version", "started_at"])
                    ),
                    format!("Backlog:\n{}", fields(&all["backlog"])),
                    format!(
                        "Waiting for an SMSC:\n{}",
                        table(&all["waiting"], &["partner", "messages"])
                    ),
                ];
                connection.print(&all, &parts.join("\n\n"));
            }
            Self::Traffic { range, connection } => {
                let chart = connection
                    .open()?
                    .call(Method::GET, &["traffic"], &[("range", &range)], None)
                    .await?;
                connection.print(
                    &chart,
                    &table(
                        &chart["points"],
                        &[
                            "at",
                            "accepted",
                            "received",
                            "delivered",
                            "failed",
                            "uncertain",
                            "waiting",
                        ],
                    ),
                );
            }
            Self::Usage {
                from,
                to,
                partner,
                csv,
                connection,
            } => {
                let (client, query) = (
                    connection.open()?,
                    given(&[("from", &from), ("to", &to), ("partner", &partner)]),
                );
                if csv {
                    let file = client
                        .download(&["usage"], &[&query[..], &[("format", "csv")]].concat())
                        .await?;
                    say!("{}", String::from_utf8_lossy(&file).trim_end());
                } else {
                    let all = client.call(Method::GET, &["usage"], &query, None).await?;
                    connection.print(
                        &all,
                        &table(
                            &all["usage"],
                            &[
                                "day", "partner", "outcome", "code", "currency", "amount",
                                "messages", "parts",
                            ],
                        ),
                    );
                }
            }
            Self::Audit { before, connection } => {
                let page = connection
                    .open()?
                    .call(
                        Method::GET,
                        &["audit"],
                        &given(&[("before", &before)]),
                        None,
                    )
                    .await?;
                connection.print(
                    &page,
                    &table(
                        &page["entries"],
                        &["id", "at", "actor", "source", "status", "action"],
                    ),
                );
            }
        }
        Ok(())
    }
}
