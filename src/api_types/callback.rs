//! Callbacks that a partner's endpoint has not accepted.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::model::messaging::notification::{Callback, Notification};
use crate::model::partner::endpoint::without_secrets;
use crate::model::time::Timestamp;

// A callback that waits for a retry, or that is parked because its retries have run out.
#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = ParkedCallback)]
pub struct FailedCallback {
    pub id: String,
    pub partner: String,
    /// What the callback reports: `receipt` for a delivery receipt, or `reception` for a message
    /// from a phone.
    pub kind: String,
    /// The URL of the partner's endpoint, without its credentials and query.
    pub endpoint: String,
    pub attempts: u32,
    pub last_error: Option<String>,
    /// When the callback was created or last replayed. The retry period starts at this time.
    #[schema(format = DateTime)]
    pub since: String,
    /// The id of the message that the callback is about.
    pub message: String,
    /// When the next attempt is due. Null if the callback is parked, which means that its retries
    /// have run out.
    #[schema(format = DateTime)]
    pub retry_at: Option<String>,
}

impl From<Callback> for FailedCallback {
    fn from(callback: Callback) -> Self {
        let kind = match callback.notification {
            Notification::Receipt { .. } => "receipt",
            Notification::Reception(_) => "reception",
        };
        Self {
            id: callback.id.to_string(),
            partner: callback.partner.to_string(),
            kind: kind.to_owned(),
            endpoint: without_secrets(&callback.target.endpoint),
            attempts: callback.attempts,
            last_error: callback.last_error,
            since: callback.since.rfc3339(),
            message: callback.notification.message_id().to_string(),
            retry_at: callback.ready_at.map(Timestamp::rfc3339),
        }
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = ParkedPage)]
pub struct FailedCallbackPage {
    pub callbacks: Vec<FailedCallback>,
    /// The value to pass as `after` to get the next page. Null if there are no more callbacks.
    pub next: Option<String>,
}

// The number of failed callbacks that were queued again.
#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = Replayed)]
pub struct ReplayCount {
    pub replayed: usize,
}
