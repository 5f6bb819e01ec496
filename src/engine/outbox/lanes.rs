//! The part of an outbox that is in memory: its queues, called lanes. It does no I/O: the module
//! `claims` keeps the table in step.

use std::collections::VecDeque;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::{Notify, watch};

use super::lane::{AT_ONCE, LANE_CAPACITY, Lane, REFILL_AT};
use crate::model::messaging::priority::Priority;
use crate::model::partner::PartnerId;
use crate::model::routing::LaneState;
use crate::model::time::Timestamp;
use crate::store::tables::claims::{OutboxRow, ReadyLane};

/// A queue (lane) with this priority or higher does not wait for its partner's round-robin turn.
/// Only the gateway's own voicemail SMS and `query_sm` have such a priority.
const OUT_OF_TURN_RANK: u8 = Priority::Voicemail as u8;

/// An outbox item that an SMSC link or the callback sender has taken. Its row stays reserved for
/// this node until the taker reports the result.
pub struct Claim<T: OutboxRow> {
    pub partner: PartnerId,
    pub lane: T::Lane,
    pub item: T,
}

/// An outbox queue (lane) that has room in memory, and rows in the table that are ready to be sent.
pub struct Refill<T: OutboxRow> {
    pub partner: PartnerId,
    pub lane: T::Lane,
    /// How many more items fit in memory, and so the most rows to load from the table.
    pub room: usize,
}

/// One partner's outbox queues (lanes), in round-robin order.
struct PartnerLanes<T: OutboxRow> {
    partner: PartnerId,
    lanes: VecDeque<Lane<T>>,
}

struct State<T: OutboxRow> {
    /// Each partner's queues, with the partners in round-robin order.
    partners: VecDeque<PartnerLanes<T>>,
    /// Items that the open transaction has removed from memory, and whose rows it marks as no
    /// longer claimed by this node.
    withdrawn: Vec<T::Id>,
    /// Items that `Outbox::recall` has removed from memory as out of date since the last
    /// transaction began.
    recalled: Vec<T::Id>,
    /// Rows that the table may show as claimed by this node although they are not in memory. Every
    /// transaction releases them, until one commits.
    to_release: Vec<T::Id>,
    /// Taken items whose results the open transaction records.
    finished: Vec<T::Id>,
    /// A transaction has begun, and [`Outbox::publish`] has not been called since.
    in_transaction: bool,
}

impl<T: OutboxRow> State<T> {
    /// Returns a partner's queue (lane) called `name`, which is created if it is missing.
    fn lane(&mut self, partner: &PartnerId, name: &T::Lane) -> &mut Lane<T> {
        let index = match self
            .partners
            .iter()
            .position(|known| known.partner == *partner)
        {
            Some(index) => index,
            None => {
                self.partners.push_back(PartnerLanes {
                    partner: partner.clone(),
                    lanes: VecDeque::new(),
                });
                self.partners.len() - 1
            }
        };

        let lanes = &mut self.partners[index].lanes;
        let index = match lanes.iter().position(|lane| lane.name == *name) {
            Some(index) => index,
            None => {
                lanes.push_back(Lane::new(name.clone()));
                lanes.len() - 1
            }
        };
        &mut lanes[index]
    }

    fn lanes(&mut self) -> impl Iterator<Item = (&PartnerId, &mut Lane<T>)> {
        self.partners
            .iter_mut()
            .flat_map(|PartnerLanes { partner, lanes }| {
                lanes.iter_mut().map(|lane| (&*partner, lane))
            })
    }

    /// Chooses the queue (lane) that [`Outbox::take`] serves next. Returns the index of the partner
    /// and the index of the lane. The lanes whose indices are in `passed_over` are not chosen.
    fn choose(
        &self,
        mut rank_of: impl FnMut(&PartnerId, &T::Lane) -> Option<u8>,
        passed_over: &[(usize, usize)],
    ) -> Option<(usize, usize)> {
        let mut first_in_turn = None;
        for (partner_index, PartnerLanes { partner, lanes }) in self.partners.iter().enumerate() {
            let mut best_rank = None;
            let mut best_lane = 0;
            for (lane_index, lane) in lanes.iter().enumerate() {
                if !lane.has_items_to_take() || passed_over.contains(&(partner_index, lane_index)) {
                    continue;
                }
                let rank = rank_of(partner, &lane.name);
                if rank > best_rank {
                    best_rank = rank;
                    best_lane = lane_index;
                }
            }

            match best_rank {
                Some(OUT_OF_TURN_RANK..) => return Some((partner_index, best_lane)),
                Some(_) if first_in_turn.is_none() => {
                    first_in_turn = Some((partner_index, best_lane))
                }
                _ => {}
            }
        }
        first_in_turn
    }
}

