//! A write transaction, and finding out what became of a commit whose answer was lost.
//!
//! On PostgreSQL each commit inserts a row into the table `commits`. If the connection fails before
//! COMMIT is answered, the node reconnects, ends its old session, and looks for that row.
//! `pg_xact_status` would not do: after a failover, the new primary may have given the same
//! transaction id to another transaction.

use std::collections::BTreeSet;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::Ordering;
use std::time::Duration;

use tokio::sync::MutexGuard;
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::cluster_state::{self, ClusterState, database_now};
use super::connection::Connection;
use super::database::{Database, WriterSlot};
use super::locks::Access;
use super::notify::Topic;
use super::parameter::{Param, params};
use super::row::Rows;
use super::statement::{Statement, statements};
use crate::model::id::{Id, IdGenerator};
use crate::model::time::Timestamp;
use crate::store::StoreError;

/// How long after sending COMMIT a node keeps trying to learn the outcome.
const OUTCOME_DEADLINE: Duration = Duration::from_secs(30);
const PAUSE_BETWEEN_LOOKUPS: Duration = Duration::from_millis(200);
/// How long a transaction waits for the node's other transactions, on PostgreSQL.
const TURN_DEADLINE: Duration = Duration::from_secs(35);

statements! {
    BEGIN_ON_SQLITE: Statement on Sqlite = "BEGIN IMMEDIATE";
    COMMIT_ON_SQLITE: Statement on Sqlite = "COMMIT";
    BEGIN_ON_POSTGRES: Statement on Postgres = "BEGIN ISOLATION LEVEL READ COMMITTED";

    MARK_COMMIT: Statement on Postgres = concat!(
        "WITH previous AS (DELETE FROM commits WHERE node = :node AND id = :previous)
         INSERT INTO commits (node, id, at) VALUES (:node, :id, ", database_now!(), ")"
    );

    /// Finds a commit's row, and writes it again. A commit can be visible on the primary before a
    /// synchronous standby has it. This write is answered only when the standby has both.
    CONFIRM_COMMIT: Statement on Postgres =
        "UPDATE commits SET at = at WHERE node = :node AND id = :id RETURNING id";

    /// Deletes the last rows of the nodes that have stopped more than a day ago.
    FORGET_OLD_COMMITS: Statement on Postgres =
        concat!("DELETE FROM commits WHERE at < ", database_now!(), " - 86400000");
}

/// A write transaction, from [`Store::begin`](crate::store::Store::begin).
///
/// On this node no other transaction starts until the value is dropped, so the owner can update
/// in-memory caches after the commit without a race. Other nodes may write at the same time, unless
/// its [`Access`] is exclusive. Dropping it before the commit rolls it back.
pub struct Transaction<'a> {
    database: &'a Database,
    slot: MutexGuard<'a, WriterSlot>,
    /// The write connection. It is always `Some`, until `drop` moves it back into the `WriterSlot`.
    connection: Option<Connection>,
    cluster: Option<ClusterState>,
    topics: BTreeSet<Topic>,
}

impl Database {
    /// Waits for this node's other transactions, and starts one.
    pub async fn begin(&self, access: Access) -> Result<Transaction<'_>, StoreError> {
        if self.is_in_doubt() {
            return Err(StoreError::ConnectionLost);
        }
        let waiting_since = Instant::now();
        let mut slot = if self.is_shared() {
            timeout(TURN_DEADLINE, self.writer.lock()).await?
        } else {
            self.writer.lock().await
        };
        let connection = self.take_writer(&mut slot, waiting_since).await?;
        slot.in_transaction = true;
        slot.transactions_begun += 1;

        let mut transaction = Transaction {
            database: self,
            slot,
            connection: Some(connection),
            cluster: None,
            topics: BTreeSet::new(),
        };
        if self.is_shared() {
            transaction.begin_on_postgres(access).await?;
        } else {
            transaction.send(&BEGIN_ON_SQLITE, params! {}).await?;
        }
        Ok(transaction)
    }

    /// Runs one statement as a transaction of its own.
    pub async fn run_and_commit<const N: usize>(
        &self,
        statement: &'static Statement,
        params: [Param<'_>; N],
    ) -> Result<Rows, StoreError> {
        let mut transaction = self.begin(Access::Shared).await?;
        let rows = transaction.run(statement, params).await?;
        transaction.commit().await?;
        Ok(rows)
    }
}

