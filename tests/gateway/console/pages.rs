//! The console's pages and forms.

use crate::support::*;

/// The pages that exist whatever the gateway holds.
const FIXED_PAGES: [&str; 13] = [
    "",
    "?range=24h",
    "/messages",
    "/callbacks",
    "/callbacks?state=retrying",
    "/incidents",
    "/traces",
    "/partners",
    "/keywords",
    "/subscribers",
    "/usage",
    "/audit",
    "/phone",
];

const SHOP_PAGE: &str = "/partners/shop";

#[tokio::test]
async fn every_page_renders_empty_and_full_and_markup_stays_text() {
    let gateway = setup()
        .voicemail("")
        .config("callbacks.retry_for = '1ms'")
        .start()
        .await;
    let console = gateway.log_in_to_console().await;
    for page in FIXED_PAGES {
        assert_contains(&console.page(page).await, "<h1>");
    }

    let message_id = store_markup_everywhere(&gateway).await;

    let message_page = format!("/messages/{message_id}");
    let subscriber_page = format!("/subscribers/{PHONE}");
    let detail_pages = [&message_page, &subscriber_page, "/partners/app"];
    let query = MARKUP.replace('&', "");
    let pages_with_markup_in_the_url = [
        &format!("/messages?find={query}"),
        &format!("/keywords?find={query}"),
        "/partners/<script>",
    ];
    let all_pages = FIXED_PAGES
        .into_iter()
        .chain(detail_pages)
        .chain(pages_with_markup_in_the_url);
    for page in all_pages {
        let Reply { status, body, .. } = console.get(page).await;
        assert!(status < 500, "{page}: {body}");
        assert!(!body.contains("<img src=x"), "{page}: {body}");
        assert!(!body.contains("<script>"), "{page}: {body}");
    }
    for page in ["/messages", "/usage", "/phone", &message_page] {
        assert_contains(&console.page(page).await, "&lt;img src=x");
    }

    let recording = console.get(&format!("{subscriber_page}/messages/1")).await;
    assert_contains(recording.assert_ok().header("content-type"), "audio/wav");
    let usage_file = console.get("/usage.csv").await;
    assert_contains(usage_file.header("content-disposition"), "attachment");
}

/// Puts markup into each kind of field that a partner or a phone controls, and makes a callback
/// fail until its retries run out. Returns the id of a message whose text is markup.
async fn store_markup_everywhere(gateway: &TestGateway) -> String {
    let app = gateway.app();
    let partner = json!({"charging": true, "sandbox": true, "senders": ["55501", "<img src=x"]});
    gateway.put_partner("app", partner).await.assert_ok();
    gateway.endpoint.answer_with("/receipts", 500);

    let charging = format!(
        "<p:charging><code>{}</code></p:charging>",
        xml_escape(MARKUP)
    );
    let parts = send_sms_parts(&[PHONE, MARKUP], MARKUP) + &charging;
    app.call("sendSms", &parts).await.assert_ok();
    let message_id = app.send_and_wait_for(PHONE, MARKUP, DELIVERED).await;

    let keyword = xml_escape("<script>");
    app.subscribe("inbound", "55501", &keyword)
        .await
        .assert_ok();
    let mo_message = json!({"from": "<img src=x", "text": MARKUP});
    gateway.smsc.deliver_mo(mo_message).await;

    let phone = gateway
        .activated_phone(PHONE, "Activate:pv=11;ct=<script>")
        .await;
    phone.deposit().await;

    gateway.wait_for_metric(PARKED_CALLBACKS, 1).await;
    message_id
}

#[tokio::test]
async fn forms_change_partners_keywords_and_mailboxes() {
    let gateway = setup().voicemail("").start().await;
    let console = gateway.log_in_to_console().await;

    add_shop(&gateway, &console).await;
    change_shops_policy(&gateway, &console).await;
    add_and_remove_keyword(&gateway, &console).await;
    add_and_change_subscriber(&gateway, &console).await;
    manage_mailbox_from_command_line(&gateway).await;

    let erasure = console.post("/messages", &[("number", PHONE)]).await;
    assert_contains(&erasure.body, "and a voicemail box");

    console.submit(SHOP_PAGE, &[("action", "delete")]).await;
    let partners = gateway.admin_get("/partners").await;
    assert_eq!(field_of_each(&partners["partners"], "id"), ["app"]);
}

/// Adds the partner `shop`, and checks that the password which the page shows works.
async fn add_shop(gateway: &TestGateway, console: &Console<'_>) {
    const PASSWORD_LENGTH: usize = 48;

    let form = [
        ("id", "shop"),
        ("senders", "55502, Shop"),
        ("numbers", "55502"),
    ];
    let added = console.post("/partners", &form).await;
    let (_, from_password) = added
        .assert_ok()
        .body
        .split_once("class=\"secret\">")
        .unwrap();
    let request = gateway
        .http
        .get(gateway.url("/smsmessaging/v1/inbound/subscriptions"))
        .basic_auth("shop", Some(&from_password[..PASSWORD_LENGTH]));
    Reply::fetch(request).await.assert_ok();

    let duplicate = console.post("/partners", &[("id", "shop")]).await;
    assert_eq!(duplicate.status, 409);
}

