//! No time is read out of an id, so rows from a wrong clock do not affect the rows around them.

use crate::support::*;

/// A time between the old messages and all others, in a gateway from [`with_mixed_times`].
const CUT_OFF: &str = "2021-01-01T00:00:00Z";
const OLD_MESSAGES: &str = "
    SELECT CAST(id AS TEXT) AS shown FROM (
        SELECT id FROM requests WHERE accepted_at < 1609459200000
        UNION ALL SELECT id FROM inbound WHERE received_at < 1609459200000) AS old
    ORDER BY id DESC";

async fn count(gateway: &TestGateway, sql: &'static str) -> usize {
    gateway.database.query_texts(sql).await[0].parse().unwrap()
}

/// Starts a gateway with 25,000 messages, of which every tenth is outgoing and the others have been
/// polled. Their times are unrelated to their ids: 24 among the lowest and the highest ids are from
/// 2020, a run of 500 is from 40 days ahead, and the rest are recent.
async fn with_mixed_times() -> TestGateway {
    let gateway = setup().start().await;
    gateway.register("all", json!({})).await.assert_ok();
    gateway.smsc.deliver_mo_text("in").await;
    assert_eq!(gateway.app().take_received_texts("all").await, ["in"]);
    gateway
        .app()
        .send_and_wait_for(PHONE, "out", DELIVERED)
        .await;
    gateway.terminate().await;

    let copies = "
        CREATE TABLE copies AS
        WITH RECURSIVE serials (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM serials WHERE n < 25000)
        SELECT id + 1000 + n AS new_id, n % 10 = 0 AS is_outgoing,
            CASE WHEN n % 1000 < 2 AND (n < 10000 OR n > 22500) THEN 1600000000000
                WHEN n BETWEEN 5100 AND 5599 THEN accepted_at + 3456000000
                ELSE accepted_at END AS at
        FROM serials, requests;

        INSERT INTO inbound (id, partner, polled_from, sender, number, received_at, content)
        SELECT new_id, partner, polled_from, sender, number, at, content
        FROM copies, inbound WHERE NOT is_outgoing;

        INSERT INTO requests (id, partner, sender, account, recipients, accepted_at, content)
        SELECT new_id, partner, sender, account, 1, at, content
        FROM copies, requests WHERE is_outgoing;

        INSERT INTO deliveries (id, request_id, partner, written, number, status, changed_at, state)
        SELECT new_id, new_id, partner, written, number, status, at, state
        FROM copies, deliveries WHERE is_outgoing;

        DROP TABLE copies";
    gateway.database.execute(copies).await;
    gateway.restart().await;

    let ranges = "SELECT CAST(COUNT(*) AS TEXT) FROM time_ranges";
    wait_until("the index", async || count(&gateway, ranges).await == 2).await;
    gateway
}

/// The ids on all pages of a search.
async fn search_all(gateway: &TestGateway, filters: &str, before: &str) -> Vec<String> {
    let mut ids = Vec::new();
    let mut before = before.to_owned();
    loop {
        let path = format!("/messages?{filters}&before={before}");
        let page = gateway.admin_get(&path).await;
        ids.extend(field_of_each(&page["messages"], "id"));
        match page["next"].as_str() {
            Some(next) => before = next.to_owned(),
            None => return ids,
        }
    }
}

#[tokio::test]
async fn search_requeuing_and_retention_go_by_each_messages_own_time() {
    let gateway = with_mixed_times().await;
    let old_ids = gateway.database.query_texts(OLD_MESSAGES).await;
    assert_eq!(old_ids.len(), 24);

    for filters in ["limit=5", "limit=7&partner=app", "number=15555550101"] {
        assert_eq!(search_all(&gateway, filters, CUT_OFF).await, old_ids);
    }

    // Only the inbound messages among those from 40 days ahead were received since tomorrow.
    let since = json!({"since": seconds_from_now(86_400).to_rfc3339()});
    let path = "/partners/app/registrations/all/requeue";
    let requeued = gateway.admin("POST", path, since).await.assert_ok().json();
    assert_eq!(requeued["requeued"], 450);

    gateway.merge_config("retention.messages = '30d'");
    gateway.restart().await;
    gateway.wait_for_metric("purged_total", 24).await;
    assert!(gateway.database.query_texts(OLD_MESSAGES).await.is_empty());
    let remaining = "SELECT CAST((SELECT COUNT(*) FROM requests) + COUNT(*) AS TEXT) FROM inbound";
    assert_eq!(count(&gateway, remaining).await, 25_002 - 24);
}

