//! Deleting what is old, a little in each transaction.

use std::collections::HashSet;

use super::connection::Connection;
use super::sql::{Row, SetSql, cells, id_rows, ids, sound};
use super::{Store, StoreError};
use crate::model::id::Id;
use crate::model::messaging::delivery::Delivery;
use crate::model::time::Day;
use crate::model::time::Timestamp;

/// About how many rows of a table one step deletes.
const STEP: usize = 1000;

/// How far a pass through the old messages has come. Those that had to stay are looked at again in the next pass.
#[derive(Default)]
pub struct Purge {
    requests: Id,
    inbound: Id,
    has_ended: bool,
}

impl Purge {
    pub fn has_ended(&self) -> bool {
        self.has_ended
    }
}

/// Deletes the rows of `$table` whose `$column` is one of the ids.
macro_rules! delete {
    ($table:literal, $column:literal) => {{
        static DELETE: SetSql = SetSql::new(
            "id",
            concat!(
                "DELETE FROM ",
                $table,
                " WHERE ",
                $column,
                " IN (SELECT * FROM {rows})"
            ),
        );
        &DELETE
    }};
}

/// Deletes all that is stored about some messages, which are finished, and about some requests.
pub async fn delete_messages(
    connection: &mut Connection,
    sent: &[Id],
    requests: &[Id],
    received: &[Id],
) -> Result<(), StoreError> {
    forget_numbers(connection, sent).await?;
    let both = [sent, received].concat();
    for (sql, ids) in [
        (delete!("attempts", "subject"), &both[..]),
        (delete!("mailbox", "id"), &both),
        (delete!("deliveries", "id"), sent),
        (delete!("requests", "id"), requests),
        (delete!("inbound", "id"), received),
    ] {
        connection.run_set(sql, id_rows(ids)).await?;
    }
    Ok(())
}

/// Takes deliveries out of the index of numbers, and out of that of receipts.
pub async fn forget_numbers(connection: &mut Connection, sent: &[Id]) -> Result<(), StoreError> {
    static NUMBERS: SetSql = SetSql::new(
        "id",
        "SELECT (SELECT MIN(b.id) FROM batches b WHERE b.id >= d.id), d.number, d.id FROM {rows} CROSS JOIN deliveries d WHERE d.id = r.id",
    );
    static FORGET: SetSql = SetSql::new(
        "batch, number, id",
        "DELETE FROM batch_numbers WHERE (batch, number, id) IN (SELECT * FROM {rows})",
    );
    static OPEN: SetSql = SetSql::new(
        "id",
        "SELECT d.id, d.state FROM {rows} CROSS JOIN deliveries d WHERE d.id = r.id AND d.status = 'DeliveryUncertain'",
    );
    let places = connection.run_set(&NUMBERS, id_rows(sent)).await?;
    let place = |row: &Row| {
        Ok(cells![
            row.get::<Option<i64>>(0)?,
            row.get::<Option<String>>(1)?,
            row.id(2)?
        ])
    };
    connection.run_set(&FORGET, sound(&places, place)).await?;
    let open = sound(&connection.run_set(&OPEN, id_rows(sent)).await?, |row| {
        Ok((row.id(0)?, row.json::<Delivery>(1)?))
    });
    let keys = open.iter().flat_map(|(id, delivery)| {
        delivery
            .open_keys()
            .into_iter()
            .map(|(smsc, key)| cells![smsc, key, *id])
    });
    connection
        .run_set(&super::deliveries::CLOSE, keys.collect())
        .await
        .map(drop)
}

