//! Deleting old rows. Each call deletes a limited number, so that it never delays traffic for long.

use std::collections::HashSet;

use crate::model::id::{AuditId, DeliveryId, IdType, InboundId, MessageId, RequestId};
use crate::model::messaging::delivery::Delivery;
use crate::model::time::{Day, Timestamp};
use crate::store::db::{BulkStatement, Connection, Row, Statement, ToValue, params, statements};
use crate::store::tables::open_parts::{self, OpenPart, PartKey};
use crate::store::{Store, StoreError};

/// About how many rows of a table one call deletes.
const STEP: usize = 1000;

statements! {
    DELETE_ATTEMPTS: BulkStatement("id bigint") =
        "DELETE FROM attempts WHERE subject IN (SELECT * FROM {rows})";
    DELETE_MAILBOX_ENTRIES: BulkStatement("id bigint") =
        "DELETE FROM mailbox WHERE id IN (SELECT * FROM {rows})";
    DELETE_DELIVERIES: BulkStatement("id bigint") =
        "DELETE FROM deliveries WHERE id IN (SELECT * FROM {rows})";
    DELETE_REQUESTS: BulkStatement("id bigint") =
        "DELETE FROM requests WHERE id IN (SELECT * FROM {rows})";
    DELETE_INBOUND: BulkStatement("id bigint") =
        "DELETE FROM inbound WHERE id IN (SELECT * FROM {rows})";

    NUMBER_INDEX_KEYS: BulkStatement("id bigint") = "
        SELECT (SELECT MIN(b.id) FROM batches b WHERE b.id >= d.id) AS batch, d.number, d.id
        FROM {rows} CROSS JOIN deliveries d WHERE d.id = r.id";

    DELETE_FROM_NUMBER_INDEX: BulkStatement("batch bigint, number text, id bigint") = "
        DELETE FROM batch_numbers WHERE (batch, number, id) IN (SELECT * FROM {rows})";

    DELETE_EMPTY_BATCHES: Statement = "
        DELETE FROM batches
        WHERE id < :before AND NOT EXISTS (SELECT 1 FROM batch_numbers WHERE batch = batches.id)";

    /// Selects the deliveries in `DeliveryUncertain`, the only finished deliveries that can still
    /// have rows in `open_parts`.
    UNCERTAIN: BulkStatement("id bigint") = "
        SELECT d.id, d.state FROM {rows} CROSS JOIN deliveries d
        WHERE d.id = r.id AND d.status = 'DeliveryUncertain'";

    OLD_REQUESTS: Statement = "
        SELECT id, recipients FROM requests
        WHERE id > :after AND id < :before ORDER BY id LIMIT :limit";

    UNFINISHED_REQUESTS: Statement = "
        SELECT DISTINCT request_id FROM deliveries
        WHERE id > :after AND id < :before AND COALESCE(due_at, 0) > 0";

    /// Lists old inbound messages. `is_collected` is true unless the message waits for a poll or is
    /// unread in a partner's mailbox.
    OLD_INBOUND: Statement = "
        SELECT i.id,
            CAST(CASE WHEN i.registration IS NULL THEN COALESCE(m.is_read, 1) ELSE 0 END AS BIGINT)
                AS is_collected
        FROM inbound i LEFT JOIN mailbox m ON m.id = i.id
        WHERE i.id > :after AND i.id < :before ORDER BY i.id LIMIT :limit";

    OLD_ATTEMPTS: Statement = "
        SELECT subject AS age_key FROM attempts
        WHERE subject < :before ORDER BY subject LIMIT :limit";
    DELETE_OLD_ATTEMPTS: Statement = "DELETE FROM attempts WHERE subject <= :last";

    OLD_USAGE: Statement =
        "SELECT day AS age_key FROM usage WHERE day < :before ORDER BY day LIMIT :limit";
    DELETE_OLD_USAGE: Statement = "DELETE FROM usage WHERE day <= :last";

    OLD_AUDIT: Statement =
        "SELECT id AS age_key FROM audit WHERE id < :before ORDER BY id LIMIT :limit";
    DELETE_OLD_AUDIT: Statement = "DELETE FROM audit WHERE id <= :last";
}

/// A request with its number of recipients, from which the ids of its deliveries follow.
#[derive(Clone, Copy)]
pub(super) struct RequestExtent {
    id: RequestId,
    recipients: usize,
}

