//! The outbox of notifications to partners.

use std::sync::Arc;

use tokio::sync::watch;

use super::claims::{Queued, Statements, statements};
use super::key::Key;
use super::round::Round;
use super::sql::{Row, SetSql, cells, json, sound};
use super::{Claim, Commit, Store, StoreError};
use crate::model::id::Id;
use crate::model::messaging::notification::{
    Attempt, Callback, CallbackState, Notification, Target,
};
use crate::model::messaging::search::AttemptRecord;
use crate::model::partner::PartnerId;
use crate::model::partner::endpoint::without_secrets;
use crate::model::time::Timestamp;

/// Each endpoint has its own lane, so a dead one delays no other. A partner that makes up an endpoint for each message
/// would fill memory with lanes, so past this many the rest get one for each server, and in the end share one.
const ENDPOINT_LANES: usize = 64;
const ALL_LANES: usize = 256;
const SHARED_LANE: &str = "*";
const MAX_LANE_NAME: usize = 200;
/// How many parked callbacks one transaction replays.
const REPLAY_STEP: usize = 1000;

/// Makes a statement for a kind of trouble, whose condition goes between its two halves.
macro_rules! troubled {
    ($trouble:expr, $start:literal, $end:literal) => {
        match $trouble {
            CallbackState::Parked => concat!($start, " ready_at IS NULL ", $end),
            CallbackState::Retrying => {
                concat!($start, " attempts > 0 AND ready_at IS NOT NULL ", $end)
            }
        }
    };
}

fn shown_endpoint(callback: &Callback) -> String {
    let mut path = without_secrets(&callback.target.endpoint);
    path.truncate(path.floor_char_boundary(MAX_LANE_NAME));
    path
}

impl Queued for Callback {
    fn statements() -> &'static Statements {
        static SQL: Statements = statements!(
            "callbacks",
            "true",
            "SELECT c.id, c.partner, c.target, c.news, c.since, c.attempts, c.last_error, c.ready_at
             FROM {rows} CROSS JOIN callbacks c WHERE c.id = r.id"
        );
        &SQL
    }

    fn read(row: &Row, _: &Key) -> Result<Self, StoreError> {
        Ok(Self {
            id: row.id(0)?,
            partner: row.get::<&str>(1)?.into(),
            target: row.json(2)?,
            news: row.json(3)?,
            since: row.time(4)?,
            attempts: u32::try_from(row.count(5)?).unwrap_or(u32::MAX),
            last_error: row.get(6)?,
            ready_at: row.maybe_time(7)?,
        })
    }
}

impl Store {
    /// The next callback whose partner and lane `accepts`.
    pub fn take_callback(
        &self,
        accepts: impl Fn(&PartnerId, &Arc<str>) -> bool,
    ) -> Option<Claim<Callback>> {
        self.callbacks
            .take(|partner, lane| accepts(partner, lane).then_some(0))
    }

    pub fn callback_arrivals(&self) -> watch::Receiver<()> {
        self.callbacks.arrivals()
    }

    /// An attempt is never refused: while the store is failing, it waits.
    pub fn record_attempt(&self, callback: &Callback, attempt: Attempt) -> Commit<()> {
        let tried = AttemptRecord {
            at: Timestamp::now(),
            callback: callback.id,
            endpoint: shown_endpoint(callback),
            attempt,
        };
        self.queue
            .add(|batch| batch.attempts.push((callback.news.subject(), tried)))
    }

    /// From the oldest on.
    pub async fn failed_callbacks(
        &self,
        trouble: CallbackState,
        partner: Option<&str>,
        after: Id,
        limit: usize,
    ) -> Result<Vec<Callback>, StoreError> {
        let select = troubled!(
            trouble,
            "SELECT id, partner, target, news, since, attempts, last_error, ready_at FROM callbacks WHERE",
            "AND id > $1 AND partner = COALESCE($2, partner) ORDER BY id LIMIT $3"
        );
        self.database
            .readers
            .run(select, &cells![after, partner, limit])
            .await?
            .iter()
            .map(|row| Callback::read(row, &self.key))
            .collect()
    }

