//! Binding, losing and regaining a bind, and working with several binds and SMSCs.

use std::collections::HashSet;

use crate::support::*;

const BINDS_METRIC: &str = r#"smsc_binds{smsc="main"}"#;

/// An `[[smsc]]` section for a further simulator, as an inline table that ends with `more_keys`.
fn inline_smsc_table(name: &str, simulator: &Simulator, more_keys: &str) -> String {
    format!(
        "{{ name = '{name}', address = '{}', system_id = 'x', \
         password = 'long-smsc-secret'{more_keys} }}",
        simulator.address()
    )
}

#[tokio::test]
async fn separate_binds_send_and_receive() {
    let gateway = setup()
        .smsc("mode = 'separate'\nbinds = 2")
        .quirks(hold_answers())
        .start()
        .await;
    gateway.wait_for_metric(BINDS_METRIC, 4).await;

    let id = gateway
        .app()
        .send(&as_strs(&phone_numbers(100)), "hello")
        .await;
    // The window of each transmitter holds ten submits.
    gateway.smsc.wait_for_count("submits", 20).await;
    gateway.smsc.release().await;
    gateway.app().wait_for_status(&id, &[DELIVERED; 100]).await;

    let mut transmitters = HashSet::new();
    for submit in gateway.smsc.submits().await {
        transmitters.insert(submit["bind"].to_string());
    }
    assert_eq!(transmitters.len(), 2);
    assert_eq!(gateway.smsc.count("bind_attempts").await, 4);
}

#[tokio::test]
async fn a_silent_bind_is_dropped_and_bound_again_despite_already_bound_errors() {
    let gateway = setup()
        .smsc("enquire_link_interval = '100ms'\nresponse_timeout = '700ms'")
        .start()
        .await;
    gateway.smsc.wait_for_count("enquire_links", 2).await;

    gateway.smsc.set_quirks(json!({"silent": true})).await;
    let id = gateway.app().send(&[PHONE], "hello").await;
    wait_until("the bind to be given up", async || {
        gateway.metric(BINDS_METRIC).await == 0
    })
    .await;

    let quirks = json!({"silent": false, "refuse_binds": 3});
    gateway.smsc.set_quirks(quirks).await;
    gateway.app().wait_for_status(&id, &[DELIVERED]).await;
    assert!(gateway.smsc.count("bind_attempts").await >= 5);
}

#[tokio::test]
async fn submits_in_flight_on_a_dropped_bind_are_sent_again() {
    let gateway = setup().quirks(json!({"ignore_next": 10})).start().await;
    let id = gateway
        .app()
        .send(&as_strs(&phone_numbers(30)), "hello")
        .await;
    gateway.smsc.wait_for_count("submits", 10).await;

    gateway.smsc.drop_binds().await;

    gateway.app().wait_for_status(&id, &[DELIVERED; 30]).await;
    assert_eq!(gateway.smsc.count("submits").await, 30 + 10);
}

#[tokio::test]
async fn a_wrong_password_is_tried_only_once_and_explained_while_messages_queue() {
    // With separate binds, one transmitter and one receiver try the password.
    for (binds, attempts) in [
        ("binds = 1", 1),
        ("binds = 4", 1),
        ("binds = 3\nmode = 'separate'", 2),
    ] {
        let busy_smsc = Simulator::start(refuse_binds()).await;
        let gateway = setup()
            .smsc("password = 'wrong'")
            .smsc(binds)
            .extra_smsc("busy", &busy_smsc, "")
            .start()
            .await;

        let id = gateway.app().send(&[PHONE], "hello").await;
        let overview = wait_for("the link's error", async || {
            let overview = gateway.admin_get("/overview").await.to_string();
            overview.contains("invalid password").then_some(overview)
        })
        .await;

        // Another link that is refused for another reason tries several times meanwhile.
        busy_smsc.wait_for_count("bind_attempts", 8).await;
        gateway.smsc.wait_for_count("bind_attempts", attempts).await;
        assert_eq!(gateway.smsc.count("bind_attempts").await, attempts);
        assert_contains(&overview, "attempts are 5m apart");
        assert_eq!(gateway.app().statuses(&id).await, [WAITING]);
        gateway.wait_for_log("invalid password").await;
        assert_eq!(gateway.probe("/readyz").await, 200);
    }
}

/// Starts a gateway that logs only warnings and errors, and returns its line about a refused bind.
async fn warning_about_refused_bind(log_format: &str) -> String {
    let log_settings = format!("log = {{ level = 'warn', format = '{log_format}' }}");
    let gateway = setup()
        .config(&log_settings)
        .quirks(refuse_binds())
        .start()
        .await;
    gateway.smsc.wait_for_count("bind_attempts", 2).await;

    let log = gateway.log();
    assert!(!log.contains("serving"), "an info event is logged: {log}");
    let warning = log.lines().find(|line| line.contains("cannot bind"));
    warning.unwrap().to_owned()
}

