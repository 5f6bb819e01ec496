//! Imports of subscribers that are too large for one transaction.

use std::collections::HashMap;

use crate::support::*;

/// The most subscribers that one transaction of an import changes.
const PART_SIZE: usize = 1000;

/// Rows for `count` subscribers that all get these fields.
fn rows_of(count: usize, fields: Value) -> Vec<Value> {
    let numbers = phone_numbers(count).into_iter();
    numbers
        .map(|number| merged(json!({"number": number}), fields.clone()))
        .collect()
}

async fn import(gateway: &TestGateway, rows: &[Value]) -> Reply {
    let import = json!({"subscribers": rows});
    gateway.admin("POST", "/subscriber-imports", import).await
}

async fn count_rows(gateway: &TestGateway, table: &str) -> usize {
    let sql = format!("SELECT CAST(COUNT(*) AS TEXT) FROM {table}");
    gateway.database.query_texts(&sql).await[0].parse().unwrap()
}

/// The most statements in any transaction that saved subscribers, from a PostgreSQL log in which
/// each entry begins with `@` and its virtual transaction id.
fn most_statements_in_a_transaction(log: &str) -> usize {
    let mut transactions: HashMap<&str, Vec<&str>> = HashMap::new();
    for entry in log.split("\n@") {
        if let Some((transaction, statement)) = entry.split_once(" LOG:  execute") {
            transactions.entry(transaction).or_default().push(statement);
        }
    }

    let saves_subscribers = |statement: &&str| statement.contains("INSERT INTO subscribers");
    transactions.retain(|_, statements| statements.iter().any(saves_subscribers));
    transactions.values().map(Vec::len).max().unwrap()
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn an_import_of_4000_passwords_and_an_expiry_take_short_transactions_of_few_statements() {
    let logging = "log_statement = all\nlog_parameter_max_length = 0\nlog_line_prefix = '@%v '";
    let postgres = Postgres::start_with(logging).await;
    let gateway = setup()
        .sip(TRUST_LOOPBACK)
        .database(&postgres.create_database().await)
        .start()
        .await;

    let old = rows_of(4000, json!({"sip_password": "old-password"}));
    assert_eq!(import(&gateway, &old).await.json()["created"], 4000);
    let new = json!({"sip_password": "new-password", "unsolicited": "notify"});
    let changed = import(&gateway, &rows_of(4000, new)).await;
    assert_eq!(changed.json()["updated"], 4000);

    // A row's `xmin` is the transaction that wrote it. Sends are committed between transactions.
    let sizes = "SELECT COUNT(*)::text FROM subscribers GROUP BY xmin::text";
    assert_eq!(gateway.database.query_texts(sizes).await, ["1000"; 4]);

    // The messages of 40 mailboxes expire at the same moment.
    for number in phone_numbers(40) {
        gateway.phone(&number).deposit().await;
    }
    let expire = "UPDATE voicemails SET expires_at = 0";
    gateway.database.execute(expire).await;
    wait_until("the messages to expire", async || {
        count_rows(&gateway, "voicemails").await == 0
    })
    .await;

    let log = std::fs::read_to_string(postgres.folder().join("log")).unwrap();
    let most = most_statements_in_a_transaction(&log);
    assert!(most < 40, "a transaction has {most} statements");
}

#[tokio::test]
async fn a_large_import_is_checked_as_a_whole_and_may_swap_identities_between_any_rows() {
    let gateway = setup().voicemail("").start().await;
    let numbers = phone_numbers(PART_SIZE + 1);
    let first = gateway.phone(&numbers[0]);
    let last = gateway
        .activated_phone(&numbers[PART_SIZE], ANDROID_ACTIVATE)
        .await;
    let ann = json!(["sip:ann@example.net"]);
    let bob = json!(["sip:bob@example.net"]);
    first
        .put_subscriber(json!({"identities": ann}))
        .await
        .assert_ok();
    last.put_subscriber(json!({"identities": bob}))
        .await
        .assert_ok();

    // The first row asks for the identity that the last subscriber keeps.
    let mut rows = rows_of(PART_SIZE + 1, json!({"pin": "1357"}));
    rows[0]["identities"] = bob.clone();
    let refused = import(&gateway, &rows).await;
    assert_eq!(refused.status, 409);
    assert_contains(&refused.body, "subscribers[0]: the identity sip:bob");
    assert_eq!(count_rows(&gateway, "subscribers").await, 2);

    rows[PART_SIZE]["identities"] = ann.clone();
    rows[PART_SIZE]["blocked"] = true.into();
    let counts = import(&gateway, &rows).await.assert_ok().json();
    assert_eq!(counts["created"], PART_SIZE - 1);

    for (phone, identities) in [(&first, bob), (&last, ann)] {
        let subscriber = phone.admin("GET", "", Value::Null).await.json();
        assert_eq!(subscriber["identities"], identities);
        let check = phone.admin("POST", "/pin-check", json!({"pin": "1357"}));
        assert_eq!(check.await.json()["matches"], true);
    }
    assert_eq!(vvm_field(&last.next_sms().await, "st"), "B");
    assert_eq!(count_rows(&gateway, "import_parts").await, 0);
    assert_eq!(count_rows(&gateway, "accepted_imports").await, 0);
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn a_large_import_that_fails_midway_saves_all_rows_or_none() {
    let postgres = Postgres::start().await;
    let database_url = postgres.create_database().await;
    let gateway = setup().voicemail("").database(&database_url).start().await;
    let database = &gateway.database;
    let rows = rows_of(PART_SIZE + 1, json!({"sip_password": "imported-password"}));

    // A failure before the import is accepted saves no row, and its parts are deleted later.
    let refuse_acceptance = "ALTER TABLE accepted_imports ADD CONSTRAINT fault CHECK (false)";
    database.execute(refuse_acceptance).await;
    assert_eq!(import(&gateway, &rows).await.status, 503);
    let parts = database
        .query_texts("SELECT changes FROM import_parts")
        .await;
    assert_eq!(parts.len(), 2);
    assert!(!parts.concat().contains("imported-password"));

    database
        .execute("UPDATE import_parts SET stored_at = 0")
        .await;
    wait_until("the parts to be deleted", async || {
        count_rows(&gateway, "import_parts").await == 0
    })
    .await;
    assert_eq!(count_rows(&gateway, "subscribers").await, 0);

    // A failure in the last part is made good by the next daemon.
    let refuse_last_row = "
        ALTER TABLE accepted_imports DROP CONSTRAINT fault;
        ALTER TABLE subscribers ADD CONSTRAINT fault CHECK (digits <> '15556001000')";
    database.execute(refuse_last_row).await;
    let interrupted = import(&gateway, &rows).await;
    assert_eq!(interrupted.status, 503);
    assert_contains(&interrupted.body, "will be completed");

    gateway.kill();
    let repair = "ALTER TABLE subscribers DROP CONSTRAINT fault";
    database.execute(repair).await;
    gateway.restart().await;
    wait_until("the import to be completed", async || {
        count_rows(&gateway, "subscribers").await == rows.len()
    })
    .await;

    // The rest of an interrupted import does not undo a later change.
    let refuse_again = "
        ALTER TABLE subscribers ADD CONSTRAINT fault CHECK (digits <> '15556001000') NOT VALID";
    database.execute(refuse_again).await;
    let rows = rows_of(PART_SIZE + 1, json!({"blocked": false}));
    assert_eq!(import(&gateway, &rows).await.status, 503);
    database.execute(repair).await;

    let last = gateway.phone("+15556001000");
    last.put_subscriber(json!({"blocked": true}))
        .await
        .assert_ok();
    assert_eq!(count_rows(&gateway, "import_parts").await, 0);
    assert_eq!(last.state().await, "blocked");
}
