//! Where a listing that goes from the newest row to the oldest begins.

use std::time::Duration;

use tokio::time::timeout;

use crate::model::id::IdType;
use crate::store::{Store, StoreError};

/// How long an operator's first page waits for the commits that are in progress.
const OPERATOR_WAIT_LIMIT: Duration = Duration::from_secs(5);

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

    /// Like [`Self::page_start`], but does not wait for a commit that is stuck. The operator needs
    /// the listings most when the database is in trouble.
    pub async fn operator_page_start<T: IdType>(&self, before: T) -> Result<T, StoreError> {
        if let Ok(start) = timeout(OPERATOR_WAIT_LIMIT, self.page_start(before)).await {
            return start;
        }
        tracing::warn!("a commit is stuck, so a listing may lack its rows");
        Ok(before.previous())
    }
}
