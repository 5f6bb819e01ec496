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

    let reply = rest.send(json!({"receiptRequest": "x"})).await;
    reply.assert_rest_error(400, "SVC0002", &["receiptRequest"], "wrong form");

    let reference = json!({"notifyURL": gateway.endpoint.url("/"), "notificationFormat": "YAML"});
    let reply = rest.send(json!({"receiptRequest": reference})).await;
    reply.assert_rest_error(400, "SVC0002", &["notificationFormat"], "YAML");
}

async fn check_policy_violations(gateway: &TestGateway) {
    let rest = gateway.app().rest();

    let reply = rest.send(json!({"senderName": "Bank"})).await;
    reply.assert_rest_error(403, "POL0001", &["sender"], "Bank");

    let foreign_address = json!({"senderAddress": "55502", "senderName": "Bakery"});
    let reply = rest.send(foreign_address).await;
    reply.assert_rest_error(403, "POL0001", &["sender"], "55502");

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

#[tokio::test]
async fn each_refusal_is_recorded_with_its_partner_and_without_text_or_secrets() {
    let gateway = setup().start().await;
    let rest = gateway.app().rest();
    let refusal = async |text: &str| gateway.wait_for_incident("refused_request", text).await;
    let get_as = async |user: &str, password: &str| {
        let request = gateway.http.get(gateway.url(REQUESTS_PATH));
        Reply::fetch(request.basic_auth(user, Some(password))).await
    };

    rest.send(json!({"senderName": "Bank"})).await;
    let foreign_sender = refusal("not one of this partner's senders").await;
    assert_eq!(foreign_sender["partner"], "app");
    assert_eq!(foreign_sender["number"], PHONE);

    rest.get("/smsmessaging/v1/elsewhere").await;
    assert_eq!(refusal("elsewhere").await["partner"], "app");
    rest.delete(REQUESTS_PATH).await;
    assert_eq!(refusal("takes GET, POST").await["partner"], "app");
    rest.post("/token", "grant_type=password").await;
    assert_eq!(refusal("unsupported_grant_type").await["partner"], "app");

    get_as("app", "private-guess").await;
    assert_eq!(refusal("wrong password").await["partner"], "app");
    get_as("private-name", "x").await;
    assert_eq!(refusal("no such partner").await["partner"], Value::Null);
    let with_bad_token = gateway.http.get(gateway.url(REQUESTS_PATH));
    let token = format!("{}private", rest.access_token().await);
    Reply::fetch(with_bad_token.bearer_auth(token)).await;
    assert_eq!(refusal("wrong token").await["partner"], "app");

    // The faults of these requests quote a part of the message to the client.
    let ringtone = json!({"address": PHONE, "ringTone": "a:d=4:private", "smsFormat": "Ems"});
    for (body, recorded) in [
        ("<message>a &private; b</message>".to_owned(), "XML"),
        (ringtone.to_string(), "RTTTL"),
    ] {
        assert_contains(&rest.post(REQUESTS_PATH, body).await.body, "private");
        refusal(recorded).await;
    }
    let refusals = gateway.admin_get("/refusals").await.to_string();
    assert!(!refusals.contains("private"), "{refusals}");
}

#[tokio::test]
async fn each_ignored_field_parameter_and_header_is_recorded_by_name_only() {
    let gateway = setup().start().await;
    let rest = gateway.app().rest();
    let assert_recorded = async |reply: Reply, list: &str| {
        reply.assert_ok();
        let incident = gateway.wait_for_incident("ignored_field", list).await;
        assert_eq!(incident["partner"], "app");
        let detail = incident["detail"].as_str().unwrap();
        assert!(detail.ends_with(&format!("without {list}")), "{detail}");
    };

    let wrapped = json!({"beside": "private", "outboundSMSMessageRequest": {
        "address": PHONE,
        "outboundSMSTextMessage": {"message": "x", "lang": "private"},
        "message": "private",
        "resourceURL": "private",
    }});
    let list = "the field beside, the field outboundSMSTextMessage.lang, the field message, \
                the field resourceURL";
    assert_recorded(rest.post(REQUESTS_PATH, wrapped).await, list).await;

    let form = "address=5555550101&message=x&ttl=private&Message=y&callbackData=private";
    let list = "an earlier message in another letter case, the field ttl, \
                the field callbackData (it needs a notifyURL)";
    assert_recorded(rest.post(REQUESTS_PATH, form).await, list).await;

    let unescaped = "address=5555550101&message=x&private&so private=1";
    let list = "a piece of the form that has no \"=\" (write an & in a value as %26), \
                the field (unusual name)";
    assert_recorded(rest.post(REQUESTS_PATH, unescaped).await, list).await;

    let xml = "<outboundSMSMessageRequest><address>5555550101</address><message>x</message>\
               <smsFormat>Ems</smsFormat></outboundSMSMessageRequest>";
    assert_recorded(rest.post(REQUESTS_PATH, xml).await, "the field smsFormat").await;

    let query = format!("{REQUESTS_PATH}?maxBatchSize=1&page=private&empty=");
    assert_recorded(rest.get(&query).await, "the query parameter page").await;
    let get_with_body = rest.request("GET", REQUESTS_PATH).body("before=private");
    assert_recorded(Reply::fetch(get_with_body).await, "the body of a GET").await;

    let misspelt = [("Parlayd-Prio", "private"), ("Parlayd-Priority", "low")];
    let reply = rest.send_with_headers(&misspelt, json!({})).await;
    assert_recorded(reply, "the header parlayd-prio").await;
    let key = [("Idempotency-Key", "private")];
    let reply = rest
        .send_with_headers(&key, json!({"clientCorrelator": "c"}))
        .await;
    assert_recorded(
        reply,
        "the header Idempotency-Key (clientCorrelator overrides it)",
    )
    .await;

    let grant = "grant_type=client_credentials&scope=private";
    assert_recorded(rest.post("/token", grant).await, "the field scope").await;

    let incidents = gateway.admin_get("/incidents").await.to_string();
    assert!(!incidents.contains("private"), "{incidents}");
}

#[tokio::test]
async fn a_request_whose_fields_all_have_an_effect_records_nothing() {
    let gateway = setup().start().await;
    let rest = gateway.app().rest();
    let url = gateway.endpoint.url("/");

    for fields in [
        json!({"message": "x", "notifyURL": url, "callbackData": "d", "unset": null}),
        json!({"ringTone": "a:d=4:c", "smsFormat": "Ems", "senderName": "Bakery"}),
        json!({"outboundSMSFlashMessage": {"message": "x"}}),
    ] {
        let body = merged(json!({"address": PHONE}), fields);
        let path = format!("{REQUESTS_PATH}?resFormat=JSON");
        rest.post(&path, body).await.assert_created();
    }
    let subscription = format!("destinationAddress=55501&notifyURL={url}&notificationFormat=XML");
    let path = "/1/smsmessaging/inbound/subscriptions";
    rest.post(path, subscription).await.assert_created();
    rest.access_token().await;

    let many: String = (0..40).map(|index| format!("&p{index}=1")).collect();
    rest.get(&format!("{REQUESTS_PATH}?{many}"))
        .await
        .assert_ok();
    gateway
        .wait_for_incident("ignored_field", "p15, and more")
        .await;
    assert_eq!(gateway.incidents("kind=ignored_field").await.len(), 1);
}
