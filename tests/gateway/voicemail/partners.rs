//! SYNC and STATUS SMS that partners send. Only a partner with the `voicemail` grant may do so.

use base64::prelude::{BASE64_STANDARD, Engine};

use crate::support::*;

const SYNC: &str =
    "//VVM:SYNC:ev=NM;id=3446456;c=1;t=v;s=01234567898;dt=02/08/2008 12:53 +0200;l=30";
const STATUS: &str =
    "//VVM:STATUS:st=R;rc=0;srv=1:10.115.67.251;u=78236487@wirelesscarrier.com;pw=32u4yguetrr34";
const PASSWORD_IN_STATUS: &str = "32u4yguetrr34";
/// The REST resource through which a partner sends a SYNC or a STATUS SMS, given as JSON fields.
const SIGNALS_PATH: &str = "/smsmessaging/v1/voicemail/signals";

/// Starts a gateway whose partner `app` has the `voicemail` grant.
async fn start_with_grant() -> TestGateway {
    let gateway = setup().voicemail("").start().await;
    let grant = json!({"voicemail": true});
    gateway.put_partner("app", grant).await.assert_ok();
    gateway
}

#[tokio::test]
async fn a_partners_sync_gets_the_phones_prefix_and_port_and_a_receipt() {
    let gateway = start_with_grant().await;
    let app = gateway.app();
    let activate = "Activate:pv=12;ct=X;pt=5499;//X";
    let phone = gateway.activated_phone(PHONE, activate).await;

    // The second recipient has not activated, and the third is not a subscriber.
    gateway.add_subscriber(CALLER, json!({})).await;
    let id = app.send(&[PHONE, CALLER, "+15555550103"], SYNC).await;
    app.wait_for_status(&id, &[DELIVERED, IMPOSSIBLE, IMPOSSIBLE])
        .await;
    gateway.endpoint.wait_for_requests("/receipts", 3).await;

    // The user data header addresses port 5499 (0x157B).
    assert_eq!(phone.next_sms().await, SYNC.replace("//VVM", "//X"));
    let submit = gateway.smsc.submits().await.pop().unwrap();
    assert_eq!(user_data(&submit)[..5], [6, 5, 4, 0x15, 0x7B]);

    // A partner can also send a SYNC over REST, giving its fields as JSON instead of the SMS text.
    let sync = json!({"address": PHONE, "type": "SYNC", "fields": {"ev": "MBU", "c": 4}});
    let created = app.rest().post(SIGNALS_PATH, sync).await;
    assert_eq!(phone.next_sms().await, "//X:SYNC:ev=MBU;c=4");
    let delivery_infos = format!("{}/deliveryInfos", created.header("location"));
    app.rest().get(&delivery_infos).await.assert_ok();
}

#[tokio::test]
async fn a_bad_signal_is_refused_with_its_field() {
    let gateway = start_with_grant().await;
    let app = gateway.app();

    for (text, reason) in [
        ("//VVM:SYNC:ev=XX", "must be NM, MBU or GU"),
        ("//VVM:SYNC:ev=NM;c=1", "id is missing"),
        ("//VVM:SYNC:ev=GU;ev=GU", "twice"),
        ("//VVM hello", "must start with"),
    ] {
        let reply = app.call("sendSms", &send_sms_parts(&[PHONE], text)).await;
        reply.assert_fault("SVC0002", &["message"], reason);
    }

    // A semicolon in a value would smuggle in a further field.
    let fields = json!({"ev": "GU", "x": "1;srv=elsewhere"});
    let smuggling = json!({"address": PHONE, "type": "SYNC", "fields": fields});
    let reply = app.rest().post(SIGNALS_PATH, smuggling).await;
    reply.assert_rest_error(400, "SVC0002", &["fields"], "\"x\"");

    gateway.assert_nothing_was_sent().await;
}

