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

    // Five parts are used: one from before the quota was set, and two for each valid recipient.
    let first_request = json!({"clientCorrelator": "first"});
    let first_id = rest.send(first_request.clone()).await.created();
    gateway.command("partner set app --quota 6").await.says("6");
    let four_parts = two_part_message(&[PHONE, CALLER, "no number"]);
    rest.send(four_parts).await.created();
    gateway.restart().await;

    let refused = rest.send(two_part_message(&[PHONE])).await;
    let cause = "needs 2, and the daily quota has 1 left";
    refused.is_error(429, "POL0001", &["quota"], cause);
    let retry_after: u32 = refused.header("retry-after").parse().unwrap();
    assert!((1..=SECONDS_PER_DAY + 1).contains(&retry_after));

    // One more part fits, and then the quota is used up.
    rest.send(json!({})).await.created();
    let refused = app.call("sendSms", &sms(&[PHONE], "over")).await;
    refused.is_fault("POL0001", &["quota"], "quota");

    // The repeat of an accepted request needs no quota.
    assert_eq!(rest.send(first_request).await.created(), first_id);

    gateway.put_partner("app", json!({"quota": 7})).await.ok();
    rest.send(json!({})).await.created();
}

#[tokio::test]
async fn sends_at_one_moment_do_not_overrun_the_quota() {
    let gateway = setup().start().await;
    gateway.put_partner("app", json!({"quota": 10})).await.ok();
    let rest = gateway.app().rest();

    let replies = join_all((0..40).map(|_| rest.send(json!({})))).await;

    let accepted = replies.iter().filter(|reply| reply.status == 201);
    assert_eq!(accepted.count(), 10);
}
