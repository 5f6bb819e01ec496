use crate::support::*;

const EVENT: &str = "Event: message-summary";

async fn wait_for_end(world: &World) {
    wait_until("the subscription to end", async || {
        world
            .database
            .texts("SELECT id FROM watchers")
            .await
            .is_empty()
    })
    .await;
}

#[tokio::test]
async fn a_subscription_is_refreshed_fetched_ended_and_runs_out() {
    let world = setup()
        .sip(&format!("{TRUSTED}\nmin_expires = '2s'"))
        .start()
        .await;
    world.subscriber(PHONE, json!({})).await;
    let mut agent = world.agent().await;
    assert_eq!(
        agent
            .subscribe(ACCOUNT, &["Expires: 1"])
            .await
            .is(423)
            .header("Min-Expires"),
        "2"
    );
    assert_eq!(
        agent
            .subscribe("sip:*97@127.0.0.1", &["Expires: 2147483647"])
            .await
            .is(200)
            .header("Expires"),
        "7200"
    );
    assert_eq!(
        agent.notice().await.body(),
        format!(
            "Messages-Waiting: no\r\nMessage-Account: {ACCOUNT}\r\nVoice-Message: 0/0 (0/0)\r\n"
        )
    );
    agent
        .ask(
            "SUBSCRIBE",
            "sip:127.0.0.1",
            &[EVENT, "Expires: 600", "Contact: <sip:moved@127.0.0.1>"],
        )
        .await
        .is(200);
    let refreshed = agent.notice().await;
    assert_eq!(
        (refreshed.start(), refreshed.number()),
        ("NOTIFY sip:moved@127.0.0.1 SIP/2.0", 2)
    );
    agent
        .subscribe(ACCOUNT, &["CSeq: 1 SUBSCRIBE"])
        .await
        .is(500);
    agent.subscribe(ACCOUNT, &["Expires: 0"]).await.is(200);
    assert_eq!(
        agent.notice().await.header("Subscription-State"),
        "terminated;reason=timeout"
    );
    agent.subscribe(ACCOUNT, &[]).await.is(481);

    agent.forget();
    agent
        .subscribe("tel:+1-555-555-0101", &["Expires: 0"])
        .await
        .is(200);
    assert_contains(
        agent.notice().await.header("Subscription-State"),
        "terminated",
    );
    agent.forget();
    agent.subscribe(ACCOUNT, &["Expires: 2"]).await.is(200);
    assert_contains(agent.notice().await.header("Subscription-State"), "active");
    assert_eq!(
        agent.notice().await.header("Subscription-State"),
        "terminated;reason=timeout"
    );
    wait_for_end(&world).await;
}

#[tokio::test]
async fn what_is_not_ones_own_summary_is_refused() {
    let world = setup().sip(TRUSTED).start().await;
    world.subscriber(PHONE, json!({})).await;
    world.subscriber(CALLER, json!({})).await;
    let mut agent = world.agent().await;
    agent
        .subscribe("sip:+15555550102@home.example.net", &[])
        .await
        .is(403);
    agent
        .subscribe("sip:+15555550103@home.example.net", &[])
        .await
        .is(404);
    agent
        .ask(
            "SUBSCRIBE",
            ACCOUNT,
            &[
                EVENT,
                "P-Asserted-Identity: <sip:+15555550101@other.example>",
            ],
        )
        .await
        .is(403);
    agent.ask("SUBSCRIBE", ACCOUNT, &[EVENT]).await.is(401);
    assert_eq!(
        agent
            .ask("SUBSCRIBE", ACCOUNT, &["Event: presence"])
            .await
            .is(489)
            .header("Allow-Events"),
        "message-summary"
    );
    agent
        .subscribe(ACCOUNT, &["Accept: text/plain"])
        .await
        .is(406);
    agent.subscribe(ACCOUNT, &["Require: x"]).await.is(420);
    agent.ask("PUBLISH", ACCOUNT, &[]).await.is(405);
}

