//! A node's connections to its database: one that writes, and a pool that reads.

use std::fs::File;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use tokio::sync::Mutex;
use tokio::time::{Instant, timeout};

use super::connection::Connection;
use super::location::{Location, USE_LOCK, take_use_lock};
use super::notify::Listener;
use super::readers::Readers;
use super::{WAIT_LIMIT, cluster_state, locks};
use crate::model::id::{Id, IdGenerator, IdType, NodeId};
use crate::model::time::Timestamp;
use crate::store::StoreError;

/// The settings of the PostgreSQL session that writes.
///
/// The idle time-out ends a hung node's transaction, and so frees its locks, before the other nodes
/// stop waiting for them. Each statement is planned only once, and never as a read of a whole
/// index.
pub(in crate::store) const WRITER_SETTINGS: &str = "
    SET idle_in_transaction_session_timeout = '3s';
    SET plan_cache_mode = force_generic_plan;
    SET enable_indexonlyscan = off";

/// The writing connection, with the state of its last transaction.
#[derive(Default)]
pub(super) struct WriterSlot {
    /// The connection that writes. It is `None` after a failure, and while a transaction has it.
    pub connection: Option<Connection>,
    /// A transaction was begun, and has been neither committed nor rolled back.
    pub in_transaction: bool,
    pub transactions_begun: u64,
    /// The first id of this node's last committed transaction, which names its row in `commits`.
    pub last_commit: Id,
    /// When an attempt to connect last failed.
    connect_failed_at: Option<Instant>,
}

impl WriterSlot {
    /// Rolls back an unfinished transaction. If that fails, the connection is discarded.
    pub async fn roll_back(&mut self) {
        if !self.in_transaction {
            return;
        }
        self.in_transaction = false;

        let Some(connection) = self.connection.take() else {
            return;
        };
        let result = match connection.session() {
            Some(session) => timeout(WAIT_LIMIT, session.roll_back()).await,
            None => timeout(WAIT_LIMIT, connection.script("ROLLBACK")).await,
        };
        if matches!(result, Ok(Ok(()))) {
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
    pub(super) writer: Arc<Mutex<WriterSlot>>,
    readers: Readers,
    pub(super) ids: parking_lot::Mutex<IdGenerator>,
    /// Whether a commit's answer was lost, and this node is finding out what became of the commit.
    pub(super) is_in_doubt: AtomicBool,
    /// Keeps a second daemon away from a SQLite file.
    _file_lock: Option<File>,
}

impl Database {
    /// Connects to the database, and migrates its schema to the newest version.
    pub async fn open(location: Location, node: NodeId) -> Result<Self, StoreError> {
        let database = Self {
            _file_lock: location.lock_file()?,
            readers: Readers::new(&location),
            location,
            node,
            writer: Arc::default(),
            ids: parking_lot::Mutex::default(),
            is_in_doubt: AtomicBool::new(false),
        };

        database
            .location
            .connect_and_migrate()
            .await?
            .close()
            .await?;
        let writer = database.connect_writer().await?;
        database.writer.lock().await.connection = Some(writer);
        Ok(database)
    }

    pub fn node(&self) -> NodeId {
        self.node
    }

    /// Whether other nodes may be using the database too.
    pub fn is_shared(&self) -> bool {
        matches!(self.location, Location::Postgres(_))
    }

    pub fn is_in_doubt(&self) -> bool {
        self.is_in_doubt.load(Ordering::Relaxed)
    }

    pub fn readers(&self) -> &Readers {
        &self.readers
    }

    pub async fn listen(&self) -> Result<Listener, StoreError> {
        Listener::connect(&self.location, self.node).await
    }

    /// Reserves `count` consecutive ids for the open transaction, and returns the first.
    pub fn reserve_ids(&self, count: usize) -> Id {
        // On PostgreSQL the transaction's block decides the ids, and the clock plays no part.
        let now = if self.is_shared() {
            Timestamp::default()
        } else {
            Timestamp::now()
        };
        self.ids.lock().reserve(count, now)
    }

    /// See [`Store::settled_id`](crate::store::Store::settled_id).
    pub async fn settled_id(&self) -> Result<Id, StoreError> {
        if !self.is_shared() {
            return Ok(Id::latest());
        }
        cluster_state::settled_id(&self.readers).await
    }

    /// Waits until every write transaction that is open now, on any node of a cluster, has ended.
    pub async fn wait_for_open_transactions(&self) -> Result<(), StoreError> {
        if !self.is_shared() {
            return Ok(());
        }
        locks::wait_for_open_transactions(&self.readers).await
    }

    /// Takes the writing connection out of `slot`, and replaces it if it is broken.
    ///
    /// `waiting_since` is when the caller began to wait for the slot. If connecting has failed
    /// since then, the caller fails at once, so that the callers do not wait for one time-out each.
    pub(super) async fn take_writer(
        &self,
        slot: &mut WriterSlot,
        waiting_since: Instant,
    ) -> Result<Connection, StoreError> {
        slot.roll_back().await;
        if let Some(connection) = slot.connection.take()
            && connection
                .session()
                .is_none_or(|session| !session.is_broken())
        {
            return Ok(connection);
        }

        if slot
            .connect_failed_at
            .is_some_and(|time| time > waiting_since)
        {
            return Err(StoreError::ConnectionLost);
        }
        let connected = self.connect_writer().await;
        if connected.is_err() {
            slot.connect_failed_at = Some(Instant::now());
        }
        connected
    }

    /// Opens a connection for writing. When it returns, this node's previous session has ended, and
    /// can no longer commit anything.
    pub(super) async fn connect_writer(&self) -> Result<Connection, StoreError> {
        // Whatever has ended the last writing session has most likely hit the readers too.
        self.readers.close_idle();

        let mut connection = self.location.connect().await?;
        if !self.is_shared() {
            return Ok(connection);
        }

        let settings = format!("{WRITER_SETTINGS}; SELECT pg_advisory_lock_shared({USE_LOCK})");
        take_use_lock(&connection, &settings).await?;

        // After a silent link, the server may still keep the previous session and its locks.
        connection.end_session_of(self.node).await?;
        let node_lock = format!("SELECT pg_advisory_lock({})", self.node);
        connection.script(&node_lock).await?;

        if let Connection::Postgres { is_pipelined, .. } = &mut connection {
            *is_pipelined = true;
        }
        Ok(connection)
    }

    pub async fn close(&self) -> Result<(), StoreError> {
        self.readers.close_idle();
        match self.writer.lock().await.connection.take() {
            Some(connection) => connection.close().await,
            None => Ok(()),
        }
    }
}
