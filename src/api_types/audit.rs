//! The audit trail of the changes that operators have made.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use crate::model::audit::AuditRecord;

// One change that an operator made. `source` is the caller's IP address, and `action` is the HTTP
// method and path.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct AuditEntry {
    pub id: String,
    #[schema(format = DateTime)]
    pub at: String,
    /// How the change was made: `api`, `console` or `signal`.
    pub actor: String,
    pub source: String,
    pub action: String,
    /// The HTTP status. Null if the daemon stopped before it answered.
    pub status: Option<usize>,
    /// The body of the response, with its secrets masked. Null if the request failed or the body
    /// was too large.
    pub result: Value,
}

impl From<AuditRecord> for AuditEntry {
    fn from(record: AuditRecord) -> Self {
        Self {
            id: record.id.to_string(),
            at: record.at.rfc3339(),
            actor: record.action.actor,
            source: record.action.source,
            action: record.action.action,
            status: record.status,
            result: record.result,
        }
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct AuditPage {
    pub entries: Vec<AuditEntry>,
    /// The value to pass as `before` to get the next page. Null if there are no more entries.
    pub next: Option<String>,
}