impl Store {
    /// Deletes some messages from before `time`, and returns whether the pass goes on. What is still on its way stays,
    /// and so does what a partner has not yet polled or read.
    pub async fn purge_messages(
        &self,
        pass: &mut Purge,
        time: Timestamp,
    ) -> Result<bool, StoreError> {
        const REQUESTS: &str =
            "SELECT id, recipients FROM requests WHERE id > $1 AND id < $2 ORDER BY id LIMIT $3";
        const LIVE: &str = "SELECT DISTINCT request_id FROM deliveries WHERE id > $1 AND id < $2 AND COALESCE(due_at, 0) > 0";
        const INBOUND: &str =
            "SELECT i.id, CAST(CASE WHEN i.registration IS NULL THEN COALESCE(m.is_read, 1) ELSE 0 END AS BIGINT)
            FROM inbound i LEFT JOIN mailbox m ON m.id = i.id WHERE i.id > $1 AND i.id < $2 ORDER BY i.id LIMIT $3";
        const BATCHES: &str = "DELETE FROM batches WHERE id < $1 AND NOT EXISTS (SELECT 1 FROM batch_numbers WHERE batch = batches.id)";
        let (readers, end) = (&self.database.readers, Id::first_at(time));
        let (mut old, mut size) = (Vec::new(), 0);
        for row in readers
            .run(REQUESTS, &cells![pass.requests, end, STEP])
            .await?
        {
            if size < STEP {
                old.push((row.id(0)?, row.count(1)?));
                size += row.count(1)?;
            }
        }
        let (last, count) = old.last().copied().unwrap_or((pass.requests, 0));
        let live: HashSet<Id> = ids(&readers
            .run(LIVE, &cells![pass.requests, last.plus(count)])
            .await?)
        .into_iter()
        .collect();
        old.retain(|(id, _)| !live.contains(id));
        let requests: Vec<Id> = old.iter().map(|(id, _)| *id).collect();
        let sent: Vec<Id> = old
            .iter()
            .flat_map(|(id, count)| (0..*count).map(|index| id.plus(index)))
            .collect();
        let inbound = sound(
            &readers
                .run(INBOUND, &cells![pass.inbound, end, STEP])
                .await?,
            |row| Ok((row.id(0)?, row.count(1)? > 0)),
        );
        let received: Vec<Id> = inbound
            .iter()
            .filter_map(|(id, is_done)| is_done.then_some(*id))
            .collect();
        if !sent.is_empty() || !received.is_empty() {
            let mut transaction = self.database.begin().await?;
            delete_messages(&mut transaction, &sent, &requests, &received).await?;
            transaction.run(BATCHES, &cells![last]).await?;
            transaction.commit().await?;
            self.metrics
                .purged
                .inc_by((sent.len() + received.len()) as u64);
        }
        let has_ended = size < STEP && inbound.len() < STEP;
        *pass = Purge {
            requests: last,
            inbound: inbound.last().map_or(pass.inbound, |(id, _)| *id),
            has_ended,
        };
        Ok(!has_ended)
    }

    /// Deletes some attempts at callbacks about messages from before `time`, and returns whether there are more.
    pub async fn purge_attempts(&self, time: Timestamp) -> Result<bool, StoreError> {
        let find = "SELECT subject FROM attempts WHERE subject < $1 ORDER BY subject LIMIT $2";
        self.purge(
            find,
            Id::first_at(time).0,
            "DELETE FROM attempts WHERE subject <= $1",
        )
        .await
    }

    pub async fn purge_usage(&self, time: Timestamp) -> Result<bool, StoreError> {
        let find = "SELECT day FROM usage WHERE day < $1 ORDER BY day LIMIT $2";
        self.purge(find, Day::of(time).0, "DELETE FROM usage WHERE day <= $1")
            .await
    }

    pub async fn purge_audit(&self, time: Timestamp) -> Result<bool, StoreError> {
        let find = "SELECT id FROM audit WHERE id < $1 ORDER BY id LIMIT $2";
        self.purge(
            find,
            Id::first_at(time).0,
            "DELETE FROM audit WHERE id <= $1",
        )
        .await
    }

    /// `find` gives a step's keys below `end`, and `delete` removes the rows up to the last of those.
    async fn purge(
        &self,
        find: &'static str,
        end: i64,
        delete: &'static str,
    ) -> Result<bool, StoreError> {
        let keys = ids(&self.database.readers.run(find, &cells![end, STEP]).await?);
        if let Some(last) = keys.last() {
            self.database.change(delete, &cells![*last]).await?;
        }
        Ok(keys.len() >= STEP)
    }
}
