use crate::support::*;

#[tokio::test]
async fn a_new_route_takes_a_backlog_that_was_stuck() {
    let (world, other) = tokio::join!(setup().quirks(down()).start(), Simulator::start(json!({})));
    let stuck = world.app().send(&strs(&numbers(800)), "stuck").await;
    let staying = world.app().send(&[PHONE], "staying").await;
    world.edit(|config| {
        config["smsc"]
            .as_array_mut()
            .unwrap()
            .push(link("other", &other, "window = 100"))
    });
    world.configure("route = [{smscs.main = 1}, {prefixes = ['+15556'], smscs.other = 1}]");
    world.reload("ok").await;
    world.app().wait_for_status(&stuck, &[DELIVERED; 800]).await;
    world.smsc.set(up()).await;
    world.app().wait_for_status(&staying, &[DELIVERED]).await;
    assert_eq!(
        [
            other.count("submits").await,
            world.smsc.count("submits").await
        ],
        [800, 1]
    );
}

#[tokio::test]
async fn reloads_under_traffic_lose_and_repeat_nothing_and_a_bad_file_changes_nothing() {
    let world = setup().for_ledger().start().await;
    let ledger = Ledger::new(&[&world]).await;
    let reloads = async {
        ledger.progress().await;
        world.configure("route = [{smscs.main = 2}]\nmessaging.max_parts = 9");
        world.reload("ok").await;
        ledger.progress().await;
        assert_eq!(
            world.smsc.count("bind_attempts").await,
            1,
            "a link that has not changed keeps its bind"
        );
        world.edit(|config| config["smsc"][0]["window"] = 5.into());
        world.reload("ok").await;
        ledger.progress().await;
        world.configure("route = [{smscs.nowhere = 1}]");
        world.reload("failed").await;
        ledger.progress().await;
    };
    ledger.during(reloads).await;
    ledger.assert_promises_held().await;
    assert_eq!(
        [
            world.smsc.count("bind_attempts").await,
            world.smsc.count("unbinds").await
        ],
        [2, 1]
    );
    assert_contains(
        &world.log(),
        "takes effect at the next start section=\"messaging\"",
    );
    assert_contains(
        world.get("/audit").await["entries"][0]["result"]["detail"]
            .as_str()
            .unwrap(),
        "no [[smsc]] named",
    );
}
