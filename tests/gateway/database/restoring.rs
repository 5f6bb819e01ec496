//! Restoring a backup.

use std::collections::BTreeMap;
use std::fs::Permissions;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use tempfile::TempDir;

use crate::support::*;

/// A subscriber who is created only after the backup.
const LATER_PHONE: &str = "+15555550103";

/// Stops the daemon, and configures an empty database. The result is the database's folder.
async fn replace_database(gateway: &TestGateway) -> TempDir {
    gateway.terminate().await;
    let folder = tempfile::tempdir().unwrap();
    let database = Database::create(folder.path()).await;
    let key_file = gateway.file_path(KEY_FILE);
    gateway.merge_config(&format!("database = '{}'", database.url));
    gateway.merge_config(&format!("secret_key_file = '{}'", key_file.display()));
    folder
}

/// The contents of each file in a folder, and when a file was last created or deleted there.
fn folder_state(folder: &Path) -> (BTreeMap<PathBuf, Vec<u8>>, SystemTime) {
    let mut files = BTreeMap::new();
    for entry in std::fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        files.insert(path.clone(), std::fs::read(path).unwrap());
    }
    (files, folder.metadata().unwrap().modified().unwrap())
}

/// Restores from a write-protected folder. Root may write there all the same, so the folder is also
/// checked to be unchanged.
async fn restore_write_protected(gateway: &TestGateway, name: &str) {
    let folder = gateway.file_path(name);
    let before = folder_state(&folder);
    for file in before.0.keys() {
        std::fs::set_permissions(file, Permissions::from_mode(0o400)).unwrap();
    }

    std::fs::set_permissions(&folder, Permissions::from_mode(0o500)).unwrap();
    let output = gateway.run_command(&format!("restore {name}")).await;
    std::fs::set_permissions(&folder, Permissions::from_mode(0o700)).unwrap();

    output.assert_prints("the counts agree");
    assert!(folder_state(&folder) == before, "the backup has changed");
}

#[tokio::test]
async fn no_uid_comes_again_after_a_restore_or_after_a_second_restore_of_the_same_backup() {
    let gateway = setup().voicemail("").start().await;
    let with_message = gateway.activated_phone(PHONE, ANDROID_ACTIVATE).await;
    let empty = gateway.add_subscriber(CALLER, json!({})).await;
    with_message.deposit().await;
    gateway.run_command("backup saved").await.assert_success();

    let later = gateway.add_subscriber(LATER_PHONE, json!({})).await;
    let phones = [&with_message, &empty, &later];
    let mut last_uids = Vec::new();
    for phone in phones {
        last_uids.push(phone.deposit().await);
    }
    assert_eq!(last_uids, [2, 1, 1]);

    let mut database_folders = Vec::new();
    for _ in 0..2 {
        database_folders.push(replace_database(&gateway).await);
        gateway.run_command("restore saved").await.assert_success();
        gateway.restart().await;
        later.put_subscriber(json!({})).await.assert_ok();

        for (phone, last_uid) in phones.iter().zip(&mut last_uids) {
            let uid = phone.deposit().await;
            assert!(uid > *last_uid, "{uid} after {last_uid}");
            *last_uid = uid;
        }
    }

    // The phone is told the large UID, and finds both the restored message and the new one.
    let uid = last_uids[0];
    while !with_message
        .next_sms()
        .await
        .contains(&format!("id={uid};"))
    {}
    let mut imap = with_message.imap("INBOX").await;
    let found = imap.assert_ok("UID SEARCH 1:* NOT DELETED").await;
    assert_contains(&found, &format!("* SEARCH 1 {uid}\r\n"));
    let status = imap.assert_ok("STATUS INBOX (UIDNEXT)").await;
    assert_contains(&status, &format!("UIDNEXT {}", uid + 1));
}

#[tokio::test]
async fn skip_uids_protects_a_database_that_another_tool_has_restored() {
    let gateway = setup().voicemail("").start().await;
    let phone = gateway.add_subscriber(PHONE, json!({})).await;
    let used_uid = phone.deposit().await;

    gateway
        .run_command("skip-uids")
        .await
        .assert_fails_with("another parlayd is using this database");

    // The other tool returns the database to the time before the deposit.
    gateway.terminate().await;
    let undo = "DELETE FROM uids; DELETE FROM voicemails; DELETE FROM voicemail_media";
    gateway.database.execute(undo).await;
    gateway.run_command("skip-uids").await.assert_success();

    gateway.restart().await;
    assert!(phone.deposit().await > used_uid);
}

#[tokio::test]
async fn a_restore_only_reads_the_backup() {
    let gateway = setup().start().await;
    let id = gateway.app().send(&[PHONE], "kept").await;
    // The folder's name has characters that mean something in a URI.
    let name = "saved?100%#1";
    let backup = gateway.run_command(&format!("backup {name}")).await;
    backup.assert_success();

    // Bytes 18 and 19 of a SQLite file are 1 with a rollback journal, and 2 in WAL mode.
    let (files, _) = folder_state(&gateway.file_path(name));
    assert_eq!(files.len(), 2);
    let database_file = gateway.file_path(name).join("parlayd.db");
    assert_eq!(files[&database_file][18..20], [1, 1]);

    let _database_folder = replace_database(&gateway).await;
    restore_write_protected(&gateway, name).await;

    gateway.restart().await;
    gateway.admin_get(&format!("/messages/{id}")).await;
}

#[tokio::test]
async fn a_write_protected_backup_of_release_0_2_restores_and_repeats_no_uid() {
    let gateway = setup().voicemail("").start_without_partner().await;
    let _database_folder = replace_database(&gateway).await;
    std::fs::remove_file(gateway.file_path(KEY_FILE)).unwrap();

    // Release 0.2 left its backups in WAL mode, which bytes 18 and 19 of a SQLite file say.
    let folder = gateway.file_path("old");
    let mut database = std::fs::read(fixture_path("databases/0.2/sqlite.db")).unwrap();
    database[18..20].copy_from_slice(&[2, 2]);
    let key = read_fixture("databases/0.2/fixture.key");
    std::fs::create_dir(&folder).unwrap();
    std::fs::write(folder.join("parlayd.db"), database).unwrap();
    std::fs::write(folder.join("secret.key"), key).unwrap();

    restore_write_protected(&gateway, "old").await;

    gateway.restart().await;
    let phone = gateway.phone(PHONE);
    assert_eq!(phone.download("/messages/1/media").await, amr(1));
    assert!(phone.deposit().await > 1_000_000);
}
