//! Copying a whole database into an empty one, of either kind. Backup, restore and moving between
//! SQLite and PostgreSQL are all this copy.

use std::collections::BTreeMap;
use std::fs::File;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::pin::pin;
use std::time::Duration;

use futures_util::{Stream, TryStreamExt, stream};
use serde::Serialize;
use tokio::time::{Instant, sleep_until, timeout};

use crate::model::time::Timestamp;
use crate::store::StoreError;
use crate::store::db::postgres::argument::Argument;
use crate::store::db::sqlite::{RowReader, WriteConnection};
use crate::store::db::{
    Connection, Key, Location, Row, ToValue, USE_LOCK, Value, migrations, params, statements,
    take_use_lock,
};
use crate::store::tables::{key_check, uids};

/// Tables that describe the schema or the running daemons, and so are not copied.
const SKIPPED_TABLES: [&str; 7] = [
    "_sqlx_migrations",
    "nodes",
    "cluster",
    "changes",
    "commits",
    "quota_counters",
    "sessions",
];
/// Rows are inserted in chunks. A chunk ends at this many rows, or at about this many bytes.
const CHUNK_ROWS: usize = 1000;
const CHUNK_BYTES: usize = 4 << 20;
/// If reading a row or inserting a chunk takes longer than this, the link is taken to be dead.
const STEP_DEADLINE: Duration = Duration::from_mins(1);
/// The least time that a restore takes. Voicemail UIDs continue from the clock after a restore, so
/// this leaves room for some messages even between two restores in quick succession.
const MIN_RESTORE_TIME: Duration = Duration::from_secs(2);

statements! {
    BEGIN: Statement = "BEGIN";
    BEGIN_SNAPSHOT: Statement on Postgres = "BEGIN ISOLATION LEVEL REPEATABLE READ";
    COMMIT: Statement = "COMMIT";

    SCHEMA_VERSION: Statement = "SELECT MAX(version) AS version FROM _sqlx_migrations";

    SQLITE_COLUMNS: Statement on Sqlite = "
        SELECT t.name AS table_name, c.name AS column_name, lower(c.type) AS data_type
        FROM sqlite_schema t, pragma_table_info(t.name) c
        WHERE t.type = 'table' AND t.name NOT LIKE 'sqlite%' ORDER BY t.name, c.cid";

    POSTGRES_COLUMNS: Statement on Postgres = "
        SELECT table_name::text, column_name::text, data_type::text
        FROM information_schema.columns NATURAL JOIN information_schema.tables
        WHERE table_schema = current_schema() AND table_type = 'BASE TABLE'
        ORDER BY table_name, ordinal_position";
}

/// Why a database is copied.
#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    /// Daemons may be using the source. The target is a SQLite file that needs no other file.
    Backup,
    /// The source is a backup, and is only read. The target skips the voicemail UIDs that may have
    /// been used since that backup.
    Restore,
    /// The copy fails if a daemon is using the source.
    Move,
}

/// How many rows of one table were copied.
#[derive(Serialize)]
pub struct Copied {
    pub table: String,
    pub rows: usize,
}

struct Table {
    name: String,
    columns: Vec<Column>,
}

struct Column {
    name: String,
    /// The declared type, in lower case.
    data_type: String,
}

/// Copies a consistent snapshot of `from` into the empty database `to`, all or nothing.
///
/// `key_file` must hold the key of `from`. `progress` is called with the current table, the rows
/// copied so far, and the rows in all.
pub async fn copy(
    from: &Location,
    to: &Location,
    key_file: &Path,
    purpose: Purpose,
    progress: impl Fn(&str, usize, usize),
) -> Result<Vec<Copied>, StoreError> {
    let began = Instant::now();
    check_exists(from)?;
    let mut source = match from {
        Location::Sqlite(path) if purpose == Purpose::Restore => open_backup(path).await?,
        _ => from.connect().await?,
    };
    source.lift_deadline().await?;
    let _source_lock = if purpose == Purpose::Move {
        lock_exclusively(from, &mut source).await?
    } else {
        None
    };
    let version = begin_snapshot(&mut source).await?;
    key_check::verify(&mut source, &Key::load(key_file)?).await?;

    // Lock the target, and migrate it to the source's schema version, so that their tables have the
    // same columns.
    to.check_suitability().await?;
    let _target_lock = to.lock_file()?;
    let mut target = to.connect().await?;
    if target.is_postgres() {
        lock_exclusively(to, &mut target).await?;
    }
    migrations::migrate(&mut target, version).await?;
    target.run(&BEGIN, params! {}).await?;

    let tables = list_tables(&mut source).await?;
    let mut expected = Vec::new();
    for Table { name, .. } in &tables {
        if count_rows(&mut target, name).await? > 0 {
            return Err(StoreError::Copy(format!(
                "the new database is not empty: it has rows in {name}; \
                 move it away, or name another"
            )));
        }
        expected.push(Copied {
            table: name.clone(),
            rows: count_rows(&mut source, name).await?,
        });
    }

    let total = expected.iter().map(|copied| copied.rows).sum();
    let mut done = 0;
    for (table, Copied { table: name, rows }) in tables.iter().zip(&expected) {
        let on_chunk = |chunk_rows| {
            done += chunk_rows;
            progress(name, done, total);
        };
        copy_table(&mut source, &mut target, table, on_chunk).await?;

        let arrived = count_rows(&mut target, name).await?;
        if arrived != *rows {
            return Err(StoreError::Copy(format!(
                "{arrived} of the {rows} rows of {name} arrived, so nothing was kept"
            )));
        }
    }

    if purpose == Purpose::Restore {
        sleep_until(began + MIN_RESTORE_TIME).await;
        uids::skip_used(&target, Timestamp::now()).await?;
    }
    target.run(&COMMIT, params! {}).await?;
    if purpose == Purpose::Backup {
        // SQLite creates two more files beside a database in WAL mode, even to read that database.
        target.script("PRAGMA journal_mode = DELETE").await?;
    }

    source.close().await?;
    target.close().await?;
    Ok(expected)
}

