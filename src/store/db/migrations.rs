//! The schema's migrations, compiled into the binary.

use sha2::{Digest, Sha384};

use super::connection::Connection;
use super::parameter::params;
use super::statement::statements;
use crate::store::StoreError;

statements! {
    APPLIED: Statement = "SELECT version, checksum FROM _sqlx_migrations ORDER BY version";

    RECORD: Statement = "
        INSERT INTO _sqlx_migrations (version, description, success, checksum, execution_time)
        VALUES (:version, :description, true, :checksum, 0)";
}

const BEGIN_ON_SQLITE: &str = "
    BEGIN IMMEDIATE;
    CREATE TABLE IF NOT EXISTS _sqlx_migrations (
        version BIGINT PRIMARY KEY,
        description TEXT NOT NULL,
        installed_on TIMESTAMP NOT NULL DEFAULT CURRENT_TIMESTAMP,
        success BOOLEAN NOT NULL,
        checksum BLOB NOT NULL,
        execution_time BIGINT NOT NULL)";

const BEGIN_ON_POSTGRES: &str = "
    BEGIN;
    SET LOCAL lock_timeout = 0;
    SELECT pg_advisory_xact_lock(31632340931017062);
    CREATE TABLE IF NOT EXISTS _sqlx_migrations (
        version BIGINT PRIMARY KEY,
        description TEXT NOT NULL,
        installed_on TIMESTAMPTZ NOT NULL DEFAULT now(),
        success BOOLEAN NOT NULL,
        checksum BYTEA NOT NULL,
        execution_time BIGINT NOT NULL)";

/// One migration, as it is written for each database.
struct Source {
    /// The file's name without `.sql`: the version, an underscore and a description.
    name: &'static str,
    sqlite: &'static str,
    postgres: &'static str,
}

macro_rules! source {
    ($name:literal) => {
        Source {
            name: $name,
            sqlite: include_str!(concat!(
                env!("CARGO_MANIFEST_DIR"),
                "/migrations/sqlite/",
                $name,
                ".sql"
            )),
            postgres: include_str!(concat!(
                env!("CARGO_MANIFEST_DIR"),
                "/migrations/postgres/",
                $name,
                ".sql"
            )),
        }
    };
}

/// All migrations, in the order of their versions, which count from 1. Never edit a migration that
/// has been released.
const SOURCES: &[Source] = &[
    source!("0001_gateway"),
    source!("0002_voicemail"),
    source!("0003_message_waiting"),
    source!("0004_operation"),
    source!("0005_diagnostics"),
    source!("0006_parallel_commits"),
    source!("0007_times"),
    source!("0008_imports"),
];

/// The version of the newest migration that this binary knows.
pub const NEWEST: i64 = SOURCES.len() as i64;

/// Applies the missing migrations up to the version `target`, all or none.
pub async fn migrate(connection: &mut Connection, target: i64) -> Result<(), StoreError> {
    let is_postgres = connection.is_postgres();
    let begin = if is_postgres {
        BEGIN_ON_POSTGRES
    } else {
        BEGIN_ON_SQLITE
    };
    connection.lift_deadline().await?;
    connection.script(begin).await?;

    let applied = connection.run(&APPLIED, params! {}).await?;
    let applied: Vec<Vec<u8>> = applied.all(|row| row.get("checksum"))?;
    if applied.len() > SOURCES.len() || target > NEWEST {
        return Err(StoreError::SchemaTooNew);
    }

    for (index, (version, source)) in (1..=target).zip(SOURCES).enumerate() {
        let sql = if is_postgres {
            source.postgres
        } else {
            source.sqlite
        };
        let checksum = Sha384::digest(sql).to_vec();
        match applied.get(index) {
            Some(stored) if *stored == checksum => {}
            Some(_) => {
                return Err(StoreError::Migration(format!(
                    "its migration {version} differs from this binary's"
                )));
            }
            None => {
                connection.script(sql).await?;
                let description = source.name["0000_".len()..].replace('_', " ");
                let row = params! { version, description, checksum };
                connection.run(&RECORD, row).await?;
            }
        }
    }
    connection.script("COMMIT").await
}

#[cfg(test)]
mod tests {
    use super::SOURCES;

    #[test]
    fn every_migration_file_is_listed_under_its_version() {
        let listed: Vec<String> = SOURCES
            .iter()
            .map(|source| format!("{}.sql", source.name))
            .collect();
        for (version, file) in (1..).zip(&listed) {
            assert!(file.starts_with(&format!("{version:04}_")), "{file}");
        }

        for database in ["sqlite", "postgres"] {
            let folder = format!("{}/migrations/{database}", env!("CARGO_MANIFEST_DIR"));
            let mut files: Vec<String> = std::fs::read_dir(folder)
                .unwrap()
                .map(|file| file.unwrap().file_name().into_string().unwrap())
                .collect();
            files.sort();
            assert_eq!(files, listed);
        }
    }
}
