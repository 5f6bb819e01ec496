//! A node's one connection for writing, and the transactions on it.

use std::collections::BTreeSet;
use std::fs::File;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use tokio::sync::{Mutex, MutexGuard};
use tokio::time::timeout;

use super::WAIT_LIMIT;
use super::connection::{Connection, Readers};
use super::location::{Location, USE_LOCK, take_use_lock};
use super::notify::Topic;
use super::parameter::{Param, params};
use super::row::Rows;
use super::statement::{Statement, statements};
use crate::model::id::{ChangeId, Id, IdGenerator, NodeId};
use crate::model::time::Timestamp;
use crate::store::StoreError;

/// The PostgreSQL advisory lock that every write transaction takes, so that nodes write in turn.
const WRITE_LOCK: i64 = USE_LOCK + 1;

statements! {
    BEGIN: Statement on Sqlite = "BEGIN IMMEDIATE";
    COMMIT: Statement on Sqlite = "COMMIT";
    ROLLBACK: Statement = "ROLLBACK";
    ALLOW_LONG_PAUSE: Statement on Postgres =
        "SET LOCAL idle_in_transaction_session_timeout = '15s'";
}

/// The writing connection, with the state of its last transaction.
#[derive(Default)]
struct WriterSlot {
    /// The connection that writes. It is `None` after a failure, and while a [`Transaction`] has
    /// it.
    connection: Option<Connection>,
    /// A transaction was begun, and has been neither committed nor rolled back.
    in_transaction: bool,
    transactions_begun: u64,
}

impl WriterSlot {
    /// Rolls back an unfinished transaction. If that fails, the connection is discarded.
    async fn roll_back(&mut self) {
        if !self.in_transaction {
            return;
        }
        self.in_transaction = false;

        let Some(mut connection) = self.connection.take() else {
            return;
        };
        let result = timeout(WAIT_LIMIT, connection.run(&ROLLBACK, params! {})).await;
        if matches!(result, Ok(Ok(_))) {
            self.connection = Some(connection);
        }
    }
}

/// The connections of one node to its database: one that writes, and a pool that reads.
pub struct Database {
    location: Location,
    node: NodeId,
    /// The connection that writes. Its mutex serves waiters in order, so the group commit cannot
    /// starve other writes.
    writer: Arc<Mutex<WriterSlot>>,
    readers: Readers,
    ids: parking_lot::Mutex<IdGenerator>,
    /// Keeps a second daemon away from a SQLite file.
    _file_lock: Option<File>,
}

impl Database {
    /// Connects to the database, and migrates its schema to the newest version.
    pub async fn open(location: Location, node: NodeId) -> Result<Self, StoreError> {
        let database = Self {
            _file_lock: location.lock_file()?,
            readers: location.readers(),
            location,
            node,
            writer: Arc::default(),
            ids: parking_lot::Mutex::default(),
        };

        let mut migrating = database.location.connect().await?;
        if database.is_shared() {
            let lock = format!("SELECT pg_advisory_lock_shared({USE_LOCK})");
            take_use_lock(&mut migrating, lock).await?;
        }
        database.location.migrate(&mut migrating, None).await?;

        // Open the write connection before closing the one that migrated, so that this node holds
        // PostgreSQL's `USE_LOCK` without a gap.
        let writer = database.connect_writer().await?;
        database.writer.lock().await.connection = Some(writer);
        migrating.close().await?;
        Ok(database)
    }

    pub fn node(&self) -> NodeId {
        self.node
    }

    /// Whether other nodes may be using the database too.
    pub fn is_shared(&self) -> bool {
        matches!(self.location, Location::Postgres(_))
    }

    pub fn readers(&self) -> &Readers {
        &self.readers
    }

    /// Reserves `count` consecutive ids, and returns the first.
    pub fn reserve_ids(&self, count: usize) -> Id {
        self.ids.lock().reserve(count, Timestamp::now())
    }

    /// Makes every later id greater than `highest`.
    pub fn skip_ids_through(&self, highest: Id) {
        self.ids.lock().skip_through(highest);
    }

    async fn connect_writer(&self) -> Result<Connection, StoreError> {
        let mut connection = self.location.connect().await?;
        if self.is_shared() {
            // The idle time-out ends a hung node's transaction, and so frees the write lock, before
            // the other nodes stop waiting for that lock. The advisory lock on this node's id shows
            // the other nodes that its session is alive.
            let session = format!(
                "SET idle_in_transaction_session_timeout = '3s';
                 SELECT pg_advisory_lock_shared({USE_LOCK}), pg_advisory_lock_shared({})",
                self.node
            );
            take_use_lock(&mut connection, session).await?;
        }
        Ok(connection)
    }