async fn change_shops_policy(gateway: &TestGateway, console: &Console<'_>) {
    let policy_form = |quota| {
        [
            ("action", "save"),
            ("senders", "55502"),
            ("numbers", "55502"),
            ("destinations", "+4477"),
            ("quota", quota),
        ]
    };
    // A refused form comes back with the cause, and with the values that were typed.
    let refused = console.post(SHOP_PAGE, &policy_form("many")).await;
    assert_eq!(refused.status, 400, "{}", refused.body);
    assert_contains(&refused.body, "whole number");
    assert_contains(&refused.body, "+4477");
    console.submit(SHOP_PAGE, &policy_form("50")).await;

    let stop_words_form = [
        ("action", "words"),
        ("sender", "55502"),
        ("stop", "STOP, END"),
    ];
    console.submit(SHOP_PAGE, &stop_words_form).await;
    let opt_out_form = [("action", "opt-out"), ("sender", "55502"), ("phone", PHONE)];
    console.submit(SHOP_PAGE, &opt_out_form).await;

    // Saving a form that was loaded before the partner's policy was changed must not undo the
    // changes.
    let stale_values = json!({
        "senders": ["55502"],
        "numbers": ["55502"],
        "quota": null,
        "destinations": [],
    });
    let stale_form = [
        ("action", "save"),
        ("shown", &stale_values.to_string()),
        ("senders", "55502"),
        ("numbers", "55502"),
    ];
    console.submit(SHOP_PAGE, &stale_form).await;

    let shop = gateway.admin_get("/partners/shop").await;
    assert_eq!(shop["quota"], 50);
    assert_eq!(shop["destinations"], json!(["+4477"]));
    assert_eq!(shop["opt_out"][0]["stop"], json!(["STOP", "END"]));
    assert_contains(&console.page(SHOP_PAGE).await, "Opt in");

    let rotation = console
        .post(SHOP_PAGE, &[("action", "signing-secret")])
        .await;
    assert_contains(&rotation.body, "whsec_");
}

async fn add_and_remove_keyword(gateway: &TestGateway, console: &Console<'_>) {
    let add_form = [
        ("action", "add"),
        ("partner", "shop"),
        ("id", "orders"),
        ("number", "55502"),
        ("criteria", "BUY"),
    ];
    console.submit("/keywords", &add_form).await;
    gateway
        .run_command("partner keywords shop")
        .await
        .assert_prints("BUY");

    let remove_form = [
        ("action", "registration"),
        ("partner", "shop"),
        ("id", "orders"),
    ];
    console.submit("/keywords", &remove_form).await;
    assert_eq!(gateway.admin_get("/keywords").await["keywords"], json!([]));
}

/// Adds the subscriber `PHONE` with one message, marks the message as heard, and blocks the phone.
async fn add_and_change_subscriber(gateway: &TestGateway, console: &Console<'_>) {
    let add_form = [("number", PHONE), ("pin", "2580")];
    console.submit("/subscribers", &add_form).await;
    let phone = gateway.phone(PHONE);
    phone.deposit().await;

    let page = format!("/subscribers/{PHONE}");
    let heard_form = [("action", "heard"), ("uid", "1")];
    console.submit(&page, &heard_form).await;
    let block_form = [("action", "save"), ("blocked", "on")];
    console.submit(&page, &block_form).await;

    assert_eq!(phone.messages().await[0]["heard"], true);
    assert_eq!(phone.state().await, "blocked");
}

/// Marks, saves and deletes the first message of `PHONE`, and saves a greeting.
async fn manage_mailbox_from_command_line(gateway: &TestGateway) {
    let mark_as_new = format!("subscriber mark {PHONE} 1 --new");
    gateway
        .run_command(&mark_as_new)
        .await
        .assert_prints("false");
    let save_message = format!("subscriber save {PHONE} 1 one.wav");
    gateway
        .run_command(&save_message)
        .await
        .assert_prints("Wrote");

    let phone = gateway.phone(PHONE);
    let upload = phone.upload("/greetings", "audio/amr", amr(2)).await;
    let greeting_uid = &upload.assert_ok().json()["uid"];
    let save_greeting = format!("subscriber save {PHONE} {greeting_uid} hello.amr --greeting");
    gateway
        .run_command(&save_greeting)
        .await
        .assert_prints("Wrote");
    let saved_greeting = std::fs::read(gateway.file_path("hello.amr")).unwrap();
    assert_eq!(saved_greeting, amr(2));

    let discard = format!("subscriber discard {PHONE} 1");
    gateway.run_command(&discard).await.assert_prints("Deleted");
}

#[tokio::test]
async fn the_overview_says_at_its_top_why_a_link_is_down() {
    let gateway = setup().smsc("password = 'wrong'").start().await;
    let console = gateway.log_in_to_console().await;

    // The link is also down before its first bind has been refused, when there is no cause yet.
    let page = wait_for("the link's error", async || {
        let page = console.page("").await;
        page.contains("invalid password").then_some(page)
    })
    .await;

    let (above_the_figures, _) = page.split_once("class=\"figures\"").unwrap();
    assert_contains(above_the_figures, "The link to main is down");
    assert_contains(above_the_figures, "invalid password");
}
