//! A partner's daily quota of SMS parts.

use futures_util::future::join_all;

use crate::support::*;

const SECONDS_PER_DAY: u32 = 86_400;

fn two_part_message(to: &[&str]) -> Value {
    json!({"address": to, "outboundSMSTextMessage": {"message": "x".repeat(200)}})
}

#[tokio::test]
async fn the_quota_counts_parts_refuses_whole_requests_and_outlives_a_restart() {
    let gateway = setup().start().await;
    let app = gateway.app();
    let rest = app.rest();

    // These sends use five SMS parts of the quota: one from before the quota is set, and two for
    // each valid recipient of the long message.
    let first_request = json!({"clientCorrelator": "first"});
    let first_id = rest.send(first_request.clone()).await.assert_created();
    gateway
        .run_command("partner set app --quota 6")
        .await
        .assert_prints("6");
    let four_parts = two_part_message(&[PHONE, CALLER, "no number"]);
    rest.send(four_parts).await.assert_created();
    gateway.restart().await;

    let refused = rest.send(two_part_message(&[PHONE])).await;
    let cause = "needs 2, and the daily quota has 1 left";
    refused.assert_rest_error(429, "POL0001", &["quota"], cause);
    let retry_after: u32 = refused.header("retry-after").parse().unwrap();
    assert!((1..=SECONDS_PER_DAY + 1).contains(&retry_after));

    // One more part fits, and then the quota is used up.
    rest.send(json!({})).await.assert_created();
    let refused = app.call("sendSms", &send_sms_parts(&[PHONE], "over")).await;
    refused.assert_fault("POL0001", &["quota"], "quota");

    // The repeat of an accepted request needs no quota.
    assert_eq!(rest.send(first_request).await.assert_created(), first_id);

    gateway
        .put_partner("app", json!({"quota": 7}))
        .await
        .assert_ok();
    rest.send(json!({})).await.assert_created();
}

#[tokio::test]
async fn sends_at_one_moment_do_not_overrun_the_quota() {
    let gateway = setup().start().await;
    gateway
        .put_partner("app", json!({"quota": 10}))
        .await
        .assert_ok();
    let rest = gateway.app().rest();

    let replies = join_all((0..40).map(|_| rest.send(json!({})))).await;

    let accepted = replies.iter().filter(|reply| reply.status == 201);
    assert_eq!(accepted.count(), 10);
}
