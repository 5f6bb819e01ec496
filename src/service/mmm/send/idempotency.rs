//! Recognising a send that repeats an earlier send, by its idempotency key and its fingerprint.

use sha2::{Digest, Sha256};

use super::{Mmm, SendOptions};
use crate::model::fault::{Fault, FaultKind, quoted};
use crate::model::id::RequestId;
use crate::model::messaging::incident::{Incident, IncidentKind};
use crate::model::messaging::notification::CallbackTarget;
use crate::model::messaging::payload::Payload;
use crate::model::messaging::request::Recipient;
use crate::model::partner::charging::Charging;
use crate::model::partner::{Partner, Relaxation};
use crate::model::sms::address::Address;

/// How many bytes of the SHA-256 digest a request's fingerprint keeps.
const FINGERPRINT_BYTES: usize = 16;

const CORRELATOR_PART: &str = "clientCorrelator";
const HEADER_PART: &str = "Idempotency-Key";

/// The idempotency key that a partner gave with a request.
#[derive(Clone, Copy, Default)]
pub struct ClientKey<'a> {
    /// The message part or header that held the key, for naming in a fault.
    pub part: &'static str,
    pub value: &'a str,
}

impl<'a> ClientKey<'a> {
    /// Picks `clientCorrelator` if the request has one, and otherwise `Idempotency-Key`.
    ///
    /// For a partner with the relaxation `reused_correlator`, only `Idempotency-Key` is a key.
    pub fn choose(
        partner: &Partner,
        client_correlator: Option<&'a str>,
        options: &'a SendOptions,
    ) -> Option<Self> {
        if let Some(value) = client_correlator
            && !partner.profile.allows(Relaxation::ReusedCorrelator)
        {
            return Some(Self {
                part: CORRELATOR_PART,
                value,
            });
        }
        options.idempotency_key.as_deref().map(|value| Self {
            part: HEADER_PART,
            value,
        })
    }

    /// Makes the fault SVC0005 for a request that has this key and other content than the key's
    /// first request.
    pub fn conflict(self) -> Fault {
        let detail = self.describe("was used for a request with other content");
        FaultKind::DuplicateCorrelator.with(&[self.value, self.part], detail)
    }

    /// Returns a sentence in which `predicate` is said of this key. For a `clientCorrelator`, the
    /// sentence also names the relaxation `reused_correlator`.
    fn describe(self, predicate: &str) -> String {
        let sentence = format!("{} {} {predicate}", self.part, quoted(self.value));
        if self.part == CORRELATOR_PART {
            suggest_reused_correlator(&sentence)
        } else {
            sentence
        }
    }
}

/// Appends, to the reason why a request was not carried out, the name of the relaxation for a
/// client whose `clientCorrelator` is constant.
pub fn suggest_reused_correlator(reason: &str) -> String {
    format!(
        "{reason}; if the client gives every request the same clientCorrelator, \
         add \"reused_correlator\" to the partner's relaxations"
    )
}

impl Mmm {
    /// Records that a repeat of a request was answered and not sent. The incident names the
    /// request's first delivery, and is shown in the timelines of all its deliveries.
    pub(super) fn record_repeat(
        &self,
        partner: &Partner,
        key: ClientKey,
        first_request: RequestId,
    ) {
        let detail = key.describe("came again with the same content, so nothing more was sent");
        let incident =
            Incident::new(IncidentKind::RepeatedRequest, detail).with_partner(&partner.id);
        self.record_incident(incident.with_message(first_request.delivery(0)));
    }

    /// Records that a request's `Idempotency-Key` had no effect, if `key` is another key.
    pub(super) fn record_overridden_key(
        &self,
        partner: &Partner,
        key: ClientKey,
        options: &SendOptions,
    ) {
        if let Some(header_key) = &options.idempotency_key
            && header_key != key.value
        {
            let detail = format!(
                "a send was carried out without the header {HEADER_PART} ({} overrides it)",
                key.part
            );
            let incident =
                Incident::new(IncidentKind::IgnoredField, detail).with_partner(&partner.id);
            self.record_incident(incident);
        }
    }
}

/// Hashes everything that a repeated request must share with the first request.
///
/// Fingerprints are stored, so the order and the JSON form of these values must never change.
pub fn fingerprint(
    sender: &Address,
    recipients: &[Recipient],
    payload: &Payload,
    charging: Option<&Charging>,
    receipt_target: Option<&CallbackTarget>,
    options: &SendOptions,
) -> String {
    let numbers: Vec<_> = recipients
        .iter()
        .map(|recipient| &recipient.number)
        .collect();
    let receipt_reference = receipt_target.map(|target| (&target.endpoint, &target.correlator));

    let content = serde_json::json!([
        sender,
        numbers,
        payload,
        charging,
        receipt_reference,
        options.send_at,
        options.validity,
        options.priority
    ]);
    hex::encode(&Sha256::digest(content.to_string())[..FINGERPRINT_BYTES])
}
