//! Incidents: the operator's record of whatever the gateway has refused, ignored or not matched.

use crate::support::*;

/// How many different incidents of one kind and one partner are kept in a minute.
const KEPT_PER_MINUTE: usize = 100;

/// Makes `partner` send to `number` from a sender that is not its own, which is refused.
async fn send_refused(gateway: &TestGateway, partner: &str, number: &str) {
    let parts = "<p:senderName>Other</p:senderName>".to_owned()
        + &send_sms_parts(&[number], "a private text");
    let reply = gateway.partner(partner).call("sendSms", &parts).await;
    reply.assert_fault("POL0001", &["sender"], "senders");
}

fn numbers_of(incidents: &[Value]) -> Vec<String> {
    field_of_each(&json!(incidents), "number")
}

fn total_count(incidents: &[Value]) -> u64 {
    let counts = incidents.iter().map(|incident| &incident["count"]);
    counts.map(|count| count.as_u64().unwrap()).sum()
}

#[tokio::test]
async fn a_gateway_that_has_only_delivered_messages_has_no_incidents() {
    let gateway = setup().start().await;
    let app = gateway.app();
    app.send_and_wait_for(PHONE, "hello", DELIVERED).await;

    let incidents = gateway.admin_get("/incidents").await;
    let refusals = gateway.admin_get("/refusals?partner=app").await;

    assert_eq!(incidents, json!({"incidents": [], "next": null}));
    assert_eq!(refusals, json!({"refusals": [], "next": null}));
    let series = "incidents_total{kind=\"damaged_pdu\"}";
    assert_eq!(gateway.metric(series).await, 0);
}

#[tokio::test]
async fn incidents_are_listed_at_once_newest_first_by_filter_and_in_pages() {
    let gateway = setup().start().await;
    gateway.put_partner("shop", json!({})).await.assert_ok();
    send_refused(&gateway, "app", PHONE).await;
    send_refused(&gateway, "shop", PHONE).await;
    send_refused(&gateway, "app", CALLER).await;

    for (query, numbers) in [
        ("", &[CALLER, PHONE, PHONE][..]),
        ("kind=refused_request&partner=app", &[CALLER, PHONE]),
        ("number=555-555-0102", &[CALLER]),
        ("partner=shop&number=+15555550101", &[PHONE]),
        ("kind=unmatched_receipt", &[]),
        ("smsc=main", &[]),
    ] {
        let incidents = gateway.incidents(query).await;
        assert_eq!(numbers_of(&incidents), numbers, "{query}");
    }

    let first_page = gateway.admin_get("/refusals?limit=2").await;
    assert_eq!(
        field_of_each(&first_page["refusals"], "partner"),
        ["app", "shop"]
    );
    let next = first_page["next"].as_str().unwrap();
    let last_page = gateway
        .admin_get(&format!("/refusals?limit=2&before={next}"))
        .await;
    assert_eq!(field_of_each(&last_page["refusals"], "partner"), ["app"]);
    assert_eq!(last_page["next"], Value::Null);

    let wrong_kind = gateway.admin("GET", "/incidents?kind=x", Value::Null).await;
    wrong_kind.assert_problem(400, "unmatched_receipt");
}

#[tokio::test]
async fn the_repeats_of_an_incident_are_counted_in_one_entry_and_logged_once() {
    let gateway = setup().config("log.format = 'json'").start().await;
    let incident_lines = || -> Vec<Value> {
        let log = gateway.log();
        let lines = log
            .lines()
            .filter_map(|line| serde_json::from_str(line).ok());
        lines
            .filter(|line: &Value| line["incident"].is_string())
            .collect()
    };

    // Each listing stores the entry, so the repeats also have to update its row.
    for count in 1..=3 {
        send_refused(&gateway, "app", PHONE).await;
        let incidents = gateway.incidents("").await;
        assert_eq!(incidents.len(), 1);
        assert_eq!(incidents[0]["count"], count);
        assert_eq!(incidents[0]["left_out"], false);
    }

    let lines = incident_lines();
    assert_eq!(lines.len(), 1);
    assert_eq!(lines[0]["incident"], "refused_request");
    assert_eq!(lines[0]["partner"], "app");
    assert_eq!(lines[0]["number"], PHONE);

    // A shutdown ends the minute, and so logs the count.
    gateway.terminate().await;
    assert_eq!(incident_lines()[1]["count"], 3);
    assert!(!gateway.log().contains("a private text"));
}

#[tokio::test]
async fn a_flood_fills_neither_log_nor_store_is_counted_and_hides_no_other_partner() {
    const FLOOD: usize = 500;
    // On a slow machine, the flood may last into a second minute of the rate limit.
    const MOST_KEPT: usize = 2 * (KEPT_PER_MINUTE + 2);
    let gateway = setup().start().await;
    gateway.put_partner("quiet", json!({})).await.assert_ok();
    let numbers = phone_numbers(FLOOD);

    for burst in numbers.chunks(25) {
        let sends = burst
            .iter()
            .map(|number| send_refused(&gateway, "app", number));
        futures_util::future::join_all(sends).await;
    }
    send_refused(&gateway, "quiet", PHONE).await;
    let app = gateway.app();
    app.send_and_wait_for(PHONE, "hello", DELIVERED).await;

    let flood = gateway.incidents("partner=app&limit=500").await;
    assert!((KEPT_PER_MINUTE..=MOST_KEPT).contains(&flood.len()));
    assert_eq!(total_count(&flood), FLOOD as u64);
    assert!(flood.iter().any(|incident| incident["left_out"] == true));
    assert!(gateway.log().matches("refused_request").count() <= MOST_KEPT + 1);

    assert_eq!(
        numbers_of(&gateway.incidents("partner=quiet").await),
        [PHONE]
    );
    let series = "incidents_total{kind=\"refused_request\"}";
    assert_eq!(gateway.metric(series).await, FLOOD as u64 + 1);
}

