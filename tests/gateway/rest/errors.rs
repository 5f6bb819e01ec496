use crate::support::*;

#[tokio::test]
async fn each_mistake_has_its_status_and_nothing_is_sent() {
    let world = setup().start().await;
    let rest = world.app().rest();
    rest.send(json!({"address": null})).await.is_error(
        400,
        "SVC0004",
        &["address"],
        "none was given",
    );
    rest.send(json!({"address": [{"to": 1}]})).await.is_error(
        400,
        "SVC0002",
        &["address"],
        "wrong form",
    );
    rest.send(json!({"outboundSMSTextMessage": {"message": ""}}))
        .await
        .is_error(400, "SVC0002", &["message"], "missing");
    rest.send(json!({"outboundSMSFlashMessage": {"flashMessage": "x"}}))
        .await
        .is_error(400, "SVC0002", &["message"], "more than one");
    rest.send(
        json!({"outboundSMSTextMessage": null, "outboundSMSBinaryMessage": {"message": "?"}}),
    )
    .await
    .is_error(400, "SVC0002", &["message"], "Base64");
    rest.send(json!({"senderAddress": "+15555550100"}))
        .await
        .is_error(400, "SVC0002", &["senderAddress"], "in the path");
    rest.send(json!({"senderName": "Bank"}))
        .await
        .is_error(403, "POL0001", &["sender"], "Bank");
    rest.send(json!({"charging": {"amount": 1}}))
        .await
        .is_error(403, "POL0008", &[], "charging");
    rest.send(json!({"address": numbers(1001)})).await.is_error(
        403,
        "POL0003",
        &["address"],
        "1000",
    );
    rest.send(json!({"receiptRequest": {"notifyURL": world.endpoint.url("/"), "notificationFormat": "YAML"}}))
        .await
        .is_error(400, "SVC0002", &["notificationFormat"], "YAML");
    rest.post(REQUESTS, "{\"address\": ")
        .await
        .is_error(400, "SVC0002", &["body"], "line 1");
    rest.post(REQUESTS, "// a comment\n{}").await.is_error(
        400,
        "SVC0002",
        &["body"],
        "text before it",
    );
    rest.post(REQUESTS, "x".repeat(2 << 20))
        .await
        .is_error(400, "SVC0002", &["body"], "1048576");
    rest.post(
        "/smsmessaging/v1/outbound/55502/requests",
        "address=5555550101&message=x",
    )
    .await
    .is_error(403, "POL0001", &["sender"], "55502");
    rest.get(&format!("{REQUESTS}/123/deliveryInfos"))
        .await
        .is_error(404, "SVC0002", &["requestId"], "123");
    rest.get("/smsmessaging/v1/inbound/registrations/none/messages")
        .await
        .is_error(404, "SVC0002", &["registrationId"], "none");
    rest.get("/smsmessaging/v1/elsewhere").await.is_error(
        404,
        "SVC0002",
        &["resource"],
        "elsewhere",
    );
    let wrong_method = rest.delete(REQUESTS).await;
    assert_eq!(
        (wrong_method.status, wrong_method.header("allow")),
        (405, "GET, POST")
    );
    for request in [
        world.http.get(world.url(REQUESTS)),
        world
            .http
            .get(world.url(REQUESTS))
            .basic_auth("app", Some("guess")),
    ] {
        let reply = Reply::of(request).await;
        assert!(
            reply.status == 401
                && reply.header("www-authenticate").starts_with("Basic")
                && reply.body.contains("POL0001")
        );
    }
    world.assert_nothing_was_sent().await;
}

#[tokio::test]
async fn over_its_rate_a_partner_is_told_when_to_retry() {
    let world = setup().start().await;
    world.put_partner("app", json!({"rate": 2})).await.ok();
    let first = world
        .app()
        .rest()
        .send(json!({"clientCorrelator": "c"}))
        .await
        .created();
    let limited = wait_for("the limit", async || {
        Some(world.app().rest().send(json!({})).await).filter(|reply| reply.status != 201)
    })
    .await;
    limited.is_error(429, "POL0001", &["rate"], "2 requests a second");
    assert_eq!(limited.header("retry-after"), "1");
    assert_eq!(
        world
            .app()
            .rest()
            .send(json!({"clientCorrelator": "c"}))
            .await
            .created(),
        first
    );
    wait_until("the limit to pass", async || {
        world.app().rest().send(json!({})).await.status == 201
    })
    .await;
}

#[tokio::test]
async fn a_failing_store_is_503() {
    let world = setup().start().await;
    let lock = world.database.lock().await;
    let refused = world.app().rest().send(json!({})).await;
    refused.is_error(503, "SVC0001", &["store"], "try again");
    assert_eq!(refused.header("retry-after"), "1");
    lock.release().await;
}

#[tokio::test]
async fn no_partner_reaches_what_is_anothers() {
    let world = setup().quirks(down()).start().await;
    for id in ["app", "other"] {
        world
            .put_partner(id, json!({"paradigm": "mailbox"}))
            .await
            .ok();
    }
    let (ours, theirs) = (world.app().rest(), world.partner("other").rest());
    let request = ours.send(json!({"clientCorrelator": "c"})).await.created();
    let callback = json!({"notifyURL": world.endpoint.url("/"), "destinationAddress": "55501"});
    let inbound = ours
        .post("/smsmessaging/v1/inbound/subscriptions", &callback)
        .await;
    let receipts = ours
        .post("/smsmessaging/v1/outbound/subscriptions", &callback)
        .await;
    let letter = format!("/smsmessaging/v1/mailbox/messages/{request}");
    for url in [
        &format!("{REQUESTS}/{request}"),
        &format!("{REQUESTS}/c"),
        inbound.header("location"),
        receipts.header("location"),
        &letter,
    ] {
        assert_eq!(
            [
                theirs.get(url).await.status,
                theirs.delete(url).await.status,
                ours.get(url).await.status
            ],
            [404, 404, 200],
            "{url}"
        );
    }
    assert_eq!(ours.status(&request).await, [WAITING]);
}
