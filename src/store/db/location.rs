//! Where a database is, and how to connect to it.

use std::fs::{self, File, TryLockError};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use sqlx::postgres::{PgConnectOptions, PgPoolOptions};
use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{ConnectOptions, Connection as _, Executor};
use tokio::time::timeout;

use super::connection::{Connection, Readers};
use super::sqlite::{ReadPool, WriteConnection};
use super::{MAX_READERS, WAIT_LIMIT, migrations};
use crate::store::StoreError;

/// The settings of every PostgreSQL session.
///
/// A prepared statement is planned once, perhaps while the tables are still empty, so the kinds of
/// plan that only suit small tables are switched off. The keep-alives let the server end the
/// session of a machine that has died.
const POSTGRES_SESSION: &str = "
    SET enable_seqscan = off;
    SET enable_hashjoin = off;
    SET enable_mergejoin = off;
    SET enable_bitmapscan = off;
    SET jit = off;
    SET lock_timeout = '5s';
    SET client_min_messages = warning;
    SET tcp_keepalives_idle = 5;
    SET tcp_keepalives_interval = 2;
    SET tcp_keepalives_count = 3";

/// The PostgreSQL advisory lock that says the database is in use. Daemons hold it shared, and a
/// command that needs the database to itself holds it exclusively. It is "parlayd" in ASCII.
pub const USE_LOCK: i64 = 31_632_340_931_017_060;

/// The SQLSTATE with which PostgreSQL reports that `lock_timeout` has passed.
const LOCK_NOT_AVAILABLE: &str = "55P03";

/// Where the database is, as the `database` setting says: a SQLite file or a PostgreSQL server.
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
            Some(("sqlite", path)) if is_plain_file(path) => Ok(Self::Sqlite(path.into())),
            Some(("postgres" | "postgresql", _)) => match url.parse() {
                Ok(options) => Ok(Self::Postgres(Box::new(options))),
                Err(error) => Err(format!("{error}")),
            },
            _ => Err("write \"sqlite://PATH\" (a file, with no options) or \
                      \"postgres://USER:PASSWORD@HOST/NAME\""
                .into()),
        }
    }
}

fn is_plain_file(path: &str) -> bool {
    !path.is_empty() && !path.contains('?') && path != ":memory:"
}

impl Location {
    /// Opens a connection that may write.
    pub(in crate::store) async fn connect(&self) -> Result<Connection, StoreError> {
        match self {
            Self::Sqlite(path) => Ok(Connection::Sqlite(
                WriteConnection::open(path.clone()).await?,
            )),
            Self::Postgres(options) => {
                let mut db = timeout(WAIT_LIMIT, session_options(options).connect()).await??;
                db.execute(POSTGRES_SESSION).await?;
                Ok(Connection::Postgres(db))
            }
        }
    }

    /// Migrates the schema to `version`, or to the newest with `None`.
    ///
    /// `connection` must be to this database.
    pub(in crate::store) async fn migrate(
        &self,
        connection: &mut Connection,
        version: Option<i64>,
    ) -> Result<(), StoreError> {
        let skip_running = false;
        if let Self::Sqlite(path) = self {
            // sqlx's migrator needs an sqlx connection, and `connection` uses rusqlite, so open a
            // second one.
            let options = SqliteConnectOptions::new()
                .filename(path)
                .disable_statement_logging();
            let mut db = options.connect().await?;
            migrations::sqlite()
                .run_direct(version, &mut db, skip_running)
                .await?;
            db.close().await?;
        } else if let Connection::Postgres(db) = connection {
            // Another node may be migrating, so wait for its lock however long that takes.
            db.execute("SET lock_timeout = 0").await?;
            migrations::postgres()
                .run_direct(version, db, skip_running)
                .await?;
            db.execute(POSTGRES_SESSION).await?;
        }
        Ok(())
    }

    /// Makes a pool of read-only connections, which connects when it is first used.
    pub(super) fn readers(&self) -> Readers {
        match self {
            Self::Sqlite(path) => Readers::Sqlite(ReadPool::new(path)),
            Self::Postgres(options) => {
                let pool = PgPoolOptions::new()
                    // One connection more than `MAX_READERS`, to LISTEN for the other nodes'
                    // announcements.
                    .max_connections(MAX_READERS + 1)
                    .acquire_timeout(WAIT_LIMIT)
                    .after_connect(|db, _| {
                        Box::pin(async {
                            db.execute(POSTGRES_SESSION).await?;
                            Ok(())
                        })
                    })
                    .connect_lazy_with(session_options(options));
                Readers::Postgres(pool)
            }
        }
    }

    /// Creates a SQLite file if it is missing, and keeps other parlayd processes from opening it
    /// until the result is dropped. For PostgreSQL it returns `None`.
    pub(in crate::store) fn lock_file(&self) -> Result<Option<File>, StoreError> {
        match self {
            Self::Sqlite(path) => Ok(Some(create_and_lock(path)?)),
            Self::Postgres(_) => Ok(None),
        }
    }
}

/// Runs `script`, which takes [`USE_LOCK`], and reports a time-out on it as [`StoreError::InUse`].
pub async fn take_use_lock(connection: &mut Connection, script: String) -> Result<(), StoreError> {
    match connection.script(script).await {
        Ok(_) => Ok(()),
        Err(StoreError::Database(sqlx::Error::Database(cause)))
            if cause.code().as_deref() == Some(LOCK_NOT_AVAILABLE) =>
        {
            Err(StoreError::InUse)
        }
        Err(error) => Err(error),
    }
}

fn session_options(configured: &PgConnectOptions) -> PgConnectOptions {
    configured
        .clone()
        .application_name("parlayd")
        .disable_statement_logging()
}

/// Locks the file `PATH.lock`, then creates the database file. Only its owner may read the
/// database, because it holds message text.
fn create_and_lock(path: &Path) -> Result<File, StoreError> {
    let file_error = |error| StoreError::File(path.to_owned(), error);
    let open_private = |path: &Path| {
        File::options()
            .append(true)
            .create(true)
            .mode(0o600)
            .open(path)
    };

    fs::create_dir_all(path.parent().unwrap_or(path)).map_err(file_error)?;
    let lock = open_private(&path.with_added_extension("lock")).map_err(file_error)?;
    match lock.try_lock() {
        Ok(()) => {}
        Err(TryLockError::WouldBlock) => return Err(StoreError::InUse),
        Err(TryLockError::Error(error)) => return Err(file_error(error)),
    }

    open_private(path).map_err(file_error)?;
    Ok(lock)
}
