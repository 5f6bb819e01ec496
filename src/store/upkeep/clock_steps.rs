//! Finding and correcting the rows that wait for a time which was counted from a clock that has
//! since been set back. `engine::clock_steps` describes the whole procedure.

use crate::model::id::{CallbackId, DeliveryId};
use crate::model::time::Timestamp;
use crate::store::db::{Connection, params, statements};
use crate::store::{Store, StoreError};

statements! {
    UNFINISHED_DELIVERIES: Statement = "
        SELECT d.id, d.due_at, d.changed_at,
            (SELECT q.accepted_at FROM requests q WHERE q.id = d.request_id) AS accepted_at
        FROM deliveries d
        WHERE d.due_at >= :due_at AND (d.due_at > :due_at OR d.id > :id)
        ORDER BY d.due_at, d.id LIMIT :limit";

    CALLBACKS: Statement = "
        SELECT id, since, failed_at FROM callbacks WHERE id > :after ORDER BY id LIMIT :limit";

    MAKE_CALLBACKS_READY: Statement = "
        UPDATE callbacks SET ready_at = :ready_at, since = :ready_at
        WHERE id >= :first AND id <= :last AND attempts = 0 AND ready_at > :ready_at";

    RESTART_RETRY_DELAYS: Statement = "
        UPDATE callbacks
        SET ready_at = ready_at - failed_at + :now, paused_until = paused_until - failed_at + :now,
            failed_at = :now
        WHERE id >= :first AND id <= :last AND attempts > 0 AND failed_at > :now";

    RESTART_RETRY_PERIODS: Statement =
        "UPDATE callbacks SET since = :now WHERE id >= :first AND id <= :last AND since > :now";

    /// Ends the quiet period of SIP watchers. A watcher whose `due_at` is the end of that period
    /// has a NOTIFY waiting, and becomes due.
    END_QUIET_PERIODS: Statement = "
        UPDATE watchers
        SET due_at = CASE WHEN due_at <= quiet_until THEN :now ELSE due_at END, quiet_until = :now
        WHERE quiet_until > :beyond";

    LIMIT_REASSEMBLY: Statement = "UPDATE assemblies SET due_at = :due_at WHERE due_at > :due_at";

    RESTART_TRACES: Statement = "
        UPDATE traces SET ends_at = ends_at - started_at + :now, started_at = :now
        WHERE started_at > :now";
}

/// When an unfinished delivery was written. The default value precedes every delivery.
#[derive(Clone, Copy, Default)]
pub struct DeliveryTimes {
    pub id: DeliveryId,
    due_at: Timestamp,
    pub accepted_at: Timestamp,
    changed_at: Timestamp,
}

impl DeliveryTimes {
    pub fn latest(self) -> Timestamp {
        self.accepted_at.max(self.changed_at)
    }
}

/// When a callback was written.
#[derive(Clone, Copy)]
pub struct CallbackTimes {
    pub id: CallbackId,
    /// The latest of the times at which the callback was queued, was replayed, or has failed.
    pub latest: Timestamp,
}

/// Corrects the callbacks with the ids from `first` to `last`. A callback that has not been tried
/// is ready from `ready_at` on. A retry delay or a pause that began after `now` begins again.
pub async fn correct_callbacks(
    connection: &mut Connection,
    first: CallbackId,
    last: CallbackId,
    ready_at: Timestamp,
    now: Timestamp,
) -> Result<(), StoreError> {
    connection
        .run(&MAKE_CALLBACKS_READY, params! { first, last, ready_at })
        .await?;
    for statement in [&RESTART_RETRY_DELAYS, &RESTART_RETRY_PERIODS] {
        connection
            .run(statement, params! { first, last, now })
            .await?;
    }
    Ok(())
}

/// Ends the quiet periods of the SIP watchers that would otherwise stay quiet beyond `beyond`.
pub async fn end_quiet_periods(
    connection: &mut Connection,
    beyond: Timestamp,
    now: Timestamp,
) -> Result<(), StoreError> {
    connection
        .run(&END_QUIET_PERIODS, params! { now, beyond })
        .await?;
    Ok(())
}

/// Makes no long inbound message wait for its next part beyond `due_at`.
pub async fn limit_reassembly(
    connection: &mut Connection,
    due_at: Timestamp,
) -> Result<(), StoreError> {
    connection
        .run(&LIMIT_REASSEMBLY, params! { due_at })
        .await?;
    Ok(())
}

/// Makes the PDU traces that began after `now` begin at `now`, with the same duration.
pub async fn restart_traces(connection: &mut Connection, now: Timestamp) -> Result<(), StoreError> {
    connection.run(&RESTART_TRACES, params! { now }).await?;
    Ok(())
}

impl Store {
    /// Returns the unfinished deliveries that follow `after`, in the order of their deadlines.
    pub async fn delivery_times(
        &self,
        after: DeliveryTimes,
        limit: usize,
    ) -> Result<Vec<DeliveryTimes>, StoreError> {
        let page = params! { due_at: after.due_at, id: after.id, limit };
        let rows = self.readers().run(&UNFINISHED_DELIVERIES, page).await?;
        rows.all(|row| {
            Ok(DeliveryTimes {
                id: row.get("id")?,
                due_at: row.get("due_at")?,
                accepted_at: row.optional("accepted_at")?.unwrap_or_default(),
                changed_at: row.get("changed_at")?,
            })
        })
    }

    /// Returns the callbacks that follow `after`, in the order of their ids.
    pub async fn callback_times(
        &self,
        after: CallbackId,
        limit: usize,
    ) -> Result<Vec<CallbackTimes>, StoreError> {
        let page = params! { after, limit };
        self.readers().run(&CALLBACKS, page).await?.all(|row| {
            let since: Timestamp = row.get("since")?;
            let failed_at = row.optional("failed_at")?.unwrap_or_default();
            Ok(CallbackTimes {
                id: row.get("id")?,
                latest: since.max(failed_at),
            })
        })
    }
}
