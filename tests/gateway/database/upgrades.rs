//! Migrating a database that other nodes are using, and starting on one that is newer.

use futures_util::future::join_all;

use super::connecting::run_on;
use crate::support::*;

/// The advisory lock that every running node shares, in version 0.2 as in this one.
const USE_LOCK: i64 = 31_632_340_931_017_060;
/// What version 0.2 reads at the start of each write transaction.
const BEGIN_AS_0_2: &str = "SELECT last_id FROM cluster";

const SCHEMA_VERSION: &str = "SELECT CAST(MAX(version) AS TEXT) FROM _sqlx_migrations";
/// Records one more migration, as a newer binary would.
const RECORD_LATER_MIGRATION: &str = "
    INSERT INTO _sqlx_migrations (version, description, success, checksum, execution_time)
    SELECT version + 1, 'later', success, checksum, 0 FROM _sqlx_migrations
    ORDER BY version DESC LIMIT 1";

/// Starts a server whose database `postgres` holds what version 0.2 has written.
async fn server_with_data_of_0_2() -> Postgres {
    let postgres = Postgres::start().await;
    let dump = read_fixture("databases/0.2/postgres.sql");
    postgres.execute(&dump).await;
    postgres
}

fn setup_for_data_of_0_2(postgres: &Postgres) -> Setup {
    let key_file = fixture_path("databases/0.2/fixture.key");
    setup()
        .database(&postgres.url())
        .config(&format!("secret_key_file = '{}'", key_file.display()))
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn a_database_of_0_2_is_migrated_only_when_its_nodes_have_stopped_and_then_locks_them_out() {
    let postgres = server_with_data_of_0_2().await;
    let old_node = PostgresSession::open(&postgres.url()).await;
    let share = format!("SELECT pg_advisory_lock_shared({USE_LOCK})");
    old_node.execute(&share).await;

    let refused = run_on(&postgres.url(), "serve", &[]).await;
    refused.assert_fails_with("stop all older nodes");
    assert_eq!(postgres.query_texts(SCHEMA_VERSION).await, ["4"]);
    old_node.execute(BEGIN_AS_0_2).await;

    old_node.execute("SELECT pg_advisory_unlock_all()").await;
    let upgraded = setup_for_data_of_0_2(&postgres);
    let gateway = upgraded.start_without_partner().await;
    let app = gateway.app();
    app.send_and_wait_for(PHONE, "upgraded", DELIVERED).await;

    let reconnected = connect_to_postgres(&postgres.url()).await;
    reconnected.batch_execute(&share).await.unwrap();
    let error = reconnected.batch_execute(BEGIN_AS_0_2).await.unwrap_err();
    assert_contains(error.as_db_error().unwrap().message(), "last_id");
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn several_new_nodes_may_start_at_once_on_a_database_of_0_2() {
    let postgres = server_with_data_of_0_2().await;

    let starts = (0..3).map(|_| setup_for_data_of_0_2(&postgres).start_without_partner());
    let nodes = join_all(starts).await;

    for node in &nodes {
        assert_eq!(node.app().statuses("ended").await, [DELIVERED, IMPOSSIBLE]);
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn nothing_is_migrated_while_a_restore_has_the_database() {
    let postgres = server_with_data_of_0_2().await;
    let restore = PostgresSession::open(&postgres.url()).await;
    let lock = format!("SELECT pg_advisory_lock({USE_LOCK})");
    restore.execute(&lock).await;

    let refused = run_on(&postgres.url(), "serve", &[]).await;

    refused.assert_fails_with("another parlayd is using this database");
    assert_eq!(postgres.query_texts(SCHEMA_VERSION).await, ["4"]);
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn a_node_works_and_restarts_on_a_newer_schema_until_the_schema_shuts_it_out() {
    let postgres = Postgres::start().await;
    let gateway = setup().database(&postgres.url()).start().await;
    let app = gateway.app();
    app.send_and_wait_for(PHONE, "before", DELIVERED).await;

    // A compatible migration adds a column to every table, under the node's prepared statements.
    let tables = "SELECT tablename FROM pg_tables WHERE schemaname = 'public'";
    for table in postgres.query_texts(tables).await {
        let write_lock = USE_LOCK + 1;
        let alter = format!(
            "SELECT pg_advisory_xact_lock({write_lock}); ALTER TABLE {table} ADD COLUMN later TEXT"
        );
        postgres.execute(&alter).await;
    }
    postgres.execute(RECORD_LATER_MIGRATION).await;

    app.send_and_wait_for(PHONE, "beside", DELIVERED).await;
    assert!(!gateway.log().contains("cached plan"));
    gateway.restart().await;
    app.send_and_wait_for(PHONE, "restarted", DELIVERED).await;
    let backup = gateway.run_command("backup copy").await;
    backup.assert_fails_with("copy it with the newer parlayd");

    let shut_out = "UPDATE cluster SET oldest_writer = (SELECT MAX(version) FROM _sqlx_migrations)";
    postgres.execute(shut_out).await;

    let late = app.call("sendSms", &send_sms_parts(&[PHONE], "late")).await;
    assert_eq!(late.xml_texts("messageId"), ["SVC0001"]);
    let count = "SELECT count(*) FROM requests";
    assert_eq!(postgres.query_texts(count).await, ["3"]);
    let refused = run_on(&postgres.url(), "serve", &[]).await;
    refused.assert_fails_with("upgrade this binary");
}

#[tokio::test]
async fn a_database_whose_migrations_are_not_this_binarys_is_refused() {
    let changes = [
        (
            "UPDATE _sqlx_migrations SET checksum = (SELECT checksum FROM _sqlx_migrations \
             WHERE version = 1) WHERE version = 3",
            "migration 3 differs",
        ),
        (
            "UPDATE _sqlx_migrations SET success = false WHERE version = 2",
            "migration 2 was only partly applied",
        ),
        (
            "DELETE FROM _sqlx_migrations WHERE version = 1",
            "migration 1 is missing",
        ),
    ];
    let gateway = setup().start().await;
    gateway.terminate().await;

    // Each change is to an earlier migration than the last change, and so is found first.
    for (change, cause) in changes {
        gateway.database.execute(change).await;
        gateway.run_command("serve").await.assert_fails_with(cause);
    }
}

#[tokio::test]
async fn a_sqlite_file_is_migrated_by_command_and_refused_if_it_is_in_use_or_newer() {
    let folder = tempfile::tempdir().unwrap();
    let url = sqlite_url(folder.path());
    let released = fixture_path("databases/0.2/sqlite.db");
    std::fs::copy(released, folder.path().join("parlayd.db")).unwrap();

    let migrated = run_on(&url, "migrate", &[]).await;
    migrated.assert_prints("from schema 4");
    run_on(&url, "migrate", &[]).await.assert_prints("already");

    let key_file = fixture_path("databases/0.2/fixture.key");
    let gateway = setup()
        .database(&url)
        .config(&format!("secret_key_file = '{}'", key_file.display()))
        .start_without_partner()
        .await;
    let in_use = gateway.run_command("migrate").await;
    in_use.assert_fails_with("another parlayd is using this database");
    gateway.terminate().await;

    gateway.database.execute(RECORD_LATER_MIGRATION).await;
    let refused = gateway.run_command("serve").await;
    refused.assert_fails_with("upgrade this binary");
}

#[tokio::test]
async fn an_older_database_is_not_copied_into_one_that_has_been_migrated_further() {
    let backup = tempfile::tempdir().unwrap();
    for (file, name) in [("sqlite.db", "parlayd.db"), ("fixture.key", "secret.key")] {
        let released = fixture_path("databases/0.2").join(file);
        std::fs::copy(released, backup.path().join(name)).unwrap();
    }
    let folder = tempfile::tempdir().unwrap();
    let url = Database::create(folder.path()).await.url;
    run_on(&url, "migrate", &[]).await.assert_success();

    let restore = format!("restore {}", backup.path().display());
    let refused = run_on(&url, &restore, &[]).await;

    refused.assert_fails_with("the data needs schema 4");
}