#[tokio::test]
async fn the_index_by_time_shrinks_with_the_messages_that_retention_deletes() {
    let gateway = with_mixed_times().await;
    gateway.merge_config("retention.messages = '1s'");
    gateway.restart().await;

    gateway.wait_for_metric("purged_total", 25_002 - 500).await;

    // The range that stays has the messages from 40 days ahead.
    let ranges = "SELECT CAST(COUNT(*) AS TEXT) FROM time_ranges";
    assert_eq!(count(&gateway, ranges).await, 1);
}

/// Starts a gateway on SQLite whose clock has been 40 days ahead for one message, and is right
/// again. Every later id is above that message's.
async fn after_one_write_40_days_ahead(setup: Setup, clock: &FakeClock) -> TestGateway {
    let gateway = setup.clock(clock).start().await;
    clock.set_offset(TimeDelta::days(40));
    gateway.app().send(&[CALLER], "from the future").await;
    clock.set_offset(TimeDelta::zero());
    gateway
}

#[track_caller]
fn assert_is_not_in_future(time: &Value) {
    let time = chrono::DateTime::parse_from_rfc3339(time.as_str().unwrap()).unwrap();
    assert!(time <= seconds_from_now(1), "{time}");
}

#[tokio::test]
#[ignore = "needs libfaketime"]
async fn after_one_write_40_days_ahead_times_and_usage_are_those_of_the_right_clock() {
    let clock = FakeClock::new(TimeDelta::zero());
    let gateway = after_one_write_40_days_ahead(setup(), &clock).await;
    let yesterday = seconds_from_now(-86_400).format("%F");

    let id = gateway
        .app()
        .send_and_wait_for(PHONE, "today", DELIVERED)
        .await;
    let trace = gateway
        .admin("POST", "/traces", json!({"smsc": "main"}))
        .await;

    let message = gateway.admin_get(&format!("/messages/{id}")).await;
    assert_is_not_in_future(&message["at"]);
    assert_is_not_in_future(&message["timeline"][0]["at"]);
    assert_is_not_in_future(&trace.json()["started_at"]);
    assert_is_not_in_future(&gateway.admin_get("/audit").await["entries"][0]["at"]);

    let tomorrow = seconds_from_now(86_400).format("%F");
    let path = format!("/usage?from={yesterday}&to={tomorrow}");
    let usage = &gateway.admin_get(&path).await["usage"];
    assert_eq!(field_of_each(usage, "outcome"), ["delivered"]);
    assert_eq!(usage[0]["messages"], 1);
}

#[tokio::test]
#[ignore = "needs libfaketime"]
async fn after_one_write_40_days_ahead_retention_deletes_the_later_rows() {
    let clock = FakeClock::new(TimeDelta::zero());
    let setup = setup().config("retention = { messages = '1s', audit = '1s' }");
    let gateway = after_one_write_40_days_ahead(setup, &clock).await;

    gateway.app().send(&[PHONE], "today").await;
    gateway.smsc.deliver_mo_text("unmatched").await;
    gateway.put_partner("other", json!({})).await.assert_ok();
    gateway.admin_get("/incidents").await;

    let remaining = "SELECT content FROM requests UNION ALL SELECT content FROM inbound \
                     UNION ALL SELECT action FROM audit UNION ALL SELECT detail FROM incidents";
    wait_until("all but the message from the future to go", async || {
        let rows = gateway.database.query_texts(remaining).await;
        rows.len() == 1 && rows[0].contains("from the future")
    })
    .await;
}

#[tokio::test]
#[ignore = "needs libfaketime"]
async fn after_one_write_40_days_ahead_waiting_messages_follow_a_new_route() {
    let clock = FakeClock::new(TimeDelta::zero());
    let gateway = after_one_write_40_days_ahead(setup().quirks(refuse_binds()), &clock).await;
    gateway.app().send(&[PHONE], "today").await;

    let other_smsc = Simulator::start(json!({})).await;
    let section = smsc_section("other", &other_smsc, "");
    gateway.edit_config(|config| smsc_sections(config).push(section));
    gateway.merge_config("route = [{smscs.main = 1}, {prefixes = ['+1'], smscs.other = 1}]");
    gateway.reload("ok").await;

    other_smsc.wait_for_count("submits", 2).await;
}
