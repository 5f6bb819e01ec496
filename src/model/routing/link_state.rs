//! The state of a node's links to the SMSCs, as routing uses it and the operator sees it.

use std::num::NonZeroU32;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::rate_shares::RateClaims;
use crate::model::id::NodeId;
use crate::model::time::Timestamp;

/// A link counts as stalled once other links have left queued messages for it for this long, and it
/// has not asked for any message.
pub(super) const STALLED_AFTER: Duration = Duration::from_millis(1500);

/// The state of one node's link to one SMSC.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct LinkState {
    pub smsc: String,
    /// How many of the link's binds can submit.
    pub binds: usize,
    /// When the link last came up or went down.
    pub since: Timestamp,
    /// Why the last bind failed or was lost.
    pub error: Option<String>,
    /// Whether the SMSC keeps answering `submit_sm` with a temporary error.
    pub is_refusing: bool,
    /// The SMSC's `rate`, if it is set for the whole cluster.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cluster_rate: Option<NonZeroU32>,
    /// The time since which other links have been leaving queued messages for this link to take. It
    /// is cleared when this link asks for a message.
    #[serde(skip)]
    pub(super) awaited_since: Option<Instant>,
}

impl LinkState {
    pub(super) fn is_up(&self) -> bool {
        self.binds > 0
    }

    /// Returns whether other links can expect this link to take the queued messages that they leave
    /// for it.
    pub(super) fn is_taking_jobs(&self, now: Instant) -> bool {
        let is_stalled = self
            .awaited_since
            .is_some_and(|since| now.saturating_duration_since(since) > STALLED_AFTER);
        self.is_up() && !self.is_refusing && !is_stalled
    }
}

/// One of the daemons that share a database. Each daemon stores this record about itself with every
/// heartbeat.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Node {
    pub id: NodeId,
    pub name: String,
    pub version: String,
    /// When the node's process started, by the node's own clock.
    pub started_at: Timestamp,
    pub links: Vec<LinkState>,
    /// The keys of the routes that the node has loaded.
    #[serde(rename = "course_keys")]
    pub route_keys: Vec<String>,
    /// The node's claims on the SMSCs' rates that are set for the whole cluster.
    pub smsc_rates: RateClaims,
    /// The node's claims on the partners' rates that are set for the whole cluster.
    pub partner_rates: RateClaims,
}
