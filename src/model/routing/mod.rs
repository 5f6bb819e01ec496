//! Which SMSC carries a message, given the configured routes and the state of this node's links.
//!
//! (Which partner gets an inbound message is another matter: see `engine::inbound::first_word`.)

mod lane;
mod link_state;
mod phone_queues;
mod rate_shares;
mod table;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use self::lane::QUERY_RANK;
pub use self::lane::SmsLane;
pub use self::link_state::{LinkState, Node};
pub use self::phone_queues::{AttemptEnd, PhoneQueues, PhoneTurn, QueuedMessage, TakenJob};
pub use self::rate_shares::{RateClaims, RateShares, ShareRefusal};
pub use self::table::{Accounts, BUILT_IN, RouteConfig, RoutingTable, Smsc};
use crate::model::messaging::delivery::{Delivery, Work};
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;

/// If a PDU is sent late by at most this much, the next PDU may follow sooner to catch up. This
/// keeps coarse timers from lowering an SMSC's rate.
pub const MAX_PDU_CATCH_UP: Duration = Duration::from_millis(5);
/// A partly sent message starts again at another SMSC once the SMSC that took its first parts has
/// been down for this long.
const ABANDON_AFTER: Duration = Duration::from_secs(30);
/// The allowance for rounding errors when two SMSCs' loads (jobs taken, divided by weight) are
/// compared.
const LOAD_TOLERANCE: f64 = 1e-9;
/// A route's loads (each SMSC's count of jobs, divided by its weight) are all reduced when they
/// pass this value, to keep their precision. Only the differences between loads matter.
const LOAD_RESET: f64 = 1000.0;

/// What a node should do with the work that waits in one lane (queue) of an outbox.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LaneState {
    /// The node should take the queued work from the database (claim it) and send it.
    Open,
    /// The node should leave the queued work in the database, for later or for another node.
    Closed,
    /// The node should take the queued work from the database only to move it to other queues
    /// (lanes), because the routes have changed.
    Stale,
}

/// An SMSC link's request for a job: a message to submit or query. The link asks whenever its SMPP
/// window has room.
#[derive(Clone, Copy)]
pub struct JobRequest<'a> {
    pub smsc: &'a str,
    /// The kind of job that the link asks for: a message to submit, or one to query.
    pub work: Work,
    /// How many of the bind's requests may be for one phone.
    pub slots_per_phone: usize,
    pub now: Instant,
}

/// Whether an SMSC link may take a job (a message to submit or query) from a lane (a queue of the
/// outbox).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LaneAccess {
    /// The link may take a job from this queue. Among a partner's queues (lanes), the link takes
    /// from the queue with the highest `rank`.
    Granted { rank: u8 },
    /// The link may carry the jobs in this queue, but it is another link's turn.
    NotItsTurn,
    /// The jobs are for other SMSCs, or are not of the kind that the link asks for.
    Denied,
}

/// The routes, together with the state of this node's SMSC links. The engine keeps one `Routing`,
/// behind a mutex.
///
/// Routing has two steps. When a message is queued, [`Self::lane_for`] puts it into the lane
/// (outbox queue) of its route, without choosing an SMSC. The SMSC is chosen when a link has room
/// and asks for a job, that is, a message to submit or query: [`Self::access`] lets the link take
/// from the lane unless a better link is also taking jobs. A link is better if it comes earlier in
/// the failover order, or if it has had less than its share by weight.
///
/// So a queued message is never tied to an SMSC that goes down or stalls.
pub struct Routing {
    table: RoutingTable,
    links: BTreeMap<String, LinkState>,
    /// The load of each SMSC in each route: how many jobs (messages) the SMSC has taken, divided by
    /// its weight. It is indexed by route, and then by the SMSC's place in that route.
    loads: Vec<Vec<f64>>,
    /// The keys of the routes that the cluster's other nodes have loaded. While only some nodes
    /// have reloaded the configuration, each node leaves alone the messages that are queued for a
    /// route which only other nodes know.
    pub other_nodes_route_keys: Vec<String>,
    /// When this node started, which is when it loaded its first routes.
    pub node_started_at: Timestamp,
}

