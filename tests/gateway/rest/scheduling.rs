//! The headers for a message's send time, validity and priority, and cancelling a request.

use crate::support::*;

#[tokio::test]
async fn a_message_for_later_waits_through_a_restart_and_then_goes() {
    let gateway = setup().start().await;
    let schedule = async |send_at: String| {
        let headers = [("Parlayd-Send-At", send_at.as_str())];
        let reply = gateway
            .app()
            .rest()
            .send_with_headers(&headers, json!({}))
            .await;
        reply.assert_created()
    };
    let soon = seconds_from_now(3);
    let due_soon = schedule(soon.to_rfc3339()).await;
    let due_in_an_hour = schedule(seconds_from_now(3600).to_rfc3339()).await;

    gateway.restart().await;
    gateway
        .app()
        .send_and_wait_for(PHONE, "at once", DELIVERED)
        .await;
    gateway.smsc.wait_for_count("submits", 2).await;

    // The gateway keeps times in whole milliseconds.
    assert!(seconds_from_now(0) >= soon - chrono::Duration::milliseconds(1));
    gateway.app().wait_for_status(&due_soon, &[DELIVERED]).await;
    assert_eq!(gateway.app().statuses(&due_in_an_hour).await, [WAITING]);
}

#[tokio::test]
async fn priority_orders_a_partners_own_backlog_and_validity_ends_the_wait() {
    let gateway = setup().quirks(refuse_binds()).start().await;
    let send = async |header, text: &str| {
        let fields = json!({"outboundSMSTextMessage": {"message": text}});
        let reply = gateway
            .app()
            .rest()
            .send_with_headers(&[header], fields)
            .await;
        reply.assert_created()
    };

    for priority in ["low", "normal", "HIGH"] {
        send(("Parlayd-Priority", priority), priority).await;
    }
    send(("Parlayd-Validity", "600"), "ten minutes").await;
    let expiring = send(("Parlayd-Validity", "100ms"), "expires").await;
    gateway
        .app()
        .wait_for_status(&expiring, &[IMPOSSIBLE])
        .await;

    gateway.smsc.set_quirks(accept_binds()).await;
    gateway.smsc.wait_for_count("submits", 4).await;
    let expected_order = ["HIGH", "normal", "ten minutes", "low"];
    assert_eq!(gateway.smsc.handset(PHONE).await, expected_order);

    // The SMSC is given what is left of the validity, in SMPP's relative time format.
    let ten_minutes = "000000001000000R";
    let submits = gateway.smsc.submits().await;
    assert!(submits[2]["validity"].as_str().unwrap() <= ten_minutes);
}

#[tokio::test]
async fn cancelling_takes_what_has_not_gone_and_leaves_the_rest() {
    // This is more recipients than one send queue (an outbox lane) holds in memory.
    const RECIPIENTS: usize = 600;

    let gateway = setup()
        .smsc("window = 2")
        .quirks(hold_answers())
        .start()
        .await;
    let rest = gateway.app().rest();
    let fields = json!({
        "address": phone_numbers(RECIPIENTS),
        "receiptRequest": {"notifyURL": gateway.endpoint.url("/r")},
    });
    let id = rest.send(fields).await.assert_created();
    let request_path = format!("{REQUESTS_PATH}/{id}");
    gateway.smsc.wait_for_count("submits", 2).await;

    let reply = rest.delete(&request_path).await;
    let cancelled: usize = reply
        .assert_ok()
        .header("parlayd-cancelled")
        .parse()
        .unwrap();
    let submitted = RECIPIENTS - cancelled;
    assert!((2..=10).contains(&submitted), "{submitted}");

    gateway.smsc.release().await;
    let expected = [vec![DELIVERED; submitted], vec![IMPOSSIBLE; cancelled]].concat();
    gateway.app().wait_for_status(&id, &expected).await;
    let receipts = gateway.endpoint.wait_for_requests("/r", RECIPIENTS).await;
    assert_eq!(receipts.len(), RECIPIENTS);
    assert_eq!(gateway.smsc.count("submits").await, submitted as u64);

    let repeat = rest.delete(&request_path).await;
    assert_eq!(repeat.header("parlayd-cancelled"), "0");
    let reasons = repeat.body.matches("cancelled by the partner");
    assert_eq!(reasons.count(), cancelled);
}

#[tokio::test]
async fn a_wrong_header_is_named() {
    const SEND_AT: &str = "Parlayd-Send-At";
    const VALIDITY: &str = "Parlayd-Validity";
    const PRIORITY: &str = "Parlayd-Priority";

    let gateway = setup().start().await;
    let rest = gateway.app().rest();
    for (header, value, part, cause) in [
        (SEND_AT, "2030-01-31 09:00", SEND_AT, "with its zone"),
        (SEND_AT, "2088-01-31T09:00:00Z", "sendAt", "90 days"),
        (VALIDITY, "soon", VALIDITY, "10m"),
        (VALIDITY, "0", "validity", "30 days"),
        (PRIORITY, "5", PRIORITY, "low, normal or high"),
    ] {
        let reply = rest.send_with_headers(&[(header, value)], json!({})).await;
        reply.assert_rest_error(400, "SVC0002", &[part], cause);
    }
    gateway.assert_nothing_was_sent().await;
}
