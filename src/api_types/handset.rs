//! The phones behind the simulated SMSC.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

// An MT message that a simulated phone has received.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct HandsetMessage {
    pub from: String,
    /// The text of the SMS. Null for 8-bit data.
    pub text: Option<String>,
    #[schema(format = DateTime)]
    pub received_at: String,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct HandsetInbox {
    pub messages: Vec<HandsetMessage>,
}

// An MO message for a simulated phone to send.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(example = json!({"to": "55501", "text": "JOIN"}))]
pub struct HandsetText {
    pub to: String,
    pub text: String,
}
