//! The pass that finds the messages which are past their retention, and deletes them step by step.

use std::collections::HashSet;

use super::retention::{RequestExtent, STEP, delete_inbound, delete_requests};
use super::time_ranges;
use crate::model::id::{IdType, InboundId, MessageId, RequestId};
use crate::model::time::{Period, Timestamp};
use crate::store::db::{Rows, Statement, params, statements};
use crate::store::{Store, StoreError};

statements! {
    DELETE_EMPTY_BATCHES: Statement = "
        DELETE FROM batches
        WHERE id < :before
        AND (SELECT n.batch FROM batch_numbers n WHERE n.batch = batches.id LIMIT 1) IS NULL";

    /// Locks the inbound messages that still exist, and have not been handed out again or marked as
    /// unread.
    STILL_COLLECTED: BulkStatement("id bigint") = "
        SELECT i.id FROM {rows} CROSS JOIN inbound i
        WHERE i.id = r.id AND i.registration IS NULL
        AND COALESCE((SELECT m.is_read FROM mailbox m WHERE m.id = i.id), 1) = 1
        [[ORDER BY r.id FOR UPDATE OF i]]";

    OLD_REQUESTS: Statement = "
        SELECT id, recipients FROM requests
        WHERE id > :after AND id <= :last AND accepted_at < :time ORDER BY id LIMIT :limit";

    UNFINISHED_REQUESTS: Statement = "
        SELECT DISTINCT request_id FROM deliveries
        WHERE id >= :first AND id < :before AND COALESCE(due_at, 0) > 0";

    /// Lists old inbound messages. `is_collected` is true unless the message waits for a poll or is
    /// unread in a partner's mailbox.
    OLD_INBOUND: Statement = "
        SELECT i.id,
            CAST(CASE WHEN i.registration IS NULL THEN COALESCE(m.is_read, 1) ELSE 0 END AS BIGINT)
                AS is_collected
        FROM inbound i LEFT JOIN mailbox m ON m.id = i.id
        WHERE i.id > :after AND i.id <= :last AND i.received_at < :time
        ORDER BY i.id LIMIT :limit";

    OLD_ATTEMPTS: Statement = "
        SELECT subject FROM attempts
        WHERE subject > :after AND subject <= :last AND at < :time ORDER BY subject LIMIT :limit";
    DELETE_OLD_ATTEMPTS: Statement =
        "DELETE FROM attempts WHERE subject >= :first AND subject <= :last AND at < :time";
}

/// The position of one pass that deletes old messages, step by step. Start a pass with `default()`.
///
/// A pass goes through the ids once. Only a new pass looks again at a message that had to be kept,
/// or that was younger than a message with a higher id.
#[derive(Default)]
pub struct PurgePass {
    last_request: MessageId,
    last_inbound: MessageId,
    last_attempt: MessageId,
    has_ended: bool,
    has_purged_attempts: bool,
}

impl PurgePass {
    /// Whether the last step reached the newest message that is old enough.
    pub fn has_ended(&self) -> bool {
        self.has_ended
    }
}

/// What one step of a [`PurgePass`] found in one table.
struct PurgeStep<Deletable> {
    deletable: Vec<Deletable>,
    /// The last id that this step looked at. The next step starts after it.
    last_seen: MessageId,
    is_last: bool,
}

impl Store {
    /// Takes one step of `pass`, which deletes messages from before `time`. Returns how many it
    /// deleted, or `None` if another node is purging or indexing. The pass then stays where it is.
    ///
    /// A request is kept while any of its recipients is unfinished. An inbound message is kept
    /// until its partner has polled or read it.
    pub async fn purge_messages(
        &self,
        pass: &mut PurgePass,
        time: Timestamp,
    ) -> Result<Option<usize>, StoreError> {
        let requests = self.old_requests(pass.last_request, time).await?;
        let inbound = self.old_inbound(pass.last_inbound, time).await?;

        let deleted = self
            .delete_messages(&requests.deletable, &inbound.deletable)
            .await?;
        if deleted.is_none() {
            return Ok(None);
        }

        pass.last_request = requests.last_seen;
        pass.last_inbound = inbound.last_seen;
        pass.has_ended = requests.is_last && inbound.is_last;
        Ok(deleted)
    }

    /// Deletes messages, which are in the order of their ids, and the parts of the search indexes
    /// that become empty. Returns how many messages it deleted, or `None` if the indexes are busy.
    async fn delete_messages(
        &self,
        requests: &[RequestExtent],
        inbound: &[InboundId],
    ) -> Result<Option<usize>, StoreError> {
        if requests.is_empty() && inbound.is_empty() {
            return Ok(Some(0));
        }

        let Some(mut transaction) = self.try_begin_index_change().await? else {
            return Ok(None);
        };
        let recipients = delete_requests(&mut transaction, requests).await?;

        let rows = inbound.iter().map(|&id| params! { id }).collect();
        let collected = transaction.run_bulk(&STILL_COLLECTED, rows).await?;
        let collected: Vec<InboundId> = collected.all(|row| row.get("id"))?;
        delete_inbound(&mut transaction, &collected).await?;

        if let (Some(first), Some(last)) = (requests.first(), requests.last()) {
            transaction
                .run(&DELETE_EMPTY_BATCHES, params! { before: last.id })
                .await?;
            time_ranges::delete_empty(&mut transaction, first.first_id(), last.first_id()).await?;
        }
        if let (Some(&first), Some(&last)) = (inbound.first(), inbound.last()) {
            time_ranges::delete_empty(&mut transaction, first.into(), last.into()).await?;
        }
        transaction.commit().await?;
        Ok(Some(recipients + collected.len()))
    }

