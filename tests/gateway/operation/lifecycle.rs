use std::os::unix::fs::PermissionsExt;

use crate::support::*;

#[tokio::test]
async fn sigterm_finishes_what_is_in_flight_unbinds_and_repeats_nothing() {
    let world = setup()
        .quirks(json!({"answer_delay_ms": 500}))
        .start()
        .await;
    let id = world.app().send(&strs(&numbers(35)), "hello").await;
    world.smsc.wait_for_count("submits", 10).await;
    assert_eq!(world.terminate().await.code(), Some(0));
    assert_eq!(world.smsc.count("unbinds").await, 1);

    world.smsc.set(json!({"answer_delay_ms": 0})).await;
    world.restart().await;
    world.app().wait_for_status(&id, &[DELIVERED; 35]).await;
    assert_eq!(
        (
            world.smsc.count("submits").await,
            world.endpoint.wait("/receipts", 35).await.len()
        ),
        (35, 35)
    );
}

#[tokio::test]
async fn a_second_daemon_on_the_same_database_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let world = setup()
        .database(&format!("sqlite://{}/parlayd.db", folder.path().display()))
        .start()
        .await;
    let second = run(world.folder.path(), "serve").await;
    assert!(!second.ok);
    assert_contains(&second.err, "another parlayd is using this database");
    world.app().send_until(PHONE, "hello", DELIVERED).await;
}

#[tokio::test]
async fn passwords_are_sealed_and_a_lost_or_wrong_key_is_named() {
    let world = setup().start().await;
    let key = world.folder.path().join("data/secret.key");
    assert_eq!(key.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    assert!(
        !world
            .database
            .texts("SELECT secrets || profile FROM partners")
            .await[0]
            .contains("partner-p")
    );
    world.kill();
    let right = std::fs::read(&key).unwrap();
    std::fs::remove_file(&key).unwrap();
    assert_contains(
        &run(world.folder.path(), "serve").await.err,
        "secret.key is missing",
    );
    std::fs::write(&key, "ab".repeat(32)).unwrap();
    assert_contains(
        &run(world.folder.path(), "serve").await.err,
        "is not the one that sealed",
    );
    std::fs::write(&key, right).unwrap();
    world.restart().await;
    world.app().send_until(PHONE, "hello", DELIVERED).await;
}

#[tokio::test]
async fn logs_can_be_json() {
    let world = setup().config("log.format = 'json'").start().await;
    world.app().send_until(PHONE, "hello", DELIVERED).await;
    world.terminate().await;
    let lines: Vec<Value> = world
        .log()
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    assert!(
        lines
            .iter()
            .any(|line| line["message"] == "bound" && line["span"]["smsc"] == "main"),
        "{lines:?}"
    );
}
