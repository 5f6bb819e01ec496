//! `sendSms` and `getSmsDeliveryStatus`: outbound (MT) messages, their statuses and their receipts.

use crate::support::*;

#[tokio::test]
async fn a_send_passes_through_each_status_and_is_notified_once() {
    let quirks = json!({
        "refuse_binds": 1_000_000,
        "hold_receipts": true,
        "repeat_receipts": true,
    });
    let gateway = setup().quirks(quirks).start().await;
    let app = gateway.app();

    let id = app.send(&["tel:+15555550101"], "Your loaf is ready").await;
    assert_eq!(app.statuses(&id).await, [WAITING]);
    gateway.smsc.set_quirks(accept_binds()).await;
    app.wait_for_status(&id, &[DELIVERED_TO_NETWORK]).await;
    gateway.smsc.release().await;
    app.wait_for_status(&id, &[DELIVERED]).await;

    // The SMSC sends its receipt twice.
    gateway.smsc.wait_for_count("acknowledged", 2).await;
    let delivered_callbacks = "callbacks_total{outcome=\"delivered\"}";
    wait_until("the outbox to empty", async || {
        gateway.metric(delivered_callbacks).await == 1
    })
    .await;
    let [receipt] = &gateway.endpoint.requests_to("/receipts")[..] else {
        panic!("not notified once")
    };
    assert_eq!(receipt.text("correlator"), "fixed");
    assert_eq!(receipt.text("address"), "tel:+15555550101");
    assert_eq!(receipt.text("deliveryStatus"), DELIVERED);

    assert_eq!(gateway.smsc.handset(PHONE).await, ["Your loaf is ready"]);
    let delivered_messages = "deliveries_total{status=\"DeliveredToTerminal\"}";
    assert_eq!(gateway.metric(delivered_messages).await, 1);
    assert!(!gateway.log().contains("loaf"));
}

#[tokio::test]
async fn each_recipient_has_its_own_status_under_its_own_spelling() {
    let gateway = setup().start().await;
    let app = gateway.app();
    // The simulator chooses each outcome by the last digits of the number.
    let recipients = [
        ("tel:15555550101", DELIVERED),
        ("(555) 555-0191", IMPOSSIBLE),
        ("tel:nobody", IMPOSSIBLE),
        ("+1 555 555 0192", IMPOSSIBLE),
        ("15555550193", IMPOSSIBLE),
        ("tel:+15555550194", UNCERTAIN),
    ];
    let addresses = recipients.map(|(address, _)| address);
    let final_statuses = recipients.map(|(_, status)| status);

    let id = app.send(&addresses, "hello").await;
    app.wait_for_status(&id, &final_statuses).await;
    assert_eq!(
        app.get_delivery_status(&id).await.xml_texts("address"),
        addresses
    );

    // The recipient whose status is `DeliveryUncertain` must cause no receipt. Any such receipt
    // would be queued before that of this later message, and so would be among the first six.
    app.send_and_wait_for("+15555550102", "witness", DELIVERED)
        .await;
    let receipts = gateway.endpoint.wait_for_requests("/receipts", 6).await;
    for (address, status) in recipients {
        let notified: Vec<String> = receipts
            .iter()
            .filter(|receipt| receipt.text("address") == address)
            .map(|receipt| receipt.text("deliveryStatus"))
            .collect();
        if status == UNCERTAIN {
            assert!(notified.is_empty(), "{address}");
        } else {
            assert_eq!(notified, [status], "{address}");
        }
    }
}

#[tokio::test]
async fn bad_requests_get_their_fault_and_send_nothing() {
    let gateway = setup().start().await;
    let send = async |parts: String| gateway.app().call("sendSms", &parts).await;
    let hello_with = |extra_part: &str| send_sms_parts(&[PHONE], "hello") + extra_part;

    let reply = send(send_sms_parts(&["tel:abc", ""], "x")).await;
    reply.assert_fault("SVC0004", &["addresses"], "tel:abc");

    let reply = send(send_sms_parts(&[], "x")).await;
    reply.assert_fault("SVC0004", &["addresses"], "none was given");

    let reply = send(send_sms_parts(&[PHONE, "group:friends@example.net"], "x")).await;
    reply.assert_fault("POL0006", &["addresses"], "group");

    let reply = send(send_sms_parts(&[PHONE], "")).await;
    reply.assert_fault("SVC0002", &["message"], "missing");

    let reply = send(hello_with("<p:message>other</p:message>")).await;
    reply.assert_fault("SVC0002", &["message"], "twice");

    let markup = format!("<p:addresses>{PHONE}</p:addresses><p:message>a <b>c</b></p:message>");
    let reply = send(markup).await;
    reply.assert_fault("SVC0002", &["message"], "&lt;");

    let reply = send(hello_with("<p:senderName>Bank</p:senderName>")).await;
    reply.assert_fault("POL0001", &["sender"], "Bank");

    let reply = send(hello_with("<p:charging><amount>1</amount></p:charging>")).await;
    reply.assert_fault("POL0008", &[], "charging");

    let without_scheme = simple_reference("receiptRequest", "partner.example/x", "c");
    let reply = send(hello_with(&without_scheme)).await;
    reply.assert_fault("SVC0002", &["receiptRequest"], "URL");

    let reply = gateway.app().call("sendFax", "").await;
    reply.assert_fault("SVC0002", &["Body"], "sendFax");
    assert_eq!(reply.xml_texts("faultcode"), ["soapenv:Client"]);
    let standard_text = "Invalid input value for message part %1";
    assert_eq!(reply.xml_texts("text"), [standard_text]);

    gateway.assert_nothing_was_sent().await;
}

