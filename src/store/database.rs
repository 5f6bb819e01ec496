//! Opening and migrating the database, and this node's one connection that writes.

use std::fs::{self, File, TryLockError};
use std::ops::{Deref, DerefMut};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::Deserialize;
use sqlx::postgres::{PgConnectOptions, PgPoolOptions};
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions, SqliteSynchronous};
use sqlx::{ConnectOptions, Executor};
use tokio::sync::{Mutex, MutexGuard};
use tokio::time::timeout;

use super::StoreError;
use super::sql::{Cell, Connection, Readers, Row};

const READERS: u32 = 4;
/// How long to wait for a connection or a lock before calling the store unavailable.
const PATIENCE: Duration = Duration::from_secs(5);

/// The session of the PostgreSQL writer. Its statements are planned once, perhaps while the tables are empty, so the
/// plans that only suit small tables are ruled out. The keep-alives free the lock of a machine that has died.
const POSTGRES_SESSION: &str = "SET enable_seqscan = off; SET enable_hashjoin = off; SET enable_mergejoin = off;
    SET enable_bitmapscan = off; SET jit = off; SET lock_timeout = '5s'; SET client_min_messages = warning;
    SET tcp_keepalives_idle = 5; SET tcp_keepalives_interval = 2; SET tcp_keepalives_count = 3";
/// The number is "parlayd" in ASCII.
const POSTGRES_LOCK: &str = "SELECT pg_advisory_lock(31632340931017060)";
const LOCK_NOT_AVAILABLE: &str = "55P03";

/// The `database` setting.
#[derive(Clone, Deserialize)]
#[serde(try_from = "String")]
pub enum Location {
    Sqlite(PathBuf),
    Postgres(Box<PgConnectOptions>),
}

impl Default for Location {
    fn default() -> Self {
        Self::Sqlite("data/parlayd.db".into())
    }
}

impl TryFrom<String> for Location {
    type Error = String;

    fn try_from(url: String) -> Result<Self, String> {
        match url.split_once("://") {
            Some(("sqlite", path)) if !path.is_empty() && !path.contains('?') && path != ":memory:" => {
                Ok(Self::Sqlite(path.into()))
            }
            Some(("postgres" | "postgresql", _)) => {
                url.parse().map(|options| Self::Postgres(Box::new(options))).map_err(|error| error.to_string())
            }
            _ => {
                Err("write \"sqlite://PATH\" (a file, with no options) or \"postgres://USER:PASSWORD@HOST/NAME\""
                    .into())
            }
        }
    }
}

#[derive(Default)]
struct Slot {
    connection: Option<Connection>,
    /// A transaction was begun and not committed.
    unfinished: bool,
}

pub struct Database {
    location: Location,
    /// Its queue is fair, so the group commit cannot starve other writes.
    writer: Mutex<Slot>,
    pub readers: Readers,
    _lock: Option<File>,
}

impl Database {
    pub async fn open(location: Location) -> Result<Self, StoreError> {
        let lock = match &location {
            Location::Sqlite(path) => Some(create_and_lock(path)?),
            Location::Postgres(_) => None,
        };
        let mut connection = connect(&location).await?;
        match &mut connection {
            Connection::Sqlite(db) => sqlx::migrate!("migrations/sqlite").run_direct(None, db, false).await?,
            Connection::Postgres(db) => sqlx::migrate!("migrations/postgres").run_direct(None, db, false).await?,
        }
        let readers = match &location {
            Location::Sqlite(path) => {
                let pool = SqlitePoolOptions::new().max_connections(READERS).acquire_timeout(PATIENCE);
                Readers::Sqlite(pool.test_before_acquire(false).connect_lazy_with(sqlite(path).read_only(true)))
            }
            Location::Postgres(options) => {
                let pool = PgPoolOptions::new().max_connections(READERS).acquire_timeout(PATIENCE);
                Readers::Postgres(pool.connect_lazy_with(options.clone().disable_statement_logging()))
            }
        };
        let writer = Mutex::new(Slot { connection: Some(connection), unfinished: false });
        Ok(Self { location, writer, readers, _lock: lock })
    }

