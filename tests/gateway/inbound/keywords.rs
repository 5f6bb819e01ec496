//! Routing MO messages to partners by their first word.

use chrono::{DateTime, Utc};
use futures_util::future::join_all;

use crate::support::*;

#[tokio::test]
async fn a_keyword_beats_the_catch_all_in_any_case_and_script() {
    let gateway = setup().start().await;
    gateway.put_partner("other", json!({})).await.assert_ok();
    let app = gateway.app();
    let other = gateway.partner("other");
    app.subscribe("join", "tel:55501", "JOIN").await.assert_ok();
    app.subscribe("stop", "short:55501", "стоп")
        .await
        .assert_ok();
    other.subscribe("rest", "55501", "").await.assert_ok();

    let with_markup = " \njoin <us> & \"them\"\r\n";
    for text in [with_markup, "Join", "СТОП всё", "joined", "to join", ""] {
        gateway.smsc.deliver_mo_text(text).await;
    }

    let to_keyword = gateway.endpoint.wait_for_mo_texts("/join", 2).await;
    assert_eq!(to_keyword, [with_markup, "Join"]);
    let to_catch_all = gateway.endpoint.wait_for_mo_texts("/rest", 3).await;
    assert_eq!(to_catch_all, ["", "joined", "to join"]);

    let callback = &gateway.endpoint.wait_for_requests("/stop", 1).await[0];
    assert_eq!(callback.text("correlator"), "stop");
    assert_eq!(callback.text("message"), "СТОП всё");
    assert_eq!(callback.text("senderAddress"), "tel:+15555550101");
    assert_eq!(callback.text("smsServiceActivationNumber"), "tel:55501");
    let received_at: DateTime<Utc> = callback.text("dateTime").parse().unwrap();
    assert!((received_at - Utc::now()).num_seconds().abs() < 120);
}

#[tokio::test]
async fn overlaps_and_live_correlators_are_refused() {
    let gateway = setup().start().await;
    gateway.put_partner("other", json!({})).await.assert_ok();
    let app = gateway.app();
    let other = gateway.partner("other");
    app.subscribe("a", "55501", "Join").await.assert_ok();
    app.subscribe("b", "55501", "").await.assert_ok();

    // A keyword that is already taken is refused, even to the partner that has it. So is a second
    // catch-all (a subscription with no keyword).
    for partner in [&app, &other] {
        let same_keyword = partner.subscribe("c", "tel:55501", " JOIN ").await;
        same_keyword.assert_fault("SVC0008", &["criteria"], "JOIN");
        let second_catch_all = partner.subscribe("c", "55501", "").await;
        second_catch_all.assert_fault("SVC0008", &["criteria"], "catch-all");
    }

    let correlator_in_use = app.subscribe("a", "55501", "new").await;
    correlator_in_use.assert_fault("SVC0005", &["a", "reference"], "still live");
    let foreign_number = app.subscribe("c", "55502", "x").await;
    foreign_number.assert_fault("POL0001", &["number"], "55502");
    let two_words = app.subscribe("c", "55501", "two words").await;
    two_words.assert_fault("SVC0002", &["criteria"], "one word");
    let no_correlator = app.subscribe("", "55501", "x").await;
    no_correlator.assert_fault("SVC0002", &["reference"], "correlator");

    // Each partner has its own correlators, and each number its own keywords.
    let foreign_correlator = other.unsubscribe("a").await;
    foreign_correlator.assert_fault("SVC0002", &["correlator"], "not known");
    other
        .subscribe("a", "+15555550100", "JOIN")
        .await
        .assert_ok();

    // Unsubscribing frees the keyword.
    app.unsubscribe("a").await.assert_ok();
    let already_ended = app.unsubscribe("a").await;
    already_ended.assert_fault("SVC0002", &["correlator"], "not known");
    other.subscribe("c", "55501", "JOIN").await.assert_ok();
}

#[tokio::test]
async fn exactly_one_of_several_racing_subscriptions_gets_the_keyword() {
    let gateway = setup().start().await;
    let app = gateway.app();
    let correlators = phone_numbers(8);

    let attempts = correlators
        .iter()
        .map(|correlator| app.subscribe(correlator, "55501", "JOIN"));
    let replies = join_all(attempts).await;

    let successes = replies.iter().filter(|reply| reply.status == 200);
    assert_eq!(successes.count(), 1);
}

