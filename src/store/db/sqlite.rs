//! Running statements on SQLite, through rusqlite.
//!
//! SQLite calls block, so they normally run on tokio's blocking threads. But handing a statement
//! to another thread takes longer than most statements do. So the group commit runs on a thread of
//! its own ([`spawn_on_own_thread`]) and calls SQLite directly.

use std::borrow::Cow;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rusqlite::config::DbConfig;
use rusqlite::types::{ToSqlOutput, ValueRef};
use rusqlite::{OpenFlags, ToSql, params_from_iter};
use tokio::sync::{Mutex, MutexGuard, Semaphore};
use tokio::task::{JoinHandle, spawn_blocking};
use tokio::time::timeout;

use super::parameter::Value;
use super::row::{Row, Rows, SqliteRow, SqliteValue};
use super::{MAX_READERS, WAIT_LIMIT};
use crate::store::StoreError;

/// The settings of the SQLite connection that writes. `synchronous = FULL` puts each commit on disk
/// before it is acknowledged.
const WRITER_SETTINGS: &str = "
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = FULL;
    PRAGMA temp_store = MEMORY;
    PRAGMA cache_size = -4096;
    PRAGMA wal_autocheckpoint = 4000;
    PRAGMA journal_size_limit = 33554432";

/// The size of the prepared statement cache. It exceeds the number of statements in the program, so
/// that none is prepared twice.
const STATEMENT_CACHE_CAPACITY: usize = 300;

/// One connection to a SQLite file. Its methods block.
pub struct Sqlite(Box<rusqlite::Connection>);

impl Sqlite {
    fn open(path: &Path, access: OpenFlags) -> Result<Self, StoreError> {
        let flags = access | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        let db = rusqlite::Connection::open_with_flags(path, flags)?;
        db.busy_timeout(WAIT_LIMIT)?;
        db.set_prepared_statement_cache_capacity(STATEMENT_CACHE_CAPACITY);
        // Without the query planner stability guarantee, SQLite plans a statement again whenever
        // its parameters change.
        db.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_QPSG, true)?;
        Ok(Self(Box::new(db)))
    }

    pub fn connection(&self) -> &rusqlite::Connection {
        &self.0
    }

    /// Runs `sql` once with each row of parameters, and returns the rows of all the runs.
    pub fn run<T: ToSql>(&self, sql: &str, parameter_rows: &[Vec<T>]) -> Result<Rows, StoreError> {
        let mut statement = self.0.prepare_cached(sql)?;
        let mut reader = RowReader::default();
        let mut rows = Vec::new();
        for parameters in parameter_rows {
            let mut results = statement.query(params_from_iter(parameters))?;
            while let Some(row) = results.next()? {
                rows.push(reader.read(row)?);
            }
        }
        Ok(Rows(rows))
    }
}

/// Copies the rows of one statement out of SQLite. They share one list of column names.
#[derive(Default)]
pub struct RowReader {
    names: Option<Arc<[String]>>,
}

impl RowReader {
    pub fn read(&mut self, row: &rusqlite::Row) -> rusqlite::Result<Row> {
        let names = self.names.get_or_insert_with(|| {
            let statement: &rusqlite::Statement = row.as_ref();
            statement.column_names().map(str::to_owned).collect()
        });

        let mut values = Vec::with_capacity(names.len());
        for index in 0..names.len() {
            values.push(match row.get_ref(index)? {
                ValueRef::Null => SqliteValue::Null,
                ValueRef::Integer(number) => SqliteValue::Int(number),
                ValueRef::Text(bytes) => match str::from_utf8(bytes) {
                    Ok(text) => SqliteValue::Text(text.to_owned()),
                    Err(_) => SqliteValue::Foreign,
                },
                ValueRef::Blob(bytes) => SqliteValue::Bytes(bytes.to_vec()),
                ValueRef::Real(_) => SqliteValue::Foreign,
            });
        }
        Ok(Row::Sqlite(SqliteRow {
            names: names.clone(),
            values,
        }))
    }
}

impl ToSql for Value<'_> {
    fn to_sql(&self) -> rusqlite::Result<ToSqlOutput<'_>> {
        Ok(ToSqlOutput::Borrowed(match self {
            Value::Int(Some(number)) => ValueRef::Integer(*number),
            Value::Text(Some(text)) => ValueRef::Text(text.as_bytes()),
            Value::Bytes(Some(bytes)) => ValueRef::Blob(bytes),
            Value::Int(None) | Value::Text(None) | Value::Bytes(None) => ValueRef::Null,
        }))
    }
}

/// Copies rows of parameters, so that they can go to a blocking thread.
fn owned_rows(rows: &[Vec<&Value>]) -> Vec<Vec<Value<'static>>> {
    let copy_row = |row: &Vec<&Value>| row.iter().copied().map(Value::to_owned).collect();
    rows.iter().map(copy_row).collect()
}

tokio::task_local! {
    /// Set in a task that has a thread to itself, and so may block.
    static MAY_BLOCK: ();
}

/// Runs `task` on a thread of its own, where it calls SQLite directly instead of passing each
/// statement to a blocking thread.
pub fn spawn_on_own_thread<T: Send + 'static>(
    task: impl Future<Output = T> + Send + 'static,
) -> JoinHandle<T> {
    spawn_blocking(|| tokio::runtime::Handle::current().block_on(MAY_BLOCK.scope((), task)))
}

/// The SQLite connection that writes.
pub struct WriteConnection(Arc<Mutex<Sqlite>>);

