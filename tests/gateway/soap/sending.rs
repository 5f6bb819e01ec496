use crate::support::*;

#[tokio::test]
async fn a_send_passes_through_each_status_and_is_notified_once() {
    let world = setup()
        .quirks(
            json!({"refuse_binds": 1_000_000, "receipt_delay_ms": 1500, "repeat_receipts": true}),
        )
        .start()
        .await;
    let id = world
        .app()
        .send(&["tel:+15555550101"], "Your loaf is ready")
        .await;
    assert_eq!(world.app().status(&id).await, [WAITING]);
    world.smsc.set(up()).await;
    world.app().wait_for_status(&id, &[NETWORK]).await;
    world.app().wait_for_status(&id, &[DELIVERED]).await;
    world.smsc.wait_for_count("acknowledged", 2).await;
    wait_until("the outbox to empty", async || {
        world.metric("callbacks_total{outcome=\"delivered\"}").await == 1
    })
    .await;

    let [receipt] = &world.endpoint.at("/receipts")[..] else {
        panic!("not notified once")
    };
    assert_eq!(
        ["correlator", "address", "deliveryStatus"].map(|name| receipt.text(name)),
        ["fixed", "tel:+15555550101", DELIVERED]
    );
    assert_eq!(world.smsc.handset(PHONE).await, ["Your loaf is ready"]);
    assert_eq!(
        world
            .metric("deliveries_total{status=\"DeliveredToTerminal\"}")
            .await,
        1
    );
    assert!(!world.log().contains("loaf"));
}

#[tokio::test]
async fn each_recipient_has_its_own_status_under_its_own_spelling() {
    let world = setup().start().await;
    let to = [
        "tel:15555550101",
        "(555) 555-0191",
        "tel:nobody",
        "+1 555 555 0192",
        "15555550193",
        "tel:+15555550194",
    ];
    let id = world.app().send(&to, "hello").await;
    let expected = [
        DELIVERED, IMPOSSIBLE, IMPOSSIBLE, IMPOSSIBLE, IMPOSSIBLE, UNCERTAIN,
    ];
    world.app().wait_for_status(&id, &expected).await;
    assert_eq!(world.app().ask_status(&id).await.all("address"), to);

    // The witness's receipt is queued after any that the uncertain recipient could have caused.
    world
        .app()
        .send_until("+15555550102", "witness", DELIVERED)
        .await;
    let receipts = world.endpoint.wait("/receipts", 6).await;
    for (address, status) in to.iter().zip(expected) {
        let told: Vec<String> = receipts
            .iter()
            .filter(|receipt| receipt.text("address") == *address)
            .map(|receipt| receipt.text("deliveryStatus"))
            .collect();
        assert_eq!(
            told,
            if status == UNCERTAIN {
                vec![]
            } else {
                vec![status]
            },
            "{address}"
        );
    }
}

#[tokio::test]
async fn bad_requests_get_their_fault_and_send_nothing() {
    let world = setup().start().await;
    let send = async |parts: String| world.app().call("sendSms", &parts).await;
    let hello = || sms(&[PHONE], "hello");
    send(sms(&["tel:abc", ""], "x"))
        .await
        .is_fault("SVC0004", &["addresses"], "tel:abc");
    send(sms(&[], "x"))
        .await
        .is_fault("SVC0004", &["addresses"], "none was given");
    send(sms(&[PHONE, "group:friends@example.net"], "x"))
        .await
        .is_fault("POL0006", &["addresses"], "group");
    send(sms(&[PHONE], ""))
        .await
        .is_fault("SVC0002", &["message"], "missing");
    send(hello() + "<p:message>other</p:message>")
        .await
        .is_fault("SVC0002", &["message"], "twice");
    send(format!(
        "<p:addresses>{PHONE}</p:addresses><p:message>a <b>c</b></p:message>"
    ))
    .await
    .is_fault("SVC0002", &["message"], "&lt;");
    send(hello() + "<p:senderName>Bank</p:senderName>")
        .await
        .is_fault("POL0001", &["sender"], "Bank");
    send(hello() + "<p:charging><amount>1</amount></p:charging>")
        .await
        .is_fault("POL0008", &[], "charging");
    send(hello() + &reference("receiptRequest", "partner.example/x", "c"))
        .await
        .is_fault("SVC0002", &["receiptRequest"], "URL");
    let fault = world.app().call("sendFax", "").await;
    fault.is_fault("SVC0002", &["Body"], "sendFax");
    assert_eq!(
        (fault.all("faultcode"), fault.all("text")),
        (
            vec!["soapenv:Client".into()],
            vec!["Invalid input value for message part %1".into()]
        )
    );
    world.assert_nothing_was_sent().await;
}

