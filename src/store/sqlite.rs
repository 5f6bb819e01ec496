//! Running statements on SQLite. Crossing to another thread costs more than most do, so the writer runs its own.

use std::borrow::Cow;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;
use rusqlite::types::{ToSqlOutput, Value, ValueRef};
use rusqlite::{OpenFlags, ToSql, params_from_iter};
use tokio::sync::{MutexGuard, Semaphore};
use tokio::task::spawn_blocking;
use tokio::time::timeout;

use super::StoreError;
use super::location::{PATIENCE, READERS};
use super::sql::{Cell, Row};

pub struct Sqlite(pub Box<rusqlite::Connection>);

impl Sqlite {
    pub fn open(path: &Path, may_write: bool) -> Result<Self, StoreError> {
        const WRITER: &str = "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA temp_store = MEMORY;
            PRAGMA cache_size = -4096; PRAGMA wal_autocheckpoint = 4000; PRAGMA journal_size_limit = 33554432";
        let mode = if may_write {
            OpenFlags::SQLITE_OPEN_READ_WRITE
        } else {
            OpenFlags::SQLITE_OPEN_READ_ONLY
        };
        let db =
            rusqlite::Connection::open_with_flags(path, mode | OpenFlags::SQLITE_OPEN_NO_MUTEX)?;
        db.busy_timeout(PATIENCE)?;
        db.set_prepared_statement_cache_capacity(200);
        // Otherwise a statement is planned again whenever its parameters change.
        db.set_db_config(
            rusqlite::config::DbConfig::SQLITE_DBCONFIG_ENABLE_QPSG,
            true,
        )?;
        if may_write {
            db.execute_batch(WRITER)?;
        }
        Ok(Self(Box::new(db)))
    }

    /// Runs `sql`, whose parameters are written `$1`, once with each row of them.
    pub fn run<'a, T: ToSql + 'a>(
        &self,
        sql: &str,
        rows: impl IntoIterator<Item = &'a [T]>,
    ) -> Result<Vec<Row>, StoreError> {
        let (mut statement, mut found) =
            (self.0.prepare_cached(&sql.replace('$', "?"))?, Vec::new());
        let (parameters, columns) = (statement.parameter_count(), statement.column_count());
        for cells in rows {
            let mut results = statement.query(params_from_iter(cells.iter().take(parameters)))?;
            while let Some(row) = results.next()? {
                found.push(read(row, columns)?);
            }
        }
        Ok(found)
    }
}

pub fn read(row: &rusqlite::Row, columns: usize) -> rusqlite::Result<Row> {
    let mut values = Vec::with_capacity(columns);
    for index in 0..columns {
        values.push(match row.get_ref(index)? {
            ValueRef::Integer(number) => Value::Integer(number),
            ValueRef::Text(text) => {
                Value::Text(str::from_utf8(text).unwrap_or_default().to_owned())
            }
            ValueRef::Blob(bytes) => Value::Blob(bytes.to_vec()),
            ValueRef::Null | ValueRef::Real(_) => Value::Null,
        });
    }
    Ok(Row::Sqlite(values))
}

impl ToSql for Cell<'_> {
    fn to_sql(&self) -> rusqlite::Result<ToSqlOutput<'_>> {
        Ok(ToSqlOutput::Borrowed(match self {
            Cell::Int(Some(number)) => ValueRef::Integer(*number),
            Cell::Text(Some(text)) => ValueRef::Text(text.as_bytes()),
            Cell::Bytes(Some(bytes)) => ValueRef::Blob(bytes),
            _ => ValueRef::Null,
        }))
    }
}

/// A statement about the table `{rows}`, as the one about a single row whose cells are its parameters.
pub fn for_one_row(sql: &str, columns: &str) -> String {
    let names: Vec<&str> = columns.split(", ").collect();
    let all = (1..=names.len())
        .map(|index| format!("${index}"))
        .collect::<Vec<_>>()
        .join(", ");
    let mut sql = sql.split_whitespace().collect::<Vec<_>>().join(" ");
    for (many, one) in [
        ("IN (SELECT * FROM {rows})", &*format!("= ({all})")),
        (
            "SELECT * FROM {rows} WHERE true",
            &format!("VALUES ({all})"),
        ),
        ("SELECT * FROM {rows}", &format!("VALUES ({all})")),
        ("{rows} CROSS JOIN ", ""),
        ("FROM {rows} ", ""),
    ] {
        sql = sql.replace(many, one);
    }
    let parameter = |word: &str| {
        let name = word.strip_prefix("r.")?.trim_end_matches([' ', ',', ')']);
        Some(format!(
            "${}{}",
            names.iter().position(|known| *known == name)? + 1,
            &word[2 + name.len()..]
        ))
    };
    sql.split_inclusive(' ')
        .map(|word| parameter(word).unwrap_or_else(|| word.to_owned()))
        .collect::<String>()
        .replace("{columns}", columns)
}

