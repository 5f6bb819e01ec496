//! `parlayd backup` and `parlayd restore`.

use crate::support::*;

#[tokio::test]
async fn a_backup_under_traffic_restores_on_an_empty_machine_with_its_key() {
    let gateway = setup().for_ledger().voicemail("").start().await;
    let app = gateway.app();
    let phone = gateway.activated(PHONE, ANDROID).await;
    phone.deposit().await;
    let recording = phone.media("/messages/1/media").await;
    let old_id = app.send_until(CALLER, "kept", DELIVERED).await;

    let backup = async {
        let output = gateway.command("backup saved/first --json").await;
        output.says("\"rows\"");
    };
    let ledger = Ledger::new(&[&gateway]).await;
    ledger.run_traffic_during(backup).await;

    // Neither command overwrites anything.
    let second_backup = gateway.command("backup saved/first").await;
    second_backup.fails("exists already");
    gateway.terminate().await;
    let restore = async || gateway.command("restore saved/first").await;
    restore().await.fails("is not empty");

    // An empty database and a new place for the key stand for the new machine.
    let new_machine = tempfile::tempdir().unwrap();
    let database = Database::create(new_machine.path()).await;
    let key_file = new_machine.path().join("secret.key");
    gateway.configure(&format!("database = '{}'", database.url));
    gateway.configure(&format!("secret_key_file = '{}'", key_file.display()));

    gateway.command("restore saved").await.fails("is no backup");
    std::fs::write(&key_file, "ab".repeat(32)).unwrap();
    restore().await.fails("another key");
    std::fs::remove_file(&key_file).unwrap();
    restore().await.says("the counts agree");

    gateway.restart().await;
    assert_eq!(app.status(&old_id).await, [DELIVERED]);
    assert_eq!(phone.media("/messages/1/media").await, recording);
    // The phone's sealed password still works, so the key was restored too.
    phone.imap("INBOX").await;
    app.send_until(CALLER, "new", DELIVERED).await;
}
