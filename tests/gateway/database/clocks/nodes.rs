//! Nodes of a cluster whose clocks differ.

use std::time::Duration;

use crate::support::*;

#[tokio::test]
#[ignore = "needs libfaketime and PostgreSQL's server programs"]
async fn a_node_3_days_ahead_refuses_to_work_and_expires_nothing_until_its_clock_is_right() {
    let postgres = Postgres::start().await;
    let database = postgres.create_database().await;
    let right = setup()
        .database(&database)
        .quirks(refuse_binds())
        .start()
        .await;
    let clock = FakeClock::new(TimeDelta::zero());
    let ahead = right.peer().clock(&clock).start().await;
    let rest = right.app().rest();
    let headers = [("Parlayd-Validity", "3600")];
    let waiting = rest.send_with_headers(&headers, json!({})).await;
    let waiting = waiting.assert_created();

    clock.set_offset(TimeDelta::days(3));

    wait_until("the refusal", async || ahead.probe("/readyz").await == 503).await;
    assert_eq!(ahead.app().rest().send(json!({})).await.status, 503);
    let is_reason = |line: &str| line.contains("ERROR") && line.contains("clock");
    wait_until("the reason", async || ahead.log().lines().any(is_reason)).await;
    assert_eq!(right.app().statuses(&waiting).await, [WAITING]);

    clock.set_offset(TimeDelta::zero());

    wait_until("the recovery", async || ahead.probe("/readyz").await == 200).await;
    right.smsc.set_quirks(accept_binds()).await;
    ahead
        .app()
        .send_and_wait_for(CALLER, "again", DELIVERED)
        .await;
    right.app().wait_for_status(&waiting, &[DELIVERED]).await;
}

#[tokio::test]
#[ignore = "needs libfaketime and PostgreSQL's server programs"]
async fn no_receipt_is_lost_between_nodes_whose_clocks_are_seconds_apart() {
    const RECIPIENTS: usize = 40;
    let postgres = Postgres::start().await;
    let database = postgres.create_database().await;
    let relay = Relay::start(&database);
    let quirks = json!({"receipt_first": true, "receipt_on_other_bind": true});
    let near = setup().database(&database).quirks(quirks).start().await;
    let clock = FakeClock::new(TimeDelta::zero());
    let far = near.peer().relay(&relay).clock(&clock).start().await;
    near.wait_for_link_states(&["up", "up"]).await;

    // The far node commits each `submit_sm_resp` after the near node has committed its receipt.
    relay.set_round_trip(Duration::from_millis(10));
    for seconds in [-5, 5] {
        clock.set_offset(TimeDelta::seconds(seconds));
        for node in [&far, &near] {
            let id = node
                .app()
                .send(&as_strs(&phone_numbers(RECIPIENTS)), "hi")
                .await;
            near.app()
                .wait_for_status(&id, &[DELIVERED; RECIPIENTS])
                .await;
        }
    }
}
