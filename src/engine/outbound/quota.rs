//! A partner's daily quota of SMS parts.
//!
//! It is checked in the transaction that also counts the usage. In a cluster it is checked again at
//! the commit, so no race can overrun it.

use std::collections::BTreeMap;

use crate::engine::batch::BatchTx;
use crate::model::messaging::delivery::Delivery;
use crate::model::messaging::request::{Admission, NewRequest};
use crate::model::partner::PartnerId;
use crate::model::time::Day;
use crate::store::StoreError;
use crate::store::tables::quota_counters::{self, QuotaUse};

/// One partner's quota for today, in SMS parts.
struct Quota {
    limit: usize,
    used_before: usize,
    used_in_transaction: usize,
}

/// The quotas of the partners with a request in this group commit. Partners without a quota are
/// absent.
pub struct Quotas(BTreeMap<PartnerId, Quota>);

impl Quotas {
    pub async fn load(tx: &BatchTx<'_>, requests: &[NewRequest]) -> Result<Self, StoreError> {
        let mut quotas = BTreeMap::new();
        for request in requests {
            if let Some(partner) = tx.engine.directory().partner(&request.partner)
                && let Some(limit) = partner.profile.quota
            {
                let quota = Quota {
                    limit: limit.get() as usize,
                    used_before: 0,
                    used_in_transaction: 0,
                };
                quotas.insert(request.partner.clone(), quota);
            }
        }

        let partners = quotas.keys().collect();
        let today = Day::of(tx.now);
        for (partner, used) in quota_counters::used(tx.connection, partners, today).await? {
            if let Some(quota) = quotas.get_mut(&partner) {
                quota.used_before = used;
            }
        }
        Ok(Self(quotas))
    }

    /// Takes the parts of a request's deliveries from its partner's quota. If they do not all fit,
    /// it takes none and returns the refusal.
    pub fn try_use(
        &mut self,
        partner: &PartnerId,
        deliveries: &[Delivery],
    ) -> Result<(), Admission> {
        let Some(quota) = self.0.get_mut(partner) else {
            return Ok(());
        };
        let used = quota.used_before + quota.used_in_transaction;
        let left = quota.limit.saturating_sub(used);
        let needed = deliveries
            .iter()
            .map(|delivery| usize::from(delivery.usage_parts))
            .sum();
        if needed > left {
            return Err(Admission::OverQuota { needed, left });
        }
        quota.used_in_transaction += needed;
        Ok(())
    }

    /// Hands what has been taken from the quotas to the transaction, which counts it at its end.
    pub fn finish(self, tx: &mut BatchTx) {
        for (partner, quota) in self.0 {
            if quota.used_in_transaction > 0 {
                tx.quota_uses.push(QuotaUse {
                    partner,
                    parts: quota.used_in_transaction,
                    quota: quota.limit,
                });
            }
        }
    }
}
