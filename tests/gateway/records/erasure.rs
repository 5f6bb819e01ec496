//! Erasing everything that the gateway holds about one MSISDN.

use crate::support::*;

/// Selects every column that can hold a phone's number or the text of its messages.
const PERSONAL_DATA_SQL: &str = "
    SELECT content || COALESCE(details, '') FROM requests
    UNION ALL SELECT written || COALESCE(number, '') || state FROM deliveries
    UNION ALL SELECT sender || content FROM inbound
    UNION ALL SELECT news FROM callbacks
    UNION ALL SELECT phone FROM conversations
    UNION ALL SELECT name FROM assemblies
    UNION ALL SELECT number FROM subscribers
    UNION ALL SELECT digits FROM voicemails
    UNION ALL SELECT action || COALESCE(result, '') FROM audit";

/// The ids of two requests to the phone that is to be erased.
struct RequestIds {
    to_phone_alone: String,
    to_phone_and_caller: String,
}

async fn erase_phone(gateway: &TestGateway) -> Value {
    let body = json!({"number": PHONE});
    gateway
        .admin("POST", "/erasures", body)
        .await
        .assert_ok()
        .json()
}

/// Leaves a trace of `PHONE` in each table. The texts that involve no other phone contain
/// "private".
async fn leave_traces_of_phone(gateway: &TestGateway) -> RequestIds {
    let app = gateway.app();
    let smsc = &gateway.smsc;
    let opt_out = json!({"opt_out": [{"sender": "Bakery", "number": "55501"}]});
    gateway.put_partner("app", opt_out).await.assert_ok();
    let failing_url = gateway.endpoint.url("/receipts");
    let registration = json!({"endpoint": failing_url, "replies": true, "criteria": "private"});
    gateway.register("all", registration).await.assert_ok();
    gateway.endpoint.answer_with("/receipts", 500);

    // Give the phone a voicemail box and send it MT messages, one of which spells its number
    // differently.
    gateway
        .activated_phone(PHONE, ANDROID_ACTIVATE)
        .await
        .deposit()
        .await;
    let to_phone_alone = app
        .send_and_wait_for("(555) 555-0101", "private to one", DELIVERED)
        .await;
    let to_phone_and_caller = app.send(&[PHONE, CALLER], "to both").await;

    // The phone sends MO messages, one of them incomplete. The callbacks fail until their retries
    // run out, and are then kept (parked) in the database.
    smsc.deliver_mo_text("private answer").await;
    smsc.deliver_mo_text("STOP").await;
    let first_part_only = json!({"text": "private ".repeat(40), "order": [1]});
    smsc.deliver_mo(first_part_only).await;
    gateway.wait_for_metric(PARKED_CALLBACKS, 5).await;

    // Schedule a message to the phone for an hour from now.
    let in_an_hour = seconds_from_now(3600).to_rfc3339();
    let fields = json!({"outboundSMSTextMessage": {"message": "private later"}});
    app.rest()
        .send_with_headers(&[("parlayd-send-at", &in_an_hour)], fields)
        .await
        .assert_created();

    // Put the phone's number into the audit trail, and into a send that the partner's destination
    // policy refuses.
    let opt_out_command = "partner opt-out app Bakery 555-555-0101";
    gateway
        .run_command(opt_out_command)
        .await
        .assert_prints("opted out");
    let allow_only_caller = "partner set app --destination +15555550102";
    gateway
        .run_command(allow_only_caller)
        .await
        .assert_prints("app");
    let parts = send_sms_parts(&[PHONE, CALLER], "not allowed");
    app.call("sendSms", &parts).await.assert_ok();

    RequestIds {
        to_phone_alone,
        to_phone_and_caller,
    }
}

#[tokio::test]
async fn nothing_of_a_number_is_left_but_its_opt_out_and_others_keep_theirs() {
    let gateway = setup()
        .voicemail("")
        .config("callbacks.retry_for = '1ms'")
        .start()
        .await;
    let app = gateway.app();
    let ids = leave_traces_of_phone(&gateway).await;

    let unconfirmed = gateway.run_command(&format!("message erase {PHONE}")).await;
    unconfirmed.assert_fails_with("--yes");
    assert_eq!(
        erase_phone(&gateway).await,
        json!({"sent": 6, "received": 3, "callbacks": 4, "subscriber": true})
    );

    // The search for traces skips the audit entry of the MO registration, which rightly still holds
    // the registration's keyword, "private".
    let mut rows = gateway.database.query_texts(PERSONAL_DATA_SQL).await;
    rows.retain(|row| !row.contains("registrations"));
    let remaining = rows.concat();
    for trace in ["555-0101", "5550101", "private"] {
        assert!(!remaining.contains(trace), "{remaining}");
    }

    let erased_request = app.get_delivery_status(&ids.to_phone_alone).await;
    erased_request.assert_fault("SVC0002", &["requestIdentifier"], "not known");
    let shared_request = app.get_delivery_status(&ids.to_phone_and_caller).await;
    assert_eq!(shared_request.xml_texts("address"), ["erased", CALLER]);
    assert_eq!(gateway.admin_get("/overview").await["waiting"], json!([]));

    let opt_outs = gateway.run_command("partner opt-outs app Bakery").await;
    opt_outs.assert_prints(PHONE);
}

#[tokio::test]
async fn callbacks_that_wait_in_memory_are_erased_too() {
    let gateway = setup()
        .config("callbacks = { concurrency = 1, timeout = '30m' }")
        .start()
        .await;
    let smsc = &gateway.smsc;
    let endpoint = &gateway.endpoint;
    gateway
        .app()
        .subscribe("inbound", "55501", "")
        .await
        .assert_ok();

    // Only one callback may run at a time. The first one is held, so the callback with the phone's
    // MO message waits in memory.
    endpoint.hold("ahead");
    smsc.deliver_mo(json!({"from": CALLER, "text": "ahead"}))
        .await;
    endpoint.wait_for_requests("/inbound", 1).await;
    smsc.deliver_mo_text("private").await;

    let erase = format!("message erase {PHONE} --yes");
    gateway.run_command(&erase).await.assert_prints("Erased");

    endpoint.release();
    smsc.deliver_mo(json!({"from": CALLER, "text": "behind"}))
        .await;
    let pushed = endpoint.wait_for_mo_texts("/inbound", 2).await;
    assert_eq!(pushed, ["ahead", "behind"]);
}

#[tokio::test]
async fn an_answer_that_comes_after_the_erasure_changes_nothing() {
    let gateway = setup().quirks(hold_answers()).start().await;
    let app = gateway.app();
    let id = app.send(&[PHONE, CALLER], "to both").await;
    gateway.smsc.wait_for_count("submits", 2).await;

    erase_phone(&gateway).await;

    let status_at_erasure = app.statuses(&id).await.remove(0);
    gateway.smsc.release().await;
    app.wait_for_status(&id, &[&status_at_erasure, DELIVERED])
        .await;
}
