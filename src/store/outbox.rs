//! The part of an outbox that is in memory: a short stretch of each lane, served fairly.
//!
//! Fresh work is stored already claimed and appears here after its commit. When a lane is full, its rows are stored
//! unclaimed, and the writer claims them as the lane drains. Only the open transaction adds to a lane, so it knows what is where.

use std::cmp::Reverse;
use std::collections::VecDeque;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::{Notify, watch};

use crate::model::id::Id;
use crate::model::partner::PartnerId;
use crate::model::routing::LaneState;
use crate::model::time::Timestamp;

/// How many items of one lane are held in memory.
const CAPACITY: usize = 512;
/// A lane is refilled from the store when it is down to this.
const LOW_WATER: usize = CAPACITY / 2;

/// From this rank up a lane does not wait for its partner's turn. No partner's own priority reaches it.
const OUT_OF_TURN: u8 = crate::model::messaging::message::Priority::Signal as u8;

/// An item that an edge has taken. Its row stays claimed until the edge reports on it or the process ends.
pub struct Claim<T> {
    pub partner: PartnerId,
    pub lane: Arc<str>,
    pub item: T,
}

/// A lane that has room in memory and rows ready in the store.
pub struct Want {
    pub partner: PartnerId,
    pub lane: Arc<str>,
    pub room: usize,
}

struct Lane<T> {
    name: Arc<str>,
    ready: VecDeque<(Id, T)>,
    /// Claimed by the transaction that is open.
    staged: Vec<(Id, T)>,
    /// No unclaimed row of this lane is ready before this time. `None` if there is no such row.
    stored_from: Option<Timestamp>,
}

impl<T> Lane<T> {
    fn held(&self) -> usize {
        self.ready.len() + self.staged.len()
    }

    fn note_stored(&mut self, ready_at: Timestamp) {
        self.stored_from = Some(
            self.stored_from
                .map_or(ready_at, |known| known.min(ready_at)),
        );
    }

    fn refill_at(&self, standing: LaneState) -> Option<Timestamp> {
        self.stored_from
            .filter(|_| self.held() <= LOW_WATER && standing != LaneState::Closed)
    }
}

/// Partners take turns, and so do the lanes of each.
struct Turns<T> {
    partners: VecDeque<(PartnerId, VecDeque<Lane<T>>)>,
    /// Taken out of memory by the transaction that is open.
    withdrawn: Vec<Id>,
    /// Rows that a failed transaction may have left claimed, though they are not in memory.
    strays: Vec<Id>,
    recalled: Vec<Id>,
    /// A transaction has begun and has not been published.
    unpublished: bool,
}

impl<T> Turns<T> {
    fn lane(&mut self, partner: &PartnerId, name: &str) -> &mut Lane<T> {
        let index = self
            .partners
            .iter()
            .position(|(id, _)| id == partner)
            .unwrap_or_else(|| {
                self.partners.push_back((partner.clone(), VecDeque::new()));
                self.partners.len() - 1
            });
        let lanes = &mut self.partners[index].1;
        let index = lanes
            .iter()
            .position(|lane| *lane.name == *name)
            .unwrap_or_else(|| {
                lanes.push_back(Lane {
                    name: name.into(),
                    ready: VecDeque::new(),
                    staged: Vec::new(),
                    stored_from: None,
                });
                lanes.len() - 1
            });
        &mut lanes[index]
    }

    fn lanes(&mut self) -> impl Iterator<Item = (&PartnerId, &mut Lane<T>)> {
        self.partners
            .iter_mut()
            .flat_map(|(partner, lanes)| lanes.iter_mut().map(|lane| (&*partner, lane)))
    }
}

pub struct Outbox<T> {
    turns: Mutex<Turns<T>>,
    arrivals: watch::Sender<()>,
    writer: Arc<Notify>,
}

impl<T> Outbox<T> {
    pub fn new(writer: Arc<Notify>) -> Self {
        let turns = Turns {
            partners: VecDeque::new(),
            withdrawn: Vec::new(),
            strays: Vec::new(),
            recalled: Vec::new(),
            unpublished: false,
        };
        Self {
            turns: Mutex::new(turns),
            arrivals: watch::Sender::new(()),
            writer,
        }
    }

    /// Changes whenever there may be something new to take.
    pub fn arrivals(&self) -> watch::Receiver<()> {
        self.arrivals.subscribe()
    }

