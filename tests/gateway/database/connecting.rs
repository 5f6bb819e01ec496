//! Reaching PostgreSQL: the URL, the `PG...` variables, the password file and the role's rights.

use std::fs::Permissions;
use std::os::unix::fs::PermissionsExt;

use crate::support::*;

/// A password with every character that ends a part of a URL.
const AWKWARD_PASSWORD: &str = "hun@ter#2/?:%";
const ENCODED_PASSWORD: &str = "hun%40ter%232%2F%3F%3A%25";

/// Runs `parlayd` to its end in a new folder, with a configuration for the database at `url`.
pub async fn run_on(url: &str, arguments: &str, variables: &[(&str, &str)]) -> CommandOutput {
    let folder = tempfile::tempdir().unwrap();
    let unused_smsc = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let config = format!(
        "database = '{url}'\n\
         http.listen = '127.0.0.1:0'\n\
         admin = {{ listen = '127.0.0.1:0', token = '{ADMIN_TOKEN}' }}\n\
         smsc = [{{ name = 'main', address = '{}', system_id = 'a', password = 'b' }}]",
        unused_smsc.local_addr().unwrap()
    );
    std::fs::write(folder.path().join("parlayd.toml"), config).unwrap();

    let mut command = parlayd_command(folder.path());
    command
        .args(arguments.split(' '))
        .env("HOME", folder.path())
        .envs(variables.iter().copied());
    run_to_end(command).await
}

/// Logs in to the database at `url`, with the quickest command that does so.
pub async fn log_in(url: &str, variables: &[(&str, &str)]) -> CommandOutput {
    run_on(url, "migrate", variables).await
}

/// Restarts a server with these further command-line options, and with `rules` in its
/// `pg_hba.conf`. The user `postgres` can still log in.
pub async fn restart_with(postgres: &Postgres, options: &str, rules: &str) {
    let rules = format!("host all postgres 127.0.0.1/32 trust\n{rules}\n");
    std::fs::write(postgres.folder().join("data/pg_hba.conf"), rules).unwrap();

    let port = postgres.port();
    let mut restart = postgres.command("pg_ctl", "restart -w -D data -l log -o");
    restart.arg(format!(
        "-p {port} -k '' -c listen_addresses=127.0.0.1 {options}"
    ));
    run_to_end(restart).await.assert_success();
}

