use crate::support::*;

#[tokio::test]
async fn usage_is_by_outcome_and_charging_code_and_its_csv_holds_no_formula() {
    let world = setup().start().await;
    world
        .put_partner("app", json!({"charging": true}))
        .await
        .ok();
    let charging = "<p:charging><code>=cmd|\"x\";@SUM(A1)</code><currency>EUR</currency><amount>+0.50</amount></p:charging>";
    let id = world
        .app()
        .call(
            "sendSms",
            &(sms(&[PHONE, CALLER, "+15555550191"], &"x".repeat(200)) + charging),
        )
        .await
        .id();
    world
        .app()
        .wait_for_status(&id, &[DELIVERED, DELIVERED, IMPOSSIBLE])
        .await;
    world
        .app()
        .send_until("+15555550196", "slow", NETWORK)
        .await;
    world.restart().await;

    let report = world.get("/usage?from=2026-01-01").await;
    let day = report["usage"][0]["day"].as_str().unwrap();
    let first = json!({"day": day, "partner": "app", "outcome": "delivered", "code": "=cmd|\"x\";@SUM(A1)", "currency": "EUR", "amount": "+0.50", "messages": 2, "parts": 4});
    assert_eq!(report["usage"][0], first);
    let file = world
        .command("usage --csv --partner app --from 2026-01-01")
        .await
        .says("\"day\",")
        .out
        .clone();
    let rows: Vec<String> = csv::Reader::from_reader(file.as_bytes())
        .records()
        .map(|row| row.unwrap().iter().skip(2).collect::<Vec<_>>().join(" "))
        .collect();
    assert_eq!(
        rows,
        [
            "delivered '=cmd|\"x\";'@SUM(A1) EUR 0.50 2 4",
            "impossible '=cmd|\"x\";'@SUM(A1) EUR 0.50 1 2",
            "sent    1 1"
        ]
    );
    assert_eq!(world.get("/usage?partner=other").await["usage"], json!([]));
    world
        .command("usage --from yesterday")
        .await
        .fails("is no day");
}

#[tokio::test]
async fn the_charts_follow_traffic_and_backlog() {
    let world = setup().quirks(down()).start().await;
    world
        .app()
        .send(&[PHONE, CALLER, "+15555550191"], "charted")
        .await;
    let is = async |wanted: [u64; 4]| {
        let points = world.get("/traffic").await["points"]
            .as_array()
            .unwrap()
            .clone();
        let sum = |name: &str| {
            points
                .iter()
                .map(|point| point[name].as_u64().unwrap())
                .sum()
        };
        [
            sum("accepted"),
            sum("delivered"),
            sum("failed"),
            points[59]["waiting"].as_u64().unwrap(),
        ] == wanted
    };
    wait_until("the backlog", async || is([3, 0, 0, 3]).await).await;
    world
        .command("status")
        .await
        .says("bind refused")
        .says("app");
    world.smsc.set(up()).await;
    wait_until("the outcomes", async || is([3, 2, 1, 0]).await).await;
    world.command("traffic --range 24h").await.says("DELIVERED");
}
