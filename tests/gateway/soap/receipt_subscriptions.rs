use crate::support::*;

async fn start(world: &World, name: &str, filter: &str) -> Reply {
    let parts = reference("reference", &world.endpoint.url(&format!("/{name}")), name)
        + &format!("<p:filterCriteria>{filter}</p:filterCriteria>");
    world
        .app()
        .post(envelope("startDeliveryReceiptNotification", "", &parts).replace("v2_3", "v3_2"))
        .await
}

async fn addresses(world: &World, path: &str, count: usize) -> Vec<String> {
    world
        .endpoint
        .wait(path, count)
        .await
        .iter()
        .map(|told| told.text("address"))
        .collect()
}

#[tokio::test]
async fn the_longest_filter_takes_a_receipt_from_the_messages_own_request() {
    let world = setup().start().await;
    world.put_partner("other", json!({})).await.ok();
    start(&world, "wide", "1555").await.ok();
    start(&world, "narrow", "tel:+1555600").await.ok();
    world.restart().await;
    world
        .partner("other")
        .send_reporting_to(&world.endpoint.url("/other"), &[PHONE], "x")
        .await
        .ok();
    world
        .app()
        .send(&["5555550101", "+15556000001", "+447700900123"], "x")
        .await;
    assert_eq!(addresses(&world, "/wide", 1).await, ["5555550101"]);
    assert_eq!(addresses(&world, "/narrow", 1).await, ["+15556000001"]);
    assert_eq!(addresses(&world, "/receipts", 1).await, ["+447700900123"]);
    assert_eq!(addresses(&world, "/other", 1).await, [PHONE]);
    assert_contains(
        &world.endpoint.at("/wide")[0].body,
        "/notification/v3_1/local\"><ns2:correlator>wide<",
    );

    world
        .app()
        .call(
            "stopDeliveryReceiptNotification",
            "<p:correlator>narrow</p:correlator>",
        )
        .await
        .ok();
    world
        .app()
        .call("sendSms", &sms(&["+15556000002"], "asks for no receipt"))
        .await
        .ok();
    assert_eq!(addresses(&world, "/wide", 2).await[1], "+15556000002");
}

#[tokio::test]
async fn clashes_and_mistakes_get_their_fault() {
    let world = setup().start().await;
    start(&world, "all", "").await.ok();
    start(&world, "again", "")
        .await
        .is_fault("SVC0008", &["filterCriteria"], "already takes");
    start(&world, "all", "1")
        .await
        .is_fault("SVC0005", &["all", "reference"], "still live");
    start(&world, "word", "JOIN")
        .await
        .is_fault("SVC0002", &["filterCriteria"], "digits");
    world.app().subscribe("all", "55501", "").await.is_fault(
        "SVC0005",
        &["all", "reference"],
        "still live",
    );
    world
        .app()
        .unsubscribe("all")
        .await
        .is_fault("SVC0002", &["correlator"], "not known");
}