    /// Gives the failed callbacks with an id in `ids` a new round of retries, and returns how many there were.
    pub async fn replay(
        &self,
        trouble: CallbackState,
        partner: Option<&str>,
        ids: std::ops::RangeInclusive<Id>,
    ) -> Result<usize, StoreError> {
        let replay =
            troubled!(trouble,
            "UPDATE callbacks SET ready_at = $1, since = $1, attempts = 0 WHERE id IN (SELECT id FROM callbacks WHERE",
            "AND claimed_by IS NULL AND id BETWEEN $2 AND $3 AND partner = COALESCE($4, partner) ORDER BY id LIMIT $5)
             RETURNING id, partner, lane"
        );
        let (mut from, mut replayed) = (*ids.start(), 0);
        loop {
            let (mut transaction, now) = (self.database.begin().await?, Timestamp::now());
            let rows = transaction
                .run(replay, &cells![now, from, *ids.end(), partner, REPLAY_STEP])
                .await?;
            for row in &rows {
                from = from.max(row.id(0)?.plus(1));
                self.callbacks
                    .note_stored(&row.get::<&str>(1)?.into(), row.get(2)?, now);
            }
            transaction.commit().await?;
            self.queue.wake();
            replayed += rows.len();
            if rows.len() < REPLAY_STEP {
                return Ok(replayed);
            }
        }
    }
}

impl Round<'_> {
    /// Queues a notification, if there is anywhere to send it.
    pub fn notify(&mut self, partner: &PartnerId, target: Option<Target>, news: Notification) {
        if let Some(target) = target {
            let (id, partner, since) = (self.store.new_ids(1), partner.clone(), self.now);
            self.notifications.push(Callback {
                id,
                partner,
                target,
                news,
                since,
                attempts: 0,
                last_error: None,
                ready_at: Some(since),
            });
        }
    }

    pub async fn insert_notifications(&mut self) -> Result<(), StoreError> {
        static INSERT: SetSql = SetSql::new(
            "id, partner, lane, ready_at, claimed_by, target, news, since, attempts",
            "INSERT INTO callbacks ({columns}) SELECT * FROM {rows}",
        );
        let (outbox, now) = (&self.store.callbacks, self.now);
        let rows = self.notifications.drain(..).map(|callback| {
            let (id, partner) = (callback.id, callback.partner.clone());
            let (target, news) = (json(&callback.target), json(&callback.news));
            let path = shown_endpoint(&callback);
            let server = path.splitn(4, '/').take(3).collect::<Vec<_>>().join("/");
            let mut choices = [(path, ENDPOINT_LANES), (server, ALL_LANES)].into_iter();
            let lane =
                choices.find(|(name, limit)| outbox.has_room_for_lane(&partner, name, *limit));
            let lane = lane.map_or_else(|| SHARED_LANE.to_owned(), |(name, _)| name);
            let claimed = outbox.offer(&partner, &lane, now, now, (id, callback));
            cells![
                id,
                partner.to_string(),
                lane,
                now,
                claimed.then_some(self.store.run),
                target,
                news,
                now,
                0_i64
            ]
        });
        self.connection
            .run_set(&INSERT, rows.collect())
            .await
            .map(drop)
    }

    /// Each comes with its subject.
    pub async fn record_attempts(
        &mut self,
        attempts: &[(Id, AttemptRecord)],
    ) -> Result<(), StoreError> {
        static LOG: SetSql = SetSql::new(
            "subject, at, callback, endpoint, error, retry_at",
            "INSERT INTO attempts ({columns}) SELECT * FROM {rows} WHERE true ON CONFLICT DO NOTHING",
        );
        static DELETE: SetSql = SetSql::new(
            "id",
            "DELETE FROM callbacks WHERE id IN (SELECT * FROM {rows})",
        );
        static RETRY: SetSql = SetSql::new(
            "failed_id, retry_at, error, run",
            "UPDATE callbacks SET ready_at = r.retry_at, claimed_by = NULL, attempts = attempts + 1, last_error = r.error
             FROM {rows} WHERE id = r.failed_id AND claimed_by = r.run RETURNING partner, lane, ready_at",
        );
        let (mut logged, mut done, mut failed) = (Vec::new(), Vec::new(), Vec::new());
        for (
            subject,
            AttemptRecord {
                at,
                callback,
                endpoint,
                attempt,
            },
        ) in attempts
        {
            let (error, retry_at) = match attempt {
                Attempt::Done => (None, None),
                Attempt::Failed { error, retry_at } => (Some(error), *retry_at),
            };
            logged.push(cells![*subject, *at, *callback, endpoint, error, retry_at]);
            match error {
                None => done.push(cells![*callback]),
                Some(error) => failed.push(cells![*callback, retry_at, error, self.store.run]),
            }
        }
        self.connection.run_set(&LOG, logged).await?;
        self.connection.run_set(&DELETE, done).await?;
        let rows = self.connection.run_set(&RETRY, failed).await?;
        sound(&rows, |row| {
            if let Some(ready_at) = row.maybe_time(2)? {
                self.store.callbacks.note_stored(
                    &row.get::<&str>(0)?.into(),
                    row.get(1)?,
                    ready_at,
                );
            }
            Ok(())
        });
        Ok(())
    }
}
