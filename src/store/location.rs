//! Where a database is, and connecting to it.

use std::fs::{self, File, TryLockError};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::Deserialize;
use sqlx::postgres::{PgConnectOptions, PgPoolOptions};
use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{ConnectOptions, Connection as _, Executor};
use tokio::time::timeout;

use super::StoreError;
use super::connection::{Connection, Readers};
use super::sqlite::{Pool, Writable};

pub const READERS: u32 = 4;
/// How long to wait for a connection or a lock before calling the store unavailable.
pub const PATIENCE: Duration = Duration::from_secs(5);

/// Statements are planned once, perhaps while the tables are empty, so the plans that only suit small tables are ruled
/// out. The keep-alives end the session of a machine that has died.
const POSTGRES_SESSION: &str = "SET enable_seqscan = off; SET enable_hashjoin = off; SET enable_mergejoin = off;
    SET enable_bitmapscan = off; SET jit = off; SET lock_timeout = '5s'; SET client_min_messages = warning;
    SET tcp_keepalives_idle = 5; SET tcp_keepalives_interval = 2; SET tcp_keepalives_count = 3";
/// The advisory lock that daemons share, and that a copy into the database takes alone. It is "parlayd" in ASCII.
pub const USE_LOCK: i64 = 31_632_340_931_017_060;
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

impl Location {
    /// A connection that may write.
    pub(super) async fn connect(&self) -> Result<Connection, StoreError> {
        match self {
            Self::Sqlite(path) => Writable::open(path.clone()).await.map(Connection::Sqlite),
            Self::Postgres(options) => {
                let mut db = timeout(PATIENCE, postgres(options).connect())
                    .await
                    .map_err(|_| StoreError::TimedOut)??;
                db.execute(POSTGRES_SESSION).await?;
                Ok(Connection::Postgres(db))
            }
        }
    }

    /// Brings the schema up to `version`, or all the way. `connection` is to this database.
    pub(super) async fn migrate(
        &self,
        connection: &mut Connection,
        version: Option<i64>,
    ) -> Result<(), StoreError> {
        if let Self::Sqlite(path) = self {
            let mut db = SqliteConnectOptions::new()
                .filename(path)
                .disable_statement_logging()
                .connect()
                .await?;
            super::migrations::sqlite()
                .run_direct(version, &mut db, false)
                .await?;
            db.close().await?;
        } else if let Connection::Postgres(db) = connection {
            // Another node may be migrating, for however long that takes.
            db.execute("SET lock_timeout = 0").await?;
            super::migrations::postgres()
                .run_direct(version, db, false)
                .await?;
            db.execute(POSTGRES_SESSION).await?;
        }
        Ok(())
    }

    pub(super) fn readers(&self) -> Readers {
        match self {
            Self::Sqlite(path) => Readers::Sqlite(Pool::new(path)),
            Self::Postgres(options) => {
                // One more is for listening to the other nodes.
                let pool = PgPoolOptions::new()
                    .max_connections(READERS + 1)
                    .acquire_timeout(PATIENCE);
                let pool = pool.after_connect(|db, _| {
                    Box::pin(async { db.execute(POSTGRES_SESSION).await.map(drop) })
                });
                Readers::Postgres(pool.connect_lazy_with(postgres(options)))
            }
        }
    }

    /// Creates a SQLite file, and keeps other processes from it for as long as the result lives.
    pub(super) fn lock_file(&self) -> Result<Option<File>, StoreError> {
        if let Self::Sqlite(path) = self {
            create_and_lock(path).map(Some)
        } else {
            Ok(None)
        }
    }
}

/// Runs statements that take PostgreSQL's [`USE_LOCK`].
pub async fn lock_session(
    connection: &mut Connection,
    statements: String,
) -> Result<(), StoreError> {
    connection
        .script(statements)
        .await
        .map(drop)
        .map_err(|error| match &error {
            StoreError::Database(sqlx::Error::Database(cause))
                if cause.code().is_some_and(|code| code == LOCK_NOT_AVAILABLE) =>
            {
                StoreError::InUse
            }
            _ => error,
        })
}

fn postgres(options: &PgConnectOptions) -> PgConnectOptions {
    options
        .clone()
        .application_name("parlayd")
        .disable_statement_logging()
}

/// Creates the file for its owner alone, since it holds message text, and keeps a second daemon away from it.
fn create_and_lock(path: &Path) -> Result<File, StoreError> {
    let failed = |error| StoreError::File(path.to_owned(), error);
    let open = |path: &Path| {
        File::options()
            .append(true)
            .create(true)
            .mode(0o600)
            .open(path)
            .map_err(failed)
    };
    fs::create_dir_all(path.parent().unwrap_or(path)).map_err(failed)?;
    let lock = open(&path.with_added_extension("lock"))?;
    lock.try_lock().map_err(|error| match error {
        TryLockError::WouldBlock => StoreError::InUse,
        TryLockError::Error(error) => failed(error),
    })?;
    open(path)?;
    Ok(lock)
}
