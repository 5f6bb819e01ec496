//! The part of an outbox that is in memory. It does no I/O: `claims` keeps the table in step.

use std::collections::VecDeque;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::{Notify, watch};

use crate::model::messaging::priority::Priority;
use crate::model::partner::PartnerId;
use crate::model::routing::LaneState;
use crate::model::time::Timestamp;
use crate::store::tables::claims::{OutboxRow, ReadyLane};

/// How many items of one lane are kept in memory.
pub(super) const LANE_CAPACITY: usize = 512;
/// A lane is refilled from the table when it is down to this many items.
const REFILL_AT: usize = LANE_CAPACITY / 2;
/// A lane of this rank or higher does not wait for its partner's turn. Only the gateway's own
/// voicemail SMS and `query_sm` have such a rank.
const OUT_OF_TURN_RANK: u8 = Priority::Voicemail as u8;
/// A time that has always passed.
const AT_ONCE: Timestamp = Timestamp(0);

/// An item that an edge has taken. Its row stays claimed until the edge reports on it.
pub struct Claim<T: OutboxRow> {
    pub partner: PartnerId,
    pub lane: T::Lane,
    pub item: T,
}

/// A lane that has room in memory, and rows in the table that are ready.
pub struct Refill<T: OutboxRow> {
    pub partner: PartnerId,
    pub lane: T::Lane,
    /// How many rows to claim at most.
    pub room: usize,
}

struct Lane<T: OutboxRow> {
    name: T::Lane,
    /// Committed items, which an edge may take.
    ready: VecDeque<T>,
    /// Items that the open transaction has claimed. They become ready when it commits.
    staged: Vec<T>,
    /// No unclaimed row of this lane is ready before this time. `None` means that it has none.
    unclaimed_from: Option<Timestamp>,
}

impl<T: OutboxRow> Lane<T> {
    fn len(&self) -> usize {
        self.ready.len() + self.staged.len()
    }

    fn note_unclaimed(&mut self, ready_at: Timestamp) {
        if self.unclaimed_from.is_none_or(|known| ready_at < known) {
            self.unclaimed_from = Some(ready_at);
        }
    }

    /// Makes the next refill look at the table, whatever was known about it.
    fn recheck_table(&mut self) {
        self.unclaimed_from = Some(AT_ONCE);
    }

    /// When the lane should be refilled, or `None` if there is no need or no point.
    fn refill_at(&self, state: LaneState) -> Option<Timestamp> {
        if self.len() > REFILL_AT || state == LaneState::Closed {
            return None;
        }
        self.unclaimed_from
    }

    /// Whether the lane has items that this node must give up.
    fn needs_eviction(&self, state: LaneState) -> bool {
        self.len() > 0 && state != LaneState::Open
    }
}

/// One partner's lanes, in the order of their turns.
struct PartnerLanes<T: OutboxRow> {
    partner: PartnerId,
    lanes: VecDeque<Lane<T>>,
}

struct State<T: OutboxRow> {
    /// In the order of their turns.
    partners: VecDeque<PartnerLanes<T>>,
    /// Items that the open transaction has removed from memory, and whose claims it releases.
    withdrawn: Vec<T::Id>,
    /// Items that a recall has removed from memory since the last transaction began.
    recalled: Vec<T::Id>,
    /// Rows that may be claimed in the table although they are not in memory. Every transaction
    /// releases them, until one commits.
    to_release: Vec<T::Id>,
    /// A transaction has begun, and [`Outbox::publish`] has not been called since.
    in_transaction: bool,
}

impl<T: OutboxRow> State<T> {
    /// Returns a lane, which is created if it is missing.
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
                lanes.push_back(Lane {
                    name: name.clone(),
                    ready: VecDeque::new(),
                    staged: Vec::new(),
                    unclaimed_from: None,
                });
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

