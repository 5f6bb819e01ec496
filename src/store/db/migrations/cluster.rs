//! Migrating a PostgreSQL database that other nodes may be using, or migrating too.

use std::time::Duration;

use tokio::time::sleep;
use tokio_postgres::error::SqlState;
use tracing::{info, warn};

use super::history;
use crate::store::StoreError;
use crate::store::db::location::{USE_LOCK, schema_lock};
use crate::store::db::schema::Migration;
use crate::store::db::{Access, Connection, params, statements};

/// The advisory lock of the transaction that migrates.
const MIGRATION_LOCK: i64 = USE_LOCK + 0x100;
/// The first schema that has `cluster.oldest_writer`, and whose nodes hold a [`schema_lock`].
const FIRST_WITH_OLDEST_WRITER: i64 = 6;

const SHORT_PAUSE: Duration = Duration::from_millis(200);
/// How often to try while the database is in use. A stopped node's session takes a moment to end.
const ATTEMPTS_WHILE_IN_USE: u32 = 10;
/// How long the nodes can work between two attempts to lock a busy table.
const LONG_PAUSE: Duration = Duration::from_secs(2);
const ATTEMPTS_WHILE_TABLE_IS_BUSY: u32 = 15;

/// Begins the transaction that migrates.
///
/// Working nodes queue behind it, so it waits for a lock for less time than they do, and is ended
/// if this process hangs. It reads whole tables, so it needs the plans that nodes switch off.
const BEGIN: &str = "
    BEGIN ISOLATION LEVEL READ COMMITTED;
    SET LOCAL lock_timeout = '2s';
    SET LOCAL idle_in_transaction_session_timeout = '15s';
    SET LOCAL enable_seqscan = on;
    SET LOCAL enable_hashjoin = on;
    SET LOCAL enable_mergejoin = on;
    SET LOCAL enable_bitmapscan = on";

statements! {
    TRY_LOCK: Statement on Postgres =
        "SELECT pg_try_advisory_xact_lock(:key)::int::bigint AS is_granted";
    TRY_SHARED_LOCK: Statement on Postgres =
        "SELECT pg_try_advisory_xact_lock_shared(:key)::int::bigint AS is_granted";

    OLDEST_WRITER: Statement on Postgres = "SELECT oldest_writer FROM cluster";
    SET_OLDEST_WRITER: Statement on Postgres = "UPDATE cluster SET oldest_writer = :version";

    /// The tables of the schema's owner whose rows this role may not read or may not change.
    TABLES_WITHOUT_RIGHTS: Statement on Postgres = "
        SELECT t.relname::text AS name FROM pg_class t, pg_class history
        WHERE history.oid = to_regclass('_sqlx_migrations') AND t.oid <> history.oid
            AND t.relnamespace = history.relnamespace AND t.relowner = history.relowner
            AND t.relkind = 'r'
            AND NOT (has_table_privilege(t.oid, 'SELECT') AND has_table_privilege(t.oid, 'INSERT')
                AND has_table_privilege(t.oid, 'UPDATE') AND has_table_privilege(t.oid, 'DELETE'))
        ORDER BY name";
}

/// How one attempt to migrate has ended.
enum Attempt {
    /// The schema has at least the wanted version.
    Done,
    AnotherIsMigrating,
    /// A restore or a move has the database to itself.
    InExclusiveUse,
    /// Nodes are running that could not work on the new schema.
    OlderNodesAreRunning,
    /// Another session, such as a backup's, holds a lock that the migration needs.
    TableIsBusy,
}

/// Applies the migrations of `wanted` that the database lacks, all or none.
///
/// Nodes that can work on the new schema only wait meanwhile. If any other node is running, nothing
/// is changed.
pub async fn migrate(connection: &Connection, wanted: &[Migration]) -> Result<(), StoreError> {
    let mut has_logged_waiting = false;
    let mut attempts_while_in_use = 0;
    let mut attempts_while_busy = 0;

    loop {
        let pause = match attempt(connection, wanted).await? {
            Attempt::Done => return Ok(()),
            Attempt::AnotherIsMigrating => {
                if !has_logged_waiting {
                    info!("waiting for another parlayd to migrate the database");
                    has_logged_waiting = true;
                }
                SHORT_PAUSE
            }
            Attempt::InExclusiveUse | Attempt::OlderNodesAreRunning
                if attempts_while_in_use < ATTEMPTS_WHILE_IN_USE =>
            {
                attempts_while_in_use += 1;
                SHORT_PAUSE
            }
            Attempt::InExclusiveUse => return Err(StoreError::InUse),
            Attempt::OlderNodesAreRunning => {
                return Err(StoreError::Migration(format!(
                    "nodes of an older parlayd are using it, and cannot work with schema {}; \
                     nothing was changed; stop all older nodes, and then try again",
                    wanted.len()
                )));
            }
            Attempt::TableIsBusy if attempts_while_busy < ATTEMPTS_WHILE_TABLE_IS_BUSY => {
                warn!("the migration is waiting for a table that another session has locked");
                attempts_while_busy += 1;
                LONG_PAUSE
            }
            Attempt::TableIsBusy => {
                return Err(StoreError::Migration(
                    "another session keeps a table locked; nothing was changed; \
                     try again when any backup or long query has ended"
                        .to_owned(),
                ));
            }
        };
        sleep(pause).await;
    }
}

