use crate::support::*;

#[tokio::test]
async fn every_change_is_in_the_trail_without_its_secrets() {
    let world = setup().voicemail("").start().await;
    world
        .register(
            "orders",
            json!({"endpoint": world.endpoint.url("/in?key=hush")}),
        )
        .await
        .ok();
    world
        .put_partner("app", json!({"pasword": "hush"}))
        .await
        .is_problem(400, "unknown field");
    let secret = world.command("partner rotate-secret app").await.out;
    let password = world.command("partner rotate-password app").await.out;
    world
        .subscriber(PHONE, json!({"sip_password": "hush"}))
        .await
        .deposit()
        .await;
    world
        .console()
        .await
        .act("/partners/app", &[("action", "suspend")])
        .await;
    world.restart().await;

    let trail = world.get("/audit").await;
    let line = |entry: &Value| {
        format!(
            "{} {} {} {}",
            entry["actor"], entry["source"], entry["status"], entry["action"]
        )
        .replace('"', "")
    };
    assert_eq!(
        trail["entries"]
            .as_array()
            .unwrap()
            .iter()
            .map(line)
            .collect::<Vec<_>>(),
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
    assert_eq!(trail["entries"][0]["result"]["suspended"], true);
    for hidden in ["hush", "\"2580\"", PASSWORD, secret.trim(), password.trim()] {
        assert!(!trail.to_string().contains(hidden), "{hidden}");
    }
    world.command("audit").await.says("registrations/orders");
}

#[tokio::test]
async fn the_trail_names_the_client_of_a_trusted_proxy_only() {
    let world = setup()
        .config("http.trusted_proxies = ['127.0.0.0/8']")
        .start()
        .await;
    let source = async || {
        let request = world
            .http
            .post(world.admin_url("/admin/v1/partners/app/password"))
            .bearer_auth(TOKEN);
        Reply::of(
            request
                .header("x-forwarded-for", "192.0.2.7")
                .json(&json!({})),
        )
        .await
        .ok();
        world.get("/audit").await["entries"][0]["source"].take()
    };
    assert_eq!(source().await, "127.0.0.1");
    world.configure("admin.trusted_proxies = ['127.0.0.0/8']");
    world.restart().await;
    assert_eq!(source().await, "192.0.2.7");
}