impl Routing {
    /// Makes the routing state for `table`, with the link to every SMSC down.
    pub fn new(table: RoutingTable, now: Timestamp) -> Self {
        let mut links = BTreeMap::new();
        for smsc in &table.smscs {
            let link = LinkState {
                smsc: smsc.name.clone(),
                since: now,
                cluster_rate: smsc.cluster_rate,
                ..LinkState::default()
            };
            links.insert(smsc.name.clone(), link);
        }
        let loads = table
            .routes
            .iter()
            .map(|route| vec![0.0; route.members.len()])
            .collect();
        Self {
            table,
            links,
            loads,
            other_nodes_route_keys: Vec::new(),
            node_started_at: now,
        }
    }

    /// Switches to a reloaded table. Links that are still configured keep their state.
    pub fn replace(&mut self, table: RoutingTable, now: Timestamp) {
        let old = std::mem::replace(self, Self::new(table, now));
        self.other_nodes_route_keys = old.other_nodes_route_keys;
        self.node_started_at = old.node_started_at;
        for (name, state) in old.links {
            if let Some(link) = self.links.get_mut(&name) {
                *link = LinkState {
                    cluster_rate: link.cluster_rate,
                    ..state
                };
            }
        }
    }

    pub fn table(&self) -> &RoutingTable {
        &self.table
    }

    pub fn links(&self) -> impl Iterator<Item = &LinkState> {
        self.links.values()
    }

    /// Applies `change` to the state of a link, and notes the time if the link came up or went
    /// down.
    pub fn change_link(&mut self, smsc: &str, now: Timestamp, change: impl FnOnce(&mut LinkState)) {
        let Some(link) = self.links.get_mut(smsc) else {
            return;
        };
        let was_up = link.is_up();
        change(link);
        if link.is_up() != was_up {
            link.since = now;
            link.awaited_since = None;
        }
    }

    /// Returns the outbox queue (lane) in which a delivery waits for its next `submit_sm` or
    /// `query_sm`, or `None` if the delivery has no work for an SMSC.
    pub fn lane_for(
        &self,
        partner: &str,
        to: &Address,
        delivery: &Delivery,
        now: Timestamp,
    ) -> Option<SmsLane> {
        let rank = match delivery.work()? {
            Work::Query => QUERY_RANK,
            Work::Submit => delivery.priority as u8,
        };
        if let Some(assignment) = &delivery.assignment
            && self.must_stay_with(&assignment.smsc, rank, now)
        {
            return Some(SmsLane::Smsc {
                rank,
                smsc: assignment.smsc.as_str().into(),
            });
        }

        // A message that needs a receipt gets a separate queue (lane) only if some SMSC of its
        // route gives no receipts.
        let route = self.table.route_for(partner, to, delivery.is_sandbox);
        let some_lack_receipts = route.members.iter().any(|member| !member.smsc.has_receipts);
        Some(SmsLane::Route {
            rank,
            key: route.key.clone(),
            needs_receipts: delivery.needs_receipts && some_lack_receipts,
        })
    }

    /// Returns whether a message must wait for `smsc`, which has already taken some of its parts.
    ///
    /// A `query_sm` must always go to that SMSC. A message that is still being submitted gives up
    /// on the SMSC if the SMSC has been removed from the configuration or has been down for too
    /// long.
    fn must_stay_with(&self, smsc: &str, rank: u8, now: Timestamp) -> bool {
        if rank == QUERY_RANK {
            return true;
        }
        if !self.table.can_send(smsc) {
            return false;
        }
        match self.links.get(smsc) {
            Some(link) => link.is_up() || now.since(link.since) <= ABANDON_AFTER,
            None => false,
        }
    }

    /// Returns whether this node should send, leave or re-route the messages that wait in the
    /// outbox queue `lane`.
    pub fn lane_state(&self, lane: &SmsLane, now: Timestamp) -> LaneState {
        let is_up = |smsc: &str| self.links.get(smsc).is_some_and(LinkState::is_up);
        let has_link_up = match lane {
            SmsLane::Smsc { rank, smsc } if self.must_stay_with(smsc, *rank, now) => is_up(smsc),
            SmsLane::Route {
                key,
                needs_receipts,
                ..
            } => match self.table.index_of(key) {
                Some(index) => self.table.routes[index]
                    .eligible_members(*needs_receipts)
                    .any(|(_, member)| is_up(&member.smsc.name)),
                None if self.is_route_of_other_node(key) => return LaneState::Closed,
                None => return LaneState::Stale,
            },
            SmsLane::Smsc { .. } | SmsLane::Unknown(_) => return LaneState::Stale,
        };
        if has_link_up {
            LaneState::Open
        } else {
            LaneState::Closed
        }
    }

