//! The limits that keep one partner's sends from slowing the other partners.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::timeout;

use crate::model::fault::{Fault, FaultKind};
use crate::model::partner::{Partner, PartnerId};
use crate::store::StoreError;

/// The period of a partner's `rate`. The sends of one whole period may arrive in a burst.
const RATE_PERIOD: Duration = Duration::from_secs(1);
/// How many recipients of one partner may be waiting for a commit. All partners share each commit,
/// so this bounds how much one partner's bulk sends can lengthen it.
const MAX_COMMITTING_RECIPIENTS: usize = 2000;
/// How many recipients of one partner may queue for room in a database commit. Beyond this, the
/// partner's sends are refused at once.
const MAX_QUEUED_RECIPIENTS: usize = 64_000;
/// How long a send may queue for room in a database commit before it is refused.
const MAX_QUEUE_TIME: Duration = Duration::from_secs(10);

/// Limits each partner's request rate, and its share of each commit.
///
/// The state is kept in memory, so each node of a cluster applies the limits by itself.
#[derive(Default)]
pub struct PartnerLimiter {
    /// For each partner with a rate limit, the time at which its sends so far would have ended if
    /// they had come evenly at that rate. This is the generic cell rate algorithm (GCRA).
    rate_used_until: Mutex<HashMap<PartnerId, Instant>>,
    commit_shares: Mutex<HashMap<PartnerId, CommitShare>>,
}

/// The semaphores that limit how many of one partner's recipients are being committed, and how many
/// are queuing to be. Each permit stands for one recipient.
#[derive(Clone)]
struct CommitShare {
    committing: Arc<Semaphore>,
    queued: Arc<Semaphore>,
}

impl Default for CommitShare {
    fn default() -> Self {
        Self {
            committing: Arc::new(Semaphore::new(MAX_COMMITTING_RECIPIENTS)),
            queued: Arc::new(Semaphore::new(MAX_QUEUED_RECIPIENTS)),
        }
    }
}

impl PartnerLimiter {
    /// Waits until the partner may add this many recipients to a commit.
    ///
    /// The caller must keep the permit until the recipients are committed.
    pub async fn acquire_commit_share(
        &self,
        partner: &Partner,
        recipients: usize,
    ) -> Result<OwnedSemaphorePermit, Fault> {
        let share = self
            .commit_shares
            .lock()
            .entry(partner.id.clone())
            .or_default()
            .clone();
        // A request with more recipients than a partner may commit at once takes all the permits.
        let permits = recipients.min(MAX_COMMITTING_RECIPIENTS) as u32;

        let Ok(_place_in_queue) = share.queued.try_acquire_many(permits) else {
            return Err(StoreError::Overloaded.into());
        };

        match timeout(MAX_QUEUE_TIME, share.committing.acquire_many_owned(permits)).await {
            Ok(Ok(permit)) => Ok(permit),
            Ok(Err(_)) | Err(_) => Err(StoreError::Overloaded.into()),
        }
    }

    /// Counts one send against the partner's rate limit, or fails if the limit is reached.
    pub fn count_send(&self, partner: &Partner, now: Instant) -> Result<(), Fault> {
        let Some(rate) = partner.profile.rate else {
            return Ok(());
        };

        let mut by_partner = self.rate_used_until.lock();
        let used_until = by_partner.entry(partner.id.clone()).or_insert(now);
        let with_this_send = now.max(*used_until) + RATE_PERIOD / rate.get();
        if with_this_send > now + RATE_PERIOD {
            return Err(FaultKind::RateExceeded.with(
                &["rate"],
                format_args!("this partner may send {rate} requests a second"),
            ));
        }

        *used_until = with_this_send;
        Ok(())
    }
}
