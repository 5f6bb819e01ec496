//! The mailbox paradigm, in which a partner's MT and MO messages are kept in folders.

use crate::support::*;

const MAILBOX: &str = "/smsmessaging/v1/mailbox";

async fn start_with_mailbox_partner(quirks: Value) -> TestGateway {
    let gateway = setup().quirks(quirks).start().await;
    let partner = json!({"paradigm": "mailbox"});
    gateway.put_partner("app", partner).await.assert_ok();
    gateway
}

/// The messages in a folder, newest first.
async fn list_folder(gateway: &TestGateway, name: &str) -> Value {
    let path = format!("{MAILBOX}/folders/{name}/messages");
    let reply = gateway.app().rest().get(&path).await;
    reply.assert_ok().json()["messages"].take()
}

async fn patch_message(gateway: &TestGateway, message: &Value, changes: Value) -> Reply {
    let request = gateway.app().rest().request("PATCH", resource_url(message));
    Reply::fetch(request.json(&changes)).await
}

fn resource_url(resource: &Value) -> &str {
    resource["resourceURL"].as_str().unwrap()
}

#[tokio::test]
async fn each_recipient_has_a_message_that_moves_from_outbox_to_sent() {
    let gateway = start_with_mailbox_partner(refuse_binds()).await;
    let recipients = [PHONE, UNDELIVERABLE_PHONE, EN_ROUTE_PHONE, "+15555550102"];
    let id = gateway.app().send(&recipients, "hello").await;

    let outbox = list_folder(&gateway, "outbox").await;
    assert_eq!(field_of_each(&outbox, "status"), ["Pending"; 4]);
    assert_eq!(field_of_each(&outbox, "requestId"), [id.as_str(); 4]);

    // A pending message cannot be moved. Deleting it cancels it.
    let to_last_recipient = &outbox[0];
    let moved = patch_message(&gateway, to_last_recipient, json!({"folder": "Sent"})).await;
    moved.assert_rest_error(400, "SVC0002", &["folder"], "Outbox");
    let url = resource_url(to_last_recipient);
    assert_eq!(gateway.app().rest().delete(url).await.status, 204);

    gateway.restart().await;
    gateway.smsc.set_quirks(accept_binds()).await;
    let expected = [DELIVERED, IMPOSSIBLE, UNCERTAIN, IMPOSSIBLE];
    gateway.app().wait_for_status(&id, &expected).await;

    let sent = list_folder(&gateway, "Sent").await;
    assert_eq!(
        field_of_each(&sent, "status"),
        ["Sent", "NotDeliverable", "Delivered"]
    );
    let delivered = &sent[2];
    assert_eq!(delivered["from"], "tel:55501");
    assert_eq!(delivered["to"], PHONE);
    assert_eq!(delivered["message"], "hello");
    assert_eq!(list_folder(&gateway, "Outbox").await, json!([]));
    assert_eq!(gateway.smsc.count("submits").await, 3);

    // Only an MO message can be read or unread.
    let marked_unread = patch_message(&gateway, &sent[0], json!({"read": false})).await;
    marked_unread.assert_rest_error(400, "SVC0002", &["read"], "from a phone");
}

#[tokio::test]
async fn inbound_messages_are_read_when_matched_and_can_be_marked_moved_and_deleted() {
    let gateway = start_with_mailbox_partner(json!({})).await;
    let rest = gateway.app().rest();
    gateway
        .app()
        .subscribe("join", "55501", "JOIN")
        .await
        .assert_ok();
    gateway.smsc.deliver_mo_text("join").await;
    gateway.smsc.deliver_mo_text("other").await;

    let inbox = list_folder(&gateway, "Inbox").await;
    assert_eq!(field_of_each(&inbox, "message"), ["other", "join"]);
    assert_eq!(field_of_each(&inbox, "status"), ["Unread", "Read"]);
    let join_message = &inbox[1];

    let first_page_path = format!("{MAILBOX}/folders/Inbox/messages?maxBatchSize=1");
    let first_page = rest.get(&first_page_path).await;
    let second_page = rest.get(&first_page.next_page().unwrap()).await;
    assert_eq!(second_page.json()["messages"], json!([join_message]));

    let changes = json!({"folder": "Old & done", "read": false});
    let moved = patch_message(&gateway, join_message, changes).await.json();
    assert_eq!(moved["folder"], "Old & done");
    assert_eq!(moved["status"], "Unread");

    let folders = rest.get(&format!("{MAILBOX}/folders")).await.json()["folders"].take();
    assert_eq!(
        field_of_each(&folders, "name"),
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
    let gateway = start_with_mailbox_partner(json!({})).await;
    gateway.put_partner("other", json!({})).await.assert_ok();

    gateway.smsc.deliver_mo_text("for whom?").await;

    assert_eq!(list_folder(&gateway, "Inbox").await, json!([]));
    // The other partner uses the messaging paradigm, and so has no mailbox.
    let other = gateway.partner("other").rest();
    let folders = other.get(&format!("{MAILBOX}/folders")).await;
    folders.assert_rest_error(400, "SVC0001", &["mailbox"], "paradigm");
}
