//! All SQL, written once for SQLite and PostgreSQL. No rule about messages lives here: those are in
//! [`crate::engine`].
//!
//! | Folder | Job |
//! |---|---|
//! | [`db`] | Connections, transactions, statements and rows |
//! | [`tables`] | Statements and row types, in one file for each table or group of tables |
//! | [`upkeep`] | SQL that spans tables: search, retention, erasure and copying |

pub mod db;
mod error;
#[cfg(test)]
mod statement_tests;
pub mod tables;
pub mod upkeep;

use std::path::Path;

use parking_lot::Mutex;

pub use self::db::Location;
use self::db::{Access, Database, Key, Readers, Transaction, params, statements};
pub use self::error::StoreError;
use crate::model::id::{Id, InboundId, NodeId};

statements! {
    HIGHEST_ID: Statement = "
        SELECT COALESCE(MAX(id), 0) AS id FROM (
            SELECT MAX(id) AS id FROM deliveries
            UNION ALL SELECT MAX(id) FROM inbound
            UNION ALL SELECT MAX(id) FROM callbacks
            UNION ALL SELECT MAX(id) FROM orphan_receipts
            UNION ALL SELECT MAX(id) FROM audit
            UNION ALL SELECT MAX(id) FROM incidents
            UNION ALL SELECT MAX(id) FROM traces
            UNION ALL SELECT MAX(id) FROM traced_pdus
            UNION ALL SELECT MAX(id) FROM batches
            UNION ALL SELECT MAX(id) FROM time_ranges
            UNION ALL SELECT MAX(id) FROM voicemails
            UNION ALL SELECT MAX(since) FROM partners
        ) AS highest";
}

/// An open database, with the key that seals the secrets in it.
///
/// The daemon makes one with [`Store::open`] and shares it. There are two ways to use it:
///
/// - Methods of `Store` stand alone. A query runs on a pool of read-only connections, so it never
///   waits for a commit. A change is a transaction of its own.
/// - Functions in [`tables`] take the connection of a transaction from [`Store::begin`], so that
///   the engine can commit several changes together.
///
/// When a commit returns, its changes are synced to disk.
pub struct Store {
    database: Database,
    key: Key,
    /// The inbound messages of polls whose commit has an unknown outcome. Their partners got an
    /// error, so the messages must be handed out again.
    unanswered_polls: Mutex<Vec<InboundId>>,
    /// This node's rows of `usage_changes` up to this id have been added to `usage`.
    usage_folded_through: Mutex<Id>,
}

impl Store {
    /// Migrates the database, and checks that `key_file` holds its key.
    ///
    /// The key file is created if it is missing and the database has no secrets yet.
    pub async fn open(location: Location, key_file: &Path) -> Result<Self, StoreError> {
        let database = Database::open(location, NodeId::generate()).await?;

        let mut transaction = database.begin(Access::Exclusive).await?;
        let key = tables::key_check::open_key(&mut transaction, key_file).await?;
        let rows = transaction.run(&HIGHEST_ID, params! {}).await?;
        transaction.prepare_ids(rows.single()?.get("id")?).await?;
        transaction.commit().await?;
        drop(transaction);

        Ok(Self {
            database,
            key,
            unanswered_polls: Mutex::default(),
            usage_folded_through: Mutex::default(),
        })
    }

    /// The id of this process. It is written to `claimed_by` in the outbox rows that this process
    /// has taken to send.
    pub fn node(&self) -> NodeId {
        self.database.node()
    }

    /// Whether other nodes may be using the database too, which only PostgreSQL allows.
    pub fn is_shared(&self) -> bool {
        self.database.is_shared()
    }

    pub fn key(&self) -> &Key {
        &self.key
    }

    /// Returns a key that is the same on all nodes and differs for each `purpose`.
    pub fn derive_key(&self, purpose: &str) -> [u8; 32] {
        self.key.derive(purpose)
    }

    /// Returns an id that no row has. Call it only inside a transaction, for a row of that
    /// transaction.
    pub fn new_id<T: From<Id>>(&self) -> T {
        self.new_ids(1)
    }

    /// Reserves `count` consecutive ids, and returns the first.
    pub fn new_ids<T: From<Id>>(&self, count: usize) -> T {
        self.database.reserve_ids(count).into()
    }

    /// Returns the bound for a listing that must miss no row: every row that is committed now has a
    /// lower id, and no row with a lower id can still appear.
    ///
    /// In a cluster, a row can commit after one with a higher id. So this waits for the open
    /// transactions of all nodes, and must not be called inside a transaction.
    pub async fn settled_id<T: From<Id>>(&self) -> Result<T, StoreError> {
        Ok(self.database.settled_id().await?.into())
    }

    /// Waits until every write transaction that is open now, on any node of a cluster, has ended.
    /// It must not be called inside a transaction. On SQLite it returns at once.
    pub async fn wait_for_open_transactions(&self) -> Result<(), StoreError> {
        self.database.wait_for_open_transactions().await
    }

    /// Starts a transaction. In a cluster, other nodes write at the same time.
    pub async fn begin(&self) -> Result<Transaction<'_>, StoreError> {
        self.begin_with(Access::Shared).await
    }

    /// Starts a transaction during which no other node writes. Keep it short.
    pub async fn begin_exclusive(&self) -> Result<Transaction<'_>, StoreError> {
        self.begin_with(Access::Exclusive).await
    }

    pub async fn begin_with(&self, access: Access) -> Result<Transaction<'_>, StoreError> {
        self.database.begin(access).await
    }

    /// Whether this node is finding out what became of a commit whose answer was lost. It cannot
    /// write meanwhile.
    pub fn is_in_doubt(&self) -> bool {
        self.database.is_in_doubt()
    }

    /// Starts listening for what other nodes announce. Only a shared database supports it.
    pub async fn listen(&self) -> Result<db::Listener, StoreError> {
        self.database.listen().await
    }

    pub async fn close(&self) -> Result<(), StoreError> {
        self.database.close().await
    }

    fn readers(&self) -> &Readers {
        self.database.readers()
    }
}
