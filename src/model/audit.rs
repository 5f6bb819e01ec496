//! The trail of what operators have changed.

use crate::model::id::Id;

pub struct AuditAction {
    /// `api`, `console` or `signal`.
    pub actor: String,
    /// The address that it came from.
    pub source: String,
    /// The method and the path.
    pub action: String,
}

pub struct AuditRecord {
    pub id: Id,
    pub deed: AuditAction,
    /// The HTTP status of the answer. Without one, the change may or may not have been made.
    pub status: Option<usize>,
    pub result: serde_json::Value,
}