/// Starts a server on which the role `sms` owns the database `sms`. The role needs its password
/// over TCP, and none on the Unix socket in the server's folder.
async fn server_with_password() -> Postgres {
    let postgres = Postgres::start().await;
    let create_role = format!("CREATE ROLE sms LOGIN PASSWORD '{AWKWARD_PASSWORD}'");
    postgres.execute(&create_role).await;
    postgres.execute("CREATE DATABASE sms OWNER sms").await;

    let socket = format!("-k {}", postgres.folder().display());
    let rules = "host all sms 127.0.0.1/32 scram-sha-256\nlocal all sms trust";
    restart_with(&postgres, &socket, rules).await;
    postgres
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn the_login_may_come_from_the_url_the_environment_or_the_password_file() {
    let postgres = server_with_password().await;
    let port = postgres.port().to_string();
    let host = format!("127.0.0.1:{port}");
    let socket = postgres.folder().to_str().unwrap();

    let encoded_socket = socket.replace('/', "%2F");
    let urls = [
        format!("postgres://sms:{ENCODED_PASSWORD}@{host}/sms"),
        format!("postgresql://{host}?user=sms&password={ENCODED_PASSWORD}"),
        format!("postgres://sms@{encoded_socket}:{port}/sms"),
        format!("postgres:///sms?host={socket}&port={port}&user=sms"),
    ];
    for url in urls {
        log_in(&url, &[]).await.assert_prints("schema");
    }

    let variables = [
        ("PGHOST", "127.0.0.1"),
        ("PGPORT", &port),
        ("PGUSER", "sms"),
        ("PGPASSWORD", AWKWARD_PASSWORD),
    ];
    let by_variables = log_in("postgres://", &variables).await;
    by_variables.assert_prints("already");

    let home = tempfile::tempdir().unwrap();
    let file = home.path().join(".pgpass");
    let line = format!("{host}:sms:sms:{}", AWKWARD_PASSWORD.replace(':', r"\:"));
    std::fs::write(&file, line).unwrap();
    let url = format!("postgres://sms@{host}/sms");
    let variables = [("HOME", home.path().to_str().unwrap())];

    std::fs::set_permissions(&file, Permissions::from_mode(0o600)).unwrap();
    log_in(&url, &variables).await.assert_prints("already");

    std::fs::set_permissions(&file, Permissions::from_mode(0o644)).unwrap();
    let refused = log_in(&url, &variables).await;
    refused.assert_fails_with("chmod 600");
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn a_failed_login_names_the_fix_and_not_the_password() {
    let postgres = server_with_password().await;
    let host = format!("127.0.0.1:{}", postgres.port());
    let cases = [
        (format!("sms:hunter2@{host}/sms"), "check the password"),
        (format!("sms@{host}/sms"), "PGPASSWORD"),
        (format!("sms:{ENCODED_PASSWORD}@{host}/other"), "createdb"),
        // The name of the database looks like the rest of a password.
        (format!("postgres:x@{host}/hunter2@db"), "%40"),
    ];

    for (rest, fix) in cases {
        let refused = run_on(&format!("postgres://{rest}"), "serve", &[]).await;

        refused.assert_fails_with(fix);
        assert!(!refused.stderr.contains("hun"), "{}", refused.stderr);
    }
}

#[tokio::test]
async fn a_password_that_breaks_the_url_is_refused_with_the_way_to_write_it() {
    let passwords = [
        "hun/ter",
        "hun#ter",
        "hun?ter",
        "x@hun/ter",
        "x@hun#ter",
        "1/hunter",
        "#hunter",
        "hunter%ff",
    ];

    for password in passwords {
        let url = format!("postgres://sms:{password}@127.0.0.1/sms");
        let refused = run_on(&url, "check", &[]).await;

        refused.assert_fails_with("write @ as %40, # as %23, / as %2F");
        assert!(!refused.stderr.contains("hun"), "{}", refused.stderr);
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn the_urls_options_reach_the_server_and_other_parameters_draw_a_warning() {
    let postgres = Postgres::start().await;
    postgres.execute("CREATE SCHEMA sms").await;
    let url = postgres.url() + "?options[search_path]=sms&connect_timeout=3";

    let gateway = setup().database(&url).start().await;

    gateway.app().send(&[PHONE], "hello").await;
    let count = "SELECT count(*) FROM sms.requests";
    assert_eq!(postgres.query_texts(count).await, ["1"]);
    assert_contains(&gateway.log(), "connect_timeout");
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn of_several_hosts_the_node_uses_whichever_is_the_primary() {
    let primary = Postgres::start().await;
    let standby = primary.start_synchronous_standby().await;
    let url = format!(
        "postgres://postgres@127.0.0.1:{},127.0.0.1:{}/postgres",
        standby.port(),
        primary.port()
    );
    let refused = run_on(&standby.url(), "serve", &[]).await;
    refused.assert_fails_with("connect to its primary");

    let gateway = setup().database(&url).start().await;
    let app = gateway.app();
    let before = app.send_and_wait_for(PHONE, "before", DELIVERED).await;

    primary.crash().await;
    standby.promote().await;

    wait_until("the node to write on the new primary", async || {
        let parts = send_sms_parts(&[PHONE], "after");
        app.call("sendSms", &parts).await.status == 200
    })
    .await;
    assert_eq!(app.statuses(&before).await.len(), 1);
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn a_role_with_rights_on_rows_only_serves_once_the_owner_has_migrated() {
    let postgres = Postgres::start().await;
    let roles = "CREATE ROLE owner LOGIN; CREATE ROLE daemon LOGIN";
    postgres.execute(roles).await;
    postgres.execute("CREATE DATABASE sms OWNER owner").await;
    let url_of = |role| format!("postgres://{role}@127.0.0.1:{}/sms", postgres.port());
    let owner = PostgresSession::open(&url_of("owner")).await;
    owner
        .execute(
            "REVOKE CREATE ON SCHEMA public FROM PUBLIC; \
             REVOKE TEMPORARY ON DATABASE sms FROM PUBLIC",
        )
        .await;

    let unmigrated = run_on(&url_of("daemon"), "serve", &[]).await;
    unmigrated.assert_fails_with("run `parlayd migrate` as the role that owns");
    unmigrated.assert_fails_with("ALTER DATABASE NAME OWNER TO ROLE");

    let as_owner = format!("migrate --database {}", url_of("owner"));
    let migrated = run_on(&url_of("daemon"), &as_owner, &[]).await;
    migrated.assert_prints("from schema 0");
    let grant = "GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO";
    let without_rights = run_on(&url_of("daemon"), "serve", &[]).await;
    without_rights.assert_fails_with(grant);
    let skipping = run_on(&url_of("daemon"), "skip-uids", &[]).await;
    skipping.assert_fails_with("permission denied for table");

    // `pg_restore --no-acl` drops the grant on the sequence that the migration has made.
    owner.execute(&format!("{grant} daemon")).await;
    owner
        .execute("REVOKE ALL ON SEQUENCE id_blocks FROM PUBLIC")
        .await;
    let grant_sequence = "GRANT USAGE, SELECT ON SEQUENCE id_blocks TO";
    let without_sequence = run_on(&url_of("daemon"), "serve", &[]).await;
    without_sequence.assert_fails_with(grant_sequence);

    owner.execute(&format!("{grant_sequence} PUBLIC")).await;
    let gateway = setup().database(&url_of("daemon")).start().await;
    let peer = gateway.start_peer().await;
    let id = gateway.app().send(&[PHONE], "hello").await;
    peer.app().wait_for_status(&id, &[DELIVERED]).await;
    gateway.run_command("backup copy").await.assert_success();
    assert!(!gateway.log().contains("permission denied"));
    assert!(!gateway.log().contains("lacks rights"));

    // A table that a later migration adds is not covered by the earlier GRANT.
    owner.execute("CREATE TABLE later (id BIGINT)").await;
    gateway.restart().await;
    assert_contains(&gateway.log(), "tables=\"later\"");
}
