//! The audit trail: a record of each change that an operator has made.

use crate::model::id::AuditId;
use crate::model::time::Timestamp;

/// A change that an operator has asked for. It is recorded before it is carried out.
pub struct AuditAction {
    /// How the change was asked for: `api`, `console`, or `signal` for a reload by SIGHUP.
    pub actor: String,
    /// The network address from which the request came.
    pub source: String,
    /// The HTTP method and path of the request.
    pub action: String,
}

/// An entry of the audit trail: a change and its outcome.
pub struct AuditRecord {
    pub id: AuditId,
    pub at: Timestamp,
    pub action: AuditAction,
    /// The HTTP status of the response. If it is `None`, the outcome was never recorded, and the
    /// change may or may not have been made.
    pub status: Option<usize>,
    pub result: serde_json::Value,
}
