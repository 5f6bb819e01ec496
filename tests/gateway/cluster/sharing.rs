use crate::support::*;

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn changes_keywords_keys_and_quotas_hold_across_nodes() {
    let server = Postgres::start().await;
    let one = setup().database(&server.database().await).start().await;
    let other = one.peer().await;
    let (here, there) = (one.app(), other.partner("rival"));
    one.put_partner("rival", json!({"quota": 7})).await.ok();
    for word in ["A", "B", "C", "D", "E"] {
        let (first, second) = tokio::join!(
            here.subscribe(word, "55501", word),
            there.subscribe(word, "55501", word)
        );
        let (won, lost) = if first.status == 200 {
            (first, second)
        } else {
            (second, first)
        };
        won.ok();
        lost.is_fault("SVC0008", &["criteria"], "another partner");
    }

    let nodes = [&one, &other];
    let send =
        async |index: usize, user, fields| nodes[index % 2].partner(user).rest().send(fields).await;
    let repeats = futures_util::future::join_all(
        (0..10).map(|index| send(index, "app", json!({"clientCorrelator": "once"}))),
    )
    .await;
    assert!(
        repeats
            .iter()
            .all(|reply| reply.created() == repeats[0].created())
    );
    let rivals =
        futures_util::future::join_all((0..20).map(|index| send(index, "rival", json!({})))).await;
    assert_eq!(
        [201, 429].map(|status| rivals.iter().filter(|reply| reply.status == status).count()),
        [7, 13]
    );

    other
        .put_partner("app", json!({"suspended": true}))
        .await
        .ok();
    assert_eq!(send(0, "app", json!({})).await.status, 403);
    one.admin("DELETE", "/partners/rival", Value::Null)
        .await
        .ok();
    assert_eq!(send(1, "rival", json!({})).await.status, 401);
    assert_eq!(one.get("/keywords").await, other.get("/keywords").await);
    let console = one.console().await;
    Reply::of(
        other
            .browse("GET", "/partners", &[])
            .header("cookie", &console.cookie),
    )
    .await
    .ok();
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn any_node_takes_a_receipt_or_an_inbound_part() {
    let server = Postgres::start().await;
    let quirks = json!({"receipt_on_other_bind": true, "receipt_first": true});
    let one = setup()
        .quirks(quirks)
        .database(&server.database().await)
        .start()
        .await;
    let other = one.peer().await;
    one.smsc.wait_for_count("binds", 2).await;
    let id = one
        .app()
        .send(&strs(&numbers(50)), &"long ".repeat(40))
        .await;
    other.app().wait_for_status(&id, &[DELIVERED; 50]).await;
    other.app().subscribe("inbound", "55501", "").await.ok();
    // The simulator spreads what is unacknowledged over its binds.
    one.smsc.text(&"parts ".repeat(200)).await;
    assert_eq!(
        one.endpoint.messages("/inbound", 1).await,
        ["parts ".repeat(200)]
    );
    assert_eq!(one.smsc.count("submits").await, 100);
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn a_phone_may_log_in_and_refresh_at_any_node_and_outlives_its_own() {
    let server = Postgres::start().await;
    let one = setup()
        .sip(TRUSTED)
        .database(&server.database().await)
        .start()
        .await;
    let other = one.peer().await;
    let password = one.activated(PHONE, ANDROID).await.password;
    let mut agent = one.watching().await;
    other.phone(PHONE).deposit().await;
    agent.until("1/0 (0/0)").await;
    let mut imap = other.imap().await;
    assert_contains(&imap.authenticate(USER, &password).await, "OK");
    assert_contains(&imap.ok("SELECT INBOX").await, "1 EXISTS");

    agent.server = other.address("sip");
    agent.subscribe(ACCOUNT, &[]).await.is(200);
    assert_contains(agent.notice().await.header("Via"), &other.address("sip"));
    other.kill();
    agent.server = one.address("sip");
    one.phone(PHONE).deposit().await;
    agent.until("2/0 (0/0)").await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn a_node_with_another_key_is_refused() {
    let server = Postgres::start().await;
    let world = setup().database(&server.database().await).start().await;
    world
        .admin("DELETE", "/partners/app", Value::Null)
        .await
        .ok();
    world.configure("secret_key_file = 'other.key'");
    run(world.folder.path(), "serve").await.fails("is missing");
    std::fs::write(world.folder.path().join("other.key"), "ab".repeat(32)).unwrap();
    run(world.folder.path(), "serve")
        .await
        .fails("is not the one");
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn an_opt_out_and_an_erasure_stop_what_another_node_holds() {
    let server = Postgres::start().await;
    let one = setup()
        .quirks(json!({"answer_delay_ms": 1000}))
        .database(&server.database().await)
        .start()
        .await;
    let other = one.peer().await;
    one.put_partner("app", json!({"opt_out": [{"sender": "55501"}]}))
        .await
        .ok();
    let id = one
        .app()
        .send(
            &[&strs(&numbers(200))[..], &[PHONE, CALLER]].concat(),
            "held",
        )
        .await;
    other
        .command(&format!("partner opt-out app 55501 {PHONE}"))
        .await
        .says("opted out");
    other
        .command(&format!("message erase {CALLER} --yes"))
        .await
        .says("Erased");
    one.smsc.set(json!({"answer_delay_ms": 0})).await;
    wait_until("the end", async || {
        one.app().status(&id).await[..201] == [&[DELIVERED; 200][..], &[IMPOSSIBLE]].concat()
    })
    .await;
    one.app().send_until("7001", "behind them", DELIVERED).await;
    assert_eq!(one.smsc.count("submits").await, 201);
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn nodes_whose_routes_differ_leave_each_others_backlog_alone() {
    let server = Postgres::start().await;
    let one = setup()
        .quirks(down())
        .database(&server.database().await)
        .start()
        .await;
    let other = one.peer().await;
    let id = one.app().send(&strs(&numbers(100)), "waiting").await;
    let versions = async || {
        one.database
            .texts("SELECT MAX(changed_at)::text FROM deliveries")
            .await
    };
    let before = versions().await;
    other.configure("route = [{smscs.main = 1}]");
    other.reload("ok").await;
    let reloaded_at = time(2).timestamp_millis().to_string();
    wait_until("two beats", async || {
        one.database
            .texts("SELECT MIN(beat_at)::text FROM nodes")
            .await[0]
            > reloaded_at
    })
    .await;
    assert_eq!(versions().await, before);
    one.terminate().await;
    one.smsc.set(up()).await;
    other.app().wait_for_status(&id, &[DELIVERED; 100]).await;
}
