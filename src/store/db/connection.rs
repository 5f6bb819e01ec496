//! Running a statement, in the same way on either database.

use super::parameter::{Param, Value, in_order};
use super::postgres::argument::Argument;
use super::postgres::session::Session;
use super::row::{Row, Rows};
use super::sqlite::WriteConnection;
use super::statement::{Backend, BulkStatement, Sql, Statement};
use crate::store::StoreError;

/// A connection to either database. A [`Transaction`](super::Transaction) dereferences to one.
///
/// On PostgreSQL, round trips are the cost. So inside a `Transaction`, a statement that has no
/// result columns is not waited for. If it fails, the next query or the commit returns its error.
/// Queries that are awaited together, as with `try_join!`, also share one round trip.
pub enum Connection {
    Sqlite(WriteConnection),
    Postgres {
        session: Session,
        /// Whether statements without result columns are sent without waiting for their answers.
        is_pipelined: bool,
    },
}

impl Connection {
    pub fn is_postgres(&self) -> bool {
        matches!(self, Self::Postgres { .. })
    }

    /// The PostgreSQL session, or `None` on SQLite.
    pub(in crate::store) fn session(&self) -> Option<&Session> {
        match self {
            Self::Sqlite(_) => None,
            Self::Postgres { session, .. } => Some(session),
        }
    }

    /// Runs a statement, and returns its rows.
    pub(in crate::store) async fn run<const N: usize>(
        &self,
        statement: &'static Statement,
        params: [Param<'_>; N],
    ) -> Result<Rows, StoreError> {
        self.run_sql(statement.sql(), &params, Wait::ForRows).await
    }

    /// Runs a statement whose rows are of no interest, such as one that takes a lock. A transaction
    /// on PostgreSQL does not wait for it.
    pub(in crate::store) async fn send<const N: usize>(
        &self,
        statement: &'static Statement,
        params: [Param<'_>; N],
    ) -> Result<(), StoreError> {
        self.run_sql(statement.sql(), &params, Wait::Never).await?;
        Ok(())
    }

    /// Runs a statement on each of `rows`, and returns all resulting rows. With no rows, the
    /// database is not contacted.
    pub(in crate::store) async fn run_bulk<const N: usize>(
        &self,
        statement: &'static BulkStatement,
        rows: Vec<[Param<'_>; N]>,
    ) -> Result<Rows, StoreError> {
        self.run_bulk_sql(statement.sql(), &rows, Wait::ForRows)
            .await
    }

    /// Like [`Self::send`], for a statement on each of `rows`.
    pub(in crate::store) async fn send_bulk<const N: usize>(
        &self,
        statement: &'static BulkStatement,
        rows: Vec<[Param<'_>; N]>,
    ) -> Result<(), StoreError> {
        self.run_bulk_sql(statement.sql(), &rows, Wait::Never)
            .await?;
        Ok(())
    }

    /// Runs one or more statements that the program has put together, and waits for them. They must
    /// contain no text from a user.
    pub(in crate::store) async fn script(&self, sql: &str) -> Result<(), StoreError> {
        match self {
            Self::Sqlite(db) => db.run_script(sql.to_owned()).await,
            Self::Postgres { session, .. } => session.script(sql).await,
        }
    }

    /// Runs one query that the program has put together, and returns its rows. It must contain no
    /// text from a user.
    pub(in crate::store) async fn query_once(&self, sql: String) -> Result<Rows, StoreError> {
        match self {
            Self::Sqlite(db) => {
                let no_parameters = Vec::new();
                db.run(sql.into(), vec![no_parameters]).await
            }
            Self::Postgres { session, .. } => {
                Ok(postgres_rows(session.query_once(&sql, &[]).await?))
            }
        }
    }

    /// Lets this connection's statements take hours, as a migration or a backup may.
    pub(in crate::store) async fn lift_deadline(&mut self) -> Result<(), StoreError> {
        match self {
            Self::Sqlite(_) => Ok(()),
            Self::Postgres { session, .. } => session.lift_deadline().await,
        }
    }

    pub(in crate::store) async fn close(self) -> Result<(), StoreError> {
        match self {
            Self::Sqlite(db) => db.close().await?,
            Self::Postgres { session, .. } => session.close().await,
        }
        Ok(())
    }

    pub(super) async fn run_sql(
        &self,
        sql: &'static Sql,
        params: &[Param<'_>],
        wait: Wait,
    ) -> Result<Rows, StoreError> {
        let values = in_order(sql, params)?;
        match self {
            Self::Sqlite(db) => {
                db.run(sql.text_for(Backend::Sqlite)?.into(), vec![values])
                    .await
            }
            Self::Postgres {
                session,
                is_pipelined,
            } => {
                let arguments = values.into_iter().map(Argument::of);
                let arguments = arguments.collect::<Result<_, _>>()?;
                run_on_postgres(session, *is_pipelined, sql, arguments, wait).await
            }
        }
    }

    pub(super) async fn run_bulk_sql<const N: usize>(
        &self,
        sql: &'static Sql,
        rows: &[[Param<'_>; N]],
        wait: Wait,
    ) -> Result<Rows, StoreError> {
        if rows.is_empty() {
            return Ok(Rows::default());
        }

        let rows = rows_in_order(sql, rows)?;
        match self {
            Self::Sqlite(db) => db.run(sql.text_for(Backend::Sqlite)?.into(), rows).await,
            Self::Postgres {
                session,
                is_pipelined,
            } => {
                let mut arrays = Vec::with_capacity(N);
                for (index, name) in sql.parameters.iter().enumerate() {
                    arrays.push(Argument::array_of(name, rows.iter().map(|row| row[index]))?);
                }
                run_on_postgres(session, *is_pipelined, sql, arrays, wait).await
            }
        }
    }
}

/// Whether a pipelined connection waits for a statement's answer.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Wait {
    /// It waits if the statement has result columns.
    ForRows,
    Never,
}

async fn run_on_postgres(
    session: &Session,
    is_pipelined: bool,
    sql: &'static Sql,
    arguments: Vec<Argument>,
    wait: Wait,
) -> Result<Rows, StoreError> {
    let text = sql.text_for(Backend::Postgres)?;
    let prepared = session.prepare(text, &arguments).await?;

    if is_pipelined && (wait == Wait::Never || prepared.columns().is_empty()) {
        session.send(prepared, arguments).await?;
        return Ok(Rows::default());
    }
    Ok(postgres_rows(session.query(&prepared, &arguments).await?))
}

pub(super) fn rows_in_order<'p, const N: usize>(
    sql: &Sql,
    rows: &'p [[Param<'p>; N]],
) -> Result<Vec<Vec<&'p Value<'p>>>, StoreError> {
    rows.iter().map(|params| in_order(sql, params)).collect()
}

fn postgres_rows(rows: Vec<tokio_postgres::Row>) -> Rows {
    Rows(rows.into_iter().map(Row::Postgres).collect())
}
