use crate::support::*;

const MAILBOX: &str = "/smsmessaging/v1/mailbox";

async fn start(quirks: Value) -> World {
    let world = setup().quirks(quirks).start().await;
    world
        .put_partner("app", json!({"paradigm": "mailbox"}))
        .await
        .ok();
    world
}

async fn folder(world: &World, name: &str) -> Value {
    world
        .app()
        .rest()
        .get(&format!("{MAILBOX}/folders/{name}/messages"))
        .await
        .ok()
        .json()["messages"]
        .take()
}

async fn change(world: &World, message: &Value, change: Value) -> Reply {
    Reply::of(
        world
            .app()
            .rest()
            .request("PATCH", message["resourceURL"].as_str().unwrap())
            .json(&change),
    )
    .await
}

#[tokio::test]
async fn each_recipient_has_a_message_that_moves_from_outbox_to_sent() {
    let world = start(down()).await;
    let id = world
        .app()
        .send(
            &[PHONE, "+15555550191", "+15555550196", "+15555550102"],
            "hello",
        )
        .await;
    let outbox = folder(&world, "outbox").await;
    assert_eq!(
        (each(&outbox, "status"), each(&outbox, "requestId")),
        (vec!["Pending".into(); 4], vec![id.clone(); 4])
    );
    change(&world, &outbox[0], json!({"folder": "Sent"}))
        .await
        .is_error(400, "SVC0002", &["folder"], "Outbox");
    assert_eq!(
        world
            .app()
            .rest()
            .delete(outbox[0]["resourceURL"].as_str().unwrap())
            .await
            .status,
        204
    );

    world.restart().await;
    world.smsc.set(up()).await;
    world
        .app()
        .wait_for_status(&id, &[DELIVERED, IMPOSSIBLE, UNCERTAIN, IMPOSSIBLE])
        .await;
    let sent = folder(&world, "Sent").await;
    assert_eq!(
        each(&sent, "status"),
        ["Sent", "NotDeliverable", "Delivered"]
    );
    assert_eq!(
        [&sent[2]["from"], &sent[2]["to"], &sent[2]["message"]],
        ["tel:55501", PHONE, "hello"]
    );
    assert_eq!(
        (
            folder(&world, "Outbox").await,
            world.smsc.count("submits").await
        ),
        (json!([]), 3)
    );
    change(&world, &sent[0], json!({"read": false}))
        .await
        .is_error(400, "SVC0002", &["read"], "from a phone");
}

#[tokio::test]
async fn inbound_messages_are_read_when_matched_and_can_be_marked_moved_and_deleted() {
    let world = start(json!({})).await;
    world.app().subscribe("join", "55501", "JOIN").await.ok();
    world.smsc.text("join").await;
    world.smsc.text("other").await;
    let (rest, inbox) = (world.app().rest(), folder(&world, "Inbox").await);
    assert_eq!(
        [each(&inbox, "message"), each(&inbox, "status")],
        [["other", "join"], ["Unread", "Read"]]
    );
    let first_page = rest
        .get(&format!("{MAILBOX}/folders/Inbox/messages?maxBatchSize=1"))
        .await;
    assert_eq!(
        rest.get(&first_page.next_page().unwrap()).await.json()["messages"],
        json!([inbox[1]])
    );

    let moved = change(
        &world,
        &inbox[1],
        json!({"folder": "Old & done", "read": false}),
    )
    .await
    .json();
    assert_eq!(
        [&moved["folder"], &moved["status"]],
        ["Old & done", "Unread"]
    );
    let folders = rest.get(&format!("{MAILBOX}/folders")).await.json()["folders"].take();
    assert_eq!(
        each(&folders, "name"),
        ["Inbox", "Old & done", "Outbox", "Sent"]
    );
    assert_eq!(
        [
            &folders[1]["messages"],
            &folders[1]["unread"],
            &folders[2]["messages"]
        ],
        [1, 1, 0]
    );
    assert_eq!(
        rest.get(folders[1]["resourceURL"].as_str().unwrap())
            .await
            .json()["messages"],
        json!([moved])
    );
    let url = moved["resourceURL"].as_str().unwrap();
    assert_eq!(
        [rest.delete(url).await.status, rest.get(url).await.status],
        [204, 404]
    );
}

#[tokio::test]
async fn on_a_shared_number_what_matches_nothing_is_in_no_mailbox() {
    let world = start(json!({})).await;
    world.put_partner("other", json!({})).await.ok();
    world.smsc.text("for whom?").await;
    assert_eq!(folder(&world, "Inbox").await, json!([]));
    world
        .partner("other")
        .rest()
        .get(&format!("{MAILBOX}/folders"))
        .await
        .is_error(400, "SVC0001", &["mailbox"], "paradigm");
}
