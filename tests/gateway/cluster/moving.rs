use crate::support::*;

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn an_installation_moves_to_postgresql_with_its_history_and_its_backlog() {
    let (server, folder) = (Postgres::start().await, tempfile::tempdir().unwrap());
    let world = setup()
        .voicemail("")
        .database(&format!("sqlite://{}/parlayd.db", folder.path().display()))
        .start()
        .await;
    let phone = world.activated(PHONE, ANDROID).await;
    phone.deposit().await;
    let (sound, delivered) = (
        phone.media("/messages/1/media").await,
        world
            .app()
            .send_until(CALLER, "it's \\ 🥐", DELIVERED)
            .await,
    );
    world.smsc.set(down()).await;
    world.smsc.drop_binds().await;
    let mut waiting = Vec::new();
    for _ in 0..3 {
        waiting.push(world.app().send(&strs(&numbers(700)), "moved").await);
    }
    let url = server.database().await;
    let command = format!("move --to {url}");
    world
        .command(&command)
        .await
        .fails("another parlayd is using this database");
    world.terminate().await;
    world
        .command(&command)
        .await
        .says("the counts agree")
        .says("deliveries");
    world.command(&command).await.fails("is not empty");

    world.configure(&format!("database = '{url}'"));
    world.smsc.set(up()).await;
    world.restart().await;
    world
        .app()
        .wait_for_status(&waiting[2], &[DELIVERED; 700])
        .await;
    assert_eq!(
        world.get(&format!("/messages/{delivered}")).await["text"],
        "it's \\ 🥐"
    );
    assert_eq!(phone.media("/messages/1/media").await, sound);
    phone.imap("INBOX").await;
}
