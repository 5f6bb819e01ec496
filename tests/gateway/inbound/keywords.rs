use crate::support::*;

#[tokio::test]
async fn a_keyword_beats_the_catch_all_in_any_case_and_script() {
    let world = setup().start().await;
    world.put_partner("other", json!({})).await.ok();
    world
        .app()
        .subscribe("join", "tel:55501", "JOIN")
        .await
        .ok();
    world
        .app()
        .subscribe("stop", "short:55501", "стоп")
        .await
        .ok();
    world
        .partner("other")
        .subscribe("rest", "55501", "")
        .await
        .ok();
    for text in [
        " \njoin <us> & \"them\"\r\n",
        "Join",
        "СТОП всё",
        "joined",
        "to join",
        "",
    ] {
        world.smsc.text(text).await;
    }
    assert_eq!(
        world.endpoint.messages("/join", 2).await,
        [" \njoin <us> & \"them\"\r\n", "Join"]
    );
    assert_eq!(
        world.endpoint.messages("/rest", 3).await,
        ["", "joined", "to join"]
    );
    let told = &world.endpoint.wait("/stop", 1).await[0];
    let fields = [
        "correlator",
        "message",
        "senderAddress",
        "smsServiceActivationNumber",
    ]
    .map(|name| told.text(name));
    assert_eq!(
        fields,
        ["stop", "СТОП всё", "tel:+15555550101", "tel:55501"]
    );
    assert!(
        (told
            .text("dateTime")
            .parse::<chrono::DateTime<chrono::Utc>>()
            .unwrap()
            - time(0))
        .num_seconds()
        .abs()
            < 120
    );
}

#[tokio::test]
async fn overlaps_and_live_correlators_are_refused() {
    let world = setup().start().await;
    world.put_partner("other", json!({})).await.ok();
    let (app, other) = (world.app(), world.partner("other"));
    app.subscribe("a", "55501", "Join").await.ok();
    app.subscribe("b", "55501", "").await.ok();
    for partner in [&app, &other] {
        partner
            .subscribe("c", "tel:55501", " JOIN ")
            .await
            .is_fault("SVC0008", &["criteria"], "JOIN");
        partner
            .subscribe("c", "55501", "")
            .await
            .is_fault("SVC0008", &["criteria"], "catch-all");
    }
    app.subscribe("a", "55501", "new")
        .await
        .is_fault("SVC0005", &["a", "reference"], "still live");
    app.subscribe("c", "55502", "x")
        .await
        .is_fault("POL0001", &["number"], "55502");
    app.subscribe("c", "55501", "two words")
        .await
        .is_fault("SVC0002", &["criteria"], "one word");
    app.subscribe("", "55501", "x")
        .await
        .is_fault("SVC0002", &["reference"], "correlator");
    other
        .unsubscribe("a")
        .await
        .is_fault("SVC0002", &["correlator"], "not known");
    other.subscribe("a", "+15555550100", "JOIN").await.ok();
    app.unsubscribe("a").await.ok();
    app.unsubscribe("a")
        .await
        .is_fault("SVC0002", &["correlator"], "not known");
    other.subscribe("c", "55501", "JOIN").await.ok();
}

#[tokio::test]
async fn of_racing_subscriptions_to_one_keyword_one_wins() {
    let world = setup().start().await;
    let (app, names) = (world.app(), numbers(8));
    let replies = futures_util::future::join_all(
        names
            .iter()
            .map(|name| app.subscribe(name, "55501", "JOIN")),
    )
    .await;
    assert_eq!(
        replies.iter().filter(|reply| reply.status == 200).count(),
        1
    );
}

#[tokio::test]
async fn unmatched_messages_reach_nobody_but_are_counted_and_logged() {
    let world = setup().start().await;
    world.app().subscribe("join", "55501", "JOIN").await.ok();
    world.app().subscribe("gone", "55501", "GONE").await.ok();
    world.app().unsubscribe("gone").await.ok();
    world.restart().await;
    world.smsc.text("gone fishing").await;
    world
        .smsc
        .deliver(json!({"to": "55502", "text": "join"}))
        .await;
    world.smsc.text("join last").await;
    assert_eq!(world.endpoint.messages("/join", 1).await, ["join last"]);
    assert!(world.endpoint.at("/gone").is_empty());
    assert_eq!(
        world.metric("inbound_total{outcome=\"unmatched\"}").await,
        2
    );
    assert!(world.log().contains("number=55502") && !world.log().contains("fishing"));
}

#[tokio::test]
async fn a_number_that_is_taken_away_is_no_longer_heard() {
    let world = setup().start().await;
    world.put_partner("other", json!({})).await.ok();
    world.app().subscribe("old", "55501", "JOIN").await.ok();
    world.put_partner("app", json!({"numbers": []})).await.ok();
    world
        .partner("other")
        .subscribe("new", "55501", "JOIN")
        .await
        .ok();
    world.smsc.text("join").await;
    assert_eq!(
        (
            world.endpoint.messages("/new", 1).await.len(),
            world.endpoint.at("/old").len()
        ),
        (1, 0)
    );
    assert_eq!(world.put_partner("app", json!({})).await.status, 409);
}

#[tokio::test]
async fn characters_that_xml_or_sql_cannot_carry_do_no_harm() {
    let world = setup().start().await;
    world.app().subscribe("all", "55501", "").await.ok();
    world
        .smsc
        .deliver(json!({"hex": ["006100000001d83d0027"], "data_coding": 8}))
        .await;
    assert_eq!(
        world.endpoint.messages("/all", 1).await,
        ["a\u{FFFD}\u{FFFD}\u{FFFD}'"]
    );
}
