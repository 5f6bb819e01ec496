//! Finding messages for the operator.
//!
//! An index of deliveries by number would have every commit write a page for each recipient. So they are indexed
//! afterwards, in sorted batches, and a search asks each batch and reads the few that are in none yet.

use std::cmp::Reverse;

use super::sql::{Cell, Row, SetSql, cells, id_rows, ids, sound};
use super::{Store, StoreError};
use crate::model::id::Id;
use crate::model::messaging::delivery::Status;
use crate::model::messaging::message::Content;
use crate::model::messaging::notification::Attempt;
use crate::model::messaging::payload::Payload;
use crate::model::messaging::search::{AttemptRecord, FoundMessage, SearchFilter, SentDetails};

const BATCH: usize = 10_000;

impl Store {
    /// Indexes one batch, and returns whether there was a full one.
    pub async fn index_numbers(&self) -> Result<bool, StoreError> {
        const END: &str = "SELECT id FROM deliveries WHERE id > (SELECT COALESCE(MAX(id), 0) FROM batches) ORDER BY id LIMIT 1 OFFSET $1";
        const FILL: &str = "INSERT INTO batch_numbers SELECT $1, number, id FROM deliveries
            WHERE id > (SELECT COALESCE(MAX(id), 0) FROM batches) AND id <= $1 AND number IS NOT NULL ORDER BY number, id";
        let Some(end) = ids(&self.database.readers.run(END, &cells![BATCH - 1]).await?).pop()
        else {
            return Ok(false);
        };
        let mut transaction = self.database.begin().await?;
        transaction.run(FILL, &cells![end]).await?;
        transaction
            .run("INSERT INTO batches SELECT $1 WHERE $1 > (SELECT COALESCE(MAX(id), 0) FROM batches)", &cells![end])
            .await?;
        transaction.commit().await.map(|()| true)
    }

    /// The newest ids below `before` of messages that may fit, by the one index that narrows them most.
    pub async fn candidates(
        &self,
        filter: &SearchFilter,
        before: Id,
        limit: usize,
    ) -> Result<Vec<Id>, StoreError> {
        let mut found = Vec::new();
        if filter.is_inbound != Some(true) {
            found.extend(self.sent_candidates(filter, before, limit).await?);
        }
        if filter.is_inbound != Some(false) && filter.status.is_none() {
            let (sql, key) = match (filter.id, &filter.number, &filter.partner) {
                (Some(id), ..) => (
                    "SELECT id FROM inbound WHERE id = $3 AND id < $1 LIMIT $2",
                    cells![id],
                ),
                (_, Some(number), _) => (
                    "SELECT id FROM inbound WHERE sender = $3 AND id < $1 ORDER BY id DESC LIMIT $2",
                    cells![number],
                ),
                (.., Some(partner)) => (
                    "SELECT id FROM inbound WHERE partner = $3 AND id < $1 ORDER BY id DESC LIMIT $2",
                    cells![partner],
                ),
                _ => (
                    "SELECT id FROM inbound WHERE id > $3 AND id < $1 ORDER BY id DESC LIMIT $2",
                    cells![Id(0)],
                ),
            };
            let cells: Vec<Cell> = cells![before, limit].into_iter().chain(key).collect();
            found.extend(ids(&self.database.readers.run(sql, &cells).await?));
        }
        found.sort_unstable_by_key(|id| Reverse(*id));
        found.truncate(limit);
        Ok(found)
    }

    async fn sent_candidates(
        &self,
        filter: &SearchFilter,
        before: Id,
        limit: usize,
    ) -> Result<Vec<Id>, StoreError> {
        const BY_ID: &str = "SELECT id FROM deliveries WHERE id >= $3 AND id < $1
            AND id < $3 + COALESCE((SELECT recipients FROM requests WHERE id = $3), 1) ORDER BY id DESC LIMIT $2";
        const BY_NUMBER: &str = "SELECT id FROM deliveries WHERE id > (SELECT COALESCE(MAX(id), 0) FROM batches) AND id < $1 AND number = $3
            UNION ALL SELECT id FROM (SELECT n.id FROM batches b CROSS JOIN batch_numbers n
                WHERE n.batch = b.id AND n.number = $3 AND n.id < $1 ORDER BY b.id DESC, n.id DESC LIMIT $2) AS indexed
            ORDER BY 1 DESC LIMIT $2";
        // The sum keeps the planner from walking through all history in the order of the ids.
        const UNFINISHED: &str =
            "SELECT id FROM deliveries WHERE due_at IS NOT NULL AND due_at > 0 AND id + 0 < $1
            AND partner = COALESCE($3, partner) AND status = $4 ORDER BY id + 0 DESC LIMIT $2";
        macro_rules! ended {
            ($status:literal) => {
                concat!(
                    "SELECT id FROM deliveries WHERE status = '",
                    $status,
                    "' AND id < $1 AND partner = COALESCE($3, partner) ORDER BY id DESC LIMIT $2"
                )
            };
        }
        let partner = filter.partner.as_deref();
        let (sql, keys): (_, Vec<Cell>) = match (filter.id, &filter.number, filter.status, partner)
        {
            (Some(id), ..) => (BY_ID, cells![id].into()),
            (_, Some(number), ..) => (BY_NUMBER, cells![number].into()),
            (.., Some(Status::DeliveryImpossible), _) => {
                (ended!("DeliveryImpossible"), cells![partner].into())
            }
            (.., Some(Status::DeliveryUncertain), _) => {
                (ended!("DeliveryUncertain"), cells![partner].into())
            }
            (.., Some(status), _) if !status.is_final() => {
                (UNFINISHED, cells![partner, status.name()].into())
            }
            (.., Some(partner)) => return self.sent_by(partner, before, limit).await,
            _ => (
                "SELECT id FROM deliveries WHERE id < $1 ORDER BY id DESC LIMIT $2",
                Vec::new(),
            ),
        };
        let cells: Vec<Cell> = cells![before, limit].into_iter().chain(keys).collect();
        Ok(ids(&self.database.readers.run(sql, &cells).await?))
    }