    /// Runs `find` on each range of ids above `after` that has messages from before `time`, until
    /// it finds rows or the ranges end.
    ///
    /// Moves `after` past the ranges in which nothing is left to become old later.
    async fn next_old_rows(
        &self,
        find: &'static Statement,
        after: &mut MessageId,
        time: Timestamp,
    ) -> Result<Rows, StoreError> {
        let mut position = *after;
        loop {
            let range = self.next_range(position, Period::until(time)).await?;
            let page = params! { after: range.after, last: range.last, time, limit: STEP };
            let rows = self.readers().run(find, page).await?;
            if !rows.is_empty() || range.is_open() {
                return Ok(rows);
            }

            // `after` must not pass over an earlier range, nor over younger messages in this range.
            // Those messages will become old during the pass.
            let follows_directly = range.after == *after;
            let is_wholly_old = range.latest < time;
            if follows_directly && is_wholly_old {
                *after = range.last;
            }
            position = range.last;
        }
    }

    /// Finds which of the next requests from before `time` can be deleted. It looks at up to about
    /// [`STEP`] recipients in all.
    async fn old_requests(
        &self,
        mut after: MessageId,
        time: Timestamp,
    ) -> Result<PurgeStep<RequestExtent>, StoreError> {
        let rows = self.next_old_rows(&OLD_REQUESTS, &mut after, time).await?;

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
        let (Some(&first), Some(&last)) = (requests.first(), requests.last()) else {
            return Ok(PurgeStep {
                deletable: requests,
                last_seen: after,
                is_last: true,
            });
        };

        let range = params! { first: first.id, before: last.id.delivery(last.recipients) };
        let unfinished = self.readers().run(&UNFINISHED_REQUESTS, range).await?;
        let unfinished = unfinished.readable_rows(|row| row.get("request_id"));
        let unfinished: HashSet<RequestId> = unfinished.into_iter().collect();
        requests.retain(|request| !unfinished.contains(&request.id));

        Ok(PurgeStep {
            deletable: requests,
            last_seen: last.first_id(),
            is_last: recipients < STEP && !self.has_old_range_after(last.first_id(), time).await?,
        })
    }

    /// Finds which of the next [`STEP`] inbound messages from before `time` can be deleted.
    async fn old_inbound(
        &self,
        mut after: MessageId,
        time: Timestamp,
    ) -> Result<PurgeStep<InboundId>, StoreError> {
        let rows = self.next_old_rows(&OLD_INBOUND, &mut after, time).await?;
        let messages: Vec<(InboundId, bool)> =
            rows.readable_rows(|row| Ok((row.get("id")?, row.get("is_collected")?)));

        let mut step = PurgeStep {
            deletable: Vec::new(),
            last_seen: after,
            is_last: messages.len() < STEP,
        };
        for &(id, is_collected) in &messages {
            step.last_seen = id.into();
            if is_collected {
                step.deletable.push(id);
            }
        }
        if step.is_last && !messages.is_empty() {
            step.is_last = !self.has_old_range_after(step.last_seen, time).await?;
        }
        Ok(step)
    }

    /// Whether the messages from before `time` go on beyond the range that has the id `id`.
    ///
    /// A step that is not full has reached the end of its range, or the newest old message. Only in
    /// the first case may the next step follow at once. Otherwise a pass would chase each message
    /// as it becomes old, with a commit for each.
    async fn has_old_range_after(
        &self,
        id: MessageId,
        time: Timestamp,
    ) -> Result<bool, StoreError> {
        let own = self.next_range(id.previous(), Period::until(time)).await?;
        if own.is_open() {
            return Ok(false);
        }
        let next = self.next_range(own.last, Period::until(time)).await?;
        Ok(own.latest < time || !next.is_open())
    }

    /// Takes one step of `pass` through the callback attempts from before `time`. Returns whether
    /// more may remain.
    ///
    /// Most attempts are deleted with their message. These are the attempts about a message that
    /// has been kept, or that was deleted while its callback was still being retried.
    pub async fn purge_attempts(
        &self,
        pass: &mut PurgePass,
        time: Timestamp,
    ) -> Result<bool, StoreError> {
        if pass.has_purged_attempts {
            return Ok(false);
        }

        let rows = self
            .next_old_rows(&OLD_ATTEMPTS, &mut pass.last_attempt, time)
            .await?;
        let subjects: Vec<MessageId> = rows.readable_rows(|row| row.get("subject"));
        let (Some(&first), Some(&last)) = (subjects.first(), subjects.last()) else {
            pass.has_purged_attempts = true;
            return Ok(false);
        };

        self.database
            .run_and_commit(&DELETE_OLD_ATTEMPTS, params! { first, last, time })
            .await?;
        pass.last_attempt = last;
        pass.has_purged_attempts =
            subjects.len() < STEP && !self.has_old_range_after(last, time).await?;
        Ok(!pass.has_purged_attempts)
    }
}
