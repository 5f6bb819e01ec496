use crate::support::*;

#[tokio::test]
async fn separate_binds_send_and_receive() {
    let world = setup()
        .smsc("mode = 'separate'\nbinds = 2")
        .quirks(json!({"answer_delay_ms": 20}))
        .start()
        .await;
    world.wait_for_metric("smsc_binds{smsc=\"main\"}", 4).await;
    let id = world.app().send(&strs(&numbers(100)), "hello").await;
    world.app().wait_for_status(&id, &[DELIVERED; 100]).await;
    let used: std::collections::HashSet<String> = world
        .smsc
        .submits()
        .await
        .iter()
        .map(|submit| submit["bind"].to_string())
        .collect();
    assert_eq!(
        (used.len(), world.smsc.count("bind_attempts").await),
        (2, 4)
    );
}

#[tokio::test]
async fn a_silent_bind_is_given_up_and_rebound_past_already_bound() {
    let world = setup()
        .smsc("enquire_link_interval = '100ms'\nresponse_timeout = '700ms'")
        .start()
        .await;
    world.smsc.wait_for_count("enquire_links", 2).await;
    world.smsc.set(json!({"silent": true})).await;
    let id = world.app().send(&[PHONE], "hello").await;
    wait_until("the bind to be given up", async || {
        world.metric("smsc_binds{smsc=\"main\"}").await == 0
    })
    .await;
    world
        .smsc
        .set(json!({"silent": false, "refuse_binds": 3}))
        .await;
    world.app().wait_for_status(&id, &[DELIVERED]).await;
    assert!(world.smsc.count("bind_attempts").await >= 5);
}

#[tokio::test]
async fn what_was_in_flight_on_a_dropped_bind_is_sent_again() {
    let world = setup().quirks(json!({"ignore_next": 10})).start().await;
    let id = world.app().send(&strs(&numbers(30)), "hello").await;
    world.smsc.wait_for_count("submits", 10).await;
    world.smsc.drop_binds().await;
    world.app().wait_for_status(&id, &[DELIVERED; 30]).await;
    assert_eq!(world.smsc.count("submits").await, 40);
}

#[tokio::test]
async fn a_wrong_password_is_logged_and_messages_queue() {
    let world = setup().smsc("password = 'wrong'").start().await;
    let id = world.app().send(&[PHONE], "hello").await;
    world.smsc.wait_for_count("bind_attempts", 2).await;
    assert_eq!(world.app().status(&id).await, [WAITING]);
    assert_contains(&world.log(), "invalid password");
    assert_eq!(
        Reply::of(world.http.get(world.admin_url("/readyz")))
            .await
            .status,
        200
    );
}

#[tokio::test]
async fn tls_works_with_a_trusted_certificate_and_only_then() {
    for trusted in [true, false] {
        let smsc = Simulator::start(json!({})).await;
        let front = TlsFront::before(smsc.address().to_owned()).await;
        let trust = if trusted {
            format!("tls_ca_file = '{}'", front.certificate.path().display())
        } else {
            String::new()
        };
        let world = setup()
            .smsc(&format!(
                "address = '{}'\ntls = true\n{trust}",
                front.address
            ))
            .start_with(smsc)
            .await;
        if trusted {
            world.app().send_until(PHONE, "hello", DELIVERED).await;
        } else {
            wait_until("the refusal", async || world.log().contains("TLS failed")).await;
            assert_eq!(world.smsc.count("bind_attempts").await, 0);
        }
    }
}

#[tokio::test]
async fn two_smscs_share_the_work_and_each_message_stays_with_one() {
    let second = Simulator::start(json!({"answer_delay_ms": 20})).await;
    let config = format!(
        "smsc = [{{ name = 'second', address = '{}', system_id = 'x', password = 'long-smsc-secret' }}]",
        second.address()
    );
    let world = setup()
        .config(&config)
        .quirks(json!({"answer_delay_ms": 20}))
        .start()
        .await;
    tokio::join!(
        world.smsc.wait_for_count("binds", 1),
        second.wait_for_count("binds", 1)
    );
    let id = world
        .app()
        .send(&strs(&numbers(40)), &"a".repeat(400))
        .await;
    world.app().wait_for_status(&id, &[DELIVERED; 40]).await;
    assert!(world.smsc.count("submits").await > 0 && second.count("submits").await > 0);
    for number in numbers(40) {
        assert_eq!(
            [
                world.smsc.handset(&number).await,
                second.handset(&number).await
            ]
            .concat(),
            ["a".repeat(400)]
        );
    }
}

#[tokio::test]
async fn damaged_pdus_are_salvaged_or_refused_for_good_and_the_bind_stays() {
    let world = setup()
        .quirks(json!({"sequence_from": 0x7FFF_FFFD}))
        .start()
        .await;
    world.register("all", json!({})).await.ok();
    world
        .smsc
        .deliver(json!({"text": "cut", "damage": "cut_tlv"}))
        .await;
    world
        .smsc
        .deliver(json!({"text": "lost", "damage": "cut_short"}))
        .await;
    world
        .smsc
        .deliver(json!({"text": "named", "from": "Café <1>"}))
        .await;
    world.smsc.text("id:1 stat:DELIVRD").await;
    let reply = world.app().ask_received("all").await;
    assert_eq!(reply.all("message"), ["cut", "named", "id:1 stat:DELIVRD"]);
    assert_eq!(reply.all("senderAddress")[1], "Caf%C3%A9%20%3C1%3E");
    assert_eq!(
        (
            world.smsc.count("refused_for_good").await,
            world.smsc.count("bind_attempts").await
        ),
        (1, 1)
    );
    assert_eq!(world.metric("smsc_bad_pdus_total{smsc=\"main\"}").await, 2);
}

#[tokio::test]
async fn a_message_that_costs_the_bind_each_time_is_set_apart_and_given_up() {
    let world = setup().quirks(down()).start().await;
    let id = world.app().send(&["+15555550199", PHONE], "hello").await;
    world.smsc.set(up()).await;
    world
        .app()
        .wait_for_status(&id, &[UNCERTAIN, DELIVERED])
        .await;
    let submits = world.smsc.submits().await;
    assert_eq!(
        submits
            .iter()
            .filter(|submit| submit["to"]["address"] == "15555550199")
            .count(),
        5
    );
}

#[tokio::test]
async fn a_message_that_wants_a_receipt_takes_any_smsc_that_gives_one() {
    let (without, with) = (
        Simulator::start(json!({})).await,
        Simulator::start(down()).await,
    );
    let section = |name: &str, smsc: &Simulator, receipts: bool| {
        format!(
            "{{ name = '{name}', address = '{}', system_id = 'x', password = 'long-smsc-secret', receipts = {receipts}, max_rebind_delay = '100ms' }}",
            smsc.address()
        )
    };
    let config = format!(
        "smsc = [{}, {}]",
        section("without", &without, false),
        section("with", &with, true)
    );
    let world = setup().config(&config).quirks(down()).start().await;
    without.wait_for_count("binds", 1).await;
    let id = world.app().send(&[PHONE], "hello").await;
    with.set(up()).await;
    world.app().wait_for_status(&id, &[DELIVERED]).await;
    assert_eq!(without.count("submits").await, 0);
}