    /// Waits for the right to write, and starts a transaction.
    ///
    /// It first rolls back an unfinished earlier transaction, and replaces a dead connection.
    pub async fn begin(&self) -> Result<Transaction<'_>, StoreError> {
        let mut slot = self.writer.lock().await;
        slot.roll_back().await;
        let connection = match slot.connection.take() {
            Some(connection) => connection,
            None => self.connect_writer().await?,
        };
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
            let begin = self.begin_with_write_lock(&mut transaction);
            transaction.cluster = Some(timeout(WAIT_LIMIT * 2, begin).await??);
        } else {
            transaction.run(&BEGIN, params! {}).await?;
        }
        Ok(transaction)
    }

    /// Begins on PostgreSQL, takes the write lock and reads the cluster's state, in one round trip.
    async fn begin_with_write_lock(
        &self,
        connection: &mut Connection,
    ) -> Result<ClusterState, StoreError> {
        let script = format!(
            "BEGIN ISOLATION LEVEL READ COMMITTED;
             SELECT pg_advisory_xact_lock({WRITE_LOCK});
             SELECT last_id,
                 (SELECT COALESCE(MAX(id), 0) FROM changes) AS last_change,
                 (SELECT COUNT(*) FROM nodes WHERE id = {}) AS is_member
             FROM cluster",
            self.node
        );
        let rows = connection.script(script).await?;

        // Skip the first row, which is the result of `pg_advisory_xact_lock`.
        let Some(row) = rows.iter().nth(1) else {
            return Err(StoreError::Damaged("the table cluster is empty".to_owned()));
        };
        let state = ClusterState {
            last_id: row.get("last_id")?,
            last_change: row.get("last_change")?,
            is_member: row.get("is_member")?,
        };
        self.skip_ids_through(state.last_id);
        Ok(state)
    }

    /// Runs one statement as a transaction of its own.
    pub async fn run_and_commit<const N: usize>(
        &self,
        statement: &'static Statement,
        params: [Param<'_>; N],
    ) -> Result<Rows, StoreError> {
        let mut transaction = self.begin().await?;
        let rows = transaction.run(statement, params).await?;
        transaction.commit().await?;
        Ok(rows)
    }

    pub async fn close(&self) -> Result<(), StoreError> {
        self.readers.close().await;
        match self.writer.lock().await.connection.take() {
            Some(connection) => connection.close().await,
            None => Ok(()),
        }
    }
}

/// What a transaction on PostgreSQL reads about the cluster, once it has the write lock.
#[derive(Clone, Copy)]
pub struct ClusterState {
    /// The highest id that any node has committed.
    last_id: Id,
    /// The newest row of `changes`.
    pub last_change: ChangeId,
    /// Whether this node has a row in `nodes`. Another node deletes that row if this node's
    /// heartbeats stop.
    pub is_member: bool,
}

/// A write transaction, from [`Store::begin`](crate::store::Store::begin).
///
/// No other transaction writes, on any node, until this one commits. On this node none starts until
/// the value is dropped, so the owner can update in-memory caches after the commit without a race.
/// Dropping it before the commit rolls it back.
pub struct Transaction<'a> {
    database: &'a Database,
    slot: MutexGuard<'a, WriterSlot>,
    /// The write connection. It is always `Some`, until `drop` moves it back into the `WriterSlot`.
    connection: Option<Connection>,
    cluster: Option<ClusterState>,
    topics: BTreeSet<Topic>,
}

impl Transaction<'_> {
    /// The cluster's state when the transaction began, or `None` on SQLite.
    pub fn cluster(&self) -> Option<ClusterState> {
        self.cluster
    }

    /// Makes the commit announce `topic` to the other nodes with PostgreSQL's NOTIFY. It has no
    /// effect on SQLite.
    pub fn announce(&mut self, topic: Topic) {
        self.topics.insert(topic);
    }

    /// Returns this transaction's number among the write transactions that this process has begun.
    /// Consecutive numbers mean that nothing else wrote in between.
    ///
    /// It is `None` on PostgreSQL, where other nodes' transactions cannot be counted.
    pub fn sequence_number(&self) -> Option<u64> {
        match self.cluster {
            Some(_) => None,
            None => Some(self.slot.transactions_begun),
        }
    }

    /// Lets the caller compute for some seconds between two statements. PostgreSQL would otherwise
    /// treat the node as hung and end its session.
    pub async fn allow_long_pause(&mut self) -> Result<(), StoreError> {
        if self.is_postgres() {
            self.run(&ALLOW_LONG_PAUSE, params! {}).await?;
        }
        Ok(())
    }

    /// Commits the transaction, and returns once it is synced to disk.
    pub async fn commit(&mut self) -> Result<(), StoreError> {
        if let Some(cluster) = self.cluster {
            let script = self.postgres_commit_script(cluster);
            self.script(script).await?;
        } else {
            self.run(&COMMIT, params! {}).await?;
        }
        self.slot.in_transaction = false;
        Ok(())
    }

    /// The SQL that records the last id used, sends the announcements and commits.
    fn postgres_commit_script(&self, cluster: ClusterState) -> String {
        let mut script = String::new();
        let last_id = self.database.ids.lock().last();
        if last_id > cluster.last_id {
            script.push_str(&format!("UPDATE cluster SET last_id = {last_id};"));
        }
        for topic in &self.topics {
            script.push_str(&topic.notify_sql(self.database.node));
        }
        script + "COMMIT"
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
        self.slot.connection = self.connection.take();
        if self.slot.in_transaction {
            // Roll back now. Otherwise the write lock would block the other nodes until this
            // node's next transaction.
            let writer = self.database.writer.clone();
            tokio::spawn(async move { writer.lock().await.roll_back().await });
        }
    }
}
