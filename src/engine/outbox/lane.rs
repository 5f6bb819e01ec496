//! One queue (lane) of an outbox, as far as it is in memory.

use std::collections::VecDeque;

use super::phone_order::PhoneOrder;
use crate::model::routing::LaneState;
use crate::model::time::Timestamp;
use crate::store::tables::claims::OutboxRow;

/// How many items of one outbox queue (lane) are kept in memory.
pub(super) const LANE_CAPACITY: usize = 512;
/// An in-memory queue (lane) is refilled from the table when it is down to this many items.
pub(super) const REFILL_AT: usize = LANE_CAPACITY / 2;
/// A time that is always in the past, so that whatever is due then is done at once.
pub(super) const AT_ONCE: Timestamp = Timestamp(0);

/// The items of one outbox queue (lane) that are in memory, and what is known of its other rows.
pub(super) struct Lane<T: OutboxRow> {
    pub name: T::Lane,
    /// Committed items, which an SMSC link or the callback sender may take.
    ready: VecDeque<T>,
    /// Items that the open transaction has added. They move to `ready` when it commits.
    pub staged: Vec<T>,
    /// Committed items that wait for an earlier item of the same phone.
    order: PhoneOrder<T>,
    /// The earliest time at which a row of this queue that waits only in the table may be ready to
    /// send. `None` means that there is no such row.
    pub unclaimed_from: Option<Timestamp>,
    /// The end of the queue's pause. While this is set, nothing is taken from the queue, and its
    /// items wait in the table. The first refill from that time on clears it.
    pub paused_until: Option<Timestamp>,
}

impl<T: OutboxRow> Lane<T> {
    pub fn new(name: T::Lane) -> Self {
        Self {
            name,
            ready: VecDeque::new(),
            staged: Vec::new(),
            order: PhoneOrder::new(),
            unclaimed_from: None,
            paused_until: None,
        }
    }

    /// Counts the items that take up the queue's room, which is [`LANE_CAPACITY`].
    pub fn len(&self) -> usize {
        self.ready.len() + self.staged.len()
    }

    /// Counts all items in memory, including those that wait for an earlier item of their phone.
    pub fn items_in_memory(&self) -> usize {
        self.len() + self.order.waiting_count()
    }

    pub fn has_items_to_take(&self) -> bool {
        !self.ready.is_empty() && self.paused_until.is_none()
    }

    /// Whether the queue has no work and no state, so that it can be dropped from memory.
    pub fn is_unused(&self) -> bool {
        self.len() == 0
            && self.unclaimed_from.is_none()
            && self.paused_until.is_none()
            && self.order.is_idle()
    }

    /// Removes the first ready item for which `may_take` is true, and which need not wait for an
    /// earlier item of its phone.
    pub fn take_first(&mut self, mut may_take: impl FnMut(&T::Lane, &T) -> bool) -> Option<T> {
        loop {
            let index = self
                .ready
                .iter()
                .position(|item| may_take(&self.name, item))?;
            let item = self.ready.remove(index)?;
            if let Some(item) = self.order.admit(item) {
                return Some(item);
            }
        }
    }

    /// Removes a committed item that has not been taken, and returns whether it was there.
    pub fn withdraw(&mut self, id: T::Id) -> bool {
        self.order.return_waiting(&mut self.ready);
        let Some(index) = self.ready.iter().position(|item| item.id() == id) else {
            return false;
        };
        self.ready.remove(index);
        true
    }

    /// Removes the items for which `is_removed` is true, and adds their ids to `removed`. The next
    /// refill reads their rows from the table again.
    pub fn remove_where(&mut self, is_removed: impl Fn(&T) -> bool, removed: &mut Vec<T::Id>) {
        self.order.return_waiting(&mut self.ready);
        let length_before = self.len();

        let items = self.ready.iter().chain(&self.staged);
        removed.extend(items.filter(|item| is_removed(item)).map(T::id));
        self.ready.retain(|item| !is_removed(item));
        self.staged.retain(|item| !is_removed(item));

        if self.len() < length_before {
            self.recheck_table();
        }
    }

    /// Applies a commit: the staged items become ready, and so does the next item of each phone
    /// whose item is in the sorted list `finished`. Returns whether any item has become ready.
    pub fn publish(&mut self, finished: &[T::Id]) -> bool {
        let ready_before = self.ready.len();
        if !finished.is_empty() {
            self.order.finish(finished, &mut self.ready);
        }
        self.ready.extend(self.staged.drain(..));
        self.ready.len() > ready_before
    }

    pub fn note_unclaimed(&mut self, ready_at: Timestamp) {
        if self.unclaimed_from.is_none_or(|known| ready_at < known) {
            self.unclaimed_from = Some(ready_at);
        }
    }

    /// Makes the next refill query the table, even if this queue was thought to have no ready rows
    /// there.
    pub fn recheck_table(&mut self) {
        self.unclaimed_from = Some(AT_ONCE);
    }

    /// Returns when this queue should be refilled from the table, or `None` if it is full enough,
    /// is closed, or has no rows there.
    pub fn refill_at(&self, state: LaneState) -> Option<Timestamp> {
        if self.len() > REFILL_AT || state == LaneState::Closed {
            return None;
        }
        self.paused_until.or(self.unclaimed_from)
    }

    /// Whether this queue holds items in memory that this node cannot send, and so must release.
    pub fn needs_eviction(&self, state: LaneState) -> bool {
        let can_send = state == LaneState::Open && self.paused_until.is_none();
        self.items_in_memory() > 0 && !can_send
    }
}
