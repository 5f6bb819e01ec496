//! The trail of what operators have changed.

use super::id::Id;

pub struct Deed {
    /// `api`, `console` or `signal`.
    pub actor: String,
    /// The address that it came from.
    pub source: String,
    /// The method and the path.
    pub action: String,
}

pub struct Audited {
    pub id: Id,
    pub deed: Deed,
    /// The HTTP status of the answer. Without one, the change may or may not have been made.
    pub status: Option<usize>,
    pub result: serde_json::Value,
}
