//! The gateway's present state, and its traffic over time.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::model::partner::usage::Traffic;

// The nodes of the cluster, their SMPP links, and the sizes of the queues.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct Overview {
    /// The one that answers comes first.
    pub nodes: Vec<NodeSummary>,
    /// Each node's link to each SMSC.
    pub links: Vec<SmscLink>,
    /// The partners whose recipients wait for an SMSC.
    pub waiting: Vec<PartnerBacklog>,
    /// As the metric `parlayd_backlog` has it.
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
    /// `up`, `down`, or `throttled` while the SMSC puts everything off.
    pub state: String,
    /// Those that can send.
    pub binds: usize,
    #[schema(format = DateTime)]
    pub since: String,
    /// Why the last bind failed or was lost.
    pub error: Option<String>,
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
    /// The seconds that one point stands for.
    pub step: u64,
    /// Oldest first. The last is still running.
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
