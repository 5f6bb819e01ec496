//! Deleting old rows. Each call deletes a limited number, so that it never delays traffic for long.
//! [`purge_pass`](super::purge_pass) finds the messages that are old enough.

use crate::model::id::{DeliveryId, IdType, InboundId, MessageId, RequestId};
use crate::model::messaging::delivery::Delivery;
use crate::model::time::{Day, Timestamp};
use crate::store::db::{BulkStatement, Connection, Row, Statement, ToValue, params, statements};
use crate::store::tables::open_parts::{self, OpenPart, PartKey};
use crate::store::{Store, StoreError};

/// About how many rows of a table one call deletes.
pub(super) const STEP: usize = 1000;

statements! {
    DELETE_ATTEMPTS: BulkStatement("id bigint") =
        "DELETE FROM attempts WHERE subject IN (SELECT * FROM {rows})";
    DELETE_MAILBOX_ENTRIES: BulkStatement("id bigint") =
        "DELETE FROM mailbox WHERE id IN (SELECT * FROM {rows})";
    DELETE_DELIVERIES: BulkStatement("id bigint") =
        "DELETE FROM deliveries WHERE id IN (SELECT * FROM {rows})";
    DELETE_REQUESTS: BulkStatement("id bigint") =
        "DELETE FROM requests WHERE id IN (SELECT * FROM {rows}) RETURNING recipients";
    DELETE_INBOUND: BulkStatement("id bigint") =
        "DELETE FROM inbound WHERE id IN (SELECT * FROM {rows})";

    NUMBER_INDEX_KEYS: BulkStatement("id bigint") = "
        SELECT (SELECT MIN(b.id) FROM batches b WHERE b.id >= d.id) AS batch, d.number, d.id
        FROM {rows} CROSS JOIN deliveries d WHERE d.id = r.id";

    DELETE_FROM_NUMBER_INDEX: BulkStatement("batch bigint, number text, id bigint") = "
        DELETE FROM batch_numbers AS n USING {rows}
        WHERE n.batch = r.batch AND n.number = r.number AND n.id = r.id";

    /// Selects the deliveries in `DeliveryUncertain`, the only finished deliveries that can still
    /// have rows in `open_parts`. The lock keeps a late receipt from changing them meanwhile.
    UNCERTAIN: BulkStatement("id bigint") = "
        SELECT d.id, d.state FROM {rows} CROSS JOIN deliveries d
        WHERE d.id = r.id AND d.status = 'DeliveryUncertain' [[ORDER BY r.id FOR UPDATE OF d]]";

    OLD_USAGE: Statement =
        "SELECT day AS age_key FROM usage WHERE day < :before ORDER BY day LIMIT :limit";
    DELETE_OLD_USAGE: Statement = "DELETE FROM usage WHERE day <= :last";

    OLD_AUDIT: Statement =
        "SELECT at AS age_key FROM audit WHERE at < :before ORDER BY at LIMIT :limit";
    DELETE_OLD_AUDIT: Statement = "DELETE FROM audit WHERE at <= :last";
}

/// A request with its number of recipients, from which the ids of its deliveries follow.
#[derive(Clone, Copy)]
pub(super) struct RequestExtent {
    pub id: RequestId,
    pub recipients: usize,
}

impl RequestExtent {
    /// Reads the columns `id` and `recipients`.
    pub(super) fn read(row: &Row) -> Result<Self, StoreError> {
        Ok(Self {
            id: row.get("id")?,
            recipients: row.get("recipients")?,
        })
    }

    pub(super) fn first_id(self) -> MessageId {
        self.id.delivery(0).into()
    }

    pub(super) fn deliveries(self) -> impl DoubleEndedIterator<Item = DeliveryId> {
        (0..self.recipients).map(move |index| self.id.delivery(index))
    }
}

async fn delete_by_id<T: IdType>(
    connection: &mut Connection,
    statement: &'static BulkStatement,
    ids: &[T],
) -> Result<(), StoreError> {
    let rows = ids.iter().map(|&id| params! { id }).collect();
    connection.run_bulk(statement, rows).await?;
    Ok(())
}

