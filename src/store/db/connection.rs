//! Running a statement, in the same way on either database.

use std::sync::Arc;
use std::time::Duration;

use sqlx::postgres::{PgArguments, PgPool, PgRow};
use sqlx::query::Query;
use sqlx::{AssertSqlSafe, Connection as _, Executor, PgConnection, Postgres, SqlSafeStr};
use tokio::time::timeout;

use super::parameter::{Param, Value, in_order};
use super::row::{Row, Rows};
use super::sqlite::{ReadPool, WriteConnection};
use super::statement::{Backend, BulkStatement, Sql, Statement};
use crate::store::StoreError;

/// A read that takes longer than this is taken to be on a dead connection.
const READ_TIMEOUT: Duration = Duration::from_secs(30);

type PgQuery<'q> = Query<'q, Postgres, PgArguments>;

/// A connection that may write. A [`Transaction`](super::Transaction) dereferences to one.
pub enum Connection {
    Sqlite(WriteConnection),
    Postgres(PgConnection),
}

impl Connection {
    pub fn is_postgres(&self) -> bool {
        matches!(self, Self::Postgres(_))
    }

    /// Runs a statement, and returns its rows.
    pub(in crate::store) async fn run<const N: usize>(
        &mut self,
        statement: &'static Statement,
        params: [Param<'_>; N],
    ) -> Result<Rows, StoreError> {
        let sql = statement.sql();
        match self {
            Self::Sqlite(db) => {
                let text = sqlite_text(sql)?;
                db.run(text.into(), vec![in_order(sql, &params)?]).await
            }
            Self::Postgres(db) => {
                let query = postgres_query(sql, &params)?;
                Ok(postgres_rows(query.fetch_all(db).await?))
            }
        }
    }

    /// Runs a statement on each of `rows`, and returns all resulting rows. With no rows, the
    /// database is not contacted.
    pub(in crate::store) async fn run_bulk<const N: usize>(
        &mut self,
        statement: &'static BulkStatement,
        rows: Vec<[Param<'_>; N]>,
    ) -> Result<Rows, StoreError> {
        if rows.is_empty() {
            return Ok(Rows::default());
        }

        let sql = statement.sql();
        let rows = rows_in_order(sql, &rows)?;
        match self {
            Self::Sqlite(db) => db.run(sql.sqlite.as_str().into(), rows).await,
            Self::Postgres(db) => {
                let query = postgres_bulk_query(sql, &rows)?;
                Ok(postgres_rows(query.fetch_all(db).await?))
            }
        }
    }

    /// Runs SQL that the program has put together. It must contain no text from a user.
    ///
    /// On PostgreSQL it may be several statements, which then share one round trip.
    pub(in crate::store) async fn script(&mut self, sql: String) -> Result<Rows, StoreError> {
        match self {
            Self::Sqlite(db) => {
                let no_parameters = Vec::new();
                db.run(sql.into(), vec![no_parameters]).await
            }
            Self::Postgres(db) => Ok(postgres_rows(db.fetch_all(AssertSqlSafe(sql)).await?)),
        }
    }

    pub(in crate::store) async fn close(self) -> Result<(), StoreError> {
        match self {
            Self::Sqlite(db) => db.close().await,
            Self::Postgres(db) => Ok(db.close().await?),
        }
    }
}

/// A pool of connections that only read, so that a query never waits for a commit.
pub enum Readers {
    Sqlite(Arc<ReadPool>),
    Postgres(PgPool),
}

impl Readers {
    /// Runs a statement on a read-only connection, and returns its rows. See [`Connection::run`].
    pub async fn run<const N: usize>(
        &self,
        statement: &'static Statement,
        params: [Param<'_>; N],
    ) -> Result<Rows, StoreError> {
        let sql = statement.sql();
        match self {
            Self::Sqlite(pool) => {
                pool.run(sqlite_text(sql)?, vec![in_order(sql, &params)?])
                    .await
            }
            Self::Postgres(pool) => fetch_in_time(pool, postgres_query(sql, &params)?).await,
        }
    }

    /// Runs a statement for each of `rows` on a read-only connection, and returns all resulting
    /// rows. See [`Connection::run_bulk`].
    pub async fn run_bulk<const N: usize>(
        &self,
        statement: &'static BulkStatement,
        rows: Vec<[Param<'_>; N]>,
    ) -> Result<Rows, StoreError> {
        if rows.is_empty() {
            return Ok(Rows::default());
        }

        let sql = statement.sql();
        let rows = rows_in_order(sql, &rows)?;
        match self {
            Self::Sqlite(pool) => pool.run(&sql.sqlite, rows).await,
            Self::Postgres(pool) => fetch_in_time(pool, postgres_bulk_query(sql, &rows)?).await,
        }
    }

    pub async fn close(&self) {
        match self {
            Self::Sqlite(pool) => pool.close(),
            Self::Postgres(pool) => pool.close().await,
        }
    }
}

fn rows_in_order<'p, const N: usize>(
    sql: &Sql,
    rows: &'p [[Param<'p>; N]],
) -> Result<Vec<Vec<&'p Value<'p>>>, StoreError> {
    rows.iter().map(|params| in_order(sql, params)).collect()
}

fn check_backend(sql: &Sql, backend: Backend) -> Result<(), StoreError> {
    if !sql.runs_on(backend) {
        return Err(StoreError::Misuse(format!("it is not for {backend:?}")));
    }
    Ok(())
}

fn sqlite_text(sql: &'static Sql) -> Result<&'static str, StoreError> {
    check_backend(sql, Backend::Sqlite)?;
    Ok(&sql.sqlite)
}

fn postgres_query<'q>(
    sql: &'static Sql,
    params: &'q [Param<'q>],
) -> Result<PgQuery<'q>, StoreError> {
    check_backend(sql, Backend::Postgres)?;
    Ok(bind_all(sql.postgres.as_str(), in_order(sql, params)?))
}

