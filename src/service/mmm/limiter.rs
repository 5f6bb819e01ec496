//! The limits that keep one partner's sends from slowing the other partners.

use std::collections::HashMap;
use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::timeout;

use crate::model::fault::{Fault, FaultKind};
use crate::model::partner::{Partner, PartnerId, RATE_BURST, RateScope};
use crate::model::routing::{RateShares, ShareRefusal};
use crate::store::StoreError;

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
/// The state is kept in memory, so each node of a cluster applies the limits by itself. If a rate
/// is set for the whole cluster, the node also keeps to its share of that rate.
pub struct PartnerLimiter {
    /// For each partner with a rate limit, the time at which its sends so far would have ended if
    /// they had come evenly at that rate. This is the generic cell rate algorithm (GCRA).
    rate_used_until: Mutex<HashMap<PartnerId, Instant>>,
    /// This node's shares of the rates, or `None` if the store cannot have other nodes.
    rate_shares: Option<Arc<Mutex<RateShares>>>,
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
    pub fn new(rate_shares: Option<Arc<Mutex<RateShares>>>) -> Self {
        Self {
            rate_used_until: Mutex::default(),
            rate_shares,
            commit_shares: Mutex::default(),
        }
    }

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
        let with_this_send = now.max(*used_until) + Duration::from_secs(1) / rate.get();
        let is_within_rate = with_this_send <= now + RATE_BURST;

        if partner.profile.rate_scope == RateScope::Cluster
            && let Some(shares) = &self.rate_shares
        {
            let mut shares = shares.lock();
            let result = if is_within_rate {
                let acquired = shares.try_acquire(&partner.id, rate, now);
                acquired.map_err(|refusal| share_refused(refusal, rate))
            } else {
                Err(rate_exceeded(rate))
            };
            result.inspect_err(|_| shares.note_refused(&partner.id, rate))?;
        } else if !is_within_rate {
            return Err(rate_exceeded(rate));
        }

        *used_until = with_this_send;
        Ok(())
    }
}

fn rate_exceeded(rate: NonZeroU32) -> Fault {
    FaultKind::RateExceeded.with(
        &["rate"],
        format_args!("this partner may send {rate} requests a second"),
    )
}

/// Returns the fault for a send that the node's share of the partner's rate does not allow.
fn share_refused(refusal: ShareRefusal, rate: NonZeroU32) -> Fault {
    match refusal {
        ShareRefusal::UsedUp { .. } => FaultKind::RateExceeded.with(
            &["rate"],
            format_args!(
                "this partner may send {rate} requests a second over all nodes, and this node's \
                 share is used up"
            ),
        ),
        // The node's heartbeats do not reach the database, which is no fault of the partner's.
        ShareRefusal::LeaseEnded => StoreError::NotCommitted.into(),
    }
}
