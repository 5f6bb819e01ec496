//! The gateway's answers while it cannot commit, and its recovery.

use crate::support::*;

#[tokio::test]
async fn while_the_store_fails_nothing_is_acknowledged_and_afterwards_nothing_is_missing() {
    let gateway = setup()
        .quirks(json!({"answer_delay_ms": 1000}))
        .start()
        .await;
    let app = gateway.app();
    let smsc = &gateway.smsc;
    gateway.register("all", json!({})).await.assert_ok();

    // The SMSC's answer to this message arrives while the store is locked.
    let in_flight_id = app.send(&[PHONE], "before").await;
    smsc.wait_for_count("submits", 1).await;
    let lock = gateway.database.lock().await;

    // Both the partner and the SMSC get a temporary error.
    smsc.queue_mo(json!({"text": "during"})).await;
    let refused = app
        .call("sendSms", &send_sms_parts(&[PHONE], "during"))
        .await;
    refused.assert_fault("SVC0001", &["store"], "try again");
    assert_eq!(refused.xml_texts("faultcode"), ["soapenv:Server"]);
    smsc.wait_for_count("refused_for_now", 1).await;
    assert_eq!(gateway.probe("/readyz").await, 503);
    assert_eq!(smsc.count("acknowledged").await, 0);
    assert_eq!(gateway.probe("/healthz").await, 200);

    lock.release().await;
    wait_until("readiness", async || gateway.probe("/readyz").await == 200).await;
    app.wait_for_status(&in_flight_id, &[DELIVERED]).await;
    app.send_and_wait_for(PHONE, "after", DELIVERED).await;
    smsc.wait_until_acknowledged().await;
    assert_eq!(smsc.handset(PHONE).await, ["before", "after"]);
    assert_eq!(app.take_received_texts("all").await, ["during"]);
}
