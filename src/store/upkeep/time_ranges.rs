//! The table `time_ranges`: the index of messages by time.
//!
//! Ids give the order of messages, but not their times. The clocks of two nodes differ a little,
//! and a clock may have been wrong for a while. An ordinary index by time would cost every commit
//! one more page. So the ids are divided afterwards into ranges of about 10,000 messages, and each
//! range records the earliest and the latest time of its messages. A look-up by time reads only the
//! ranges that overlap that time, and the *open range* of the newest messages, which has no row
//! yet. It always checks each message's own time.
//!
//! A range is named by its last id, and begins after the previous range.

use super::indexing::IndexStep;
use crate::model::id::{IdType, MessageId};
use crate::model::time::{Period, Timestamp};
use crate::store::db::{Connection, params, statements};
use crate::store::{Store, StoreError};

/// A range ends when it has this many deliveries, or this many inbound messages.
const RANGE_SIZE: usize = 10_000;

statements! {
    NEWEST_MESSAGE: Statement = "
        SELECT COALESCE(MAX(id), 0) AS id FROM (
            SELECT MAX(id) AS id FROM deliveries UNION ALL SELECT MAX(id) FROM inbound) AS newest";

    /// Finds the id at which the open range is full. A range never divides a request's deliveries.
    END_OF_OPEN_RANGE: Statement = "
        SELECT MIN(id) AS id FROM (
            SELECT id + recipients - 1 AS id FROM requests WHERE id = (
                SELECT request_id FROM deliveries
                WHERE id > (SELECT COALESCE(MAX(id), 0) FROM time_ranges)
                ORDER BY id LIMIT 1 OFFSET :offset)
            UNION ALL
            SELECT (
                SELECT id FROM inbound WHERE id > (SELECT COALESCE(MAX(id), 0) FROM time_ranges)
                ORDER BY id LIMIT 1 OFFSET :offset)
        ) AS ends";

    /// Adds the range that ends at `:last`, unless another node has covered those messages first.
    ADD: Statement = "
        INSERT INTO time_ranges (id, earliest, latest)
        SELECT CAST(:last AS BIGINT), earliest, latest FROM (
            SELECT MIN(at) AS earliest, MAX(at) AS latest FROM (
                SELECT accepted_at AS at FROM requests
                WHERE id > (SELECT COALESCE(MAX(id), 0) FROM time_ranges) AND id <= :last
                UNION ALL
                SELECT received_at FROM inbound
                WHERE id > (SELECT COALESCE(MAX(id), 0) FROM time_ranges) AND id <= :last
            ) AS times
        ) AS bounds WHERE earliest IS NOT NULL";

    /// Deletes the emptied ranges among those that have the ids from `:first` to `:last`.
    DELETE_EMPTY: Statement = "
        DELETE FROM time_ranges
        WHERE id >= :first
        AND id <= COALESCE((SELECT MIN(r.id) FROM time_ranges r WHERE r.id >= :last), :last)
        AND COALESCE((SELECT MAX(q.id) FROM requests q WHERE q.id <= time_ranges.id), 0)
            <= COALESCE((SELECT MAX(r.id) FROM time_ranges r WHERE r.id < time_ranges.id), 0)
        AND COALESCE((SELECT MAX(i.id) FROM inbound i WHERE i.id <= time_ranges.id), 0)
            <= COALESCE((SELECT MAX(r.id) FROM time_ranges r WHERE r.id < time_ranges.id), 0)";

    /// Finds the first range beyond `:after` that overlaps a period, or else the open range.
    NEXT_RANGE: Statement = "
        SELECT r.id, r.latest,
            (SELECT COALESCE(MAX(p.id), 0) FROM time_ranges p WHERE p.id < r.id) AS previous
        FROM (
            SELECT id, latest FROM (
                SELECT id, latest FROM time_ranges
                WHERE id > :after AND latest >= :since AND earliest < :until
                ORDER BY id LIMIT 1) AS closed
            UNION ALL
            SELECT 9223372036854775807, 9223372036854775807
            ORDER BY 1 LIMIT 1) AS r";

    /// Finds the range that precedes the range with the id `:id`, and the last range up to that
    /// one which has a message from before `:time`.
    PREVIOUS_RANGES: Statement = "
        SELECT (SELECT COALESCE(MAX(id), 0) FROM time_ranges WHERE id < :id) AS previous,
            (SELECT id FROM time_ranges WHERE id < :id AND earliest < :time
             ORDER BY id DESC LIMIT 1) AS overlapping";

    /// Finds the last message from before `:time` in a range of ids.
    LAST_MESSAGE: Statement = "
        SELECT MAX(id) AS id FROM (
            SELECT (
                SELECT id + recipients - 1 FROM requests
                WHERE id > :after AND id <= :last AND accepted_at < :time
                ORDER BY id DESC LIMIT 1) AS id
            UNION ALL
            SELECT (
                SELECT id FROM inbound WHERE id > :after AND id <= :last AND received_at < :time
                ORDER BY id DESC LIMIT 1)
        ) AS found";
}

