//! How the routes choose an SMSC for each MT message.

use crate::support::*;

const UK_PHONE: &str = "+447700900123";

#[tokio::test]
async fn messages_go_by_prefix_partner_and_weight() {
    let second = Simulator::start(json!({})).await;
    let third = Simulator::start(json!({})).await;
    let routes = "route = [
        {smscs = {main = 3, second = 1}},
        {prefixes = ['+44'], smscs.third = 1},
        {partners = ['bank'], smscs.second = 1},
    ]";
    let gateway = setup()
        .extra_smsc("second", &second, "")
        .extra_smsc("third", &third, "")
        .config(routes)
        .start()
        .await;
    let app = gateway.app();
    gateway.wait_for_link_states(&["up"; 3]).await;

    // The weights 3 and 1 give `main` about three quarters of the messages.
    let id = app.send(&as_strs(&phone_numbers(200)), "shared").await;
    app.wait_for_status(&id, &[DELIVERED; 200]).await;
    let main_share = gateway.smsc.count("submits").await;
    assert!((146..=154).contains(&main_share), "{main_share}");

    // The route for a partner wins over the route for a prefix.
    gateway.put_partner("bank", json!({})).await.assert_ok();
    let bank = gateway.partner("bank");
    app.send_and_wait_for(UK_PHONE, "by prefix", DELIVERED)
        .await;
    bank.send_and_wait_for(UK_PHONE, "by partner", DELIVERED)
        .await;
    assert_eq!(third.handset(UK_PHONE).await, ["by prefix"]);
    assert_eq!(second.handset(UK_PHONE).await, ["by partner"]);
    assert_eq!(third.count("submits").await, 1);
}

#[tokio::test]
async fn the_failover_is_used_only_while_the_main_smsc_is_down_or_throttles_everything() {
    let spare = Simulator::start(json!({})).await;
    let gateway = setup()
        .extra_smsc("spare", &spare, "")
        .config("route = [{smscs.main = 1, failover = ['spare']}]")
        .start()
        .await;
    let app = gateway.app();
    let main = &gateway.smsc;

    gateway.wait_for_link_states(&["up", "up"]).await;
    app.send_and_wait_for(PHONE, "first", DELIVERED).await;

    main.set_quirks(refuse_binds()).await;
    main.drop_binds().await;
    gateway.wait_for_link_states(&["down", "up"]).await;
    app.send_and_wait_for(PHONE, "while down", DELIVERED).await;

    main.set_quirks(accept_binds()).await;
    gateway.wait_for_link_states(&["up", "up"]).await;
    app.send_and_wait_for(PHONE, "back", DELIVERED).await;

    let refusals = vec![ESME_RTHROTTLED; 1000];
    main.set_quirks(json!({"refuse_next": refusals})).await;
    let id = app
        .send_and_wait_for(PHONE, "while throttled", DELIVERED)
        .await;
    let message = gateway.admin_get(&format!("/messages/{id}")).await;
    assert_contains(&message["timeline"].to_string(), "put it off");

    assert_eq!(main.handset(PHONE).await, ["first", "back"]);
    assert_eq!(
        spare.handset(PHONE).await,
        ["while down", "while throttled"]
    );
}

#[tokio::test]
async fn a_route_that_cannot_work_is_named() {
    let gateway = setup().start().await;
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
        gateway.merge_config(&format!("route = {routes}"));
        gateway.run_command("check").await.assert_fails_with(cause);
    }
}