    /// Starts a write. What an earlier one left unfinished is rolled back, and a dead connection is replaced.
    pub async fn begin(&self) -> Result<Transaction<'_>, StoreError> {
        let mut slot = self.writer.lock().await;
        let mut connection = slot.connection.take();
        if let Some(old) = connection.as_mut().filter(|_| slot.unfinished)
            && !matches!(timeout(PATIENCE, old.run("ROLLBACK", &[])).await, Ok(Ok(_)))
        {
            connection = None;
        }
        let mut connection = match connection {
            Some(connection) => connection,
            None => connect(&self.location).await?,
        };
        connection.run(if connection.is_postgres() { "BEGIN" } else { "BEGIN IMMEDIATE" }, &[]).await?;
        slot.unfinished = true;
        Ok(Transaction { slot, connection: Some(connection) })
    }

    /// Runs one statement as a transaction of its own.
    pub async fn change(&self, sql: &'static str, cells: &[Cell<'_>]) -> Result<Vec<Row>, StoreError> {
        let mut transaction = self.begin().await?;
        let rows = transaction.run(sql, cells).await?;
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

/// The right to write. It lasts until the value is dropped, so caches can be updated in step with the commit.
pub struct Transaction<'a> {
    slot: MutexGuard<'a, Slot>,
    /// Present until `drop` puts it back.
    connection: Option<Connection>,
}

impl Transaction<'_> {
    /// Returns once the commit is synced.
    pub async fn commit(&mut self) -> Result<(), StoreError> {
        self.run("COMMIT", &[]).await?;
        self.slot.unfinished = false;
        Ok(())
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
    }
}

fn sqlite(path: &Path) -> SqliteConnectOptions {
    SqliteConnectOptions::new().filename(path).busy_timeout(PATIENCE).row_buffer_size(4096).disable_statement_logging()
}

async fn connect(location: &Location) -> Result<Connection, StoreError> {
    match location {
        Location::Sqlite(path) => {
            let options = sqlite(path)
                .journal_mode(SqliteJournalMode::Wal)
                .synchronous(SqliteSynchronous::Full)
                .pragma("temp_store", "memory")
                .pragma("cache_size", "-8192")
                .pragma("wal_autocheckpoint", "4000")
                .pragma("journal_size_limit", "33554432");
            Ok(Connection::Sqlite(options.connect().await?))
        }
        Location::Postgres(options) => {
            let options = options.clone().application_name("parlayd").disable_statement_logging();
            let mut db = timeout(PATIENCE, options.connect()).await.map_err(|_| StoreError::TimedOut)??;
            db.execute(POSTGRES_SESSION).await?;
            db.execute(POSTGRES_LOCK).await.map_err(|error| {
                let code = error.as_database_error().and_then(|error| error.code());
                if code.is_some_and(|code| code == LOCK_NOT_AVAILABLE) { StoreError::InUse } else { error.into() }
            })?;
            Ok(Connection::Postgres(db))
        }
    }
}

/// Creates the file for its owner alone, since it holds message text, and keeps a second daemon away from it.
fn create_and_lock(path: &Path) -> Result<File, StoreError> {
    let failed = |error| StoreError::File(path.to_owned(), error);
    let open = |path: &Path| File::options().append(true).create(true).mode(0o600).open(path).map_err(failed);
    fs::create_dir_all(path.parent().unwrap_or(path)).map_err(failed)?;
    let lock = open(&path.with_added_extension("lock"))?;
    lock.try_lock().map_err(|error| match error {
        TryLockError::WouldBlock => StoreError::InUse,
        TryLockError::Error(error) => failed(error),
    })?;
    open(path)?;
    Ok(lock)
}
