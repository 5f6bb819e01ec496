//! What happens when no delivery receipt (DLR) comes: `query_sm`, the deadline, and expiry.

use futures_util::future::join_all;

use crate::support::*;

#[tokio::test]
async fn a_missing_receipt_is_polled_for_and_notified() {
    let gateway = setup()
        .smsc("query_after = '50ms'")
        .quirks(json!({"reported_parts": "none", "ids": "padded"}))
        .start()
        .await;
    let app = gateway.app();

    let recipients = [PHONE, UNDELIVERABLE_PHONE, EN_ROUTE_PHONE];
    let id = app.send(&recipients, &"a".repeat(200)).await;

    let expected = [DELIVERED, IMPOSSIBLE, DELIVERED_TO_NETWORK];
    app.wait_for_status(&id, &expected).await;
    assert_eq!(
        gateway
            .endpoint
            .wait_for_requests("/receipts", 2)
            .await
            .len(),
        2
    );
}

#[tokio::test]
async fn a_failed_query_leaves_the_status_uncertain_until_a_later_query_succeeds() {
    for query_failure in ["refuse", "not_bound", "ignore"] {
        let gateway = setup()
            .smsc("query_after = '50ms'\nresponse_timeout = '2s'")
            .quirks(json!({"query": query_failure}))
            .start()
            .await;
        let app = gateway.app();

        let id = app.send(&[DELIVERED_WITHOUT_DLR_PHONE], "hello").await;
        app.wait_for_status(&id, &[UNCERTAIN]).await;
        assert!(gateway.endpoint.requests_to("/receipts").is_empty());

        gateway.smsc.set_quirks(json!({"query": "answer"})).await;
        app.wait_for_status(&id, &[DELIVERED]).await;
        let callbacks = gateway.endpoint.wait_for_requests("/receipts", 1).await;
        assert_eq!(callbacks[0].text("deliveryStatus"), DELIVERED);
        assert_eq!(gateway.smsc.count("bind_attempts").await, 1);
    }
}

#[tokio::test]
async fn queries_are_paced_and_do_not_hold_up_messages() {
    let gateway = setup()
        .smsc("query_after = '50ms'\nquery_rate = 1")
        .quirks(json!({"reported_parts": "none"}))
        .start()
        .await;
    gateway
        .app()
        .send(&as_strs(&phone_numbers(300)), "hello")
        .await;
    gateway.smsc.wait_for_count("queries", 2).await;

    gateway
        .smsc
        .set_quirks(json!({"reported_parts": "all"}))
        .await;
    gateway
        .app()
        .send_and_wait_for(PHONE, "code", DELIVERED)
        .await;

    assert!(gateway.smsc.count("queries").await < 100);
}

#[tokio::test]
async fn the_deadline_makes_a_delivery_uncertain_and_a_late_receipt_still_counts() {
    let gateway = setup()
        .config("messaging = { validity = '4s', receipt_grace = '1ms' }")
        .smsc("query_rate = 0\nquery_after = '1ms'")
        .quirks(hold_receipts())
        .start()
        .await;
    gateway.wait_for_link_states(&["up"]).await;

    let id = gateway
        .app()
        .send_and_wait_for(PHONE, "hello", UNCERTAIN)
        .await;

    gateway.smsc.release().await;
    gateway.app().wait_for_status(&id, &[DELIVERED]).await;
    assert_eq!(
        gateway
            .endpoint
            .wait_for_requests("/receipts", 1)
            .await
            .len(),
        1
    );
    assert_eq!(gateway.smsc.count("queries").await, 0);
}

#[tokio::test]
async fn a_message_that_no_smsc_takes_in_time_expires_and_is_never_sent() {
    let gateway = setup()
        .config("messaging.validity = '1s'")
        .quirks(refuse_binds())
        .start()
        .await;

    // 600 recipients are more than one send queue (an outbox lane) holds in memory, so some of them
    // expire while they are only in the database.
    let id = gateway
        .app()
        .send(&as_strs(&phone_numbers(600)), "hello")
        .await;
    gateway.app().wait_for_status(&id, &[IMPOSSIBLE; 600]).await;
    gateway.endpoint.wait_for_requests("/receipts", 600).await;

    // None of the expired messages is submitted: a new message is the first that the SMSC sees.
    gateway.smsc.set_quirks(accept_binds()).await;
    gateway.smsc.wait_for_count("binds", 1).await;
    let rest = gateway.app().rest();
    let witness = rest.send_with_headers(&[("Parlayd-Validity", "1h")], json!({}));
    rest.submits_of(witness).await;
    assert_eq!(gateway.smsc.count("submits").await, 1);
}

