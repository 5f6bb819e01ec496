use crate::support::*;

#[tokio::test]
async fn only_allowed_destinations_are_sent_to() {
    let world = setup().start().await;
    world
        .put_partner("app", json!({"destinations": ["44"]}))
        .await
        .is_problem(400, "write \"+44\"");
    world
        .command("partner set app --destination +1555 --destination short:7")
        .await
        .says("+1555, short:7");
    for to in ["+447700900123", "1555"] {
        world
            .app()
            .call("sendSms", &sms(&[to], "no"))
            .await
            .is_fault("POL0001", &["destination"], "allowed destinations");
    }
    let id = world
        .app()
        .send(&[PHONE, "+447700900123", "7001"], "some")
        .await;
    world
        .app()
        .wait_for_status(&id, &[DELIVERED, IMPOSSIBLE, DELIVERED])
        .await;
    assert_eq!(world.smsc.count("submits").await, 2);
}

#[tokio::test]
async fn a_suspended_partner_is_refused_and_its_backlog_waits() {
    let world = setup().quirks(down()).start().await;
    let held = world.app().send(&[PHONE], "held").await;
    world
        .command("partner set app --suspended")
        .await
        .says("true");
    world
        .app()
        .call("sendSms", &sms(&[PHONE], "no"))
        .await
        .is_fault("POL0001", &["suspended"], "suspended");
    world.smsc.set(up()).await;
    world.put_partner("other", json!({})).await.ok();
    world
        .partner("other")
        .send_until(PHONE, "later", DELIVERED)
        .await;
    assert_eq!(
        world.get("/overview").await["waiting"],
        json!([{"partner": "app", "messages": 1}])
    );
    world
        .command("partner set app --suspended=false")
        .await
        .says("app");
    world.app().wait_for_status(&held, &[DELIVERED]).await;
    assert_eq!(world.smsc.handset(PHONE).await, ["later", "held"]);
}

#[tokio::test]
async fn both_passwords_and_their_tokens_hold_during_the_overlap() {
    let world = setup().start().await;
    let asking = world
        .app()
        .rest()
        .request("POST", "/oauth/v3/token")
        .body("grant_type=client_credentials");
    let token = Reply::of(asking).await.json()["access_token"].take();
    let works = async |request: reqwest::RequestBuilder| Reply::of(request).await.status == 200;
    let with = async |password: &str| {
        works(
            world
                .http
                .get(world.url(REQUESTS))
                .basic_auth("app", Some(password)),
        )
        .await
    };
    let new = world
        .command("partner rotate-password app")
        .await
        .out
        .trim()
        .to_owned();
    world
        .command("partner set app --rate 100")
        .await
        .says("former_password_until");
    world.restart().await;
    assert!(with(PASSWORD).await && with(&new).await);
    assert!(
        works(
            world
                .http
                .get(world.url(REQUESTS))
                .bearer_auth(token.as_str().unwrap())
        )
        .await
    );

    assert!(world.command("partner rotate-password app").await.ok);
    assert!(
        with(PASSWORD).await,
        "a second rotation leaves the first overlap"
    );
    world
        .command("partner rotate-password app --overlap 2y")
        .await
        .fails("a year at most");
    let chosen = world
        .admin(
            "POST",
            "/partners/app/password",
            json!({"password": "third", "overlap": "0s"}),
        )
        .await;
    assert_eq!(chosen.ok().json(), json!({"password": null}));
    assert!(with("third").await && !with(&new).await && !with(PASSWORD).await);
    world
        .admin(
            "POST",
            "/partners/app/password",
            json!({"password": "fourth"}),
        )
        .await
        .ok();
    world
        .put_partner("app", json!({"password": "fifth"}))
        .await
        .ok();
    assert!(with("fifth").await && !with("fourth").await && !with("third").await);
}

#[tokio::test]
async fn a_sandbox_partner_reaches_only_the_simulator_that_is_built_in() {
    let world = setup().start().await;
    world
        .put_partner("app", json!({"sandbox": true}))
        .await
        .ok();
    let id = world.app().send(&[PHONE, "+15555550191"], "a trial").await;
    world
        .app()
        .wait_for_status(&id, &[DELIVERED, IMPOSSIBLE])
        .await;
    world
        .command(&format!("phone read {PHONE}"))
        .await
        .says("a trial");
    world.app().subscribe("inbound", "55501", "").await.ok();
    world
        .command(&format!("phone send {PHONE} 55501 answer"))
        .await
        .says("Sent");
    assert_eq!(world.endpoint.messages("/inbound", 1).await, ["answer"]);
    assert_eq!(
        each(&world.get("/usage").await["usage"], "outcome"),
        ["received", "sandbox"]
    );
    assert_eq!(world.smsc.count("submits").await, 0);
}

#[tokio::test]
async fn a_configured_simulator_gets_the_sandbox_and_nothing_real() {
    let simulator = Simulator::start(json!({})).await;
    let world = setup()
        .quirks(down())
        .link(
            "trial",
            &simulator,
            &format!("simulator_url = '{}'", simulator.url("")),
        )
        .start()
        .await;
    let real = world.app().send(&[PHONE], "real").await;
    world
        .put_partner("app", json!({"sandbox": true}))
        .await
        .ok();
    world.app().send_until(PHONE, "a trial", DELIVERED).await;
    assert_eq!(
        each(
            &world.get(&format!("/handsets/{PHONE}/messages")).await["messages"],
            "text"
        ),
        ["a trial"]
    );
    world.smsc.set(up()).await;
    world.app().wait_for_status(&real, &[DELIVERED]).await;
    assert_eq!(
        [
            world.smsc.handset(PHONE).await,
            simulator.handset(PHONE).await
        ],
        [["real"], ["a trial"]]
    );
}

#[tokio::test]
async fn a_suspended_partners_backlog_can_be_dropped_and_goes_when_it_is_deleted() {
    let world = setup().quirks(down()).start().await;
    world.put_partner("other", json!({})).await.ok();
    for partner in ["app", "app", "app", "other"] {
        world
            .partner(partner)
            .send(&strs(&numbers(900)), "spam")
            .await;
    }
    world
        .command("partner drop-backlog app")
        .await
        .fails("suspend the partner first");
    for partner in ["app", "other"] {
        world
            .put_partner(partner, json!({"suspended": true}))
            .await
            .ok();
    }
    world.command("partner drop-backlog app").await.says("2700");
    world.command("partner remove other").await.says("Removed");
    assert_eq!(world.metric("backlog{queue=\"sms\"}").await, 0);
}

#[tokio::test]
async fn a_sandbox_message_draws_no_reply_away_from_another_partner() {
    let world = setup().start().await;
    world
        .put_partner("trial", json!({"sandbox": true}))
        .await
        .ok();
    for partner in ["app", "trial"] {
        world
            .admin(
                "PUT",
                &format!("/partners/{partner}/registrations/replies"),
                json!({"number": "55501", "replies": true}),
            )
            .await
            .ok();
        world
            .partner(partner)
            .send_until(PHONE, "a question", DELIVERED)
            .await;
    }
    world.smsc.text("an answer").await;
    assert_eq!(world.app().received("replies").await, ["an answer"]);
}
