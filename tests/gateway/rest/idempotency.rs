//! Repeating a send request with the same `clientCorrelator` or `Idempotency-Key`.

use futures_util::future::join_all;

use crate::support::*;

#[tokio::test]
async fn a_repeat_replays_the_first_answer_even_in_a_race_or_after_a_restart() {
    let gateway = setup().start().await;
    let rest = gateway.app().rest();

    let replies = join_all((0..16).map(|_| rest.send(json!({"clientCorrelator": "c"})))).await;
    for reply in &replies {
        assert_eq!(reply.status, 201);
        assert_eq!(reply.body, replies[0].body);
    }
    let id = replies[0].assert_created();
    gateway.app().wait_for_status(&id, &[DELIVERED]).await;

    gateway.restart().await;
    let same_number_respelt = json!({"clientCorrelator": "c", "address": "tel:1555 555 0101"});
    assert_eq!(rest.send(same_number_respelt).await.assert_created(), id);
    assert_eq!(gateway.smsc.count("submits").await, 1);
    assert_eq!(gateway.metric("accepted_total").await, 0);
}

#[tokio::test]
async fn other_content_is_a_conflict_that_fails_no_concurrent_request() {
    let gateway = setup().start().await;
    gateway.put_partner("other", json!({})).await.assert_ok();
    let rest = gateway.app().rest();
    let other_rest = gateway.partner("other").rest();
    let first_id = rest
        .send(json!({"clientCorrelator": "c"}))
        .await
        .assert_created();

    // These requests are concurrent, so that they are likely to share one commit.
    let (other_text, other_address, other_correlator, other_partner) = tokio::join!(
        rest.send(json!({"clientCorrelator": "c", "outboundSMSTextMessage": {"message": "other"}})),
        rest.send(json!({"clientCorrelator": "c", "address": "+15555550102"})),
        rest.send(json!({"clientCorrelator": "d"})),
        other_rest.send(json!({"clientCorrelator": "c"})),
    );

    other_text.assert_rest_error(409, "SVC0005", &["c", "clientCorrelator"], "other content");
    assert_contains(&other_text.body, "reused_correlator");
    assert_eq!(other_address.status, 409);
    assert_ne!(other_correlator.assert_created(), first_id);
    assert_ne!(other_partner.assert_created(), first_id);
    assert_eq!(gateway.metric("accepted_total").await, 3);
}

#[tokio::test]
async fn the_idempotency_key_header_works_on_rest_and_soap() {
    let gateway = setup().start().await;
    let send_over_soap = async |text: &str| {
        let request = gateway.app().request().header("idempotency-key", "k");
        Reply::fetch_soap(request.body(envelope("sendSms", "", &send_sms_parts(&[PHONE], text))))
            .await
    };

    let id = send_over_soap("hello").await.request_id();
    assert_eq!(send_over_soap("hello").await.request_id(), id);

    let quoted_key = [("Idempotency-Key", "\"k\"")];
    let over_rest = gateway
        .app()
        .rest()
        .send_with_headers(&quoted_key, json!({}))
        .await;
    assert_eq!(over_rest.assert_created(), id);

    let conflict = send_over_soap("other").await;
    conflict.assert_fault("SVC0005", &["k", "Idempotency-Key"], "other content");
    assert_eq!(gateway.metric("accepted_total").await, 1);
}

#[tokio::test]
async fn with_reused_correlator_each_send_is_sent_and_the_header_is_still_a_key() {
    let gateway = setup().start().await;
    let profile = json!({"relaxations": ["reused_correlator"]});
    gateway.put_partner("app", profile).await.assert_ok();
    let rest = gateway.app().rest();
    let fields =
        |text: &str| json!({"clientCorrelator": "7", "outboundSMSTextMessage": {"message": text}});

    for text in ["same", "same", "other"] {
        let reply = rest.send(fields(text)).await;
        assert_eq!(
            reply.json()["outboundSMSMessageRequest"]["clientCorrelator"],
            "7"
        );
        let id = reply.assert_created();
        gateway.app().wait_for_status(&id, &[DELIVERED]).await;
    }
    assert_eq!(gateway.smsc.handset(PHONE).await, ["same", "same", "other"]);

    let key = [("Idempotency-Key", "k")];
    let first = rest.send_with_headers(&key, fields("keyed")).await;
    let repeat = rest.send_with_headers(&key, fields("keyed")).await;
    assert_eq!(repeat.assert_created(), first.assert_created());
    let conflict = rest.send_with_headers(&key, fields("changed")).await;
    conflict.assert_rest_error(409, "SVC0005", &["k", "Idempotency-Key"], "other content");
    assert!(!conflict.body.contains("reused_correlator"));
    assert_eq!(gateway.metric("accepted_total").await, 4);

    let too_long = rest
        .send(json!({"clientCorrelator": "7".repeat(257)}))
        .await;
    too_long.assert_rest_error(400, "SVC0002", &["clientCorrelator"], "256");
}