#[tokio::test]
async fn a_request_is_known_only_to_its_partner() {
    let gateway = setup().start().await;
    gateway.put_partner("other", json!({})).await.assert_ok();
    let assert_unknown = async |partner: &str, id: &str| {
        let reply = gateway.partner(partner).get_delivery_status(id).await;
        reply.assert_fault("SVC0002", &["requestIdentifier"], id);
    };

    let id = gateway.app().send(&[PHONE, PHONE], "hello").await;
    let id_of_second_recipient = (id.parse::<i64>().unwrap() + 1).to_string();
    assert_unknown("other", &id).await;
    assert_unknown("app", "12345").await;
    assert_unknown("app", "no such id").await;
    assert_unknown("app", &id_of_second_recipient).await;

    // A new partner does not inherit the requests of a deleted partner of the same name.
    let deleted = gateway.admin("DELETE", "/partners/app", Value::Null).await;
    deleted.assert_ok();
    gateway.put_partner("app", json!({})).await.assert_ok();
    assert_unknown("app", &id).await;
}

#[tokio::test]
async fn charging_is_checked_and_recorded() {
    let gateway = setup().start().await;
    let profile = json!({"charging": true});
    gateway.put_partner("app", profile).await.assert_ok();
    let send_with_charging = async |fields: &str| {
        let parts = format!(
            "{}<p:charging>{fields}</p:charging>",
            send_sms_parts(&[PHONE], "x")
        );
        gateway.app().call("sendSms", &parts).await
    };

    for (fields, cause) in [
        ("<amount>-1</amount>", "amount"),
        ("<amount>1,50</amount>", "amount"),
        ("<amount>1</amount><currency>euros</currency>", "currency"),
        ("<description>Rye</description>", "an amount or a code"),
    ] {
        let reply = send_with_charging(fields).await;
        reply.assert_fault("SVC0007", &[], cause);
    }

    let valid = "<description>Rye'; --</description><currency>EUR</currency>\
        <amount>0.50</amount><code>R1</code>";
    send_with_charging(valid).await.assert_ok();
    let query = "SELECT charging FROM requests";
    assert_eq!(
        gateway.database.query_texts(query).await,
        [r#"{"description":"Rye'; --","currency":"EUR","amount":"0.50","code":"R1"}"#]
    );
}

#[tokio::test]
async fn receipts_are_refused_where_the_route_has_none() {
    let gateway = setup().smsc("receipts = false").start().await;
    let app = gateway.app();

    let url = gateway.endpoint.url("/");
    let reply = app.send_reporting_to(&url, &[PHONE], "x").await;
    reply.assert_fault("SVC0283", &[], "no receipts");

    let id = app
        .call("sendSms", &send_sms_parts(&[PHONE], "x"))
        .await
        .request_id();
    app.wait_for_status(&id, &[DELIVERED_TO_NETWORK]).await;
    assert_eq!(gateway.smsc.submits().await[0]["registered_delivery"], 0);
}

#[tokio::test]
async fn one_partners_backlog_does_not_hold_up_another() {
    let gateway = setup().quirks(refuse_binds()).start().await;
    gateway.put_partner("bank", json!({})).await.assert_ok();
    let app = gateway.app();
    let bulk_numbers = phone_numbers(1000);
    let bulk_parts = send_sms_parts(&as_strs(&bulk_numbers), "offer");
    let bulk_id = app.call("sendSms", &bulk_parts).await.request_id();
    gateway.partner("bank").send(&[PHONE], "code").await;
    assert_eq!(gateway.metric("backlog{queue=\"sms\"}").await, 1001);

    gateway.smsc.set_quirks(accept_binds()).await;
    app.wait_for_status(&bulk_id, &[DELIVERED; 1000]).await;

    // The bank's message is among the first two, and the bulk keeps its own order.
    let submits = gateway.smsc.submits().await;
    let mut recipients: Vec<String> = submits
        .iter()
        .map(|submit| format!("+{}", submit["to"]["address"].as_str().unwrap()))
        .collect();
    let is_bank_early = recipients[..2].contains(&PHONE.to_owned());
    assert!(is_bank_early, "{:?}", &recipients[..5]);
    recipients.retain(|recipient| recipient != PHONE);
    assert_eq!(recipients, bulk_numbers);
}