async fn elsewhere<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, StoreError> + Send + 'static,
) -> Result<T, StoreError> {
    spawn_blocking(work)
        .await
        .map_err(|_| StoreError::TimedOut)?
}

tokio::task_local! {
    static MAY_BLOCK: ();
}

/// Runs a task on a thread of its own, where its statements need no other.
pub fn on_own_thread<T: Send + 'static>(
    task: impl Future<Output = T> + Send + 'static,
) -> tokio::task::JoinHandle<T> {
    spawn_blocking(|| tokio::runtime::Handle::current().block_on(MAY_BLOCK.scope((), task)))
}

/// A connection that writes. `block_in_place` would spare the copies, but makes a thread for each of many short statements.
pub struct Writable(Arc<tokio::sync::Mutex<Sqlite>>);

impl Writable {
    pub async fn open(path: PathBuf) -> Result<Self, StoreError> {
        elsewhere(move || Ok(Self(Arc::new(Sqlite::open(&path, true)?.into())))).await
    }

    /// A statement whose caller has left still ends before the next begins.
    pub async fn run<'a>(
        &self,
        sql: Cow<'static, str>,
        rows: impl IntoIterator<Item = &'a [Cell<'a>]>,
    ) -> Result<Vec<Row>, StoreError> {
        let db = self.0.clone().lock_owned().await;
        if MAY_BLOCK.try_with(|()| ()).is_ok() {
            return db.run(&sql, rows);
        }
        let rows: Vec<Vec<_>> = rows
            .into_iter()
            .map(|row| row.iter().map(Cell::to_owned).collect())
            .collect();
        elsewhere(move || db.run(&sql, rows.iter().map(Vec::as_slice))).await
    }

    /// For a command that has nothing else to do.
    pub async fn here(&self) -> MutexGuard<'_, Sqlite> {
        self.0.lock().await
    }

    pub async fn close(self) -> Result<(), StoreError> {
        drop(self.here().await);
        let close = |db: tokio::sync::Mutex<Sqlite>| {
            db.into_inner().0.close().map_err(|(_, error)| error.into())
        };
        elsewhere(move || Arc::into_inner(self.0).map_or(Ok(()), close)).await
    }
}

/// Connections that only read, each used on a thread that may block.
pub struct Pool {
    path: PathBuf,
    turns: Arc<Semaphore>,
    idle: Mutex<Vec<Sqlite>>,
}

impl Pool {
    pub fn new(path: &Path) -> Arc<Self> {
        Arc::new(Self {
            path: path.to_owned(),
            turns: Semaphore::new(READERS as usize).into(),
            idle: Mutex::default(),
        })
    }

    pub async fn run(
        self: &Arc<Self>,
        sql: &'static str,
        rows: Vec<Vec<Cell<'static>>>,
    ) -> Result<Vec<Row>, StoreError> {
        let turn = timeout(PATIENCE, self.turns.clone().acquire_owned())
            .await
            .map_err(|_| StoreError::TimedOut)?;
        let pool = self.clone();
        let read = move || {
            let (_turn, idle) = (turn, pool.idle.lock().pop());
            let db = idle.map_or_else(|| Sqlite::open(&pool.path, false), Ok)?;
            let found = db.run(sql, rows.iter().map(Vec::as_slice))?;
            pool.idle.lock().push(db);
            Ok(found)
        };
        elsewhere(read).await
    }

    pub fn close(&self) {
        self.idle.lock().clear();
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_statement_about_many_rows_becomes_one_about_its_parameters() {
        for (many, one) in [
            (
                "INSERT INTO t ({columns}) SELECT * FROM {rows} WHERE true ON CONFLICT DO NOTHING",
                "INSERT INTO t (id, id_2) VALUES ($1, $2) ON CONFLICT DO NOTHING",
            ),
            (
                "UPDATE t SET a = r.id_2, b = other.id\n FROM {rows} WHERE t.id = r.id",
                "UPDATE t SET a = $2, b = other.id WHERE t.id = $1",
            ),
            (
                "SELECT r.id FROM {rows} CROSS JOIN t WHERE (t.id = r.id)",
                "SELECT $1 FROM t WHERE (t.id = $1)",
            ),
            (
                "DELETE FROM t WHERE (a, b) IN (SELECT * FROM {rows})",
                "DELETE FROM t WHERE (a, b) = ($1, $2)",
            ),
        ] {
            assert_eq!(super::for_one_row(many, "id, id_2"), one);
        }
    }
}
