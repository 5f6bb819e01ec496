//! The `[callbacks]` section, and the retry schedule that it sets.

use std::path::PathBuf;
use std::time::Duration;

use ipnet::IpNet;
use serde::Deserialize;

use crate::model::messaging::notification::Callback;
use crate::model::time::Timestamp;

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub allow_networks: Vec<IpNet>,
    /// Requests at once to one endpoint.
    pub concurrency: usize,
    #[serde(with = "humantime_serde")]
    pub timeout: Duration,
    #[serde(with = "humantime_serde")]
    pub first_retry: Duration,
    #[serde(with = "humantime_serde")]
    pub max_retry_delay: Duration,
    #[serde(with = "humantime_serde")]
    pub retry_for: Duration,
    pub tls_ca_file: Option<PathBuf>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            allow_networks: Vec::new(),
            concurrency: 32,
            timeout: Duration::from_secs(10),
            first_retry: Duration::from_secs(2),
            max_retry_delay: Duration::from_mins(30),
            retry_for: Duration::from_hours(24),
            tls_ca_file: None,
        }
    }
}

impl Settings {
    /// When to try again after a failure, or `None` to park. Delays double, and `jitter` shortens each.
    pub(super) fn retry_at(
        &self,
        callback: &Callback,
        now: Timestamp,
        jitter: f64,
    ) -> Option<Timestamp> {
        let end = callback.since + self.retry_for;
        let delay = self
            .first_retry
            .saturating_mul(1 << callback.attempts.min(24))
            .min(self.max_retry_delay);
        (now < end).then(|| end.min(now + delay.mul_f64(jitter)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::id::Id;
    use crate::model::messaging::delivery::Status;
    use crate::model::messaging::notification::{Notification, Target};

    #[test]
    fn retries_slow_down_and_the_last_is_after_a_day() {
        let (endpoint, correlator, style, since) = Default::default();
        let (target, news) = (
            Target {
                endpoint,
                correlator,
                style,
            },
            Notification::Receipt {
                request: Id(1),
                address: String::new(),
                status: Status::DeliveredToTerminal,
                delivery: None,
            },
        );
        let mut callback = Callback {
            id: Id(2),
            partner: "app".into(),
            target,
            news,
            since,
            attempts: 0,
            last_error: None,
            ready_at: None,
        };
        let mut times = vec![since];
        while let Some(next) = Settings::default().retry_at(&callback, times[times.len() - 1], 1.0)
        {
            times.push(next);
            callback.attempts += 1;
        }
        assert_eq!(times[..4], [0, 2000, 6000, 14_000].map(Timestamp));
        assert_eq!(
            (times.len(), times[times.len() - 1]),
            (58, Timestamp(86_400_000))
        );
    }
}