/// Makes a database that another tool has restored skip the voicemail UIDs that may have been used
/// since its backup. Fails if a daemon is using the database.
pub async fn skip_used_uids(location: &Location) -> Result<(), StoreError> {
    check_exists(location)?;
    let mut connection = location.connect().await?;
    connection.lift_deadline().await?;
    let _lock = lock_exclusively(location, &mut connection).await?;

    begin_snapshot(&mut connection).await?;
    uids::skip_used(&connection, Timestamp::now()).await?;
    connection.run(&COMMIT, params! {}).await?;
    connection.close().await
}

/// Fails with the file's name if a SQLite database does not exist.
fn check_exists(location: &Location) -> Result<(), StoreError> {
    if let Location::Sqlite(path) = location {
        std::fs::metadata(path).map_err(|error| StoreError::File(path.clone(), error))?;
    }
    Ok(())
}

/// Opens a backup's SQLite file for reading, so that its folder may be write-protected.
async fn open_backup(path: &Path) -> Result<Connection, StoreError> {
    let mut uri = "file:".to_owned();
    for byte in path.as_os_str().as_bytes() {
        uri.push_str(&format!("%{byte:02X}"));
    }

    // The backups of release 0.2 are in WAL mode. SQLite reads such a file without creating others
    // only if it is called immutable. But then SQLite ignores the commits in a `-wal` file, which a
    // copy of a daemon's own folder may have.
    let mut wal_path = path.as_os_str().to_owned();
    wal_path.push("-wal");
    let has_wal = std::fs::metadata(wal_path).is_ok_and(|wal| wal.len() > 0);
    if !has_wal {
        uri.push_str("?immutable=1");
    }
    let backup = WriteConnection::open_read_only(uri).await?;
    Ok(Connection::Sqlite(backup))
}

/// Keeps daemons out of a database. On PostgreSQL the lock lasts as long as `connection`, and on
/// SQLite as long as the returned file.
async fn lock_exclusively(
    location: &Location,
    connection: &mut Connection,
) -> Result<Option<File>, StoreError> {
    if connection.is_postgres() {
        take_use_lock(connection, &format!("SELECT pg_advisory_lock({USE_LOCK})")).await?;
    }
    location.lock_file()
}

/// Starts a transaction that sees one moment of the database, and returns its schema version.
async fn begin_snapshot(source: &mut Connection) -> Result<i64, StoreError> {
    let begin = if source.is_postgres() {
        &BEGIN_SNAPSHOT
    } else {
        &BEGIN
    };
    source.run(begin, params! {}).await?;

    match source.run(&SCHEMA_VERSION, params! {}).await {
        Ok(rows) => rows.single()?.get("version"),
        Err(error) if error.is_missing_table() => Err(StoreError::Copy(
            "no parlayd has used the database".to_owned(),
        )),
        Err(error) => Err(error),
    }
}

async fn list_tables(connection: &mut Connection) -> Result<Vec<Table>, StoreError> {
    let statement = if connection.is_postgres() {
        &POSTGRES_COLUMNS
    } else {
        &SQLITE_COLUMNS
    };
    let rows = connection.run(statement, params! {}).await?;

    let mut tables = BTreeMap::<String, Vec<Column>>::new();
    for row in rows.iter() {
        let column = Column {
            name: row.get("column_name")?,
            data_type: row.get("data_type")?,
        };
        tables
            .entry(row.get("table_name")?)
            .or_default()
            .push(column);
    }
    tables.retain(|name, _| !SKIPPED_TABLES.contains(&name.as_str()));
    Ok(tables
        .into_iter()
        .map(|(name, columns)| Table { name, columns })
        .collect())
}

