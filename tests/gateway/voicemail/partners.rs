//! The SMS channel as partners use it, and the guard against those who may not.

use crate::support::*;

const SYNC: &str =
    "//VVM:SYNC:ev=NM;id=3446456;c=1;t=v;s=01234567898;dt=02/08/2008 12:53 +0200;l=30";
const STATUS: &str =
    "//VVM:STATUS:st=R;rc=0;srv=1:10.115.67.251;u=78236487@wirelesscarrier.com;pw=32u4yguetrr34";
const SIGNALS: &str = "/smsmessaging/v1/voicemail/signals";

async fn with_grant() -> World {
    let world = setup().voicemail("").start().await;
    world
        .put_partner("app", json!({"voicemail": true}))
        .await
        .ok();
    world
}

#[tokio::test]
async fn a_partners_sync_gets_the_phones_prefix_and_port_and_a_receipt() {
    let world = with_grant().await;
    let phone = world
        .activated(PHONE, "Activate:pv=12;ct=X;pt=5499;//X")
        .await;
    world.subscriber(CALLER, json!({})).await;
    let id = world
        .app()
        .send(&[PHONE, CALLER, "+15555550103"], SYNC)
        .await;
    world
        .app()
        .wait_for_status(&id, &[DELIVERED, IMPOSSIBLE, IMPOSSIBLE])
        .await;
    world.endpoint.wait("/receipts", 3).await;
    assert_eq!(phone.next().await, SYNC.replace("//VVM", "//X"));
    assert_eq!(
        user_data(&world.smsc.submits().await.pop().unwrap())[..5],
        [6, 5, 4, 0x15, 0x7B]
    );

    let signal = json!({"address": PHONE, "type": "SYNC", "fields": {"ev": "MBU", "c": 4}});
    let created = world.app().rest().post(SIGNALS, signal).await;
    assert_eq!(phone.next().await, "//X:SYNC:ev=MBU;c=4");
    world
        .app()
        .rest()
        .get(&format!("{}/deliveryInfos", created.header("location")))
        .await
        .ok();
}

#[tokio::test]
async fn a_bad_signal_is_refused_with_its_field() {
    let world = with_grant().await;
    for (text, cause) in [
        ("//VVM:SYNC:ev=XX", "must be NM, MBU or GU"),
        ("//VVM:SYNC:ev=NM;c=1", "id is missing"),
        ("//VVM:SYNC:ev=GU;ev=GU", "twice"),
        ("//VVM hello", "must start with"),
    ] {
        world
            .app()
            .call("sendSms", &sms(&[PHONE], text))
            .await
            .is_fault("SVC0002", &["message"], cause);
    }
    let smuggled =
        json!({"address": PHONE, "type": "SYNC", "fields": {"ev": "GU", "x": "1;srv=elsewhere"}});
    world
        .app()
        .rest()
        .post(SIGNALS, smuggled)
        .await
        .is_error(400, "SVC0002", &["fields"], "\"x\"");
    world.assert_nothing_was_sent().await;
}

#[tokio::test]
async fn without_the_grant_nothing_that_looks_like_signalling_is_sent() {
    let world = setup().start().await;
    for text in [
        SYNC,
        STATUS,
        " //vvm:status:x",
        "//OWN:SYNC:x",
        "own:STATUS:st=R;srv=elsewhere",
    ] {
        world
            .app()
            .call("sendSms", &sms(&[PHONE], text))
            .await
            .is_fault("POL0001", &["voicemail"], "signalling");
        let data = base64::Engine::encode(&base64::prelude::BASE64_STANDARD, text);
        let binary = json!({"outboundSMSMessageRequest": {"address": PHONE, "outboundSMSBinaryMessage": {"message": data}}});
        world.app().rest().post(REQUESTS, binary).await.is_error(
            403,
            "POL0001",
            &["voicemail"],
            "signalling",
        );
    }
    world.assert_nothing_was_sent().await;
    world
        .app()
        .send_until(PHONE, "Order:STATUS: shipped", DELIVERED)
        .await;
}

#[tokio::test]
async fn the_host_alone_hears_a_command_and_answers_it() {
    let world = with_grant().await;
    world
        .put_partner("rival", json!({"voicemail": true, "numbers": ["9990"]}))
        .await
        .ok();
    let phone = world.subscriber(PHONE, json!({"hosted_by": "app"})).await;
    world.app().subscribe("host", "9990", "Activate").await.ok();
    world
        .partner("rival")
        .subscribe("rival", "9990", "Activate")
        .await
        .ok();
    world
        .smsc
        .deliver(json!({"to": "9990", "text": "Activate:pv=14;ct=X;pt=5499;//X"}))
        .await;
    assert_eq!(
        world.endpoint.wait("/host", 1).await[0].text("message"),
        "Activate:pv=14;ct=X;pt=5499;//X"
    );
    assert_eq!(phone.state().await, "ready");

    world
        .partner("rival")
        .call("sendSms", &sms(&[PHONE], STATUS))
        .await
        .is_fault("POL0001", &["voicemail"], "hosts");
    world
        .partner("rival")
        .send_until(PHONE, SYNC, IMPOSSIBLE)
        .await;
    world.app().send_until(PHONE, STATUS, DELIVERED).await;
    assert_eq!(
        phone.next().await,
        STATUS.replace("//VVM", "//X").replace("=1:", "=")
    );
    assert!(
        !world
            .database
            .voicemail_rows()
            .await
            .contains("32u4yguetrr34")
            && !world.log().contains("32u4yguetrr34")
    );
    assert_eq!(
        phone
            .upload("/messages", "audio/wav", wav(8000, 1))
            .await
            .status,
        409
    );

    // The number's owner overhears the gateway's own subscribers, and nothing else.
    world.activated(CALLER, ANDROID).await;
    let heard = world.endpoint.wait("/rival", 1).await;
    assert_eq!(
        (
            heard.len(),
            heard[0].text("message").as_str(),
            world.endpoint.at("/host").len()
        ),
        (1, ANDROID, 1)
    );
}
