//! A partner's request to send one message to one or more recipients.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::delivery::Delivery;
use super::message::Message;
use super::notification::CallbackTarget;
use super::payload::Payload;
use crate::model::id::RequestId;
use crate::model::partner::charging::Charging;
use crate::model::partner::{Partner, PartnerId};
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;

/// A request that has passed the service's checks, and is ready to be committed.
#[derive(Debug)]
pub struct NewRequest {
    pub partner: PartnerId,
    pub message: Arc<Message>,
    /// The sender address under which the partner's requests are listed. The phone shows the sender
    /// in `message`, which may be an alphanumeric name instead.
    pub listed_sender: Address,
    pub recipients: Vec<Recipient>,
    /// Parlay X `receiptRequest`: where to notify each recipient's final status.
    pub receipt_target: Option<CallbackTarget>,
    pub charging: Option<Charging>,
    /// The earliest time at which the message may be submitted. It is the default time unless the
    /// partner has scheduled the message.
    pub send_at: Timestamp,
    /// The idempotency key and the hash by which a repeat of this request is recognised. It is
    /// `None` if the partner gave no key.
    pub idempotency: Option<Idempotency>,
    pub details: RequestDetails,
}

/// One address of a request, with the state of the message's delivery to that address.
#[derive(Debug)]
pub struct Recipient {
    /// The address as the partner wrote it. Statuses and receipts repeat this spelling.
    pub written: String,
    /// The MSISDN or short code. It is `None` if `written` is not a valid address.
    pub number: Option<Address>,
    pub delivery: Delivery,
}

/// Whether a new request is accepted. This is decided inside the database transaction that would
/// store the request.
#[derive(Clone, Copy, Debug)]
pub enum Admission {
    /// The request is on disk under this id.
    Stored(RequestId),
    /// The request has the idempotency key and the content of the earlier request with this id, so
    /// nothing was stored.
    Repeated(RequestId),
    /// The request's idempotency key was already used for a request with other content.
    Conflict,
    /// The request needs more SMS parts than are left of the partner's daily quota.
    OverQuota { needed: usize, left: usize },
}

/// The values by which the repeat of a request is recognised.
#[derive(Debug)]
pub struct Idempotency {
    /// The partner's idempotency key in its stored form, from [`Idempotency::scoped_key`].
    pub key: String,
    /// A hash of the request's content. A repeat must have the same hash.
    pub fingerprint: String,
}

impl Idempotency {
    /// Makes a partner's idempotency key unique among all accounts, even deleted accounts of the
    /// same name.
    pub fn scoped_key(partner: &Partner, client_key: &str) -> String {
        format!("{}/{client_key}", partner.first_id)
    }
}

/// The parts of a request that sending does not need. They are stored as JSON, only so that the
/// partner can read its request back.
#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct RequestDetails {
    pub client_correlator: Option<String>,
    /// The logo, ringtone or binary data as the partner sent it. It is `None` for text, which can
    /// be read from the message's content.
    pub original: Option<Payload>,
}

/// A request as its partner reads it back. [`NewRequest`] describes the fields.
#[derive(Debug)]
pub struct StoredRequest {
    pub id: RequestId,
    /// The sender that the phone shows.
    pub sender: Address,
    pub listed_sender: Address,
    pub payload: Payload,
    pub receipt_target: Option<CallbackTarget>,
    pub charging: Option<Charging>,
    pub client_correlator: Option<String>,
    pub recipients: Vec<Recipient>,
}
