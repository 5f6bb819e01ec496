use crate::support::*;

/// Each folder was written by `scripts/write_databases.py` with the release of its name.
#[tokio::test]
async fn what_each_release_stored_opens_whole() {
    let releases = std::fs::read_dir(concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/tests/fixtures/databases"
    ))
    .unwrap();
    let releases: Vec<_> = releases.map(|entry| entry.unwrap().path()).collect();
    assert!(releases.len() >= 2);
    for release in releases {
        let folder = tempfile::tempdir().unwrap();
        let database = Database::create(folder.path()).await;
        if let Some(file) = database.url.strip_prefix("sqlite://") {
            std::fs::create_dir(folder.path().join("data")).unwrap();
            std::fs::copy(release.join("sqlite.db"), file).unwrap();
        } else {
            database
                .run(&std::fs::read_to_string(release.join("postgres.sql")).unwrap())
                .await;
        }
        let key = format!(
            "secret_key_file = '{}'",
            release.join("fixture.key").display()
        );
        check(
            &setup()
                .voicemail("lapse_after = '3600d'")
                .database(&database.url)
                .config(&key)
                .start_bare()
                .await,
            !release.ends_with("0.1"),
        )
        .await;
    }
}

async fn check(world: &World, has_policy: bool) {
    let (app, phone) = (world.app(), world.phone(PHONE));
    assert_eq!(app.status("ended").await, [DELIVERED, IMPOSSIBLE]);
    let ended = app
        .rest()
        .get(&format!("{REQUESTS}/ended"))
        .await
        .ok()
        .body
        .clone();
    assert!(
        ended.contains("ended 🥐") && ended.contains("BREAD"),
        "{ended}"
    );
    assert_eq!(
        app.received("orders").await,
        ["order rye", "STOP"][..1 + usize::from(has_policy)]
    );
    assert_contains(
        &app.rest()
            .get("/smsmessaging/v1/mailbox/folders/Inbox/messages")
            .await
            .body,
        "order rye",
    );
    assert_eq!(
        each(&world.get("/callbacks").await["callbacks"], "kind"),
        ["receipt"; 2]
    );
    assert_eq!(
        each(
            &world.get("/messages?number=15555550191").await["messages"],
            "status"
        ),
        ["impossible"]
    );
    // It is sent now, unless its validity has run out since the release.
    wait_until("what waited", async || {
        app.status("later").await != [WAITING]
    })
    .await;

    assert_eq!(
        phone
            .admin("POST", "/pin-check", json!({"pin": "2580"}))
            .await
            .json()["matches"],
        true
    );
    assert_eq!(
        (
            phone.media("/messages/1/media").await,
            phone.deposit().await
        ),
        (amr(1), 2)
    );
    assert_eq!(
        world.get(&format!("/subscribers/{PHONE}")).await["phone"]["client_type"],
        "Fixture"
    );
    assert_contains(
        &world.database.texts("SELECT watch FROM watchers").await[0],
        "message-summary",
    );
    app.send_until(
        "+15555550103",
        "new",
        if has_policy { IMPOSSIBLE } else { DELIVERED },
    )
    .await;
    if has_policy {
        assert_eq!(world.get("/partners/app").await["quota"], 100);
        assert_contains(
            &world.get("/usage?from=2026-01-01").await.to_string(),
            "BREAD",
        );
        assert_contains(
            &world.get("/audit").await.to_string(),
            "registrations/orders",
        );
    }
}
