//! The usage report and the traffic charts.

use crate::support::*;

/// A charging code that a spreadsheet would run as a formula.
const FORMULA: &str = "=cmd|\"x\";@SUM(A1)";

/// Each row of a usage file without its day and partner, with spaces between the other cells.
fn rows_of(csv_file: &str) -> Vec<String> {
    let mut rows = Vec::new();
    for record in csv::Reader::from_reader(csv_file.as_bytes()).records() {
        let record = record.unwrap();
        let cells: Vec<&str> = record.iter().skip(2).collect();
        rows.push(cells.join(" "));
    }
    rows
}

#[tokio::test]
async fn usage_is_by_outcome_and_charging_code_and_its_csv_holds_no_formula() {
    let gateway = setup().start().await;
    let app = gateway.app();
    let may_charge = json!({"charging": true});
    gateway.put_partner("app", may_charge).await.assert_ok();

    let charging = format!(
        "<p:charging>\
         <code>{FORMULA}</code><currency>EUR</currency><amount>+0.50</amount>\
         </p:charging>"
    );
    let parts = send_sms_parts(&[PHONE, CALLER, UNDELIVERABLE_PHONE], &"x".repeat(200)) + &charging;
    let id = app.call("sendSms", &parts).await.request_id();
    app.wait_for_status(&id, &[DELIVERED, DELIVERED, IMPOSSIBLE])
        .await;
    app.send_and_wait_for(EN_ROUTE_PHONE, "slow", DELIVERED_TO_NETWORK)
        .await;
    gateway.restart().await;

    let report = gateway.admin_get("/usage?from=2026-01-01").await;
    let first_row = &report["usage"][0];
    let expected = json!({
        "day": first_row["day"].as_str().unwrap(),
        "partner": "app",
        "outcome": "delivered",
        "code": FORMULA,
        "currency": "EUR",
        "amount": "+0.50",
        "messages": 2,
        "parts": 4,
    });
    assert_eq!(*first_row, expected);

    let export = gateway
        .run_command("usage --csv --partner app --from 2026-01-01")
        .await;
    export.assert_prints("\"day\",");
    assert_eq!(
        rows_of(&export.stdout),
        [
            "delivered '=cmd|\"x\";'@SUM(A1) EUR 0.50 2 4",
            "impossible '=cmd|\"x\";'@SUM(A1) EUR 0.50 1 2",
            "sent    1 1"
        ]
    );

    assert_eq!(
        gateway.admin_get("/usage?partner=other").await["usage"],
        json!([])
    );
    let bad_day = gateway.run_command("usage --from yesterday").await;
    bad_day.assert_fails_with("is no day");
}

/// The totals of the last hour's traffic chart, and the backlog at its last point.
#[derive(PartialEq)]
struct ChartTotals {
    accepted: u64,
    delivered: u64,
    failed: u64,
    waiting: u64,
}

async fn chart_totals(gateway: &TestGateway) -> ChartTotals {
    const CURRENT_MINUTE: usize = 59;

    let chart = gateway.admin_get("/traffic").await;
    let points = chart["points"].as_array().unwrap();
    let sum = |name: &str| {
        let values = points.iter().map(|point| point[name].as_u64().unwrap());
        values.sum()
    };
    ChartTotals {
        accepted: sum("accepted"),
        delivered: sum("delivered"),
        failed: sum("failed"),
        waiting: points[CURRENT_MINUTE]["waiting"].as_u64().unwrap(),
    }
}

#[tokio::test]
async fn the_charts_follow_traffic_and_backlog() {
    let gateway = setup().quirks(refuse_binds()).start().await;
    let recipients = [PHONE, CALLER, UNDELIVERABLE_PHONE];
    gateway.app().send(&recipients, "charted").await;

    let all_waiting = ChartTotals {
        accepted: 3,
        delivered: 0,
        failed: 0,
        waiting: 3,
    };
    wait_until("the backlog", async || {
        chart_totals(&gateway).await == all_waiting
    })
    .await;
    wait_until("the link's error", async || {
        let overview = gateway.admin_get("/overview").await;
        overview.to_string().contains("bind refused")
    })
    .await;
    let status = gateway.run_command("status").await;
    status.assert_prints("bind refused").assert_prints("app");

    gateway.smsc.set_quirks(accept_binds()).await;
    let all_finished = ChartTotals {
        accepted: 3,
        delivered: 2,
        failed: 1,
        waiting: 0,
    };
    wait_until("the outcomes", async || {
        chart_totals(&gateway).await == all_finished
    })
    .await;
    let table = gateway.run_command("traffic --range 24h").await;
    table.assert_prints("DELIVERED");
}
