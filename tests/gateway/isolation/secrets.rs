use crate::support::*;

use base64::prelude::*;

/// The log is at its most talkative, and every secret is used both rightly and wrongly.
#[tokio::test]
async fn no_secret_and_no_message_text_reaches_the_log_the_trail_or_the_metrics() {
    let world = setup()
        .sip("")
        .config("callbacks.retry_for = '1ms'")
        .start()
        .await;
    let text = "hush-text";
    world.put_partner("app", json!({"notify_password": "hush-notify", "dialect": "huawei", "notify_id": "n", "relaxations": ["query_token"]})).await.ok();
    world
        .put_partner("app", json!({"password": ["hush-mistyped"]}))
        .await
        .is_problem(400, "password");
    let signing = world.command("partner rotate-secret app").await.out;
    let asking = world
        .app()
        .rest()
        .request("POST", "/oauth/v3/token")
        .body("grant_type=client_credentials");
    let token = Reply::of(asking).await.json()["access_token"]
        .as_str()
        .unwrap()
        .to_owned();
    let http = &world.http;
    for request in [
        http.get(world.url(&format!("{REQUESTS}?access_token={token}"))),
        http.get(world.url(REQUESTS)).bearer_auth(format!("{token}hush")),
        http.get(world.url(REQUESTS)).basic_auth("app", Some("hush-wrong")),
        http.post(world.url("/oauth/v3/token"))
            .body("grant_type=client_credentials&client_id=app&client_secret=hush-wrong"),
        http.post(world.url(SEND_PATH)).body(envelope(
            "sendSms",
            "<RequestSOAPHeader><spId>app</spId><spPassword>hush-wrong</spPassword></RequestSOAPHeader>",
            &sms(&[PHONE], text),
        )),
        world.app().request().body(format!("<a>{text}")),
        http.get(world.admin_url("/admin/v1/partners")).bearer_auth("hush-wrong"),
        world.browse("POST", "/login", &[("token", "hush-wrong")]),
    ] {
        Reply::of(request).await;
    }
    world.endpoint.answer("/told", 500);
    let endpoint = world
        .endpoint
        .url("/told?key=hush-query")
        .replace("://", "://user:hush%40url@");
    world
        .app()
        .send_reporting_to(&endpoint, &[CALLER, "+15555550193"], text)
        .await
        .ok();
    world
        .register("all", json!({"endpoint": endpoint}))
        .await
        .ok();
    world.smsc.text(text).await;
    world
        .smsc
        .deliver(json!({"text": text, "to": "7777", "damage": "cut_tlv"}))
        .await;
    world
        .wait_for_metric("backlog{queue=\"parked_callbacks\"}", 3)
        .await;
    assert_eq!(
        world.endpoint.at("/told")[0].header("authorization"),
        format!("Basic {}", BASE64_STANDARD.encode("user:hush@url"))
    );

    let phone = world.activated(PHONE, ANDROID).await;
    phone
        .put(json!({"pin": "86429753", "sip_password": "hush-sip"}))
        .await
        .ok();
    phone
        .imap("INBOX")
        .await
        .ask("XCHANGE_TUI_PWD PWD=97538642 OLD_PWD=86429753")
        .await;
    world
        .imap()
        .await
        .ask(&format!("LOGIN {USER} hush-wrong"))
        .await;
    Smtp::connect(&world)
        .await
        .authenticate(USER, "hush-wrong")
        .await;
    for password in ["hush-sip", "hush-wrong"] {
        let mut agent = world.agent().await;
        let challenge = agent.subscribe(ACCOUNT, &[]).await;
        agent
            .subscribe(
                ACCOUNT,
                &[&challenge.authorization("SUBSCRIBE", PHONE, password)],
            )
            .await;
    }
    let session = world.console().await.cookie;
    world.edit(|config| config["smsc"][0]["password"] = "hush-smsc".into());
    world.reload("ok").await;
    wait_until("a refused bind", async || {
        world.log().contains("bind refused")
    })
    .await;

    let metrics = Reply::of(http.get(world.admin_url("/metrics")).bearer_auth(TOKEN))
        .await
        .body;
    let shown = [
        world.log(),
        metrics,
        world.get("/audit").await.to_string(),
        world.get("/callbacks").await.to_string(),
    ]
    .concat();
    let key = std::fs::read_to_string(world.folder.path().join("data/secret.key")).unwrap();
    for secret in [
        "hush",
        "86429753",
        "97538642",
        PASSWORD,
        TOKEN,
        &token,
        signing.trim(),
        &phone.password,
        &session[16..],
        key.trim(),
    ] {
        assert!(!shown.contains(secret), "{secret} is in {shown}");
    }
}
