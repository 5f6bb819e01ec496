//! Incidents as the operator reads them, and the background work that stores and deletes them.

use std::time::Duration;

use tokio::time::sleep;

use super::{Operations, Retention};
use crate::engine::DIAGNOSTICS_SAVE_INTERVAL;
use crate::model::fault::Fault;
use crate::model::id::IncidentId;
use crate::model::messaging::incident::{IncidentFilter, IncidentRecord, StoredIncident};
use crate::model::messaging::search::FoundMessage;
use crate::model::time::Timestamp;
use crate::store::tables::incidents::IncidentCaps;

/// How many incidents are shown with a message.
const MAX_SHOWN_WITH_MESSAGE: usize = 50;
/// How long incidents are kept, unless `retention.messages` is shorter.
const MAX_AGE: Duration = Duration::from_hours(30 * 24);
/// How many incidents of one kind about one partner and one SMSC are kept. This cap keeps a long
/// flood from displacing the other incidents.
const MAX_ROWS_PER_SOURCE: usize = 5000;
const MAX_ROWS: usize = 50_000;
const PURGE_INTERVAL: Duration = Duration::from_mins(1);

impl Operations {
    /// Returns up to `limit` incidents that match `filter` and are older than `before`, newest
    /// first.
    pub async fn incidents(
        &self,
        filter: &IncidentFilter,
        before: IncidentId,
        limit: usize,
    ) -> Result<Vec<StoredIncident>, Fault> {
        self.save_incidents().await;
        Ok(self.store.incidents(filter, before, limit).await?)
    }

    /// Returns the incidents about a message and about its request, oldest first.
    pub async fn incidents_about(
        &self,
        message: &FoundMessage,
    ) -> Result<Vec<IncidentRecord>, Fault> {
        self.save_incidents().await;
        let request = message.sent.as_ref().map(|sent| sent.request);
        let incidents = self
            .store
            .incidents_about(message.id, request, MAX_SHOWN_WITH_MESSAGE)
            .await?;
        Ok(incidents.into_iter().map(|stored| stored.record).collect())
    }

    /// Stores this node's latest incidents. A failure is no error for the caller, because a store
    /// that cannot be written may still be read, and the incidents wait for the next attempt.
    async fn save_incidents(&self) {
        if let Err(error) = self.engine.save_incidents().await {
            tracing::debug!(%error, "cannot store the incidents");
        }
    }

    pub(super) async fn save_incidents_forever(&self) {
        loop {
            sleep(DIAGNOSTICS_SAVE_INTERVAL).await;
            self.save_incidents().await;
        }
    }

    /// Deletes the incidents that are too old or too many. Incidents name phones, so they are kept
    /// no longer than messages.
    pub(super) async fn purge_incidents_forever(&self, retention: Retention) {
        let max_age = retention.messages.unwrap_or(MAX_AGE).min(MAX_AGE);
        loop {
            let caps = IncidentCaps {
                oldest: Timestamp::now() - max_age,
                max_per_source: MAX_ROWS_PER_SOURCE,
                max_rows: MAX_ROWS,
            };
            let has_more = self.store.purge_incidents(caps).await.unwrap_or(false);
            if !has_more {
                sleep(max_age.clamp(DIAGNOSTICS_SAVE_INTERVAL, PURGE_INTERVAL)).await;
            }
        }
    }
}
