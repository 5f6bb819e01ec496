//! `parlayd incidents`: listing whatever the gateway has refused, ignored or could not match.

use clap::Args;
use clap::builder::PossibleValuesParser;

use super::client::query_from_flags;
use super::connection::Connection;
use super::terminal::{Output, Table};
use crate::api_types::incident::IncidentPage;
use crate::api_types::read_document;
use crate::model::messaging::incident::IncidentKind;

#[derive(Args)]
pub struct Options {
    /// Only the incidents of this kind
    #[arg(long, value_parser = kind_names())]
    kind: Option<String>,
    /// Only the incidents about this partner
    #[arg(long)]
    partner: Option<String>,
    /// Only the incidents about this SMSC link
    #[arg(long)]
    smsc: Option<String>,
    /// Only the incidents about this phone number
    #[arg(long)]
    number: Option<String>,
    /// Only the incidents before this id
    #[arg(long, value_name = "ID")]
    before: Option<String>,
    /// How many incidents to list, up to 500 [default: 200]
    #[arg(long)]
    limit: Option<String>,
    #[command(flatten)]
    connection: Connection,
}

fn kind_names() -> PossibleValuesParser {
    PossibleValuesParser::new(IncidentKind::ALL.iter().map(|kind| kind.name()))
}

impl Options {
    pub async fn run(self) -> anyhow::Result<()> {
        let client = self.connection.open()?;
        let query = query_from_flags(&[
            ("kind", &self.kind),
            ("partner", &self.partner),
            ("smsc", &self.smsc),
            ("number", &self.number),
            ("before", &self.before),
            ("limit", &self.limit),
        ]);
        let json = client.get_with_query(&["incidents"], &query).await?;
        let page: IncidentPage = read_document(&json)?;

        let table = Table::new(&page.incidents)
            .column("at", |incident| &incident.at)
            .column("kind", |incident| incident.kind)
            .column("count", |incident| incident.count)
            .column("partner", |incident| &incident.partner)
            .column("smsc", |incident| &incident.smsc)
            .column("number", |incident| &incident.number)
            .column("detail", |incident| &incident.detail);
        let text = match &page.next {
            Some(next) => format!("{table}\n\nFor older ones, add --before {next}"),
            None => table.to_string(),
        };
        self.connection.print(&Output::new(json, text));
        Ok(())
    }
}
