//! The mailbox paradigm, in which a partner's MT and MO messages are kept in folders.

use crate::support::*;

const MAILBOX: &str = "/smsmessaging/v1/mailbox";

// Numbers for which the simulator has a fixed outcome.
const UNDELIVERABLE_PHONE: &str = "+15555550191";
const ENROUTE_PHONE: &str = "+15555550196";

async fn start_with_mailbox_partner(quirks: Value) -> World {
    let world = setup().quirks(quirks).start().await;
    let partner = json!({"paradigm": "mailbox"});
    world.put_partner("app", partner).await.ok();
    world
}

/// The messages in a folder, newest first.
async fn list_folder(world: &World, name: &str) -> Value {
    let path = format!("{MAILBOX}/folders/{name}/messages");
    let reply = world.app().rest().get(&path).await;
    reply.ok().json()["messages"].take()
}

async fn patch_message(world: &World, message: &Value, changes: Value) -> Reply {
    let request = world.app().rest().request("PATCH", resource_url(message));
    Reply::of(request.json(&changes)).await
}

fn resource_url(resource: &Value) -> &str {
    resource["resourceURL"].as_str().unwrap()
}

#[tokio::test]
async fn each_recipient_has_a_message_that_moves_from_outbox_to_sent() {
    let world = start_with_mailbox_partner(down()).await;
    let recipients = [PHONE, UNDELIVERABLE_PHONE, ENROUTE_PHONE, "+15555550102"];
    let id = world.app().send(&recipients, "hello").await;

    let outbox = list_folder(&world, "outbox").await;
    assert_eq!(each(&outbox, "status"), ["Pending"; 4]);
    assert_eq!(each(&outbox, "requestId"), [id.as_str(); 4]);

    // A pending message cannot be moved. Deleting it cancels it.
    let to_last_recipient = &outbox[0];
    let moved = patch_message(&world, to_last_recipient, json!({"folder": "Sent"})).await;
    moved.is_error(400, "SVC0002", &["folder"], "Outbox");
    let url = resource_url(to_last_recipient);
    assert_eq!(world.app().rest().delete(url).await.status, 204);

    world.restart().await;
    world.smsc.set(up()).await;
    let expected = [DELIVERED, IMPOSSIBLE, UNCERTAIN, IMPOSSIBLE];
    world.app().wait_for_status(&id, &expected).await;

    let sent = list_folder(&world, "Sent").await;
    assert_eq!(
        each(&sent, "status"),
        ["Sent", "NotDeliverable", "Delivered"]
    );
    let delivered = &sent[2];
    assert_eq!(delivered["from"], "tel:55501");
    assert_eq!(delivered["to"], PHONE);
    assert_eq!(delivered["message"], "hello");
    assert_eq!(list_folder(&world, "Outbox").await, json!([]));
    assert_eq!(world.smsc.count("submits").await, 3);

    // Only an MO message can be read or unread.
    let marked_unread = patch_message(&world, &sent[0], json!({"read": false})).await;
    marked_unread.is_error(400, "SVC0002", &["read"], "from a phone");
}

#[tokio::test]
async fn inbound_messages_are_read_when_matched_and_can_be_marked_moved_and_deleted() {
    let world = start_with_mailbox_partner(json!({})).await;
    let rest = world.app().rest();
    world.app().subscribe("join", "55501", "JOIN").await.ok();
    world.smsc.text("join").await;
    world.smsc.text("other").await;

    let inbox = list_folder(&world, "Inbox").await;
    assert_eq!(each(&inbox, "message"), ["other", "join"]);
    assert_eq!(each(&inbox, "status"), ["Unread", "Read"]);
    let join_message = &inbox[1];

    let first_page_path = format!("{MAILBOX}/folders/Inbox/messages?maxBatchSize=1");
    let first_page = rest.get(&first_page_path).await;
    let second_page = rest.get(&first_page.next_page().unwrap()).await;
    assert_eq!(second_page.json()["messages"], json!([join_message]));

    let changes = json!({"folder": "Old & done", "read": false});
    let moved = patch_message(&world, join_message, changes).await.json();
    assert_eq!(moved["folder"], "Old & done");
    assert_eq!(moved["status"], "Unread");

    let folders = rest.get(&format!("{MAILBOX}/folders")).await.json()["folders"].take();
    assert_eq!(
        each(&folders, "name"),
        ["Inbox", "Old & done", "Outbox", "Sent"]
    );
    let new_folder = &folders[1];
    let outbox = &folders[2];
    assert_eq!(new_folder["messages"], 1);
    assert_eq!(new_folder["unread"], 1);
    assert_eq!(outbox["messages"], 0);
    let listing = rest.get(resource_url(new_folder)).await;
    assert_eq!(listing.json()["messages"], json!([moved]));

    assert_eq!(rest.delete(resource_url(&moved)).await.status, 204);
    assert_eq!(rest.get(resource_url(&moved)).await.status, 404);
}

#[tokio::test]
async fn on_a_shared_number_an_unmatched_message_is_in_no_mailbox() {
    let world = start_with_mailbox_partner(json!({})).await;
    world.put_partner("other", json!({})).await.ok();

    world.smsc.text("for whom?").await;

    assert_eq!(list_folder(&world, "Inbox").await, json!([]));
    // The other partner uses the messaging paradigm, and so has no mailbox.
    let other = world.partner("other").rest();
    let folders = other.get(&format!("{MAILBOX}/folders")).await;
    folders.is_error(400, "SVC0001", &["mailbox"], "paradigm");
}
