//! Routing an MO message as a reply, to the partner that last wrote to that phone from that number.

use crate::support::*;

#[tokio::test]
async fn a_reply_goes_to_the_last_sender_and_ranks_between_keywords_and_the_catch_all() {
    let world = setup().start().await;
    world.put_partner("other", json!({})).await.ok();
    let app = world.app();
    let other = world.partner("other");

    // Both partners take replies on 55501. The other partner also has a keyword and the catch-all.
    let registration = json!({"replies": true, "endpoint": world.endpoint.url("/answers")});
    world.register("answers", registration).await.ok();
    let others_path = "/partners/other/registrations/answers";
    let registration = json!({"number": "55501", "replies": true});
    world.admin("PUT", others_path, registration).await.ok();
    other.subscribe("stop", "55501", "STOP").await.ok();
    other.subscribe("rest", "55501", "").await.ok();

    // A partner may have only one registration for replies on a number.
    let second_registration = world.register("second", json!({"replies": true})).await;
    assert_eq!(second_registration.status, 409);

    world.smsc.text("before anyone wrote").await;
    app.send_until(PHONE, "Coming?", DELIVERED).await;
    world.restart().await;
    world.smsc.text("yes").await;
    world.smsc.text("stop").await;
    let not_a_reply = json!({"from": "+15555550102", "text": "from another phone"});
    world.smsc.deliver(not_a_reply).await;
    other.send_until(PHONE, "And you?", DELIVERED).await;
    world.smsc.text("no").await;

    assert_eq!(app.received("answers").await, ["yes"]);
    assert_eq!(world.endpoint.messages("/answers", 1).await, ["yes"]);
    assert_eq!(other.received("answers").await, ["no"]);
    assert_eq!(world.endpoint.messages("/stop", 1).await, ["stop"]);
    assert_eq!(
        world.endpoint.messages("/rest", 2).await,
        ["before anyone wrote", "from another phone"]
    );
}

#[tokio::test]
async fn an_sms_is_a_reply_only_to_a_message_recently_sent_from_that_number() {
    let config = "messaging.reply_window = '1ms'";
    let world = setup().config(config).start().await;
    let app = world.app();
    let rest = world.app().rest();
    let registration = json!({"replies": true, "criteria": "ORDER"});
    world.register("answers", registration).await.ok();

    // A message that is older than the reply window.
    app.send_until(PHONE, "long ago", DELIVERED).await;
    // A message that is scheduled, and so has not been sent yet.
    let in_an_hour = time(3600).to_rfc3339();
    let headers = [("Parlayd-Send-At", in_an_hour.as_str())];
    rest.send_with(&headers, json!({})).await.created();
    // A message from another number.
    let from_another_number = json!({"senderName": "+15555550100"});
    let id = rest.send(from_another_number).await.created();
    app.wait_for_status(&id, &[DELIVERED]).await;

    world.smsc.text("yes").await;
    world.smsc.text("order").await;

    assert_eq!(app.received("answers").await, ["order"]);
}
