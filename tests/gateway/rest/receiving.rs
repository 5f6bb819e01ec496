//! Inbound (MO) messages and delivery receipts over REST: polling and subscriptions.

use crate::support::*;

const SUBSCRIPTIONS: &str = "/smsmessaging/v1/inbound/subscriptions";
const MESSAGES: &str = "/smsmessaging/v1/inbound/registrations/all/messages";
const ONEAPI_MESSAGES: &str = "/1/smsmessaging/inbound/registrations/all/messages";

/// Asserts the texts of a batch of messages, and how many are said to be pending after it.
#[track_caller]
fn assert_batch(reply: &Reply, expected_texts: &[&str], pending: usize) {
    let list = &reply.assert_ok().json()["inboundSMSMessageList"];
    assert_eq!(
        field_of_each(&list["inboundSMSMessage"], "message"),
        expected_texts
    );
    assert_eq!(list["numberOfMessagesInThisBatch"], expected_texts.len());
    assert_eq!(list["totalNumberOfPendingMessages"], pending);
}

#[tokio::test]
async fn get_leaves_messages_under_v1_and_drains_them_under_1() {
    let gateway = setup().start().await;
    gateway.register("all", json!({})).await.assert_ok();
    for text in ["a", "b", "c", "d", "e"] {
        gateway.smsc.deliver_mo_text(text).await;
    }
    let rest = gateway.app().rest();

    let query = "maxBatchSize=2&retrievalOrder=NewestFirst";
    let newest = rest.get(&format!("{MESSAGES}?{query}")).await;
    assert_batch(&newest, &["e", "d"], 5);

    let messages = &newest.json()["inboundSMSMessageList"]["inboundSMSMessage"];
    let url_of_d = &field_of_each(messages, "resourceURL")[1];
    let message = &rest.get(url_of_d).await.json()["inboundSMSMessage"];
    assert_eq!(message["senderAddress"], "tel:+15555550101");
    assert_eq!(rest.delete(url_of_d).await.status, 204);
    assert_eq!(rest.delete(url_of_d).await.status, 404);
    assert_eq!(rest.get(url_of_d).await.status, 404);

    let drained = rest.get(&format!("{ONEAPI_MESSAGES}?maxBatchSize=1")).await;
    assert_batch(&drained, &["a"], 3);

    let path = format!("{MESSAGES}/retrieveAndDeleteMessages");
    let fields = json!({"retrievalOrder": "NewestFirst", "maxBatchSize": 1});
    assert_batch(&rest.post(&path, fields).await, &["e"], 2);

    let wrong_size = format!("{ONEAPI_MESSAGES}?maxBatchSize=none");
    let reply = rest.get(&wrong_size).await;
    reply.assert_rest_error(400, "SVC0002", &["maxBatchSize"], "none");

    assert_eq!(gateway.app().take_received_texts("all").await, ["b", "c"]);
    assert_batch(&rest.get(MESSAGES).await, &[], 0);
}

