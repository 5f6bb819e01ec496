//! The order in which waiting MT messages go to the SMSC.

use crate::support::*;

#[tokio::test]
async fn a_message_does_not_wait_behind_another_partners_backlog_or_a_lower_priority() {
    let gateway = setup()
        .quirks(refuse_binds())
        .config("log.level = 'info'")
        .start()
        .await;
    gateway.put_partner("bank", json!({})).await.assert_ok();
    let app = gateway.app();
    let bank = gateway.partner("bank");

    // Queue 10,000 bulk messages, then a message from another partner, then a high-priority
    // message.
    for _ in 0..10 {
        app.send(&as_strs(&phone_numbers(1000)), "bulk").await;
    }
    let bank_id = bank.send(&[PHONE], "code").await;
    let high_priority = [("parlayd-priority", "high")];
    app.rest()
        .send_with_headers(&high_priority, json!({"address": [CALLER]}))
        .await
        .assert_created();

    let slow_but_up = merged(accept_binds(), json!({"answer_delay_ms": 20}));
    gateway.smsc.set_quirks(slow_but_up).await;
    bank.wait_for_status(&bank_id, &[DELIVERED]).await;

    let submits = gateway.smsc.submits().await;
    let first_destinations: Vec<&str> = submits
        .iter()
        .take(3)
        .map(|submit| submit["to"]["address"].as_str().unwrap())
        .collect();
    for number in [PHONE, CALLER] {
        let digits = number.trim_start_matches('+');
        assert!(
            first_destinations.contains(&digits),
            "{first_destinations:?}"
        );
    }
}