#[tokio::test]
async fn incidents_are_stored_unasked_and_at_shutdown_and_come_back_from_a_backup() {
    let gateway = setup().start().await;
    send_refused(&gateway, "app", PHONE).await;
    wait_until("the incident to be stored", async || {
        let database = &gateway.database;
        database.query_texts("SELECT number FROM incidents").await == [PHONE]
    })
    .await;

    send_refused(&gateway, "app", CALLER).await;
    gateway.terminate().await;
    gateway.run_command("backup saved").await.assert_success();

    let new_machine = tempfile::tempdir().unwrap();
    let database = Database::create(new_machine.path()).await;
    gateway.merge_config(&format!("database = '{}'", database.url));
    gateway.run_command("restore saved").await.assert_success();
    gateway.restart().await;

    assert_eq!(numbers_of(&gateway.incidents("").await), [CALLER, PHONE]);
}

#[tokio::test]
async fn old_incidents_and_the_oldest_of_a_long_flood_are_deleted_and_others_stay() {
    const MAX_ROWS_PER_SOURCE: usize = 5000;
    let gateway = setup().start().await;
    send_refused(&gateway, "app", PHONE).await;
    gateway.terminate().await;

    // The first row is from 1970, and the flood is newer than the refusal.
    let now = seconds_from_now(0).timestamp_millis();
    let columns = "id, node, node_serial, kind, detail, partner, first_at, last_at, occurrences, \
                   is_left_out";
    let rows = format!(
        "INSERT INTO incidents ({columns})
         VALUES (1, 1, 0, 'ignored_field', 'old', 'a', 0, 0, 1, 0);
         WITH RECURSIVE flood(n) AS (
             SELECT 1 UNION ALL SELECT n + 1 FROM flood WHERE n < {MAX_ROWS_PER_SOURCE} + 1500)
         INSERT INTO incidents ({columns})
         SELECT (SELECT MAX(id) FROM incidents WHERE node > 1) + n, 1, n, 'refused_request',
             'flood ' || n, 'b', {now}, {now}, 1, 0
         FROM flood"
    );
    gateway.database.execute(&rows).await;
    gateway.restart().await;

    let details = wait_for("the surplus to be deleted", async || {
        let query = "SELECT detail FROM incidents ORDER BY id";
        let details = gateway.database.query_texts(query).await;
        (details.len() == MAX_ROWS_PER_SOURCE + 1).then_some(details)
    })
    .await;
    assert_contains(&details[0], "POL0001");
    assert_eq!(details[1], "flood 1501");
}

#[tokio::test]
async fn erasing_a_number_erases_its_incidents_and_no_others() {
    let gateway = setup().start().await;
    send_refused(&gateway, "app", CALLER).await;
    send_refused(&gateway, "app", PHONE).await;

    let erasure = json!({"number": PHONE});
    gateway
        .admin("POST", "/erasures", erasure)
        .await
        .assert_ok();

    assert_eq!(numbers_of(&gateway.incidents("").await), [CALLER]);
}

#[tokio::test]
async fn the_command_and_the_console_show_incidents_and_their_markup_stays_text() {
    let gateway = setup().start().await;
    send_refused(&gateway, "app", PHONE).await;
    send_refused(&gateway, "app", PHONE).await;
    gateway
        .wait_for_incident("refused_request", "POL0001")
        .await;

    let listed = gateway.run_command("incidents --partner app").await;
    listed
        .assert_prints("refused_request  2")
        .assert_prints(PHONE);
    let receipts = gateway
        .run_command("incidents --kind unmatched_receipt --json")
        .await;
    receipts.assert_prints("\"incidents\": []");
    let wrong_kind = gateway.run_command("incidents --kind receipts").await;
    wrong_kind.assert_fails_with("unmatched_receipt");

    let with_markup = format!("UPDATE incidents SET detail = '{MARKUP}', smsc = '{MARKUP}'");
    gateway.database.execute(&with_markup).await;
    let console = gateway.log_in_to_console().await;
    let page = console.page("/incidents?number=5555550101").await;
    for text in ["refused request", "2 times", "&lt;img src=x"] {
        assert_contains(&page, text);
    }
    assert!(!page.contains("<img src=x"));
    let receipts_page = console.page("/incidents?kind=unmatched_receipt").await;
    assert_contains(&receipts_page, "No incident fits");
    let wrong_number = console.get("/incidents?number=abc").await;
    assert_eq!(wrong_number.status, 400);
    assert_contains(&wrong_number.body, "not a telephone number");
}
