//! What a partner is told by callback.

use serde::{Deserialize, Serialize};

use super::callback_style::CallbackStyle;
use super::delivery::Status;
use super::message::InboundMessage;
use crate::model::id::Id;
use crate::model::partner::PartnerId;
use crate::model::time::Timestamp;

/// Where notifications go: Parlay X `SimpleReference`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Target {
    pub endpoint: String,
    pub correlator: String,
    /// How the edge that took the request wants notifications written. The core does not read it.
    pub style: CallbackStyle,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Notification {
    Receipt {
        request: Id,
        address: String,
        status: Status,
        #[serde(default)]
        delivery: Option<Id>,
    },
    Reception(InboundMessage),
}

impl Notification {
    /// The delivery or the inbound message that it is about.
    pub fn subject(&self) -> Id {
        match self {
            Self::Receipt {
                request, delivery, ..
            } => delivery.unwrap_or(*request),
            Self::Reception(message) => message.id,
        }
    }
}

/// One notification in the outbox. Its `id` is the same on every attempt.
#[derive(Clone, Debug)]
pub struct Callback {
    pub id: Id,
    pub partner: PartnerId,
    pub target: Target,
    pub news: Notification,
    /// When it was created or last replayed. Retries are counted from here.
    pub since: Timestamp,
    pub attempts: u32,
    pub last_error: Option<String>,
    /// When it is tried next. `None` if it is parked.
    pub ready_at: Option<Timestamp>,
}

/// How an attempt ended.
#[derive(Debug)]
pub enum Attempt {
    Done,
    /// With no time to retry at, the callback is parked.
    Failed {
        error: String,
        retry_at: Option<Timestamp>,
    },
}

/// The two kinds of callback that have failed.
#[derive(Clone, Copy, Default, PartialEq, Eq, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum CallbackState {
    /// Its retries have run out.
    #[default]
    Parked,
    Retrying,
}
