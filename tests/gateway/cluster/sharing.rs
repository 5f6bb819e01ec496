//! Two nodes on one PostgreSQL database behave as one gateway.

use futures_util::future::join_all;

use crate::support::*;

/// Makes `count` REST sends at the same moment, spread evenly over the nodes.
async fn send_at_once(
    nodes: [&TestGateway; 2],
    partner: &str,
    count: usize,
    fields: Value,
) -> Vec<Reply> {
    let sends = nodes.iter().cycle().take(count).map(async |node| {
        let rest = node.partner(partner).rest();
        rest.send(fields.clone()).await
    });
    join_all(sends).await
}

fn count_with_status(replies: &[Reply], status: u16) -> usize {
    replies
        .iter()
        .filter(|reply| reply.status == status)
        .count()
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn changes_keywords_keys_and_quotas_hold_across_nodes() {
    let postgres = Postgres::start().await;
    let database = postgres.create_database().await;
    let node1 = setup().database(&database).start().await;
    let node2 = node1.start_peer().await;
    node1
        .put_partner("rival", json!({"quota": 7}))
        .await
        .assert_ok();

    // Of two partners that race for a keyword at different nodes, exactly one gets it.
    let app = node1.app();
    let rival = node2.partner("rival");
    for keyword in ["A", "B", "C", "D", "E"] {
        let (mut winner, mut loser) = tokio::join!(
            app.subscribe(keyword, "55501", keyword),
            rival.subscribe(keyword, "55501", keyword)
        );
        if winner.status != 200 {
            std::mem::swap(&mut winner, &mut loser);
        }
        winner.assert_ok();
        loser.assert_fault("SVC0008", &["criteria"], "another partner");
    }

    // An idempotency key and a quota count across the nodes.
    let nodes = [&node1, &node2];
    let repeats = send_at_once(nodes, "app", 10, json!({"clientCorrelator": "once"})).await;
    for repeat in &repeats {
        assert_eq!(repeat.assert_created(), repeats[0].assert_created());
    }
    let limited = send_at_once(nodes, "rival", 20, json!({})).await;
    assert_eq!(count_with_status(&limited, 201), 7);
    assert_eq!(count_with_status(&limited, 429), 13);

    // A change that is made at one node applies at the other at once.
    let suspension = json!({"suspended": true});
    node2.put_partner("app", suspension).await.assert_ok();
    assert_eq!(app.rest().send(json!({})).await.status, 403);
    let deletion = node1.admin("DELETE", "/partners/rival", Value::Null).await;
    deletion.assert_ok();
    assert_eq!(rival.rest().send(json!({})).await.status, 401);
    assert_eq!(
        node1.admin_get("/keywords").await,
        node2.admin_get("/keywords").await
    );

    // A console session is valid at every node.
    let console = node1.log_in_to_console().await;
    let page = node2.console_request("GET", "/partners", &[]);
    Reply::fetch(page.header("cookie", &console.cookie))
        .await
        .assert_ok();
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn any_node_takes_a_receipt_or_an_inbound_part() {
    let postgres = Postgres::start().await;
    let node1 = setup()
        .quirks(json!({"receipt_on_other_bind": true, "receipt_first": true}))
        .database(&postgres.create_database().await)
        .start()
        .await;
    let node2 = node1.start_peer().await;
    let smsc = &node1.smsc;
    smsc.wait_for_count("binds", 2).await;

    let two_part_text = "long ".repeat(40);
    let id = node1
        .app()
        .send(&as_strs(&phone_numbers(50)), &two_part_text)
        .await;
    node2.app().wait_for_status(&id, &[DELIVERED; 50]).await;

    // The simulator spreads the parts of a long MO message over both nodes' binds.
    node2
        .app()
        .subscribe("inbound", "55501", "")
        .await
        .assert_ok();
    let long_mo_text = "parts ".repeat(200);
    smsc.deliver_mo_text(&long_mo_text).await;
    assert_eq!(
        node1.endpoint.wait_for_mo_texts("/inbound", 1).await,
        [long_mo_text]
    );

    assert_eq!(smsc.count("submits").await, 100);
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn a_phone_may_log_in_and_refresh_at_any_node_and_its_subscription_outlives_that_node() {
    let postgres = Postgres::start().await;
    let node1 = setup()
        .sip(TRUST_LOOPBACK)
        .database(&postgres.create_database().await)
        .start()
        .await;
    let node2 = node1.start_peer().await;
    let password = node1
        .activated_phone(PHONE, ANDROID_ACTIVATE)
        .await
        .password;
    let mut agent = node1.subscribed_agent().await;

    // The phone activated and subscribed at node1, and the voicemail is left and read at node2.
    node2.phone(PHONE).deposit().await;
    agent.wait_for_voice_counts("1/0 (0/0)").await;
    let mut imap = node2.imap().await;
    assert_contains(&imap.authenticate(VVM_USER, &password).await, "OK");
    assert_contains(&imap.assert_ok("SELECT INBOX").await, "1 EXISTS");

    // A refresh moves the MWI subscription to node2.
    agent.server = node2.address("sip");
    agent.subscribe(SIP_ACCOUNT, &[]).await.assert_status(200);
    assert_contains(
        agent.accept_request().await.header("Via"),
        &node2.address("sip"),
    );

    // When node2 dies, node1 takes the subscription over.
    node2.kill();
    agent.server = node1.address("sip");
    node1.phone(PHONE).deposit().await;
    agent.wait_for_voice_counts("2/0 (0/0)").await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn a_node_with_another_key_is_refused() {
    let postgres = Postgres::start().await;
    let database = postgres.create_database().await;
    let gateway = setup().database(&database).start().await;
    // The key file must be checked even when the database holds no encrypted partner password.
    let deletion = gateway.admin("DELETE", "/partners/app", Value::Null).await;
    deletion.assert_ok();
    let start_second_node = async || run_parlayd(gateway.folder.path(), "serve").await;

    gateway.merge_config("secret_key_file = 'other.key'");
    start_second_node().await.assert_fails_with("is missing");

    std::fs::write(gateway.file_path("other.key"), "ab".repeat(32)).unwrap();
    start_second_node()
        .await
        .assert_fails_with("is not the one");
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn an_opt_out_and_an_erasure_stop_messages_that_another_node_has_in_memory() {
    let postgres = Postgres::start().await;
    let node1 = setup()
        .quirks(json!({"answer_delay_ms": 1000}))
        .database(&postgres.create_database().await)
        .start()
        .await;
    let node2 = node1.start_peer().await;
    let app = node1.app();
    let opt_out = json!({"opt_out": [{"sender": "55501"}]});
    node1.put_partner("app", opt_out).await.assert_ok();

    // The SMSC is slow, so the last two recipients wait in node1's memory.
    let others = phone_numbers(200);
    let mut recipients = as_strs(&others);
    recipients.extend([PHONE, CALLER]);
    let id = app.send(&recipients, "held").await;

    let opt_out_command = format!("partner opt-out app 55501 {PHONE}");
    node2
        .run_command(&opt_out_command)
        .await
        .assert_prints("opted out");
    let erase_command = format!("message erase {CALLER} --yes");
    node2
        .run_command(&erase_command)
        .await
        .assert_prints("Erased");
    node1.smsc.set_quirks(json!({"answer_delay_ms": 0})).await;

    wait_until("the final statuses", async || {
        let statuses = app.statuses(&id).await;
        statuses[..200] == [DELIVERED; 200] && statuses[200] == IMPOSSIBLE
    })
    .await;
    app.send_and_wait_for("7001", "behind them", DELIVERED)
        .await;
    assert_eq!(node1.smsc.count("submits").await, 201);
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn nodes_whose_routes_differ_leave_each_others_backlog_alone() {
    let postgres = Postgres::start().await;
    let node1 = setup()
        .quirks(refuse_binds())
        .database(&postgres.create_database().await)
        .start()
        .await;
    let node2 = node1.start_peer().await;
    let database = &node1.database;
    let id = node1
        .app()
        .send(&as_strs(&phone_numbers(100)), "waiting")
        .await;
    let last_change_sql = "SELECT MAX(changed_at)::text FROM deliveries";
    let last_change = database.query_texts(last_change_sql).await;

    // While node1 is alive, neither node rewrites the rows of the unsent messages to suit its own
    // routing configuration.
    node2.merge_config("route = [{smscs.main = 1}]");
    node2.reload("ok").await;
    let two_seconds_later = seconds_from_now(2).timestamp_millis().to_string();
    wait_until("both nodes' heartbeats", async || {
        let oldest_heartbeat = database
            .query_texts("SELECT MIN(beat_at)::text FROM nodes")
            .await;
        oldest_heartbeat[0] > two_seconds_later
    })
    .await;
    assert_eq!(database.query_texts(last_change_sql).await, last_change);

    // Once node1 has gone, node2 sends the backlog.
    node1.terminate().await;
    node1.smsc.set_quirks(accept_binds()).await;
    node2.app().wait_for_status(&id, &[DELIVERED; 100]).await;
}
