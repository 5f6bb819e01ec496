//! A cache that saves reading a delivery back when the SMSC answers its submit.

use super::delivery_record::{DeliveryRecord, LoadedDeliveries};
use crate::model::id::DeliveryId;

const CAPACITY: usize = 1024;

/// The deliveries that the group commit has just inserted and staged for this node's SMSC links.
/// Each is kept until it is first loaded.
///
/// The cache is valid only while group commits follow each other directly. It is emptied after a
/// failed commit or any other transaction, since those may have changed the rows.
///
/// In a cluster, a cached row is used without being locked. That is safe because this node has
/// claimed the row, and no receipt can name it yet. Another node changes such a row only in an
/// exclusive transaction that also logs a change or removes this node, and both empty the cache.
#[derive(Default)]
pub struct DeliveryCache {
    records: LoadedDeliveries,
    /// The sequence number of the writer's open transaction.
    open_transaction: u64,
    /// The sequence number of the writer's last transaction, if that was committed.
    last_committed: Option<u64>,
}

impl DeliveryCache {
    /// Notes that the writer has begun the transaction with `sequence_number`.
    pub fn begin(&mut self, sequence_number: u64) {
        let expected = self.last_committed.take().map(|last| last + 1);
        if Some(sequence_number) != expected {
            self.records.clear();
        }
        self.open_transaction = sequence_number;
    }

    /// Notes that the open transaction has been committed.
    pub fn committed(&mut self) {
        self.last_committed = Some(self.open_transaction);
    }

    /// Adds a record. A full cache drops its oldest record, whose delivery is waiting in a slow
    /// queue anyway.
    pub fn insert(&mut self, record: Box<DeliveryRecord>) {
        self.records.insert(record.id, record);
        if self.records.len() > CAPACITY {
            self.records.pop_first();
        }
    }

    /// Removes and returns a record.
    pub fn take(&mut self, id: DeliveryId) -> Option<Box<DeliveryRecord>> {
        self.records.remove(&id)
    }
}
