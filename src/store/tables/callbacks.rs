//! The table `callbacks`: the outbox of notifications to partners.
//!
//! A row is deleted when the partner has accepted the callback. A row whose retries have run out is
//! parked: its `ready_at` is NULL until the operator replays it.
//!
//! If a row's last attempt has paused its whole queue (lane), `paused_until` is the pause's end. So
//! a pause outlasts a restart, and the other nodes of a cluster learn of it.

use std::collections::HashSet;
use std::ops::RangeInclusive;

use super::claims::{self, LanePause, OutboxRow, OutboxStatements, ReadyLane};
use crate::model::id::{CallbackId, NodeId};
use crate::model::messaging::callback_lane::CallbackLane;
use crate::model::messaging::notification::{Callback, CallbackState, Notification};
use crate::model::partner::PartnerId;
use crate::model::sms::address::Address;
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

/// The statement that restarts the retries of the failed callbacks for which `$condition` holds. It
/// passes over those that another node is claiming or replaying.
macro_rules! replay_where {
    ($condition:literal) => {
        concat!(
            "WITH replayed AS MATERIALIZED (
                 SELECT id FROM callbacks WHERE ",
            $condition,
            " AND claimed_by IS NULL AND id BETWEEN :first AND :last
                 AND partner = COALESCE(:partner, partner)
                 ORDER BY id LIMIT :limit [[FOR UPDATE SKIP LOCKED]])
             UPDATE callbacks SET ready_at = :now, since = :now, attempts = 0
             WHERE id IN (SELECT id FROM replayed)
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

    RECORD_FAILURE: BulkStatement(
        "failed_id bigint, at bigint, retry_at bigint, pause_end bigint, error text, node bigint"
    ) = "
        UPDATE callbacks
        SET ready_at = r.retry_at, paused_until = r.pause_end, claimed_by = NULL,
            attempts = attempts + 1, last_error = r.error, failed_at = r.at
        FROM {rows} WHERE id = r.failed_id AND claimed_by = r.node
        RETURNING partner, lane, ready_at, paused_until";

    PAUSES: Statement = "
        SELECT partner, lane, paused_until FROM callbacks WHERE paused_until > :now";

    END_PAUSE: BulkStatement("owner text, paused_lane text, at bigint") = "
        UPDATE callbacks SET paused_until = NULL FROM {rows}
        WHERE paused_until > r.at AND partner = r.owner AND lane = r.paused_lane";

    LIST_PARKED: Statement = list_where!("ready_at IS NULL");
    LIST_RETRYING: Statement = list_where!("attempts > 0 AND ready_at IS NOT NULL");
    REPLAY_PARKED: Statement = replay_where!("ready_at IS NULL");
    REPLAY_RETRYING: Statement = replay_where!("attempts > 0 AND ready_at IS NOT NULL");
}

impl OutboxRow for Callback {
    type Id = CallbackId;
    type Lane = CallbackLane;

    fn statements() -> OutboxStatements {
        claims::callbacks::with_load(&LOAD).with_pauses(&PAUSES)
    }

    fn id(&self) -> CallbackId {
        self.id
    }

    /// Keeps the inbound (MO) messages from one phone in order. Receipts have no order.
    fn ordered_by(&self) -> Option<&Address> {
        match &self.notification {
            Notification::Reception(message) => Some(&message.from),
            Notification::Receipt { .. } => None,
        }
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
    pub at: Timestamp,
    pub error: &'a str,
    /// When to try the callback again. `None` parks it: it is not retried until the operator
    /// replays it.
    pub retry_at: Option<Timestamp>,
    /// The end of the pause that the failure causes for the callback's whole queue (lane).
    pub paused_until: Option<Timestamp>,
}

/// What the outbox in memory must learn from the failed attempts that were recorded.
pub struct RecordedFailures {
    /// The outbox queue (lane) and the time of each retry.
    pub retries: Vec<ReadyLane<Callback>>,
    pub pauses: Vec<LanePause<Callback>>,
}

/// Counts each failed attempt, and releases `node`'s claims on those callbacks.
///
/// A callback that another node has taken over meanwhile is left alone.
pub async fn record_failures(
    connection: &mut Connection,
    node: NodeId,
    failures: &[Failure<'_>],
) -> Result<RecordedFailures, StoreError> {
    // A retry may have been planned just before the clock was set back. Its row must then show the
    // old clock's time, so that `engine::clock_steps` corrects it.
    let latest_reading = Timestamp::latest_reading();

    let mut rows = Vec::new();
    for failure in failures {
        rows.push(params! {
            failed_id: failure.id,
            at: failure.at.max(latest_reading),
            retry_at: failure.retry_at,
            pause_end: failure.paused_until,
            error: failure.error,
            node,
        });
    }
    let updated = connection.run_bulk(&RECORD_FAILURE, rows).await?;

    let retries = updated.readable_rows(|row| match row.optional::<Timestamp>("ready_at")? {
        Some(_) => ReadyLane::read(row).map(Some),
        None => Ok(None),
    });
    let pauses = updated.readable_rows(|row| match row.optional::<Timestamp>("paused_until")? {
        Some(_) => LanePause::read(row).map(Some),
        None => Ok(None),
    });
    Ok(RecordedFailures {
        retries: retries.into_iter().flatten().collect(),
        pauses: pauses.into_iter().flatten().collect(),
    })
}

/// Returns the pauses that the stored callbacks have caused, including those that have ended.
pub async fn all_pauses(
    connection: &mut Connection,
) -> Result<Vec<LanePause<Callback>>, StoreError> {
    let now = Timestamp::default();
    let rows = connection.run(&PAUSES, params! { now }).await?;
    rows.all(LanePause::read)
}

/// Ends the pauses of these outbox queues (lanes).
pub async fn end_pauses(
    connection: &mut Connection,
    lanes: &HashSet<(&PartnerId, &CallbackLane)>,
) -> Result<(), StoreError> {
    let now = Timestamp::now();
    let mut rows = Vec::new();
    for &(partner, lane) in lanes {
        rows.push(params! { owner: partner, paused_lane: lane, at: now });
    }
    connection.run_bulk(&END_PAUSE, rows).await?;
    Ok(())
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
