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

    // The history: a voicemail and a delivered message.
    let phone = gateway.activated(PHONE, ANDROID).await;
    phone.deposit().await;
    let recording = phone.media("/messages/1/media").await;
    let delivered_id = app.send_until(CALLER, AWKWARD_TEXT, DELIVERED).await;

    // The backlog.
    gateway.smsc.set(down()).await;
    gateway.smsc.drop_binds().await;
    let mut waiting_ids = Vec::new();
    for _ in 0..3 {
        waiting_ids.push(app.send(&strs(&numbers(700)), "moved").await);
    }

    // The move needs a stopped daemon and an empty target.
    let postgres_url = postgres.create_database().await;
    let run_move = async || gateway.command(&format!("move --to {postgres_url}")).await;
    run_move()
        .await
        .fails("another parlayd is using this database");
    gateway.terminate().await;
    run_move().await.says("the counts agree").says("deliveries");
    run_move().await.fails("is not empty");

    gateway.configure(&format!("database = '{postgres_url}'"));
    gateway.smsc.set(up()).await;
    gateway.restart().await;

    app.wait_for_status(&waiting_ids[2], &[DELIVERED; 700])
        .await;
    let delivered = gateway.get(&format!("/messages/{delivered_id}")).await;
    assert_eq!(delivered["text"], AWKWARD_TEXT);
    assert_eq!(phone.media("/messages/1/media").await, recording);
    // The phone's password still works.
    phone.imap("INBOX").await;
}
