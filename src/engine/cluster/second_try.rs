//! The second try of each unmatched receipt (orphan) in a cluster.
//!
//! One node may store a receipt as an orphan while another node commits the `submit_sm_resp` with
//! the id that it names. Neither transaction sees the other's rows, so neither makes the match.
//!
//! A transaction that begins after the orphan's commit does see the orphan. So it is enough to wait
//! for the transactions that are open once the orphan is visible, and then to try it once more.

use std::time::Duration;

use futures_util::future::try_join_all;
use tokio::time::sleep;

use crate::engine::Engine;
use crate::store::StoreError;

const CHECK_EVERY: Duration = Duration::from_millis(500);
/// How many rows of `orphan_receipts` get their second try in one commit.
const ROWS_PER_COMMIT: usize = 3000;
/// An orphan has a row for each reading of its id: as given, as decimal and as hexadecimal.
const MAX_ROWS_PER_ORPHAN: usize = 3;

/// Gives this node's new orphans, and those of stopped nodes, their second try. Never returns.
pub(super) async fn retry_orphans_forever(engine: &Engine) {
    loop {
        // After a failure, the orphans are still marked as unchecked, and are found again.
        let _ = retry_orphans(engine).await;
        sleep(CHECK_EVERY).await;
    }
}

async fn retry_orphans(engine: &Engine) -> Result<(), StoreError> {
    loop {
        let orphans = engine.store.unchecked_orphans(ROWS_PER_COMMIT).await?;
        if orphans.is_empty() {
            return Ok(());
        }
        let is_backlog = orphans.len() >= ROWS_PER_COMMIT / MAX_ROWS_PER_ORPHAN;
        engine.store.wait_for_open_transactions().await?;

        let commits: Vec<_> = engine.queue.add(|batch| {
            let queue = |orphan| batch.unchecked_orphans.push(orphan);
            orphans.into_iter().map(queue).collect()
        });
        try_join_all(commits).await?;
        if !is_backlog {
            return Ok(());
        }
    }
}
