//! Who may use the console: its login, its sessions and its defence against forged requests.

use crate::support::*;

#[tokio::test]
async fn pages_need_a_login_and_forms_must_come_from_the_console() {
    let gateway = setup().voicemail("").start().await;
    assert_pages_redirect_to_login(&gateway).await;
    assert_login_is_strict(&gateway).await;

    let console = gateway.log_in_to_console().await;
    let other_session = gateway.log_in_to_console().await;
    let home = console.get("").await;
    assert_contains(
        home.header("content-security-policy"),
        "frame-ancestors 'none'",
    );
    assert_forged_deletions_fail(&gateway, &console, &other_session).await;

    // The cookie does not open the admin API.
    let api_call = gateway
        .http
        .get(gateway.admin_url("/admin/v1/partners"))
        .header("cookie", &console.cookie);
    assert_eq!(Reply::fetch(api_call).await.status, 401);

    // Logging out ends one session, and a new admin token ends all of them.
    console.post("/logout", &[]).await;
    assert_eq!(console.get("").await.status, 303);
    assert_eq!(other_session.get("").await.status, 200);
    gateway.merge_config("admin.token = 'another-token-0123456789'");
    gateway.restart().await;
    assert_eq!(other_session.get("").await.status, 303);
}

async fn assert_pages_redirect_to_login(gateway: &TestGateway) {
    for path in [
        "",
        "/messages",
        "/messages/1",
        "/partners/app",
        "/usage.csv",
        "/subscribers/1/messages/1",
        "/audit",
        "/phone",
    ] {
        for cookie in ["", "parlayd_session=guess"] {
            let request = gateway.console_request("GET", path, &[]);
            let reply = Reply::fetch(request.header("cookie", cookie)).await;
            let location = reply.header("location");
            assert!(location.starts_with("/console/login"), "{path}");
        }
    }
}

/// The login needs the right token, redirects to no other site, and sets a protected cookie.
async fn assert_login_is_strict(gateway: &TestGateway) {
    let wrong_form = [("token", "wrong")];
    let refused = Reply::fetch(gateway.console_request("POST", "/login", &wrong_form)).await;
    assert_eq!(refused.status, 403);

    let form = [("token", ADMIN_TOKEN), ("next", "//elsewhere.example")];
    let login = Reply::fetch(gateway.console_request("POST", "/login", &form)).await;
    assert_eq!(login.header("location"), "/console");
    assert_contains(login.header("set-cookie"), "HttpOnly; SameSite=Strict");
}

/// Tries to delete the partner `app` with the cookie of `console`, as another site might.
async fn assert_forged_deletions_fail(
    gateway: &TestGateway,
    console: &Console<'_>,
    other_session: &Console<'_>,
) {
    let assert_refused = async |csrf_token: &str, header_name: &str, header_value: &str| {
        let form = [("action", "delete"), ("proof", csrf_token)];
        let request = gateway
            .console_request("POST", "/partners/app", &form)
            .header("cookie", &console.cookie)
            .header(header_name, header_value);
        assert_eq!(Reply::fetch(request).await.status, 403);
    };
    assert_refused("", "accept", "*/*").await;
    assert_refused(&other_session.csrf_token, "accept", "*/*").await;
    assert_refused(&console.csrf_token, "origin", "https://elsewhere.example").await;
    assert_refused(&console.csrf_token, "sec-fetch-site", "same-site").await;

    // A GET request performs no action, so the partner still exists afterwards.
    console.page("/partners/app?action=delete").await;
    gateway.admin_get("/partners/app").await;
}