#[tokio::test]
async fn outside_the_trusted_networks_only_a_digest_counts() {
    let world = setup().sip("").start().await;
    let phone = world
        .subscriber(
            PHONE,
            json!({"sip_password": "desk-secret", "identities": ["sip:ann@home.example.net"]}),
        )
        .await;
    world.subscriber(CALLER, json!({})).await;
    let mut agent = world.agent().await;
    let mut attempt = async |uri: &str, user: &str, password: &str| {
        agent.forget();
        let proof =
            agent
                .subscribe(uri, &[])
                .await
                .is(401)
                .authorization("SUBSCRIBE", user, password);
        (
            agent
                .subscribe(uri, &[&proof, "Record-Route: <sip:127.0.0.1:9;lr>"])
                .await,
            proof,
        )
    };
    attempt(ACCOUNT, "15555550101", "wrong").await.0.is(403);
    attempt("tel:+15555550102", "15555550102", "")
        .await
        .0
        .is(403);
    attempt("tel:+15555550102", "ann", "desk-secret")
        .await
        .0
        .is(403);
    let (accepted, used) = attempt(ACCOUNT, "ann", "desk-secret").await;
    // It comes to the phone, whatever route that names.
    assert_eq!(
        agent.notice().await.header("From"),
        accepted.is(200).header("To")
    );
    assert_contains(
        agent
            .subscribe(ACCOUNT, &[&used])
            .await
            .is(401)
            .header("WWW-Authenticate"),
        "stale=true",
    );
    assert_contains(
        agent
            .subscribe(ACCOUNT, &[&used.replace("nonce=\"1", "nonce=\"2")])
            .await
            .is(401)
            .header("WWW-Authenticate"),
        "stale=true",
    );
    Caller::new(world.agent().await, 0)
        .await
        .invite(ACCOUNT, &[])
        .await
        .is(401);
    world
        .agent()
        .await
        .ask("REGISTER", ACCOUNT, &[])
        .await
        .is(401);

    phone.deposit().await;
    agent.until("1/0 (0/0)").await;
    phone.put(json!({"sip_password": "another"})).await.ok();
    let last = agent.notice().await;
    assert_eq!(
        (last.header("Subscription-State"), last.body()),
        ("terminated;reason=deactivated", "")
    );
    assert!(!world.log().contains("desk-secret"));
}

#[tokio::test]
async fn every_change_notifies_and_a_burst_ends_in_its_last_state() {
    let world = setup().sip(TRUSTED).start().await;
    let phone = world.activated(PHONE, ANDROID).await;
    let mut agent = world.watching().await;
    phone
        .upload("/messages", "audio/wav", wav(8000, 1))
        .await
        .ok();
    let held = agent.request().await;
    assert!(held.body().contains("\r\nTo: <+15555550101@") && !held.body().contains("From:"));
    for _ in 0..20 {
        phone.deposit().await;
    }
    agent.send(held.response("200 OK")).await;
    let burst = agent.notice().await;
    assert!(
        burst.voice() == "21/0 (0/0)" && burst.0.len() < 1300,
        "{burst:?}"
    );
    phone
        .admin("PATCH", "/messages/1", json!({"heard": true}))
        .await
        .ok();
    assert_eq!(agent.notice().await.voice(), "20/1 (0/0)");
    phone
        .imap("INBOX")
        .await
        .ok("STORE 2:* +FLAGS (\\Deleted)")
        .await;
    assert_eq!(agent.notice().await.voice(), "0/1 (0/0)");
    phone.admin("DELETE", "/messages/1", Value::Null).await.ok();
    assert_eq!(agent.notice().await.voice(), "0/0 (0/0)");
    let expiring = voice_mail(
        USER,
        &format!("Expires: {}\r\n", time(3).to_rfc2822()),
        &part("audio/amr", &amr(1)),
    );
    phone
        .upload("/messages", "message/rfc822", expiring)
        .await
        .ok();
    assert_eq!(
        [agent.notice().await.voice(), agent.notice().await.voice()],
        ["1/0 (0/0)", "0/0 (0/0)"]
    );
    phone.admin("DELETE", "", Value::Null).await.ok();
    assert_contains(
        agent.notice().await.header("Subscription-State"),
        "terminated",
    );
}

#[tokio::test]
async fn repeats_go_both_ways_and_a_rebooted_phone_has_one_subscription() {
    let world = setup().sip(TRUSTED).start().await;
    world.subscriber(PHONE, json!({})).await;
    let mut agent = world.agent().await;
    let request = agent.write(
        "SUBSCRIBE",
        ACCOUNT,
        &[EVENT, "P-Asserted-Identity: <tel:+15555550101>"],
        "",
    );
    agent.send(&request).await;
    let (accepted, notify) = (agent.receive().await, agent.receive().await);
    assert_contains(
        accepted.is(200).header("Via"),
        &format!(";rport={};received=127.0.0.1", agent.address().port()),
    );
    assert_eq!(agent.receive().await, notify);
    assert_eq!(agent.exchange(&request).await, accepted);
    agent.send(notify.response("200 OK")).await;
    agent.forget();
    let again = agent.subscribe(ACCOUNT, &[]).await;
    let ids = world.database.texts("SELECT id FROM watchers").await;
    assert!(ids.len() == 1 && again.header("To").ends_with(&ids[0]));
}

#[tokio::test]
async fn a_notify_that_cannot_be_delivered_ends_the_subscription() {
    let world = setup()
        .sip(&format!("{TRUSTED}\nt1 = '30ms'"))
        .start()
        .await;
    world.subscriber(PHONE, json!({})).await;
    for answer in [
        Some("481 Gone"),
        Some("302 Moved\r\nContact: <sip:other@127.0.0.1:9>"),
        None,
    ] {
        let mut agent = world.agent().await;
        agent.subscribe(ACCOUNT, &[]).await.is(200);
        let notify = agent.request().await;
        agent
            .send(notify.response(answer.unwrap_or("100 Trying")))
            .await;
        wait_for_end(&world).await;
        agent.subscribe(ACCOUNT, &[]).await.is(481);
    }
}