/// Runs one transaction, which commits only if the result is [`Attempt::Done`].
async fn attempt(connection: &Connection, wanted: &[Migration]) -> Result<Attempt, StoreError> {
    connection.script(BEGIN).await?;
    let attempt = match lock_and_apply(connection, wanted).await {
        Err(error) if is_lock_failure(&error) => Attempt::TableIsBusy,
        result => result?,
    };

    let end = match attempt {
        Attempt::Done => "COMMIT",
        _ => "ROLLBACK",
    };
    connection.script(end).await?;
    Ok(attempt)
}

fn is_lock_failure(error: &StoreError) -> bool {
    let failures = [
        SqlState::LOCK_NOT_AVAILABLE,
        SqlState::T_R_DEADLOCK_DETECTED,
    ];
    error
        .sql_state()
        .is_some_and(|state| failures.contains(state))
}

async fn lock_and_apply(
    connection: &Connection,
    wanted: &[Migration],
) -> Result<Attempt, StoreError> {
    if !try_lock(connection, MIGRATION_LOCK, Access::Exclusive).await? {
        return Ok(Attempt::AnotherIsMigrating);
    }
    let current = history::read_version(connection, wanted).await?;
    let target = wanted.len() as i64;
    if current >= target {
        return Ok(Attempt::Done);
    }

    if !try_lock(connection, USE_LOCK, Access::Shared).await? {
        return Ok(Attempt::InExclusiveUse);
    }
    let oldest_writer = wanted.last().map_or(0, |last| last.oldest_writer);
    for key in locks_of_older_nodes(current, oldest_writer) {
        if !try_lock(connection, key, Access::Exclusive).await? {
            return Ok(Attempt::OlderNodesAreRunning);
        }
    }

    // With the write lock, no node's transaction holds one table while it waits for another.
    connection.take_write_lock(Access::Exclusive).await?;
    history::apply_after(connection, wanted, current).await?;
    if target >= FIRST_WITH_OLDEST_WRITER {
        let version = params! { version: oldest_writer };
        connection.run(&SET_OLDEST_WRITER, version).await?;
    }
    Ok(Attempt::Done)
}

/// Returns the advisory locks that the nodes older than `oldest_writer` hold while they run on a
/// schema of the version `current`.
fn locks_of_older_nodes(current: i64, oldest_writer: i64) -> Vec<i64> {
    match current {
        0 => Vec::new(),
        1..FIRST_WITH_OLDEST_WRITER => vec![USE_LOCK],
        _ => (FIRST_WITH_OLDEST_WRITER..oldest_writer)
            .map(schema_lock)
            .collect(),
    }
}

/// Takes an advisory lock if it is free. Waiting for it would keep a node from reconnecting.
async fn try_lock(connection: &Connection, key: i64, access: Access) -> Result<bool, StoreError> {
    let statement = match access {
        Access::Shared => &TRY_SHARED_LOCK,
        Access::Exclusive => &TRY_LOCK,
    };
    let rows = connection.run(statement, params! { key }).await?;
    rows.single()?.get("is_granted")
}

/// Returns the newest migration that a node must know to work on this database.
pub async fn read_oldest_writer(connection: &Connection) -> Result<i64, StoreError> {
    let rows = connection.run(&OLDEST_WRITER, params! {}).await?;
    rows.single()?.get("oldest_writer")
}

/// Logs the tables that this role cannot use. They may be another program's, so it is no error.
pub async fn warn_of_missing_rights(connection: &Connection) -> Result<(), StoreError> {
    let rows = connection.run(&TABLES_WITHOUT_RIGHTS, params! {}).await?;
    let names: Vec<String> = rows.all(|row| row.get("name"))?;
    if !names.is_empty() {
        let tables = names.join(", ");
        warn!(tables, "this role lacks rights on tables; {GRANT_ADVICE}");
    }
    Ok(())
}

/// How to give a role the rights that a daemon needs.
pub const GRANT_ADVICE: &str = "their owner can run `GRANT SELECT, INSERT, UPDATE, DELETE ON ALL \
                                TABLES IN SCHEMA public TO ROLE`";