#[tokio::test]
async fn with_reused_correlator_subscriptions_may_share_a_correlator() {
    let gateway = setup().start().await;
    let subscribe = async |keyword: &str| {
        let fields = json!({
            "destinationAddress": "55501",
            "criteria": keyword,
            "notifyURL": gateway.endpoint.url("/"),
            "clientCorrelator": "7",
        });
        let path = "/smsmessaging/v1/inbound/subscriptions";
        gateway.app().rest().post(path, fields).await
    };

    let first_id = subscribe("RYE").await.assert_created();
    let refused = subscribe("SPELT").await;
    refused.assert_rest_error(
        409,
        "SVC0005",
        &["7", "clientCorrelator"],
        "reused_correlator",
    );

    let profile = json!({"relaxations": ["reused_correlator"]});
    gateway.put_partner("app", profile).await.assert_ok();
    let second_id = subscribe("SPELT").await.assert_created();
    assert_ne!(second_id, first_id);
    assert_eq!(subscribe("SPELT").await.assert_created(), second_id);
    assert_eq!(subscribe("RYE").await.assert_created(), first_id);
}

#[tokio::test]
async fn the_operator_is_told_of_each_repeat_and_conflict_and_of_the_relaxation() {
    let gateway = setup().start().await;
    let rest = gateway.app().rest();
    let fields = json!({"clientCorrelator": "7", "address": phone_numbers(2)});
    let id = rest.send(fields.clone()).await.assert_created();

    assert_eq!(rest.send(fields).await.assert_created(), id);
    let repeats = json!(gateway.incidents("kind=repeated_request&partner=app").await);
    assert_eq!(field_of_each(&repeats, "message"), [id.as_str()]);

    let second_id = (id.parse::<u64>().unwrap() + 1).to_string();
    for message_id in [id, second_id] {
        let message = gateway.admin_get(&format!("/messages/{message_id}")).await;
        let timeline = message["timeline"].to_string();
        assert_eq!(timeline.matches("nothing more was sent").count(), 1);
    }
    assert_contains(&field_of_each(&repeats, "detail")[0], "reused_correlator");

    assert_eq!(
        rest.send(json!({"clientCorrelator": "7"})).await.status,
        409
    );
    let refusal = gateway
        .wait_for_incident("refused_request", "SVC0005")
        .await;
    let detail = refusal["detail"].as_str().unwrap();
    assert_contains(detail, "reused_correlator");
    assert_contains(&gateway.log(), detail);

    let key = [("Idempotency-Key", "k")];
    for _ in 0..2 {
        rest.send_with_headers(&key, json!({}))
            .await
            .assert_created();
    }
    let repeat = gateway
        .wait_for_incident("repeated_request", "Idempotency-Key")
        .await;
    assert!(
        !repeat.to_string().contains("reused_correlator"),
        "{repeat}"
    );
}

#[tokio::test]
async fn with_reused_correlator_an_earlier_correlator_is_no_id_and_the_header_still_is() {
    let gateway = setup().start().await;
    let rest = gateway.app().rest();
    let correlator = json!({"clientCorrelator": "7"});
    let id = rest.send(correlator.clone()).await.assert_created();
    assert_eq!(rest.statuses("7").await.len(), 1);

    let profile = json!({"relaxations": ["reused_correlator"]});
    gateway.put_partner("app", profile).await.assert_ok();
    let key = [("Idempotency-Key", "k")];
    rest.send_with_headers(&key, correlator)
        .await
        .assert_created();

    let url = format!("{REQUESTS_PATH}/7");
    assert_eq!(rest.get(&format!("{url}/deliveryInfos")).await.status, 404);
    assert_eq!(rest.get(&url).await.status, 404);
    assert_eq!(rest.delete(&url).await.status, 404);
    assert_eq!(rest.statuses(&id).await.len(), 1);
    assert_eq!(rest.statuses("k").await.len(), 1);
}
