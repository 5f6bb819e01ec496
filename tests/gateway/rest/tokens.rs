use crate::support::*;

async fn ask(world: &World, password: &str, body: &'static str) -> Reply {
    Reply::of(
        world
            .http
            .post(world.url("/oauth/v2/token"))
            .basic_auth("app", Some(password))
            .body(body),
    )
    .await
}

async fn token(world: &World) -> String {
    ask(world, PASSWORD, "grant_type=client_credentials")
        .await
        .ok()
        .json()["access_token"]
        .as_str()
        .unwrap()
        .to_owned()
}

async fn use_token(world: &World, token: &str) -> Reply {
    Reply::of(world.http.get(world.url(REQUESTS)).bearer_auth(token)).await
}

#[tokio::test]
async fn a_token_costs_no_write_outlives_a_restart_and_ends_with_its_password() {
    let world = setup().start().await;
    let lock = world.database.lock().await;
    let token = token(&world).await;
    lock.release().await;
    world.restart().await;
    world
        .put_partner("app", json!({"charging": true}))
        .await
        .ok();
    use_token(&world, &token).await.ok();

    world.put_partner("other", json!({})).await.ok();
    for forged in [
        token.replacen(".1", ".2", 1),
        token.replacen("YXBw", "b3RoZXI", 1),
        token[..token.len() - 1].to_owned(),
        "x".to_owned(),
    ] {
        assert_eq!(use_token(&world, &forged).await.status, 401, "{forged}");
    }
    Reply::of(
        world
            .http
            .get(world.url(&format!("{REQUESTS}?access_token={token}"))),
    )
    .await
    .is_error(401, "POL0001", &["authentication"], "query_token");
    world
        .put_partner("app", json!({"password": "new"}))
        .await
        .ok();
    assert_eq!(use_token(&world, &token).await.status, 401);
}

#[tokio::test]
async fn a_token_expires() {
    let world = setup()
        .config("http.token_lifetime = '200ms'")
        .start()
        .await;
    let token = token(&world).await;
    wait_until("expiry", async || {
        use_token(&world, &token).await.body.contains("has expired")
    })
    .await;
}

#[tokio::test]
async fn the_endpoint_speaks_oauth() {
    let world = setup().start().await;
    let granted = ask(
        &world,
        "partner-p%C3%A4ssword%3A1",
        "grant_type=client_credentials&scope=sms",
    )
    .await;
    assert_eq!(
        (
            granted.ok().header("cache-control"),
            &granted.json()["token_type"],
            &granted.json()["expires_in"]
        ),
        ("no-store", &json!("Bearer"), &json!(3600))
    );
    for (password, body, status, error) in [
        (
            "guess",
            "grant_type=client_credentials",
            401,
            "invalid_client",
        ),
        (
            PASSWORD,
            "grant_type=password",
            400,
            "unsupported_grant_type",
        ),
        (PASSWORD, "", 400, "invalid_request"),
    ] {
        let denied = ask(&world, password, body).await;
        assert_eq!(
            (denied.status, &denied.json()["error"]),
            (status, &json!(error))
        );
    }
}
