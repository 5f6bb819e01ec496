//! Deliveries that the writer has inserted and claimed, kept until the SMSC answers so that they need not be read.
//!
//! They hold only while the writer's own commits follow each other. Any other transaction, a failed one, or another node
//! may have changed their rows.

use super::deliveries::{Entry, Ledger};
use crate::model::id::Id;

const CAPACITY: usize = 1024;

#[derive(Default)]
pub struct Fresh {
    entries: Ledger,
    /// The number of the transaction that is open, and of the last that the writer committed.
    open: Option<u64>,
    committed: Option<u64>,
}

impl Fresh {
    /// A transaction without a number keeps nothing.
    pub fn begin(&mut self, number: Option<u64>) {
        if self.committed.take().map(|last| last + 1) != number {
            self.entries.clear();
        }
        self.open = number;
    }

    pub fn commit(&mut self) {
        self.committed = self.open;
    }

    /// The oldest gives way, since it is in a lane that is slow anyway.
    pub fn keep(&mut self, id: Id, entry: impl FnOnce() -> Box<Entry>) {
        if self.open.is_some() {
            self.entries.insert(id, entry());
        }
        if self.entries.len() > CAPACITY {
            self.entries.pop_first();
        }
    }

    pub fn take(&mut self, id: Id) -> Option<Box<Entry>> {
        self.entries.remove(&id)
    }
}