#[tokio::test]
async fn rest_and_soap_share_their_keywords_and_subscriptions() {
    let gateway = setup().start().await;
    let soap = gateway.app();
    let rest = soap.rest();
    let subscribe_over_rest = async |criteria: &str, correlator: &str| {
        let document = json!({"subscription": {
            "callbackReference": {"notifyURL": gateway.endpoint.url("/rest")},
            "destinationAddress": ["55501", "+15555550100"],
            "criteria": criteria,
            "clientCorrelator": correlator,
        }});
        rest.post(SUBSCRIPTIONS, document).await
    };

    // A keyword that is taken through SOAP is also taken for REST, and the other way round.
    soap.subscribe("by soap", "55501", "JOIN").await.assert_ok();
    let reply = subscribe_over_rest("join", "1").await;
    reply.assert_rest_error(400, "SVC0008", &["criteria"], "taken");
    let id = subscribe_over_rest("cake", "1").await.assert_created();
    assert_eq!(subscribe_over_rest("cake", "1").await.assert_created(), id);
    let reply = subscribe_over_rest("tart", "1").await;
    reply.assert_rest_error(409, "SVC0005", &["1", "clientCorrelator"], "still live");
    let reply = soap.subscribe("late", "+15555550100", "CAKE").await;
    reply.assert_fault("SVC0008", &["criteria"], "taken");

    // The REST subscription is notified in JSON, with the fields in the schema's order.
    let mo = json!({"to": "+15555550100", "text": "Cake"});
    gateway.smsc.deliver_mo(mo).await;
    let callback = &gateway.endpoint.wait_for_requests("/rest", 1).await[0];
    let message = &callback.json()["inboundSMSMessageNotification"]["inboundSMSMessage"];
    let field_names: Vec<_> = message.as_object().unwrap().keys().collect();
    let schema_order = [
        "destinationAddress",
        "senderAddress",
        "message",
        "dateTime",
        "messageId",
    ];
    assert_eq!(field_names, schema_order);
    assert_eq!(callback.header("content-type"), "application/json");
    assert_eq!(message["destinationAddress"], "tel:+15555550100");

    // REST lists, reads and ends the SOAP subscription too.
    let list = &rest.get(SUBSCRIPTIONS).await.json()["subscriptionList"];
    let rest_url = gateway.url(&format!("{SUBSCRIPTIONS}/{id}"));
    let soap_url = gateway.url(&format!("{SUBSCRIPTIONS}/by%20soap"));
    let urls = field_of_each(&list["subscription"], "resourceURL");
    assert_eq!(urls, [rest_url.as_str(), &soap_url]);
    let document = rest.get(&soap_url).await.json();
    assert_eq!(document["subscription"]["criteria"], "JOIN");
    assert_eq!(rest.delete(&soap_url).await.status, 204);
    subscribe_over_rest("join", "2").await.assert_created();
}

#[tokio::test]
async fn a_receipt_subscription_covers_its_sender_only() {
    let gateway = setup().start().await;
    let rest = gateway.app().rest();
    let path = "/1/smsmessaging/outbound/Bakery/subscriptions";
    let form = format!("notifyURL={}", gateway.endpoint.url("/bakery"));
    rest.post(path, form).await.assert_created();

    gateway.app().send(&["+15555550102"], "as 55501").await;
    rest.send(json!({"senderName": "Bakery"}))
        .await
        .assert_created();

    let to_subscription = gateway.endpoint.wait_for_requests("/bakery", 1).await;
    let receipt = &to_subscription[0].json()["deliveryInfoNotification"];
    assert_eq!(receipt["deliveryInfo"]["address"], PHONE);
    let to_receipt_request = gateway.endpoint.wait_for_requests("/receipts", 1).await;
    assert_eq!(to_receipt_request[0].text("address"), "+15555550102");

    for (path, count) in [
        ("/smsmessaging/v1/outbound/Bakery/subscriptions", 1),
        ("/smsmessaging/v1/outbound/55501/subscriptions", 0),
        ("/smsmessaging/v1/outbound/subscriptions", 1),
    ] {
        let list = &rest.get(path).await.json()["deliveryReceiptSubscriptionList"];
        let subscriptions = list["deliveryReceiptSubscription"].as_array().unwrap();
        assert_eq!(subscriptions.len(), count, "{path}");
    }
}

#[tokio::test]
async fn a_registration_can_push_json() {
    let gateway = setup().start().await;
    let fields = json!({"endpoint": gateway.endpoint.url("/r"), "format": "json"});
    let registration = gateway.register("all", fields).await.json();
    assert_eq!(registration["format"], "json");

    gateway.smsc.deliver_mo_text("hello").await;
    let callbacks = gateway.endpoint.wait_for_requests("/r", 1).await;
    let notification = &callbacks[0].json()["inboundSMSMessageNotification"];
    assert_eq!(notification["callbackData"], "all");
}
