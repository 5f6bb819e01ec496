//! The admin API's authentication, its partners and registrations, and its errors.

use crate::support::*;

/// Asserts a problem document, including its media type and its own `status` field.
#[track_caller]
fn assert_problem_document(reply: &Reply, status: u16, cause: &str) {
    reply.assert_problem(status, cause);
    assert_eq!(reply.header("content-type"), "application/problem+json");
    assert_eq!(reply.json()["status"], status);
}

#[tokio::test]
async fn everything_but_health_and_readiness_needs_the_token() {
    let gateway = setup().start().await;
    let http = &gateway.http;

    for path in [
        "/admin/v1/partners",
        "/admin/v1/partners/app",
        "/admin/v1/callbacks",
        "/metrics",
    ] {
        let url = gateway.admin_url(path);
        let without_token = Reply::fetch(http.get(&url)).await;
        assert_problem_document(&without_token, 401, "Bearer");

        let with_wrong_token = Reply::fetch(http.get(&url).bearer_auth(&ADMIN_TOKEN[1..])).await;
        assert_problem_document(&with_wrong_token, 401, "Bearer");

        let on_partners_listener = http.get(gateway.url(path)).bearer_auth(ADMIN_TOKEN);
        assert_eq!(Reply::fetch(on_partners_listener).await.status, 404);
    }

    for path in ["/healthz", "/readyz"] {
        Reply::fetch(http.get(gateway.admin_url(path)))
            .await
            .assert_ok();
    }
}

#[tokio::test]
async fn a_partner_is_created_replaced_and_deleted_with_effect_at_once() {
    const PATH: &str = "/partners/shop";
    let gateway = setup().start().await;
    let send_from = async |sender: &str| {
        let parts =
            format!("<p:senderName>{sender}</p:senderName>") + &send_sms_parts(&[PHONE], "x");
        gateway.partner("shop").call("sendSms", &parts).await
    };

    // The sender is normalised, and the fields that were left out have their defaults.
    let fields = json!({"senders": ["tel:555 555 0100"]});
    let created = gateway.put_partner("shop", fields).await;
    assert_eq!(created.status, 201);
    assert_eq!(created.json()["senders"], json!(["+15555550100"]));
    send_from("+15555550100").await.assert_ok();
    let mut shop = gateway.admin_get(PATH).await;
    assert_eq!(shop["paradigm"], "messaging");
    assert_eq!(shop["dialect"], "standard");
    assert_eq!(shop["charging"], false);
    assert_eq!(shop["voicemail"], false);

    // The document from GET can be changed and put back, and the password is kept.
    shop["senders"] = json!(["Shop"]);
    assert_eq!(gateway.admin("PUT", PATH, shop).await.status, 200);
    send_from("Shop").await.assert_ok();
    let from_old_sender = send_from("+15555550100").await;
    from_old_sender.assert_fault("POL0001", &["sender"], "senders");

    let list = gateway.admin("GET", "/partners", Value::Null).await;
    assert_eq!(list.json()["partners"].as_array().unwrap().len(), 2);
    assert!(!list.body.contains("password"));
    assert!(!created.body.contains("password"));

    assert_eq!(gateway.admin("DELETE", PATH, Value::Null).await.status, 204);
    let after_deletion = send_from("Shop").await;
    after_deletion.assert_fault("POL0001", &["authentication"], "wrong");
    for method in ["GET", "DELETE"] {
        let reply = gateway.admin(method, PATH, Value::Null).await;
        assert_problem_document(&reply, 404, "shop");
    }
}

#[tokio::test]
async fn a_registration_is_created_replaced_and_deleted() {
    const PATH: &str = "/partners/app/registrations/orders";
    let gateway = setup().start().await;

    let original = json!({"criteria": "ORDER"});
    assert_eq!(gateway.register("orders", original).await.status, 201);
    let url = gateway.endpoint.url("/o");
    let replacement = json!({"criteria": "order", "endpoint": url, "correlator": "c"});
    assert_eq!(gateway.register("orders", replacement).await.status, 200);

    let registration = gateway.admin_get(PATH).await;
    assert_eq!(registration["number"], "55501");
    assert_eq!(registration["criteria"], "order");
    assert_eq!(registration["correlator"], "c");
    let list = gateway.admin_get("/partners/app/registrations").await;
    assert_eq!(list["registrations"], json!([registration]));

    assert_eq!(gateway.admin("DELETE", PATH, Value::Null).await.status, 204);
    let after_deletion = gateway.admin("GET", PATH, Value::Null).await;
    assert_problem_document(&after_deletion, 404, "orders");
}

#[tokio::test]
async fn mistakes_get_a_problem_document_that_names_the_cause() {
    let gateway = setup().start().await;

    let no_password = gateway.admin("PUT", "/partners/new", json!({})).await;
    assert_problem_document(&no_password, 400, "needs a password");
    let bad_id = gateway.put_partner("a:b", json!({})).await;
    assert_problem_document(&bad_id, 400, "letters, digits");
    for (fields, cause) in [
        (json!({"sender": "x"}), "unknown field `sender`"),
        (json!({"senders": "x"}), "senders"),
        (json!({"senders": ["A name too long"]}), "11"),
        (json!({"numbers": ["Bakery"]}), "Bakery"),
        (json!({"dialect": "klingon"}), "huawei"),
    ] {
        assert_problem_document(&gateway.put_partner("new", fields).await, 400, cause);
    }
    let not_an_object = gateway.admin("PUT", "/partners/new", json!("text")).await;
    assert_problem_document(&not_an_object, 400, "JSON object");

    let foreign_number = gateway.register("r", json!({"number": "55502"})).await;
    assert_problem_document(&foreign_number, 400, "55502");
    let path = "/partners/nobody/registrations/r";
    let unknown_partner = gateway.admin("PUT", path, json!({"number": "55501"})).await;
    assert_problem_document(&unknown_partner, 404, "nobody");

    let wrong_method = gateway.admin("POST", "/partners/app", Value::Null).await;
    assert_problem_document(&wrong_method, 405, "Allow");
    let unknown_path = gateway.admin("GET", "/nothing", Value::Null).await;
    assert_problem_document(&unknown_path, 404, "path");
}

#[tokio::test]
async fn the_alert_rules_name_only_metrics_that_exist() {
    let gateway = setup().start().await;
    let metrics = gateway.metrics_text().await;

    let names_in_rules: Vec<&str> = include_str!("../../../packaging/alerts.yml")
        .split(|character: char| !character.is_ascii_alphanumeric() && character != '_')
        .filter(|word| word.starts_with("parlayd_"))
        .collect();
    assert!(names_in_rules.len() > 5, "{names_in_rules:?}");
    for name in names_in_rules {
        assert!(metrics.contains(&format!("\n{name}")), "{name}");
    }

    // The generated shell completions must list the binary's commands.
    for shell in ["bash", "zsh", "fish"] {
        let completions = gateway.run_command(&format!("completions {shell}")).await;
        completions.assert_prints("rotate-password");
    }
}
