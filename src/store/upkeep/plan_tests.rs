//! Measures how much of a large database each look-up reads. A statement that no longer uses its
//! index fails here.

use rusqlite::StatementStatus;
use rusqlite::types::Value;

use super::{clock_steps, erasure, purge_pass, retention, search, time_ranges};
use crate::store::db::{Connection, Location, Sql, StatementList};

/// Fills the tables with 60,000 rows each. Of the deliveries, the lowest ids wait, the next have
/// been sent, and all later ones are delivered.
const MANY_ROWS: &str = "
    CREATE TABLE serials AS
    WITH RECURSIVE counter (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM counter WHERE n < 60000)
    SELECT n FROM counter;

    INSERT INTO requests (id, partner, sender, account, recipients, accepted_at, content)
    SELECT n, 'app', '55501', '55501', 1, n, '' FROM serials;

    INSERT INTO deliveries (id, request_id, partner, written, status, changed_at, due_at, state)
    SELECT n, n, 'app', '',
        CASE WHEN n <= 15000 THEN 'MessageWaiting' WHEN n <= 30000 THEN 'DeliveredToNetwork'
            ELSE 'DeliveredToTerminal' END,
        n, CASE WHEN n <= 30000 THEN n END, ''
    FROM serials;

    INSERT INTO inbound (id, sender, number, received_at, content)
    SELECT 100000 + n, '', '', 100000 + n, '' FROM serials;

    INSERT INTO conversations (number, phone, partner, expires_at)
    SELECT '5550' || (n % 3), '1555' || n, 'app', n FROM serials;

    INSERT INTO audit (id, at, actor, source, action) SELECT n, n, '', '', '' FROM serials;

    INSERT INTO time_ranges (id, earliest, latest)
    SELECT n, n - 9999, n FROM serials WHERE n % 10000 = 0";

/// A look-up may run this many instructions of SQLite's virtual machine. A scan runs several for
/// each row.
const MAX_SQLITE_STEPS: i32 = 10_000;
/// A look-up may read this many of PostgreSQL's pages. A scan of the unfinished deliveries reads
/// over 200.
const MAX_POSTGRES_PAGES: usize = 100;

/// The statements that must be look-ups.
const LOOK_UPS: [(&StatementList, &str); 10] = [
    (&search::STATEMENTS, "SENT_WAITING"),
    (&search::STATEMENTS, "SENT_TO_NETWORK"),
    (&erasure::STATEMENTS, "DELETE_CONVERSATIONS"),
    (&retention::STATEMENTS, "OLD_AUDIT"),
    (&purge_pass::STATEMENTS, "OLD_REQUESTS"),
    (&time_ranges::STATEMENTS, "NEXT_RANGE"),
    (&time_ranges::STATEMENTS, "PREVIOUS_RANGES"),
    (&time_ranges::STATEMENTS, "LAST_MESSAGE"),
    (&time_ranges::STATEMENTS, "DELETE_EMPTY"),
    (&clock_steps::STATEMENTS, "UNFINISHED_DELIVERIES"),
];

fn sql_of(list: &StatementList, name: &str) -> &'static Sql {
    let found = list.statements.iter().find(|(known, _)| *known == name);
    found.unwrap().1.sql()
}

fn value_of(parameter: &str) -> Value {
    match parameter {
        "partner" => Value::Null,
        "digits" => Value::Text("155530000".to_owned()),
        "limit" => Value::Integer(10),
        "since" => Value::Integer(0),
        "after" | "first" | "due_at" => Value::Integer(20_000),
        "last" | "id" => Value::Integer(30_000),
        "time" | "until" => Value::Integer(30_001),
        "before" => Value::Integer(1_000_000),
        _ => panic!("no value for {parameter}"),
    }
}

