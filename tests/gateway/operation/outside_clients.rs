//! Clients that we did not write. `.ci/run` installs them and runs these tests.

use std::process::Command;

use crate::support::*;

/// Runs a script of `tests/clients` against a daemon, and returns what it printed.
async fn client(world: &World, program: &str, script: &str) -> String {
    let mut command = Command::new(program);
    command.arg(format!("{}/tests/clients/{script}", env!("CARGO_MANIFEST_DIR"))).current_dir(&world.folder);
    command.env("GATEWAY", world.url("")).env("ADMIN", world.admin_url("")).env("ADMIN_TOKEN", TOKEN);
    command.env("SIMULATOR", world.smsc.url("")).env("PASSWORD", PASSWORD).env("no_proxy", "127.0.0.1");
    let finished = finish(command).await;
    assert!(finished.ok, "{}\n{}", finished.out, finished.err);
    finished.out
}

#[tokio::test]
#[ignore = "needs Python with tests/clients/requirements.txt"]
async fn zeep_drives_every_operation_from_the_served_wsdl() {
    let world = setup().start().await;
    world.put_partner("app", json!({"charging": true})).await.ok();
    world.register("orders", json!({"criteria": "ORDER"})).await.ok();
    assert_contains(&client(&world, "python3", "zeep_client.py").await, "every operation worked");
}
