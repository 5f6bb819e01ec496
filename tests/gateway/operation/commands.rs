use crate::support::*;

#[tokio::test]
async fn the_demo_walks_through_the_product() {
    let folder = tempfile::tempdir().unwrap();
    let demo = run(folder.path(), "demo --exit").await;
    assert!(demo.ok, "{}{}", demo.out, demo.err);
    assert_contains(
        &demo.out,
        "notifySmsDeliveryReceipt: tel:+15555550101 is DeliveredToTerminal",
    );
    assert_contains(&demo.out, "notifySmsReception from tel:+15555550101");
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

#[tokio::test]
async fn partners_are_managed_from_the_command_line() {
    let world = setup().start().await;
    let config = format!(
        "smsc = '${{NOT_SET}}'\n[admin]\nlisten = '{}'\ntoken = '{TOKEN}'",
        world.address("admin")
    );
    std::fs::write(world.folder.path().join("client.toml"), config).unwrap();
    let partner = async |arguments: &str| {
        run(
            world.folder.path(),
            &format!("partner {arguments} --config client.toml"),
        )
        .await
    };
    let json = async |arguments: &str| {
        serde_json::from_str::<Value>(&partner(&format!("{arguments} --json")).await.out).unwrap()
    };

    let added = json("add shop --sender Shop --sender 55501 --number 55501").await;
    let send = async || {
        let request = world
            .http
            .post(world.url(SEND_PATH))
            .basic_auth("shop", added["password"].as_str());
        Reply::soap(request.body(envelope("sendSms", "", &sms(&[PHONE], "x")))).await
    };
    send().await.ok();
    assert_contains(&partner("add shop").await.err, "exists");
    let changed = json("set shop --charging --dialect huawei").await;
    assert_eq!(
        [
            &changed["charging"],
            &changed["dialect"],
            &changed["senders"]
        ],
        [&json!(true), &json!("huawei"), &json!(["Shop", "55501"])]
    );
    send().await.ok();

    assert!(
        partner("register shop orders --number 55501 --criteria ORDER")
            .await
            .ok
    );
    assert_eq!(
        json("show shop").await["registrations"][0]["criteria"],
        "ORDER"
    );
    world.app().subscribe("offers", "55501", "JOIN").await.ok();
    assert_contains(
        &partner(&format!(
            "register app r --number 55501 --criteria join --endpoint {}",
            world.endpoint.url("/")
        ))
        .await
        .err,
        "subscription \"offers\"",
    );
    assert_eq!(
        json("show app").await["subscriptions"][0]["criteria"],
        "JOIN"
    );
    assert!(
        partner("unsubscribe app offers").await.ok && !partner("unsubscribe app offers").await.ok
    );
    assert_contains(&partner("list").await.out, "shop  Shop, 55501");
    assert!(partner("unregister shop orders").await.ok && partner("remove shop").await.ok);
    let gone = partner("show shop").await;
    assert!(
        !gone.ok && gone.err.contains("\"shop\" is not known"),
        "{}",
        gone.err
    );
    assert_contains(
        &partner("list --token wrong").await.err,
        "refused the admin token",
    );
}

#[tokio::test]
async fn the_simulator_names_a_wrong_quirk() {
    let folder = tempfile::tempdir().unwrap();
    assert_contains(
        &run(folder.path(), "simulator --quirk ids=octal").await.err,
        "hex_then_decimal",
    );
}
