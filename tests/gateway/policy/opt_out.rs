//! STOP and START words, and the opt-out lists that they change.

use crate::support::*;

#[tokio::test]
async fn stop_is_enforced_for_one_sender_and_forwarded_and_start_undoes_it() {
    let gateway = setup().start().await;
    let app = gateway.app();
    let smsc = &gateway.smsc;
    gateway
        .run_command("partner stop-words app 55501 --stop STOP --stop Arrêt")
        .await
        .assert_prints("START");
    app.subscribe("inbound", "55501", "JOIN").await.assert_ok();

    // A word that only begins with STOP changes nothing.
    smsc.deliver_mo_text("stopwatch").await;
    app.send_and_wait_for(PHONE, "before", DELIVERED).await;

    // A stop word counts whatever its case and punctuation, and the opt-out survives a restart.
    smsc.deliver_mo_text(" ARRÊT, merci!").await;
    gateway.restart().await;
    let barred_id = app.send(&[PHONE, CALLER], "barred").await;
    app.wait_for_status(&barred_id, &[IMPOSSIBLE, DELIVERED])
        .await;
    let barred = gateway.admin_get(&format!("/messages/{barred_id}")).await;
    assert_eq!(barred["reason"], "the recipient has opted out");

    // The partner's other senders still reach the phone.
    let from_bakery = send_sms_parts(&[PHONE], "other") + "<p:senderName>Bakery</p:senderName>";
    let bakery_id = app.call("sendSms", &from_bakery).await.request_id();
    app.wait_for_status(&bakery_id, &[DELIVERED]).await;
    let opt_outs = gateway.run_command("partner opt-outs app 55501").await;
    opt_outs.assert_prints(PHONE);

    smsc.deliver_mo_text("start").await;
    app.send_and_wait_for(PHONE, "after", DELIVERED).await;
    assert_eq!(smsc.handset(PHONE).await, ["before", "other", "after"]);

    // The partner is forwarded both the stop word and the start word, although neither matches its
    // keyword.
    let forwarded = async || gateway.endpoint.wait_for_mo_texts("/inbound", 2).await;
    wait_until("both words", async || {
        forwarded().await.last().is_some_and(|text| text == "start")
    })
    .await;
    assert_eq!(forwarded().await[0], " ARRÊT, merci!");
}

#[tokio::test]
async fn on_a_shared_number_stop_is_forwarded_to_each_partner_that_has_the_word() {
    let gateway = setup().start().await;
    let opt_out = json!({"opt_out": [{"sender": "Bakery", "number": "55501"}]});
    gateway.put_partner("app", opt_out).await.assert_ok();
    gateway.put_partner("other", json!({})).await.assert_ok();
    let keyword = json!({"criteria": "ORDER"});
    gateway.register("orders", keyword).await.assert_ok();
    let other = gateway.partner("other");
    other.subscribe("other", "55501", "").await.assert_ok();

    // The phone has not opted out of `app`, so this START goes only to the catch-all of `other`.
    gateway.smsc.deliver_mo_text("start").await;
    gateway.smsc.deliver_mo_text("stop").await;

    assert_eq!(gateway.app().take_received_texts("orders").await, ["stop"]);
    let others_texts = gateway.endpoint.wait_for_mo_texts("/other", 2).await;
    assert_eq!(others_texts, ["start", "stop"]);
    other
        .send_and_wait_for(PHONE, "not barred", DELIVERED)
        .await;
}

#[tokio::test]
async fn an_opt_out_also_stops_messages_that_are_already_waiting() {
    let gateway = setup()
        .smsc("rate = 20")
        .quirks(refuse_binds())
        .start()
        .await;
    let app = gateway.app();
    let smsc = &gateway.smsc;
    let opt_out = json!({"opt_out": [{"sender": "55501"}]});
    gateway.put_partner("app", opt_out).await.assert_ok();

    // The SMSC is down, so this message waits in the store.
    let stored_id = app.send(&[PHONE], "in the store").await;
    let opt_out_command = format!("partner opt-out app 55501 {PHONE}");
    gateway
        .run_command(&opt_out_command)
        .await
        .assert_prints("opted out");
    smsc.set_quirks(accept_binds()).await;
    app.wait_for_status(&stored_id, &[IMPOSSIBLE]).await;
    let opt_in_command = format!("partner opt-in app 55501 {PHONE}");
    gateway
        .run_command(&opt_in_command)
        .await
        .assert_prints("opted in");

    // The SMSC does not answer, so this message waits in memory behind forty others.
    smsc.set_quirks(hold_answers()).await;
    app.send(&as_strs(&phone_numbers(40)), "ahead").await;
    let queued_id = app.send(&[PHONE], "in memory").await;
    smsc.deliver_mo_text("STOP").await;
    smsc.release().await;
    app.wait_for_status(&queued_id, &[IMPOSSIBLE]).await;

    assert!(smsc.handset(PHONE).await.is_empty());
}

#[tokio::test]
async fn words_that_cannot_work_are_refused() {
    let gateway = setup().start().await;
    for (rule, cause) in [
        (
            json!({"sender": "Other"}),
            "not one of the partner's senders",
        ),
        (json!({"sender": "Bakery"}), "one of the partner's numbers"),
        (
            json!({"sender": "55501", "stop": ["STOP ALL"]}),
            "no spaces",
        ),
        (
            json!({"sender": "55501", "start": ["stop"]}),
            "both stop and start",
        ),
    ] {
        let refused = gateway.put_partner("app", json!({"opt_out": [rule]})).await;
        refused.assert_problem(400, cause);
    }

    let opt_outs = gateway.run_command("partner opt-outs app 55501").await;
    opt_outs.assert_fails_with("has no opt_out");
}
