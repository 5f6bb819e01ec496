//! Copying a whole database into an empty one, of either kind. It is how one is moved, backed up and restored.

use std::collections::BTreeMap;
use std::path::Path;

use futures_util::{StreamExt, TryStreamExt, stream};
use serde::Serialize;
use sqlx::{AssertSqlSafe, Executor};

use super::connection::{Connection, bound};
use super::key::Key;
use super::location::{self, Location, USE_LOCK};
use super::sql::{Cell, Row, ToCell};
use super::{StoreError, accounts, sqlite};

/// What belongs to the running daemons, and is not copied.
const OWN_TABLES: [&str; 5] = [
    "_sqlx_migrations",
    "nodes",
    "cluster",
    "changes",
    "sessions",
];
/// One statement inserts rows up to so many, or up to so many bytes.
const STEP_ROWS: usize = 1000;
const STEP_BYTES: usize = 4 << 20;

#[derive(Serialize)]
pub struct Copied {
    pub table: String,
    pub rows: usize,
}

struct Shape {
    table: String,
    /// Each with its declared type.
    columns: Vec<(String, String)>,
}

/// Copies one moment of `from`, whose key is in `key_file`, all or nothing. With `alone`, no daemon may be using
/// `from`. `progress` is told the table, the rows done and the rows in all.
pub async fn copy(
    from: &Location,
    to: &Location,
    key_file: &Path,
    alone: bool,
    progress: impl Fn(&str, usize, usize),
) -> Result<Vec<Copied>, StoreError> {
    if let Location::Sqlite(path) = from {
        std::fs::metadata(path).map_err(|error| StoreError::File(path.clone(), error))?;
    }
    let mut source = from.connect().await?;
    let _source_lock = if alone {
        keep_out(from, &mut source).await?
    } else {
        None
    };
    source
        .run(
            if source.is_postgres() {
                "BEGIN ISOLATION LEVEL REPEATABLE READ"
            } else {
                "BEGIN"
            },
            &[],
        )
        .await?;
    let unused = |_| {
        StoreError::Copy("no parlayd has used the database, so there is nothing to copy".to_owned())
    };
    let version = source
        .run("SELECT MAX(version) FROM _sqlx_migrations", &[])
        .await
        .map_err(unused)?
        .remove(0)
        .get(0)?;
    accounts::check_key(&mut source, &Key::load(key_file, false)?).await?;

    let _file_lock = to.lock_file()?;
    let mut target = to.connect().await?;
    if target.is_postgres() {
        keep_out(to, &mut target).await?;
    }
    to.migrate(&mut target, Some(version)).await?;
    target.run("BEGIN", &[]).await?;
    let (shapes, mut copied) = (shapes(&mut source).await?, Vec::new());
    for Shape { table, .. } in &shapes {
        if count(&mut target, table).await? > 0 {
            return Err(StoreError::Copy(format!(
                "the new database is not empty: it has rows in {table}; move it away, or name another"
            )));
        }
        copied.push(Copied {
            table: table.clone(),
            rows: count(&mut source, table).await?,
        });
    }
    let (total, mut done) = (copied.iter().map(|one| one.rows).sum(), 0);
    for (shape, Copied { table, rows }) in shapes.iter().zip(&copied) {
        let advance = |rows| {
            done += rows;
            progress(table, done, total);
        };
        copy_table(&mut source, &mut target, shape, advance).await?;
        let arrived = count(&mut target, table).await?;
        if arrived != *rows {
            return Err(StoreError::Copy(format!(
                "{arrived} of the {rows} rows of {table} arrived, so nothing was kept"
            )));
        }
    }
    target.run("COMMIT", &[]).await?;
    source.close().await?;
    target.close().await.map(|()| copied)
}

async fn keep_out(
    location: &Location,
    connection: &mut Connection,
) -> Result<Option<std::fs::File>, StoreError> {
    if connection.is_postgres() {
        location::lock_session(connection, format!("SELECT pg_advisory_lock({USE_LOCK})")).await?;
    }
    location.lock_file()
}

