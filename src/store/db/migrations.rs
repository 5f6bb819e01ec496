//! The schema's migrations, compiled into the binary.
//!
//! They are listed here, and not found by `sqlx::migrate!`, because that macro would compile sqlx,
//! tokio and SQLite a second time for the build host.

use sqlx::SqlStr;
use sqlx::migrate::{Migration, MigrationType, Migrator};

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
];

pub fn sqlite() -> Migrator {
    migrator(|source| source.sqlite)
}

pub fn postgres() -> Migrator {
    migrator(|source| source.postgres)
}

fn migrator(sql_of: fn(&Source) -> &'static str) -> Migrator {
    let mut migrations = Vec::new();
    for (version, source) in (1..).zip(SOURCES) {
        let description = source.name["0000_".len()..].replace('_', " ");
        let sql = SqlStr::from_static(sql_of(source));
        let outside_transaction = false;
        migrations.push(Migration::new(
            version,
            description.into(),
            MigrationType::Simple,
            sql,
            outside_transaction,
        ));
    }
    Migrator::with_migrations(migrations)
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
