//! Reassembling MO messages that arrive in several parts.

use crate::support::*;

/// A text that fills three parts: the first with "a", the second with "b" and the third with "c".
fn three_parts() -> String {
    ["a", "b", "c"].map(|letter| letter.repeat(153)).concat()
}

/// Delivers the parts of [`three_parts`] that have these numbers, in this order.
async fn deliver_parts(gateway: &TestGateway, reference: u8, part_numbers: &[u8]) {
    let mo = json!({"text": three_parts(), "reference": reference, "order": part_numbers});
    gateway.smsc.deliver_mo(mo).await;
}

#[tokio::test]
async fn parts_join_in_any_order_and_by_any_method() {
    let gateway = setup().start().await;
    gateway.register("all", json!({})).await.assert_ok();

    for (reference, method) in ["udh", "udh16", "sar"].into_iter().enumerate() {
        let mo = json!({
            "text": three_parts(),
            "joining": method,
            "reference": reference,
            "order": [3, 1, 1, 2],
            "other_header": true,
        });
        gateway.smsc.deliver_mo(mo).await;
    }
    let in_payload = json!({"text": three_parts(), "joining": "payload"});
    gateway.smsc.deliver_mo(in_payload).await;

    assert_eq!(
        gateway.app().take_received_texts("all").await,
        vec![three_parts(); 4]
    );
}

#[tokio::test]
async fn bytes_are_joined_before_they_are_decoded() {
    let gateway = setup().start().await;
    gateway.register("all", json!({})).await.assert_ok();

    let split_surrogates = json!({"hex": ["0061d83d", "de00"], "data_coding": 8, "reference": 1});
    gateway.smsc.deliver_mo(split_surrogates).await;
    let split_gsm_escape = json!({"hex": ["611b", "65"], "data_coding": 0, "reference": 2});
    gateway.smsc.deliver_mo(split_gsm_escape).await;

    assert_eq!(
        gateway.app().take_received_texts("all").await,
        ["a😀", "a€"]
    );
}

#[tokio::test]
async fn an_acknowledged_part_survives_a_kill_and_senders_do_not_mix() {
    let gateway = setup().start().await;
    gateway.register("all", json!({})).await.assert_ok();
    let reference = 7;
    deliver_parts(&gateway, reference, &[1, 3]).await;
    let second_part_from_another_phone = json!({
        "text": "z".repeat(400),
        "reference": reference,
        "order": [2],
        "from": "+15555550102",
    });
    gateway
        .smsc
        .deliver_mo(second_part_from_another_phone)
        .await;

    gateway.restart().await;
    deliver_parts(&gateway, reference, &[2]).await;

    assert_eq!(
        gateway.app().take_received_texts("all").await,
        [three_parts()]
    );
}

#[tokio::test]
async fn the_time_out_hands_over_an_incomplete_message_but_not_a_repeated_part() {
    let config = "messaging.reassembly_timeout = '4s'";
    let gateway = setup().config(config).start().await;
    gateway.register("all", json!({})).await.assert_ok();

    // The first message is complete, and then has a part repeated. The second lacks its part 2.
    deliver_parts(&gateway, 1, &[1, 2, 3, 2]).await;
    deliver_parts(&gateway, 2, &[3, 1]).await;
    let incomplete = r#"inbound_total{outcome="incomplete"}"#;
    gateway.wait_for_metric(incomplete, 1).await;

    let without_part_2 = three_parts().replace('b', "");
    let received = gateway.app().take_received_texts("all").await;
    assert_eq!(received, [three_parts(), without_part_2]);
    gateway
        .wait_for_incident("ignored_pdu", "only repeat")
        .await;
}

#[tokio::test]
async fn on_a_shared_number_a_message_without_its_first_part_reaches_nobody() {
    let config = "messaging.reassembly_timeout = '100ms'";
    let gateway = setup().config(config).start().await;
    gateway.put_partner("other", json!({})).await.assert_ok();
    gateway.register("all", json!({})).await.assert_ok();

    // Only part 2 arrives. The keyword would be in the missing first part, so the message could be
    // for either partner, and is left unmatched.
    let second_part = json!({"text": three_parts(), "order": [2]});
    gateway.smsc.deliver_mo(second_part).await;

    let unmatched = r#"inbound_total{outcome="unmatched"}"#;
    gateway.wait_for_metric(unmatched, 1).await;
    let cause = "its first part is missing";
    gateway.wait_for_incident("unmatched_message", cause).await;
    assert!(gateway.app().take_received_texts("all").await.is_empty());
}

#[tokio::test]
async fn the_callbacks_and_the_timeline_of_an_incomplete_message_say_that_parts_are_missing() {
    let config = "messaging.reassembly_timeout = '100ms'";
    let gateway = setup().config(config).start().await;
    let mailbox = json!({"paradigm": "mailbox"});
    gateway.put_partner("app", mailbox).await.assert_ok();
    let endpoint = &gateway.endpoint;
    let by_soap = json!({"endpoint": endpoint.url("/soap")});
    gateway.register("all", by_soap).await.assert_ok();
    let rest = gateway.app().rest();
    let by_rest = json!({"notifyURL": endpoint.url("/rest"), "destinationAddress": "+15555550100"});
    let subscriptions = "/smsmessaging/v1/inbound/subscriptions";
    rest.post(subscriptions, by_rest).await.assert_ok();

    let first_part = "a".repeat(153);
    for (path, number) in [("/soap", "55501"), ("/rest", "+15555550100")] {
        let whole = json!({"to": number, "text": "whole"});
        gateway.smsc.deliver_mo(whole).await;
        endpoint.wait_for_requests(path, 1).await;

        // The first attempt fails, so the retry is made from the stored callback.
        endpoint.answer_with(path, 500);
        let incomplete = json!({"to": number, "text": three_parts(), "order": [1]});
        gateway.smsc.deliver_mo(incomplete).await;
        let requests = endpoint.wait_for_requests(path, 3).await;

        assert!(!requests[0].headers.contains_key("parlayd-incomplete"));
        assert_eq!(requests[1].header("parlayd-incomplete"), "true");
        assert_eq!(requests[2].header("parlayd-incomplete"), "true");
    }

    let page = gateway.admin_get("/messages").await;
    let texts = field_of_each(&page["messages"], "text");
    assert_eq!(texts, [&first_part, "whole", &first_part, "whole"]);
    for (id, text) in field_of_each(&page["messages"], "id").iter().zip(texts) {
        let message = gateway.admin_get(&format!("/messages/{id}")).await;
        let events = field_of_each(&message["timeline"], "event");
        assert_eq!(events.contains(&"incomplete".to_owned()), text != "whole");
    }

    let polled = gateway.app().take_received_texts("all").await;
    assert_eq!(polled, ["whole", &first_part]);
    let inbox = rest
        .get("/smsmessaging/v1/mailbox/folders/Inbox/messages")
        .await;
    assert_contains(&inbox.assert_ok().body, &first_part);

    // A whole message is stored in the form that parlayd 0.2 wrote.
    let sql = "SELECT content FROM inbound ORDER BY id LIMIT 1";
    assert_eq!(gateway.database.query_texts(sql).await, ["\"whole\""]);
}
