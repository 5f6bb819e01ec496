//! The databases that earlier releases wrote must open, with all their data.
//!
//! `scripts/write_databases.py` wrote each folder of `tests/fixtures/databases`, using the release
//! that the folder is named after. The script shows where the expected values come from.

use std::path::{Path, PathBuf};

use crate::support::*;

/// The phone that has opted out, in the releases that have opt-outs.
const OPTED_OUT_PHONE: &str = "+15555550103";

#[tokio::test]
async fn what_each_release_stored_opens_whole() {
    let releases: Vec<PathBuf> = std::fs::read_dir(fixture_path("databases"))
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .collect();
    assert!(releases.len() >= 2);

    for release in releases {
        let folder = tempfile::tempdir().unwrap();
        let database = copy_database(&release, folder.path()).await;
        let key_file = release.join("fixture.key");
        let gateway = setup()
            .voicemail("lapse_after = '3600d'")
            .database(&database.url)
            .config(&format!("secret_key_file = '{}'", key_file.display()))
            .start_without_partner()
            .await;

        if release.ends_with("0.1") {
            assert_messages_are_kept(&gateway, &["order rye"]).await;
            assert_voicemail_is_kept(&gateway).await;
            let app = gateway.app();
            app.send_and_wait_for(OPTED_OUT_PHONE, "new", DELIVERED)
                .await;
        } else {
            assert_messages_are_kept(&gateway, &["order rye", "STOP"]).await;
            assert_voicemail_is_kept(&gateway).await;
            assert_policy_and_records_are_kept(&gateway).await;
        }
    }
}

/// Loads a release's SQLite file or PostgreSQL dump into a new database.
async fn copy_database(release: &Path, folder: &Path) -> Database {
    let database = Database::create(folder).await;
    if let Some(sqlite_file) = database.url.strip_prefix("sqlite://") {
        std::fs::create_dir(folder.join("data")).unwrap();
        std::fs::copy(release.join("sqlite.db"), sqlite_file).unwrap();
    } else {
        let dump = std::fs::read_to_string(release.join("postgres.sql")).unwrap();
        database.execute(&dump).await;
    }
    database
}

/// The fixtures hold two requests, whose client correlators are `ended` and `later`.
/// `mo_texts` are the messages that wait under the registration `orders`.
async fn assert_messages_are_kept(gateway: &TestGateway, mo_texts: &[&str]) {
    let app = gateway.app();
    let rest = app.rest();

    assert_eq!(app.statuses("ended").await, [DELIVERED, IMPOSSIBLE]);
    let ended = rest.get(&format!("{REQUESTS_PATH}/ended")).await;
    ended.assert_ok();
    assert_contains(&ended.body, "ended 🥐");
    assert_contains(&ended.body, "BREAD");

    assert_eq!(app.take_received_texts("orders").await, mo_texts);
    let inbox_path = "/smsmessaging/v1/mailbox/folders/Inbox/messages";
    assert_contains(&rest.get(inbox_path).await.body, "order rye");

    let parked = gateway.admin_get("/callbacks").await;
    assert_eq!(field_of_each(&parked["callbacks"], "kind"), ["receipt"; 2]);
    let found = gateway.admin_get("/messages?number=15555550191").await;
    assert_eq!(field_of_each(&found["messages"], "status"), ["impossible"]);

    // The waiting message is sent now, unless its validity has run out since the release.
    wait_until("the waiting message to move on", async || {
        app.statuses("later").await != [WAITING]
    })
    .await;
}

async fn assert_voicemail_is_kept(gateway: &TestGateway) {
    let phone = gateway.phone(PHONE);

    let pin_check = phone
        .admin("POST", "/pin-check", json!({"pin": "2580"}))
        .await;
    assert_eq!(pin_check.json()["matches"], true);
    assert_eq!(phone.download("/messages/1/media").await, amr(1));
    assert_eq!(phone.deposit().await, 2, "UIDs go on from the stored one");

    let subscriber = gateway.admin_get(&format!("/subscribers/{PHONE}")).await;
    assert_eq!(subscriber["phone"]["client_type"], "Fixture");
    let mwi_subscriptions = gateway
        .database
        .query_texts("SELECT watch FROM watchers")
        .await;
    assert_contains(&mwi_subscriptions[0], "message-summary");
}

/// Checks the opt-outs, the quota, the usage and the audit trail, which 0.2 was the first to store.
async fn assert_policy_and_records_are_kept(gateway: &TestGateway) {
    let app = gateway.app();
    app.send_and_wait_for(OPTED_OUT_PHONE, "new", IMPOSSIBLE)
        .await;
    assert_eq!(gateway.admin_get("/partners/app").await["quota"], 100);

    let usage = gateway.admin_get("/usage?from=2026-01-01").await;
    assert_contains(&usage.to_string(), "BREAD");
    let audit_trail = gateway.admin_get("/audit").await;
    assert_contains(&audit_trail.to_string(), "registrations/orders");
}
