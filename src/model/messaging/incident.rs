//! Incidents: the record of something that the gateway has refused, ignored or could not match.

use serde::{Deserialize, Serialize};

use crate::model::id::MessageId;
use crate::model::partner::PartnerId;
use crate::model::sms::address::Address;

/// What kind of thing an incident is about. The names are stored, and are shown to the operator.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum IncidentKind {
    /// A partner's request was answered with a fault.
    RefusedRequest,
    /// A send repeated the idempotency key of an earlier send, so nothing more was sent.
    RepeatedRequest,
    /// A partner's request was carried out without one of its fields.
    IgnoredField,
    /// A delivery receipt (DLR) matched no message that was waiting for one.
    UnmatchedReceipt,
    /// A PDU from an SMSC was damaged, and was refused or used only in part.
    DamagedPdu,
    /// A PDU from an SMSC was well formed, but had no effect or only part of its effect.
    IgnoredPdu,
    /// An SMSC gave no response to a `submit_sm` or a `query_sm`.
    UnansweredPdu,
}

/// One thing that the gateway has refused, ignored or could not match, for the operator to find.
///
/// Make one with [`Incident::new`], add what is known with the `with_` methods, and pass it to
/// `record_incident`. It is logged and stored, so it must hold no message text and no secret.
#[derive(Clone, Debug)]
pub struct Incident {
    pub kind: IncidentKind,
    /// A sentence that gives the cause, and the setting that would mend it if there is one.
    pub detail: String,
    pub partner: Option<PartnerId>,
    /// The SMSC's name in the configuration.
    pub smsc: Option<String>,
    /// The phone that the incident is about.
    pub number: Option<Address>,
    /// The stored message in whose timeline the incident is shown.
    pub message: Option<MessageId>,
}

impl Incident {
    pub fn new(kind: IncidentKind, detail: impl Into<String>) -> Self {
        Self {
            kind,
            detail: detail.into(),
            partner: None,
            smsc: None,
            number: None,
            message: None,
        }
    }

    pub fn with_partner(mut self, partner: &PartnerId) -> Self {
        self.partner = Some(partner.clone());
        self
    }

    pub fn with_smsc(mut self, smsc: &str) -> Self {
        self.smsc = Some(smsc.to_owned());
        self
    }

    pub fn with_number(mut self, number: Address) -> Self {
        self.number = Some(number);
        self
    }

    pub fn with_message(mut self, message: impl Into<MessageId>) -> Self {
        self.message = Some(message.into());
        self
    }
}