    /// A partner's requests are indexed under each of its senders.
    async fn sent_by(
        &self,
        partner: &str,
        before: Id,
        limit: usize,
    ) -> Result<Vec<Id>, StoreError> {
        const NEWEST: &str = "SELECT id, recipients FROM requests WHERE partner = $1 AND account = $2 AND id < $3 ORDER BY id DESC LIMIT $4";
        const NEXT: &str = "SELECT account FROM requests WHERE partner = $1 AND account > $2 ORDER BY account LIMIT 1";
        let (readers, mut account, mut found) = (&self.database.readers, String::new(), Vec::new());
        while let Some(next) = readers.run(NEXT, &cells![partner, &account]).await?.pop() {
            account = next.get(0)?;
            let requests = sound(
                &readers
                    .run(NEWEST, &cells![partner, &account, before, limit])
                    .await?,
                |row| Ok((row.id(0)?, row.count(1)?)),
            );
            let each = requests
                .into_iter()
                .flat_map(|(id, count)| (0..count).rev().map(move |index| id.plus(index)));
            found.extend(each.filter(|id| *id < before).take(limit));
        }
        Ok(found)
    }

    /// Newest first.
    pub async fn messages(&self, ids: &[Id]) -> Result<Vec<FoundMessage>, StoreError> {
        static SENT: SetSql = SetSql::new(
            "id",
            "SELECT d.id, d.partner, d.number, q.sender, COALESCE(d.number, d.written), q.content, q.id, d.state, d.ready_at
             FROM {rows} CROSS JOIN deliveries d CROSS JOIN requests q WHERE d.id = r.id AND q.id = d.request_id",
        );
        static RECEIVED: SetSql = SetSql::new(
            "id",
            "SELECT i.id, i.partner, i.sender, i.sender, i.number, i.content, i.registration FROM {rows} CROSS JOIN inbound i WHERE i.id = r.id",
        );
        let read = |row: &Row, payload, sent, registration| {
            let (id, partner, phone) = (row.id(0)?, row.get(1)?, row.maybe_address(2)?);
            Ok(FoundMessage {
                id,
                partner,
                phone,
                from: row.get(3)?,
                to: row.get(4)?,
                payload,
                sent,
                registration,
            })
        };
        let mut found = sound(
            &self.database.readers.run_set(&SENT, id_rows(ids)).await?,
            |row| {
                let sent = SentDetails {
                    request: row.id(6)?,
                    delivery: row.json(7)?,
                    ready_at: row.maybe_time(8)?,
                };
                read(row, row.json::<Content>(5)?.into(), Some(sent), None)
            },
        );
        let rows = self
            .database
            .readers
            .run_set(&RECEIVED, id_rows(ids))
            .await?;
        found.extend(sound(&rows, |row| {
            read(row, Payload::Text(row.json(5)?), None, row.get(6)?)
        }));
        found.sort_by_key(|one| Reverse(one.id));
        Ok(found)
    }

    /// The latest attempts to tell a partner about a message, oldest first.
    pub async fn attempts(
        &self,
        subject: Id,
        limit: usize,
    ) -> Result<Vec<AttemptRecord>, StoreError> {
        const SELECT: &str = "SELECT at, callback, endpoint, error, retry_at FROM attempts WHERE subject = $1 ORDER BY at DESC LIMIT $2";
        let read = |row: &Row| {
            let retry_at = row.maybe_time(4)?;
            let attempt = row
                .get::<Option<String>>(3)?
                .map_or(Attempt::Done, |error| Attempt::Failed { error, retry_at });
            Ok(AttemptRecord {
                at: row.time(0)?,
                callback: row.id(1)?,
                endpoint: row.get(2)?,
                attempt,
            })
        };
        self.database
            .readers
            .run(SELECT, &cells![subject, limit])
            .await?
            .iter()
            .rev()
            .map(read)
            .collect()
    }
}
