//! Bringing a database's schema to the version that this binary needs.
//!
//! A schema's version is the number of migrations that it has had. The missing migrations run in
//! one transaction, so a failed upgrade leaves the database to the older binary as it was.
//!
//! On PostgreSQL, nodes of different versions may run together. Each migration names the oldest
//! version that can still work after it, and `cluster.oldest_writer` records that version:
//!
//! - A migration does not run while a node older than that is connected.
//! - Every write transaction checks the column, so a node that was only disconnected cannot write.
//! - A binary that is not older than that starts on a schema newer than its own.

pub(in crate::store) mod cluster;
pub(in crate::store) mod history;
#[cfg(test)]
mod tests;

use tokio_postgres::error::SqlState;
use tracing::info;

use self::cluster::GRANT_ADVICE;
use super::connection::Connection;
use super::location::Location;
pub use super::schema::NEWEST;
use super::schema::{MIGRATIONS, Migration};
use crate::store::StoreError;

/// The versions of a schema before and after [`Location::migrate`].
#[derive(Debug, PartialEq)]
pub struct Migrated {
    pub from: i64,
    pub to: i64,
}

impl Location {
    /// Migrates the schema to the newest version, and does nothing else to the database.
    pub async fn migrate(&self) -> Result<Migrated, StoreError> {
        let _file_lock = self.lock_file()?;
        self.check_suitability().await?;

        let mut connection = self.connect().await?;
        let migrated = upgrade(&mut connection, MIGRATIONS).await?;
        connection.close().await?;
        Ok(migrated)
    }

    /// Checks the database, migrates its schema to the newest version, and returns the connection
    /// that did so. The caller must hold [`Self::lock_file`].
    pub(in crate::store) async fn connect_and_migrate(&self) -> Result<Connection, StoreError> {
        self.check_suitability().await?;

        let mut connection = self.connect().await?;
        upgrade(&mut connection, MIGRATIONS).await?;
        if connection.is_postgres() {
            cluster::warn_of_missing_rights(&connection).await?;
        }
        Ok(connection)
    }
}

/// Gives the target of a copy exactly the schema `version`, which is that of the copy's source. It
/// also lifts the connection's deadline.
pub async fn migrate(connection: &mut Connection, version: i64) -> Result<(), StoreError> {
    let count = usize::try_from(version).ok();
    let Some(wanted) = count.and_then(|count| MIGRATIONS.get(..count)) else {
        return Err(StoreError::Unsuitable(format!(
            "a newer parlayd has given the data schema {version}, and this binary knows only \
             schema {NEWEST}; copy it with the newer parlayd"
        )));
    };

    let current = read_version(connection, MIGRATIONS).await?;
    if current > version {
        return Err(StoreError::Unsuitable(format!(
            "the new database is not empty: it has schema {current}, and the data needs schema \
             {version}; move it away, or name another"
        )));
    }
    apply_missing(connection, wanted).await
}

/// Makes the database usable for a binary whose migrations are `known`, or says why it cannot be.
///
/// If no migration is missing it only reads, so that the role needs no right to change the schema.
async fn upgrade(connection: &mut Connection, known: &[Migration]) -> Result<Migrated, StoreError> {
    let newest = known.len() as i64;
    let from = read_version(connection, known).await?;
    if from < newest {
        info!(from, to = newest, "migrating the database");
        apply_missing(connection, known).await?;
    }

    // Another node may have migrated further in the meantime.
    let to = read_version(connection, known).await?;
    if to > newest {
        check_newer_schema(connection, to, newest).await?;
    }
    Ok(Migrated { from, to })
}

async fn read_version(connection: &Connection, known: &[Migration]) -> Result<i64, StoreError> {
    match history::read_version(connection, known).await {
        Err(error) if is_lack_of_rights(&error) => Err(StoreError::Unsuitable(format!(
            "{error}; this role needs rights on parlayd's tables; {GRANT_ADVICE}"
        ))),
        result => result,
    }
}

async fn apply_missing(
    connection: &mut Connection,
    wanted: &[Migration],
) -> Result<(), StoreError> {
    connection.lift_deadline().await?;
    let result = if connection.is_postgres() {
        cluster::migrate(connection, wanted).await
    } else {
        migrate_sqlite(connection, wanted).await
    };

    match result {
        Err(error) if is_lack_of_rights(&error) => Err(StoreError::Migration(format!(
            "{error}; run `parlayd migrate` as the role that owns the database and its tables, or \
             give an empty database to this role with `ALTER DATABASE NAME OWNER TO ROLE`"
        ))),
        Err(error @ (StoreError::Database(_) | StoreError::Sqlite(_))) => {
            Err(StoreError::Migration(error.to_string()))
        }
        result => result,
    }
}

async fn migrate_sqlite(connection: &Connection, wanted: &[Migration]) -> Result<(), StoreError> {
    connection.script("BEGIN IMMEDIATE").await?;
    let current = history::read_version(connection, wanted).await?;
    history::apply_after(connection, wanted, current).await?;
    connection.script("COMMIT").await
}

/// Whether PostgreSQL has refused the role. A role that may use no schema gets the second code.
fn is_lack_of_rights(error: &StoreError) -> bool {
    let refusals = [
        SqlState::INSUFFICIENT_PRIVILEGE,
        SqlState::INVALID_SCHEMA_NAME,
    ];
    error
        .sql_state()
        .is_some_and(|state| refusals.contains(state))
}

/// Fails unless a binary that knows the schema `newest` may work on the newer schema `current`.
/// SQLite has one daemon, so it never needs to.
async fn check_newer_schema(
    connection: &Connection,
    current: i64,
    newest: i64,
) -> Result<(), StoreError> {
    let required = if connection.is_postgres() {
        cluster::read_oldest_writer(connection).await?
    } else {
        current
    };
    if required > newest {
        return Err(StoreError::Unsuitable(format!(
            "a newer parlayd has migrated the database to schema {current}, which needs a binary \
             that knows schema {required}, and this one knows only schema {newest}; \
             upgrade this binary, or restore a backup"
        )));
    }

    info!(
        schema = current,
        known = newest,
        "the database has a newer schema, which this version can still use"
    );
    Ok(())
}