#[tokio::test]
async fn a_request_is_known_only_to_its_partner() {
    let world = setup().start().await;
    world.put_partner("other", json!({})).await.ok();
    let id = world.app().send(&[PHONE, PHONE], "hello").await;
    let second_recipient = (id.parse::<i64>().unwrap() + 1).to_string();
    for (partner, id) in [
        ("other", id.as_str()),
        ("app", "12345"),
        ("app", "no such id"),
        ("app", &second_recipient),
    ] {
        world
            .partner(partner)
            .ask_status(id)
            .await
            .is_fault("SVC0002", &["requestIdentifier"], id);
    }
    world
        .admin("DELETE", "/partners/app", Value::Null)
        .await
        .ok();
    world.put_partner("app", json!({})).await.ok();
    world
        .app()
        .ask_status(&id)
        .await
        .is_fault("SVC0002", &["requestIdentifier"], &id);
}

#[tokio::test]
async fn charging_is_checked_and_recorded() {
    let world = setup().start().await;
    world
        .put_partner("app", json!({"charging": true}))
        .await
        .ok();
    let send = async |fields: &str| {
        world
            .app()
            .call(
                "sendSms",
                &format!("{}<p:charging>{fields}</p:charging>", sms(&[PHONE], "x")),
            )
            .await
    };
    send("<amount>-1</amount>")
        .await
        .is_fault("SVC0007", &[], "amount");
    send("<amount>1,50</amount>")
        .await
        .is_fault("SVC0007", &[], "amount");
    send("<amount>1</amount><currency>euros</currency>")
        .await
        .is_fault("SVC0007", &[], "currency");
    send("<description>Rye</description>")
        .await
        .is_fault("SVC0007", &[], "an amount or a code");
    send("<description>Rye'; --</description><currency>EUR</currency><amount>0.50</amount><code>R1</code>").await.ok();
    let recorded = world.database.texts("SELECT charging FROM requests").await;
    assert_eq!(
        recorded,
        [r#"{"description":"Rye'; --","currency":"EUR","amount":"0.50","code":"R1"}"#]
    );
}

#[tokio::test]
async fn receipts_are_refused_where_the_route_has_none() {
    let world = setup().smsc("receipts = false").start().await;
    world
        .app()
        .send_reporting_to(&world.endpoint.url("/"), &[PHONE], "x")
        .await
        .is_fault("SVC0283", &[], "no receipts");
    let id = world.app().call("sendSms", &sms(&[PHONE], "x")).await.id();
    world.app().wait_for_status(&id, &[NETWORK]).await;
    assert_eq!(world.smsc.submits().await[0]["registered_delivery"], 0);
}

#[tokio::test]
async fn one_partners_backlog_does_not_hold_up_another() {
    let world = setup().quirks(down()).start().await;
    world.put_partner("bank", json!({})).await.ok();
    let bulk = world
        .app()
        .call("sendSms", &sms(&strs(&numbers(1000)), "offer"))
        .await
        .id();
    world.partner("bank").send(&[PHONE], "code").await;
    assert_eq!(world.metric("backlog{queue=\"sms\"}").await, 1001);
    world.smsc.set(up()).await;
    world.app().wait_for_status(&bulk, &[DELIVERED; 1000]).await;
    let order: Vec<String> = world
        .smsc
        .submits()
        .await
        .iter()
        .map(|submit| format!("+{}", submit["to"]["address"].as_str().unwrap()))
        .collect();
    assert!(order[..2].contains(&PHONE.to_owned()), "{:?}", &order[..5]);
    assert_eq!(
        order
            .into_iter()
            .filter(|to| to != PHONE)
            .collect::<Vec<_>>(),
        numbers(1000)
    );
}
