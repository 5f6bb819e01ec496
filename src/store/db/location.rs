//! Where a database is, and how to connect to it.

use std::fs::{self, File, TryLockError};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use tokio::time::timeout;
use tokio_postgres::error::SqlState;

use super::connection::Connection;
use super::postgres::server::Server;
use super::postgres::session::Session;
use super::sqlite::WriteConnection;
use super::{WAIT_LIMIT, migrations};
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
    SET statement_timeout = '15s';
    SET client_min_messages = warning;
    SET tcp_keepalives_idle = 5;
    SET tcp_keepalives_interval = 2;
    SET tcp_keepalives_count = 3";

/// The PostgreSQL advisory lock that says the database is in use. Daemons hold it shared, and a
/// command that needs the database to itself holds it exclusively. It is "parlayd" in ASCII.
pub const USE_LOCK: i64 = 31_632_340_931_017_060;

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
                let open = async {
                    let session = Session::open(server).await?;
                    session.script(POSTGRES_SESSION).await?;
                    Ok(Connection::Postgres {
                        session,
                        is_pipelined: false,
                    })
                };
                timeout(WAIT_LIMIT, open).await?
            }
        }
    }

    /// Migrates the schema to the newest version. On PostgreSQL the returned connection holds
    /// [`USE_LOCK`] shared.
    pub(in crate::store) async fn connect_and_migrate(&self) -> Result<Connection, StoreError> {
        let mut connection = self.connect().await?;
        if connection.is_postgres() {
            let lock = format!("SELECT pg_advisory_lock_shared({USE_LOCK})");
            take_use_lock(&connection, &lock).await?;
        }
        migrations::migrate(&mut connection, migrations::NEWEST).await?;
        Ok(connection)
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