/// The ids above `after`, up to and including `last`.
#[derive(Clone, Copy)]
pub(in crate::store) struct IdRange {
    pub after: MessageId,
    pub last: MessageId,
    /// No message in the range is later than this time.
    pub latest: Timestamp,
}

impl IdRange {
    /// Whether this is the range of the newest messages, which no other range follows.
    pub fn is_open(self) -> bool {
        self.last == MessageId::latest()
    }
}

/// Deletes the ranges that have no messages left, among those with the ids from `first` to `last`.
pub(super) async fn delete_empty(
    connection: &mut Connection,
    first: MessageId,
    last: MessageId,
) -> Result<(), StoreError> {
    connection
        .run(&DELETE_EMPTY, params! { first, last })
        .await?;
    Ok(())
}

impl Store {
    /// Returns the highest id of a stored message.
    pub async fn newest_message(&self) -> Result<MessageId, StoreError> {
        let rows = self.readers().run(&NEWEST_MESSAGE, params! {}).await?;
        rows.single()?.get("id")
    }

    /// Adds one range to the index of messages by time, if the open range is full.
    pub async fn index_times(&self) -> Result<IndexStep, StoreError> {
        let offset = RANGE_SIZE - 1;
        let rows = self
            .readers()
            .run(&END_OF_OPEN_RANGE, params! { offset })
            .await?;
        let Some(last) = rows.single()?.optional::<MessageId>("id")? else {
            return Ok(IndexStep::UpToDate);
        };

        // An open transaction may still add a message with a lower id.
        self.wait_for_open_transactions().await?;
        let Some(mut transaction) = self.try_begin_index_change().await? else {
            return Ok(IndexStep::Busy);
        };
        transaction.run(&ADD, params! { last }).await?;
        transaction.commit().await?;
        Ok(IndexStep::Added)
    }

    /// Returns the next ids above `after` among which there may be messages from `period`.
    pub(in crate::store) async fn next_range(
        &self,
        after: MessageId,
        period: Period,
    ) -> Result<IdRange, StoreError> {
        let params = params! { after, since: period.since, until: period.until };
        let rows = self.readers().run(&NEXT_RANGE, params).await?;
        let row = rows.single()?;
        Ok(IdRange {
            after: after.max(row.get("previous")?),
            last: row.get("id")?,
            latest: row.get("latest")?,
        })
    }

    /// Returns the highest id below `before` of a message that is older than `time`.
    pub async fn last_message_before(
        &self,
        before: MessageId,
        time: Timestamp,
    ) -> Result<Option<MessageId>, StoreError> {
        let mut last = before.previous();
        loop {
            let ranges = params! { id: last, time };
            let ranges = self.readers().run(&PREVIOUS_RANGES, ranges).await?;
            let ranges = ranges.single()?;

            let after: MessageId = ranges.get("previous")?;
            let in_range = params! { after, last, time };
            let found = self.readers().run(&LAST_MESSAGE, in_range).await?;
            if let Some(id) = found.single()?.optional::<MessageId>("id")? {
                // A request's last delivery may be beyond `last`.
                return Ok(Some(id.min(last)));
            }

            match ranges.optional("overlapping")? {
                Some(overlapping) => last = overlapping,
                None => return Ok(None),
            }
        }
    }
}