async fn shapes(connection: &mut Connection) -> Result<Vec<Shape>, StoreError> {
    const SQLITE: &str =
        "SELECT t.name, c.name, lower(c.type) FROM sqlite_schema t, pragma_table_info(t.name) c
        WHERE t.type = 'table' AND t.name NOT LIKE 'sqlite%' ORDER BY t.name, c.cid";
    const POSTGRES: &str = "SELECT table_name::text, column_name::text, data_type::text
        FROM information_schema.columns NATURAL JOIN information_schema.tables
        WHERE table_schema = current_schema() AND table_type = 'BASE TABLE' ORDER BY table_name, ordinal_position";
    let mut tables = BTreeMap::<String, Vec<(String, String)>>::new();
    for row in connection
        .run(
            if connection.is_postgres() {
                POSTGRES
            } else {
                SQLITE
            },
            &[],
        )
        .await?
    {
        tables
            .entry(row.get(0)?)
            .or_default()
            .push((row.get(1)?, row.get(2)?));
    }
    tables.retain(|table, _| !OWN_TABLES.contains(&table.as_str()));
    Ok(tables
        .into_iter()
        .map(|(table, columns)| Shape { table, columns })
        .collect())
}

fn identifier(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

async fn count(connection: &mut Connection, table: &str) -> Result<usize, StoreError> {
    connection
        .script(format!("SELECT COUNT(*) FROM {}", identifier(table)))
        .await?
        .first()
        .map_or(Ok(0), |row| row.count(0))
}

async fn copy_table(
    source: &mut Connection,
    target: &mut Connection,
    shape: &Shape,
    mut advance: impl FnMut(usize),
) -> Result<(), StoreError> {
    let columns = shape
        .columns
        .iter()
        .map(|(name, _)| identifier(name))
        .collect::<Vec<_>>()
        .join(", ");
    let select = format!("SELECT {columns} FROM {}", identifier(&shape.table));
    let start = format!(
        "INSERT INTO {} ({columns}) VALUES ",
        identifier(&shape.table)
    );
    let (held, mut statement);
    let mut rows = match source {
        Connection::Sqlite(db) => {
            held = db.here().await;
            statement = held.0.prepare(&select)?;
            stream::iter(statement.query_map([], |row| sqlite::read(row, shape.columns.len()))?)
                .err_into::<StoreError>()
                .left_stream()
        }
        Connection::Postgres(db) => sqlx::query(AssertSqlSafe(select))
            .map(Row::Postgres)
            .fetch(db)
            .err_into()
            .right_stream(),
    };
    let (mut step, mut bytes) = (Vec::new(), 0);
    loop {
        let row = rows.try_next().await?;
        if let Some(row) = &row {
            let read = |(index, (_, kind)): (usize, &(String, String))| match kind.as_str() {
                "text" => row
                    .get(index)
                    .inspect(|text: &Option<String>| bytes += text.as_ref().map_or(0, String::len))
                    .map(ToCell::cell),
                "blob" | "bytea" => row
                    .get(index)
                    .inspect(|data: &Option<Vec<u8>>| bytes += data.as_ref().map_or(0, Vec::len))
                    .map(ToCell::cell),
                _ => row.get(index).map(Cell::Int),
            };
            step.push(
                shape
                    .columns
                    .iter()
                    .enumerate()
                    .map(read)
                    .collect::<Result<Vec<_>, _>>()?,
            );
        }
        if !step.is_empty() && (row.is_none() || step.len() >= STEP_ROWS || bytes >= STEP_BYTES) {
            insert(target, &start, &step).await?;
            advance(std::mem::take(&mut step).len());
            bytes = 0;
        }
        if row.is_none() {
            return Ok(());
        }
    }
}

async fn insert(
    target: &mut Connection,
    start: &str,
    rows: &[Vec<Cell<'_>>],
) -> Result<(), StoreError> {
    let width = rows.first().map_or(0, Vec::len);
    let tuple = |row: usize| {
        format!(
            "({})",
            (1..=width)
                .map(|column| format!("${}", row * width + column))
                .collect::<Vec<_>>()
                .join(", ")
        )
    };
    match target {
        Connection::Sqlite(db) => db
            .here()
            .await
            .run(
                &format!("{start}{}", tuple(0)),
                rows.iter().map(Vec::as_slice),
            )
            .map(drop),
        Connection::Postgres(db) => {
            let sql = format!(
                "{start}{}",
                (0..rows.len()).map(tuple).collect::<Vec<_>>().join(", ")
            );
            Ok(db
                .execute(bound(AssertSqlSafe(sql), rows.iter().flatten()))
                .await
                .map(drop)?)
        }
    }
}
