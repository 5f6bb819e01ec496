//! PostgreSQL's settings, encodings and poolers: what parlayd corrects, warns of and refuses.

use futures_util::future::join_all;

use super::connecting::{log_in, run_on};
use crate::support::*;

const POOLER_ADVICE: &str = "set pool_mode = session";

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn acknowledged_messages_survive_a_crash_of_a_server_that_commits_asynchronously() {
    let postgres = Postgres::start_with("synchronous_commit = off\nwal_writer_delay = 10s").await;
    let gateway = setup()
        .database(&postgres.url())
        .quirks(refuse_binds())
        .start()
        .await;
    for _ in 0..20 {
        gateway.app().send(&[PHONE], "kept").await;
    }

    postgres.crash().await;
    gateway.kill();
    postgres.ensure_running().await;

    let count = "SELECT count(*) FROM requests";
    assert_eq!(postgres.query_texts(count).await, ["20"]);
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn a_stronger_synchronous_commit_is_kept_and_a_reload_cannot_turn_it_off() {
    let postgres = Postgres::start_with("synchronous_commit = remote_apply").await;
    log_in(&postgres.url(), &[]).await.assert_success();
    let record_setting =
        "ALTER TABLE requests ADD COLUMN mode TEXT DEFAULT current_setting('synchronous_commit')";
    postgres.execute(record_setting).await;
    let gateway = setup().database(&postgres.url()).start().await;

    gateway.app().send(&[PHONE], "before").await;
    postgres.set("synchronous_commit", "off").await;
    gateway.app().send(&[PHONE], "after").await;

    let modes = "SELECT mode FROM requests ORDER BY id";
    let modes = postgres.query_texts(modes).await;
    assert_eq!(modes[0], "remote_apply");
    assert_ne!(modes[1], "off");
    assert!(!gateway.log().contains("PostgreSQL has"));
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn settings_that_can_lose_acknowledged_messages_draw_a_warning() {
    let settings = "fsync = off\nsynchronous_commit = local\nsynchronous_standby_names = 'absent'";
    let postgres = Postgres::start_with(settings).await;

    let gateway = setup().database(&postgres.url()).start().await;

    assert_contains(&gateway.log(), "fsync = off");
    assert_contains(&gateway.log(), "synchronous_commit = local");
}

/// Creates a database with this encoding, and returns its URL.
async fn database_in(postgres: &Postgres, encoding: &str) -> String {
    let create = format!("CREATE DATABASE \"{encoding}\" TEMPLATE template0 ENCODING {encoding}");
    postgres.execute(&create).await;
    let port = postgres.port();
    format!("postgres://postgres@127.0.0.1:{port}/{encoding}")
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn an_encoding_that_cannot_store_every_text_is_refused_by_name() {
    let postgres = Postgres::start().await;

    // SQL_ASCII is what `initdb` chooses without a locale, and it stores UTF-8 unchanged.
    let unconverted = database_in(&postgres, "SQL_ASCII").await;
    let gateway = setup().database(&unconverted).start().await;
    let app = gateway.app();
    app.send_and_wait_for(PHONE, "5 € 🥐", DELIVERED).await;
    assert_eq!(gateway.smsc.handset(PHONE).await, ["5 € 🥐"]);
    gateway.run_command("backup copy").await.assert_success();
    gateway.terminate().await;

    let restore = format!("restore {}", gateway.file_path("copy").display());
    for encoding in ["LATIN1", "WIN1252", "EUC_JP"] {
        let url = database_in(&postgres, encoding).await;
        let cause = format!("encoding is {encoding}");

        for command in ["serve", "migrate", &restore] {
            run_on(&url, command, &[]).await.assert_fails_with(&cause);
        }
        let moved = gateway.run_command(&format!("move --to {url}")).await;
        moved.assert_fails_with(&cause);
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs and PgBouncer"]
async fn a_cluster_works_through_pgbouncer_in_session_mode() {
    let postgres = Postgres::start().await;
    let pooler = PgBouncer::start(&postgres.url(), "session").await;

    let gateway = setup().database(&pooler.url()).start().await;
    let peer = gateway.start_peer().await;

    let id = gateway.app().send(&[PHONE], "pooled").await;
    peer.app().wait_for_status(&id, &[DELIVERED]).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs and PgBouncer"]
async fn pgbouncer_in_another_mode_is_refused_whether_its_pool_is_new_warm_or_busy() {
    let postgres = Postgres::start().await;

    for mode in ["transaction", "statement"] {
        let pooler = PgBouncer::start(&postgres.url(), mode).await;
        let url = pooler.url();
        let assert_refused = async || {
            let refused = run_on(&url, "serve", &[]).await;
            refused.assert_fails_with(POOLER_ADVICE);
        };
        assert_refused().await;

        let others = join_all((0..4).map(|_| PostgresSession::open(&url))).await;
        let run_on_all = |sql| join_all(others.iter().map(move |other| other.query_texts(sql)));
        run_on_all("SELECT pg_sleep(0.1)").await;
        assert_refused().await;

        // The other programs' sessions get none of parlayd's settings.
        let keep_busy = async {
            loop {
                let sql = "SELECT current_setting('enable_seqscan'), pg_sleep(0.001)";
                assert_eq!(run_on_all(sql).await.concat(), ["on"; 4]);
            }
        };
        let refuse_repeatedly = async {
            for _ in 0..5 {
                assert_refused().await;
            }
        };
        tokio::select! {
            () = keep_busy => {}
            () = refuse_repeatedly => {}
        }
    }

    let tables = "SELECT count(*) FROM pg_tables WHERE schemaname = 'public'";
    assert_eq!(postgres.query_texts(tables).await, ["0"]);
}
