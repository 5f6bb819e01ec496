//! The controls on a partner's account: destinations, suspension, passwords and the sandbox.

use crate::support::*;

#[tokio::test]
async fn only_allowed_destinations_are_sent_to() {
    let gateway = setup().start().await;
    let app = gateway.app();

    let without_plus = json!({"destinations": ["44"]});
    let refused = gateway.put_partner("app", without_plus).await;
    refused.assert_problem(400, "write \"+44\"");
    gateway
        .run_command("partner set app --destination +1555 --destination short:7")
        .await
        .assert_prints("+1555, short:7");

    // A request with no allowed recipient is refused as a whole.
    for to in ["+447700900123", "1555"] {
        let refused = app.call("sendSms", &send_sms_parts(&[to], "no")).await;
        refused.assert_fault("POL0001", &["destination"], "allowed destinations");
    }

    // In a mixed request, only the forbidden recipient fails.
    let id = app.send(&[PHONE, "+447700900123", "7001"], "some").await;
    app.wait_for_status(&id, &[DELIVERED, IMPOSSIBLE, DELIVERED])
        .await;
    assert_eq!(gateway.smsc.count("submits").await, 2);
}

#[tokio::test]
async fn a_suspended_partner_is_refused_and_its_backlog_waits() {
    let gateway = setup().quirks(refuse_binds()).start().await;
    let app = gateway.app();
    let held_id = app.send(&[PHONE], "held").await;

    let suspend = "partner set app --suspended";
    gateway.run_command(suspend).await.assert_prints("true");
    let refused = app.call("sendSms", &send_sms_parts(&[PHONE], "no")).await;
    refused.assert_fault("POL0001", &["suspended"], "suspended");

    // Another partner's later message overtakes the suspended partner's backlog.
    gateway.smsc.set_quirks(accept_binds()).await;
    gateway.put_partner("other", json!({})).await.assert_ok();
    let other = gateway.partner("other");
    other.send_and_wait_for(PHONE, "later", DELIVERED).await;
    let waiting = &gateway.admin_get("/overview").await["waiting"];
    assert_eq!(*waiting, json!([{"partner": "app", "messages": 1}]));

    let resume = "partner set app --suspended=false";
    gateway.run_command(resume).await.assert_prints("app");
    app.wait_for_status(&held_id, &[DELIVERED]).await;
    assert_eq!(gateway.smsc.handset(PHONE).await, ["later", "held"]);
}

#[tokio::test]
async fn both_passwords_and_their_tokens_hold_during_the_overlap() {
    let gateway = setup().start().await;
    let list_requests = || gateway.http.get(gateway.url(REQUESTS_PATH));
    let is_accepted = async |password: &str| {
        let request = list_requests().basic_auth("app", Some(password));
        Reply::fetch(request).await.status == 200
    };
    let old_token = gateway.app().rest().access_token().await;

    // The overlap, during which the old password still works, outlives a change to the partner and
    // a restart.
    let rotation = gateway.run_command("partner rotate-password app").await;
    let second_password = rotation.stdout.trim();
    let changed = gateway.run_command("partner set app --rate 100").await;
    changed.assert_prints("former_password_until");
    gateway.restart().await;
    assert!(is_accepted(PASSWORD).await);
    assert!(is_accepted(second_password).await);
    let with_old_token = Reply::fetch(list_requests().bearer_auth(&old_token)).await;
    assert_eq!(with_old_token.status, 200);

    let next_rotation = gateway.run_command("partner rotate-password app").await;
    next_rotation.assert_success();
    assert!(
        is_accepted(PASSWORD).await,
        "a second rotation must not end the first overlap"
    );
    gateway
        .run_command("partner rotate-password app --overlap 2y")
        .await
        .assert_fails_with("a year at most");

    // A rotation with an overlap of zero ends all the earlier passwords at once. A password that
    // the operator chose is not echoed in the reply.
    let rotate = async |body| gateway.admin("POST", "/partners/app/password", body).await;
    let reply = rotate(json!({"password": "third", "overlap": "0s"})).await;
    assert_eq!(reply.assert_ok().json(), json!({"password": null}));
    assert!(is_accepted("third").await);
    assert!(!is_accepted(second_password).await);
    assert!(!is_accepted(PASSWORD).await);

    // Setting the password with PUT also ends all the earlier passwords at once.
    rotate(json!({"password": "fourth"})).await.assert_ok();
    let new_password = json!({"password": "fifth"});
    gateway.put_partner("app", new_password).await.assert_ok();
    assert!(is_accepted("fifth").await);
    assert!(!is_accepted("fourth").await);
    assert!(!is_accepted("third").await);
}

