//! Keeping one phone's items of an outbox queue (lane) in order, by sending one at a time.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, VecDeque};

use crate::model::sms::address::Address;
use crate::store::tables::claims::OutboxRow;

/// How many items of one outbox queue (lane) may wait for an earlier item of their phone.
pub(super) const MAX_WAITING: usize = 2000;

/// The item of one phone whose turn it is, and the phone's later items.
struct PhoneQueue<T: OutboxRow> {
    current: T::Id,
    /// Whether `current` has been taken from the outbox. If not, it is the lane's next item.
    is_taken: bool,
    waiting: VecDeque<T>,
}

/// The items of one outbox queue (lane) that wait for an earlier item of the same phone.
///
/// Only the items that have an [`OutboxRow::ordered_by`] are kept in order. A waiting item takes no
/// room in its lane, so a phone whose item hangs does not keep other phones' items in the table.
/// Memory is bounded by [`MAX_WAITING`] instead: beyond it, the phone with the most waiting items
/// loses its order.
pub(super) struct PhoneOrder<T: OutboxRow> {
    phones: HashMap<Address, PhoneQueue<T>>,
    waiting_count: usize,
}

impl<T: OutboxRow> PhoneOrder<T> {
    pub fn new() -> Self {
        Self {
            phones: HashMap::new(),
            waiting_count: 0,
        }
    }

    pub fn waiting_count(&self) -> usize {
        self.waiting_count
    }

    /// Whether no phone has an item in progress.
    pub fn is_idle(&self) -> bool {
        self.phones.is_empty()
    }

    /// Takes the lane's next item, and returns the item to send now, if there is one.
    ///
    /// The item is returned at once, unless it must wait for an earlier item of its phone.
    pub fn admit(&mut self, item: T) -> Option<T> {
        let Some(phone) = item.ordered_by() else {
            return Some(item);
        };

        let queue = match self.phones.entry(phone.clone()) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => entry.insert(PhoneQueue {
                current: item.id(),
                is_taken: false,
                waiting: VecDeque::new(),
            }),
        };
        if queue.current == item.id() {
            queue.is_taken = true;
            return Some(item);
        }

        queue.waiting.push_back(item);
        if self.waiting_count < MAX_WAITING {
            self.waiting_count += 1;
            return None;
        }
        let queues = self.phones.values_mut();
        let longest = queues.max_by_key(|queue| queue.waiting.len())?;
        longest.waiting.pop_front()
    }

    /// Ends the turn of each item in `finished`, which must be sorted. Puts the next item of each
    /// of those phones at the front of `ready`.
    pub fn finish(&mut self, finished: &[T::Id], ready: &mut VecDeque<T>) {
        self.phones.retain(|_, queue| {
            if !queue.is_taken || finished.binary_search(&queue.current).is_err() {
                return true;
            }
            let Some(next) = queue.waiting.pop_front() else {
                return false;
            };

            self.waiting_count -= 1;
            queue.current = next.id();
            queue.is_taken = false;
            ready.push_front(next);
            true
        });
    }

    /// Returns every waiting item to `ready`, and forgets each phone that has no item in flight.
    /// Call this before items are removed from `ready`, so that no phone waits for an item that is
    /// gone.
    pub fn return_waiting(&mut self, ready: &mut VecDeque<T>) {
        self.phones.retain(|_, queue| {
            ready.append(&mut queue.waiting);
            queue.is_taken
        });
        if self.waiting_count > 0 {
            ready.make_contiguous().sort_by_key(T::id);
            self.waiting_count = 0;
        }
    }
}
