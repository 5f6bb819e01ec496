use crate::support::*;

#[tokio::test]
async fn a_message_does_not_wait_behind_another_partners_backlog_or_a_lower_priority() {
    let world = setup()
        .quirks(down())
        .config("log.level = 'info'")
        .start()
        .await;
    world.put_partner("bank", json!({})).await.ok();
    for _ in 0..10 {
        world.app().send(&strs(&numbers(1000)), "bulk").await;
    }
    let other = world.partner("bank").send(&[PHONE], "code").await;
    world
        .app()
        .rest()
        .send_with(
            &[("parlayd-priority", "high")],
            json!({"address": [CALLER]}),
        )
        .await
        .created();
    world
        .smsc
        .set(merged(up(), json!({"answer_delay_ms": 20})))
        .await;
    world
        .partner("bank")
        .wait_for_status(&other, &[DELIVERED])
        .await;
    let first: Vec<Value> = world
        .smsc
        .submits()
        .await
        .iter()
        .take(3)
        .map(|submit| submit["to"]["address"].clone())
        .collect();
    assert!(
        first.contains(&json!(PHONE[1..])) && first.contains(&json!(CALLER[1..])),
        "{first:?}"
    );
}
