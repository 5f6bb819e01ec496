//! A partner's daily quota of SMS parts.
//!
//! It is checked in the transaction that also counts the usage, so no race can overrun it.

use std::collections::BTreeMap;

use crate::engine::batch::BatchTx;
use crate::model::messaging::delivery::Delivery;
use crate::model::messaging::request::{Admission, NewRequest};
use crate::model::partner::PartnerId;
use crate::model::time::Day;
use crate::store::StoreError;
use crate::store::tables::usage;

/// How many SMS parts each partner with a request in this group commit may still send today.
/// Partners without a quota are absent.
pub struct Quotas(BTreeMap<PartnerId, usize>);

impl Quotas {
    pub async fn load(tx: &mut BatchTx<'_>, requests: &[NewRequest]) -> Result<Self, StoreError> {
        let mut parts_left = BTreeMap::new();
        for request in requests {
            if let Some(partner) = tx.engine.directory().partner(&request.partner)
                && let Some(quota) = partner.profile.quota
            {
                parts_left.insert(request.partner.clone(), quota.get() as usize);
            }
        }

        let partners = parts_left.keys().collect();
        for (partner, used) in usage::quota_used(tx.connection, partners, Day::of(tx.now)).await? {
            if let Some(left) = parts_left.get_mut(&partner) {
                *left = left.saturating_sub(used);
            }
        }
        Ok(Self(parts_left))
    }

    /// Takes the parts of a request's deliveries from its partner's quota. If they do not all fit,
    /// it takes none and returns the refusal.
    pub fn try_use(
        &mut self,
        partner: &PartnerId,
        deliveries: &[Delivery],
    ) -> Result<(), Admission> {
        let Some(left) = self.0.get_mut(partner) else {
            return Ok(());
        };
        let needed = deliveries
            .iter()
            .map(|delivery| usize::from(delivery.usage_parts))
            .sum();
        if needed > *left {
            return Err(Admission::OverQuota {
                needed,
                left: *left,
            });
        }
        *left -= needed;
        Ok(())
    }
}
