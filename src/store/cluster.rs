//! Nodes that share one PostgreSQL: their leases, taking over from a dead one, and telling each other of changes.
//!
//! Writes take turns under one lock, so whatever a transaction reads stays true on every node until it commits.

use std::time::{Duration, Instant};

use tokio::time::{sleep, timeout, timeout_at};

use super::claims::{self, Queued};
use super::connection::Connection;
use super::database::{Topic, Transaction};
use super::sql::{cells, json, sound};
use super::{Store, StoreError, accounts};
use crate::model::id::Id;
use crate::model::messaging::message::Job;
use crate::model::messaging::notification::Callback;
use crate::model::routing::Node;
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;

const BEAT: Duration = Duration::from_secs(1);
/// After how long without a beat a node is dead, if its session has ended and if it has not.
const CLOSED_LEASE: Duration = Duration::from_secs(3);
const LEASE: Duration = Duration::from_secs(12);
/// How long a change to the directory waits for the other nodes to have it.
const SPREAD: Duration = Duration::from_secs(2);

const OTHERS: &str = "SELECT state FROM nodes WHERE id <> $1 ORDER BY id";

macro_rules! now {
    () => {
        "(extract(epoch FROM clock_timestamp()) * 1000)::bigint"
    };
}

impl Store {
    /// Starts a write, with the directory as it is in the database.
    pub(super) async fn begin(&self) -> Result<Transaction<'_>, StoreError> {
        let mut transaction = self.database.begin().await?;
        let Some(shared) = transaction.shared else {
            return Ok(transaction);
        };
        if !shared.is_member {
            tracing::info!(node = self.settings.node, "joining the cluster");
            // If it was taken for dead, what it holds in memory is no longer its own.
            self.recall_here(None);
            self.renew(&mut transaction).await?;
        }
        if shared.last_change != *self.seen.lock() {
            accounts::catch_up(self, &mut transaction).await?;
            *self.seen.lock() = shared.last_change;
            self.queue.wake();
        }
        Ok(transaction)
    }

    /// Takes over from the runs that have ended, this node's last one among them.
    pub(super) async fn join(&self) -> Result<(), StoreError> {
        let mut transaction = self.begin().await?;
        if transaction.is_postgres() {
            self.bury(&mut transaction, Duration::ZERO, Duration::MAX)
                .await?;
        }
        free_claims(&mut transaction).await?;
        transaction.commit().await?;
        drop(transaction);
        self.discover().await
    }

    /// Hands this node's work to the others at once.
    pub(super) async fn leave(&self) -> Result<(), StoreError> {
        if !self.database.is_shared() {
            return Ok(());
        }
        let mut transaction = self.database.begin().await?;
        transaction
            .run("DELETE FROM nodes WHERE id = $1", &cells![self.run])
            .await?;
        free_claims(&mut transaction).await?;
        transaction.commit().await
    }

    /// Keeps the lease, and hears the other nodes. Never returns.
    pub(super) async fn follow(&self) {
        if !self.database.is_shared() {
            return std::future::pending().await;
        }
        let (mut listener, mut steady) = (None, None::<(Instant, Instant)>);
        loop {
            // While this node could not write, the others perhaps could not either, so that time does not count.
            let since = steady
                .filter(|(_, last)| last.elapsed() < CLOSED_LEASE)
                .map_or_else(Instant::now, |(since, _)| since);
            // The writer reports a failing store.
            steady = timeout(LEASE, self.beat(since.elapsed()))
                .await
                .ok()
                .and_then(Result::ok)
                .map(|()| (since, Instant::now()));
            if listener.is_none() {
                listener = self.database.listen().await.ok();
            }
            let (next_beat, mut topic) = (tokio::time::Instant::now() + BEAT, None);
            while topic != Some(Topic::Directory) {
                if topic != Some(Topic::Work) {
                    self.watchers.notify_one();
                }
                if topic != Some(Topic::Watchers) && steady.is_some() {
                    let _ = timeout(BEAT, self.discover()).await;
                }
                let Some(open) = &mut listener else {
                    tokio::time::sleep_until(next_beat).await;
                    break;
                };
                match timeout_at(next_beat, open.next()).await {
                    Ok(Ok(heard)) if tokio::time::Instant::now() < next_beat => topic = Some(heard),
                    Ok(Err(_)) => listener = None,
                    _ => break,
                }
            }
        }
    }

    async fn beat(&self, steady_for: Duration) -> Result<(), StoreError> {
        let mut transaction = self.begin().await?;
        self.renew(&mut transaction).await?;
        let after = |lease: Duration| {
            if steady_for > lease {
                lease
            } else {
                Duration::MAX
            }
        };
        if self
            .bury(&mut transaction, after(CLOSED_LEASE), after(LEASE))
            .await?
        {
            free_claims(&mut transaction).await?;
        }
        let others = sound(&transaction.run(OTHERS, &cells![self.run]).await?, |row| {
            row.json::<Node>(0)
        });
        self.routing().foreign_keys = others
            .into_iter()
            .flat_map(|node| node.course_keys)
            .collect();
        transaction.commit().await
    }

    async fn renew(&self, connection: &mut Connection) -> Result<(), StoreError> {
        const RENEW: &str = concat!(
            "INSERT INTO nodes (id, beat_at, seen, state) VALUES ($1, ",
            now!(),
            ", $2, $3)
             ON CONFLICT (id) DO UPDATE SET beat_at = excluded.beat_at, seen = $2, state = $3"
        );
        let row = cells![self.run, *self.seen.lock(), json(&self.own_node())];
        connection.run(RENEW, &row).await.map(drop)
    }

    /// Removes the nodes that have been silent for so long, and returns whether there were any. A node's session holds
    /// a lock on its id.
    async fn bury(
        &self,
        connection: &mut Connection,
        if_closed: Duration,
        if_open: Duration,
    ) -> Result<bool, StoreError> {
        const BURY: &str = concat!(
            "DELETE FROM nodes WHERE id <> $1
             AND CASE WHEN ",
            now!(),
            " - beat_at < $2 THEN false WHEN ",
            now!(),
            " - beat_at >= $3 THEN true
                 ELSE pg_try_advisory_xact_lock(id) END
             RETURNING state"
        );
        let [if_closed, if_open] = [if_closed, if_open].map(|lease| Timestamp(0) + lease);
        let dead = connection
            .run(BURY, &cells![self.run, if_closed, if_open])
            .await?;
        for node in sound(&dead, |row| row.json::<Node>(0)) {
            tracing::warn!(
                node = node.name,
                "taking over the work of a node that has gone"
            );
        }
        Ok(!dead.is_empty())
    }

    /// Finds the lanes in which rows wait, whoever stored them.
    async fn discover(&self) -> Result<(), StoreError> {
        claims::discover(&self.database.readers, &self.jobs).await?;
        claims::discover(&self.database.readers, &self.callbacks).await?;
        self.queue.wake();
        Ok(())
    }

    /// Has every node give up the jobs for a phone, or all its jobs and callbacks, so that they are read again.
    /// Returns what to [`Self::spread`] after the commit.
    pub(super) async fn recall(
        &self,
        connection: &mut Connection,
        phone: Option<&Address>,
    ) -> Result<Option<Id>, StoreError> {
        self.recall_here(phone);
        accounts::log_change(
            self,
            connection,
            [
                "",
                accounts::RECALL,
                &phone.map(Address::to_string).unwrap_or_default(),
            ],
        )
        .await
    }

    pub(super) fn recall_here(&self, phone: Option<&Address>) {
        self.jobs
            .recall(|job| phone.is_none_or(|phone| job.to == *phone));
        self.callbacks.recall(|_| phone.is_none());
    }

    /// Waits a little until every live node has a change to the directory.
    pub(super) async fn spread(&self, change: Option<Id>) {
        const BEHIND: &str = concat!(
            "SELECT id FROM nodes WHERE id <> $1 AND seen < $2 AND ",
            now!(),
            " - beat_at < $3"
        );
        let Some(change) = change else { return };
        let cells = cells![self.run, change, Timestamp(0) + CLOSED_LEASE];
        let wait = async {
            while self
                .database
                .readers
                .run(BEHIND, &cells)
                .await
                .is_ok_and(|behind| !behind.is_empty())
            {
                sleep(Duration::from_millis(2)).await;
            }
        };
        let _ = timeout(SPREAD, wait).await;
    }

    pub fn own_node(&self) -> Node {
        let (name, version) = (
            self.settings.node.clone(),
            env!("CARGO_PKG_VERSION").to_owned(),
        );
        let routing = self.routing();
        let course_keys = routing
            .table()
            .courses
            .iter()
            .map(|course| course.key.clone())
            .collect();
        Node {
            id: self.run,
            name,
            version,
            links: routing.links().cloned().collect(),
            course_keys,
        }
    }

    /// As they were at their last beat.
    pub async fn other_nodes(&self) -> Result<Vec<Node>, StoreError> {
        let rows = self.database.readers.run(OTHERS, &cells![self.run]).await?;
        Ok(sound(&rows, |row| row.json(0)))
    }
}

/// Frees what is held by no node that is alive.
async fn free_claims(transaction: &mut Transaction<'_>) -> Result<(), StoreError> {
    const WATCHERS: &str = "UPDATE watchers SET node = NULL, due_at = COALESCE(due_at, 0)
        WHERE node IS NOT NULL AND node NOT IN (SELECT id FROM nodes)";
    for sql in [
        Job::statements().free,
        Callback::statements().free,
        WATCHERS,
    ] {
        transaction.run(sql, &[]).await?;
    }
    transaction.announce(Topic::Work);
    transaction.announce(Topic::Watchers);
    Ok(())
}