#[tokio::test]
async fn unmatched_messages_reach_nobody_but_are_counted_and_logged() {
    let gateway = setup().start().await;
    gateway
        .app()
        .subscribe("join", "55501", "JOIN")
        .await
        .assert_ok();
    gateway
        .app()
        .subscribe("gone", "55501", "GONE")
        .await
        .assert_ok();
    gateway.app().unsubscribe("gone").await.assert_ok();
    gateway.restart().await;

    gateway.smsc.deliver_mo_text("gone fishing").await;
    let to_unknown_number = json!({"to": "55502", "text": "join"});
    gateway.smsc.deliver_mo(to_unknown_number).await;
    gateway.smsc.deliver_mo_text("join last").await;

    assert_eq!(
        gateway.endpoint.wait_for_mo_texts("/join", 1).await,
        ["join last"]
    );
    assert!(gateway.endpoint.requests_to("/gone").is_empty());
    let unmatched = r#"inbound_total{outcome="unmatched"}"#;
    assert_eq!(gateway.metric(unmatched).await, 2);
    for cause in [
        "to 55501 reached no partner: no subscription or registration",
        "to 55502 reached no partner: no partner has that number",
    ] {
        let incident = gateway.wait_for_incident("unmatched_message", cause).await;
        assert_eq!(incident["number"], PHONE);
        gateway.wait_for_log(cause).await;
    }
    assert!(
        !gateway.log().contains("fishing"),
        "the log has message text"
    );
}

#[tokio::test]
async fn a_partner_gets_no_more_messages_on_a_number_that_is_taken_away() {
    let gateway = setup().start().await;
    gateway.put_partner("other", json!({})).await.assert_ok();
    gateway
        .app()
        .subscribe("old", "55501", "JOIN")
        .await
        .assert_ok();

    gateway
        .put_partner("app", json!({"numbers": []}))
        .await
        .assert_ok();
    let other = gateway.partner("other");
    other.subscribe("new", "55501", "JOIN").await.assert_ok();
    gateway.smsc.deliver_mo_text("join").await;

    assert_eq!(gateway.endpoint.wait_for_mo_texts("/new", 1).await.len(), 1);
    assert!(gateway.endpoint.requests_to("/old").is_empty());
    // Giving the number back to `app` is refused, because its old subscription would overlap the
    // other partner's subscription to the same keyword.
    assert_eq!(gateway.put_partner("app", json!({})).await.status, 409);
}

#[tokio::test]
async fn characters_that_xml_or_sql_cannot_carry_do_no_harm() {
    let gateway = setup().start().await;
    gateway
        .app()
        .subscribe("all", "55501", "")
        .await
        .assert_ok();

    // In UCS-2: "a", NUL, a control character, half of a surrogate pair, and an apostrophe.
    let mo = json!({"hex": ["006100000001d83d0027"], "data_coding": 8});
    gateway.smsc.deliver_mo(mo).await;

    let received = gateway.endpoint.wait_for_mo_texts("/all", 1).await;
    assert_eq!(received, ["a\u{FFFD}\u{FFFD}\u{FFFD}'"]);
}

#[tokio::test]
async fn the_port_of_a_message_that_a_partner_gets_as_text_is_recorded() {
    let gateway = setup().start().await;
    gateway.register("all", json!({})).await.assert_ok();

    let to_port = json!({"text": "data", "port": 16001});
    gateway.smsc.deliver_mo(to_port).await;

    assert_eq!(gateway.app().take_received_texts("all").await, ["data"]);
    let incident = gateway.wait_for_incident("ignored_pdu", "port 16001").await;
    assert_eq!(incident["partner"], "app");
}

#[tokio::test]
async fn a_voicemail_command_is_unmatched_only_if_nobody_answers_it() {
    let gateway = setup().voicemail("").start().await;
    let activate = "Activate:pv=12;ct=X;pt=5499;//X";
    gateway.activated_phone(PHONE, activate).await;

    // The partner that hosts the second mailbox has not subscribed to the voicemail number.
    let grant = json!({"voicemail": true});
    gateway.put_partner("app", grant).await.assert_ok();
    let hosted = json!({"hosted_by": "app"});
    gateway.add_subscriber(CALLER, hosted).await;
    let command = json!({"from": CALLER, "to": "9990", "text": activate});
    gateway.smsc.deliver_mo(command).await;

    let page = gateway.admin_get("/messages?direction=in").await;
    let statuses = field_of_each(&page["messages"], "status");
    assert_eq!(statuses, ["unmatched", "received"]);
    let unmatched = r#"inbound_total{outcome="unmatched"}"#;
    assert_eq!(gateway.metric(unmatched).await, 1);

    let ids = field_of_each(&page["messages"], "id");
    let unanswered = gateway.admin_get(&format!("/messages/{}", ids[0])).await;
    assert_contains(&unanswered.to_string(), "no partner has subscribed to it");
    let answered = gateway.admin_get(&format!("/messages/{}", ids[1])).await;
    assert_eq!(
        field_of_each(&answered["timeline"], "detail"),
        ["a voicemail command, which the gateway answered"]
    );
}
