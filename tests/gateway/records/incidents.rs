//! Incidents: the operator's record of whatever the gateway has refused, ignored or not matched.

use crate::support::*;

#[tokio::test]
async fn a_gateway_that_has_only_delivered_messages_has_no_incidents() {
    let gateway = setup().start().await;
    let id = gateway.app().send(&[PHONE], "hello").await;
    gateway.app().wait_for_status(&id, &[DELIVERED]).await;

    let incidents = gateway.admin_get("/incidents").await;
    let refusals = gateway.admin_get("/refusals?partner=app").await;

    assert_eq!(incidents, json!({"incidents": [], "next": null}));
    assert_eq!(refusals, json!({"refusals": [], "next": null}));
    assert_eq!(
        gateway
            .metric("incidents_total{kind=\"damaged_pdu\"}")
            .await,
        0
    );
}
