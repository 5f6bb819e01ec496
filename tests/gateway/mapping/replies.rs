//! Routing an MO message as a reply, to the partner that last wrote to that phone from that number.

use crate::support::*;

#[tokio::test]
async fn a_reply_goes_to_the_last_sender_and_ranks_between_keywords_and_the_catch_all() {
    let gateway = setup().start().await;
    gateway.put_partner("other", json!({})).await.assert_ok();
    let app = gateway.app();
    let other = gateway.partner("other");

    // Both partners take replies on 55501. The partner `other` also subscribes to a keyword, and to
    // every MO message that matches no keyword.
    let registration = json!({"replies": true, "endpoint": gateway.endpoint.url("/answers")});
    gateway.register("answers", registration).await.assert_ok();
    let others_path = "/partners/other/registrations/answers";
    let registration = json!({"number": "55501", "replies": true});
    gateway
        .admin("PUT", others_path, registration)
        .await
        .assert_ok();
    other.subscribe("stop", "55501", "STOP").await.assert_ok();
    other.subscribe("rest", "55501", "").await.assert_ok();

    // A partner may have only one registration for replies on a number.
    let second_registration = gateway.register("second", json!({"replies": true})).await;
    assert_eq!(second_registration.status, 409);

    gateway.smsc.deliver_mo_text("before anyone wrote").await;
    app.send_and_wait_for(PHONE, "Coming?", DELIVERED).await;
    gateway.restart().await;
    gateway.smsc.deliver_mo_text("yes").await;
    gateway.smsc.deliver_mo_text("stop").await;
    let not_a_reply = json!({"from": "+15555550102", "text": "from another phone"});
    gateway.smsc.deliver_mo(not_a_reply).await;
    other.send_and_wait_for(PHONE, "And you?", DELIVERED).await;
    gateway.smsc.deliver_mo_text("no").await;

    assert_eq!(app.take_received_texts("answers").await, ["yes"]);
    assert_eq!(
        gateway.endpoint.wait_for_mo_texts("/answers", 1).await,
        ["yes"]
    );
    assert_eq!(other.take_received_texts("answers").await, ["no"]);
    assert_eq!(
        gateway.endpoint.wait_for_mo_texts("/stop", 1).await,
        ["stop"]
    );
    assert_eq!(
        gateway.endpoint.wait_for_mo_texts("/rest", 2).await,
        ["before anyone wrote", "from another phone"]
    );
}

#[tokio::test]
async fn an_sms_is_a_reply_only_to_a_message_recently_sent_from_that_number() {
    let config = "messaging.reply_window = '1ms'";
    let gateway = setup().config(config).start().await;
    let app = gateway.app();
    let rest = gateway.app().rest();
    let registration = json!({"replies": true, "criteria": "ORDER"});
    gateway.register("answers", registration).await.assert_ok();

    // This MT message will be older than the reply window, so no MO message counts as a reply to
    // it.
    app.send_and_wait_for(PHONE, "long ago", DELIVERED).await;
    // This MT message is scheduled and has not been sent yet, so no MO message counts as a reply to
    // it.
    let in_an_hour = seconds_from_now(3600).to_rfc3339();
    let headers = [("Parlayd-Send-At", in_an_hour.as_str())];
    rest.send_with_headers(&headers, json!({}))
        .await
        .assert_created();
    // This MT message is from another number, so no MO message to 55501 counts as a reply to it.
    let from_another_number = json!({"senderName": "+15555550100"});
    let id = rest.send(from_another_number).await.assert_created();
    app.wait_for_status(&id, &[DELIVERED]).await;

    gateway.smsc.deliver_mo_text("yes").await;
    gateway.smsc.deliver_mo_text("order").await;

    assert_eq!(app.take_received_texts("answers").await, ["order"]);
}
