//! The benchmarks' PostgreSQL server, and the measurements that are read from it.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::measure::family_processor_time;
use crate::support::*;

/// Starts a server with PostgreSQL's default settings and these lines of `postgresql.conf`. If
/// PostgreSQL is not installed, says so and returns `None`.
pub async fn start_server(settings: &str) -> Option<Postgres> {
    if Postgres::programs_folder().is_none() {
        println!("PostgreSQL is not installed");
        return None;
    }
    // The harness lowers `max_wal_size` for the tests, which makes checkpoints more frequent.
    Some(Postgres::start_with(&format!("max_wal_size = 1GB\n{settings}")).await)
}

/// The processor time that all the server's processes have used.
pub fn server_processor_time(server: &Postgres) -> Duration {
    let pid_file = std::fs::read_to_string(server.folder().join("data/postmaster.pid")).unwrap();
    let pid = pid_file.lines().next().unwrap();
    family_processor_time(pid.parse().unwrap())
}

/// How many bytes of write-ahead log (WAL) the server has written.
pub async fn wal_bytes(server: &Postgres) -> u64 {
    let rows = server.query_texts("SELECT pg_current_wal_lsn() - '0/0'");
    rows.await[0].parse().unwrap()
}

/// The bytes on disk of each table and of each index of a database, by name.
pub struct Sizes {
    /// A table's size includes its TOAST table and its maps of free space and visibility.
    pub tables: BTreeMap<String, u64>,
    pub indexes: BTreeMap<String, u64>,
}

impl Sizes {
    pub async fn read(database_url: &str) -> Self {
        let session = PostgresSession::open(database_url).await;
        Self {
            tables: sizes_of_kind(&session, 'r').await,
            indexes: sizes_of_kind(&session, 'i').await,
        }
    }

    pub fn table_bytes(&self) -> u64 {
        self.tables.values().sum()
    }

    pub fn index_bytes(&self) -> u64 {
        self.indexes.values().sum()
    }

    /// Lists the tables and indexes that are larger than in `earlier`, with their growth in bytes.
    /// The one that has grown the most is first.
    pub fn growth_since(&self, earlier: &Self) -> Vec<(&str, u64)> {
        let mut growth = Vec::new();
        for (name, bytes) in self.tables.iter().chain(&self.indexes) {
            let before = earlier.tables.get(name).or(earlier.indexes.get(name));
            let grown = bytes.saturating_sub(before.copied().unwrap_or(0));
            if grown > 0 {
                growth.push((name.as_str(), grown));
            }
        }
        growth.sort_by_key(|(_, grown)| std::cmp::Reverse(*grown));
        growth
    }
}

/// Reads the sizes of the relations whose `pg_class.relkind` is `kind`.
async fn sizes_of_kind(session: &PostgresSession, kind: char) -> BTreeMap<String, u64> {
    let sql = format!(
        "SELECT relname || ' ' || pg_table_size(oid) FROM pg_class
         WHERE relkind = '{kind}' AND relnamespace = 'public'::regnamespace"
    );
    let mut sizes = BTreeMap::new();
    for row in session.query_texts(&sql).await {
        let (name, bytes) = row.split_once(' ').unwrap();
        sizes.insert(name.to_owned(), bytes.parse().unwrap());
    }
    sizes
}