impl Transaction<'_> {
    /// Begins, takes the write lock and reads the cluster's state, in one round trip.
    async fn begin_on_postgres(&mut self, access: Access) -> Result<(), StoreError> {
        self.send(&BEGIN_ON_POSTGRES, params! {}).await?;
        self.take_write_lock(access).await?;
        let cluster = ClusterState::read(self, self.database.node()).await?;

        let mut ids = IdGenerator::default();
        ids.skip_through(cluster.ids().start);
        *self.database.ids.lock() = ids;
        self.cluster = Some(cluster);
        Ok(())
    }

    /// The cluster's state when the transaction began, or `None` on SQLite.
    pub fn cluster(&self) -> Option<ClusterState> {
        self.cluster
    }

    /// Makes the commit announce `topic` to the other nodes with PostgreSQL's NOTIFY. It has no
    /// effect on SQLite.
    pub fn announce(&mut self, topic: Topic) {
        self.topics.insert(topic);
    }

    /// Returns this transaction's number among the write transactions of this process. Consecutive
    /// numbers mean that it began no other in between, and has learnt of no change by another node.
    pub fn sequence_number(&self) -> u64 {
        self.slot.transactions_begun
    }

    /// Leaves a gap before this transaction's [number](Self::sequence_number), because another node
    /// may have changed rows that this node has claimed.
    pub fn skip_sequence_number(&mut self) {
        self.slot.transactions_begun += 1;
    }

    /// At a node's start, makes the ids of later transactions greater than `highest`, the highest
    /// id in the database. The transaction must be exclusive.
    pub(in crate::store) async fn prepare_ids(&mut self, highest: Id) -> Result<(), StoreError> {
        if !self.is_postgres() {
            self.database.ids.lock().skip_through(highest);
            return Ok(());
        }

        // Ids also skip ahead to the clock, as they do on SQLite. A database that was restored from
        // a backup then repeats no id that a partner has already seen.
        let from_clock = IdGenerator::default().reserve(1, Timestamp::now());
        cluster_state::skip_ids_through(self, highest.max(from_clock)).await?;
        self.send(&FORGET_OLD_COMMITS, params! {}).await
    }

    /// Commits the transaction, and returns once it is synced to disk.
    ///
    /// After any error but [`StoreError::CommitUnknown`], the transaction has had no effect.
    pub async fn commit(&mut self) -> Result<(), StoreError> {
        match self.cluster {
            Some(cluster) => self.commit_on_postgres(cluster).await?,
            None => self.send(&COMMIT_ON_SQLITE, params! {}).await?,
        }
        self.slot.in_transaction = false;
        Ok(())
    }

    /// Sends COMMIT right behind the transaction's last writes. The locks that those writes take
    /// are therefore held for no round trip.
    async fn commit_on_postgres(&mut self, cluster: ClusterState) -> Result<(), StoreError> {
        let ids = cluster.ids();
        if !ids.contains(&self.database.ids.lock().last()) {
            return Err(StoreError::TooLarge);
        }

        let node = self.database.node();
        let marker = params! { node, id: ids.start, previous: self.slot.last_commit };
        self.send(&MARK_COMMIT, marker).await?;

        let mut script = String::new();
        for topic in &self.topics {
            script.push_str(&topic.notify_sql(node));
        }
        script.push_str("COMMIT");

        let deadline = Instant::now() + OUTCOME_DEADLINE;
        if let Err(error) = self.script(&script).await {
            let is_answered = self.session().is_some_and(|session| !session.is_broken());
            if is_answered || !self.find_outcome(ids.start, &error, deadline).await? {
                return Err(error);
            }
        }
        self.slot.last_commit = ids.start;
        Ok(())
    }

    /// Returns whether the transaction whose ids start at `first_id` has been committed, although
    /// its connection failed with `cause`.
    async fn find_outcome(
        &mut self,
        first_id: Id,
        cause: &StoreError,
        deadline: Instant,
    ) -> Result<bool, StoreError> {
        tracing::warn!(%cause, "a commit has no answer; asking the database for its outcome");
        let database = self.database;
        database.is_in_doubt.store(true, Ordering::Relaxed);

        let look_up = async || {
            let connection = database.connect_writer().await?;
            let marker = params! { node: database.node(), id: first_id };
            let found = connection.run(&CONFIRM_COMMIT, marker).await?;
            Ok::<_, StoreError>((connection, !found.is_empty()))
        };
        let keep_trying = async {
            loop {
                match look_up().await {
                    Ok(outcome) => return outcome,
                    Err(_) => sleep(PAUSE_BETWEEN_LOOKUPS).await,
                }
            }
        };
        let outcome = timeout_at(deadline, keep_trying).await;
        database.is_in_doubt.store(false, Ordering::Relaxed);

        let Ok((connection, is_committed)) = outcome else {
            return Err(StoreError::CommitUnknown);
        };
        tracing::info!(is_committed, "the commit's outcome is known");
        self.connection = Some(connection);
        self.slot.in_transaction = false;
        Ok(is_committed)
    }
}

impl Deref for Transaction<'_> {
    type Target = Connection;

    fn deref(&self) -> &Connection {
        self.connection.as_ref().expect("taken only by drop")
    }
}

impl DerefMut for Transaction<'_> {
    fn deref_mut(&mut self) -> &mut Connection {
        self.connection.as_mut().expect("taken only by drop")
    }
}

impl Drop for Transaction<'_> {
    fn drop(&mut self) {
        // The caller may have stopped waiting in the middle of `find_outcome`.
        self.database.is_in_doubt.store(false, Ordering::Relaxed);

        self.slot.connection = self.connection.take();
        if self.slot.in_transaction {
            // Roll back now. Otherwise the transaction's locks would block the other nodes until
            // this node's next transaction.
            let writer = self.database.writer.clone();
            tokio::spawn(async move { writer.lock().await.roll_back().await });
        }
    }
}
