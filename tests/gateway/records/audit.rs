//! The audit trail of the operator's changes.

use crate::support::*;

/// An audit entry on one line: its actor, source address, HTTP status and action.
fn summarise(entry: &Value) -> String {
    let fields = ["actor", "source", "status", "action"].map(|name| entry[name].to_string());
    fields.join(" ").replace('"', "")
}

#[tokio::test]
async fn every_change_is_in_the_trail_without_its_secrets() {
    let gateway = setup().voicemail("").start().await;

    let registration = json!({"endpoint": gateway.endpoint.url("/in?key=hush")});
    gateway.register("orders", registration).await.assert_ok();
    let misspelt = gateway.put_partner("app", json!({"pasword": "hush"})).await;
    misspelt.assert_problem(400, "unknown field");
    let secret = gateway
        .run_command("partner rotate-secret app")
        .await
        .stdout;
    let password = gateway
        .run_command("partner rotate-password app")
        .await
        .stdout;
    let subscriber = json!({"sip_password": "hush"});
    let phone = gateway.add_subscriber(PHONE, subscriber).await;
    // A voicemail deposit is traffic rather than a change by the operator, so it gets no audit
    // entry.
    phone.deposit().await;
    let console = gateway.log_in_to_console().await;
    let suspend_form = [("action", "suspend")];
    console.submit("/partners/app", &suspend_form).await;
    gateway.restart().await;

    let trail = gateway.admin_get("/audit").await;
    let entries = trail["entries"].as_array().unwrap();
    let newest_first: Vec<String> = entries.iter().map(summarise).collect();
    assert_eq!(
        newest_first,
        [
            "console 127.0.0.1 200 PUT /admin/v1/partners/app",
            "api 127.0.0.1 201 PUT /admin/v1/subscribers/+15555550101",
            "api 127.0.0.1 200 POST /admin/v1/partners/app/password",
            "api 127.0.0.1 200 POST /admin/v1/partners/app/signing-secret",
            "api 127.0.0.1 400 PUT /admin/v1/partners/app",
            "api 127.0.0.1 201 PUT /admin/v1/partners/app/registrations/orders",
            "api 127.0.0.1 201 PUT /admin/v1/partners/app",
        ]
    );
    assert_eq!(entries[0]["result"]["suspended"], true);

    let quoted_pin = "\"2580\"";
    for hidden in ["hush", quoted_pin, PASSWORD, secret.trim(), password.trim()] {
        assert!(!trail.to_string().contains(hidden), "{hidden}");
    }
    gateway
        .run_command("audit")
        .await
        .assert_prints("registrations/orders");
}

#[tokio::test]
async fn the_trail_names_the_client_of_a_trusted_proxy_only() {
    let gateway = setup()
        .config("http.trusted_proxies = ['127.0.0.0/8']")
        .start()
        .await;
    let source_of_forwarded_change = async || {
        let request = gateway
            .admin_request("POST", "/partners/app/password")
            .header("x-forwarded-for", "192.0.2.7")
            .json(&json!({}));
        Reply::fetch(request).await.assert_ok();
        gateway.admin_get("/audit").await["entries"][0]["source"].take()
    };

    // The proxies that the partners' listener trusts do not count for the admin listener.
    assert_eq!(source_of_forwarded_change().await, "127.0.0.1");

    gateway.merge_config("admin.trusted_proxies = ['127.0.0.0/8']");
    gateway.restart().await;
    assert_eq!(source_of_forwarded_change().await, "192.0.2.7");
}
