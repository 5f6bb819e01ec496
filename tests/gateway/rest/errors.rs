//! The status codes and error documents of the REST API, and the log lines that go with them.

use crate::support::*;

#[tokio::test]
async fn each_mistake_has_its_status_and_nothing_is_sent() {
    let gateway = setup().start().await;
    check_wrong_fields(&gateway).await;
    check_policy_violations(&gateway).await;
    check_unreadable_bodies(&gateway).await;
    check_wrong_resources(&gateway).await;
    check_wrong_credentials(&gateway).await;
    gateway.assert_nothing_was_sent().await;
}

async fn check_wrong_fields(gateway: &TestGateway) {
    let rest = gateway.app().rest();

    let reply = rest.send(json!({"address": null})).await;
    reply.assert_rest_error(400, "SVC0004", &["address"], "none was given");

    let reply = rest.send(json!({"address": [{"to": 1}]})).await;
    reply.assert_rest_error(400, "SVC0002", &["address"], "wrong form");

    let empty_text = json!({"outboundSMSTextMessage": {"message": ""}});
    let reply = rest.send(empty_text).await;
    reply.assert_rest_error(400, "SVC0002", &["message"], "missing");

    let flash_beside_text = json!({"outboundSMSFlashMessage": {"flashMessage": "x"}});
    let reply = rest.send(flash_beside_text).await;
    reply.assert_rest_error(400, "SVC0002", &["message"], "more than one");

    let not_base64 = json!({
        "outboundSMSTextMessage": null,
        "outboundSMSBinaryMessage": {"message": "?"},
    });
    let reply = rest.send(not_base64).await;
    reply.assert_rest_error(400, "SVC0002", &["message"], "Base64");

    let reply = rest.send(json!({"senderAddress": "+15555550100"})).await;
    reply.assert_rest_error(400, "SVC0002", &["senderAddress"], "in the path");

    let reference = json!({"notifyURL": gateway.endpoint.url("/"), "notificationFormat": "YAML"});
    let reply = rest.send(json!({"receiptRequest": reference})).await;
    reply.assert_rest_error(400, "SVC0002", &["notificationFormat"], "YAML");
}

async fn check_policy_violations(gateway: &TestGateway) {
    let rest = gateway.app().rest();

    let reply = rest.send(json!({"senderName": "Bank"})).await;
    reply.assert_rest_error(403, "POL0001", &["sender"], "Bank");

    let reply = rest.send(json!({"charging": {"amount": 1}})).await;
    reply.assert_rest_error(403, "POL0008", &[], "charging");

    let reply = rest.send(json!({"address": phone_numbers(1001)})).await;
    reply.assert_rest_error(403, "POL0003", &["address"], "1000");

    let foreign_sender = "/smsmessaging/v1/outbound/55502/requests";
    let form = "address=5555550101&message=x";
    let reply = rest.post(foreign_sender, form).await;
    reply.assert_rest_error(403, "POL0001", &["sender"], "55502");
}

async fn check_unreadable_bodies(gateway: &TestGateway) {
    let rest = gateway.app().rest();
    let two_mebibytes = "x".repeat(2 * 1024 * 1024);
    for (body, cause) in [
        ("{\"address\": ", "line 1"),
        ("// a comment\n{}", "text before it"),
        (&two_mebibytes, "1048576"),
    ] {
        let reply = rest.post(REQUESTS_PATH, body).await;
        reply.assert_rest_error(400, "SVC0002", &["body"], cause);
    }
}

async fn check_wrong_resources(gateway: &TestGateway) {
    let rest = gateway.app().rest();

    let reply = rest
        .get(&format!("{REQUESTS_PATH}/123/deliveryInfos"))
        .await;
    reply.assert_rest_error(404, "SVC0002", &["requestId"], "123");

    let unknown_registration = "/smsmessaging/v1/inbound/registrations/none/messages";
    let reply = rest.get(unknown_registration).await;
    reply.assert_rest_error(404, "SVC0002", &["registrationId"], "none");

    let reply = rest.get("/smsmessaging/v1/elsewhere").await;
    reply.assert_rest_error(404, "SVC0002", &["resource"], "elsewhere");

    let wrong_method = rest.delete(REQUESTS_PATH).await;
    assert_eq!(wrong_method.status, 405);
    assert_eq!(wrong_method.header("allow"), "GET, POST");
}

async fn check_wrong_credentials(gateway: &TestGateway) {
    let anonymous = || gateway.http.get(gateway.url(REQUESTS_PATH));
    let wrong_password = anonymous().basic_auth("app", Some("guess"));
    for request in [anonymous(), wrong_password] {
        let reply = Reply::fetch(request).await;
        assert_eq!(reply.status, 401);
        assert!(reply.header("www-authenticate").starts_with("Basic"));
        assert_contains(&reply.body, "POL0001");
    }
}

