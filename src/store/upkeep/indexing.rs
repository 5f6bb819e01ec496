//! What the index by number and the index by time have in common. One node at a time changes them.

use crate::store::db::{LockClass, Transaction};
use crate::store::{Store, StoreError};

/// The result of an attempt to add to one of the indexes that are filled in the background.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum IndexStep {
    /// Messages have been indexed, and more may remain.
    Added,
    /// Too few messages are not yet indexed to fill a batch or a range.
    UpToDate,
    /// Another node is indexing or purging.
    Busy,
}

impl Store {
    /// Starts a transaction that may add to the indexes, or delete indexed messages. An erasure
    /// needs no such transaction, because its own is exclusive.
    ///
    /// Returns `None` if another node has such a transaction open. Waiting for it would hold up
    /// this node's only writing connection, and the other node is probably doing the same work.
    pub(super) async fn try_begin_index_change(
        &self,
    ) -> Result<Option<Transaction<'_>>, StoreError> {
        let mut transaction = self.begin().await?;
        if transaction.try_lock_all(LockClass::NumberIndex).await? {
            return Ok(Some(transaction));
        }
        transaction.commit().await?;
        Ok(None)
    }
}
