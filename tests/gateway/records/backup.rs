use crate::support::*;

#[tokio::test]
async fn a_backup_under_traffic_restores_on_an_empty_machine_with_its_key() {
    let world = setup().for_ledger().voicemail("").start().await;
    let phone = world.activated(PHONE, ANDROID).await;
    phone.deposit().await;
    let (sound, old) = (
        phone.media("/messages/1/media").await,
        world.app().send_until(CALLER, "kept", DELIVERED).await,
    );
    let backup = async {
        _ = world
            .command("backup saved/first --json")
            .await
            .says("\"rows\"")
    };
    Ledger::new(&[&world]).await.during(backup).await;
    world
        .command("backup saved/first")
        .await
        .fails("exists already");
    world.terminate().await;
    world
        .command("restore saved/first")
        .await
        .fails("is not empty");

    let elsewhere = tempfile::tempdir().unwrap();
    let key = elsewhere.path().join("secret.key");
    world.configure(&format!(
        "database = '{}'\nsecret_key_file = '{}'",
        Database::create(elsewhere.path()).await.url,
        key.display()
    ));
    world.command("restore saved").await.fails("is no backup");
    std::fs::write(&key, "ab".repeat(32)).unwrap();
    world
        .command("restore saved/first")
        .await
        .fails("another key");
    std::fs::remove_file(&key).unwrap();
    world
        .command("restore saved/first")
        .await
        .says("the counts agree");
    world.restart().await;
    assert_eq!(
        (
            world.app().status(&old).await,
            phone.media("/messages/1/media").await
        ),
        (vec![DELIVERED.to_owned()], sound)
    );
    phone.imap("INBOX").await;
    world.app().send_until(CALLER, "new", DELIVERED).await;
}
