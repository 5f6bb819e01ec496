use crate::support::*;

const EVERYTHING: &str = "SELECT content || COALESCE(details, '') FROM requests UNION ALL SELECT written || COALESCE(number, '') || state FROM deliveries
    UNION ALL SELECT sender || content FROM inbound UNION ALL SELECT news FROM callbacks UNION ALL SELECT phone FROM conversations
    UNION ALL SELECT name FROM assemblies UNION ALL SELECT number FROM subscribers UNION ALL SELECT digits FROM voicemails
    UNION ALL SELECT action || COALESCE(result, '') FROM audit";

#[tokio::test]
async fn nothing_of_a_number_is_left_but_its_opt_out_and_others_keep_theirs() {
    let world = setup()
        .voicemail("")
        .config("callbacks.retry_for = '1ms'")
        .start()
        .await;
    world
        .put_partner(
            "app",
            json!({"opt_out": [{"sender": "Bakery", "number": "55501"}]}),
        )
        .await
        .ok();
    world
        .register("all", json!({"endpoint": world.endpoint.url("/receipts"), "replies": true, "criteria": "private"}))
        .await
        .ok();
    world.endpoint.answer("/receipts", 500);
    world.activated(PHONE, ANDROID).await.deposit().await;
    let alone = world
        .app()
        .send_until("(555) 555-0101", "private to one", DELIVERED)
        .await;
    let shared = world.app().send(&[PHONE, CALLER], "to both").await;
    world.smsc.text("private answer").await;
    world.smsc.text("STOP").await;
    world
        .smsc
        .deliver(json!({"text": "private ".repeat(40), "order": [1]}))
        .await;
    world
        .wait_for_metric("backlog{queue=\"parked_callbacks\"}", 5)
        .await;
    let later = [("parlayd-send-at", &*time(3600).to_rfc3339())];
    world
        .app()
        .rest()
        .send_with(
            &later,
            json!({"outboundSMSTextMessage": {"message": "private later"}}),
        )
        .await
        .created();

    world
        .command("partner opt-out app Bakery 555-555-0101")
        .await
        .says("opted out");
    world
        .command("partner set app --destination +15555550102")
        .await
        .says("app");
    world
        .app()
        .call("sendSms", &sms(&[PHONE, CALLER], "not allowed"))
        .await
        .ok();
    world
        .command(&format!("message erase {PHONE}"))
        .await
        .fails("--yes");
    let erased = world
        .admin("POST", "/erasures", json!({"number": PHONE}))
        .await
        .ok()
        .json();
    assert_eq!(
        erased,
        json!({"sent": 6, "received": 3, "callbacks": 4, "subscriber": true})
    );
    let left = world
        .database
        .texts(EVERYTHING)
        .await
        .into_iter()
        .filter(|row| !row.contains("registrations"))
        .collect::<String>();
    assert!(
        !left.contains("555-0101") && !left.contains("5550101") && !left.contains("private"),
        "{left}"
    );
    world
        .app()
        .ask_status(&alone)
        .await
        .is_fault("SVC0002", &["requestIdentifier"], "not known");
    assert_eq!(
        world.app().ask_status(&shared).await.all("address"),
        ["erased", CALLER]
    );
    assert_eq!(world.get("/overview").await["waiting"], json!([]));
    world
        .command("partner opt-outs app Bakery")
        .await
        .says(PHONE);
}

#[tokio::test]
async fn callbacks_that_wait_in_memory_are_erased_too() {
    let world = setup()
        .config("callbacks = { concurrency = 1, timeout = '3s' }")
        .start()
        .await;
    world.app().subscribe("inbound", "55501", "").await.ok();
    world.endpoint.answer("/inbound", HANG);
    world
        .smsc
        .deliver(json!({"from": CALLER, "text": "ahead"}))
        .await;
    world.endpoint.wait("/inbound", 1).await;
    world.smsc.text("private").await;
    world
        .command(&format!("message erase {PHONE} --yes"))
        .await
        .says("Erased");
    world.endpoint.answer("/inbound", 200);
    world
        .smsc
        .deliver(json!({"from": CALLER, "text": "behind"}))
        .await;
    assert_eq!(
        world.endpoint.messages("/inbound", 3).await,
        ["ahead", "ahead", "behind"]
    );
}

#[tokio::test]
async fn an_answer_that_comes_after_the_erasure_changes_nothing() {
    let world = setup()
        .quirks(json!({"answer_delay_ms": 1500}))
        .start()
        .await;
    let id = world.app().send(&[PHONE, CALLER], "to both").await;
    world
        .admin("POST", "/erasures", json!({"number": PHONE}))
        .await
        .ok();
    let erased = world.app().status(&id).await.remove(0);
    world
        .app()
        .wait_for_status(&id, &[&erased, DELIVERED])
        .await;
}
