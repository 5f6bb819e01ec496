use crate::support::*;

async fn found(world: &World, query: &str) -> Vec<String> {
    each(
        &world.get(&format!("/messages?{query}")).await["messages"],
        "text",
    )
}

#[tokio::test]
async fn a_timeline_has_parts_answers_receipts_and_callback_attempts() {
    let world = setup().start().await;
    world.endpoint.answer("/receipts", 503);
    let id = world
        .app()
        .send_until("+15555550197", &"long ".repeat(40), IMPOSSIBLE)
        .await;
    let retrying = wait_for("a retry", async || {
        world.get("/callbacks?state=retrying").await["callbacks"]
            .get(0)
            .cloned()
    })
    .await;
    assert_eq!(retrying["message"], id);
    world.endpoint.answer("/receipts", 200);
    let told = async || {
        Some(world.get(&format!("/messages/{id}")).await)
            .filter(|message| message.to_string().contains("receipts took it"))
    };
    let message = wait_for("the callback", told).await;
    assert_eq!(
        [&message["status"], &message["smsc"], &message["parts"]],
        [&json!("impossible"), &json!("main"), &json!(2)]
    );
    let step = |step: &Value| {
        format!("{} {} {}", step["event"], step["part"], step["outcome"]).replace('"', "")
    };
    let mut steps: Vec<String> = message["timeline"]
        .as_array()
        .unwrap()
        .iter()
        .map(step)
        .collect();
    steps.dedup();
    assert_eq!(
        [&steps[..3], &steps[7..]].concat(),
        [
            "accepted null ok",
            "submitted 1 ok",
            "submitted 2 ok",
            "callback null failed",
            "callback null ok"
        ]
    );
    steps[3..7].sort();
    assert_eq!(
        steps[3..7],
        [
            "answer 1 ok",
            "answer 2 ok",
            "receipt 1 ok",
            "receipt 2 failed"
        ]
    );
    world
        .command(&format!("message show {id}"))
        .await
        .says("UNDELIV")
        .says("answered 503");
    world.command("message show 7").await.fails("is not known");
}

#[tokio::test]
async fn messages_are_found_by_each_condition_and_in_pages() {
    let world = setup().start().await;
    world.put_partner("other", json!({})).await.ok();
    world.app().subscribe("inbound", "55501", "JOIN").await.ok();
    let first = world.app().send(&[PHONE, CALLER], "two").await;
    world.app().wait_for_status(&first, &[DELIVERED; 2]).await;
    world
        .partner("other")
        .send_until("+15555550191", "failed", IMPOSSIBLE)
        .await;
    world.smsc.text("join").await;
    world.smsc.text("stray\u{1b}[2J").await;
    world
        .app()
        .send_until("+15555550196", "slow", NETWORK)
        .await;
    for (query, wanted) in [
        ("number=(555)555-0101&direction=out", &["two"][..]),
        ("number=+15555550101&partner=app", &["join", "two"]),
        (&format!("id={first}"), &["two", "two"]),
        ("partner=app", &["slow", "join", "two", "two"]),
        ("status=impossible", &["failed"]),
        ("status=impossible&partner=app", &[]),
        ("status=sent", &["slow"]),
        ("status=delivered", &["two", "two"]),
        ("before=2020-06-01", &[]),
    ] {
        assert_eq!(found(&world, query).await, wanted, "{query}");
    }
    let page = world.get("/messages?limit=4").await;
    assert_eq!(
        each(&page["messages"], "status"),
        ["sent", "unmatched", "received", "impossible"]
    );
    assert_eq!(
        found(
            &world,
            &format!("before={}", page["next"].as_str().unwrap())
        )
        .await,
        ["two", "two"]
    );
    assert!(
        !world
            .command("message search --direction in")
            .await
            .says("stray")
            .out
            .contains('\u{1b}')
    );
    world
        .admin("GET", "/messages?number=abc", Value::Null)
        .await
        .is_problem(400, "not a telephone number");
}

#[tokio::test]
async fn a_number_is_found_and_erased_both_in_the_index_and_behind_it() {
    let world = setup().quirks(down()).start().await;
    for text in 0..11 {
        world
            .app()
            .send(&strs(&numbers(1000)), &text.to_string())
            .await;
    }
    let indexed = async || {
        world
            .database
            .texts("SELECT number FROM batch_numbers")
            .await
            .len()
    };
    wait_until("the index", async || indexed().await == 10_000).await;
    assert_eq!(
        found(&world, "number=15556000007").await,
        (0..11)
            .rev()
            .map(|text| text.to_string())
            .collect::<Vec<_>>()
    );
    world
        .command("message erase +15556000007 --yes")
        .await
        .says("11");
    assert_eq!(
        (
            found(&world, "number=15556000007").await.len(),
            indexed().await
        ),
        (0, 9990)
    );
}

#[tokio::test]
async fn the_passwords_of_a_status_are_masked() {
    let simulator = Simulator::start(json!({})).await;
    let world = setup()
        .voicemail("")
        .smsc(&format!("simulator_url = '{}'", simulator.url("")))
        .start_with(simulator)
        .await;
    let password = world.activated(PHONE, ANDROID).await.password;
    for path in ["/messages", &format!("/handsets/{PHONE}/messages")] {
        let shown = world.get(path).await.to_string();
        assert!(
            shown.contains(":STATUS:") && !shown.contains(&password),
            "{shown}"
        );
    }
}