#[tokio::test]
async fn ignored_queries_do_not_fill_the_window() {
    let gateway = setup()
        .smsc("query_after = '1ms'\nquery_rate = 1000\nresponse_timeout = '30m'")
        .quirks(json!({"reported_parts": "none", "query": "ignore"}))
        .start()
        .await;
    let id = gateway
        .app()
        .send(&as_strs(&phone_numbers(30)), "hello")
        .await;
    gateway
        .app()
        .wait_for_status(&id, &[DELIVERED_TO_NETWORK; 30])
        .await;
    gateway.smsc.wait_for_count("queries", 1).await;

    gateway
        .smsc
        .set_quirks(json!({"reported_parts": "all"}))
        .await;
    gateway
        .app()
        .send_and_wait_for(PHONE, "code", DELIVERED)
        .await;

    // `query_sm` requests may take up a tenth of the SMPP window, which is one of its ten slots.
    assert_eq!(gateway.smsc.count("queries").await, 1);
}

#[tokio::test]
async fn an_smsc_that_hangs_up_on_a_query_gets_no_more_queries_and_all_messages() {
    let gateway = setup()
        .smsc("query_after = '50ms'\nunanswered = 'uncertain'")
        .quirks(json!({"query": "hang_up"}))
        .start()
        .await;
    let app = gateway.app();

    app.send_and_wait_for(EN_ROUTE_PHONE, "switched off", UNCERTAIN)
        .await;
    let id = app.send(&as_strs(&phone_numbers(8)), "hello").await;
    app.wait_for_status(&id, &[DELIVERED; 8]).await;

    gateway
        .wait_for_incident("unanswered_pdu", "sends no query for 10m")
        .await;
    assert_contains(&gateway.log(), "query_rate = 0");
    assert_eq!(gateway.smsc.count("queries").await, 1);
    assert_eq!(gateway.smsc.count("bind_attempts").await, 2);
}

/// Starts a gateway that has an overdue `query_sm` for one message, and cannot bind to send it.
async fn start_with_overdue_query() -> (TestGateway, String) {
    let gateway = setup().smsc("query_after = '3s'").start().await;
    let id = gateway
        .app()
        .send_and_wait_for(EN_ROUTE_PHONE, "off", DELIVERED_TO_NETWORK)
        .await;
    gateway.smsc.set_quirks(refuse_binds()).await;
    gateway.smsc.drop_binds().await;
    gateway.wait_for_link_states(&["down"]).await;

    wait_until("the query to become due", async || {
        waiting_jobs(&gateway).await == 1
    })
    .await;
    (gateway, id)
}

/// Counts the messages that wait to be submitted or queried.
async fn waiting_jobs(gateway: &TestGateway) -> usize {
    let statement = "SELECT lane FROM deliveries WHERE ready_at IS NOT NULL";
    gateway.database.query_texts(statement).await.len()
}

#[tokio::test]
async fn a_query_that_was_planned_before_queries_were_turned_off_is_not_sent() {
    let turn_queries_off = async |method: &str| {
        let (gateway, id) = start_with_overdue_query().await;
        let earlier_queries = gateway.smsc.count("queries").await;

        gateway.edit_config(|config| {
            *smsc_sections(config) = vec![smsc_section("main", &gateway.smsc, "query_rate = 0")];
        });
        match method {
            "reload" => gateway.reload("ok").await,
            "kill" => gateway.restart().await,
            _ => {
                gateway.terminate().await;
                gateway.restart().await;
            }
        }
        gateway.smsc.set_quirks(accept_binds()).await;

        wait_until("the query to be dropped", async || {
            waiting_jobs(&gateway).await == 0
        })
        .await;
        let queries = gateway.smsc.count("queries").await;
        assert_eq!(queries, earlier_queries, "{method}");
        assert_eq!(gateway.app().statuses(&id).await, [DELIVERED_TO_NETWORK]);
    };

    join_all(["kill", "terminate", "reload"].map(turn_queries_off)).await;
}

#[tokio::test]
async fn new_messages_go_before_an_overdue_query() {
    let (gateway, _) = start_with_overdue_query().await;
    let earlier_queries = gateway.smsc.count("queries").await;
    gateway
        .app()
        .send(&as_strs(&phone_numbers(50)), "hello")
        .await;

    gateway
        .smsc
        .set_quirks(merged(accept_binds(), json!({"query": "hang_up"})))
        .await;
    gateway
        .smsc
        .wait_for_count("queries", earlier_queries + 1)
        .await;

    // Every message was submitted on the first new bind, which the query then ended.
    let submits = gateway.smsc.submits().await;
    assert_eq!(submits.len(), 1 + 50);
    assert_eq!(submits[1]["bind"], submits[50]["bind"]);
}

#[tokio::test]
async fn a_planned_query_is_dropped_when_an_uncertain_messages_id_is_issued_again() {
    let quirks = json!({"query": "refuse", "next_id": 4711});
    let gateway = setup()
        .smsc("query_after = '1s'")
        .quirks(quirks.clone())
        .start()
        .await;
    gateway
        .app()
        .send_and_wait_for(EN_ROUTE_PHONE, "A", UNCERTAIN)
        .await;

    gateway.smsc.set_quirks(quirks).await;
    gateway.app().send_and_wait_for(PHONE, "B", DELIVERED).await;

    let with_query = "SELECT state FROM deliveries WHERE state LIKE '%polling%'";
    wait_until("the query to be dropped", async || {
        gateway.database.query_texts(with_query).await.is_empty()
    })
    .await;
    assert_eq!(waiting_jobs(&gateway).await, 0);
}
