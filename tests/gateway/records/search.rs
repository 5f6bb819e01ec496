//! Searching for messages, and the timeline of one message.

use crate::support::*;

/// The texts of the messages that a query string finds, newest first.
async fn search(gateway: &TestGateway, query: &str) -> Vec<String> {
    let page = gateway.admin_get(&format!("/messages?{query}")).await;
    field_of_each(&page["messages"], "text")
}

/// A step of a timeline on one line: its event, its part number or `null`, and its outcome.
fn summarise(step: &Value) -> String {
    let fields = ["event", "part", "outcome"].map(|name| step[name].to_string());
    fields.join(" ").replace('"', "")
}

#[tokio::test]
async fn a_timeline_has_parts_answers_receipts_and_callback_attempts() {
    let gateway = setup().start().await;

    // The message's second part fails, and its callback fails before it succeeds.
    gateway.endpoint.answer_with("/receipts", 503);
    let id = gateway
        .app()
        .send_and_wait_for(SECOND_PART_FAILS_PHONE, &"long ".repeat(40), IMPOSSIBLE)
        .await;
    let retrying = wait_for("a retry", async || {
        let list = gateway.admin_get("/callbacks?state=retrying").await;
        list["callbacks"].get(0).cloned()
    })
    .await;
    assert_eq!(retrying["message"], id);
    gateway.endpoint.answer_with("/receipts", 200);

    let message = wait_for("the callback", async || {
        let message = gateway.admin_get(&format!("/messages/{id}")).await;
        let has_succeeded = message.to_string().contains("receipts took it");
        has_succeeded.then_some(message)
    })
    .await;
    assert_eq!(message["status"], "impossible");
    assert_eq!(message["smsc"], "main");
    assert_eq!(message["parts"], 2);

    let timeline = message["timeline"].as_array().unwrap();
    let mut steps: Vec<String> = timeline.iter().map(summarise).collect();
    // The callback may have failed several times, and the SMSC's four PDUs may be in any order.
    steps.dedup();
    steps[3..7].sort();
    assert_eq!(
        steps,
        [
            "accepted null ok",
            "submitted 1 ok",
            "submitted 2 ok",
            "answer 1 ok",
            "answer 2 ok",
            "receipt 1 ok",
            "receipt 2 failed",
            "callback null failed",
            "callback null ok",
        ]
    );

    let shown = gateway.run_command(&format!("message show {id}")).await;
    shown.assert_prints("UNDELIV").assert_prints("answered 503");
    let unknown = gateway.run_command("message show 7").await;
    unknown.assert_fails_with("is not known");
}

#[tokio::test]
async fn messages_are_found_by_each_condition_and_in_pages() {
    const ESCAPE: char = '\u{1b}';
    let gateway = setup().start().await;
    gateway.put_partner("other", json!({})).await.assert_ok();
    let app = gateway.app();
    let other = gateway.partner("other");
    app.subscribe("inbound", "55501", "JOIN").await.assert_ok();

    let first_id = app.send(&[PHONE, CALLER], "two").await;
    app.wait_for_status(&first_id, &[DELIVERED; 2]).await;
    other
        .send_and_wait_for(UNDELIVERABLE_PHONE, "failed", IMPOSSIBLE)
        .await;
    gateway.smsc.deliver_mo_text("join").await;
    gateway
        .smsc
        .deliver_mo_text(&format!("stray{ESCAPE}[2J"))
        .await;
    app.send_and_wait_for(EN_ROUTE_PHONE, "slow", DELIVERED_TO_NETWORK)
        .await;

    for (query, wanted) in [
        ("number=(555)555-0101&direction=out", &["two"][..]),
        ("number=+15555550101&partner=app", &["join", "two"]),
        (&format!("id={first_id}"), &["two", "two"]),
        ("partner=app", &["slow", "join", "two", "two"]),
        ("status=impossible", &["failed"]),
        ("status=impossible&partner=app", &[]),
        ("status=sent", &["slow"]),
        ("status=delivered", &["two", "two"]),
        ("before=2020-06-01", &[]),
    ] {
        assert_eq!(search(&gateway, query).await, wanted, "{query}");
    }

    let first_page = gateway.admin_get("/messages?limit=4").await;
    assert_eq!(
        field_of_each(&first_page["messages"], "status"),
        ["sent", "unmatched", "received", "impossible"]
    );
    let next_page = format!("before={}", first_page["next"].as_str().unwrap());
    assert_eq!(search(&gateway, &next_page).await, ["two", "two"]);

    // A phone must not be able to send control sequences to the operator's terminal.
    let table = gateway.run_command("message search --direction in").await;
    table.assert_prints("stray");
    assert!(!table.stdout.contains(ESCAPE));

    let path = "/messages?number=abc";
    let bad_number = gateway.admin("GET", path, Value::Null).await;
    bad_number.assert_problem(400, "not a telephone number");
}

/// The index of phone numbers is filled 10,000 deliveries (one for each recipient) at a time. Of
/// eleven requests to 1,000 recipients each, ten are therefore indexed and the last is not.
#[tokio::test]
async fn a_number_is_found_and_erased_in_both_indexed_and_unindexed_deliveries() {
    let gateway = setup().quirks(refuse_binds()).start().await;
    let mut texts: Vec<String> = (0..11).map(|serial| serial.to_string()).collect();
    for text in &texts {
        gateway
            .app()
            .send(&as_strs(&phone_numbers(1000)), text)
            .await;
    }
    let indexed_count = async || {
        let sql = "SELECT number FROM batch_numbers";
        gateway.database.query_texts(sql).await.len()
    };
    wait_until("the index", async || indexed_count().await == 10_000).await;

    texts.reverse();
    assert_eq!(search(&gateway, "number=15556000007").await, texts);

    let erasure = gateway
        .run_command("message erase +15556000007 --yes")
        .await;
    erasure.assert_prints("11");
    assert!(search(&gateway, "number=15556000007").await.is_empty());
    assert_eq!(indexed_count().await, 9990);
}

#[tokio::test]
async fn the_passwords_of_a_status_are_masked() {
    let simulator = Simulator::start(json!({})).await;
    let gateway = setup()
        .voicemail("")
        .smsc(&format!("simulator_url = '{}'", simulator.url("")))
        .start_with(simulator)
        .await;

    let password = gateway
        .activated_phone(PHONE, ANDROID_ACTIVATE)
        .await
        .password;

    for path in ["/messages", &format!("/handsets/{PHONE}/messages")] {
        let shown = gateway.admin_get(path).await.to_string();
        assert_contains(&shown, ":STATUS:");
        assert!(!shown.contains(&password), "{shown}");
    }
}
