//! The gateway's present state, and its traffic over time.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::model::partner::usage::Traffic;

// The nodes of the cluster, their SMPP links, and the sizes of the queues.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct Overview {
    /// The running nodes. The node that answers this request comes first.
    pub nodes: Vec<NodeSummary>,
    /// Each node's link to each SMSC.
    pub links: Vec<SmscLink>,
    /// Each node's share of each rate that is set for the whole cluster.
    #[serde(default)]
    pub rate_shares: Vec<RateShare>,
    /// The partners that have messages waiting for an SMSC.
    pub waiting: Vec<PartnerBacklog>,
    /// The size of each queue (`sms`, `callbacks` and `parked_callbacks`), as in the metric
    /// `parlayd_backlog`.
    pub backlog: BTreeMap<String, usize>,
}

// One running daemon.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct NodeSummary {
    pub name: String,
    pub version: String,
    #[schema(format = DateTime)]
    pub started_at: String,
}

// The state of one node's binds to one SMSC.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct SmscLink {
    pub smsc: String,
    pub node: String,
    /// `up`, `down`, or `throttled` while the SMSC keeps answering submits with a temporary error.
    pub state: String,
    /// The number of the link's binds that can submit messages.
    pub binds: usize,
    #[schema(format = DateTime)]
    pub since: String,
    /// Why the last bind failed or was lost.
    pub error: Option<String>,
}

// One node's share of an SMSC's or a partner's rate that is set for the whole cluster.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct RateShare {
    /// `smsc` or `partner`.
    pub kind: String,
    /// The name of the SMSC or of the partner.
    pub name: String,
    pub node: String,
    /// The rate of all nodes together, per second.
    pub rate: u32,
    /// How much of the rate the node may use, per second. Another node's share is as of its last
    /// heartbeat.
    pub share: f64,
}

// The number of a partner's MT messages that no SMSC has accepted yet.
#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = Waiting)]
pub struct PartnerBacklog {
    pub partner: String,
    pub messages: usize,
}

// The traffic of all nodes, in intervals of equal length.
#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = Chart)]
pub struct TrafficChart {
    /// The length of each point's interval, in seconds.
    pub step: u64,
    /// One point for each interval, oldest first. The last interval has not ended yet.
    pub points: Vec<TrafficPoint>,
}

// One interval of a `TrafficChart`.
#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = Point)]
pub struct TrafficPoint {
    #[schema(format = DateTime)]
    pub at: String,
    #[serde(flatten)]
    pub counts: Traffic,
}
