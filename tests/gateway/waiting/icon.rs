//! The message-waiting SMS, and counts that a partner reports.

use crate::support::*;

const COUNTS: &str = "/smsmessaging/v1/voicemail/counts";

/// The data coding and the count of each icon SMS, once there are so many.
async fn icons(world: &World, count: usize) -> Vec<(u64, u8)> {
    let icon = |submit: &Value| {
        let data = user_data(submit);
        (data[..4] == [4, 1, 2, 0] && submit["protocol_id"] == 0)
            .then(|| (submit["data_coding"].as_u64().unwrap(), data[4]))
    };
    wait_for("icons", async || {
        Some(
            world
                .smsc
                .submits()
                .await
                .iter()
                .filter_map(icon)
                .collect::<Vec<_>>(),
        )
        .filter(|all| all.len() >= count)
    })
    .await
}

#[tokio::test]
async fn the_icon_follows_the_count_while_visual_voicemail_is_not_active() {
    let world = setup().voicemail("").start().await;
    let phone = world.subscriber(PHONE, json!({})).await;
    world
        .subscriber(CALLER, json!({"waiting_sms": "never"}))
        .await
        .deposit()
        .await;
    phone.deposit().await;
    phone.deposit().await;
    phone
        .admin("PATCH", "/messages/1", json!({"heard": true}))
        .await
        .ok();
    phone.admin("DELETE", "/messages/1", Value::Null).await.ok();
    assert_eq!(icons(&world, 3).await, [(0xC8, 1), (0xC8, 2), (0xC8, 1)]);
    world
        .smsc
        .deliver(json!({"to": "9990", "text": ANDROID}))
        .await;
    phone.deposit().await;
    phone.deposit().await;
    phone.put(json!({"waiting_sms": "always"})).await.ok();
    assert_eq!(icons(&world, 5).await[3..], [(0xC0, 0), (0xC8, 3)]);
}

#[tokio::test]
async fn a_hosts_counts_light_the_lamp_and_the_icon() {
    let world = setup().sip(TRUSTED).start().await;
    let report = async |user: &str, voice: Value| {
        world
            .partner(user)
            .rest()
            .post(
                COUNTS,
                json!({"address": "tel:+15555550101", "voice": voice}),
            )
            .await
    };
    report("app", json!({}))
        .await
        .is_error(403, "POL0001", &["voicemail"], "may not");
    for id in ["app", "rival"] {
        world.put_partner(id, json!({"voicemail": true})).await.ok();
    }
    world.subscriber(PHONE, json!({"hosted_by": "app"})).await;
    let mut agent = world.watching().await;
    report("rival", json!({"new": 1})).await.is_error(
        403,
        "POL0001",
        &["voicemail"],
        "does not host",
    );
    for (voice, cause) in [
        (json!({"new": -1}), "not a count"),
        (json!({"urgentNew": 1}), "more urgent"),
        (json!({"unread": 1}), "unread"),
    ] {
        report("app", voice)
            .await
            .is_error(400, "SVC0002", &["voice"], cause);
    }
    let misspelt = json!({"address": PHONE, "voice": {}, "Fax": {"new": 2}});
    world.app().rest().post(COUNTS, misspelt).await.is_error(
        400,
        "SVC0002",
        &["Fax"],
        "is not voice",
    );
    assert_eq!(
        report("app", json!({"new": 300, "old": 2, "urgentNew": 1}))
            .await
            .status,
        204
    );
    assert_eq!(agent.notice().await.voice(), "300/2 (1/0)");
    report("app", json!({"new": 0})).await.ok();
    assert_contains(agent.notice().await.body(), "Messages-Waiting: no");
    assert_eq!(icons(&world, 2).await, [(0xC8, 255), (0xC0, 0)]);
    Caller::new(world.agent().await, 0)
        .await
        .invite(ACCOUNT, &[])
        .await
        .is(404);
}