impl RequestExtent {
    /// Reads the columns `id` and `recipients`.
    pub(super) fn read(row: &Row) -> Result<Self, StoreError> {
        Ok(Self {
            id: row.get("id")?,
            recipients: row.get("recipients")?,
        })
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

/// Deletes finished requests, with their deliveries and every row that refers to those.
pub(super) async fn delete_requests(
    connection: &mut Connection,
    requests: &[RequestExtent],
) -> Result<(), StoreError> {
    let mut ids = Vec::new();
    let mut deliveries = Vec::new();
    for request in requests {
        ids.push(request.id);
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
    delete_by_id(connection, &DELETE_REQUESTS, &ids).await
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

/// The position of one pass that deletes old messages, step by step. Start a pass with `default()`.
///
/// A pass never returns to a message that it had to keep, so only a new pass looks at that message
/// again.
#[derive(Default)]
pub struct PurgePass {
    last_request: RequestId,
    last_inbound: InboundId,
    has_ended: bool,
}

impl PurgePass {
    /// Whether the last step reached the newest message that is old enough.
    pub fn has_ended(&self) -> bool {
        self.has_ended
    }
}

/// What one step of a [`PurgePass`] found in one table.
struct PurgeStep<Deletable, Position> {
    deletable: Vec<Deletable>,
    /// The last id that this step looked at. The next step starts after it.
    last_seen: Position,
    is_last: bool,
}

impl Store {
    /// Takes one step of `pass`, which deletes messages from before `time`. Returns how many it
    /// deleted.
    ///
    /// A request is kept while any of its recipients is unfinished. An inbound message is kept
    /// until its partner has polled or read it.
    pub async fn purge_messages(
        &self,
        pass: &mut PurgePass,
        time: Timestamp,
    ) -> Result<usize, StoreError> {
        let requests = self.old_requests(pass.last_request, time).await?;
        let inbound = self.old_inbound(pass.last_inbound, time).await?;

        let recipients: usize = requests
            .deletable
            .iter()
            .map(|request| request.recipients)
            .sum();
        let deleted = recipients + inbound.deletable.len();
        if deleted > 0 {
            let mut transaction = self.begin().await?;
            delete_requests(&mut transaction, &requests.deletable).await?;
            delete_inbound(&mut transaction, &inbound.deletable).await?;
            let before = requests.last_seen;
            transaction
                .run(&DELETE_EMPTY_BATCHES, params! { before })
                .await?;
            transaction.commit().await?;
        }

        *pass = PurgePass {
            last_request: requests.last_seen,
            last_inbound: inbound.last_seen,
            has_ended: requests.is_last && inbound.is_last,
        };
        Ok(deleted)
    }

    /// Finds which of the next requests from before `time` can be deleted. It looks at up to about
    /// [`STEP`] recipients in all.
    async fn old_requests(
        &self,
        after: RequestId,
        time: Timestamp,
    ) -> Result<PurgeStep<RequestExtent, RequestId>, StoreError> {
        let page = params! { after, before: RequestId::first_at(time), limit: STEP };
        let rows = self.readers().run(&OLD_REQUESTS, page).await?;

        let mut requests = Vec::new();
        let mut recipients = 0;
        for row in rows.iter() {
            if recipients >= STEP {
                break;
            }
            let request = RequestExtent::read(row)?;
            recipients += request.recipients;
            requests.push(request);
        }
        let Some(&last) = requests.last() else {
            return Ok(PurgeStep {
                deletable: requests,
                last_seen: after,
                is_last: true,
            });
        };

        let range = params! { after, before: last.id.delivery(last.recipients) };
        let unfinished = self.readers().run(&UNFINISHED_REQUESTS, range).await?;
        let unfinished = unfinished.readable_rows(|row| row.get("request_id"));
        let unfinished: HashSet<RequestId> = unfinished.into_iter().collect();
        requests.retain(|request| !unfinished.contains(&request.id));

        Ok(PurgeStep {
            deletable: requests,
            last_seen: last.id,
            is_last: recipients < STEP,
        })
    }

    /// Finds which of the next [`STEP`] inbound messages from before `time` can be deleted.
    async fn old_inbound(
        &self,
        after: InboundId,
        time: Timestamp,
    ) -> Result<PurgeStep<InboundId, InboundId>, StoreError> {
        let page = params! { after, before: InboundId::first_at(time), limit: STEP };
        let rows = self.readers().run(&OLD_INBOUND, page).await?;
        let messages: Vec<(InboundId, bool)> =
            rows.readable_rows(|row| Ok((row.get("id")?, row.get("is_collected")?)));

        let mut step = PurgeStep {
            deletable: Vec::new(),
            last_seen: after,
            is_last: messages.len() < STEP,
        };
        for (id, is_collected) in messages {
            step.last_seen = id;
            if is_collected {
                step.deletable.push(id);
            }
        }
        Ok(step)
    }

    /// Deletes some callback attempts about messages from before `time`. Returns whether more may
    /// remain.
    pub async fn purge_attempts(&self, time: Timestamp) -> Result<bool, StoreError> {
        self.purge_step(
            &OLD_ATTEMPTS,
            &DELETE_OLD_ATTEMPTS,
            MessageId::first_at(time),
        )
        .await
    }

    /// Deletes some rows of `usage` for the days before the day of `time`. Returns whether more may
    /// remain.
    pub async fn purge_usage(&self, time: Timestamp) -> Result<bool, StoreError> {
        self.purge_step(&OLD_USAGE, &DELETE_OLD_USAGE, Day::of(time))
            .await
    }

    /// Deletes some audit entries from before `time`. Returns whether more may remain.
    pub async fn purge_audit(&self, time: Timestamp) -> Result<bool, StoreError> {
        self.purge_step(&OLD_AUDIT, &DELETE_OLD_AUDIT, AuditId::first_at(time))
            .await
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