#[tokio::test]
async fn look_ups_read_few_of_many_rows_on_sqlite() {
    let folder = tempfile::tempdir().unwrap();
    let location = Location::Sqlite(folder.path().join("plans.db"));
    let _file_lock = location.lock_file().unwrap();
    let connection = location.connect_and_migrate().await.unwrap();
    connection.script(MANY_ROWS).await.unwrap();
    let Connection::Sqlite(db) = &connection else {
        panic!("the connection is not to SQLite");
    };
    let db = db.lock().await;

    for (list, name) in LOOK_UPS {
        let sql = sql_of(list, name);
        let values = sql.parameters.iter().map(|parameter| value_of(parameter));
        let mut statement = db.connection().prepare(&sql.sqlite).unwrap();
        let mut rows = statement.query(rusqlite::params_from_iter(values)).unwrap();
        while rows.next().unwrap().is_some() {}
        drop(rows);

        let steps = statement.get_status(StatementStatus::VmStep);
        assert!(steps < MAX_SQLITE_STEPS, "{name} ran {steps} instructions");
    }
}

/// Runs a statement on PostgreSQL. Returns its plan, and how many pages it read.
async fn explain(connection: &Connection, sql: &Sql) -> (String, usize) {
    let mut types = Vec::new();
    let mut literals = Vec::new();
    for parameter in &sql.parameters {
        let (sql_type, literal) = match value_of(parameter) {
            Value::Integer(number) => ("bigint", number.to_string()),
            Value::Text(text) => ("text", format!("'{text}'")),
            _ => ("text", "NULL".to_owned()),
        };
        types.push(sql_type);
        literals.push(literal);
    }

    let prepare = format!("PREPARE look_up ({}) AS {}", types.join(", "), sql.postgres);
    connection.script(&prepare).await.unwrap();
    let literals = literals.join(", ");
    let explain = format!("EXPLAIN (ANALYZE, BUFFERS) EXECUTE look_up ({literals})");
    let rows = connection.query_once(explain).await.unwrap();
    connection.script("DEALLOCATE look_up").await.unwrap();

    // The plan's first line of buffers has the totals, as in "Buffers: shared hit=4 read=1".
    let lines: Vec<String> = rows.all(|row| row.get("QUERY PLAN")).unwrap();
    let totals = lines.iter().find(|line| line.contains("Buffers:")).unwrap();
    let counts = totals
        .split([' ', '='])
        .filter_map(|word| word.parse::<usize>().ok());
    (lines.join("\n"), counts.sum())
}

#[tokio::test]
#[ignore = "needs a PostgreSQL server, named by PARLAYD_TEST_POSTGRES"]
async fn look_ups_read_few_of_many_rows_on_postgres_whatever_its_statistics() {
    let url = std::env::var("PARLAYD_TEST_POSTGRES").expect("PARLAYD_TEST_POSTGRES is not set");
    let server = Location::try_from(url.clone()).unwrap();
    let admin = server.connect().await.unwrap();
    let name = format!("plans_{}", rand::random::<u32>());
    admin
        .script(&format!("CREATE DATABASE {name}"))
        .await
        .unwrap();
    let mut url = url::Url::parse(&url).unwrap();
    url.set_path(&name);
    let location = Location::try_from(url.to_string()).unwrap();
    let mut connection = location.connect_and_migrate().await.unwrap();
    connection.lift_deadline().await.unwrap();

    // The first round has the statistics of empty tables, and the second has current ones.
    let mut scans = Vec::new();
    connection.script("ANALYZE").await.unwrap();
    for preparation in [MANY_ROWS, "ANALYZE"] {
        connection.script(preparation).await.unwrap();
        for mode in ["force_custom_plan", "force_generic_plan"] {
            let setting = format!("SET plan_cache_mode = {mode}");
            connection.script(&setting).await.unwrap();
            for (list, name) in LOOK_UPS {
                let (plan, pages) = explain(&connection, sql_of(list, name)).await;
                if pages > MAX_POSTGRES_PAGES {
                    scans.push(format!("{name} read {pages} pages with {mode}:\n{plan}"));
                }
            }
        }
    }

    let drop = format!("DROP DATABASE {name} WITH (FORCE)");
    admin.script(&drop).await.unwrap();
    assert!(scans.is_empty(), "{}", scans.join("\n\n"));
}
