//! The OAuth 2 token endpoint, and the access tokens that it issues.

use crate::support::*;

const CLIENT_CREDENTIALS: &str = "grant_type=client_credentials";

async fn request_token(gateway: &TestGateway, password: &str, form: &'static str) -> Reply {
    let request = gateway.http.post(gateway.url("/oauth/v2/token"));
    Reply::fetch(request.basic_auth("app", Some(password)).body(form)).await
}

async fn obtain_token(gateway: &TestGateway) -> String {
    let reply = request_token(gateway, PASSWORD, CLIENT_CREDENTIALS).await;
    let grant = reply.assert_ok().json();
    grant["access_token"].as_str().unwrap().to_owned()
}

async fn use_token(gateway: &TestGateway, token: &str) -> Reply {
    Reply::fetch(
        gateway
            .http
            .get(gateway.url(REQUESTS_PATH))
            .bearer_auth(token),
    )
    .await
}

#[tokio::test]
async fn a_token_costs_no_write_outlives_a_restart_and_ends_with_its_password() {
    let gateway = setup().start().await;
    let lock = gateway.database.lock().await;
    let token = obtain_token(&gateway).await;
    lock.release().await;

    gateway.restart().await;
    let unrelated_change = json!({"charging": true});
    gateway
        .put_partner("app", unrelated_change)
        .await
        .assert_ok();
    use_token(&gateway, &token).await.assert_ok();

    // A token is the partner's id in Base64, the expiry time and a signature, separated by dots.
    gateway.put_partner("other", json!({})).await.assert_ok();
    let later_expiry = token.replacen(".1", ".2", 1);
    let other_partner = token.replacen("YXBw", "b3RoZXI", 1);
    let truncated = &token[..token.len() - 1];
    for forged in [&later_expiry, &other_partner, truncated, "x"] {
        assert_eq!(use_token(&gateway, forged).await.status, 401, "{forged}");
    }

    let url_with_token = gateway.url(&format!("{REQUESTS_PATH}?access_token={token}"));
    let reply = Reply::fetch(gateway.http.get(url_with_token)).await;
    reply.assert_rest_error(401, "POL0001", &["authentication"], "query_token");

    let new_password = json!({"password": "new"});
    gateway.put_partner("app", new_password).await.assert_ok();
    assert_eq!(use_token(&gateway, &token).await.status, 401);
}

#[tokio::test]
async fn a_token_expires() {
    let short_lifetime = "http.token_lifetime = '200ms'";
    let gateway = setup().config(short_lifetime).start().await;
    let token = obtain_token(&gateway).await;

    wait_until("expiry", async || {
        let reply = use_token(&gateway, &token).await;
        reply.body.contains("has expired")
    })
    .await;
}

#[tokio::test]
async fn the_endpoint_speaks_oauth() {
    let gateway = setup().start().await;

    let form_encoded_password = "partner-p%C3%A4ssword%3A1";
    let form = "grant_type=client_credentials&scope=sms";
    let granted = request_token(&gateway, form_encoded_password, form).await;
    assert_eq!(granted.assert_ok().header("cache-control"), "no-store");
    assert_eq!(granted.json()["token_type"], "Bearer");
    assert_eq!(granted.json()["expires_in"], 3600);

    let password_grant = "grant_type=password";
    for (password, form, status, error) in [
        ("guess", CLIENT_CREDENTIALS, 401, "invalid_client"),
        (PASSWORD, password_grant, 400, "unsupported_grant_type"),
        (PASSWORD, "", 400, "invalid_request"),
    ] {
        let denied = request_token(&gateway, password, form).await;
        assert_eq!(denied.status, status);
        assert_eq!(denied.json()["error"], error);
    }
}
