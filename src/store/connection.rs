//! One way to run a statement on either database.

use std::sync::Arc;
use std::time::Duration;

use sqlx::postgres::{PgArguments, PgPool};
use sqlx::query::Query;
use sqlx::{AssertSqlSafe, Connection as _, Executor, PgConnection, Postgres};
use tokio::time::timeout;

use super::StoreError;
use super::sql::{Cell, Row, SetSql};
use super::sqlite::{Pool, Writable};

/// A read that takes longer is on a connection that has gone silent.
const READ_TIMEOUT: Duration = Duration::from_secs(30);

pub fn bound<'q>(
    sql: impl sqlx::SqlSafeStr,
    cells: impl IntoIterator<Item = &'q Cell<'q>>,
) -> Query<'q, Postgres, PgArguments> {
    cells
        .into_iter()
        .fold(sqlx::query(sql), |query, cell| match cell {
            Cell::Int(value) => query.bind(*value),
            Cell::Text(value) => query.bind(value.as_deref()),
            Cell::Bytes(value) => query.bind(value.as_deref()),
        })
}

fn arrays<'q, const N: usize>(
    sql: &'static str,
    rows: &'q [[Cell; N]],
) -> Query<'q, Postgres, PgArguments> {
    (0..N).fold(sqlx::query(sql), |query, index| {
        let (mut ints, mut texts) = (Vec::new(), Vec::new());
        for row in rows {
            match &row[index] {
                Cell::Int(value) => ints.push(*value),
                Cell::Text(value) => texts.push(value.as_deref()),
                Cell::Bytes(_) => texts.push(None),
            }
        }
        if texts.is_empty() {
            query.bind(ints)
        } else {
            query.bind(texts)
        }
    })
}

pub enum Connection {
    Sqlite(Writable),
    Postgres(PgConnection),
}

impl Connection {
    pub fn is_postgres(&self) -> bool {
        matches!(self, Self::Postgres(_))
    }

    pub async fn run(
        &mut self,
        sql: &'static str,
        cells: &[Cell<'_>],
    ) -> Result<Vec<Row>, StoreError> {
        match self {
            Self::Sqlite(db) => db.run(sql.into(), [cells]).await,
            Self::Postgres(db) => Ok(bound(sql, cells).map(Row::Postgres).fetch_all(db).await?),
        }
    }

    pub async fn run_set<const N: usize>(
        &mut self,
        sql: &'static SetSql,
        rows: Vec<[Cell<'_>; N]>,
    ) -> Result<Vec<Row>, StoreError> {
        match self {
            _ if rows.is_empty() => Ok(Vec::new()),
            Self::Sqlite(db) => {
                db.run(sql.sqlite().into(), rows.iter().map(<[_; N]>::as_slice))
                    .await
            }
            Self::Postgres(db) => Ok(arrays(sql.postgres(), &rows)
                .map(Row::Postgres)
                .fetch_all(db)
                .await?),
        }
    }

    /// Runs what the program has put together, with no text of a user's in it. PostgreSQL takes several statements.
    pub async fn script(&mut self, sql: String) -> Result<Vec<Row>, StoreError> {
        match self {
            Self::Sqlite(db) => db.run(sql.into(), [&[][..]]).await,
            Self::Postgres(db) => Ok(db
                .fetch_all(AssertSqlSafe(sql))
                .await?
                .into_iter()
                .map(Row::Postgres)
                .collect()),
        }
    }

    pub async fn close(self) -> Result<(), StoreError> {
        match self {
            Self::Sqlite(db) => db.close().await,
            Self::Postgres(db) => Ok(db.close().await?),
        }
    }
}

/// Connections that only read, so that a query never waits for the writer.
pub enum Readers {
    Sqlite(Arc<Pool>),
    Postgres(PgPool),
}

impl Readers {
    pub async fn run(&self, sql: &'static str, cells: &[Cell<'_>]) -> Result<Vec<Row>, StoreError> {
        match self {
            Self::Sqlite(pool) => {
                pool.run(sql, vec![cells.iter().map(Cell::to_owned).collect()])
                    .await
            }
            Self::Postgres(pool) => fetch(pool, bound(sql, cells)).await,
        }
    }

    pub async fn run_set<const N: usize>(
        &self,
        sql: &'static SetSql,
        rows: Vec<[Cell<'static>; N]>,
    ) -> Result<Vec<Row>, StoreError> {
        match self {
            _ if rows.is_empty() => Ok(Vec::new()),
            Self::Sqlite(pool) => {
                pool.run(sql.sqlite(), rows.into_iter().map(Vec::from).collect())
                    .await
            }
            Self::Postgres(pool) => fetch(pool, arrays(sql.postgres(), &rows)).await,
        }
    }

    pub async fn close(&self) {
        match self {
            Self::Sqlite(pool) => pool.close(),
            Self::Postgres(pool) => pool.close().await,
        }
    }
}

async fn fetch(
    pool: &PgPool,
    query: Query<'_, Postgres, PgArguments>,
) -> Result<Vec<Row>, StoreError> {
    Ok(
        timeout(READ_TIMEOUT, query.map(Row::Postgres).fetch_all(pool))
            .await
            .map_err(|_| StoreError::TimedOut)??,
    )
}