#[tokio::test]
async fn a_sandbox_partner_reaches_only_the_simulator_that_is_built_in() {
    let gateway = setup().start().await;
    let app = gateway.app();
    let sandbox = json!({"sandbox": true});
    gateway.put_partner("app", sandbox).await.assert_ok();

    let id = app.send(&[PHONE, UNDELIVERABLE_PHONE], "a trial").await;
    app.wait_for_status(&id, &[DELIVERED, IMPOSSIBLE]).await;
    let read_handset = format!("phone read {PHONE}");
    gateway
        .run_command(&read_handset)
        .await
        .assert_prints("a trial");

    app.subscribe("inbound", "55501", "").await.assert_ok();
    let send_mo = format!("phone send {PHONE} 55501 answer");
    gateway.run_command(&send_mo).await.assert_prints("Sent");
    assert_eq!(
        gateway.endpoint.wait_for_mo_texts("/inbound", 1).await,
        ["answer"]
    );

    let usage = gateway.admin_get("/usage").await;
    assert_eq!(
        field_of_each(&usage["usage"], "outcome"),
        ["received", "sandbox"]
    );
    assert_eq!(gateway.smsc.count("submits").await, 0);
}

#[tokio::test]
async fn a_configured_simulator_gets_the_sandbox_and_nothing_real() {
    let sandbox_smsc = Simulator::start(json!({})).await;
    let marked_as_simulator = format!("simulator_url = '{}'", sandbox_smsc.url(""));
    let gateway = setup()
        .quirks(refuse_binds())
        .extra_smsc("trial", &sandbox_smsc, &marked_as_simulator)
        .start()
        .await;
    let app = gateway.app();

    // The real message waits for the real SMSC, although the simulator's link is up.
    let real_id = app.send(&[PHONE], "real").await;
    let sandbox = json!({"sandbox": true});
    gateway.put_partner("app", sandbox).await.assert_ok();
    app.send_and_wait_for(PHONE, "a trial", DELIVERED).await;
    let handset = gateway
        .admin_get(&format!("/handsets/{PHONE}/messages"))
        .await;
    assert_eq!(field_of_each(&handset["messages"], "text"), ["a trial"]);

    gateway.smsc.set_quirks(accept_binds()).await;
    app.wait_for_status(&real_id, &[DELIVERED]).await;
    assert_eq!(gateway.smsc.handset(PHONE).await, ["real"]);
    assert_eq!(sandbox_smsc.handset(PHONE).await, ["a trial"]);
}

#[tokio::test]
async fn a_suspended_partners_backlog_can_be_dropped_and_goes_when_it_is_deleted() {
    let gateway = setup().quirks(refuse_binds()).start().await;
    gateway.put_partner("other", json!({})).await.assert_ok();
    for id in ["app", "app", "app", "other"] {
        gateway
            .partner(id)
            .send(&as_strs(&phone_numbers(900)), "spam")
            .await;
    }

    let drop_backlog = async || gateway.run_command("partner drop-backlog app").await;
    drop_backlog()
        .await
        .assert_fails_with("suspend the partner first");
    for id in ["app", "other"] {
        let suspension = json!({"suspended": true});
        gateway.put_partner(id, suspension).await.assert_ok();
    }
    drop_backlog().await.assert_prints("2700");
    gateway
        .run_command("partner remove other")
        .await
        .assert_prints("Removed");

    assert_eq!(gateway.metric("backlog{queue=\"sms\"}").await, 0);
}

#[tokio::test]
async fn a_sandbox_message_draws_no_reply_away_from_another_partner() {
    let gateway = setup().start().await;
    let sandbox = json!({"sandbox": true});
    gateway.put_partner("trial", sandbox).await.assert_ok();

    // The sandbox partner writes to the phone last, but the phone never sees that message.
    for id in ["app", "trial"] {
        let path = format!("/partners/{id}/registrations/replies");
        let registration = json!({"number": "55501", "replies": true});
        gateway.admin("PUT", &path, registration).await.assert_ok();
        let partner = gateway.partner(id);
        partner
            .send_and_wait_for(PHONE, "a question", DELIVERED)
            .await;
    }

    gateway.smsc.deliver_mo_text("an answer").await;
    assert_eq!(
        gateway.app().take_received_texts("replies").await,
        ["an answer"]
    );
}
