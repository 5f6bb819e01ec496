//! The callback outbox: taking callbacks to send, and listing and replaying those that failed.

use std::sync::Arc;

use tokio::sync::watch;

use super::{Claim, Commit, Mmm};
use crate::model::fault::Fault;
use crate::model::id::CallbackId;
use crate::model::messaging::notification::{Attempt, Callback, CallbackState};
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

    /// Returns a page of the parked or retrying callbacks, of one partner or of all partners.
    pub async fn failed_callbacks(
        &self,
        state: CallbackState,
        partner: Option<&str>,
        after: CallbackId,
        limit: usize,
    ) -> Result<Vec<Callback>, Fault> {
        let callbacks = self
            .store
            .failed_callbacks(state, partner, after, limit)
            .await?;
        Ok(callbacks)
    }

    /// Makes every callback in `state` due at once, for one partner or for all partners.
    ///
    /// Returns how many callbacks those were.
    // RENAME: replay_callbacks
    pub async fn replay_all(
        &self,
        state: CallbackState,
        partner: Option<&str>,
    ) -> Result<usize, Fault> {
        let all_ids = CallbackId::default()..=CallbackId::MAX;
        Ok(self.store.replay(state, partner, all_ids).await?)
    }

    /// Makes one parked or retrying callback due at once.
    // RENAME: replay_callback
    pub async fn replay(&self, callback_id: &str) -> Result<(), Fault> {
        let unknown = || Fault::unknown("parked callback", callback_id);
        let id: CallbackId = callback_id.parse().map_err(|_| unknown())?;

        for state in [CallbackState::Parked, CallbackState::Retrying] {
            let replayed = self.store.replay(state, None, id..=id).await?;
            if replayed > 0 {
                return Ok(());
            }
        }
        Err(unknown())
    }
}
