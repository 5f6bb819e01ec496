//! Each partner's share of the gateway: its rate, and its part of the next commit.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::timeout;

use crate::model::fault::{Fault, FaultKind};
use crate::model::partner::{Partner, PartnerId};
use crate::store::StoreError;

const BURST: Duration = Duration::from_secs(1);
/// How many recipients of one partner may wait for a commit, which is how long its bulk can make a commit take.
const RECIPIENTS: usize = 2000;
/// With this many waiting for their turn, the partner's further sends are refused at once.
const QUEUED_RECIPIENTS: usize = 64_000;
const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Default)]
pub struct PartnerLimiter {
    /// For each limited partner, the time by which its sends so far would be paid for at its rate.
    paid_by: Mutex<HashMap<PartnerId, Instant>>,
    waiting: Mutex<HashMap<PartnerId, [Arc<Semaphore>; 2]>>,
}

impl PartnerLimiter {
    /// Waits until the partner may add so many recipients. Keep the result until they are committed.
    pub async fn turn(
        &self,
        partner: &Partner,
        recipients: usize,
    ) -> Result<OwnedSemaphorePermit, Fault> {
        let fresh = || [RECIPIENTS, QUEUED_RECIPIENTS].map(|size| Semaphore::new(size).into());
        let [share, queue] = self
            .waiting
            .lock()
            .entry(partner.id.clone())
            .or_insert_with(fresh)
            .clone();
        let _place = queue
            .try_acquire_many(recipients.min(RECIPIENTS) as u32)
            .map_err(|_| StoreError::Overloaded)?;
        let turn = timeout(
            PATIENCE,
            share.acquire_many_owned(recipients.min(RECIPIENTS) as u32),
        )
        .await;
        turn.ok()
            .and_then(Result::ok)
            .ok_or_else(|| StoreError::Overloaded.into())
    }

    /// Counts one send. A second's worth may come at once.
    pub fn admit(&self, partner: &Partner, now: Instant) -> Result<(), Fault> {
        let Some(rate) = partner.profile.rate else {
            return Ok(());
        };
        let mut all = self.paid_by.lock();
        let paid_by = all.entry(partner.id.clone()).or_insert(now);
        let next = now.max(*paid_by) + BURST / rate.get();
        if next > now + BURST {
            return Err(FaultKind::RateExceeded.with(
                &["rate"],
                format_args!("this partner may send {rate} requests a second"),
            ));
        }
        *paid_by = next;
        Ok(())
    }
}
