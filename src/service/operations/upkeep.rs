//! Background work: saving traffic figures for the charts, indexing messages by time and by
//! number, and deleting rows that are past their retention.

use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::{Deserialize, Deserializer};
use tokio::time::sleep;

use super::Operations;
use crate::model::id::MessageId;
use crate::model::time::Timestamp;
use crate::store::StoreError;
use crate::store::upkeep::indexing::IndexStep;
use crate::store::upkeep::purge_pass::PurgePass;

/// How long each background loop sleeps when it has nothing more to do.
const IDLE_INTERVAL: Duration = Duration::from_secs(2);
/// How often a node looks for the messages of unanswered polls.
const REQUEUE_INTERVAL: Duration = Duration::from_secs(1);
/// How often the purge of expired messages starts a new pass from the oldest message. A pass skips
/// the messages that are still in use, and only a new pass looks at them again.
const PURGE_PASS_INTERVAL: Duration = Duration::from_mins(10);

/// The `[retention]` section of the configuration file: the age at which each kind of record is
/// deleted. A kind without an age is kept for ever.
#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Retention {
    #[serde(deserialize_with = "deserialize_age")]
    pub messages: Option<Duration>,
    #[serde(deserialize_with = "deserialize_age")]
    pub usage: Option<Duration>,
    #[serde(deserialize_with = "deserialize_age")]
    pub audit: Option<Duration>,
}

/// Reads a duration, but refuses the unit "m". An operator who writes "3m" may mean months, and
/// must not lose everything that is older than three minutes.
fn deserialize_age<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<Duration>, D::Error> {
    let text = String::deserialize(deserializer)?;
    let has_ambiguous_unit = text.trim().ends_with('m');

    match humantime::parse_duration(&text) {
        Ok(age) if !has_ambiguous_unit => Ok(Some(age)),
        _ => Err(serde::de::Error::custom(
            "write a time with a clear unit, such as \"90d\", \"3 months\" or \"30 min\"",
        )),
    }
}

impl Operations {
    /// Runs the background work, and never returns.
    ///
    /// Errors are not reported from here. The writer already reports a failing store, and work
    /// that failed is found again in the next round.
    pub async fn run_upkeep(self: Arc<Self>, retention: Retention) {
        if let Some(age) = retention.messages {
            tracing::info!(age = %humantime::format_duration(age), "older messages are deleted");
        }
        tokio::join!(
            self.engine.follow_clock(),
            self.save_traffic_forever(),
            self.requeue_unanswered_polls_forever(),
            self.save_incidents_forever(),
            self.purge_incidents_forever(retention),
            self.save_traced_pdus_forever(),
            self.purge_traces_forever(retention),
            self.index_and_purge_forever(retention)
        );
    }

    async fn save_traffic_forever(&self) {
        loop {
            sleep(IDLE_INTERVAL).await;
            let _ = self.engine.save_traffic().await;
        }
    }

    /// Returns the messages of unanswered polls to their registrations, so that a poll at another
    /// node finds them too.
    async fn requeue_unanswered_polls_forever(&self) {
        loop {
            sleep(REQUEUE_INTERVAL).await;
            let _ = self.store.requeue_unanswered_polls().await;
        }
    }

    /// Alternates between indexing messages and deleting expired records, one small step of each.
    /// Sleeps only when both are up to date.
    async fn index_and_purge_forever(&self, retention: Retention) {
        let pass_interval = match retention.messages {
            Some(age) => age.min(PURGE_PASS_INTERVAL),
            None => PURGE_PASS_INTERVAL,
        };
        let mut pass = PurgePass::default();
        let mut pass_started = Instant::now();
        let mut newest_indexed = MessageId::default();

        loop {
            if pass.has_ended() && pass_started.elapsed() > pass_interval {
                pass = PurgePass::default();
                pass_started = Instant::now();
            }

            let indexed = self.index_step(&mut newest_indexed).await;
            let has_more_to_index = indexed.unwrap_or(false);

            let has_more_to_purge = match self.purge_step(retention, &mut pass).await {
                Ok(has_more) => has_more,
                Err(error) => {
                    tracing::debug!(%error, "cannot purge");
                    false
                }
            };

            if !has_more_to_index && !has_more_to_purge {
                sleep(IDLE_INTERVAL).await;
            }
        }
    }

    /// Brings the index by time up to date, and adds one batch to the index by number. Returns
    /// whether more may remain.
    ///
    /// `newest_indexed` is the newest message at the time when both indexes were last up to date.
    async fn index_step(&self, newest_indexed: &mut MessageId) -> Result<bool, StoreError> {
        let newest = self.store.newest_message().await?;
        if newest == *newest_indexed {
            return Ok(false);
        }

        // The purge reads every message that is not yet indexed by time, so that index comes first.
        loop {
            match self.store.index_times().await? {
                IndexStep::Added => {}
                IndexStep::UpToDate => break,
                IndexStep::Busy => return Ok(false),
            }
        }

        let step = self.store.index_numbers().await?;
        if step == IndexStep::UpToDate {
            *newest_indexed = newest;
        }
        Ok(step == IndexStep::Added)
    }

    /// Deletes one batch of each kind of expired record, and returns whether more may remain.
    async fn purge_step(
        &self,
        retention: Retention,
        pass: &mut PurgePass,
    ) -> Result<bool, StoreError> {
        let now = Timestamp::now();
        let mut has_more = false;

        if let Some(age) = retention.messages {
            let Some(purged) = self.store.purge_messages(pass, now - age).await? else {
                return Ok(false);
            };
            self.engine.metrics().purged.inc_by(purged as u64);
            has_more |= !pass.has_ended();
            has_more |= self.store.purge_attempts(pass, now - age).await?;
        }
        if let Some(age) = retention.usage {
            has_more |= self.store.purge_usage(now - age).await?;
        }
        if let Some(age) = retention.audit {
            has_more |= self.store.purge_audit(now - age).await?;
        }
        Ok(has_more)
    }
}