#[tokio::test]
async fn without_the_grant_nothing_that_looks_like_signalling_is_sent() {
    let gateway = setup().start().await;
    let app = gateway.app();

    for text in [
        SYNC,
        STATUS,
        " //vvm:status:x",
        "//OWN:SYNC:x",
        "own:STATUS:st=R;srv=elsewhere",
    ] {
        let reply = app.call("sendSms", &send_sms_parts(&[PHONE], text)).await;
        reply.assert_fault("POL0001", &["voicemail"], "signalling");

        let as_binary = json!({
            "outboundSMSMessageRequest": {
                "address": PHONE,
                "outboundSMSBinaryMessage": {"message": BASE64_STANDARD.encode(text)},
            },
        });
        let reply = app.rest().post(REQUESTS_PATH, as_binary).await;
        reply.assert_rest_error(403, "POL0001", &["voicemail"], "signalling");
    }
    gateway.assert_nothing_was_sent().await;

    // An ordinary text may contain ":STATUS:".
    app.send_and_wait_for(PHONE, "Order:STATUS: shipped", DELIVERED)
        .await;
}

#[tokio::test]
async fn only_the_hosting_partner_receives_a_command_and_answers_it() {
    // The partner `app` hosts the phone's mailbox, and the partner `rival` owns the voicemail short
    // code. Both subscribe to the keyword Activate.
    let gateway = start_with_grant().await;
    let rival_settings = json!({"voicemail": true, "numbers": ["9990"]});
    gateway
        .put_partner("rival", rival_settings)
        .await
        .assert_ok();
    let phone = gateway
        .add_subscriber(PHONE, json!({"hosted_by": "app"}))
        .await;
    let host = gateway.app();
    let rival = gateway.partner("rival");
    host.subscribe("host", "9990", "Activate").await.assert_ok();
    rival
        .subscribe("rival", "9990", "Activate")
        .await
        .assert_ok();

    // The Activate SMS reaches the hosting partner, although the gateway itself does not know its
    // protocol version (`pv`).
    let activate = "Activate:pv=14;ct=X;pt=5499;//X";
    let mo = json!({"to": "9990", "text": activate});
    gateway.smsc.deliver_mo(mo).await;
    let to_host = gateway.endpoint.wait_for_requests("/host", 1).await;
    assert_eq!(to_host[0].text("message"), activate);
    assert_eq!(phone.state().await, "ready");

    // Only the partner that hosts the mailbox may send this phone a STATUS or a SYNC.
    let reply = rival
        .call("sendSms", &send_sms_parts(&[PHONE], STATUS))
        .await;
    reply.assert_fault("POL0001", &["voicemail"], "hosts");
    rival.send_and_wait_for(PHONE, SYNC, IMPOSSIBLE).await;
    host.send_and_wait_for(PHONE, STATUS, DELIVERED).await;
    let framed_for_the_phone = STATUS.replace("//VVM", "//X").replace("=1:", "=");
    assert_eq!(phone.next_sms().await, framed_for_the_phone);

    let stored = gateway.database.voicemail_rows().await;
    assert!(!stored.contains(PASSWORD_IN_STATUS));
    assert!(!gateway.log().contains(PASSWORD_IN_STATUS));

    // The gateway refuses a deposit for a mailbox that a partner hosts.
    let deposit = phone.upload("/messages", "audio/wav", wav(8000, 1)).await;
    assert_eq!(deposit.status, 409);

    // The partner that owns the short code gets a copy of a VVM command only if the gateway itself
    // hosts the sender's mailbox. The hosting partner `app` gets no copy of such a command.
    gateway.activated_phone(CALLER, ANDROID_ACTIVATE).await;
    let to_rival = gateway.endpoint.wait_for_requests("/rival", 1).await;
    assert_eq!(to_rival.len(), 1);
    assert_eq!(to_rival[0].text("message"), ANDROID_ACTIVATE);
    assert_eq!(gateway.endpoint.requests_to("/host").len(), 1);
}
