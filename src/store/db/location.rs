//! Where a database is, and how to connect to it.

use std::fs::{self, File, TryLockError};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use tokio::time::{Instant, timeout_at};
use tokio_postgres::error::SqlState;

use super::connection::Connection;
use super::postgres::server::Server;
use super::postgres::session::Session;
use super::sqlite::WriteConnection;
use super::{WAIT_LIMIT, schema};
use crate::store::StoreError;

/// The settings of every PostgreSQL session.
///
/// A prepared statement is planned once, perhaps while the tables are still empty, so the kinds of
/// plan that only suit small tables are switched off. The keep-alives let the server end the
/// session of a machine that has died.
///
/// With `synchronous_commit = off` the server would confirm a commit before it is on disk. Any
/// other value is the operator's choice of what to wait for on a standby, and is kept. Setting it
/// in the session also keeps a reload of the server's configuration from turning it off.
const POSTGRES_SESSION: &str = "
    SET enable_seqscan = off;
    SET enable_hashjoin = off;
    SET enable_mergejoin = off;
    SET enable_bitmapscan = off;
    SET jit = off;
    SET lock_timeout = '5s';
    SET statement_timeout = '15s';
    SET client_min_messages = warning;
    SET tcp_keepalives_idle = 5;
    SET tcp_keepalives_interval = 2;
    SET tcp_keepalives_count = 3;
    SELECT set_config('synchronous_commit',
        COALESCE(NULLIF(current_setting('synchronous_commit'), 'off'), 'on'), false)";

/// The PostgreSQL advisory lock that says the database is in use. Daemons hold it shared, and a
/// command that needs the database to itself holds it exclusively. It is "parlayd" in ASCII.
pub const USE_LOCK: i64 = 31_632_340_931_017_060;

/// The advisory lock that every session of a binary shares, if `version` is the newest migration
/// that the binary knows. It shows a later migration which versions are running.
pub(super) fn schema_lock(version: i64) -> i64 {
    USE_LOCK + 0x1000 + version
}

/// Where the database is, as the `database` setting says: a SQLite file or a PostgreSQL server.
#[derive(Clone, Deserialize)]
#[serde(try_from = "String")]
pub enum Location {
    Sqlite(PathBuf),
    Postgres(Box<Server>),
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
            Some(("postgres" | "postgresql", _)) => Ok(Self::Postgres(Box::new(url.parse()?))),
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
            Self::Postgres(server) => {
                let deadline = Instant::now() + WAIT_LIMIT;
                let session = Session::open(server).await?;

                let lock = schema_lock(schema::NEWEST);
                let script = format!("{POSTGRES_SESSION}; SELECT pg_advisory_lock_shared({lock})");
                timeout_at(deadline, session.script(&script)).await??;
                Ok(Connection::Postgres {
                    session,
                    is_pipelined: false,
                })
            }
        }
    }

    /// Fails if parlayd could not safely write to this database, and logs settings that risk its
    /// data. Reading needs no such check, so that any database can be backed up.
    pub(in crate::store) async fn check_suitability(&self) -> Result<(), StoreError> {
        match self {
            Self::Sqlite(_) => Ok(()),
            Self::Postgres(server) => server.check_suitability().await,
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
pub async fn take_use_lock(connection: &Connection, script: &str) -> Result<(), StoreError> {
    match connection.script(script).await {
        Err(error) if error.sql_state() == Some(&SqlState::LOCK_NOT_AVAILABLE) => {
            Err(StoreError::InUse)
        }
        result => result,
    }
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
