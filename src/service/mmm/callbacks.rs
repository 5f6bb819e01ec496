//! The core as the callback sender sees it, and the replay of parked callbacks.

use std::sync::Arc;

use tokio::sync::watch;

use super::{Claim, Commit, Mmm};
use crate::model::fault::Fault;
use crate::model::id::Id;
use crate::model::messaging::notification::CallbackState;
use crate::model::messaging::notification::{Attempt, Callback};
use crate::model::partner::PartnerId;

impl Mmm {
    /// The next callback whose partner and lane `accepts`. Whoever takes it must record an attempt.
    pub fn take_callback(
        &self,
        accepts: impl Fn(&PartnerId, &Arc<str>) -> bool,
    ) -> Option<Claim<Callback>> {
        self.store.take_callback(accepts)
    }

    /// Changes whenever there may be a new callback.
    pub fn callback_arrivals(&self) -> watch::Receiver<()> {
        self.store.callback_arrivals()
    }

    pub fn record_attempt(&self, callback: &Callback, attempt: Attempt) -> Commit<()> {
        self.store.record_attempt(callback, attempt)
    }

    pub async fn failed_callbacks(
        &self,
        trouble: CallbackState,
        partner: Option<&str>,
        after: Id,
        limit: usize,
    ) -> Result<Vec<Callback>, Fault> {
        Ok(self
            .store
            .failed_callbacks(trouble, partner, after, limit)
            .await?)
    }

    /// Replays all of one kind, or one partner's, and returns how many.
    pub async fn replay_all(
        &self,
        trouble: CallbackState,
        partner: Option<&str>,
    ) -> Result<usize, Fault> {
        Ok(self
            .store
            .replay(trouble, partner, Id(0)..=Id(i64::MAX))
            .await?)
    }

    pub async fn replay(&self, callback: &str) -> Result<(), Fault> {
        let unknown = || Fault::unknown("parked callback", callback);
        let id = callback.parse().map_err(|_| unknown())?;
        for trouble in [CallbackState::Parked, CallbackState::Retrying] {
            if self.store.replay(trouble, None, id..=id).await? > 0 {
                return Ok(());
            }
        }
        Err(unknown())
    }
}