#[tokio::test]
async fn a_subscription_outlives_sigkill_with_what_it_has_not_been_told() {
    let world = setup().sip(TRUSTED).start().await;
    let phone = world.subscriber(PHONE, json!({})).await;
    let mut agent = world.watching().await;
    phone.deposit().await;
    let busy = agent.request().await;
    agent
        .send(busy.response("503 Later\r\nRetry-After: 1"))
        .await;
    let unanswered = agent.request().await;
    world.restart().await;
    agent.server = world.address("sip");
    let repeated = agent.notice().await;
    assert_eq!(
        (repeated.voice(), repeated.header("From")),
        ("1/0 (0/0)", busy.header("From"))
    );
    assert!(busy.number() < unanswered.number() && unanswered.number() < repeated.number());
    agent.subscribe(ACCOUNT, &[]).await.is(200);
    phone.deposit().await;
    agent.until("2/0 (0/0)").await;
}

#[tokio::test]
async fn a_phone_that_only_registers_is_notified_after_each_registration() {
    let world = setup().sip("").start().await;
    let phone = world
        .subscriber(
            PHONE,
            json!({"sip_password": "desk-secret", "unsolicited": "notify"}),
        )
        .await;
    let (mut agent, to) = (world.agent().await, format!("To: <{ACCOUNT}>"));
    let register = async |agent: &mut Agent, more: &[&str]| {
        let proof = agent
            .ask("REGISTER", "sip:home.example.net", &[&to])
            .await
            .authorization("REGISTER", "+15555550101", "desk-secret");
        agent
            .ask(
                "REGISTER",
                "sip:home.example.net",
                &[&[&*to, &proof], more].concat(),
            )
            .await
    };
    for _ in 0..2 {
        assert_eq!(
            register(&mut agent, &[]).await.is(200).all("Contact"),
            [format!(
                "<sip:phone@{};line=2>;expires=3600",
                agent.address()
            )]
        );
        let notify = agent.notice().await;
        assert_eq!(
            (notify.voice(), notify.header("To"), notify.header("Event")),
            ("0/0 (0/0)", &to[4..], "message-summary")
        );
    }
    register(&mut agent, &["User-Agent: baresip v1.0.0"])
        .await
        .is(200);
    phone.deposit().await;
    assert!(!agent.until("1/0 (0/0)").await.body().contains("To:"));
    assert!(
        register(&mut agent, &["Contact: *", "Expires: 0"])
            .await
            .is(200)
            .all("Contact")
            .is_empty()
    );
    wait_for_end(&world).await;
}

#[tokio::test]
async fn one_phone_can_watch_two_identities_and_a_password_change_spares_the_core() {
    let world = setup().sip(TRUSTED).start().await;
    let fields =
        json!({"identities": ["sip:work@pbx.example", "tel:+15555550102"], "sip_password": "one"});
    let (phone, mut agent) = (
        world.subscriber(PHONE, fields.clone()).await,
        world.agent().await,
    );
    world.subscriber(CALLER, json!({})).await;
    agent.subscribe("tel:+15555550102", &[]).await.is(403);
    agent
        .ask(
            "SUBSCRIBE",
            ACCOUNT,
            &[
                EVENT,
                "P-Asserted-Identity: <tel:5555550101;phone-context=+44>",
            ],
        )
        .await
        .is(403);
    for account in [ACCOUNT, "sip:work@pbx.example"] {
        agent.forget();
        agent.subscribe(account, &[]).await.is(200);
        agent.notice().await;
    }
    phone
        .put(merged(fields, json!({"sip_password": "two"})))
        .await
        .ok();
    phone.deposit().await;
    assert_eq!(
        [agent.notice().await.voice(), agent.notice().await.voice()],
        ["1/0 (0/0)"; 2]
    );
    assert_eq!(
        each(
            &phone.admin("GET", "/watchers", Value::Null).await.json()["items"],
            "kind"
        ),
        ["subscription"; 2]
    );
}

#[tokio::test]
async fn a_registered_phone_that_is_away_is_tried_again() {
    let world = setup()
        .sip(&format!("{TRUSTED}\nt1 = '20ms'"))
        .start()
        .await;
    world
        .subscriber(PHONE, json!({"unsolicited": "message"}))
        .await
        .deposit()
        .await;
    let mut agent = world.agent().await;
    agent.ask("REGISTER", ACCOUNT, &[]).await.is(200);
    let missed = agent.request().await;
    agent.send(missed.response("480 Away")).await;
    assert_eq!(agent.notice().await.body(), missed.body());
}