#[tokio::test]
async fn a_warning_names_its_bind_even_when_info_is_not_logged() {
    let text = warning_about_refused_bind("text").await;
    assert_contains(&text, r#"smpp{smsc="main" bind=1 role=Transceiver}"#);

    let json: Value = serde_json::from_str(&warning_about_refused_bind("json").await).unwrap();
    assert_eq!(
        json["span"],
        json!({"name": "smpp", "smsc": "main", "bind": 1, "role": "Transceiver"})
    );
}

#[tokio::test]
async fn tls_works_with_a_trusted_certificate_and_only_then() {
    for is_trusted in [true, false] {
        let simulator = Simulator::start(json!({})).await;
        let tls_proxy = TlsProxy::in_front_of(simulator.address().to_owned()).await;
        let mut settings = format!("address = '{}'\ntls = true\n", tls_proxy.address);
        if is_trusted {
            let ca_file = tls_proxy.certificate.path().display();
            settings += &format!("tls_ca_file = '{ca_file}'");
        }

        let gateway = setup().smsc(&settings).start_with(simulator).await;

        if is_trusted {
            gateway
                .app()
                .send_and_wait_for(PHONE, "hello", DELIVERED)
                .await;
        } else {
            wait_until("the refusal", async || gateway.log().contains("TLS failed")).await;
            assert_eq!(gateway.smsc.count("bind_attempts").await, 0);
        }
    }
}

#[tokio::test]
async fn two_smscs_share_the_work_and_each_message_stays_with_one() {
    let second_smsc = Simulator::start(hold_answers()).await;
    let config = format!("smsc = [{}]", inline_smsc_table("second", &second_smsc, ""));
    let gateway = setup().config(&config).quirks(hold_answers()).start().await;
    gateway.smsc.wait_for_count("binds", 1).await;
    second_smsc.wait_for_count("binds", 1).await;

    let recipients = phone_numbers(40);
    let three_parts = "a".repeat(400);
    let id = gateway
        .app()
        .send(&as_strs(&recipients), &three_parts)
        .await;
    gateway.smsc.wait_for_count("submits", 1).await;
    second_smsc.wait_for_count("submits", 1).await;
    gateway.smsc.release().await;
    second_smsc.release().await;
    gateway.app().wait_for_status(&id, &[DELIVERED; 40]).await;

    // A simulator's phone shows a message only if all its parts came through that simulator.
    for recipient in &recipients {
        let mut received = gateway.smsc.handset(recipient).await;
        received.extend(second_smsc.handset(recipient).await);
        assert_eq!(received, [three_parts.as_str()]);
    }
}

#[tokio::test]
async fn damaged_pdus_are_salvaged_or_refused_permanently_and_the_bind_stays() {
    // The SMSC's sequence numbers also wrap round during this test.
    let quirks = json!({"sequence_from": 0x7FFF_FFFD});
    let gateway = setup().quirks(quirks).start().await;
    gateway.register("all", json!({})).await.assert_ok();

    for mo in [
        json!({"text": "cut", "damage": "cut_tlv"}),
        json!({"text": "lost", "damage": "cut_short"}),
        json!({"text": "named", "from": "Café <1>"}),
        json!({"text": "id:1 stat:DELIVRD"}),
    ] {
        gateway.smsc.deliver_mo(mo).await;
    }

    let reply = gateway.app().get_received_sms("all").await;
    assert_eq!(
        reply.xml_texts("message"),
        ["cut", "named", "id:1 stat:DELIVRD"]
    );
    assert_eq!(reply.xml_texts("senderAddress")[1], "Caf%C3%A9%20%3C1%3E");
    assert_eq!(gateway.smsc.count("refused_for_good").await, 1);
    assert_eq!(gateway.smsc.count("bind_attempts").await, 1);
    assert_eq!(
        gateway.metric(r#"smsc_bad_pdus_total{smsc="main"}"#).await,
        2
    );
}

#[tokio::test]
async fn a_message_that_makes_the_smsc_drop_the_bind_is_sent_alone_and_then_given_up() {
    let gateway = setup().quirks(refuse_binds()).start().await;
    let app = gateway.app();
    let id = app.send(&[BIND_DROPPING_PHONE, PHONE], "hello").await;

    gateway.smsc.set_quirks(accept_binds()).await;
    app.wait_for_status(&id, &[UNCERTAIN, DELIVERED]).await;

    let submits = gateway.smsc.submits().await;
    let attempts = submits
        .iter()
        .filter(|submit| submit["to"]["address"] == BIND_DROPPING_PHONE.trim_start_matches('+'));
    assert_eq!(attempts.count(), 5);
}

#[tokio::test]
async fn a_message_that_wants_a_receipt_takes_any_smsc_that_gives_one() {
    let without_dlrs = Simulator::start(json!({})).await;
    let with_dlrs = Simulator::start(refuse_binds()).await;
    let keys = |receipts: bool| format!(", receipts = {receipts}, max_rebind_delay = '100ms'");
    let config = format!(
        "smsc = [{}, {}]",
        inline_smsc_table("without", &without_dlrs, &keys(false)),
        inline_smsc_table("with", &with_dlrs, &keys(true))
    );
    let gateway = setup().config(&config).quirks(refuse_binds()).start().await;
    without_dlrs.wait_for_count("binds", 1).await;

    let id = gateway.app().send(&[PHONE], "hello").await;
    with_dlrs.set_quirks(accept_binds()).await;

    gateway.app().wait_for_status(&id, &[DELIVERED]).await;
    assert_eq!(without_dlrs.count("submits").await, 0);
}
