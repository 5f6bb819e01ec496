//! The schema's migrations, compiled into the binary.

use sha2::{Digest, Sha384};

/// One migration, as it is written for each database.
#[derive(Clone, Copy)]
pub struct Migration {
    /// The file's name without `.sql`: the version, an underscore and a description.
    pub name: &'static str,
    pub sqlite: &'static str,
    pub postgres: &'static str,
    /// The newest migration that a node must know to work on the schema that this one leaves.
    ///
    /// If that is this migration itself, all older nodes must stop before it runs. CONTRIBUTING.md
    /// says how to write a migration that lets them go on.
    pub oldest_writer: i64,
}

macro_rules! migration {
    ($name:literal, oldest_writer: $oldest_writer:literal) => {
        Migration {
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
            oldest_writer: $oldest_writer,
        }
    };
}

/// All migrations, in the order of their versions, which count from 1. Never edit a migration that
/// has been released.
pub const MIGRATIONS: &[Migration] = &[
    migration!("0001_gateway", oldest_writer: 1),
    migration!("0002_voicemail", oldest_writer: 2),
    migration!("0003_message_waiting", oldest_writer: 3),
    migration!("0004_operation", oldest_writer: 4),
    migration!("0005_diagnostics", oldest_writer: 5),
    migration!("0006_parallel_commits", oldest_writer: 6),
    migration!("0007_times", oldest_writer: 7),
    migration!("0008_imports", oldest_writer: 8),
];

/// The version of the newest migration that this binary knows.
pub const NEWEST: i64 = MIGRATIONS.len() as i64;

impl Migration {
    pub fn sql(&self, is_postgres: bool) -> &'static str {
        if is_postgres {
            self.postgres
        } else {
            self.sqlite
        }
    }

    pub fn checksum(&self, is_postgres: bool) -> Vec<u8> {
        Sha384::digest(self.sql(is_postgres)).to_vec()
    }

    pub fn description(&self) -> String {
        self.name["0000_".len()..].replace('_', " ")
    }
}

#[cfg(test)]
mod tests {
    use super::MIGRATIONS;

    #[test]
    fn every_migration_file_is_listed_under_its_version() {
        let listed: Vec<String> = MIGRATIONS
            .iter()
            .map(|migration| format!("{}.sql", migration.name))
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

    #[test]
    fn the_oldest_writer_never_falls_and_is_at_most_the_migration_itself() {
        let mut previous = 1;
        for (version, migration) in (1..).zip(MIGRATIONS) {
            let allowed = previous..=version;
            assert!(allowed.contains(&migration.oldest_writer), "{version}");
            previous = migration.oldest_writer;
        }
    }
}
