//! Keeping new messages from the phones that have opted out. `inbound::stop_words` keeps the lists.

use std::collections::HashSet;

use crate::engine::batch::BatchTx;
use crate::model::messaging::delivery::Delivery;
use crate::model::messaging::request::{NewRequest, Recipient};
use crate::model::partner::opt_out;
use crate::store::StoreError;
use crate::store::tables::opt_outs::{self, OptOutKey};

/// Those recipients of a batch that have opted out from the sender of their request.
pub struct OptedOutRecipients(HashSet<OptOutKey>);

impl OptedOutRecipients {
    pub async fn load(tx: &mut BatchTx<'_>, requests: &[NewRequest]) -> Result<Self, StoreError> {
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
        // The set is nearly always empty, and then no key need be built.
        !self.0.is_empty() && key_of(request, recipient).is_some_and(|key| self.0.contains(&key))
    }
}

/// Returns `None` for a recipient without a valid number.
fn key_of(request: &NewRequest, recipient: &Recipient) -> Option<OptOutKey> {
    Some(OptOutKey {
        partner: request.partner.clone(),
        sender: request.message.sender.clone(),
        phone: recipient.number.clone()?,
    })
}
