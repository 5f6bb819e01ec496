//! The PostgreSQL advisory locks by which the nodes of a cluster keep out of each other's way.
//!
//! | Lock | Held | By |
//! |---|---|---|
//! | [`USE_LOCK`] | For a session | Each node, shared. A command that needs the database to itself, exclusively |
//! | A schema version | For a session | Every session, shared. A migration, exclusively, to make sure that no node of that version runs |
//! | The migration lock | For a migration | The node that migrates |
//! | The node's id | For a session | That node's writing session, to show that it is alive |
//! | [`WRITE_LOCK`] | For a transaction | Every write transaction, as its [`Access`] says |
//! | A [`LockClass`] and a key | For a transaction | A transaction that reads and then changes that thing |
//!
//! SQLite has one writer, and so needs none of them.

use std::collections::{BTreeSet, HashSet};
use std::time::Duration;

use sha2::{Digest, Sha256};
use tokio::time::{sleep, timeout};

use super::WAIT_LIMIT;
use super::connection::Connection;
use super::location::USE_LOCK;
use super::parameter::params;
use super::readers::Readers;
use super::statement::statements;
use crate::model::id::NodeId;
use crate::store::StoreError;

/// The advisory lock that every write transaction takes first.
const WRITE_LOCK: i64 = USE_LOCK + 1;
/// The keys of each class share this many locks. By default the server has room for 6,400 locks in
/// all, so a lock for each key could exhaust them.
const LOCKS_PER_CLASS: u16 = 1024;
/// The pauses between looks at other transactions double from the first to the longest.
const FIRST_PAUSE: Duration = Duration::from_millis(2);
const LONGEST_PAUSE: Duration = Duration::from_millis(200);

/// The SQL of a FROM and WHERE clause that lists, as `l`, the holders of the advisory lock `$key`
/// in this database.
macro_rules! holders_of_lock {
    ($key:literal) => {
        concat!(
            "FROM pg_locks l WHERE l.locktype = 'advisory' AND l.objsubid = 1 AND l.granted
             AND l.database = (SELECT oid FROM pg_database WHERE datname = current_database())
             AND (l.classid::bigint << 32 | l.objid::bigint) = ",
            $key
        )
    };
}
pub(in crate::store) use holders_of_lock;

statements! {
    SHARE_WRITE_LOCK: Statement on Postgres = "SELECT pg_advisory_xact_lock_shared(:key)";
    TAKE_WRITE_LOCK: Statement on Postgres = "SELECT pg_advisory_xact_lock(:key)";

    LOCK_KEYS: BulkStatement("class bigint, bucket bigint") on Postgres =
        "SELECT pg_advisory_xact_lock(r.class::int, r.bucket::int) FROM {rows}";
    LOCK_CLASS: Statement on Postgres = "SELECT pg_advisory_xact_lock(:class::int, -1)";
    TRY_LOCK_CLASS: Statement on Postgres =
        "SELECT pg_try_advisory_xact_lock(:class::int, -1)::int::bigint AS is_taken";
    SHARE_CLASS: Statement on Postgres = "SELECT pg_advisory_xact_lock_shared(:class::int, -1)";

    OPEN_TRANSACTIONS: Statement on Postgres =
        concat!("SELECT l.virtualtransaction AS name ", holders_of_lock!(":key"));

    /// Ends a node's writing session. A role may end only its own sessions.
    END_SESSION: Statement on Postgres = concat!(
        "SELECT pg_terminate_backend(l.pid) ", holders_of_lock!(":node"),
        " AND l.pid IN (SELECT pid FROM pg_stat_activity WHERE usename = session_user)"
    );
}

/// Whether other nodes may write while a transaction is open.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// Other nodes write at the same time. The transaction must lock what it reads and then
    /// changes.
    Shared,
    /// The transaction waits for all open transactions, and no other begins until it ends.
    Exclusive,
}

