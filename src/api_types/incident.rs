//! Incidents: whatever the gateway has refused, ignored or could not match.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::model::messaging::incident::{IncidentKind, StoredIncident};

/// Something that the gateway has refused, ignored or could not match.
#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = Incident)]
pub struct IncidentEntry {
    pub id: String,
    /// When the incident first occurred.
    #[schema(format = DateTime)]
    pub at: String,
    /// When the incident last occurred.
    #[schema(format = DateTime)]
    pub last_at: String,
    pub kind: IncidentKind,
    /// The cause of the incident.
    pub detail: String,
    pub partner: Option<String>,
    pub smsc: Option<String>,
    /// The phone that the incident is about.
    pub number: Option<String>,
    /// The id of the message that the incident is about.
    pub message: Option<String>,
    /// How often the incident occurred. Equal incidents within a minute share one entry.
    pub count: usize,
    /// Whether the entry stands for `count` different incidents that were over the rate limit.
    pub left_out: bool,
}

impl From<StoredIncident> for IncidentEntry {
    fn from(StoredIncident { id, record }: StoredIncident) -> Self {
        let incident = record.incident;
        Self {
            id: id.to_string(),
            at: record.first_at.rfc3339(),
            last_at: record.last_at.rfc3339(),
            kind: incident.kind,
            detail: incident.detail,
            partner: incident.partner.map(|partner| partner.to_string()),
            smsc: incident.smsc,
            number: incident.number.map(String::from),
            message: incident.message.map(|id| id.to_string()),
            count: record.count,
            left_out: record.is_left_out,
        }
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct IncidentPage {
    pub incidents: Vec<IncidentEntry>,
    /// The value to pass as `before` to get the next page. Null if there are no more incidents.
    pub next: Option<String>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct RefusalPage {
    pub refusals: Vec<IncidentEntry>,
    /// The value to pass as `before` to get the next page. Null if there are no more refusals.
    pub next: Option<String>,
}