/// Deletes finished requests, with their deliveries and every row that refers to those. Returns how
/// many deliveries there were. Another node may have deleted some of the requests first.
pub(super) async fn delete_requests(
    connection: &mut Connection,
    requests: &[RequestExtent],
) -> Result<usize, StoreError> {
    let mut ids = Vec::new();
    let mut deliveries = Vec::new();
    for request in requests {
        ids.push(params! { id: request.id });
        deliveries.extend(request.deliveries());
    }

    unindex_deliveries(connection, &deliveries).await?;
    for statement in [
        &DELETE_ATTEMPTS,
        &DELETE_MAILBOX_ENTRIES,
        &DELETE_DELIVERIES,
    ] {
        delete_by_id(connection, statement, &deliveries).await?;
    }

    let deleted = connection.run_bulk(&DELETE_REQUESTS, ids).await?;
    let recipients: Vec<usize> = deleted.all(|row| row.get("recipients"))?;
    Ok(recipients.into_iter().sum())
}

/// Deletes inbound messages, with every row that refers to them.
pub async fn delete_inbound(
    connection: &mut Connection,
    ids: &[InboundId],
) -> Result<(), StoreError> {
    for statement in [&DELETE_ATTEMPTS, &DELETE_MAILBOX_ENTRIES, &DELETE_INBOUND] {
        delete_by_id(connection, statement, ids).await?;
    }
    Ok(())
}

/// Removes finished deliveries from the search index of numbers, and from `open_parts`.
pub(super) async fn unindex_deliveries(
    connection: &mut Connection,
    ids: &[DeliveryId],
) -> Result<(), StoreError> {
    let id_rows = || ids.iter().map(|&id| params! { id }).collect();

    let keys = connection.run_bulk(&NUMBER_INDEX_KEYS, id_rows()).await?;
    let keys = keys.readable_rows(|row| {
        Ok(params! {
            batch: row.optional::<DeliveryId>("batch")?,
            number: row.optional::<String>("number")?,
            id: row.get::<DeliveryId>("id")?,
        })
    });
    connection.run_bulk(&DELETE_FROM_NUMBER_INDEX, keys).await?;

    let uncertain = connection.run_bulk(&UNCERTAIN, id_rows()).await?;
    let uncertain: Vec<(DeliveryId, Delivery)> =
        uncertain.readable_rows(|row| Ok((row.get("id")?, row.json("state")?)));
    let mut parts = Vec::new();
    for (id, delivery) in uncertain {
        for part in PartKey::of_open_parts(&delivery) {
            parts.push(OpenPart { part, delivery: id });
        }
    }
    open_parts::delete(connection, &parts).await
}

impl Store {
    /// Deletes some rows of `usage` for the days before the day of `time`. Returns whether more may
    /// remain.
    pub async fn purge_usage(&self, time: Timestamp) -> Result<bool, StoreError> {
        self.purge_step(&OLD_USAGE, &DELETE_OLD_USAGE, Day::of(time))
            .await
    }

    /// Deletes some audit entries from before `time`. Returns whether more may remain.
    pub async fn purge_audit(&self, time: Timestamp) -> Result<bool, StoreError> {
        self.purge_step(&OLD_AUDIT, &DELETE_OLD_AUDIT, time).await
    }

    /// Runs `find` for the oldest keys below `before`, and `delete` for the rows up to the last of
    /// those keys. Returns whether more may remain.
    async fn purge_step(
        &self,
        find: &'static Statement,
        delete: &'static Statement,
        before: impl ToValue<'static>,
    ) -> Result<bool, StoreError> {
        let rows = self
            .readers()
            .run(find, params! { before, limit: STEP })
            .await?;
        let keys: Vec<i64> = rows.readable_rows(|row| row.get("age_key"));
        if let Some(&last) = keys.last() {
            self.database
                .run_and_commit(delete, params! { last })
                .await?;
        }
        Ok(keys.len() >= STEP)
    }
}