/// A kind of thing that a transaction can lock by name, whether or not it has a row yet.
///
/// To avoid deadlocks, a transaction takes the classes in the order in which they are listed. Nodes
/// of other versions use the same numbers, so those must not change.
#[derive(Clone, Copy)]
pub enum LockClass {
    /// The rows of `nodes`, so that each heartbeat sees all earlier ones.
    Heartbeats = 1,
    /// The index for searching by phone number.
    NumberIndex = 2,
    /// A long inbound (MO) message whose parts are arriving.
    Assembly = 3,
    /// The opt-out lists and the table `changes`, whose ids must rise in the order of the commits.
    Changes = 4,
    /// All voicemail boxes together. A change to single boxes shares this lock.
    AllMailboxes = 5,
    /// One subscriber, with the voicemail box and the SIP watchers.
    Mailbox = 6,
    /// One partner's daily quota.
    Quota = 7,
    /// The tables `usage` and `traffic`.
    Totals = 8,
    /// The sweep of overdue deliveries. Nobody waits for this lock, so its order does not matter.
    Deadlines = 9,
}

/// Locks that last until the transaction ends. Waiting for one costs no round trip. The server
/// waits for the lock before it runs the next statement, which therefore sees all that the lock's
/// previous holder has committed.
impl Connection {
    /// Locks the things of one class that `keys` name. Call it once with all keys, because it takes
    /// them in an order that all nodes agree on.
    pub async fn lock(
        &self,
        class: LockClass,
        keys: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Result<(), StoreError> {
        if !self.is_postgres() {
            return Ok(());
        }
        let buckets: BTreeSet<u16> = keys.into_iter().map(bucket_of).collect();
        let mut rows = Vec::with_capacity(buckets.len());
        for bucket in buckets {
            rows.push(params! { class: class as i64, bucket });
        }
        self.send_bulk(&LOCK_KEYS, rows).await
    }

    /// Locks a class as a whole. It excludes other callers of this method and of
    /// [`Self::lock_shared`], but not of [`Self::lock`].
    pub async fn lock_all(&self, class: LockClass) -> Result<(), StoreError> {
        if !self.is_postgres() {
            return Ok(());
        }
        self.send(&LOCK_CLASS, params! { class: class as i64 })
            .await
    }

    /// Like [`Self::lock_all`], but returns false if another transaction has the lock.
    pub async fn try_lock_all(&self, class: LockClass) -> Result<bool, StoreError> {
        if !self.is_postgres() {
            return Ok(true);
        }
        let rows = self
            .run(&TRY_LOCK_CLASS, params! { class: class as i64 })
            .await?;
        rows.single()?.get("is_taken")
    }

    /// Keeps other transactions from locking a class as a whole with [`Self::lock_all`].
    pub async fn lock_shared(&self, class: LockClass) -> Result<(), StoreError> {
        if !self.is_postgres() {
            return Ok(());
        }
        self.send(&SHARE_CLASS, params! { class: class as i64 })
            .await
    }

    pub(super) async fn take_write_lock(&self, access: Access) -> Result<(), StoreError> {
        let statement = match access {
            Access::Shared => &SHARE_WRITE_LOCK,
            Access::Exclusive => &TAKE_WRITE_LOCK,
        };
        self.send(statement, params! { key: WRITE_LOCK }).await
    }

    /// Makes the server end a node's writing session, which frees that session's locks.
    pub(in crate::store) async fn end_session_of(&self, node: NodeId) -> Result<(), StoreError> {
        self.send(&END_SESSION, params! { node }).await
    }
}

fn bucket_of(key: impl AsRef<str>) -> u16 {
    let hash = Sha256::digest(key.as_ref());
    u16::from_be_bytes([hash[0], hash[1]]) % LOCKS_PER_CLASS
}

/// Waits until every write transaction that is open now, on any node, has ended. It takes no lock,
/// and so delays none of them.
pub(super) async fn wait_for_open_transactions(readers: &Readers) -> Result<(), StoreError> {
    let wait = async {
        let mut awaited = open_transactions(readers).await?;
        let mut pause = FIRST_PAUSE;
        while !awaited.is_empty() {
            sleep(pause).await;
            pause = LONGEST_PAUSE.min(pause * 2);
            let still_open = open_transactions(readers).await?;
            awaited.retain(|name| still_open.contains(name));
        }
        Ok(())
    };
    timeout(WAIT_LIMIT * 2, wait).await?
}

async fn open_transactions(readers: &Readers) -> Result<HashSet<String>, StoreError> {
    let lock = params! { key: WRITE_LOCK };
    let rows = readers.run(&OPEN_TRANSACTIONS, lock).await?;
    rows.iter().map(|row| row.get("name")).collect()
}