    /// Chooses the lane for [`Outbox::take`]. Returns the partner's index and the lane's.
    fn choose(
        &self,
        mut rank_of: impl FnMut(&PartnerId, &T::Lane) -> Option<u8>,
    ) -> Option<(usize, usize)> {
        let mut first_in_turn = None;
        for (partner_index, PartnerLanes { partner, lanes }) in self.partners.iter().enumerate() {
            let mut best_rank = None;
            let mut best_lane = 0;
            for (lane_index, lane) in lanes.iter().enumerate() {
                if lane.ready.is_empty() {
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

/// The lanes of one outbox. [The module's documentation](super) has the protocol.
///
/// Edges call [`Self::take`] at any time. Items are added only by the open transaction, between
/// [`Self::begin`] and [`Self::publish`]. That is why a lane can know whether the table has older
/// rows than a new item, without asking the database.
pub struct Outbox<T: OutboxRow> {
    state: Mutex<State<T>>,
    arrivals: watch::Sender<()>,
    wake_writer: Arc<Notify>,
}

/// The methods for edges and for monitoring.
impl<T: OutboxRow> Outbox<T> {
    /// `wake_writer` is notified when a lane needs a refill.
    pub fn new(wake_writer: Arc<Notify>) -> Self {
        let state = State {
            partners: VecDeque::new(),
            withdrawn: Vec::new(),
            recalled: Vec::new(),
            to_release: Vec::new(),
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

    /// Makes the edges that wait for [`Self::arrivals`] try again.
    pub fn wake_edges(&self) {
        self.arrivals.send_replace(());
    }

    /// Takes the next item. `rank_of` gives each lane's rank, or `None` to skip the lane.
    ///
    /// The item comes from the first partner in turn that has one, and from that partner's lane of
    /// the highest rank. That partner and that lane then go to the back. A lane of
    /// [`OUT_OF_TURN_RANK`] or higher is served before all others, whatever its partner's turn.
    pub fn take(
        &self,
        rank_of: impl FnMut(&PartnerId, &T::Lane) -> Option<u8>,
    ) -> Option<Claim<T>> {
        let mut state = self.state.lock();
        let (partner_index, lane_index) = state.choose(rank_of)?;
        let mut served = state.partners.remove(partner_index)?;
        let mut lane = served.lanes.remove(lane_index)?;

        let item = lane.ready.pop_front();
        let claim = item.map(|item| Claim {
            partner: served.partner.clone(),
            lane: lane.name.clone(),
            item,
        });
        if lane.len() == REFILL_AT && lane.unclaimed_from.is_some() {
            self.wake_writer.notify_one();
        }

        served.lanes.push_back(lane);
        state.partners.push_back(served);
        claim
    }

    /// How many items are in memory.
    pub fn len(&self) -> usize {
        self.state.lock().lanes().map(|(_, lane)| lane.len()).sum()
    }

    /// Notes that the table has an unclaimed row in a lane.
    pub fn note_unclaimed(&self, partner: &PartnerId, lane: &T::Lane, ready_at: Timestamp) {
        self.state
            .lock()
            .lane(partner, lane)
            .note_unclaimed(ready_at);
    }

    /// Like [`Self::note_unclaimed`], for a lane that the store has reported.
    pub fn note_ready_lane(&self, ready: &ReadyLane<T>) {
        self.note_unclaimed(&ready.partner, &ready.lane, ready.ready_at);
    }

    /// Removes from memory the items for which `is_recalled` is true. The next transaction releases
    /// their claims, so that they are read from the table again.
    pub fn recall(&self, is_recalled: impl Fn(&T) -> bool) {
        let mut state = self.state.lock();
        let mut recalled = Vec::new();
        for (_, lane) in state.lanes() {
            let length_before = lane.len();
            let items = lane.ready.iter().chain(&lane.staged);
            recalled.extend(items.filter(|item| is_recalled(item)).map(T::id));

            lane.ready.retain(|item| !is_recalled(item));
            lane.staged.retain(|item| !is_recalled(item));
            if lane.len() < length_before {
                lane.recheck_table();
            }
        }
        state.recalled.extend(recalled);
    }

    /// Returns when a lane will next need a transaction, for a refill or an eviction.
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

/// The methods for the open transaction.
impl<T: OutboxRow> Outbox<T> {
    /// Starts a transaction. Returns the rows whose claims the transaction must release.
    pub fn begin(&self) -> Vec<T::Id> {
        let mut state = self.state.lock();

        if state.in_transaction {
            // The last transaction failed, and may or may not have been committed. So the claims of
            // its items are uncertain, and so is what each lane knows about the table.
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

        let recalled = std::mem::take(&mut state.recalled);
        if !recalled.is_empty() {
            // A refill since the recall has missed these rows, because they were still claimed.
            for (_, lane) in state.lanes() {
                lane.recheck_table();
            }
            state.to_release.extend(recalled);
        }
        state.to_release.clone()
    }

    /// Whether the partner already has this lane, or has fewer than `limit` lanes.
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

    /// Stages a new item if it can go at once. Returns whether it did, and so whether the item's
    /// row must be inserted as claimed.
    ///
    /// An item is not staged if it is for later, if its lane is full, or if it would overtake older
    /// rows in the table.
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
        if ready_at > now || has_backlog || lane.len() >= LANE_CAPACITY {
            lane.note_unclaimed(ready_at);
            return false;
        }
        lane.staged.push(item);
        true
    }

    /// Removes an item from memory, and returns whether it was there. It is not if an edge has
    /// taken it. On success, the transaction must release the row's claim.
    pub fn withdraw(&self, partner: &PartnerId, lane: &T::Lane, id: T::Id) -> bool {
        let mut state = self.state.lock();
        let ready = &mut state.lane(partner, lane).ready;
        let Some(index) = ready.iter().position(|item| item.id() == id) else {
            return false;
        };
        ready.remove(index);
        state.withdrawn.push(id);
        true
    }

    /// Empties the lanes that are not open. Returns the rows whose claims the transaction must
    /// release.
    pub fn evict(&self, state_of: impl Fn(&PartnerId, &T::Lane) -> LaneState) -> Vec<T::Id> {
        let mut state = self.state.lock();
        let mut evicted = Vec::new();
        for (partner, lane) in state.lanes() {
            if lane.needs_eviction(state_of(partner, &lane.name)) {
                let items = lane.ready.drain(..).chain(lane.staged.drain(..));
                evicted.extend(items.map(|item| item.id()));
                lane.recheck_table();
            }
        }
        state.withdrawn.extend(&evicted);
        evicted
    }

    /// Returns the lanes that should be refilled now.
    pub fn refills_due(
        &self,
        now: Timestamp,
        state_of: impl Fn(&PartnerId, &T::Lane) -> LaneState,
    ) -> Vec<Refill<T>> {
        let mut refills = Vec::new();
        for (partner, lane) in self.state.lock().lanes() {
            let refill_at = lane.refill_at(state_of(partner, &lane.name));
            if refill_at.is_some_and(|time| time <= now) {
                refills.push(Refill {
                    partner: partner.clone(),
                    lane: lane.name.clone(),
                    room: LANE_CAPACITY - lane.len(),
                });
            }
        }
        refills
    }

    /// Stages the items that were claimed for a refill. `next_ready_at` is when the lane's next
    /// unclaimed row is ready.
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

    /// Ends a transaction that has been committed: its staged items become ready.
    pub fn publish(&self) {
        let mut state = self.state.lock();
        let mut has_arrivals = false;
        for (_, lane) in state.lanes() {
            has_arrivals |= !lane.staged.is_empty();
            lane.ready.extend(lane.staged.drain(..));
        }

        // Lanes without work are forgotten. But while a recall is pending they are all kept, so
        // that the recalled rows' lanes can find them again.
        if state.recalled.is_empty() {
            state.partners.retain_mut(|PartnerLanes { lanes, .. }| {
                lanes.retain(|lane| !lane.ready.is_empty() || lane.unclaimed_from.is_some());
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
