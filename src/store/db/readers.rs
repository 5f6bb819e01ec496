//! The connections that only read, so that a query never waits for a commit.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tokio::time::timeout;

use super::connection::{Connection, Wait, rows_in_order};
use super::location::Location;
use super::parameter::{Param, in_order, params};
use super::row::Rows;
use super::sqlite::ReadPool;
use super::statement::{Backend, BulkStatement, Statement, statements};
use super::{MAX_READERS, WAIT_LIMIT};
use crate::store::StoreError;

statements! {
    IS_STANDBY: Statement on Postgres = "SELECT pg_is_in_recovery()::int::bigint AS is_standby";
}

/// A pool of connections for queries. Each connection is opened when it is first needed.
pub enum Readers {
    Sqlite(Arc<ReadPool>),
    Postgres(PostgresPool),
}

impl Readers {
    pub(super) fn new(location: &Location) -> Self {
        match location {
            Location::Sqlite(path) => Self::Sqlite(ReadPool::new(path)),
            Location::Postgres(_) => Self::Postgres(PostgresPool {
                location: location.clone(),
                permits: Semaphore::new(MAX_READERS as usize),
                idle: Mutex::default(),
            }),
        }
    }

    /// Runs a query, and returns its rows.
    pub async fn run<const N: usize>(
        &self,
        statement: &'static Statement,
        params: [Param<'_>; N],
    ) -> Result<Rows, StoreError> {
        let sql = statement.sql();
        match self {
            Self::Sqlite(pool) => {
                let values = in_order(sql, &params)?;
                pool.run(sql.text_for(Backend::Sqlite)?, vec![values]).await
            }
            Self::Postgres(pool) => {
                let (connection, _permit) = pool.take().await?;
                let result = connection.run_sql(sql, &params, Wait::ForRows).await;
                pool.put_back(connection);
                result
            }
        }
    }

    /// Runs a query for each of `rows`, and returns all resulting rows.
    pub async fn run_bulk<const N: usize>(
        &self,
        statement: &'static BulkStatement,
        rows: Vec<[Param<'_>; N]>,
    ) -> Result<Rows, StoreError> {
        if rows.is_empty() {
            return Ok(Rows::default());
        }

        let sql = statement.sql();
        match self {
            Self::Sqlite(pool) => {
                let rows = rows_in_order(sql, &rows)?;
                pool.run(sql.text_for(Backend::Sqlite)?, rows).await
            }
            Self::Postgres(pool) => {
                let (connection, _permit) = pool.take().await?;
                let result = connection.run_bulk_sql(sql, &rows, Wait::ForRows).await;
                pool.put_back(connection);
                result
            }
        }
    }

    /// Closes the connections that are not in use.
    pub(super) fn close_idle(&self) {
        match self {
            Self::Sqlite(pool) => pool.close(),
            Self::Postgres(pool) => pool.idle.lock().clear(),
        }
    }
}

/// The connections to PostgreSQL that are used for queries.
pub struct PostgresPool {
    location: Location,
    /// One permit for each connection that may be in use.
    permits: Semaphore,
    idle: Mutex<Vec<Connection>>,
}

impl PostgresPool {
    /// Takes an idle connection or opens one. Keep the permit until the connection is put back.
    async fn take(&self) -> Result<(Connection, impl Sized), StoreError> {
        let permit = timeout(WAIT_LIMIT, self.permits.acquire()).await?;

        let idle = {
            let mut idle = self.idle.lock();
            idle.retain(|connection| !is_broken(connection));
            idle.pop()
        };
        match idle {
            Some(connection) => Ok((connection, permit)),
            None => Ok((self.connect().await?, permit)),
        }
    }

    /// Opens a connection, but not to a standby, whose rows may be out of date.
    async fn connect(&self) -> Result<Connection, StoreError> {
        let connection = self.location.connect().await?;
        let rows = timeout(WAIT_LIMIT, connection.run(&IS_STANDBY, params! {})).await??;
        if rows.single()?.get("is_standby")? {
            return Err(StoreError::Standby);
        }
        Ok(connection)
    }

    /// Returns a connection to the pool. If it has broken, the idle connections are closed too,
    /// because they most likely share its fault, and each would take a time-out to show that.
    fn put_back(&self, connection: Connection) {
        let mut idle = self.idle.lock();
        if is_broken(&connection) {
            idle.clear();
        } else {
            idle.push(connection);
        }
    }
}

fn is_broken(connection: &Connection) -> bool {
    connection
        .session()
        .is_some_and(|session| session.is_broken())
}
