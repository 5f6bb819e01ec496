//! Blocking new messages to phones that have opted out. `inbound::stop_words` maintains the opt-out
//! lists.

use std::collections::HashSet;

use crate::engine::batch::BatchTx;
use crate::model::messaging::delivery::Delivery;
use crate::model::messaging::request::{NewRequest, Recipient};
use crate::model::partner::opt_out;
use crate::store::StoreError;
use crate::store::tables::opt_outs::{self, OptOutKey};

/// The recipients, among a group commit's requests, that have opted out from the sender of their
/// request.
pub struct OptedOutRecipients(HashSet<OptOutKey>);

impl OptedOutRecipients {
    pub async fn load(tx: &BatchTx<'_>, requests: &[NewRequest]) -> Result<Self, StoreError> {
        let mut keys = Vec::new();
        for request in requests {
            if tx
                .engine
                .directory()
                .has_opt_out_rule(&request.partner, &request.message.sender)
            {
                keys.extend(
                    request
                        .recipients
                        .iter()
                        .filter_map(|recipient| key_of(request, recipient)),
                );
            }
        }
        Ok(Self(opt_outs::find(tx.connection, &keys).await?))
    }

    /// Returns the first state of each of a request's deliveries. For a recipient that has opted
    /// out, that is `DeliveryImpossible`.
    pub fn initial_states(&self, request: &NewRequest) -> Vec<Delivery> {
        let mut states = Vec::with_capacity(request.recipients.len());
        for recipient in &request.recipients {
            let mut delivery = recipient.delivery.clone();
            if self.contains(request, recipient) {
                delivery.reject(opt_out::OPTED_OUT_REASON.to_owned());
            }
            states.push(delivery);
        }
        states
    }

    fn contains(&self, request: &NewRequest, recipient: &Recipient) -> bool {
        // The set of opted-out recipients is nearly always empty, so test that before building a
        // key.
        !self.0.is_empty() && key_of(request, recipient).is_some_and(|key| self.0.contains(&key))
    }
}

/// Returns the key under which a recipient would be on an opt-out list, or `None` if the recipient
/// has no valid number.
fn key_of(request: &NewRequest, recipient: &Recipient) -> Option<OptOutKey> {
    Some(OptOutKey {
        partner: request.partner.clone(),
        sender: request.message.sender.clone(),
        phone: recipient.number.clone()?,
    })
}
