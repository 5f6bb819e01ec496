//! A partner's request to send, as it is stored and read back.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::delivery::Delivery;
use super::message::Message;
use super::notification::Target;
use super::payload::Payload;
use crate::model::id::Id;
use crate::model::partner::charging::Charging;
use crate::model::partner::{Partner, PartnerId};
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;

/// A send that has passed every check and is about to be stored.
#[derive(Debug)]
pub struct NewRequest {
    pub partner: PartnerId,
    pub message: Arc<Message>,
    /// The sender under which it is listed. The phone may be shown a name instead.
    pub account: Address,
    pub recipients: Vec<Recipient>,
    pub receipt: Option<Target>,
    pub charging: Option<Charging>,
    pub send_at: Timestamp,
    pub identity: Option<Idempotency>,
    pub details: Details,
}

#[derive(Debug)]
pub struct Recipient {
    /// As the partner spelt it, which is how it is reported back.
    pub written: String,
    /// `None` when `written` is no address.
    pub number: Option<Address>,
    pub delivery: Delivery,
}

/// What the store has made of a request.
#[derive(Clone, Copy, Debug)]
pub enum Admission {
    /// For a repeat, the id is that of the first.
    Stored(Id),
    /// Its key was used for other content.
    Conflict,
    OverQuota {
        needed: usize,
        left: usize,
    },
}

/// What makes a repeat of a request recognisable.
#[derive(Debug)]
pub struct Idempotency {
    /// From [`Self::key`].
    pub key: String,
    /// A hash of the content, which a repeat must share.
    pub fingerprint: String,
}

impl Idempotency {
    /// A partner's own key, made unique among all accounts that ever were.
    pub fn key(partner: &Partner, own: &str) -> String {
        format!("{}/{own}", partner.since)
    }
}

/// What is kept only to be read back.
#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Details {
    pub client_correlator: Option<String>,
    /// What was converted to make the content.
    pub original: Option<Payload>,
}

#[derive(Debug)]
pub struct StoredRequest {
    pub id: Id,
    pub sender: Address,
    pub account: Address,
    pub payload: Payload,
    pub receipt: Option<Target>,
    pub charging: Option<Charging>,
    pub client_correlator: Option<String>,
    pub recipients: Vec<Recipient>,
}
