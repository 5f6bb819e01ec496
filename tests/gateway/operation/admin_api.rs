use crate::support::*;

#[track_caller]
fn is_problem(reply: Reply, status: u16, cause: &str) {
    assert_eq!(
        (reply.status, reply.header("content-type")),
        (status, "application/problem+json"),
        "{}",
        reply.body
    );
    assert_eq!(reply.json()["status"], status);
    assert_contains(reply.json()["detail"].as_str().unwrap(), cause);
}

#[tokio::test]
async fn everything_but_health_and_readiness_needs_the_token() {
    let world = setup().start().await;
    for path in [
        "/admin/v1/partners",
        "/admin/v1/partners/app",
        "/admin/v1/callbacks",
        "/metrics",
    ] {
        is_problem(
            Reply::of(world.http.get(world.admin_url(path))).await,
            401,
            "Bearer",
        );
        is_problem(
            Reply::of(
                world
                    .http
                    .get(world.admin_url(path))
                    .bearer_auth(&TOKEN[1..]),
            )
            .await,
            401,
            "Bearer",
        );
        assert_eq!(
            Reply::of(world.http.get(world.url(path)).bearer_auth(TOKEN))
                .await
                .status,
            404
        );
    }
    for path in ["/healthz", "/readyz"] {
        Reply::of(world.http.get(world.admin_url(path))).await.ok();
    }
}

#[tokio::test]
async fn a_partner_is_created_replaced_and_deleted_with_effect_at_once() {
    let world = setup().start().await;
    let send = async |sender: &str| {
        world
            .partner("shop")
            .call(
                "sendSms",
                &format!(
                    "<p:senderName>{sender}</p:senderName>{}",
                    sms(&[PHONE], "x")
                ),
            )
            .await
    };
    let created = world
        .put_partner("shop", json!({"senders": ["tel:555 555 0100"]}))
        .await;
    assert_eq!(
        (created.status, &created.json()["senders"]),
        (201, &json!(["+15555550100"]))
    );
    send("+15555550100").await.ok();

    let mut read = world
        .admin("GET", "/partners/shop", Value::Null)
        .await
        .json();
    assert_eq!(
        [
            &read["paradigm"],
            &read["dialect"],
            &read["charging"],
            &read["voicemail"]
        ],
        [
            &json!("messaging"),
            &json!("standard"),
            &json!(false),
            &json!(false)
        ]
    );
    read["senders"] = json!(["Shop"]);
    assert_eq!(world.admin("PUT", "/partners/shop", read).await.status, 200);
    send("Shop").await.ok();
    send("+15555550100")
        .await
        .is_fault("POL0001", &["sender"], "senders");
    let listed = world.admin("GET", "/partners", Value::Null).await;
    assert!(
        listed.json()["partners"].as_array().unwrap().len() == 2
            && !(listed.body + &created.body).contains("password")
    );

    assert_eq!(
        world
            .admin("DELETE", "/partners/shop", Value::Null)
            .await
            .status,
        204
    );
    send("Shop")
        .await
        .is_fault("POL0001", &["authentication"], "wrong");
    is_problem(
        world.admin("GET", "/partners/shop", Value::Null).await,
        404,
        "shop",
    );
    is_problem(
        world.admin("DELETE", "/partners/shop", Value::Null).await,
        404,
        "shop",
    );
}

#[tokio::test]
async fn a_registration_is_created_replaced_and_deleted() {
    let world = setup().start().await;
    assert_eq!(
        world
            .register("orders", json!({"criteria": "ORDER"}))
            .await
            .status,
        201
    );
    assert_eq!(
        world
            .register("orders", json!({"criteria": "order", "endpoint": world.endpoint.url("/o"), "correlator": "c"}))
            .await
            .status,
        200
    );
    let read = world
        .admin("GET", "/partners/app/registrations/orders", Value::Null)
        .await
        .json();
    assert_eq!(
        [&read["number"], &read["criteria"], &read["correlator"]],
        ["55501", "order", "c"]
    );
    assert_eq!(
        world
            .admin("GET", "/partners/app/registrations", Value::Null)
            .await
            .json()["registrations"],
        json!([read])
    );
    assert_eq!(
        world
            .admin("DELETE", "/partners/app/registrations/orders", Value::Null)
            .await
            .status,
        204
    );
    is_problem(
        world
            .admin("GET", "/partners/app/registrations/orders", Value::Null)
            .await,
        404,
        "orders",
    );
}

#[tokio::test]
async fn mistakes_get_a_problem_document_that_names_the_cause() {
    let world = setup().start().await;
    is_problem(
        world.admin("PUT", "/partners/new", json!({})).await,
        400,
        "needs a password",
    );
    is_problem(
        world.put_partner("a:b", json!({})).await,
        400,
        "letters, digits",
    );
    is_problem(
        world.put_partner("new", json!({"sender": "x"})).await,
        400,
        "unknown field `sender`",
    );
    is_problem(
        world.put_partner("new", json!({"senders": "x"})).await,
        400,
        "senders",
    );
    is_problem(
        world
            .put_partner("new", json!({"senders": ["A name too long"]}))
            .await,
        400,
        "11",
    );
    is_problem(
        world
            .put_partner("new", json!({"numbers": ["Bakery"]}))
            .await,
        400,
        "Bakery",
    );
    is_problem(
        world
            .put_partner("new", json!({"dialect": "klingon"}))
            .await,
        400,
        "huawei",
    );
    is_problem(
        world.admin("PUT", "/partners/new", json!("text")).await,
        400,
        "JSON object",
    );
    is_problem(
        world.register("r", json!({"number": "55502"})).await,
        400,
        "55502",
    );
    is_problem(
        world
            .admin(
                "PUT",
                "/partners/nobody/registrations/r",
                json!({"number": "55501"}),
            )
            .await,
        404,
        "nobody",
    );
    is_problem(
        world.admin("POST", "/partners/app", Value::Null).await,
        405,
        "Allow",
    );
    is_problem(
        world.admin("GET", "/nothing", Value::Null).await,
        404,
        "path",
    );
}

#[tokio::test]
async fn the_alert_rules_name_only_metrics_that_exist() {
    let world = setup().start().await;
    let served = Reply::of(
        world
            .http
            .get(world.admin_url("/metrics"))
            .bearer_auth(TOKEN),
    )
    .await
    .body;
    let words = include_str!("../../../packaging/alerts.yml")
        .split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
    let named: Vec<&str> = words.filter(|word| word.starts_with("parlayd_")).collect();
    assert!(
        named.len() > 5
            && named
                .iter()
                .all(|name| served.contains(&format!("\n{name}"))),
        "{named:?}"
    );
    for shell in ["bash", "zsh", "fish"] {
        world
            .command(&format!("completions {shell}"))
            .await
            .says("rotate-password");
    }
}