    fn is_route_of_other_node(&self, key: &str) -> bool {
        self.other_nodes_route_keys.iter().any(|other| other == key)
    }

    /// Notes that an SMSC link is asking for messages to send, and so is not stalled. Call this
    /// before [`Self::access`].
    pub fn note_request(&mut self, request: JobRequest) {
        if let Some(link) = self.links.get_mut(request.smsc) {
            link.awaited_since = None;
        }
    }

    /// Returns whether the requesting SMSC link may take a message from the outbox queue `lane`.
    /// Call this only for a queue that is not empty.
    pub fn access(&mut self, lane: &SmsLane, request: JobRequest) -> LaneAccess {
        match lane {
            SmsLane::Smsc { rank, smsc } => {
                let is_wanted = (*rank == QUERY_RANK) == (request.work == Work::Query);
                if **smsc == *request.smsc && is_wanted {
                    LaneAccess::Granted { rank: *rank }
                } else {
                    LaneAccess::Denied
                }
            }
            SmsLane::Route {
                rank,
                key,
                needs_receipts,
            } => match self.table.index_of(key) {
                Some(index) if request.work == Work::Submit => {
                    self.access_to_route(index, *rank, *needs_receipts, request)
                }
                _ => LaneAccess::Denied,
            },
            SmsLane::Unknown(_) => LaneAccess::Denied,
        }
    }

    fn access_to_route(
        &mut self,
        route_index: usize,
        rank: u8,
        needs_receipts: bool,
        request: JobRequest,
    ) -> LaneAccess {
        let route = &self.table.routes[route_index];
        let loads = &self.loads[route_index];
        let requester = route
            .eligible_members(needs_receipts)
            .find(|(_, member)| member.smsc.name == request.smsc);
        let Some((requester_index, requester)) = requester else {
            return LaneAccess::Denied;
        };

        let mut access = LaneAccess::Granted { rank };
        for (index, member) in route.eligible_members(needs_receipts) {
            let is_below_its_share = loads[index] + 1.0 <= loads[requester_index] + LOAD_TOLERANCE;
            let is_better = member.tier < requester.tier
                || (member.tier == requester.tier && is_below_its_share);
            if is_better
                && let Some(link) = self.links.get_mut(&member.smsc.name)
                && link.is_taking_jobs(request.now)
            {
                link.awaited_since.get_or_insert(request.now);
                access = LaneAccess::NotItsTurn;
            }
        }
        access
    }

    /// Counts one job (message) that `smsc` has taken from the queue `lane` towards that SMSC's
    /// share of the route's traffic. Returns whether it may now be another link's turn.
    pub fn count_job(&mut self, lane: &SmsLane, smsc: &str) -> bool {
        let SmsLane::Route { key, .. } = lane else {
            return false;
        };
        let Some(route_index) = self.table.index_of(key) else {
            return false;
        };
        let members = &self.table.routes[route_index].members;
        let Some(index) = members.iter().position(|member| member.smsc.name == smsc) else {
            return false;
        };
        let Some(weight) = members[index].weight else {
            return false;
        };

        // No SMSC's load (jobs taken, divided by weight) may be more than 1 below the load that the
        // SMSC taking this job had before it. Without that limit, an SMSC that comes back after an
        // outage would get all the traffic until it had caught up.
        let loads = &mut self.loads[route_index];
        let lowest_load = loads[index] - 1.0;
        loads[index] += 1.0 / f64::from(weight.max(1));
        for load in loads {
            *load = load.max(lowest_load);
            if lowest_load > LOAD_RESET {
                *load -= lowest_load;
            }
        }

        members
            .iter()
            .filter(|member| member.weight.is_some())
            .count()
            > 1
    }
}
