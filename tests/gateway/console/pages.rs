use crate::support::*;

const PAGES: [&str; 11] = [
    "",
    "?range=24h",
    "/messages",
    "/callbacks",
    "/callbacks?state=retrying",
    "/partners",
    "/keywords",
    "/subscribers",
    "/usage",
    "/audit",
    "/phone",
];

#[tokio::test]
async fn every_page_renders_empty_and_full_and_markup_stays_text() {
    let world = setup()
        .voicemail("")
        .config("callbacks.retry_for = '1ms'")
        .start()
        .await;
    let console = world.console().await;
    for page in PAGES {
        assert_contains(&console.page(page).await, "<h1>");
    }
    world
        .put_partner(
            "app",
            json!({"charging": true, "sandbox": true, "senders": ["55501", "<img src=x"]}),
        )
        .await
        .ok();
    world.endpoint.answer("/receipts", 500);
    let charging = format!("<p:charging><code>{}</code></p:charging>", escape(MARKUP));
    world
        .app()
        .call("sendSms", &(sms(&[PHONE, MARKUP], MARKUP) + &charging))
        .await
        .ok();
    let id = world.app().send_until(PHONE, MARKUP, DELIVERED).await;
    world
        .app()
        .subscribe("inbound", "55501", &escape("<script>"))
        .await
        .ok();
    world
        .smsc
        .deliver(json!({"from": "<img src=x", "text": MARKUP}))
        .await;
    world
        .activated(PHONE, "Activate:pv=11;ct=<script>")
        .await
        .deposit()
        .await;
    world
        .wait_for_metric("backlog{queue=\"parked_callbacks\"}", 1)
        .await;
    let own = [
        format!("/messages/{id}"),
        format!("/subscribers/{PHONE}"),
        "/partners/app".to_owned(),
    ];
    let asked = [
        format!("/messages?find={MARKUP}"),
        format!("/keywords?find={MARKUP}"),
        "/partners/<script>".to_owned(),
    ];
    for page in PAGES.into_iter().chain(strs(&own)).chain(strs(&asked)) {
        let shown = console.get(&page.replace('&', "")).await;
        assert!(
            shown.status < 500
                && !shown.body.contains("<img src=x")
                && !shown.body.contains("<script>"),
            "{page}: {}",
            shown.body
        );
    }
    for page in ["/messages", "/usage", "/phone", &own[0]] {
        assert_contains(&console.page(page).await, "&lt;img src=x");
    }
    assert_contains(
        console
            .get(&format!("{}/messages/1", own[1]))
            .await
            .ok()
            .header("content-type"),
        "audio/wav",
    );
    assert_contains(
        console
            .get("/usage.csv")
            .await
            .header("content-disposition"),
        "attachment",
    );
}

#[tokio::test]
async fn forms_change_partners_keywords_and_mailboxes() {
    let world = setup().voicemail("").start().await;
    let console = world.console().await;
    let added = console
        .post(
            "/partners",
            &[
                ("id", "shop"),
                ("senders", "55502, Shop"),
                ("numbers", "55502"),
            ],
        )
        .await;
    let password = &added.ok().body.split("class=\"secret\">").nth(1).unwrap()[..48];
    Reply::of(
        world
            .http
            .get(world.url("/smsmessaging/v1/inbound/subscriptions"))
            .basic_auth("shop", Some(password)),
    )
    .await
    .ok();
    assert_eq!(
        console.post("/partners", &[("id", "shop")]).await.status,
        409
    );

    let policy = |quota| {
        [
            ("action", "save"),
            ("senders", "55502"),
            ("numbers", "55502"),
            ("destinations", "+4477"),
            ("quota", quota),
        ]
    };
    let refused = console.post("/partners/shop", &policy("many")).await;
    assert!(
        refused.status == 400
            && refused.body.contains("whole number")
            && refused.body.contains("+4477"),
        "{}",
        refused.body
    );
    console.act("/partners/shop", &policy("50")).await;
    console
        .act(
            "/partners/shop",
            &[
                ("action", "words"),
                ("sender", "55502"),
                ("stop", "STOP, END"),
            ],
        )
        .await;
    console
        .act(
            "/partners/shop",
            &[("action", "opt-out"), ("sender", "55502"), ("phone", PHONE)],
        )
        .await;
    let stale =
        json!({"senders": ["55502"], "numbers": ["55502"], "quota": null, "destinations": []})
            .to_string();
    console
        .act(
            "/partners/shop",
            &[
                ("action", "save"),
                ("shown", &stale),
                ("senders", "55502"),
                ("numbers", "55502"),
            ],
        )
        .await;
    let shop = world.get("/partners/shop").await;
    assert_eq!(
        [
            &shop["quota"],
            &shop["destinations"],
            &shop["opt_out"][0]["stop"]
        ],
        [&json!(50), &json!(["+4477"]), &json!(["STOP", "END"])]
    );
    assert_contains(&console.page("/partners/shop").await, "Opt in");
    assert_contains(
        &console
            .post("/partners/shop", &[("action", "signing-secret")])
            .await
            .body,
        "whsec_",
    );

    console
        .act(
            "/keywords",
            &[
                ("action", "add"),
                ("partner", "shop"),
                ("id", "orders"),
                ("number", "55502"),
                ("criteria", "BUY"),
            ],
        )
        .await;
    world.command("partner keywords shop").await.says("BUY");
    console
        .act(
            "/keywords",
            &[
                ("action", "registration"),
                ("partner", "shop"),
                ("id", "orders"),
            ],
        )
        .await;
    assert_eq!(world.get("/keywords").await["keywords"], json!([]));

    console
        .act("/subscribers", &[("number", PHONE), ("pin", "2580")])
        .await;
    let (phone, page) = (world.phone(PHONE), format!("/subscribers/{PHONE}"));
    phone.deposit().await;
    console
        .act(&page, &[("action", "heard"), ("uid", "1")])
        .await;
    console
        .act(&page, &[("action", "save"), ("blocked", "on")])
        .await;
    assert_eq!(
        (&phone.messages().await[0]["heard"], phone.state().await),
        (&json!(true), json!("blocked"))
    );
    world
        .command(&format!("subscriber mark {PHONE} 1 --new"))
        .await
        .says("false");
    world
        .command(&format!("subscriber save {PHONE} 1 one.wav"))
        .await
        .says("Wrote");
    let greeting = phone
        .upload("/greetings", "audio/amr", amr(2))
        .await
        .ok()
        .json()["uid"]
        .take();
    world
        .command(&format!(
            "subscriber save {PHONE} {greeting} hello.amr --greeting"
        ))
        .await
        .says("Wrote");
    assert_eq!(
        std::fs::read(world.folder.path().join("hello.amr")).unwrap(),
        amr(2)
    );
    world
        .command(&format!("subscriber discard {PHONE} 1"))
        .await
        .says("Deleted");
    assert_contains(
        &console.post("/messages", &[("number", PHONE)]).await.body,
        "and a voicemail box",
    );
    console.act("/partners/shop", &[("action", "delete")]).await;
    assert_eq!(
        each(&world.get("/partners").await["partners"], "id"),
        ["app"]
    );
}
