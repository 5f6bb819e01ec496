use crate::support::*;

#[tokio::test]
async fn the_quota_counts_parts_refuses_whole_requests_and_outlives_a_restart() {
    let world = setup().start().await;
    let rest = world.app().rest();
    let first = rest
        .send(json!({"clientCorrelator": "first"}))
        .await
        .created();
    world.command("partner set app --quota 6").await.says("6");
    let long = |to: &[&str]| json!({"address": to, "outboundSMSTextMessage": {"message": "x".repeat(200)}});
    rest.send(long(&[PHONE, CALLER, "no number"]))
        .await
        .created();
    world.restart().await;
    let refused = rest.send(long(&[PHONE])).await;
    refused.is_error(
        429,
        "POL0001",
        &["quota"],
        "needs 2, and the daily quota has 1 left",
    );
    assert!((1..=86_401).contains(&refused.header("retry-after").parse::<u32>().unwrap()));
    rest.send(json!({})).await.created();
    world
        .app()
        .call("sendSms", &sms(&[PHONE], "over"))
        .await
        .is_fault("POL0001", &["quota"], "quota");
    assert_eq!(
        rest.send(json!({"clientCorrelator": "first"}))
            .await
            .created(),
        first
    );
    world.put_partner("app", json!({"quota": 7})).await.ok();
    rest.send(json!({})).await.created();
}

#[tokio::test]
async fn sends_at_one_moment_do_not_overrun_the_quota() {
    let world = setup().start().await;
    world.put_partner("app", json!({"quota": 10})).await.ok();
    let rest = world.app().rest();
    let all = futures_util::future::join_all((0..40).map(|_| rest.send(json!({})))).await;
    assert_eq!(all.iter().filter(|reply| reply.status == 201).count(), 10);
}
