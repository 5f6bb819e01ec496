//! The table `callbacks`: the outbox of notifications to partners.
//!
//! A row is deleted when the partner has accepted the callback. A row whose retries have run out is
//! parked: its `ready_at` is NULL until the operator replays it.

use std::ops::RangeInclusive;

use super::claims::{self, OutboxRow, OutboxStatements, ReadyLane};
use crate::model::id::{CallbackId, NodeId};
use crate::model::messaging::callback_lane::CallbackLane;
use crate::model::messaging::notification::{Callback, CallbackState};
use crate::model::partner::PartnerId;
use crate::model::time::Timestamp;
use crate::store::db::{Connection, Key, Row, json, params, statements};
use crate::store::{Store, StoreError};

/// The statement that lists the failed callbacks for which `$condition` holds.
macro_rules! list_where {
    ($condition:literal) => {
        concat!(
            "SELECT id, partner, target, news, since, attempts, last_error, ready_at
             FROM callbacks WHERE ",
            $condition,
            " AND id > :after AND partner = COALESCE(:partner, partner) ORDER BY id LIMIT :limit"
        )
    };
}

/// The statement that restarts the retries of the failed callbacks for which `$condition` holds.
macro_rules! replay_where {
    ($condition:literal) => {
        concat!(
            "UPDATE callbacks SET ready_at = :now, since = :now, attempts = 0
             WHERE id IN (SELECT id FROM callbacks WHERE ",
            $condition,
            " AND claimed_by IS NULL AND id BETWEEN :first AND :last
              AND partner = COALESCE(:partner, partner) ORDER BY id LIMIT :limit)
             RETURNING id, partner, lane, ready_at"
        )
    };
}

statements! {
    INSERT: BulkStatement(
        "id bigint, partner text, lane text, ready_at bigint, claimed_by bigint, target text,
         news text, since bigint, attempts bigint"
    ) = "INSERT INTO callbacks ({columns}) SELECT * FROM {rows}";

    LOAD: BulkStatement("id bigint") = "
        SELECT c.id, c.partner, c.target, c.news, c.since, c.attempts, c.last_error, c.ready_at
        FROM {rows} CROSS JOIN callbacks c WHERE c.id = r.id";

    DELETE: BulkStatement("id bigint") = "DELETE FROM callbacks WHERE id IN (SELECT * FROM {rows})";

    RECORD_FAILURE: BulkStatement("failed_id bigint, retry_at bigint, error text, node bigint") = "
        UPDATE callbacks
        SET ready_at = r.retry_at, claimed_by = NULL, attempts = attempts + 1, last_error = r.error
        FROM {rows} WHERE id = r.failed_id AND claimed_by = r.node
        RETURNING partner, lane, ready_at";

    LIST_PARKED: Statement = list_where!("ready_at IS NULL");
    LIST_RETRYING: Statement = list_where!("attempts > 0 AND ready_at IS NOT NULL");
    REPLAY_PARKED: Statement = replay_where!("ready_at IS NULL");
    REPLAY_RETRYING: Statement = replay_where!("attempts > 0 AND ready_at IS NOT NULL");
}

impl OutboxRow for Callback {
    type Id = CallbackId;
    type Lane = CallbackLane;

    fn statements() -> OutboxStatements {
        claims::callbacks::with_load(&LOAD)
    }

    fn id(&self) -> CallbackId {
        self.id
    }

    fn read(row: &Row, _: &Key) -> Result<Self, StoreError> {
        Ok(Self {
            id: row.get("id")?,
            partner: row.get("partner")?,
            target: row.json("target")?,
            notification: row.json("news")?,
            since: row.get("since")?,
            attempts: row.get("attempts")?,
            last_error: row.optional("last_error")?,
            ready_at: row.optional("ready_at")?,
        })
    }
}

/// A callback to insert. It is a copy in stored form, so that the callback itself can move into the
/// outbox in memory.
pub struct NewCallback {
    id: CallbackId,
    partner: PartnerId,
    lane: CallbackLane,
    target_json: String,
    notification_json: String,
    pub claimed_by: Option<NodeId>,
}