/// Moves a partner or a queue (lane) that has just been served to the end of the round-robin order.
fn move_to_back<T>(turns: &mut VecDeque<T>, index: usize) {
    if let Some(served) = turns.remove(index) {
        turns.push_back(served);
    }
}

/// The in-memory queues (lanes) of one outbox. [The module's documentation](super) has the
/// protocol.
///
/// The SMSC links or the callback sender call [`Self::take`] at any time. Items are added only by
/// the open transaction, between [`Self::begin`] and [`Self::publish`]. That is why a lane can know
/// whether the table has older rows than a new item, without asking the database.
pub struct Outbox<T: OutboxRow> {
    state: Mutex<State<T>>,
    arrivals: watch::Sender<()>,
    wake_writer: Arc<Notify>,
}

/// The methods for the SMSC links, the callback sender and monitoring.
impl<T: OutboxRow> Outbox<T> {
    /// Makes an empty outbox. `wake_writer` is notified when one of its queues needs a refill from
    /// the table.
    pub fn new(wake_writer: Arc<Notify>) -> Self {
        let state = State {
            partners: VecDeque::new(),
            withdrawn: Vec::new(),
            recalled: Vec::new(),
            to_release: Vec::new(),
            finished: Vec::new(),
            in_transaction: false,
        };
        Self {
            state: Mutex::new(state),
            arrivals: watch::Sender::new(()),
            wake_writer,
        }
    }

    /// Returns a receiver that changes whenever there may be something new to take.
    pub fn arrivals(&self) -> watch::Receiver<()> {
        self.arrivals.subscribe()
    }

    /// Makes the SMSC links or the callback sender, which wait for [`Self::arrivals`], try again to
    /// take an item.
    pub fn wake_edges(&self) {
        self.arrivals.send_replace(());
    }

    /// Takes the next item. `rank_of` gives the priority of each queue (lane), or `None` to skip
    /// it.
    ///
    /// The item comes from the first partner in round-robin order that has an item, and from that
    /// partner's lane of the highest rank. That partner and that lane then go to the back. A lane
    /// of [`OUT_OF_TURN_RANK`] or higher is served before all others, whatever its partner's turn.
    pub fn take(
        &self,
        rank_of: impl FnMut(&PartnerId, &T::Lane) -> Option<u8>,
    ) -> Option<Claim<T>> {
        self.take_where(rank_of, |_, _, _| true)
    }

    /// Like [`Self::take`], but passes over the items for which `may_take` is false, and leaves
    /// them in their places. A queue (lane) in which it passes over every item counts as empty.
    ///
    /// `may_take` is asked only about the lane that would be served, in the order of its items.
    pub fn take_where(
        &self,
        mut rank_of: impl FnMut(&PartnerId, &T::Lane) -> Option<u8>,
        mut may_take: impl FnMut(&PartnerId, &T::Lane, &T) -> bool,
    ) -> Option<Claim<T>> {
        let mut state = self.state.lock();
        let mut passed_over = Vec::new();
        loop {
            let (partner_index, lane_index) = state.choose(&mut rank_of, &passed_over)?;
            let PartnerLanes { partner, lanes } = &mut state.partners[partner_index];
            let lane = &mut lanes[lane_index];

            let length_before = lane.len();
            let item = lane.take_first(|name, item| may_take(partner, name, item));
            let has_run_low = length_before > REFILL_AT && lane.len() <= REFILL_AT;
            if has_run_low && lane.unclaimed_from.is_some() {
                self.wake_writer.notify_one();
            }

            let Some(item) = item else {
                passed_over.push((partner_index, lane_index));
                continue;
            };
            let claim = Claim {
                partner: partner.clone(),
                lane: lane.name.clone(),
                item,
            };
            move_to_back(lanes, lane_index);
            move_to_back(&mut state.partners, partner_index);
            return Some(claim);
        }
    }

    /// How many items are in memory.
    pub fn len(&self) -> usize {
        let mut state = self.state.lock();
        state.lanes().map(|(_, lane)| lane.items_in_memory()).sum()
    }

