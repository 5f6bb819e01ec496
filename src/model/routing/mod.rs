//! Which link gets a message, given the routes and the state of this node's links.
//!
//! Links ask for work when they have room. One gives way to another that is before it in the failover, or behind it in
//! its share, for as long as that one keeps asking.

mod lane;
mod table;
#[cfg(test)]
mod tests;

pub use self::table::{BUILT_IN, RouteConfig, RoutingTable, Smsc};
use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use self::lane::{Lane, QUERY_RANK, Via};
use self::table::{Member, Route};
use crate::model::id::Id;
use crate::model::messaging::delivery::Delivery;
use crate::model::messaging::delivery::Work;
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;

/// A link that leaves work lying for this long is passed over.
const STALL: Duration = Duration::from_millis(1500);
/// A half-sent message starts over elsewhere once its SMSC has been down for this long.
const ABANDON_AFTER: Duration = Duration::from_secs(30);

/// A link as the operator sees it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct LinkState {
    pub smsc: String,
    /// Binds that can send.
    pub binds: usize,
    /// When it came up or went down.
    pub since: Timestamp,
    /// Why the last bind failed or was lost.
    pub error: Option<String>,
    /// The SMSC keeps answering "try later".
    pub is_refusing: bool,
    /// Since when another link has been giving way to it.
    #[serde(skip)]
    awaited_since: Option<Instant>,
}

impl LinkState {
    fn is_taking(&self, now: Instant) -> bool {
        let is_stalled = self
            .awaited_since
            .is_some_and(|since| now.saturating_duration_since(since) > STALL);
        self.binds > 0 && !self.is_refusing && !is_stalled
    }
}

/// What a node does with the work in a lane.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LaneState {
    Open,
    /// It stays in the store, for later or for another node.
    Closed,
    /// It belongs in other lanes now.
    Stale,
}

/// A link's request for work.
#[derive(Clone, Copy)]
pub struct JobRequest<'a> {
    pub smsc: &'a str,
    pub may_query: bool,
    pub now: Instant,
}

pub struct Routing {
    table: RoutingTable,
    links: BTreeMap<String, LinkState>,
    /// For each course and member, the messages that it has taken, divided by its weight.
    shares: Vec<Vec<f64>>,
    /// The keys of other nodes' courses. While their routes differ from ours, each keeps to its own lanes.
    pub foreign_keys: Vec<String>,
}

impl Routing {
    pub fn new(table: RoutingTable, now: Timestamp) -> Self {
        let link = |smsc: &Smsc| {
            (
                smsc.name.clone(),
                LinkState {
                    smsc: smsc.name.clone(),
                    since: now,
                    ..Default::default()
                },
            )
        };
        let shares = table
            .courses
            .iter()
            .map(|course| vec![0.0; course.members.len()])
            .collect();
        Self {
            links: table.smscs.iter().map(link).collect(),
            shares,
            table,
            foreign_keys: Vec::new(),
        }
    }

    /// The links that stay keep their state.
    pub fn replace(&mut self, table: RoutingTable, now: Timestamp) {
        let old = std::mem::replace(self, Self::new(table, now));
        self.foreign_keys = old.foreign_keys;
        for (name, state) in old.links {
            self.links.entry(name).and_modify(|link| *link = state);
        }
    }

    pub fn table(&self) -> &RoutingTable {
        &self.table
    }

    pub fn links(&self) -> impl Iterator<Item = &LinkState> {
        self.links.values()
    }

    pub fn change_link(&mut self, smsc: &str, now: Timestamp, change: impl FnOnce(&mut LinkState)) {
        let Some(link) = self.links.get_mut(smsc) else {
            return;
        };
        let was_up = link.binds > 0;
        change(link);
        if was_up != (link.binds > 0) {
            (link.since, link.awaited_since) = (now, None);
        }
    }

    /// The lane of a delivery's work, if it has any.
    pub fn lane(
        &self,
        partner: &str,
        to: &Address,
        delivery: &Delivery,
        now: Timestamp,
    ) -> Option<String> {
        let rank = if delivery.work()? == Work::Query {
            QUERY_RANK
        } else {
            delivery.priority as u8
        };
        let via = match &delivery.carrier {
            Some(carrier) if rank == QUERY_RANK || !self.is_abandoned(&carrier.smsc, now) => {
                Via::Only(&carrier.smsc)
            }
            _ => {
                let course = self.table.course(partner, to, delivery.sandbox);
                let is_choice = course
                    .members
                    .iter()
                    .any(|member| !member.smsc.has_receipts);
                Via::Course {
                    key: &course.key,
                    needs_receipts: delivery.needs_receipts && is_choice,
                }
            }
        };
        Some(Lane { rank, via }.to_string())
    }

