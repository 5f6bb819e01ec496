//! The `[messaging]` section.

use std::time::Duration;

use serde::Deserialize;

use crate::model::sms::logo::NetworkCode;

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub max_recipients: usize,
    pub max_parts: usize,
    /// How many messages one poll or one page returns at most.
    pub max_batch: usize,
    /// How many subscriptions one partner may hold.
    pub max_subscriptions: usize,
    /// How long a message may take to reach the phone.
    #[serde(with = "humantime_serde")]
    pub validity: Duration,
    /// How long after its validity a message without a receipt becomes uncertain.
    #[serde(with = "humantime_serde")]
    pub receipt_grace: Duration,
    #[serde(with = "humantime_serde")]
    pub reassembly_timeout: Duration,
    #[serde(with = "humantime_serde")]
    pub orphan_timeout: Duration,
    #[serde(with = "humantime_serde")]
    pub reply_window: Duration,
    /// With it, a Smart Messaging logo is an operator logo; without, a picture message.
    pub operator_logo_network: Option<NetworkCode>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            max_recipients: 1000,
            max_parts: 32,
            max_batch: 100,
            max_subscriptions: 20_000,
            validity: Duration::from_hours(48),
            receipt_grace: Duration::from_hours(1),
            reassembly_timeout: Duration::from_mins(5),
            orphan_timeout: Duration::from_mins(10),
            reply_window: Duration::from_hours(24),
            operator_logo_network: None,
        }
    }
}