impl WriteConnection {
    pub(super) async fn open(path: PathBuf) -> Result<Self, StoreError> {
        let open = move || {
            let db = Sqlite::open(&path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
            db.0.execute_batch(WRITER_SETTINGS)?;
            Ok(Self(Arc::new(Mutex::new(db))))
        };
        spawn_blocking(open).await?
    }

    /// Opens a database for reading only. `uri` is a `file:` URI, which may have SQLite's options.
    pub(in crate::store) async fn open_read_only(uri: String) -> Result<Self, StoreError> {
        let open = move || {
            let access = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
            let db = Sqlite::open(Path::new(&uri), access)?;
            Ok(Self(Arc::new(Mutex::new(db))))
        };
        spawn_blocking(open).await?
    }

    /// Runs `sql` once with each row of parameters.
    ///
    /// If the caller is cancelled, the statement still finishes before the next one starts.
    pub(super) async fn run(
        &self,
        sql: Cow<'static, str>,
        parameter_rows: Vec<Vec<&Value<'_>>>,
    ) -> Result<Rows, StoreError> {
        let db = self.0.clone().lock_owned().await;
        if MAY_BLOCK.try_with(|()| ()).is_ok() {
            return db.run(&sql, &parameter_rows);
        }

        // Copy the parameters for `spawn_blocking`. `block_in_place` would avoid the copy, but with
        // many short statements it makes the runtime start dozens of threads.
        let parameter_rows = owned_rows(&parameter_rows);
        spawn_blocking(move || db.run(&sql, &parameter_rows)).await?
    }

    /// Runs statements that have no parameters.
    pub(super) async fn run_script(&self, sql: String) -> Result<(), StoreError> {
        let db = self.0.clone().lock_owned().await;
        Ok(spawn_blocking(move || db.connection().execute_batch(&sql)).await??)
    }

    /// Gives the caller the blocking connection. It is for commands that run no other tasks.
    pub(in crate::store) async fn lock(&self) -> MutexGuard<'_, Sqlite> {
        self.0.lock().await
    }

    pub(super) async fn close(self) -> Result<(), StoreError> {
        // Wait for a statement whose caller was cancelled.
        drop(self.lock().await);

        let close = move || match Arc::into_inner(self.0) {
            Some(db) => db.into_inner().0.close().map_err(|(_, error)| error.into()),
            // The thread that ran a cancelled caller's statement still has a reference to the
            // connection, and closes the file by dropping it.
            None => Ok(()),
        };
        spawn_blocking(close).await?
    }
}

/// Read-only connections, opened on demand. Each query runs on a blocking thread.
pub struct ReadPool {
    path: PathBuf,
    /// One permit for each connection that may be in use.
    permits: Arc<Semaphore>,
    idle: parking_lot::Mutex<Vec<Sqlite>>,
}

impl ReadPool {
    pub(super) fn new(path: &Path) -> Arc<Self> {
        Arc::new(Self {
            path: path.to_owned(),
            permits: Arc::new(Semaphore::new(MAX_READERS as usize)),
            idle: parking_lot::Mutex::default(),
        })
    }

    /// Runs `sql` once with each row of parameters.
    pub(super) async fn run(
        self: &Arc<Self>,
        sql: &'static str,
        parameter_rows: Vec<Vec<&Value<'_>>>,
    ) -> Result<Rows, StoreError> {
        let permit = timeout(WAIT_LIMIT, self.permits.clone().acquire_owned()).await?;
        let pool = self.clone();
        let parameter_rows = owned_rows(&parameter_rows);

        let query = move || {
            let _permit = permit;
            let idle = pool.idle.lock().pop();
            let db = match idle {
                Some(db) => db,
                None => Sqlite::open(&pool.path, OpenFlags::SQLITE_OPEN_READ_ONLY)?,
            };
            let rows = db.run(sql, &parameter_rows)?;
            pool.idle.lock().push(db);
            Ok(rows)
        };
        spawn_blocking(query).await?
    }

    pub(super) fn close(&self) {
        self.idle.lock().clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn select(sql: &str) -> Rows {
        let db = Sqlite(Box::new(rusqlite::Connection::open_in_memory().unwrap()));
        db.run::<Value>(sql, &[Vec::new()]).unwrap()
    }

    #[test]
    fn a_value_of_the_wrong_kind_is_an_error_and_not_a_default() {
        let rows =
            select("SELECT 1.5 AS real, CAST(x'ff' AS TEXT) AS latin, -1 AS minus, NULL AS none");
        let row = rows.single().unwrap();

        assert!(matches!(
            row.optional::<i64>("real"),
            Err(StoreError::Damaged(_))
        ));
        assert!(matches!(
            row.get::<String>("latin"),
            Err(StoreError::Damaged(_))
        ));
        assert!(matches!(
            row.get::<usize>("minus"),
            Err(StoreError::Damaged(_))
        ));
        assert!(matches!(
            row.get::<i64>("none"),
            Err(StoreError::Damaged(_))
        ));
        assert!(matches!(
            row.get::<i64>("absent"),
            Err(StoreError::Misuse(_))
        ));
    }

    #[test]
    fn a_damaged_row_does_not_hide_the_others() {
        let rows = select("SELECT 1 AS id UNION ALL SELECT 'two' UNION ALL SELECT 3");

        assert_eq!(rows.readable_rows(|row| row.get::<i64>("id")), [1, 3]);
        assert!(rows.all(|row| row.get::<i64>("id")).is_err());
    }
}