    /// Notes that a queue (lane) has a row in the table that no node has claimed, and that may be
    /// sent from `ready_at` on.
    pub fn note_unclaimed(&self, partner: &PartnerId, lane: &T::Lane, ready_at: Timestamp) {
        self.state
            .lock()
            .lane(partner, lane)
            .note_unclaimed(ready_at);
    }

    /// Notes that a queue (lane) has an unclaimed row in the table, as a query of the store has
    /// reported. See [`Self::note_unclaimed`].
    pub fn note_ready_lane(&self, ready: &ReadyLane<T>) {
        self.note_unclaimed(&ready.partner, &ready.lane, ready.ready_at);
    }

    /// Pauses a queue (lane) until the given time, unless it is already paused for longer. Nothing
    /// more is taken from the lane, and the next transaction returns its items to the table.
    pub fn pause(&self, partner: &PartnerId, lane: &T::Lane, until: Timestamp) {
        let mut state = self.state.lock();
        let lane = state.lane(partner, lane);
        lane.paused_until = lane.paused_until.max(Some(until));
    }

    /// Ends the pause of a queue (lane) early, if the lane is paused.
    pub fn resume(&self, partner: &PartnerId, lane: &T::Lane) {
        let mut state = self.state.lock();
        if let Some(until) = &mut state.lane(partner, lane).paused_until {
            *until = AT_ONCE;
        }
    }

    /// Removes from memory the items for which `is_recalled` is true. The next transaction releases
    /// this node's claims on their rows, so that they are read from the table again.
    pub fn recall(&self, is_recalled: impl Fn(&T) -> bool) {
        let mut state = self.state.lock();
        let mut recalled = Vec::new();
        for (_, lane) in state.lanes() {
            lane.remove_where(&is_recalled, &mut recalled);
        }
        state.recalled.extend(recalled);
    }

    /// Returns when a transaction is next needed to refill a queue (lane) from the table, or to
    /// empty a queue that this node cannot send from.
    pub fn next_upkeep_at(
        &self,
        state_of: impl Fn(&PartnerId, &T::Lane) -> LaneState,
    ) -> Option<Timestamp> {
        let upkeep_at = |(partner, lane): (&PartnerId, &mut Lane<T>)| {
            let lane_state = state_of(partner, &lane.name);
            if lane.needs_eviction(lane_state) {
                Some(AT_ONCE)
            } else {
                lane.refill_at(lane_state)
            }
        };
        self.state.lock().lanes().filter_map(upkeep_at).min()
    }
}

/// The methods that only the open write transaction calls.
impl<T: OutboxRow> Outbox<T> {
    /// Tells the outbox that a transaction has begun. Returns the rows that may be claimed by this
    /// node but are not in its memory, which the transaction must release.
    pub fn begin(&self) -> Vec<T::Id> {
        let mut state = self.state.lock();

        if state.in_transaction {
            // The last transaction failed, and may or may not have been committed. So it is unknown
            // whether the rows of its items are claimed, and which unclaimed rows each queue has in
            // the table.
            let mut uncertain = std::mem::take(&mut state.withdrawn);
            for (_, lane) in state.lanes() {
                uncertain.extend(lane.staged.drain(..).map(|item| item.id()));
                lane.recheck_table();
            }
            state.to_release.extend(uncertain);
            state.to_release.sort_unstable();
            state.to_release.dedup();
        }
        state.in_transaction = true;
        state.finished.clear();

        let recalled = std::mem::take(&mut state.recalled);
        if !recalled.is_empty() {
            // Make every queue check the table again. A refill that ran since the items were
            // recalled has missed their rows, which were still marked as claimed.
            for (_, lane) in state.lanes() {
                lane.recheck_table();
            }
            state.to_release.extend(recalled);
        }
        state.to_release.clone()
    }

    /// Whether the partner already has the queue (lane) `name`, or has fewer than `limit` queues.
    pub fn has_room_for_lane(&self, partner: &PartnerId, name: &T::Lane, limit: usize) -> bool {
        let state = self.state.lock();
        match state
            .partners
            .iter()
            .find(|known| known.partner == *partner)
        {
            Some(PartnerLanes { lanes, .. }) => {
                lanes.len() < limit || lanes.iter().any(|lane| lane.name == *name)
            }
            None => true,
        }
    }

