//! Incidents: the record of something that the gateway has refused, ignored or could not match.

use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::model::id::{IncidentId, MessageId};
use crate::model::partner::PartnerId;
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;

/// An incident's detail is cut off at this length.
const MAX_DETAIL_CHARS: usize = 600;
/// The partner, the SMSC and the number of an incident are cut off at this length.
const MAX_NAME_CHARS: usize = 100;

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
    /// An inbound message (MO) reached no partner.
    UnmatchedMessage,
    /// A PDU from an SMSC was damaged, and was refused or used only in part.
    DamagedPdu,
    /// A PDU from an SMSC was well formed, but had no effect or only part of its effect.
    IgnoredPdu,
    /// An SMSC gave no response to a `submit_sm` or a `query_sm`.
    UnansweredPdu,
}

impl IncidentKind {
    pub const ALL: &[Self] = &[
        Self::RefusedRequest,
        Self::RepeatedRequest,
        Self::IgnoredField,
        Self::UnmatchedReceipt,
        Self::UnmatchedMessage,
        Self::DamagedPdu,
        Self::IgnoredPdu,
        Self::UnansweredPdu,
    ];

    /// The kind's name in the store, the log, the metrics and the admin API.
    pub fn name(self) -> &'static str {
        match self {
            Self::RefusedRequest => "refused_request",
            Self::RepeatedRequest => "repeated_request",
            Self::IgnoredField => "ignored_field",
            Self::UnmatchedReceipt => "unmatched_receipt",
            Self::UnmatchedMessage => "unmatched_message",
            Self::DamagedPdu => "damaged_pdu",
            Self::IgnoredPdu => "ignored_pdu",
            Self::UnansweredPdu => "unanswered_pdu",
        }
    }
}

impl FromStr for IncidentKind {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        if let Some(kind) = Self::ALL.iter().find(|kind| kind.name() == name) {
            return Ok(*kind);
        }
        let names: Vec<&str> = Self::ALL.iter().map(|kind| kind.name()).collect();
        Err(format!("the kinds of incident are {}", names.join(", ")))
    }
}

/// One thing that the gateway has refused, ignored or could not match, for the operator to find.
///
/// Make one with [`Incident::new`], add what is known with the `with_` methods, and pass it to
/// `record_incident`. It is logged and stored, so it must hold no message text and no secret.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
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
    /// Whether the incident is about a request whose caller had not proved who it was. Anyone can
    /// cause such incidents, so they have limits of their own and displace no other incident.
    pub is_unauthenticated: bool,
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
            is_unauthenticated: false,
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

    /// Makes the incident safe to log and to store, although its texts may quote a partner or an
    /// SMSC: each text is cut to a length, and has no control characters.
    pub fn sanitized(mut self) -> Self {
        if let Some(detail) = sanitize(&self.detail, MAX_DETAIL_CHARS) {
            self.detail = detail;
        }
        if let Some(partner) = &self.partner
            && let Some(partner) = sanitize(partner, MAX_NAME_CHARS)
        {
            self.partner = Some(partner.into());
        }
        if let Some(smsc) = &self.smsc
            && let Some(smsc) = sanitize(smsc, MAX_NAME_CHARS)
        {
            self.smsc = Some(smsc);
        }
        if let Some(number) = &self.number
            && let Some(name) = sanitize(number.bare(), MAX_NAME_CHARS)
        {
            self.number = Some(Address::Name(name));
        }
        self
    }
}

/// Cuts `text` to `max_chars`, and replaces each control character by a space. Returns `None` if
/// the text needs neither change.
fn sanitize(text: &str, max_chars: usize) -> Option<String> {
    let is_too_long = text.chars().nth(max_chars).is_some();
    if !is_too_long && !text.contains(is_control) {
        return None;
    }

    let kept: String = text.chars().take(max_chars).collect();
    let mut clean = kept.replace(is_control, " ");
    if is_too_long {
        clean.pop();
        clean.push('…');
    }
    Some(clean)
}

/// Whether a character is a control code, a line separator, or a Unicode control that changes the
/// direction of the text after it.
fn is_control(character: char) -> bool {
    character.is_control() || matches!(character, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}')
}

/// An incident, with when and how often it occurred on one node within about a minute.
#[derive(Clone, Debug)]
pub struct IncidentRecord {
    /// The record's number among the records that its node has made.
    pub serial: i64,
    pub incident: Incident,
    pub first_at: Timestamp,
    pub last_at: Timestamp,
    pub count: usize,
    /// Whether the record stands for `count` different incidents that were over the rate limit.
    pub is_left_out: bool,
}

/// A record of an incident, with the id of its row in the store.
pub struct StoredIncident {
    pub id: IncidentId,
    pub record: IncidentRecord,
}

/// Which incidents the operator asks for. An incident must match every field that is set.
pub struct IncidentFilter {
    pub kind: Option<IncidentKind>,
    pub partner: Option<String>,
    pub smsc: Option<String>,
    pub number: Option<Address>,
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_kind_has_the_same_name_in_json_as_in_the_store() {
        for kind in IncidentKind::ALL {
            assert_eq!(serde_json::to_value(kind).unwrap(), kind.name());
            assert_eq!(kind.name().parse(), Ok(*kind));
        }
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn a_sanitized_incident_is_short_and_has_no_control_characters(
            text in "[aé\\x00\n\r\\x1b\u{202e}]{0,700}",
        ) {
            let incident = Incident::new(IncidentKind::IgnoredPdu, &text)
                .with_partner(&text.as_str().into())
                .with_smsc(&text)
                .with_number(Address::Name(text.clone()))
                .sanitized();

            let partner = incident.partner.unwrap().to_string();
            let number = incident.number.unwrap().to_string();
            for text in [incident.detail, partner, incident.smsc.unwrap(), number] {
                prop_assert!(text.chars().count() <= MAX_DETAIL_CHARS);
                prop_assert!(text.chars().all(|character| "aé …".contains(character)));
            }
        }
    }
}
