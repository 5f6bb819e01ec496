//! The table `_sqlx_migrations`, which lists the migrations that a database has had.

use std::time::Instant;

use crate::store::StoreError;
use crate::store::db::schema::Migration;
use crate::store::db::{Connection, params, statements};

statements! {
    COUNT_TABLES_ON_SQLITE: Statement on Sqlite = "
        SELECT COUNT(*) AS found FROM sqlite_schema WHERE name = '_sqlx_migrations'";

    COUNT_TABLES_ON_POSTGRES: Statement on Postgres = "
        SELECT COUNT(*) AS found FROM pg_tables
        WHERE tablename = '_sqlx_migrations' AND schemaname = current_schema()";

    LIST: Statement = "
        SELECT version, checksum, CAST(CASE WHEN success THEN 1 ELSE 0 END AS BIGINT) AS success
        FROM _sqlx_migrations ORDER BY version";

    INSERT: Statement = "
        INSERT INTO _sqlx_migrations (version, description, success, checksum, execution_time)
        VALUES (:version, :description, true, :checksum, :nanoseconds)";
}

const CREATE_ON_SQLITE: &str = "
    CREATE TABLE IF NOT EXISTS _sqlx_migrations (
        version BIGINT PRIMARY KEY,
        description TEXT NOT NULL,
        installed_on TIMESTAMP NOT NULL DEFAULT CURRENT_TIMESTAMP,
        success BOOLEAN NOT NULL,
        checksum BLOB NOT NULL,
        execution_time BIGINT NOT NULL)";

const CREATE_ON_POSTGRES: &str = "
    CREATE TABLE IF NOT EXISTS _sqlx_migrations (
        version BIGINT PRIMARY KEY,
        description TEXT NOT NULL,
        installed_on TIMESTAMPTZ NOT NULL DEFAULT now(),
        success BOOLEAN NOT NULL,
        checksum BYTEA NOT NULL,
        execution_time BIGINT NOT NULL)";

/// Returns the version of the database's schema, which is 0 if it has none. It only reads.
///
/// It fails unless the database's migrations are those of `known`, as far as both lists go.
pub async fn read_version(connection: &Connection, known: &[Migration]) -> Result<i64, StoreError> {
    let is_postgres = connection.is_postgres();
    let count_tables = if is_postgres {
        &COUNT_TABLES_ON_POSTGRES
    } else {
        &COUNT_TABLES_ON_SQLITE
    };
    let tables = connection.run(count_tables, params! {}).await?;
    if tables.single()?.get::<i64>("found")? == 0 {
        return Ok(0);
    }

    let applied = connection.run(&LIST, params! {}).await?;
    let mut known = known.iter();
    let mut version = 0;
    for row in applied.iter() {
        version += 1;
        let checksum: Vec<u8> = row.get("checksum")?;

        let problem = if row.get::<i64>("version")? != version {
            "is missing from the table _sqlx_migrations"
        } else if !row.get::<bool>("success")? {
            "was only partly applied"
        } else if let Some(migration) = known.next()
            && migration.checksum(is_postgres) != checksum
        {
            "differs from this binary's"
        } else {
            continue;
        };
        return Err(StoreError::Migration(format!(
            "its migration {version} {problem}; use the binary that wrote it, or restore a backup"
        )));
    }
    Ok(version)
}

/// Runs and records the migrations of `wanted` that come after `current`, in the open transaction.
pub async fn apply_after(
    connection: &Connection,
    wanted: &[Migration],
    current: i64,
) -> Result<(), StoreError> {
    let is_postgres = connection.is_postgres();
    if current == 0 {
        let create = if is_postgres {
            CREATE_ON_POSTGRES
        } else {
            CREATE_ON_SQLITE
        };
        connection.script(create).await?;
    }

    for (version, migration) in (1..).zip(wanted) {
        if version <= current {
            continue;
        }
        let started = Instant::now();
        connection.script(migration.sql(is_postgres)).await?;

        let nanoseconds = i64::try_from(started.elapsed().as_nanos()).unwrap_or(i64::MAX);
        let description = migration.description();
        let checksum = migration.checksum(is_postgres);
        let row = params! { version, description, checksum, nanoseconds };
        connection.run(&INSERT, row).await?;
    }
    Ok(())
}
