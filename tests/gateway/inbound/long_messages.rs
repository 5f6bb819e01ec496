use crate::support::*;

fn three_parts() -> String {
    ["a", "b", "c"].map(|letter| letter.repeat(153)).concat()
}

#[tokio::test]
async fn parts_join_in_any_order_and_by_any_method() {
    let world = setup().start().await;
    world.register("all", json!({})).await.ok();
    for (reference, joining) in ["udh", "udh16", "sar"].into_iter().enumerate() {
        world.smsc.deliver(json!({"text": three_parts(), "joining": joining, "reference": reference, "order": [3, 1, 1, 2], "other_header": true})).await;
    }
    world
        .smsc
        .deliver(json!({"text": three_parts(), "joining": "payload"}))
        .await;
    assert_eq!(world.app().received("all").await, vec![three_parts(); 4]);
}

#[tokio::test]
async fn bytes_are_joined_before_they_are_decoded() {
    let world = setup().start().await;
    world.register("all", json!({})).await.ok();
    world
        .smsc
        .deliver(json!({"hex": ["0061d83d", "de00"], "data_coding": 8, "reference": 1}))
        .await;
    world
        .smsc
        .deliver(json!({"hex": ["611b", "65"], "data_coding": 0, "reference": 2}))
        .await;
    assert_eq!(world.app().received("all").await, ["a😀", "a€"]);
}

#[tokio::test]
async fn an_acknowledged_part_survives_a_kill_and_senders_do_not_mix() {
    let world = setup().start().await;
    world.register("all", json!({})).await.ok();
    world
        .smsc
        .deliver(json!({"text": three_parts(), "reference": 7, "order": [1, 3]}))
        .await;
    world
        .smsc
        .deliver(
            json!({"text": "z".repeat(400), "reference": 7, "order": [2], "from": "+15555550102"}),
        )
        .await;
    world.restart().await;
    world
        .smsc
        .deliver(json!({"text": three_parts(), "reference": 7, "order": [2]}))
        .await;
    assert_eq!(world.app().received("all").await, [three_parts()]);
}

#[tokio::test]
async fn after_the_time_out_what_came_is_handed_over_and_a_late_repeat_is_not() {
    let world = setup()
        .config("messaging.reassembly_timeout = '1s'")
        .start()
        .await;
    world.register("all", json!({})).await.ok();
    world
        .smsc
        .deliver(json!({"text": three_parts(), "reference": 1, "order": [1, 2, 3, 2]}))
        .await;
    world
        .smsc
        .deliver(json!({"text": three_parts(), "reference": 2, "order": [3, 1]}))
        .await;
    world
        .wait_for_metric("inbound_total{outcome=\"incomplete\"}", 1)
        .await;
    assert_eq!(
        world.app().received("all").await,
        [three_parts(), three_parts().replace('b', "")]
    );
}

#[tokio::test]
async fn on_a_shared_number_a_message_without_its_first_part_reaches_nobody() {
    let world = setup()
        .config("messaging.reassembly_timeout = '100ms'")
        .start()
        .await;
    world.put_partner("other", json!({})).await.ok();
    world.register("all", json!({})).await.ok();
    world
        .smsc
        .deliver(json!({"text": three_parts(), "order": [2]}))
        .await;
    world
        .wait_for_metric("inbound_total{outcome=\"unmatched\"}", 1)
        .await;
    assert!(world.app().received("all").await.is_empty());
}
