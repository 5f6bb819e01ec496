//! Where a listing that goes from the newest row to the oldest begins.

use crate::model::id::IdType;
use crate::store::{Store, StoreError};

impl Store {
    /// Returns the id below which to list, for a page that was asked for with the bound `before`.
    ///
    /// In a cluster, a row can commit after a row with a higher id. So the first page, whose bound
    /// is [`IdType::latest`], begins at an id below which no row can still appear. The further
    /// pages are below that id too. Do not call this inside a transaction.
    pub async fn page_start<T: IdType>(&self, before: T) -> Result<T, StoreError> {
        if before == T::latest() {
            return self.settled_id().await;
        }
        Ok(before)
    }
}
