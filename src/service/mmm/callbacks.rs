//! Listing and replaying the callbacks that have failed.

use super::Mmm;
use crate::model::fault::Fault;
use crate::model::id::{CallbackId, IdType};
use crate::model::messaging::notification::{Callback, CallbackState};

impl Mmm {
    /// Returns a page of failed callbacks, of one partner or of all partners. `state` selects those
    /// that are still being retried, or those that are parked because their retries have run out.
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
    pub async fn replay_callbacks(
        &self,
        state: CallbackState,
        partner: Option<&str>,
    ) -> Result<usize, Fault> {
        let all_ids = CallbackId::default()..=CallbackId::latest();
        Ok(self
            .engine
            .replay_callbacks(state, partner, all_ids)
            .await?)
    }

    /// Makes one failed callback due at once, whether it is still being retried or is parked
    /// because its retries have run out.
    pub async fn replay_callback(&self, callback_id: &str) -> Result<(), Fault> {
        let unknown = || Fault::unknown("parked callback", callback_id);
        let id: CallbackId = callback_id.parse().map_err(|_| unknown())?;

        for state in [CallbackState::Parked, CallbackState::Retrying] {
            let replayed = self.engine.replay_callbacks(state, None, id..=id).await?;
            if replayed > 0 {
                return Ok(());
            }
        }
        Err(unknown())
    }
}
