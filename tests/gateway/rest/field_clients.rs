//! The requests and expectations of real REST clients that OMA's schema does not foretell.

use crate::support::*;

/// Posts a send, waits for its delivery, and returns the source address of its `submit_sm`.
async fn sender_on_the_wire(gateway: &TestGateway, path: &str, fields: Value) -> String {
    let body = merged(json!({"address": PHONE, "message": "x"}), fields);
    let id = gateway.app().rest().post(path, body).await.assert_created();
    gateway.app().wait_for_status(&id, &[DELIVERED]).await;

    let submits = gateway.smsc.submits().await;
    let sender = &submits.last().unwrap()["from"]["address"];
    sender.as_str().unwrap().to_owned()
}

#[tokio::test]
async fn a_flat_receipt_subscription_gets_only_the_fields_that_gsmas_clients_know() {
    let gateway = setup().start().await;
    let rest = gateway.app().rest();
    let notify_url = gateway.endpoint.url("/r");
    let form = format!(
        "notifyURL={notify_url}&callbackData=d&clientCorrelator=c&notificationFormat=JSON\
         &filterCriteria=1555"
    );
    let flat_json = json!({"notifyURL": notify_url, "callbackData": "d", "clientCorrelator": "c"});

    for base in ["/1/smsmessaging", "/smsmessaging/v1"] {
        for body in [form.clone(), flat_json.to_string()] {
            let path = format!("{base}/outbound/55501/subscriptions");
            let reply = rest.post(&path, body).await;
            reply.assert_created();

            let url = reply.header("location");
            let expected = json!({"deliveryReceiptSubscription": {
                "callbackReference": {"notifyURL": notify_url, "callbackData": "d"},
                "resourceURL": url,
            }});
            assert_eq!(reply.json(), expected);
            assert_eq!(rest.delete(url).await.status, 204);
        }
    }
}

#[tokio::test]
async fn the_infobip_dialect_pushes_an_inbound_message_where_each_of_its_clients_reads_it() {
    let gateway = setup().start().await;
    let dialect = json!({"dialect": "infobip"});
    gateway.put_partner("app", dialect).await.assert_ok();
    let rest = gateway.app().rest();
    let endpoint = &gateway.endpoint;
    for format in ["JSON", "XML"] {
        let form = format!(
            "destinationAddress=55501&criteria={format}&notificationFormat={format}\
             &callbackData=d&notifyURL={}",
            endpoint.url(&format!("/{format}"))
        );
        let path = "/1/smsmessaging/inbound/subscriptions";
        rest.post(path, form).await.assert_created();
        gateway.smsc.deliver_mo_text(format).await;
    }

    let mut pushed = endpoint.wait_for_requests("/JSON", 1).await[0].json();
    let fields = pushed.as_object_mut().unwrap();
    let list = fields.remove("inboundSMSMessageList").unwrap();
    assert_eq!(
        field_of_each(&list["inboundSMSMessage"], "message"),
        ["JSON"]
    );
    assert_eq!(
        list["inboundSMSMessage"][0]["senderAddress"],
        format!("tel:{PHONE}")
    );
    assert_eq!(list["numberOfMessagesInThisBatch"], 1);
    assert_eq!(list["totalNumberOfPendingMessages"], 0);
    assert_eq!(list["callbackData"], "d");
    assert_eq!(pushed, list, "the top level must repeat the list");

    let in_xml = endpoint.wait_for_requests("/XML", 1).await;
    assert_contains(&in_xml[0].body, "<sms:inboundSMSMessageNotification");

    // Infobip's clients read receipts in OMA's form.
    let reference = json!({"notifyURL": endpoint.url("/r"), "callbackData": "d"});
    let reply = rest.send(json!({"receiptRequest": reference})).await;
    reply.assert_created();
    let expected = json!({"deliveryInfoNotification": {
        "callbackData": "d",
        "deliveryInfo": {"address": PHONE, "deliveryStatus": DELIVERED},
    }});
    assert_eq!(
        endpoint.wait_for_requests("/r", 1).await[0].json(),
        expected
    );
}

#[tokio::test]
async fn a_name_with_a_space_sends_without_a_sender_address_and_can_be_sent_back() {
    let gateway = setup().start().await;

    for (name, in_path) in [
        ("Corner Shop", "Corner%20Shop"),
        ("A & B Ltd.", "A%20%26%20B%20Ltd."),
        ("Shop 24/7", "Shop%2024%2F7"),
    ] {
        let senders = json!({"senders": ["55501", name]});
        gateway.put_partner("app", senders).await.assert_ok();
        let path = format!("/smsmessaging/v1/outbound/{in_path}/requests");

        assert_eq!(sender_on_the_wire(&gateway, &path, json!({})).await, name);

        let rest = gateway.app().rest();
        let list = rest.get(&path).await.json();
        let stored = &list["outboundSMSMessageRequestList"]["outboundSMSMessageRequest"][0];
        let sent_back = json!({"outboundSMSMessageRequest": stored});
        let id = rest.post(&path, sent_back).await.assert_created();
        gateway.app().wait_for_status(&id, &[DELIVERED]).await;
    }
}