#[tokio::test]
async fn over_its_rate_a_partner_is_told_when_to_retry() {
    let gateway = setup().start().await;
    gateway
        .put_partner("app", json!({"rate": 2}))
        .await
        .assert_ok();
    let rest = gateway.app().rest();
    let first_id = rest
        .send(json!({"clientCorrelator": "c"}))
        .await
        .assert_created();

    let limited = wait_for("the limit", async || {
        let reply = rest.send(json!({})).await;
        if reply.status == 201 {
            None
        } else {
            Some(reply)
        }
    })
    .await;
    limited.assert_rest_error(429, "POL0001", &["rate"], "2 requests a second");
    assert_eq!(limited.header("retry-after"), "1");

    // A repeat of an accepted request is answered even while the partner is over its rate.
    let repeat = rest.send(json!({"clientCorrelator": "c"})).await;
    assert_eq!(repeat.assert_created(), first_id);

    wait_until("the limit to pass", async || {
        rest.send(json!({})).await.status == 201
    })
    .await;
}

#[tokio::test]
async fn a_failing_store_is_503() {
    let gateway = setup().start().await;
    let lock = gateway.database.lock().await;

    let refused = gateway.app().rest().send(json!({})).await;
    refused.assert_rest_error(503, "SVC0001", &["store"], "try again");
    assert_eq!(refused.header("retry-after"), "1");
    lock.release().await;
}

#[tokio::test]
async fn no_partner_reaches_what_is_anothers() {
    let gateway = setup().quirks(refuse_binds()).start().await;
    for id in ["app", "other"] {
        let profile = json!({"paradigm": "mailbox"});
        gateway.put_partner(id, profile).await.assert_ok();
    }
    let owner = gateway.app().rest();
    let stranger = gateway.partner("other").rest();

    let request_id = owner
        .send(json!({"clientCorrelator": "c"}))
        .await
        .assert_created();
    let fields = json!({"notifyURL": gateway.endpoint.url("/"), "destinationAddress": "55501"});
    let inbound_subscription = owner
        .post("/smsmessaging/v1/inbound/subscriptions", &fields)
        .await;
    let receipt_subscription = owner
        .post("/smsmessaging/v1/outbound/subscriptions", &fields)
        .await;

    for url in [
        &format!("{REQUESTS_PATH}/{request_id}"),
        &format!("{REQUESTS_PATH}/c"),
        inbound_subscription.header("location"),
        receipt_subscription.header("location"),
        &format!("/smsmessaging/v1/mailbox/messages/{request_id}"),
    ] {
        assert_eq!(stranger.get(url).await.status, 404, "{url}");
        assert_eq!(stranger.delete(url).await.status, 404, "{url}");
        assert_eq!(owner.get(url).await.status, 200, "{url}");
    }
    assert_eq!(owner.statuses(&request_id).await, [WAITING]);
}

#[tokio::test]
async fn log_lines_carry_the_context_of_their_request_but_not_its_path() {
    let gateway = setup().start().await;

    // The lines about a saved partner and a failed authentication are logged by the partners
    // service, below the HTTP handlers, and must still carry the request's context.
    gateway.put_partner("other", json!({})).await.assert_ok();
    let path = "/smsmessaging/v1/outbound/+15555550100/requests?access_token=not-for-the-log";
    let rest_request = gateway.http.get(gateway.url(path));
    Reply::fetch(rest_request.basic_auth("app", Some("guess"))).await;
    let soap_request = gateway.http.post(gateway.url(SEND_PATH));
    let soap_request = soap_request.body(envelope("sendSms", "", &send_sms_parts(&[PHONE], "x")));
    Reply::fetch_soap(soap_request.basic_auth("app", Some("guess"))).await;

    // The log context names the partner once the request has been authenticated.
    gateway.app().rest().send(json!({"address": null})).await;

    let log = gateway.log();
    for expected in [
        "method=PUT operation=/admin/v1/partners/{id}}: partner saved",
        "method=GET operation=/outbound/{sender}/requests}: authentication failed",
        "method=POST operation=sendSms}: authentication failed",
        "method=POST operation=/outbound/{sender}/requests partner=app}: REST fault",
    ] {
        assert_contains(&log, &format!("http{{client=127.0.0.1 {expected}"));
    }
    assert!(!log.contains("not-for-the-log"), "{log}");
    assert!(!log.contains("15555550100"), "{log}");
}
