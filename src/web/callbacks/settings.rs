//! The `[callbacks]` section of the configuration, and the retry schedule that it sets.

use std::path::PathBuf;
use std::time::Duration;

use ipnet::IpNet;
use serde::Deserialize;

use crate::model::messaging::notification::Callback;
use crate::model::time::Timestamp;

/// The retry delay doubles at most this many times, so that its factor cannot overflow.
const MAX_DOUBLINGS: u32 = 24;

/// The `[callbacks]` section.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// Networks that callbacks may reach although they are not public.
    pub allow_networks: Vec<IpNet>,
    /// The most requests in flight to one endpoint.
    pub concurrency: usize,
    /// How long one attempt may take.
    #[serde(with = "humantime_serde")]
    pub timeout: Duration,
    /// The delay after the first failure. It doubles with each further failure.
    #[serde(with = "humantime_serde")]
    pub first_retry: Duration,
    /// The longest delay before a retry, and the longest pause that an endpoint can ask for.
    #[serde(with = "humantime_serde")]
    pub max_retry_delay: Duration,
    /// How long a callback is retried. After that it is parked: it stays in the store until the
    /// operator replays it.
    #[serde(with = "humantime_serde")]
    pub retry_for: Duration,
    /// Certificate authorities to trust for `https` endpoints.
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
    /// Returns when to retry a callback that has just failed, or `None` if its retry period is over
    /// and it is to be parked until the operator replays it.
    ///
    /// The delay doubles with each attempt, and is then multiplied by `jitter`, which is at most 1.
    /// The last retry is at the very end of the retry period.
    pub(super) fn retry_at(
        &self,
        callback: &Callback,
        now: Timestamp,
        jitter: f64,
    ) -> Option<Timestamp> {
        let last_retry_at = callback.since + self.retry_for;
        if now >= last_retry_at {
            return None;
        }

        let factor = 1 << callback.attempts.min(MAX_DOUBLINGS);
        let delay = self
            .first_retry
            .saturating_mul(factor)
            .min(self.max_retry_delay);
        Some(last_retry_at.min(now + delay.mul_f64(jitter)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::id::{CallbackId, RequestId};
    use crate::model::messaging::callback_style::CallbackStyle;
    use crate::model::messaging::delivery::DeliveryStatus;
    use crate::model::messaging::notification::{CallbackTarget, Notification};

    fn new_callback(created_at: Timestamp) -> Callback {
        Callback {
            id: CallbackId::default(),
            partner: "app".into(),
            target: CallbackTarget {
                endpoint: String::new(),
                correlator: String::new(),
                style: CallbackStyle::default(),
            },
            notification: Notification::Receipt {
                request: RequestId::default(),
                address: String::new(),
                status: DeliveryStatus::DeliveredToTerminal,
                delivery: None,
            },
            since: created_at,
            attempts: 0,
            last_error: None,
            ready_at: None,
        }
    }

    #[test]
    fn retries_slow_down_and_the_last_is_after_a_day() {
        let no_jitter = 1.0;
        let mut now = Timestamp(0);
        let mut callback = new_callback(now);

        let mut attempt_times = vec![now];
        while let Some(retry_at) = Settings::default().retry_at(&callback, now, no_jitter) {
            now = retry_at;
            attempt_times.push(now);
            callback.attempts += 1;
        }

        assert_eq!(attempt_times[..4], [0, 2000, 6000, 14_000].map(Timestamp));
        assert_eq!(attempt_times.len(), 58);
        assert_eq!(now, Timestamp(86_400_000));
    }
}