    /// Adds a new item to its in-memory queue (lane), to be sent after the commit, if it can go at
    /// once. Returns whether the item was added, in which case its row must be inserted as claimed.
    ///
    /// An item is not added if it is for later, if its lane is full or paused, or if it would
    /// overtake older rows in the table.
    pub fn try_stage(
        &self,
        partner: &PartnerId,
        lane: &T::Lane,
        ready_at: Timestamp,
        now: Timestamp,
        item: T,
    ) -> bool {
        let mut state = self.state.lock();
        let lane = state.lane(partner, lane);

        let has_backlog = lane.unclaimed_from.is_some_and(|from| from <= now);
        let has_room = lane.len() < LANE_CAPACITY && lane.paused_until.is_none();
        if ready_at > now || has_backlog || !has_room {
            lane.note_unclaimed(ready_at);
            return false;
        }
        lane.staged.push(item);
        true
    }

    /// Removes an item from memory, and returns whether it was there. An item that an SMSC link or
    /// the callback sender has taken is no longer there. On success, the transaction must release
    /// this node's claim on the row.
    pub fn withdraw(&self, partner: &PartnerId, lane: &T::Lane, id: T::Id) -> bool {
        let mut state = self.state.lock();
        if !state.lane(partner, lane).withdraw(id) {
            return false;
        }
        state.withdrawn.push(id);
        true
    }

    /// Notes that the transaction records the results of items that were taken. After the commit,
    /// the next item of each of their phones can be taken. See [`OutboxRow::ordered_by`].
    pub fn note_finished(&self, ids: impl Iterator<Item = T::Id>) {
        self.state.lock().finished.extend(ids);
    }

    /// Empties the queues (lanes) that this node cannot send from. Returns the rows whose claims
    /// the transaction must release.
    pub fn evict(&self, state_of: impl Fn(&PartnerId, &T::Lane) -> LaneState) -> Vec<T::Id> {
        let mut state = self.state.lock();
        let mut evicted = Vec::new();
        for (partner, lane) in state.lanes() {
            if lane.needs_eviction(state_of(partner, &lane.name)) {
                lane.remove_where(|_| true, &mut evicted);
            }
        }
        state.withdrawn.extend(&evicted);
        evicted
    }

    /// Returns the in-memory queues (lanes) that should be refilled from the table now, and ends
    /// the pauses that are over.
    pub fn refills_due(
        &self,
        now: Timestamp,
        state_of: impl Fn(&PartnerId, &T::Lane) -> LaneState,
    ) -> Vec<Refill<T>> {
        let mut refills = Vec::new();
        for (partner, lane) in self.state.lock().lanes() {
            let refill_at = lane.refill_at(state_of(partner, &lane.name));
            if refill_at.is_some_and(|time| time <= now) {
                lane.paused_until = None;
                refills.push(Refill {
                    partner: partner.clone(),
                    lane: lane.name.clone(),
                    room: LANE_CAPACITY - lane.len(),
                });
            }
        }
        refills
    }

    /// Adds the items that a refill has loaded from the table. They can be taken after the commit.
    /// `next_ready_at` is when the queue's next unclaimed row is ready.
    pub fn stage_refill(
        &self,
        refill: &Refill<T>,
        items: Vec<T>,
        next_ready_at: Option<Timestamp>,
    ) {
        let mut state = self.state.lock();
        let lane = state.lane(&refill.partner, &refill.lane);
        lane.staged.extend(items);
        lane.unclaimed_from = next_ready_at;
    }

    /// Tells the outbox that the transaction has committed, so that the items which it added can be
    /// taken.
    pub fn publish(&self) {
        let mut state = self.state.lock();
        let mut finished = std::mem::take(&mut state.finished);
        finished.sort_unstable();

        let mut has_arrivals = false;
        for (_, lane) in state.lanes() {
            has_arrivals |= lane.publish(&finished);
        }

        // Queues without work are dropped. But while recalled rows have yet to be released, all
        // queues are kept, so that each can load its recalled rows again.
        if state.recalled.is_empty() {
            state.partners.retain_mut(|PartnerLanes { lanes, .. }| {
                lanes.retain(|lane| !lane.is_unused());
                !lanes.is_empty()
            });
        }
        state.withdrawn.clear();
        state.to_release.clear();
        state.in_transaction = false;
        drop(state);

        if has_arrivals {
            self.wake_edges();
        }
    }
}
