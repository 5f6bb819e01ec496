//! The `[messaging]` section of the configuration file.

use std::time::Duration;

use serde::Deserialize;

use crate::model::sms::logo::NetworkCode;

/// The limits and time-outs of messaging. They are the same for every partner.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// How many addresses one request may have.
    pub max_recipients: usize,
    /// How many SMS one concatenated message may have.
    pub max_parts: usize,
    /// How many messages one poll or one page returns at most.
    pub max_batch: usize,
    /// How many subscriptions to mobile-originated (MO) messages one partner may hold.
    pub max_subscriptions: usize,
    /// How long a message may take to reach the phone, unless its request says otherwise.
    #[serde(with = "humantime_serde")]
    pub validity: Duration,
    /// How long a delivery receipt (DLR) is awaited after the validity has ended. The recipient
    /// then becomes `DeliveryUncertain`.
    #[serde(with = "humantime_serde")]
    pub receipt_grace: Duration,
    /// How long a concatenated MO message waits for its next part.
    #[serde(with = "humantime_serde")]
    pub reassembly_timeout: Duration,
    /// How long a receipt with an unknown message id waits for the `submit_sm_resp` with that id.
    #[serde(with = "humantime_serde")]
    pub orphan_timeout: Duration,
    /// For this long after a partner has sent to a phone, that phone's MO messages count as
    /// replies.
    #[serde(with = "humantime_serde")]
    pub reply_window: Duration,
    /// If this is set, a Smart Messaging logo is sent as that network's operator logo. Otherwise
    /// the logo is sent as a picture message.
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
