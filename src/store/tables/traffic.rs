//! The table `traffic`: message counts in ten-second slots, for the console's charts.

use std::time::Duration;

use super::usage;
use crate::model::id::Id;
use crate::model::partner::usage::Traffic;
use crate::model::time::Timestamp;
use crate::store::db::{LockClass, Row, params, statements};
use crate::store::{Store, StoreError};

const SLOT_MILLISECONDS: i64 = 10_000;
/// How long traffic counts are kept: a little more than the longest chart, which shows one day.
const KEPT_FOR: Duration = Duration::from_hours(25);

statements! {
    ADD: Statement = "
        INSERT INTO traffic (start, accepted, received, delivered, failed, uncertain, waiting)
        VALUES (:start, :accepted, :received, :delivered, :failed, :uncertain,
            (SELECT COALESCE(SUM(messages), 0) FROM usage WHERE outcome = 'waiting'))
        ON CONFLICT (start) DO UPDATE SET
            accepted = traffic.accepted + :accepted,
            received = traffic.received + :received,
            delivered = traffic.delivered + :delivered,
            failed = traffic.failed + :failed,
            uncertain = traffic.uncertain + :uncertain,
            waiting = excluded.waiting";

    DELETE_OLD: Statement = "DELETE FROM traffic WHERE start < :before";

    /// Deletes the `waiting` rows of `usage` that count no messages, so that summing those rows in
    /// `ADD` stays quick.
    DELETE_EMPTY_WAITING: Statement =
        "DELETE FROM usage WHERE outcome = 'waiting' AND messages = 0";

    SINCE: Statement = "
        SELECT start, accepted, received, delivered, failed, uncertain, waiting FROM traffic
        WHERE start >= COALESCE((SELECT MAX(start) FROM traffic WHERE start < :since), :since)
        ORDER BY start";
}

impl Store {
    /// Adds counts to the current ten-second slot, and records there how many recipients are
    /// waiting. To count those, it first folds this node's changes into the table `usage`.
    pub async fn add_traffic(&self, traffic: &Traffic) -> Result<(), StoreError> {
        let mut transaction = self.begin().await?;
        let now = Timestamp::now();
        transaction.lock_all(LockClass::Totals).await?;

        let folded_through = *self.usage_folded_through.lock();
        let newest_id: Id = self.new_id();
        if self.is_shared() {
            usage::fold_own(&transaction, self.node(), folded_through).await?;
        }
        transaction.run(&DELETE_EMPTY_WAITING, params! {}).await?;
        transaction
            .run(&DELETE_OLD, params! { before: now - KEPT_FOR })
            .await?;

        let slot = params! {
            start: now.0 - now.0 % SLOT_MILLISECONDS,
            accepted: traffic.accepted,
            received: traffic.received,
            delivered: traffic.delivered,
            failed: traffic.failed,
            uncertain: traffic.uncertain,
        };
        transaction.run(&ADD, slot).await?;
        transaction.commit().await?;

        *self.usage_folded_through.lock() = newest_id;
        Ok(())
    }

    /// Returns the ten-second slots that had traffic from `since` on, each with its start.
    ///
    /// The last slot before `since` comes first, because it says how many recipients were waiting
    /// then.
    pub async fn traffic(&self, since: Timestamp) -> Result<Vec<(Timestamp, Traffic)>, StoreError> {
        let rows = self.readers().run(&SINCE, params! { since }).await?;
        rows.all(|row| Ok((row.get("start")?, read_traffic(row)?)))
    }
}

fn read_traffic(row: &Row) -> Result<Traffic, StoreError> {
    Ok(Traffic {
        accepted: row.get("accepted")?,
        received: row.get("received")?,
        delivered: row.get("delivered")?,
        failed: row.get("failed")?,
        uncertain: row.get("uncertain")?,
        waiting: usage::read_running_total(row, "waiting")?,
    })
}