    /// Takes from the first partner in turn that has a lane which `rank` accepts, and there from the highest rank.
    pub fn take(
        &self,
        mut rank: impl FnMut(&PartnerId, &Arc<str>) -> Option<u8>,
    ) -> Option<Claim<T>> {
        let mut turns = self.turns.lock();
        let mut best = None;
        for (turn, (partner, lanes)) in turns.partners.iter().enumerate() {
            let filled = lanes
                .iter()
                .enumerate()
                .filter(|(_, lane)| !lane.ready.is_empty());
            match filled
                .filter_map(|(index, lane)| Some((Reverse(rank(partner, &lane.name)?), index)))
                .min()
            {
                Some((Reverse(OUT_OF_TURN..), index)) => {
                    best = Some((turn, index));
                    break;
                }
                Some((_, index)) => best = best.or(Some((turn, index))),
                None => {}
            }
        }
        let (turn, index) = best?;
        let (partner, mut lanes) = turns.partners.remove(turn)?;
        let mut lane = lanes.remove(index)?;
        let item = lane.ready.pop_front();
        if lane.held() == LOW_WATER && lane.stored_from.is_some() {
            self.writer.notify_one();
        }
        let claim = item.map(|(_, item)| Claim {
            partner: partner.clone(),
            lane: lane.name.clone(),
            item,
        });
        lanes.push_back(lane);
        turns.partners.push_back((partner, lanes));
        claim
    }

    pub fn held(&self) -> usize {
        self.turns.lock().lanes().map(|(_, lane)| lane.held()).sum()
    }

    /// Whether the partner has this lane already, or has fewer than `limit`.
    pub fn has_room_for_lane(&self, partner: &PartnerId, name: &str, limit: usize) -> bool {
        let turns = self.turns.lock();
        let lanes = turns
            .partners
            .iter()
            .find(|(id, _)| id == partner)
            .map(|(_, lanes)| lanes);
        lanes
            .is_none_or(|lanes| lanes.len() < limit || lanes.iter().any(|lane| *lane.name == *name))
    }

    /// Stages a new item unless it would be early, jump a backlog or overfill the lane. Returns whether it did, which
    /// is whether to store its row as claimed.
    pub fn offer(
        &self,
        partner: &PartnerId,
        lane: &str,
        ready_at: Timestamp,
        now: Timestamp,
        item: (Id, T),
    ) -> bool {
        let mut turns = self.turns.lock();
        let lane = turns.lane(partner, lane);
        let fits = ready_at <= now
            && lane.held() < CAPACITY
            && lane.stored_from.is_none_or(|from| from > now);
        if fits {
            lane.staged.push(item);
        } else {
            lane.note_stored(ready_at);
        }
        fits
    }

    /// Learns of an unclaimed row.
    pub fn note_stored(&self, partner: &PartnerId, lane: &str, ready_at: Timestamp) {
        self.turns.lock().lane(partner, lane).note_stored(ready_at);
    }

    /// Takes an item back, unless an edge has it.
    pub fn withdraw(&self, partner: &PartnerId, lane: &str, id: Id) -> bool {
        let mut turns = self.turns.lock();
        let ready = &mut turns.lane(partner, lane).ready;
        let found = ready
            .iter()
            .position(|(held, _)| *held == id)
            .and_then(|index| ready.remove(index))
            .is_some();
        turns.withdrawn.extend(found.then_some(id));
        found
    }

    pub fn wants(&self, now: Timestamp, gate: impl Fn(&PartnerId, &str) -> LaneState) -> Vec<Want> {
        let mut turns = self.turns.lock();
        let hungry = turns.lanes().filter(|(partner, lane)| {
            lane.refill_at(gate(partner, &lane.name))
                .is_some_and(|from| from <= now)
        });
        let want = |(partner, lane): (&PartnerId, &mut Lane<T>)| Want {
            partner: partner.clone(),
            lane: lane.name.clone(),
            room: CAPACITY - lane.held(),
        };
        hungry.map(want).collect()
    }

    /// Empties the lanes that are not open, and returns the rows whose claims the transaction must release.
    pub fn evict(&self, gate: impl Fn(&PartnerId, &str) -> LaneState) -> Vec<Id> {
        let (mut turns, mut evicted) = (self.turns.lock(), Vec::new());
        for (_, lane) in turns.lanes().filter(|(partner, lane)| {
            lane.held() > 0 && gate(partner, &lane.name) != LaneState::Open
        }) {
            evicted.extend(
                lane.ready
                    .drain(..)
                    .chain(lane.staged.drain(..))
                    .map(|(id, _)| id),
            );
            lane.stored_from = Some(Timestamp::default());
        }
        turns.withdrawn.extend(&evicted);
        evicted
    }

    /// Takes some items out of memory. The next transaction releases their rows.
    pub fn recall(&self, is_recalled: impl Fn(&T) -> bool) {
        let (mut turns, mut recalled) = (self.turns.lock(), Vec::new());
        for (_, lane) in turns.lanes() {
            let before = recalled.len();
            let mut stays = |(id, item): &(Id, T)| {
                !is_recalled(item) || {
                    recalled.push(*id);
                    false
                }
            };
            lane.ready.retain(&mut stays);
            lane.staged.retain(stays);
            if recalled.len() > before {
                lane.stored_from = Some(Timestamp::default());
            }
        }
        turns.recalled.extend(recalled);
    }

