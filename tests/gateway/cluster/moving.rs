//! `parlayd move`, which copies an installation from SQLite to PostgreSQL.

use crate::support::*;

/// A text with characters that are easily damaged on the way between databases.
const AWKWARD_TEXT: &str = "it's \\ 🥐";

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn an_installation_moves_to_postgresql_with_its_history_and_its_backlog() {
    let postgres = Postgres::start().await;
    let sqlite_folder = tempfile::tempdir().unwrap();
    let gateway = setup()
        .voicemail("")
        .database(&sqlite_url(sqlite_folder.path()))
        .start()
        .await;
    let app = gateway.app();

    // Create finished traffic to be moved: a voicemail and a delivered message.
    let phone = gateway.activated_phone(PHONE, ANDROID_ACTIVATE).await;
    phone.deposit().await;
    let recording = phone.download("/messages/1/media").await;
    let delivered_id = app.send_and_wait_for(CALLER, AWKWARD_TEXT, DELIVERED).await;

    // Create a backlog to be moved: with the SMSC down, these messages stay unsent.
    gateway.smsc.set_quirks(refuse_binds()).await;
    gateway.smsc.drop_binds().await;
    let mut waiting_ids = Vec::new();
    for _ in 0..3 {
        waiting_ids.push(app.send(&as_strs(&phone_numbers(700)), "moved").await);
    }

    // The move needs a stopped daemon and an empty target.
    let postgres_url = postgres.create_database().await;
    let run_move = async || {
        gateway
            .run_command(&format!("move --to {postgres_url}"))
            .await
    };
    run_move()
        .await
        .assert_fails_with("another parlayd is using this database");
    gateway.terminate().await;
    run_move()
        .await
        .assert_prints("the counts agree")
        .assert_prints("deliveries");
    run_move().await.assert_fails_with("is not empty");

    gateway.merge_config(&format!("database = '{postgres_url}'"));
    gateway.smsc.set_quirks(accept_binds()).await;
    gateway.restart().await;

    app.wait_for_status(&waiting_ids[2], &[DELIVERED; 700])
        .await;
    let delivered = gateway
        .admin_get(&format!("/messages/{delivered_id}"))
        .await;
    assert_eq!(delivered["text"], AWKWARD_TEXT);
    assert_eq!(phone.download("/messages/1/media").await, recording);
    // The phone's password still works.
    phone.imap("INBOX").await;
}
