//! Notifications to partners, and the callbacks that carry them.

use serde::{Deserialize, Serialize};

use super::callback_style::CallbackStyle;
use super::delivery::DeliveryStatus;
use super::inbound_message::InboundMessage;
use crate::model::id::{CallbackId, DeliveryId, MessageId, RequestId};
use crate::model::partner::PartnerId;
use crate::model::time::Timestamp;

/// Where a partner wants its notifications: Parlay X `SimpleReference`. It is stored as JSON.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CallbackTarget {
    /// The URL to which notifications are posted.
    pub endpoint: String,
    /// The partner's correlator: text of its own choice, which each notification repeats.
    pub correlator: String,
    /// The wire format of the notifications. The API (SOAP or REST) that took the partner's request
    /// chooses the format, and the messaging core only passes it on.
    pub style: CallbackStyle,
}

/// The content of a callback, free of any wire format. It is stored as JSON.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Notification {
    /// `notifySmsDeliveryReceipt` (TR 102 397-4-2, 6.1.5): a recipient has reached a final status.
    Receipt {
        request: RequestId,
        /// The recipient as the partner wrote it.
        address: String,
        status: DeliveryStatus,
        /// The id of the recipient's delivery. It is `None` in rows written by releases that did
        /// not store this id.
        #[serde(default)]
        delivery: Option<DeliveryId>,
    },
    /// `notifySmsReception` (TR 102 397-4-2, 6.1.7): a mobile-originated (MO) message has arrived.
    Reception(InboundMessage),
}

impl Notification {
    /// Returns the id of the delivery or the MO message that the notification is about.
    pub fn message_id(&self) -> MessageId {
        match self {
            // A receipt notification that parlayd 0.1 stored has no delivery id, so the request's
            // first delivery stands in.
            Self::Receipt {
                request, delivery, ..
            } => delivery.unwrap_or(request.delivery(0)).into(),
            Self::Reception(message) => message.id.into(),
        }
    }

    /// Returns the phone that the notification is about. The recipient in a receipt is spelt as the
    /// partner wrote it.
    pub fn phone(&self) -> &str {
        match self {
            Self::Receipt { address, .. } => address,
            Self::Reception(message) => message.from.bare(),
        }
    }
}

/// One notification in the callback outbox, with the state of the attempts to send it.
#[derive(Clone, Debug)]
pub struct Callback {
    /// The callback's id. It is the same on every attempt, so the partner can recognise a repeat.
    pub id: CallbackId,
    pub partner: PartnerId,
    pub target: CallbackTarget,
    pub notification: Notification,
    /// When the callback was created or last replayed. The retry period starts at this time.
    pub since: Timestamp,
    pub attempts: u32,
    pub last_error: Option<String>,
    /// When the next attempt is due. It is `None` if the callback is parked, that is, kept without
    /// further attempts until the operator replays it.
    pub ready_at: Option<Timestamp>,
}

/// How one attempt to send a callback ended.
#[derive(Debug)]
pub enum AttemptOutcome {
    /// The endpoint has accepted the callback.
    Done,
    /// The callback was not sent and never will be, because its partner has been deleted.
    Discarded,
    Failed {
        error: String,
        /// When to try again. With `None` the callback is parked: it is kept, but not tried again
        /// until the operator replays it.
        retry_at: Option<Timestamp>,
        /// If set, the endpoint gets no callback at all before this time.
        paused_until: Option<Timestamp>,
    },
}

/// The state of a callback that has failed: `retrying` while another attempt is scheduled, or
/// `parked` once its retries have run out.
#[derive(Clone, Copy, Default, PartialEq, Eq, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum CallbackState {
    /// The callback's retries have run out. It is kept until the operator replays it.
    #[default]
    Parked,
    // An attempt to send the callback has failed, and another attempt is scheduled.
    Retrying,
}
