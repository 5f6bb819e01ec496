//! Starting and stopping the daemon, its key file and its log.

use std::os::unix::fs::PermissionsExt;

use crate::support::*;

#[tokio::test]
async fn sigterm_finishes_what_is_in_flight_unbinds_and_repeats_nothing() {
    let gateway = setup()
        .quirks(json!({"answer_delay_ms": 500}))
        .start()
        .await;
    let smsc = &gateway.smsc;
    let id = gateway
        .app()
        .send(&as_strs(&phone_numbers(35)), "hello")
        .await;

    // SIGTERM comes while a whole window of submits is unanswered.
    smsc.wait_for_count("submits", 10).await;
    assert_eq!(gateway.terminate().await.code(), Some(0));
    assert_eq!(smsc.count("unbinds").await, 1);

    smsc.set_quirks(json!({"answer_delay_ms": 0})).await;
    gateway.restart().await;
    gateway.app().wait_for_status(&id, &[DELIVERED; 35]).await;
    assert_eq!(smsc.count("submits").await, 35);
    assert_eq!(
        gateway
            .endpoint
            .wait_for_requests("/receipts", 35)
            .await
            .len(),
        35
    );
}

#[tokio::test]
async fn a_second_daemon_on_the_same_database_is_refused() {
    // The test always uses SQLite, because on PostgreSQL a second daemon would join as a node.
    let folder = tempfile::tempdir().unwrap();
    let gateway = setup().database(&sqlite_url(folder.path())).start().await;

    let second_daemon = run_parlayd(gateway.folder.path(), "serve").await;

    second_daemon.assert_fails_with("another parlayd is using this database");
    gateway
        .app()
        .send_and_wait_for(PHONE, "hello", DELIVERED)
        .await;
}

#[tokio::test]
async fn passwords_are_sealed_and_a_lost_or_wrong_key_is_named() {
    let gateway = setup().start().await;
    let key_file = gateway.file_path(KEY_FILE);
    let mode = key_file.metadata().unwrap().permissions().mode();
    assert_eq!(mode & 0o777, 0o600);

    let sql = "SELECT secrets || profile FROM partners";
    let stored_partner = &gateway.database.query_texts(sql).await[0];
    let start_of_password = "partner-p";
    assert!(!stored_partner.contains(start_of_password));

    gateway.kill();
    let serve = async || run_parlayd(gateway.folder.path(), "serve").await;
    let right_key = std::fs::read(&key_file).unwrap();
    std::fs::remove_file(&key_file).unwrap();
    serve().await.assert_fails_with("secret.key is missing");

    std::fs::write(&key_file, "ab".repeat(32)).unwrap();
    serve()
        .await
        .assert_fails_with("is not the one that sealed");

    std::fs::write(&key_file, right_key).unwrap();
    gateway.restart().await;
    gateway
        .app()
        .send_and_wait_for(PHONE, "hello", DELIVERED)
        .await;
}

#[tokio::test]
async fn logs_can_be_json() {
    let gateway = setup().config("log.format = 'json'").start().await;
    gateway
        .app()
        .send_and_wait_for(PHONE, "hello", DELIVERED)
        .await;
    gateway.terminate().await;

    let events: Vec<Value> = gateway
        .log()
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    let has_bind_event = events
        .iter()
        .any(|event| event["message"] == "bound" && event["span"]["smsc"] == "main");
    assert!(has_bind_event, "{events:?}");
}
