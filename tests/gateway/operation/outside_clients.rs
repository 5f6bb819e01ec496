//! Clients that we did not write. `.ci/run` installs them and runs these tests.

use std::process::Command;

use crate::support::*;

/// Runs a script of `tests/clients` against a daemon, and returns what it printed.
async fn client(world: &World, program: &str, script: &str) -> String {
    let mut command = Command::new(program);
    command
        .arg(format!(
            "{}/tests/clients/{script}",
            env!("CARGO_MANIFEST_DIR")
        ))
        .current_dir(&world.folder);
    command
        .env("GATEWAY", world.url(""))
        .env("ADMIN", world.admin_url(""))
        .env("ADMIN_TOKEN", TOKEN);
    command
        .env("SIMULATOR", world.smsc.url(""))
        .env("PASSWORD", PASSWORD)
        .env("no_proxy", "127.0.0.1");
    command
        .env("ENDPOINT", world.endpoint.url(""))
        .env("PYTHONDONTWRITEBYTECODE", "1");
    let finished = finish(command).await;
    assert!(finished.ok, "{}\n{}", finished.out, finished.err);
    finished.out
}

#[tokio::test]
#[ignore = "needs Python with tests/clients/requirements.txt"]
async fn zeep_drives_every_operation_from_the_served_wsdl() {
    let world = setup().start().await;
    world
        .put_partner("app", json!({"charging": true}))
        .await
        .ok();
    world
        .register("orders", json!({"criteria": "ORDER"}))
        .await
        .ok();
    assert_contains(
        &client(&world, "python3", "zeep_client.py").await,
        "every operation worked",
    );
}

#[tokio::test]
#[ignore = "needs PHP with its SOAP extension"]
async fn php_works_from_the_served_wsdl_and_without_one() {
    let world = setup().start().await;
    world
        .put_partner("app", json!({"dialect": "huawei"}))
        .await
        .ok();
    world
        .register("orders", json!({"criteria": "ORDER"}))
        .await
        .ok();
    world.smsc.text("order rye").await;
    assert_contains(
        &client(&world, "php", "soap_client.php").await,
        "every operation worked",
    );
    assert_eq!(
        world.smsc.handset(PHONE).await[..2],
        ["Crème <brûlée> & 🥐", "without a WSDL"]
    );
    assert_eq!(
        world.endpoint.wait("/php", 1).await[0].text("serviceId"),
        "4711"
    );
}

#[tokio::test]
#[ignore = "needs Python with tests/clients/requirements.txt"]
async fn the_standardwebhooks_library_verifies_callbacks_through_a_rotation() {
    let world = setup().start().await;
    assert_contains(
        &client(&world, "python3", "webhooks_client.py").await,
        "every signature verified",
    );
}

#[tokio::test]
#[ignore = "needs Python with gammu, and tshark"]
async fn gammu_and_tshark_decode_texts_logos_and_ringtones() {
    let world = setup()
        .smsc("alphabet = 'gsm_packed'")
        .quirks(json!({"alphabet": "gsm_packed"}))
        .start()
        .await;
    assert_contains(
        &client(&world, "python3", "decoders.py").await,
        "everything decoded",
    );
    let world = setup()
        .config("messaging.operator_logo_network = '234-15'")
        .start()
        .await;
    assert_contains(
        &client(&world, "python3", "gammu_operator_logo.py").await,
        "everything decoded",
    );
}

#[tokio::test]
#[ignore = "needs Python with tests/clients/requirements.txt"]
async fn schemathesis_finds_no_server_error_or_schema_violation() {
    let world = setup().voicemail("").start().await;
    world.activated(PHONE, ANDROID).await.deposit().await;
    for id in ["app", "bakery"] {
        world
            .put_partner(
                id,
                json!({"paradigm": "mailbox", "charging": true, "voicemail": true}),
            )
            .await
            .ok();
    }
    world
        .register("orders", json!({"criteria": "ORDER"}))
        .await
        .ok();
    world.smsc.text("order rye").await;
    assert_contains(
        &client(&world, "python3", "schemathesis_client.py").await,
        "both APIs conform",
    );
}

#[tokio::test]
#[ignore = "needs Chromium, its driver, and Python with tests/clients/requirements.txt"]
async fn chromium_logs_in_finds_a_message_and_replays_a_callback() {
    let world = setup().config("callbacks.retry_for = '1ms'").start().await;
    world.endpoint.answer("/receipts", 500);
    world.app().send(&[CALLER], MARKUP).await;
    world
        .wait_for_metric("backlog{queue=\"parked_callbacks\"}", 1)
        .await;
    world.endpoint.answer("/receipts", 200);
    world.app().subscribe("inbound", "55501", "JOIN").await.ok();
    assert_contains(
        &client(&world, "python3", "console_browser.py").await,
        "the console worked",
    );
    assert_eq!(world.endpoint.at("/receipts").last().unwrap().status, 200);
    assert_eq!(
        world.endpoint.messages("/inbound", 1).await,
        ["JOIN <b>me</b>"]
    );
}
