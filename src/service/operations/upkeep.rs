//! What is done in the background: the charts, the index of numbers, and retention.

use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::Deserialize;
use tokio::time::sleep;

use super::Operations;
use crate::model::time::Timestamp;
use crate::store::{Purge, StoreError};

const INTERVAL: Duration = Duration::from_secs(2);
/// How soon what had to stay is looked at again.
const NEW_PASS: Duration = Duration::from_mins(10);

/// The `[retention]` section. What has no time is kept for ever.
#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Retention {
    #[serde(deserialize_with = "age")]
    pub messages: Option<Duration>,
    #[serde(deserialize_with = "age")]
    pub usage: Option<Duration>,
    #[serde(deserialize_with = "age")]
    pub audit: Option<Duration>,
}

/// Someone who writes "3m" may mean months, and must not lose all but three minutes.
fn age<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Option<Duration>, D::Error> {
    let text = String::deserialize(deserializer)?;
    let age = humantime::parse_duration(&text)
        .ok()
        .filter(|_| !text.trim().ends_with('m'));
    age.map(Some).ok_or_else(|| {
        serde::de::Error::custom(
            "write a time with a clear unit, such as \"90d\", \"3 months\" or \"30 min\"",
        )
    })
}

impl Operations {
    /// Never returns. The writer reports a failing store, and what failed here is found again next time.
    pub async fn keep_up(self: Arc<Self>, retention: Retention) {
        if let Some(age) = retention.messages {
            tracing::info!(age = %humantime::format_duration(age), "older messages are deleted");
        }
        let chart = async {
            loop {
                sleep(INTERVAL).await;
                let _ = self.store.save_traffic().await;
            }
        };
        let tidy = async {
            let (mut pass, mut began, mut indexed_at) = (Purge::default(), Instant::now(), None);
            loop {
                if began.elapsed() > retention.messages.unwrap_or(NEW_PASS).min(NEW_PASS)
                    && pass.has_ended()
                {
                    (pass, began) = (Purge::default(), Instant::now());
                }
                let accepted = Some(self.store.metrics().accepted.get());
                let has_more =
                    indexed_at != accepted && self.store.index_numbers().await.unwrap_or(false);
                indexed_at = accepted.filter(|_| !has_more);
                let purged = self.purge(retention, &mut pass).await;
                if !purged
                    .inspect_err(|error| tracing::debug!(%error, "cannot purge"))
                    .unwrap_or(false)
                    && !has_more
                {
                    sleep(INTERVAL).await;
                }
            }
        };
        tokio::join!(chart, tidy);
    }

    /// Takes one step, and returns whether there is more to do.
    async fn purge(&self, retention: Retention, pass: &mut Purge) -> Result<bool, StoreError> {
        let (store, now, mut has_more) = (&self.store, Timestamp::now(), false);
        if let Some(age) = retention.messages {
            has_more |= store.purge_messages(pass, now - age).await?
                | store.purge_attempts(now - age).await?;
        }
        if let Some(age) = retention.usage {
            has_more |= store.purge_usage(now - age).await?;
        }
        if let Some(age) = retention.audit {
            has_more |= store.purge_audit(now - age).await?;
        }
        Ok(has_more)
    }
}
