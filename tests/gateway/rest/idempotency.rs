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
