//! The commands of the `parlayd` binary.

use crate::support::*;

#[tokio::test]
async fn the_demo_walks_through_the_product() {
    let folder = tempfile::tempdir().unwrap();

    run_parlayd(folder.path(), "demo --exit")
        .await
        .assert_prints("notifySmsDeliveryReceipt: tel:+15555550101 is DeliveredToTerminal")
        .assert_prints("notifySmsReception from tel:+15555550101");

    let files_left = folder.path().read_dir().unwrap().count();
    assert_eq!(files_left, 0);
}

#[tokio::test]
async fn partners_are_managed_from_the_command_line() {
    let gateway = setup().start().await;
    // The commands read only `[admin]`, so an unset variable elsewhere in the file does no harm.
    let address = gateway.address("admin");
    let config =
        format!("smsc = '${{NOT_SET}}'\n[admin]\nlisten = '{address}'\ntoken = '{ADMIN_TOKEN}'");
    std::fs::write(gateway.file_path("client.toml"), config).unwrap();
    let partner = async |arguments: &str| {
        let arguments = format!("partner {arguments} --config client.toml");
        run_parlayd(gateway.folder.path(), &arguments).await
    };
    let partner_json = async |arguments: &str| {
        let output = partner(&format!("{arguments} --json")).await;
        serde_json::from_str::<Value>(&output.stdout).unwrap()
    };

    // A new partner can send with the password that was generated for it.
    let added = partner_json("add shop --sender Shop --sender 55501 --number 55501").await;
    let send_as_shop = async || {
        let request = gateway
            .http
            .post(gateway.url(SEND_PATH))
            .basic_auth("shop", added["password"].as_str())
            .body(envelope("sendSms", "", &send_sms_parts(&[PHONE], "x")));
        Reply::fetch_soap(request).await
    };
    send_as_shop().await.assert_ok();
    partner("add shop").await.assert_fails_with("exists");

    // `partner set` keeps the password, and every field that it does not name.
    let changed = partner_json("set shop --charging --dialect huawei").await;
    assert_eq!(changed["charging"], true);
    assert_eq!(changed["dialect"], "huawei");
    assert_eq!(changed["senders"], json!(["Shop", "55501"]));
    send_as_shop().await.assert_ok();

    let register = "register shop orders --number 55501 --criteria ORDER";
    partner(register).await.assert_success();
    let shop = partner_json("show shop").await;
    assert_eq!(shop["registrations"][0]["criteria"], "ORDER");

    // The operator sees a partner's own subscription, cannot overlap it, and can end it.
    let subscription = gateway.app().subscribe("offers", "55501", "JOIN").await;
    subscription.assert_ok();
    let url = gateway.endpoint.url("/");
    let overlapping = format!("register app r --number 55501 --criteria join --endpoint {url}");
    partner(&overlapping)
        .await
        .assert_fails_with("subscription \"offers\"");
    let app = partner_json("show app").await;
    assert_eq!(app["subscriptions"][0]["criteria"], "JOIN");
    partner("unsubscribe app offers").await.assert_success();
    assert!(!partner("unsubscribe app offers").await.succeeded);

    partner("list").await.assert_prints("shop  Shop, 55501");
    partner("unregister shop orders").await.assert_success();
    partner("remove shop").await.assert_success();
    partner("show shop")
        .await
        .assert_fails_with("\"shop\" is not known");

    let wrong_token = partner("list --token wrong").await;
    wrong_token.assert_fails_with("refused the admin token");
}

#[tokio::test]
async fn the_simulator_names_a_wrong_quirk() {
    let folder = tempfile::tempdir().unwrap();
    let simulator = run_parlayd(folder.path(), "simulator --quirk ids=octal").await;
    simulator.assert_fails_with("hex_then_decimal");
}
