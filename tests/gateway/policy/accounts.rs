//! The controls on a partner's account: destinations, suspension, passwords and the sandbox.

use crate::support::*;

#[tokio::test]
async fn only_allowed_destinations_are_sent_to() {
    let gateway = setup().start().await;
    let app = gateway.app();

    let without_plus = json!({"destinations": ["44"]});
    let refused = gateway.put_partner("app", without_plus).await;
    refused.is_problem(400, "write \"+44\"");
    gateway
        .command("partner set app --destination +1555 --destination short:7")
        .await
        .says("+1555, short:7");

    // A request with no allowed recipient is refused as a whole.
    for to in ["+447700900123", "1555"] {
        let refused = app.call("sendSms", &sms(&[to], "no")).await;
        refused.is_fault("POL0001", &["destination"], "allowed destinations");
    }

    // In a mixed request, only the forbidden recipient fails.
    let id = app.send(&[PHONE, "+447700900123", "7001"], "some").await;
    app.wait_for_status(&id, &[DELIVERED, IMPOSSIBLE, DELIVERED])
        .await;
    assert_eq!(gateway.smsc.count("submits").await, 2);
}

#[tokio::test]
async fn a_suspended_partner_is_refused_and_its_backlog_waits() {
    let gateway = setup().quirks(down()).start().await;
    let app = gateway.app();
    let held_id = app.send(&[PHONE], "held").await;

    let suspend = "partner set app --suspended";
    gateway.command(suspend).await.says("true");
    let refused = app.call("sendSms", &sms(&[PHONE], "no")).await;
    refused.is_fault("POL0001", &["suspended"], "suspended");

    // Another partner's later message passes the suspended partner's backlog.
    gateway.smsc.set(up()).await;
    gateway.put_partner("other", json!({})).await.ok();
    let other = gateway.partner("other");
    other.send_until(PHONE, "later", DELIVERED).await;
    let waiting = &gateway.get("/overview").await["waiting"];
    assert_eq!(*waiting, json!([{"partner": "app", "messages": 1}]));

    let resume = "partner set app --suspended=false";
    gateway.command(resume).await.says("app");
    app.wait_for_status(&held_id, &[DELIVERED]).await;
    assert_eq!(gateway.smsc.handset(PHONE).await, ["later", "held"]);
}

#[tokio::test]
async fn both_passwords_and_their_tokens_hold_during_the_overlap() {
    let gateway = setup().start().await;
    let list_requests = || gateway.http.get(gateway.url(REQUESTS));
    let is_accepted = async |password: &str| {
        let request = list_requests().basic_auth("app", Some(password));
        Reply::of(request).await.status == 200
    };
    let old_token = gateway.app().rest().access_token().await;

    // The overlap outlives a change to the partner and a restart.
    let rotation = gateway.command("partner rotate-password app").await;
    let second_password = rotation.out.trim();
    let changed = gateway.command("partner set app --rate 100").await;
    changed.says("former_password_until");
    gateway.restart().await;
    assert!(is_accepted(PASSWORD).await);
    assert!(is_accepted(second_password).await);
    let with_old_token = Reply::of(list_requests().bearer_auth(&old_token)).await;
    assert_eq!(with_old_token.status, 200);

    let next_rotation = gateway.command("partner rotate-password app").await;
    next_rotation.assert_success();
    assert!(
        is_accepted(PASSWORD).await,
        "a second rotation must not end the first overlap"
    );
    gateway
        .command("partner rotate-password app --overlap 2y")
        .await
        .fails("a year at most");

    // A rotation with no overlap ends the earlier overlaps. A chosen password is not echoed.
    let rotate = async |body| gateway.admin("POST", "/partners/app/password", body).await;
    let reply = rotate(json!({"password": "third", "overlap": "0s"})).await;
    assert_eq!(reply.ok().json(), json!({"password": null}));
    assert!(is_accepted("third").await);
    assert!(!is_accepted(second_password).await);
    assert!(!is_accepted(PASSWORD).await);

    // Setting the password with PUT ends the overlaps too.
    rotate(json!({"password": "fourth"})).await.ok();
    let new_password = json!({"password": "fifth"});
    gateway.put_partner("app", new_password).await.ok();
    assert!(is_accepted("fifth").await);
    assert!(!is_accepted("fourth").await);
    assert!(!is_accepted("third").await);
}