    /// Has the edges look again.
    pub fn stir(&self) {
        self.arrivals.send_replace(());
    }

    /// When a lane will next want rows from the store, or to give its own up.
    pub fn next_want(&self, gate: impl Fn(&PartnerId, &str) -> LaneState) -> Option<Timestamp> {
        let when = |(partner, lane): (&PartnerId, &mut Lane<T>)| match gate(partner, &lane.name) {
            standing if standing != LaneState::Open && lane.held() > 0 => {
                Some(Timestamp::default())
            }
            standing => lane.refill_at(standing),
        };
        self.turns.lock().lanes().filter_map(when).min()
    }

    /// Stages what was claimed for `want`, and learns when the lane's next row is ready.
    pub fn fill(&self, want: &Want, items: Vec<(Id, T)>, next: Option<Timestamp>) {
        let mut turns = self.turns.lock();
        let lane = turns.lane(&want.partner, &want.lane);
        lane.staged.extend(items);
        lane.stored_from = next;
    }

    /// The transaction is committed: what it staged can be taken.
    pub fn publish(&self) {
        let mut turns = self.turns.lock();
        let (mut arrived, is_recalling) = (false, !turns.recalled.is_empty());
        turns.partners.retain_mut(|(_, lanes)| {
            lanes.retain_mut(|lane| {
                arrived |= !lane.staged.is_empty();
                lane.ready.extend(lane.staged.drain(..));
                !lane.ready.is_empty() || lane.stored_from.is_some() || is_recalling
            });
            !lanes.is_empty()
        });
        turns.withdrawn.clear();
        turns.strays.clear();
        turns.unpublished = false;
        drop(turns);
        if arrived {
            self.stir();
        }
    }

    /// A transaction begins. Returns the rows whose claims it must release.
    pub fn begin(&self) -> Vec<Id> {
        let mut turns = self.turns.lock();
        if std::mem::replace(&mut turns.unpublished, true) {
            // The last one failed, or nobody knows whether it did: every lane must look at the store again.
            let mut strays = std::mem::take(&mut turns.withdrawn);
            for (_, lane) in turns.lanes() {
                strays.extend(lane.staged.drain(..).map(|(id, _)| id));
                lane.stored_from = Some(Timestamp::default());
            }
            turns.strays.extend(strays);
            turns.strays.sort_unstable();
            turns.strays.dedup();
        }
        let recalled = std::mem::take(&mut turns.recalled);
        if !recalled.is_empty() {
            // A lane may have looked at the store before these rows were free.
            turns
                .lanes()
                .for_each(|(_, lane)| lane.stored_from = Some(Timestamp::default()));
        }
        turns.strays.extend(recalled);
        turns.strays.clone()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOW: Timestamp = Timestamp(1000);

    fn offer(outbox: &Outbox<i64>, partner: &str, lane: &str, id: i64) -> bool {
        outbox.offer(&partner.into(), lane, NOW, NOW, (Id(id), id))
    }

    fn drain(outbox: &Outbox<i64>) -> Vec<i64> {
        std::iter::from_fn(|| {
            outbox
                .take(|_, lane| lane.parse().ok())
                .map(|claim| claim.item)
        })
        .collect()
    }

    #[test]
    fn partners_take_turns_and_rank_counts_only_within_one() {
        let outbox = Outbox::new(Arc::default());
        for (partner, lane, id) in [
            ("a", "1", 1),
            ("a", "2", 2),
            ("a", "2", 3),
            ("b", "0", 4),
            ("b", "other", 5),
        ] {
            offer(&outbox, partner, lane, id);
        }
        assert!(drain(&outbox).is_empty());
        outbox.publish();
        assert_eq!(drain(&outbox), [2, 4, 3, 1]);
    }

    #[test]
    fn a_full_lane_spills_and_new_work_does_not_jump_the_backlog() {
        let outbox = Outbox::new(Arc::default());
        assert_eq!(
            (0..600).filter(|id| offer(&outbox, "a", "0", *id)).count(),
            CAPACITY
        );
        outbox.publish();
        assert!(outbox.wants(NOW, |_, _| LaneState::Open).is_empty());
        drain(&outbox);
        assert!(!offer(&outbox, "a", "0", 600));
        assert_eq!(outbox.wants(NOW, |_, _| LaneState::Open)[0].room, CAPACITY);
    }

    #[test]
    fn a_failed_commit_leaves_strays_and_a_lane_that_looks_again() {
        let outbox = Outbox::new(Arc::default());
        outbox.begin();
        offer(&outbox, "a", "0", 1);
        assert_eq!(
            (
                outbox.begin(),
                drain(&outbox),
                outbox.wants(NOW, |_, _| LaneState::Open).len()
            ),
            (vec![Id(1)], vec![], 1)
        );
    }
}
