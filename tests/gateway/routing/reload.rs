//! Changing the SMSC links and the routes with SIGHUP.

use crate::support::*;

#[tokio::test]
async fn a_new_route_takes_a_backlog_that_was_stuck() {
    let gateway = setup().quirks(refuse_binds()).start().await;
    let other_smsc = Simulator::start(json!({})).await;
    let app = gateway.app();
    let rerouted_id = app.send(&as_strs(&phone_numbers(800)), "stuck").await;
    let staying_id = app.send(&[PHONE], "staying").await;

    let section = smsc_section("other", &other_smsc, "window = 100");
    gateway.edit_config(|config| smsc_sections(config).push(section));
    gateway.merge_config("route = [{smscs.main = 1}, {prefixes = ['+15556'], smscs.other = 1}]");
    gateway.reload("ok").await;
    app.wait_for_status(&rerouted_id, &[DELIVERED; 800]).await;

    gateway.smsc.set_quirks(accept_binds()).await;
    app.wait_for_status(&staying_id, &[DELIVERED]).await;
    assert_eq!(other_smsc.count("submits").await, 800);
    assert_eq!(gateway.smsc.count("submits").await, 1);
}

#[tokio::test]
async fn reloads_under_traffic_lose_and_repeat_nothing_and_a_bad_file_changes_nothing() {
    let gateway = setup().for_ledger().start().await;
    let ledger = Ledger::new(&[&gateway]).await;

    let reloads = async {
        ledger.wait_for_progress().await;

        gateway.merge_config("route = [{smscs.main = 2}]\nmessaging.max_parts = 9");
        gateway.reload("ok").await;
        ledger.wait_for_progress().await;
        assert_eq!(
            gateway.smsc.count("bind_attempts").await,
            1,
            "a link that has not changed keeps its bind"
        );

        // A change to the link makes it unbind and bind again.
        gateway.edit_config(|config| config["smsc"][0]["window"] = 5.into());
        gateway.reload("ok").await;
        ledger.wait_for_progress().await;

        gateway.merge_config("route = [{smscs.nowhere = 1}]");
        gateway.reload("failed").await;
        ledger.wait_for_progress().await;
    };
    ledger.run_traffic_during(reloads).await;

    ledger.assert_promises_held().await;
    assert_eq!(gateway.smsc.count("bind_attempts").await, 2);
    assert_eq!(gateway.smsc.count("unbinds").await, 1);
    assert_contains(
        &gateway.log(),
        "takes effect at the next start section=\"messaging\"",
    );
    let failed_reload = &gateway.admin_get("/audit").await["entries"][0];
    let detail = failed_reload["result"]["detail"].as_str().unwrap();
    assert_contains(detail, "no [[smsc]] named");
}