/// Makes a PostgreSQL query with `values` as its parameters `$1`, `$2` and so on.
pub fn bind_all<'q>(
    text: impl SqlSafeStr,
    values: impl IntoIterator<Item = &'q Value<'q>>,
) -> PgQuery<'q> {
    let mut query = sqlx::query(text);
    for value in values {
        query = match value {
            Value::Int(number) => query.bind(*number),
            Value::Text(text) => query.bind(text.as_deref()),
            Value::Bytes(bytes) => query.bind(bytes.as_deref()),
        };
    }
    query
}

/// Makes a PostgreSQL query whose parameters are the columns of `rows`, each as an array.
fn postgres_bulk_query<'q>(
    sql: &'static Sql,
    rows: &[Vec<&'q Value<'q>>],
) -> Result<PgQuery<'q>, StoreError> {
    let mut query = sqlx::query(sql.postgres.as_str());
    for (index, name) in sql.parameters.iter().enumerate() {
        let mut numbers = Vec::new();
        let mut texts = Vec::new();
        for row in rows {
            match row[index] {
                Value::Int(number) => numbers.push(*number),
                Value::Text(text) => texts.push(text.as_deref()),
                Value::Bytes(_) => {}
            }
        }

        if numbers.len() == rows.len() {
            query = query.bind(numbers);
        } else if texts.len() == rows.len() {
            query = query.bind(texts);
        } else {
            return Err(StoreError::Misuse(format!(
                "{name} must be all integers or all text"
            )));
        }
    }
    Ok(query)
}

fn postgres_rows(rows: Vec<PgRow>) -> Rows {
    Rows(rows.into_iter().map(Row::Postgres).collect())
}

async fn fetch_in_time(pool: &PgPool, query: PgQuery<'_>) -> Result<Rows, StoreError> {
    let rows = timeout(READ_TIMEOUT, query.fetch_all(pool)).await??;
    Ok(postgres_rows(rows))
}