fn quote_identifier(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

async fn count_rows(connection: &mut Connection, table: &str) -> Result<usize, StoreError> {
    let count = format!("SELECT COUNT(*) AS total FROM {}", quote_identifier(table));
    connection.query_once(count).await?.single()?.get("total")
}

impl Table {
    fn column_list(&self) -> String {
        let names: Vec<String> = self
            .columns
            .iter()
            .map(|column| quote_identifier(&column.name))
            .collect();
        names.join(", ")
    }
}

/// Streams a table from `source` to `target`. `on_chunk` is told the size of each inserted chunk.
async fn copy_table(
    source: &mut Connection,
    target: &mut Connection,
    table: &Table,
    on_chunk: impl FnMut(usize),
) -> Result<(), StoreError> {
    let select = format!(
        "SELECT {} FROM {}",
        table.column_list(),
        quote_identifier(&table.name)
    );
    match source {
        Connection::Sqlite(db) => {
            let db = db.lock().await;
            let mut statement = db.connection().prepare(&select)?;
            let mut reader = RowReader::default();
            let rows = stream::iter(statement.query_map([], |row| reader.read(row))?);
            insert_all(rows.err_into(), target, table, on_chunk).await
        }
        Connection::Postgres { session, .. } => {
            let rows = timeout(STEP_DEADLINE, session.stream(&select)).await??;
            let rows = pin!(rows.map_ok(Row::Postgres));
            insert_all(rows.err_into(), target, table, on_chunk).await
        }
    }
}

async fn insert_all(
    mut rows: impl Stream<Item = Result<Row, StoreError>> + Unpin,
    target: &mut Connection,
    table: &Table,
    mut on_chunk: impl FnMut(usize),
) -> Result<(), StoreError> {
    loop {
        let mut chunk = Vec::new();
        let mut bytes = 0;
        while let Some(row) = timeout(STEP_DEADLINE, rows.try_next()).await?? {
            let values = read_values(&row, table)?;
            bytes += values.iter().map(size_of_data).sum::<usize>();
            chunk.push(values);
            if chunk.len() >= CHUNK_ROWS || bytes >= CHUNK_BYTES {
                break;
            }
        }

        let is_last = chunk.len() < CHUNK_ROWS && bytes < CHUNK_BYTES;
        if !chunk.is_empty() {
            timeout(STEP_DEADLINE, insert_chunk(target, table, &chunk)).await??;
            on_chunk(chunk.len());
        }
        if is_last {
            return Ok(());
        }
    }
}

fn read_values(row: &Row, table: &Table) -> Result<Vec<Value<'static>>, StoreError> {
    let mut values = Vec::with_capacity(table.columns.len());
    for Column { name, data_type } in &table.columns {
        values.push(match data_type.as_str() {
            "text" => row.optional::<String>(name)?.to_value(),
            "blob" | "bytea" => row.optional::<Vec<u8>>(name)?.to_value(),
            _ => row.optional::<i64>(name)?.to_value(),
        });
    }
    Ok(values)
}

fn size_of_data(value: &Value) -> usize {
    match value {
        Value::Text(Some(text)) => text.len(),
        Value::Bytes(Some(bytes)) => bytes.len(),
        _ => 0,
    }
}

async fn insert_chunk(
    target: &mut Connection,
    table: &Table,
    rows: &[Vec<Value<'_>>],
) -> Result<(), StoreError> {
    let insert = format!(
        "INSERT INTO {} ({}) VALUES",
        quote_identifier(&table.name),
        table.column_list()
    );
    let width = table.columns.len();
    match target {
        Connection::Sqlite(db) => {
            let sql = format!("{insert} ({})", vec!["?"; width].join(", "));
            db.lock().await.run(&sql, rows)?;
        }
        Connection::Postgres { session, .. } => {
            let mut tuples = Vec::with_capacity(rows.len());
            for row in 0..rows.len() {
                let numbers = row * width + 1..=(row + 1) * width;
                let placeholders: Vec<String> =
                    numbers.map(|number| format!("${number}")).collect();
                tuples.push(format!("({})", placeholders.join(", ")));
            }
            let sql = format!("{insert} {}", tuples.join(", "));
            let arguments = rows.iter().flatten().map(Argument::of);
            let arguments: Vec<Argument> = arguments.collect::<Result<_, _>>()?;
            session.query_once(&sql, &arguments).await?;
        }
    }
    Ok(())
}
