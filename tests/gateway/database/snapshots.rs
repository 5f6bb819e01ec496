//! A long `pg_dump` or backup holds a snapshot, and PostgreSQL then keeps every version of every
//! row. A row that each commit rewrites would make each commit slower than the last.

use std::time::Instant;

use crate::support::*;

const SENDS_PER_PARTNER: usize = 100;
/// How often a node may rewrite a row each second on a timer, as it does for its heartbeat.
const TIMED_WRITES_PER_SECOND: u64 = 3;
/// How often a row may be written in the course of its life, as a recipient's is.
const WRITES_IN_A_LIFE: u64 = 10;

/// Makes every table note each version of each row, by its primary key, in `row_versions`. A row
/// that is deleted and inserted again under the same key counts as rewritten.
const NOTE_ROW_VERSIONS: &str = "
    CREATE SCHEMA test;
    CREATE TABLE test.row_versions (name text);

    CREATE FUNCTION test.note_version() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        INSERT INTO test.row_versions
        SELECT concat(TG_TABLE_NAME, ' ', string_agg(value, ' ' ORDER BY key))
        FROM jsonb_each_text(to_jsonb(NEW)) WHERE key = ANY (TG_ARGV);
        RETURN NULL;
    END $$;

    DO $$ DECLARE each record; BEGIN
        FOR each IN
            SELECT tablename, (
                SELECT string_agg(quote_literal(attname), ', ')
                FROM pg_index JOIN pg_attribute ON attrelid = indrelid AND attnum = ANY (indkey)
                WHERE indisprimary AND indrelid = tablename::text::regclass
            ) AS key_columns
            FROM pg_tables WHERE schemaname = 'public'
        LOOP
            EXECUTE format(
                'CREATE TRIGGER note_version AFTER INSERT OR UPDATE ON %I
                 FOR EACH ROW EXECUTE FUNCTION test.note_version(%s)',
                each.tablename, each.key_columns);
        END LOOP;
    END $$";

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn under_a_held_snapshot_no_row_is_rewritten_by_every_commit() {
    let postgres = Postgres::start().await;
    let database = postgres.create_database().await;
    let gateway = setup().database(&database).start().await;
    let quota = json!({"quota": 1_000_000});
    gateway.put_partner("metered", quota).await.assert_ok();
    gateway.register("all", json!({})).await.assert_ok();

    let session = PostgresSession::open(&database).await;
    assert!(gateway.terminate().await.success());
    session.execute(NOTE_ROW_VERSIONS).await;
    let began = Instant::now();
    gateway.restart().await;

    let backup = PostgresSession::open(&database).await;
    let take_snapshot = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; TABLE deliveries";
    backup.execute(take_snapshot).await;

    // Each send waits for its answer, so each has a commit of its own.
    for _ in 0..SENDS_PER_PARTNER {
        gateway.smsc.queue_mo(json!({"text": "inbound"})).await;
        gateway.app().send(&[PHONE], "no quota").await;
        gateway.partner("metered").send(&[PHONE], "quota").await;
    }
    let sends = 2 * SENDS_PER_PARTNER;
    gateway.endpoint.wait_for_requests("/receipts", sends).await;
    // A listing waits for the open transactions that write, and must not wait for the backup.
    gateway.admin_get("/messages").await;

    let deliveries = "SELECT DISTINCT name FROM test.row_versions WHERE name LIKE 'deliveries %'";
    assert_eq!(session.query_texts(deliveries).await.len(), sends);

    gateway.kill();
    let allowed = WRITES_IN_A_LIFE + TIMED_WRITES_PER_SECOND * (began.elapsed().as_secs() + 1);
    let rewritten = format!(
        "SELECT name || ': ' || COUNT(*) FROM test.row_versions
         GROUP BY name HAVING COUNT(*) > {allowed}"
    );
    let rewritten = session.query_texts(&rewritten).await;
    assert!(
        rewritten.is_empty(),
        "over {allowed} versions: {rewritten:?}"
    );
}