#[tokio::test]
async fn a_sandbox_partner_reaches_only_the_simulator_that_is_built_in() {
    let gateway = setup().start().await;
    let app = gateway.app();
    let sandbox = json!({"sandbox": true});
    gateway.put_partner("app", sandbox).await.ok();

    let id = app.send(&[PHONE, UNDELIVERABLE_PHONE], "a trial").await;
    app.wait_for_status(&id, &[DELIVERED, IMPOSSIBLE]).await;
    let read_handset = format!("phone read {PHONE}");
    gateway.command(&read_handset).await.says("a trial");

    app.subscribe("inbound", "55501", "").await.ok();
    let send_mo = format!("phone send {PHONE} 55501 answer");
    gateway.command(&send_mo).await.says("Sent");
    assert_eq!(gateway.endpoint.messages("/inbound", 1).await, ["answer"]);

    let usage = gateway.get("/usage").await;
    assert_eq!(each(&usage["usage"], "outcome"), ["received", "sandbox"]);
    assert_eq!(gateway.smsc.count("submits").await, 0);
}

#[tokio::test]
async fn a_configured_simulator_gets_the_sandbox_and_nothing_real() {
    let sandbox_smsc = Simulator::start(json!({})).await;
    let marked_as_simulator = format!("simulator_url = '{}'", sandbox_smsc.url(""));
    let gateway = setup()
        .quirks(down())
        .link("trial", &sandbox_smsc, &marked_as_simulator)
        .start()
        .await;
    let app = gateway.app();

    // The real message waits for the real SMSC, although the simulator's link is up.
    let real_id = app.send(&[PHONE], "real").await;
    let sandbox = json!({"sandbox": true});
    gateway.put_partner("app", sandbox).await.ok();
    app.send_until(PHONE, "a trial", DELIVERED).await;
    let handset = gateway.get(&format!("/handsets/{PHONE}/messages")).await;
    assert_eq!(each(&handset["messages"], "text"), ["a trial"]);

    gateway.smsc.set(up()).await;
    app.wait_for_status(&real_id, &[DELIVERED]).await;
    assert_eq!(gateway.smsc.handset(PHONE).await, ["real"]);
    assert_eq!(sandbox_smsc.handset(PHONE).await, ["a trial"]);
}

#[tokio::test]
async fn a_suspended_partners_backlog_can_be_dropped_and_goes_when_it_is_deleted() {
    let gateway = setup().quirks(down()).start().await;
    gateway.put_partner("other", json!({})).await.ok();
    for id in ["app", "app", "app", "other"] {
        gateway.partner(id).send(&strs(&numbers(900)), "spam").await;
    }

    let drop_backlog = async || gateway.command("partner drop-backlog app").await;
    drop_backlog().await.fails("suspend the partner first");
    for id in ["app", "other"] {
        let suspension = json!({"suspended": true});
        gateway.put_partner(id, suspension).await.ok();
    }
    drop_backlog().await.says("2700");
    gateway
        .command("partner remove other")
        .await
        .says("Removed");

    assert_eq!(gateway.metric("backlog{queue=\"sms\"}").await, 0);
}

#[tokio::test]
async fn a_sandbox_message_draws_no_reply_away_from_another_partner() {
    let gateway = setup().start().await;
    let sandbox = json!({"sandbox": true});
    gateway.put_partner("trial", sandbox).await.ok();

    // The sandbox partner writes to the phone last, but the phone never sees that message.
    for id in ["app", "trial"] {
        let path = format!("/partners/{id}/registrations/replies");
        let registration = json!({"number": "55501", "replies": true});
        gateway.admin("PUT", &path, registration).await.ok();
        let partner = gateway.partner(id);
        partner.send_until(PHONE, "a question", DELIVERED).await;
    }

    gateway.smsc.text("an answer").await;
    assert_eq!(gateway.app().received("replies").await, ["an answer"]);
}