#[tokio::test]
async fn the_sender_in_the_body_overrides_the_sender_in_the_path() {
    let gateway = setup().start().await;
    for (fields, expected) in [
        (json!({"senderAddress": "tel:+15555550100"}), "15555550100"),
        (json!({"senderAddress": "Bakery"}), "Bakery"),
        (
            json!({"senderAddress": "+15555550100", "senderName": "Bakery"}),
            "Bakery",
        ),
    ] {
        let sender = sender_on_the_wire(&gateway, REQUESTS_PATH, fields).await;
        assert_eq!(sender, expected);
    }

    // The requests are listed in the collection to which they were posted.
    let list = gateway.app().rest().get(REQUESTS_PATH).await.json();
    let requests = &list["outboundSMSMessageRequestList"]["outboundSMSMessageRequest"];
    assert_eq!(requests.as_array().unwrap().len(), 3);
}

#[tokio::test]
async fn a_url_encoded_sender_is_found_and_a_literal_spelling_wins() {
    let gateway = setup().start().await;
    let senders = [
        "55501",
        "+15555550100",
        "My Shop",
        "A B",
        "A+B",
        "C+ Club",
        "A%20B",
    ];
    let profile = json!({"senders": senders});
    gateway.put_partner("app", profile).await.assert_ok();

    for (written, expected) in [
        ("My+Shop", "My Shop"),
        ("My%20Shop", "My Shop"),
        ("tel%3A%2B15555550100", "15555550100"),
        ("A+B", "A+B"),
        ("A%2BB", "A+B"),
        ("A%20B", "A%20B"),
        ("C+%20Club", "C+ Club"),
        ("C%2B+Club", "C+ Club"),
    ] {
        for field in ["senderName", "senderAddress"] {
            let sender = sender_on_the_wire(&gateway, REQUESTS_PATH, json!({field: written})).await;
            assert_eq!(sender, expected, "{field} {written}");
        }
    }
    let path = "/1/smsmessaging/outbound/My+Shop/requests";
    assert_eq!(
        sender_on_the_wire(&gateway, path, json!({})).await,
        "My Shop"
    );

    let rest = gateway.app().rest();
    let foreign = rest.send(json!({"senderName": "My+Bank"})).await;
    foreign.assert_rest_error(403, "POL0001", &["sender"], "My+Bank");
}

#[tokio::test]
async fn the_outbound_paths_work_without_a_sender() {
    let gateway = setup().start().await;
    let rest = gateway.app().rest();
    let path = "/1/smsmessaging/outbound/requests";

    let named = json!({"senderAddress": "Bakery"});
    assert_eq!(sender_on_the_wire(&gateway, path, named).await, "Bakery");
    assert_eq!(sender_on_the_wire(&gateway, path, json!({})).await, "55501");

    let id = rest.send(json!({})).await.assert_created();
    gateway.app().wait_for_status(&id, &[DELIVERED]).await;
    let statuses_path = format!("{path}/{id}/deliveryInfos");
    let expected = json!({"deliveryInfoList": {
        "resourceURL": gateway.url(&statuses_path),
        "deliveryInfo": [{"address": PHONE, "deliveryStatus": DELIVERED}],
    }});
    assert_eq!(rest.get(&statuses_path).await.assert_ok().json(), expected);

    rest.get(&format!("{path}/{id}")).await.assert_ok();
    rest.delete(&format!("{path}/{id}")).await.assert_ok();
    assert_contains(&rest.get(path).await.assert_ok().body, &id);
}

#[tokio::test]
async fn the_infobip_dialect_echoes_the_correlator_of_a_form() {
    let gateway = setup().start().await;
    let dialect = json!({"dialect": "infobip"});
    gateway.put_partner("app", dialect).await.assert_ok();

    let form = "address=5555550101&message=x&clientCorrelator=c";
    let reply = gateway.app().rest().post(REQUESTS_PATH, form).await;
    let expected = json!({
        "resourceReference": {"resourceURL": reply.header("location")},
        "clientCorrelator": "c",
    });
    assert_eq!(reply.json(), expected);
}

#[tokio::test]
async fn a_token_in_the_form_works_with_the_relaxation_query_token() {
    let gateway = setup().start().await;
    let token = gateway.app().rest().access_token().await;
    let send_with = async |token: &str| {
        let form = format!("message=hello&address=5555550101&access_token={token}");
        Reply::fetch(gateway.http.post(gateway.url(REQUESTS_PATH)).body(form)).await
    };

    let refused = send_with(&token).await;
    refused.assert_rest_error(401, "POL0001", &["authentication"], "query_token");

    let profile = json!({"relaxations": ["query_token"]});
    gateway.put_partner("app", profile).await.assert_ok();
    let id = send_with(&token).await.assert_created();
    gateway.app().wait_for_status(&id, &[DELIVERED]).await;

    assert_eq!(send_with(&format!("{token}x")).await.status, 401);
    gateway
        .wait_for_incident("refused_request", "wrong token")
        .await;
    assert!(gateway.incidents("kind=ignored_field").await.is_empty());
    assert!(!gateway.log().contains(&token));
}