impl NewCallback {
    pub fn unclaimed(callback: &Callback, lane: &CallbackLane) -> Result<Self, StoreError> {
        Ok(Self {
            id: callback.id,
            partner: callback.partner.clone(),
            lane: lane.clone(),
            target_json: json(&callback.target)?,
            notification_json: json(&callback.notification)?,
            claimed_by: None,
        })
    }
}

/// Inserts callbacks that are ready for their first attempt at `now`.
pub async fn insert(
    connection: &mut Connection,
    callbacks: &[NewCallback],
    now: Timestamp,
) -> Result<(), StoreError> {
    let mut rows = Vec::with_capacity(callbacks.len());
    for callback in callbacks {
        rows.push(params! {
            id: callback.id,
            partner: &callback.partner,
            lane: &callback.lane,
            ready_at: now,
            claimed_by: callback.claimed_by,
            target: &callback.target_json,
            news: &callback.notification_json,
            since: now,
            attempts: 0_i64,
        });
    }
    connection.run_bulk(&INSERT, rows).await?;
    Ok(())
}

pub async fn delete(connection: &mut Connection, ids: &[CallbackId]) -> Result<(), StoreError> {
    let rows = ids.iter().map(|&id| params! { id }).collect();
    connection.run_bulk(&DELETE, rows).await?;
    Ok(())
}

/// A failed attempt at a callback.
pub struct Failure<'a> {
    pub id: CallbackId,
    pub error: &'a str,
    /// When to try the callback again. `None` parks it: it is not retried until the operator
    /// replays it.
    pub retry_at: Option<Timestamp>,
}

/// Counts each failed attempt, and releases `node`'s claims on those callbacks. Returns the outbox
/// queue (lane) and the time of each retry.
///
/// A callback that another node has taken over meanwhile is left alone.
pub async fn record_failures(
    connection: &mut Connection,
    node: NodeId,
    failures: &[Failure<'_>],
) -> Result<Vec<ReadyLane<Callback>>, StoreError> {
    let mut rows = Vec::new();
    for &Failure {
        id,
        error,
        retry_at,
    } in failures
    {
        rows.push(params! { failed_id: id, retry_at, error, node });
    }
    let updated = connection.run_bulk(&RECORD_FAILURE, rows).await?;

    let retries = updated.readable_rows(|row| match row.optional::<Timestamp>("ready_at")? {
        Some(_) => ReadyLane::read(row).map(Some),
        None => Ok(None),
    });
    Ok(retries.into_iter().flatten().collect())
}

/// A callback whose retries have been restarted.
pub struct Replayed {
    pub id: CallbackId,
    pub lane: ReadyLane<Callback>,
}

/// Restarts the retries of up to `limit` callbacks in `state`, with the lowest ids among `ids`.
pub async fn replay(
    connection: &mut Connection,
    state: CallbackState,
    partner: Option<&str>,
    ids: RangeInclusive<CallbackId>,
    limit: usize,
) -> Result<Vec<Replayed>, StoreError> {
    let statement = match state {
        CallbackState::Parked => &REPLAY_PARKED,
        CallbackState::Retrying => &REPLAY_RETRYING,
    };
    let selection = params! {
        now: Timestamp::now(),
        first: *ids.start(),
        last: *ids.end(),
        partner,
        limit,
    };
    let rows = connection.run(statement, selection).await?;
    rows.all(|row| {
        Ok(Replayed {
            id: row.get("id")?,
            lane: ReadyLane::read(row)?,
        })
    })
}

impl Store {
    /// Returns the callbacks in `state` that are newer than `after`, oldest first.
    pub async fn failed_callbacks(
        &self,
        state: CallbackState,
        partner: Option<&str>,
        after: CallbackId,
        limit: usize,
    ) -> Result<Vec<Callback>, StoreError> {
        let statement = match state {
            CallbackState::Parked => &LIST_PARKED,
            CallbackState::Retrying => &LIST_RETRYING,
        };
        let rows = self
            .readers()
            .run(statement, params! { after, partner, limit })
            .await?;
        rows.all(|row| Callback::read(row, &self.key))
    }
}
