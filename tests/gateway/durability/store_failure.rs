use crate::support::*;

#[tokio::test]
async fn while_the_store_fails_nothing_is_acknowledged_and_afterwards_nothing_is_missing() {
    let world = setup()
        .quirks(json!({"answer_delay_ms": 1000}))
        .start()
        .await;
    world.register("all", json!({})).await.ok();
    let ready = async || {
        Reply::of(world.http.get(world.admin_url("/readyz")))
            .await
            .status
    };
    let in_flight = world.app().send(&[PHONE], "before").await;
    world.smsc.wait_for_count("submits", 1).await;

    let lock = world.database.lock().await;
    world.smsc.inject(json!({"text": "during"})).await;
    let refused = world.app().call("sendSms", &sms(&[PHONE], "during")).await;
    refused.is_fault("SVC0001", &["store"], "try again");
    assert_eq!(refused.all("faultcode"), ["soapenv:Server"]);
    world.smsc.wait_for_count("refused_for_now", 1).await;
    assert_eq!(
        (ready().await, world.smsc.count("acknowledged").await),
        (503, 0)
    );
    assert_eq!(
        Reply::of(world.http.get(world.admin_url("/healthz")))
            .await
            .status,
        200
    );

    lock.release().await;
    wait_until("readiness", async || ready().await == 200).await;
    world.app().wait_for_status(&in_flight, &[DELIVERED]).await;
    world.app().send_until(PHONE, "after", DELIVERED).await;
    world.smsc.wait_until_acknowledged().await;
    assert_eq!(world.smsc.handset(PHONE).await, ["before", "after"]);
    assert_eq!(world.app().received("all").await, ["during"]);
}
