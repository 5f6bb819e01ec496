//! Upgrades by binaries that do not exist yet, played with made-up migrations.

use std::time::Duration;

use futures_util::future::try_join_all;

use super::*;
use crate::model::id::NodeId;
use crate::store::db::location::{USE_LOCK, schema_lock};
use crate::store::db::{Access, Database};

/// A migration that the nodes of this version can work with.
const ADD_TABLE: Migration = Migration {
    name: "0100_add_table",
    sqlite: "CREATE TABLE made_up (id BIGINT)",
    postgres: "CREATE TABLE made_up (id BIGINT); ALTER TABLE cluster ADD COLUMN made_up TEXT",
    oldest_writer: NEWEST,
};

/// A migration that only the nodes which know [`ADD_TABLE`] can work with.
const DROP_TABLE: Migration = Migration {
    name: "0101_drop_table",
    sqlite: "DROP TABLE made_up",
    postgres: "DROP TABLE made_up",
    oldest_writer: NEWEST + 1,
};

const FAULTY: Migration = Migration {
    name: "0102_faulty",
    sqlite: "DROP TABLE no_such_table",
    postgres: "DROP TABLE no_such_table",
    oldest_writer: NEWEST,
};

/// Does what a binary does at its start, if it has the migrations `later` after the real ones.
async fn start_binary(location: &Location, later: &[Migration]) -> Result<Migrated, StoreError> {
    let mut connection = location.connect().await?;
    let result = upgrade(&mut connection, &[MIGRATIONS, later].concat()).await;
    connection.close().await?;
    result
}

async fn version_of(location: &Location) -> i64 {
    let connection = location.connect().await.unwrap();
    read_version(&connection, MIGRATIONS).await.unwrap()
}

async fn write(node: &Database) -> Result<(), StoreError> {
    node.begin(Access::Shared).await?.commit().await
}

#[track_caller]
fn assert_fails_with(result: Result<Migrated, StoreError>, wanted: &str) {
    let error = result.unwrap_err().to_string();
    assert!(error.contains(wanted), "{error}");
}

/// Creates a database on the server that `PARLAYD_TEST_POSTGRES` names.
async fn new_postgres_database() -> Location {
    let url = std::env::var("PARLAYD_TEST_POSTGRES").expect("PARLAYD_TEST_POSTGRES is not set");
    let server = Location::try_from(url.clone()).unwrap();
    let name = format!("migrations_{}", rand::random::<u32>());
    let create = format!("CREATE DATABASE {name}");
    let connection = server.connect().await.unwrap();
    connection.script(&create).await.unwrap();

    let mut url = url::Url::parse(&url).unwrap();
    url.set_path(&name);
    Location::try_from(url.to_string()).unwrap()
}

async fn start_node(location: &Location) -> Database {
    let opened = Database::open(location.clone(), NodeId::generate()).await;
    opened.unwrap()
}

async fn assert_failed_upgrade_changes_nothing(location: &Location) {
    location.migrate().await.unwrap();

    let result = start_binary(location, &[ADD_TABLE, FAULTY]).await;

    assert_fails_with(result, "no_such_table");
    assert_eq!(version_of(location).await, NEWEST);
    let migrated = start_binary(location, &[ADD_TABLE]).await.unwrap();
    assert_eq!(migrated.to, NEWEST + 1);
}

#[tokio::test]
async fn a_failed_upgrade_changes_nothing_on_sqlite() {
    let folder = tempfile::tempdir().unwrap();
    let location = Location::Sqlite(folder.path().join("parlayd.db"));

    assert_failed_upgrade_changes_nothing(&location).await;
}

#[tokio::test]
#[ignore = "needs a PostgreSQL server, named by PARLAYD_TEST_POSTGRES"]
async fn a_failed_upgrade_changes_nothing_on_postgres() {
    assert_failed_upgrade_changes_nothing(&new_postgres_database().await).await;
}

#[tokio::test]
#[ignore = "needs a PostgreSQL server, named by PARLAYD_TEST_POSTGRES"]
async fn several_binaries_run_a_compatible_migration_once_beside_a_working_node() {
    let location = new_postgres_database().await;
    let node = start_node(&location).await;

    let starts = try_join_all((0..3).map(|_| start_binary(&location, &[ADD_TABLE])));
    let keep_writing = async {
        loop {
            write(&node).await.unwrap();
        }
    };
    let results = tokio::select! {
        results = starts => results.unwrap(),
        never = keep_writing => never,
    };

    assert!(results.iter().all(|migrated| migrated.to == NEWEST + 1));
    write(&node).await.unwrap();
    write(&start_node(&location).await).await.unwrap();
}

#[tokio::test]
#[ignore = "needs a PostgreSQL server, named by PARLAYD_TEST_POSTGRES"]
async fn an_incompatible_migration_waits_for_the_older_nodes_but_not_for_the_newer() {
    let location = new_postgres_database().await;
    let old_node = start_node(&location).await;
    let newer_node = location.connect().await.unwrap();
    let newer_locks = format!(
        "SELECT pg_advisory_unlock_all();
         SELECT pg_advisory_lock_shared({USE_LOCK}), pg_advisory_lock_shared({})",
        schema_lock(NEWEST + 1)
    );
    newer_node.script(&newer_locks).await.unwrap();

    let refused = start_binary(&location, &[ADD_TABLE, DROP_TABLE]).await;
    assert_fails_with(refused, "stop all older nodes");
    assert_eq!(version_of(&location).await, NEWEST);
    write(&old_node).await.unwrap();

    // The old node only loses its connection, and makes a new one for its next write.
    old_node.close().await.unwrap();
    let migrated = start_binary(&location, &[ADD_TABLE, DROP_TABLE]).await;
    assert_eq!(migrated.unwrap().to, NEWEST + 2);

    let late_write = write(&old_node).await;
    assert!(matches!(late_write, Err(StoreError::SchemaTooNew)));
    assert_fails_with(start_binary(&location, &[]).await, "upgrade this binary");
    start_binary(&location, &[ADD_TABLE]).await.unwrap();
}

#[tokio::test]
#[ignore = "needs a PostgreSQL server, named by PARLAYD_TEST_POSTGRES"]
async fn a_migration_that_waits_for_a_backup_lets_the_nodes_write() {
    let location = new_postgres_database().await;
    let node = start_node(&location).await;
    let backup = location.connect().await.unwrap();
    let hold_table = "BEGIN; LOCK TABLE cluster IN ACCESS SHARE MODE";
    backup.script(hold_table).await.unwrap();

    let write_and_end_backup = async {
        let waiting = "SELECT pid::bigint FROM pg_locks \
                       WHERE NOT granted AND pg_backend_pid() = ANY(pg_blocking_pids(pid))";
        while backup.query_once(waiting.into()).await.unwrap().is_empty() {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        write(&node).await.unwrap();
        backup.script("COMMIT").await.unwrap();
    };
    let (migrated, ()) = tokio::join!(start_binary(&location, &[ADD_TABLE]), write_and_end_backup);

    assert_eq!(migrated.unwrap().to, NEWEST + 1);
}
