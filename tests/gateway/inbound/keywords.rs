//! Routing MO messages to partners by their first word.

use chrono::{DateTime, Utc};
use futures_util::future::join_all;

use crate::support::*;

#[tokio::test]
async fn a_keyword_beats_the_catch_all_in_any_case_and_script() {
    let world = setup().start().await;
    world.put_partner("other", json!({})).await.ok();
    let app = world.app();
    let other = world.partner("other");
    app.subscribe("join", "tel:55501", "JOIN").await.ok();
    app.subscribe("stop", "short:55501", "стоп").await.ok();
    other.subscribe("rest", "55501", "").await.ok();

    let with_markup = " \njoin <us> & \"them\"\r\n";
    for text in [with_markup, "Join", "СТОП всё", "joined", "to join", ""] {
        world.smsc.text(text).await;
    }

    let to_keyword = world.endpoint.messages("/join", 2).await;
    assert_eq!(to_keyword, [with_markup, "Join"]);
    let to_catch_all = world.endpoint.messages("/rest", 3).await;
    assert_eq!(to_catch_all, ["", "joined", "to join"]);

    let callback = &world.endpoint.wait("/stop", 1).await[0];
    assert_eq!(callback.text("correlator"), "stop");
    assert_eq!(callback.text("message"), "СТОП всё");
    assert_eq!(callback.text("senderAddress"), "tel:+15555550101");
    assert_eq!(callback.text("smsServiceActivationNumber"), "tel:55501");
    let received_at: DateTime<Utc> = callback.text("dateTime").parse().unwrap();
    assert!((received_at - Utc::now()).num_seconds().abs() < 120);
}

#[tokio::test]
async fn overlaps_and_live_correlators_are_refused() {
    let world = setup().start().await;
    world.put_partner("other", json!({})).await.ok();
    let app = world.app();
    let other = world.partner("other");
    app.subscribe("a", "55501", "Join").await.ok();
    app.subscribe("b", "55501", "").await.ok();

    // A keyword or a catch-all that is taken is refused to its owner as well as to others.
    for partner in [&app, &other] {
        let same_keyword = partner.subscribe("c", "tel:55501", " JOIN ").await;
        same_keyword.is_fault("SVC0008", &["criteria"], "JOIN");
        let second_catch_all = partner.subscribe("c", "55501", "").await;
        second_catch_all.is_fault("SVC0008", &["criteria"], "catch-all");
    }

    let correlator_in_use = app.subscribe("a", "55501", "new").await;
    correlator_in_use.is_fault("SVC0005", &["a", "reference"], "still live");
    let foreign_number = app.subscribe("c", "55502", "x").await;
    foreign_number.is_fault("POL0001", &["number"], "55502");
    let two_words = app.subscribe("c", "55501", "two words").await;
    two_words.is_fault("SVC0002", &["criteria"], "one word");
    let no_correlator = app.subscribe("", "55501", "x").await;
    no_correlator.is_fault("SVC0002", &["reference"], "correlator");

    // Each partner has its own correlators, and each number its own keywords.
    let foreign_correlator = other.unsubscribe("a").await;
    foreign_correlator.is_fault("SVC0002", &["correlator"], "not known");
    other.subscribe("a", "+15555550100", "JOIN").await.ok();

    // Unsubscribing frees the keyword.
    app.unsubscribe("a").await.ok();
    let already_ended = app.unsubscribe("a").await;
    already_ended.is_fault("SVC0002", &["correlator"], "not known");
    other.subscribe("c", "55501", "JOIN").await.ok();
}

#[tokio::test]
async fn exactly_one_of_several_racing_subscriptions_gets_the_keyword() {
    let world = setup().start().await;
    let app = world.app();
    let correlators = numbers(8);

    let attempts = correlators
        .iter()
        .map(|correlator| app.subscribe(correlator, "55501", "JOIN"));
    let replies = join_all(attempts).await;

    let successes = replies.iter().filter(|reply| reply.status == 200);
    assert_eq!(successes.count(), 1);
}

#[tokio::test]
async fn unmatched_messages_reach_nobody_but_are_counted_and_logged() {
    let world = setup().start().await;
    world.app().subscribe("join", "55501", "JOIN").await.ok();
    world.app().subscribe("gone", "55501", "GONE").await.ok();
    world.app().unsubscribe("gone").await.ok();
    world.restart().await;

    world.smsc.text("gone fishing").await;
    let to_unknown_number = json!({"to": "55502", "text": "join"});
    world.smsc.deliver(to_unknown_number).await;
    world.smsc.text("join last").await;

    assert_eq!(world.endpoint.messages("/join", 1).await, ["join last"]);
    assert!(world.endpoint.at("/gone").is_empty());
    let unmatched = r#"inbound_total{outcome="unmatched"}"#;
    assert_eq!(world.metric(unmatched).await, 2);
    assert_contains(&world.log(), "number=55502");
    assert!(!world.log().contains("fishing"), "the log has message text");
}

#[tokio::test]
async fn a_partner_gets_no_more_messages_on_a_number_that_is_taken_away() {
    let world = setup().start().await;
    world.put_partner("other", json!({})).await.ok();
    world.app().subscribe("old", "55501", "JOIN").await.ok();

    world.put_partner("app", json!({"numbers": []})).await.ok();
    let other = world.partner("other");
    other.subscribe("new", "55501", "JOIN").await.ok();
    world.smsc.text("join").await;

    assert_eq!(world.endpoint.messages("/new", 1).await.len(), 1);
    assert!(world.endpoint.at("/old").is_empty());
    // Giving the number back would make the two subscriptions overlap.
    assert_eq!(world.put_partner("app", json!({})).await.status, 409);
}

#[tokio::test]
async fn characters_that_xml_or_sql_cannot_carry_do_no_harm() {
    let world = setup().start().await;
    world.app().subscribe("all", "55501", "").await.ok();

    // In UCS-2: "a", NUL, a control character, half of a surrogate pair, and an apostrophe.
    let mo = json!({"hex": ["006100000001d83d0027"], "data_coding": 8});
    world.smsc.deliver(mo).await;

    let received = world.endpoint.messages("/all", 1).await;
    assert_eq!(received, ["a\u{FFFD}\u{FFFD}\u{FFFD}'"]);
}
