//! Prepares every statement on a migrated database of each kind.
//!
//! A wrong table, column or syntax then fails here, even in a statement that no other test runs.

use std::collections::BTreeSet;
use std::path::Path;

use super::db::{self, Backend, Connection, Location, StatementList};
use super::{tables, upkeep};

const ALL: &[StatementList] = &[
    super::STATEMENTS,
    db::cluster_state::STATEMENTS,
    db::locks::STATEMENTS,
    db::migrations::cluster::STATEMENTS,
    db::migrations::history::STATEMENTS,
    db::readers::STATEMENTS,
    db::transaction::STATEMENTS,
    tables::assemblies::STATEMENTS,
    tables::attempts::STATEMENTS,
    tables::audit::STATEMENTS,
    tables::callbacks::STATEMENTS,
    tables::changes::STATEMENTS,
    tables::claims::callbacks::STATEMENTS,
    tables::claims::deliveries::STATEMENTS,
    tables::conversations::STATEMENTS,
    tables::deliveries::STATEMENTS,
    tables::id_forms::STATEMENTS,
    tables::imports::STATEMENTS,
    tables::inbound::STATEMENTS,
    tables::incidents::STATEMENTS,
    tables::jobs::STATEMENTS,
    tables::key_check::STATEMENTS,
    tables::mailbox::STATEMENTS,
    tables::nodes::STATEMENTS,
    tables::nonces::STATEMENTS,
    tables::open_parts::STATEMENTS,
    tables::opt_outs::STATEMENTS,
    tables::orphan_receipts::STATEMENTS,
    tables::partners::STATEMENTS,
    tables::quota_counters::STATEMENTS,
    tables::requests::STATEMENTS,
    tables::sessions::STATEMENTS,
    tables::subscribers::STATEMENTS,
    tables::subscriptions::STATEMENTS,
    tables::traces::STATEMENTS,
    tables::traffic::STATEMENTS,
    tables::uids::STATEMENTS,
    tables::usage::STATEMENTS,
    tables::voicemails::STATEMENTS,
    tables::watchers::STATEMENTS,
    upkeep::clock_steps::STATEMENTS,
    upkeep::copy::STATEMENTS,
    upkeep::erasure::STATEMENTS,
    upkeep::purge_pass::STATEMENTS,
    upkeep::retention::STATEMENTS,
    upkeep::search::STATEMENTS,
    upkeep::time_ranges::STATEMENTS,
];

/// Migrates the empty database at `location`, and returns the errors of preparing each statement.
async fn preparation_errors(location: Location) -> Vec<String> {
    let _file_lock = location.lock_file().unwrap();
    let connection = location.connect_and_migrate().await.unwrap();

    let mut errors = Vec::new();
    for list in ALL {
        for (name, statement) in list.statements {
            if let Err(error) = prepare(&connection, statement.sql()).await {
                errors.push(format!("{} {name}: {error}", list.file));
            }
        }
    }
    connection.close().await.unwrap();
    errors
}

async fn prepare(connection: &Connection, sql: &'static db::Sql) -> anyhow::Result<()> {
    match connection {
        Connection::Sqlite(db) if sql.runs_on(Backend::Sqlite) => {
            let db = db.lock().await;
            let prepared = db.connection().prepare(&sql.sqlite)?;
            anyhow::ensure!(prepared.parameter_count() == sql.parameters.len());
        }
        Connection::Postgres { session, .. } if sql.runs_on(Backend::Postgres) => {
            session.prepare(&sql.postgres, &[]).await?;
        }
        _ => {}
    }
    Ok(())
}

#[tokio::test]
async fn every_statement_prepares_on_sqlite() {
    let folder = tempfile::tempdir().unwrap();
    let location = Location::Sqlite(folder.path().join("statements.db"));

    assert_eq!(preparation_errors(location).await, Vec::<String>::new());
}

/// Runs `check` on a new database of the server that `PARLAYD_TEST_POSTGRES` names.
async fn on_postgres(check: impl AsyncFnOnce(Location) -> Vec<String>) -> Vec<String> {
    let url = std::env::var("PARLAYD_TEST_POSTGRES").expect("PARLAYD_TEST_POSTGRES is not set");
    let server = Location::try_from(url.clone()).unwrap();
    let admin = server.connect().await.unwrap();
    let name = format!("statements_{}", rand::random::<u32>());
    let create = format!("CREATE DATABASE {name}");
    admin.script(&create).await.unwrap();
    let mut url = url::Url::parse(&url).unwrap();
    url.set_path(&name);

    let findings = check(Location::try_from(url.to_string()).unwrap()).await;

    let drop = format!("DROP DATABASE {name} WITH (FORCE)");
    admin.script(&drop).await.unwrap();
    findings
}

