//! Secrets and message texts stay out of everything that the operator's tools collect.
//!
//! Each secret that the test can choose contains "hush", so that one search finds any of them.

use base64::prelude::*;

use crate::support::*;

const MESSAGE_TEXT: &str = "hush-text";
const FIRST_PIN: &str = "86429753";
const SECOND_PIN: &str = "97538642";

/// The daemon logs at the `debug` level, and the test uses every secret in both successful and
/// failing requests.
#[tokio::test]
async fn no_secret_and_no_message_text_reaches_the_log_the_trail_or_the_metrics() {
    let gateway = setup()
        .sip("")
        .config("callbacks.retry_for = '1ms'")
        .start()
        .await;

    set_partners_secrets(&gateway).await;
    let signing_secret = gateway
        .run_command("partner rotate-secret app")
        .await
        .stdout;
    let access_token = gateway.app().rest().access_token().await;
    use_http_credentials(&gateway, &access_token).await;
    fail_callbacks_to_url_with_secrets(&gateway).await;

    let phone = gateway.activated_phone(PHONE, ANDROID_ACTIVATE).await;
    use_voicemail_credentials(&gateway, &phone).await;

    let cookie = gateway.log_in_to_console().await.cookie;
    let session_id = cookie.strip_prefix("parlayd_session=").unwrap();
    bind_with_wrong_password(&gateway).await;

    let metrics = gateway.metrics_text().await;
    let log = gateway.log();
    let audit_trail = gateway.admin_get("/audit").await.to_string();
    let callbacks = gateway.admin_get("/callbacks").await.to_string();
    let collected = [log, metrics, audit_trail, callbacks].concat();
    let sealing_key = std::fs::read_to_string(gateway.file_path(KEY_FILE)).unwrap();
    for secret in [
        "hush",
        FIRST_PIN,
        SECOND_PIN,
        PASSWORD,
        ADMIN_TOKEN,
        &access_token,
        signing_secret.trim(),
        &phone.password,
        session_id,
        sealing_key.trim(),
    ] {
        assert!(!collected.contains(secret), "{secret} is in {collected}");
    }
}

async fn set_partners_secrets(gateway: &TestGateway) {
    let fields = json!({
        "notify_password": "hush-notify",
        "dialect": "huawei",
        "notify_id": "n",
        "relaxations": ["query_token"],
    });
    gateway.put_partner("app", fields).await.assert_ok();

    let wrong_type = json!({"password": ["hush-mistyped"]});
    let refused = gateway.put_partner("app", wrong_type).await;
    refused.assert_problem(400, "password");
}

/// Presents a credential in each place where an HTTP request can carry one, and sends a message
/// text in a body that cannot be parsed.
async fn use_http_credentials(gateway: &TestGateway, access_token: &str) {
    let http = &gateway.http;
    let requests_url = gateway.url(REQUESTS_PATH);
    let token_form = "grant_type=client_credentials&client_id=app&client_secret=hush-wrong";
    let soap_header = "<RequestSOAPHeader>\
                       <spId>app</spId><spPassword>hush-wrong</spPassword>\
                       </RequestSOAPHeader>";
    let soap_request = envelope(
        "sendSms",
        soap_header,
        &send_sms_parts(&[PHONE], MESSAGE_TEXT),
    );
    let partners_url = gateway.admin_url("/admin/v1/partners");

    for request in [
        http.get(format!("{requests_url}?access_token={access_token}")),
        http.get(&requests_url)
            .bearer_auth(format!("{access_token}hush")),
        http.get(&requests_url)
            .basic_auth("app", Some("hush-wrong")),
        http.post(gateway.url("/oauth/v3/token")).body(token_form),
        http.post(gateway.url(SEND_PATH)).body(soap_request),
        gateway.app().request().body(format!("<a>{MESSAGE_TEXT}")),
        http.get(partners_url).bearer_auth("hush-wrong"),
        gateway.console_request("POST", "/login", &[("token", "hush-wrong")]),
    ] {
        Reply::fetch(request).await;
    }
}

/// Sends MT and MO messages, some of which fail. Their callbacks go to a failing URL that has
/// secrets in its user information and its query.
async fn fail_callbacks_to_url_with_secrets(gateway: &TestGateway) {
    gateway.endpoint.answer_with("/told", 500);
    let address = gateway.endpoint.address;
    let url = format!("http://user:hush%40url@{address}/told?key=hush-query");

    gateway
        .app()
        .send_reporting_to(&url, &[CALLER, REFUSED_PHONE], MESSAGE_TEXT)
        .await
        .assert_ok();
    gateway
        .register("all", json!({"endpoint": url}))
        .await
        .assert_ok();
    gateway.smsc.deliver_mo_text(MESSAGE_TEXT).await;
    let damaged = json!({"text": MESSAGE_TEXT, "to": "7777", "damage": "cut_tlv"});
    gateway.smsc.deliver_mo(damaged).await;
    gateway.wait_for_metric(PARKED_CALLBACKS, 3).await;

    let callback = &gateway.endpoint.requests_to("/told")[0];
    let credentials = BASE64_STANDARD.encode("user:hush@url");
    assert_eq!(
        callback.header("authorization"),
        format!("Basic {credentials}")
    );
}

/// Uses the subscriber's PIN and passwords over IMAP, SMTP and SIP.
async fn use_voicemail_credentials(gateway: &TestGateway, phone: &Phone<'_>) {
    let secrets = json!({"pin": FIRST_PIN, "sip_password": "hush-sip"});
    phone.put_subscriber(secrets).await.assert_ok();

    let change_pin = format!("XCHANGE_TUI_PWD PWD={SECOND_PIN} OLD_PWD={FIRST_PIN}");
    phone.imap("INBOX").await.command(&change_pin).await;
    let wrong_login = format!("LOGIN {VVM_USER} hush-wrong");
    gateway.imap().await.command(&wrong_login).await;

    let mut smtp = SmtpClient::connect(gateway).await;
    smtp.authenticate(VVM_USER, "hush-wrong").await;

    for password in ["hush-sip", "hush-wrong"] {
        let mut agent = gateway.sip_agent().await;
        let challenge = agent.subscribe(SIP_ACCOUNT, &[]).await;
        let authorization = challenge.authorization("SUBSCRIBE", PHONE, password);
        agent.subscribe(SIP_ACCOUNT, &[&authorization]).await;
    }
}

async fn bind_with_wrong_password(gateway: &TestGateway) {
    gateway.edit_config(|config| config["smsc"][0]["password"] = "hush-smsc".into());
    gateway.reload("ok").await;
    wait_until("a refused bind", async || {
        gateway.log().contains("bind refused")
    })
    .await;
}
