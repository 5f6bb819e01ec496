use crate::support::*;

#[tokio::test]
async fn a_message_for_later_waits_through_a_restart_and_then_goes() {
    let world = setup().start().await;
    let at = time(3);
    let later = world
        .app()
        .rest()
        .send_with(&[("Parlayd-Send-At", &at.to_rfc3339())], json!({}))
        .await
        .created();
    let far = world
        .app()
        .rest()
        .send_with(&[("Parlayd-Send-At", &time(3600).to_rfc3339())], json!({}))
        .await
        .created();
    world.restart().await;
    world.app().send_until(PHONE, "at once", DELIVERED).await;
    world.smsc.wait_for_count("submits", 2).await;
    assert!(time(0) >= at - chrono::Duration::milliseconds(1));
    world.app().wait_for_status(&later, &[DELIVERED]).await;
    assert_eq!(world.app().status(&far).await, [WAITING]);
}

#[tokio::test]
async fn priority_orders_a_partners_own_backlog_and_validity_ends_the_wait() {
    let world = setup().quirks(down()).start().await;
    let send = async |header, text: &str| {
        world
            .app()
            .rest()
            .send_with(
                &[header],
                json!({"outboundSMSTextMessage": {"message": text}}),
            )
            .await
            .created()
    };
    for priority in ["low", "normal", "HIGH"] {
        send(("Parlayd-Priority", priority), priority).await;
    }
    send(("Parlayd-Validity", "600"), "ten minutes").await;
    world
        .app()
        .wait_for_status(
            &send(("Parlayd-Validity", "100ms"), "expires").await,
            &[IMPOSSIBLE],
        )
        .await;
    world.smsc.set(up()).await;
    world.smsc.wait_for_count("submits", 4).await;
    assert_eq!(
        world.smsc.handset(PHONE).await,
        ["HIGH", "normal", "ten minutes", "low"]
    );
    assert!(world.smsc.submits().await[2]["validity"].as_str().unwrap() <= "000000001000000R");
}

#[tokio::test]
async fn cancelling_takes_what_has_not_gone_and_leaves_the_rest() {
    let world = setup()
        .smsc("window = 2")
        .quirks(json!({"answer_delay_ms": 3000}))
        .start()
        .await;
    let rest = world.app().rest();
    // More than a lane holds in memory.
    let id = rest
        .send(json!({"address": numbers(600), "receiptRequest": {"notifyURL": world.endpoint.url("/r")}}))
        .await
        .created();
    world.smsc.wait_for_count("submits", 2).await;
    let cancelled: usize = rest
        .delete(&format!("{REQUESTS}/{id}"))
        .await
        .ok()
        .header("parlayd-cancelled")
        .parse()
        .unwrap();
    let gone = 600 - cancelled;
    assert!((2..=10).contains(&gone), "{gone}");
    world
        .app()
        .wait_for_status(
            &id,
            &[vec![DELIVERED; gone], vec![IMPOSSIBLE; cancelled]].concat(),
        )
        .await;
    assert_eq!(
        (
            world.endpoint.wait("/r", 600).await.len(),
            world.smsc.count("submits").await
        ),
        (600, gone as u64)
    );
    let again = rest.delete(&format!("{REQUESTS}/{id}")).await;
    assert_eq!(
        (
            again.header("parlayd-cancelled"),
            again.body.matches("cancelled by the partner").count()
        ),
        ("0", cancelled)
    );
}

#[tokio::test]
async fn a_wrong_header_is_named() {
    let world = setup().start().await;
    for (name, value, part, cause) in [
        (
            "Parlayd-Send-At",
            "2030-01-31 09:00",
            "Parlayd-Send-At",
            "with its zone",
        ),
        (
            "Parlayd-Send-At",
            "2088-01-31T09:00:00Z",
            "sendAt",
            "90 days",
        ),
        ("Parlayd-Validity", "soon", "Parlayd-Validity", "10m"),
        ("Parlayd-Validity", "0", "validity", "30 days"),
        (
            "Parlayd-Priority",
            "5",
            "Parlayd-Priority",
            "low, normal or high",
        ),
    ] {
        world
            .app()
            .rest()
            .send_with(&[(name, value)], json!({}))
            .await
            .is_error(400, "SVC0002", &[part], cause);
    }
    world.assert_nothing_was_sent().await;
}
