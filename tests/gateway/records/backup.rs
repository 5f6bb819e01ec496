//! `parlayd backup` and `parlayd restore`.

use crate::support::*;

#[tokio::test]
async fn a_backup_under_traffic_restores_on_an_empty_machine_with_its_key() {
    let gateway = setup().for_ledger().voicemail("").start().await;
    let app = gateway.app();
    let phone = gateway.activated_phone(PHONE, ANDROID_ACTIVATE).await;
    phone.deposit().await;
    let recording = phone.download("/messages/1/media").await;
    let old_id = app.send_and_wait_for(CALLER, "kept", DELIVERED).await;

    let backup = async {
        let output = gateway.run_command("backup saved/first --json").await;
        output.assert_prints("\"rows\"");
    };
    let ledger = Ledger::new(&[&gateway]).await;
    ledger.run_traffic_during(backup).await;

    // Neither command overwrites anything.
    let second_backup = gateway.run_command("backup saved/first").await;
    second_backup.assert_fails_with("exists already");
    gateway.terminate().await;
    let restore = async || gateway.run_command("restore saved/first").await;
    restore().await.assert_fails_with("is not empty");

    // An empty database and a new place for the key stand for the new machine.
    let new_machine = tempfile::tempdir().unwrap();
    let database = Database::create(new_machine.path()).await;
    let key_file = new_machine.path().join("secret.key");
    gateway.merge_config(&format!("database = '{}'", database.url));
    gateway.merge_config(&format!("secret_key_file = '{}'", key_file.display()));

    gateway
        .run_command("restore saved")
        .await
        .assert_fails_with("is no backup");
    std::fs::write(&key_file, "ab".repeat(32)).unwrap();
    restore().await.assert_fails_with("another key");
    std::fs::remove_file(&key_file).unwrap();
    restore().await.assert_prints("the counts agree");

    gateway.restart().await;
    assert_eq!(app.statuses(&old_id).await, [DELIVERED]);
    assert_eq!(phone.download("/messages/1/media").await, recording);
    // The phone's password, which is stored encrypted, still works, so the key file was restored
    // too.
    phone.imap("INBOX").await;
    app.send_and_wait_for(CALLER, "new", DELIVERED).await;
}