#[tokio::test]
#[ignore = "needs a PostgreSQL server, named by PARLAYD_TEST_POSTGRES"]
async fn every_statement_prepares_on_postgres() {
    assert_eq!(on_postgres(preparation_errors).await, Vec::<String>::new());
}

/// Lists the statements whose plan reads the whole of a table that grows with the traffic, if the
/// statistics are those of empty tables.
async fn whole_table_reads(location: Location) -> Vec<String> {
    let connection = location.connect_and_migrate().await.unwrap();
    connection.script("VACUUM ANALYZE").await.unwrap();
    let settings = db::database::WRITER_SETTINGS;
    connection.script(settings).await.unwrap();

    let mut findings = Vec::new();
    for list in ALL {
        for (name, statement) in list.statements {
            let sql = statement.sql();
            if !sql.runs_on(Backend::Postgres) {
                continue;
            }
            for scan in whole_table_scans(&generic_plan(&connection, sql).await) {
                findings.push(format!("{} {name}: {scan}", list.file));
            }
        }
    }
    findings
}

/// Returns the lines of a statement's plan. A statement that cannot be planned has none.
async fn generic_plan(connection: &Connection, sql: &db::Sql) -> Vec<String> {
    let prepare = format!("DEALLOCATE ALL; PREPARE planned AS {}", sql.postgres);
    if connection.script(&prepare).await.is_err() {
        return Vec::new();
    }

    let mut explain = "EXPLAIN (COSTS OFF) EXECUTE planned".to_owned();
    if !sql.parameters.is_empty() {
        explain += &format!("({})", vec!["NULL"; sql.parameters.len()].join(", "));
    }
    let plan = connection.query_once(explain).await.unwrap();
    plan.all(|row| row.get("QUERY PLAN")).unwrap()
}

/// Returns the scans of growing tables that have no condition on an index. A scan of a partial
/// index does not count, because it reads only the rows that the index is for.
fn whole_table_scans(plan: &[String]) -> Vec<String> {
    const GROWING_TABLES: &str = "assemblies attempts batch_numbers callbacks conversations \
        deliveries inbound mailbox nonces open_parts opt_outs orphan_receipts requests subscribers \
        voicemails voicemail_media watchers";

    let mut scans = Vec::new();
    for (index, line) in plan.iter().enumerate() {
        let Some((method, target)) = line.split_once(" on ") else {
            continue;
        };
        let table = target.split(' ').next().unwrap();
        let has_condition = plan
            .get(index + 1)
            .is_some_and(|next| next.contains(" Cond: "));
        let reads_all = method.contains("Seq Scan") || method.ends_with("_pkey");
        if reads_all && !has_condition && GROWING_TABLES.split(' ').any(|each| each == table) {
            scans.push(table.to_owned());
        }
    }
    scans
}

#[tokio::test]
#[ignore = "needs a PostgreSQL server, named by PARLAYD_TEST_POSTGRES"]
async fn statistics_from_empty_tables_make_no_statement_read_a_whole_table() {
    let intended = [
        // These stop at the first row.
        "src/store/tables/key_check.rs ANY_SECRET: subscribers",
        "src/store/tables/key_check.rs ANY_SUBSCRIBER: subscribers",
        "src/store/tables/orphan_receipts.rs ANY: orphan_receipts",
        // These run only when a partner is deleted, a node stops, the clock steps, a phone is
        // erased or a backup is restored.
        "src/store/tables/partners.rs DELETE_CONVERSATIONS: conversations",
        "src/store/tables/partners.rs DELETE_CALLBACKS: callbacks",
        "src/store/tables/uids.rs ADD_MISSING: subscribers",
        "src/store/tables/watchers.rs RELEASE_ABANDONED: watchers",
        "src/store/upkeep/clock_steps.rs END_QUIET_PERIODS: watchers",
        "src/store/upkeep/erasure.rs DELETE_ASSEMBLIES: assemblies",
        "src/store/upkeep/erasure.rs DELETE_ORPHANS: orphan_receipts",
    ];

    assert_eq!(on_postgres(whole_table_reads).await, intended);
}

#[test]
fn every_file_that_declares_statements_is_listed() {
    fn collect(folder: &Path, found: &mut BTreeSet<String>) {
        for entry in std::fs::read_dir(folder).unwrap() {
            let path = entry.unwrap().path();
            if path.is_dir() {
                collect(&path, found);
            } else if path.extension().is_some_and(|extension| extension == "rs") {
                let source = std::fs::read_to_string(&path).unwrap();
                if source.lines().any(|line| line.trim() == "statements! {") {
                    found.insert(path.to_str().unwrap().to_owned());
                }
            }
        }
    }

    // Cargo runs tests in the package's root, and `file!()` is relative to it too.
    let mut declaring = BTreeSet::new();
    collect(Path::new("src"), &mut declaring);

    let listed: BTreeSet<String> = ALL.iter().map(|list| list.file.to_owned()).collect();
    assert_eq!(declaring, listed);
}