    fn is_abandoned(&self, smsc: &str, now: Timestamp) -> bool {
        self.links
            .get(smsc)
            .is_none_or(|link| link.binds == 0 && now.since(link.since) > ABANDON_AFTER)
    }

    pub fn standing(&self, lane: &str, now: Timestamp) -> LaneState {
        let is_up = |smsc: &str| self.links.get(smsc).is_some_and(|link| link.binds > 0);
        let is_open = match Lane::parse(lane) {
            Some(Lane {
                rank,
                via: Via::Only(smsc),
            }) if rank == QUERY_RANK || !self.is_abandoned(smsc, now) => is_up(smsc),
            Some(Lane {
                via:
                    Via::Course {
                        key,
                        needs_receipts,
                    },
                ..
            }) if let Some(index) = self.find(key) => {
                able(&self.table.courses[index], needs_receipts)
                    .any(|(_, member)| is_up(&member.smsc.name))
            }
            Some(Lane {
                via: Via::Course { key, .. },
                ..
            }) if self.foreign_keys.iter().any(|foreign| foreign == key) => false,
            _ => return LaneState::Stale,
        };
        if is_open {
            LaneState::Open
        } else {
            LaneState::Closed
        }
    }

    fn find(&self, key: &str) -> Option<usize> {
        self.table
            .courses
            .iter()
            .position(|course| course.key == key)
    }

    /// Notes that a link has room. Call it before [`Self::rank`].
    pub fn hear(&mut self, asker: JobRequest) {
        if let Some(link) = self.links.get_mut(asker.smsc) {
            link.awaited_since = None;
        }
    }

    /// The rank of a lane that has work, if the link may take from it. `gave_way` is set if it may later.
    pub fn rank(&mut self, lane: &str, asker: JobRequest, gave_way: &mut bool) -> Option<u8> {
        let Lane { rank, via } = Lane::parse(lane)?;
        let (index, needs_receipts) = match via {
            Via::Only(smsc) => {
                return (smsc == asker.smsc && (asker.may_query || rank != QUERY_RANK))
                    .then_some(rank);
            }
            Via::Course {
                key,
                needs_receipts,
            } => (self.find(key)?, needs_receipts),
        };
        let (course, shares) = (&self.table.courses[index], &self.shares[index]);
        let (place, own) =
            able(course, needs_receipts).find(|(_, member)| member.smsc.name == asker.smsc)?;
        let mut may_take = true;
        for (other, member) in able(course, needs_receipts) {
            let is_first = member.tier < own.tier
                || (member.tier == own.tier && shares[other] + 1.0 <= shares[place] + 1e-9);
            if is_first
                && let Some(link) = self
                    .links
                    .get_mut(&member.smsc.name)
                    .filter(|link| link.is_taking(asker.now))
            {
                link.awaited_since.get_or_insert(asker.now);
                may_take = false;
            }
        }
        *gave_way |= !may_take;
        may_take.then_some(rank)
    }

    /// Counts a message that a link has taken, and returns whether that may have given another link its turn.
    pub fn count(&mut self, lane: &str, smsc: &str) -> bool {
        let Some(Lane {
            via: Via::Course { key, .. },
            ..
        }) = Lane::parse(lane)
        else {
            return false;
        };
        let Some(index) = self.find(key) else {
            return false;
        };
        let (members, shares) = (&self.table.courses[index].members, &mut self.shares[index]);
        let Some(place) = members.iter().position(|member| member.smsc.name == smsc) else {
            return false;
        };
        let Some(weight) = members[place].weight else {
            return false;
        };
        // One that was away does not make up for it.
        let floor = shares[place] - 1.0;
        shares[place] += 1.0 / f64::from(weight.max(1));
        shares
            .iter_mut()
            .for_each(|share| *share = share.max(floor));
        if floor > 1000.0 {
            shares.iter_mut().for_each(|share| *share -= floor);
        }
        members
            .iter()
            .filter(|member| member.weight.is_some())
            .count()
            > 1
    }
}

/// The members that can carry a message, with their places. One that wants a receipt goes without only if it must.
fn able(course: &Route, needs_receipts: bool) -> impl Iterator<Item = (usize, &Member)> {
    let is_choosy = needs_receipts && course.members.iter().any(|member| member.smsc.has_receipts);
    course
        .members
        .iter()
        .enumerate()
        .filter(move |(_, member)| member.smsc.has_receipts || !is_choosy)
}

/// One of the daemons that share a database.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Node {
    pub id: Id,
    pub name: String,
    pub version: String,
    pub links: Vec<LinkState>,
    pub course_keys: Vec<String>,
}
