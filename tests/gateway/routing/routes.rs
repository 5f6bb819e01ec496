use crate::support::*;

const UK: &str = "+447700900123";

#[tokio::test]
async fn messages_go_by_prefix_partner_and_weight() {
    let (second, third) = tokio::join!(Simulator::start(json!({})), Simulator::start(json!({})));
    let routes = "route = [{smscs = {main = 3, second = 1}}, {prefixes = ['+44'], smscs.third = 1}, {partners = ['bank'], smscs.second = 1}]";
    let world = setup()
        .link("second", &second, "")
        .link("third", &third, "")
        .config(routes)
        .start()
        .await;
    wait_until("all links", async || {
        each(&world.get("/overview").await["links"], "state") == ["up"; 3]
    })
    .await;
    let id = world.app().send(&strs(&numbers(200)), "shared").await;
    world.app().wait_for_status(&id, &[DELIVERED; 200]).await;
    assert!(
        (146..=154).contains(&world.smsc.count("submits").await),
        "{}",
        world.smsc.count("submits").await
    );
    world.put_partner("bank", json!({})).await.ok();
    world.app().send_until(UK, "by prefix", DELIVERED).await;
    world
        .partner("bank")
        .send_until(UK, "by partner", DELIVERED)
        .await;
    assert_eq!(
        [third.handset(UK).await, second.handset(UK).await],
        [["by prefix"], ["by partner"]]
    );
    assert_eq!(third.count("submits").await, 1);
}

#[tokio::test]
async fn the_failover_is_used_only_while_the_first_is_down_or_puts_everything_off() {
    let spare = Simulator::start(json!({})).await;
    let world = setup()
        .link("spare", &spare, "")
        .config("route = [{smscs.main = 1, failover = ['spare']}]")
        .start()
        .await;
    let states = async |wanted| {
        wait_until("the links", async || {
            each(&world.get("/overview").await["links"], "state") == [wanted, "up"]
        })
        .await
    };
    states("up").await;
    world.app().send_until(PHONE, "first", DELIVERED).await;
    world.smsc.set(down()).await;
    world.smsc.drop_binds().await;
    states("down").await;
    world.app().send_until(PHONE, "while down", DELIVERED).await;
    world.smsc.set(up()).await;
    states("up").await;
    world.app().send_until(PHONE, "back", DELIVERED).await;
    world
        .smsc
        .set(json!({"refuse_next": vec![0x58; 1000]}))
        .await;
    let id = world
        .app()
        .send_until(PHONE, "while throttled", DELIVERED)
        .await;
    assert_contains(
        &world.get(&format!("/messages/{id}")).await["timeline"].to_string(),
        "put it off",
    );
    assert_eq!(
        [world.smsc.handset(PHONE).await, spare.handset(PHONE).await],
        [["first", "back"], ["while down", "while throttled"]]
    );
}

#[tokio::test]
async fn a_route_that_cannot_work_is_named() {
    let world = setup().start().await;
    for (routes, cause) in [
        (
            "[{smscs.other = 1}]",
            "route[0].smscs: there is no [[smsc]] named \"other\"",
        ),
        ("[{smscs = ['main']}]", "with its weight"),
        (
            "[{prefixes = ['+44'], smscs.main = 1}]",
            "for all other messages",
        ),
        ("[{prefixes = ['44'], smscs.main = 1}]", "is no prefix"),
    ] {
        world.configure(&format!("route = {routes}"));
        world.command("check").await.fails(cause);
    }
}
