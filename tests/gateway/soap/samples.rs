//! Replays each request in `tests/fixtures/soap-requests`, and checks its outcome.

use base64::prelude::{BASE64_STANDARD, Engine};
use sha1::Digest;

use crate::support::*;

fn sample_file(name: &str) -> String {
    format!("soap-requests/{name}.xml")
}

/// Returns the relaxations of authentication without which a sample would be refused.
fn relaxations_for(name: &str) -> &'static [&'static str] {
    match name {
        "huawei-no-password" | "start-criteria-misplaced" | "receive-path-suffix" => {
            &["no_password"]
        }
        "huawei-no-timestamp-extra-field" => &["plain_password"],
        "wrong-order" | "v3_1" | "start-manager-v2_2" => &["any_timestamp"],
        _ => &[],
    }
}

/// Fills in a sample's placeholders. Its name serves as its nonce, correlator and callback path.
fn fill_sample(gateway: &TestGateway, name: &str, request_id: &str) -> String {
    let template = read_fixture(&sample_file(name));
    let timestamp = match name {
        "v3_1" => "20240102030405".to_owned(),
        "ctcc" => seconds_from_now(0).format("%m%d%H%M%S").to_string(),
        _ => seconds_from_now(0).format("%Y%m%d%H%M%S").to_string(),
    };
    let created = if template.contains("{{CREATED}}") {
        seconds_from_now(0).to_rfc3339()
    } else {
        String::new()
    };

    let is_ws_security = template.contains("{{NONCE}}");
    let digest = if is_ws_security {
        BASE64_STANDARD.encode(sha1::Sha1::digest([name, &created, PASSWORD].concat()))
    } else {
        hex::encode(md5::Md5::digest(["app", PASSWORD, &timestamp].concat()))
    };

    fill_fixture(
        &sample_file(name),
        &[
            ("USER", "app"),
            ("PASSWORD", PASSWORD),
            ("DIGEST", &digest),
            ("TIMESTAMP", &timestamp),
            ("CREATED", &created),
            ("EXPIRES", &seconds_from_now(60).to_rfc3339()),
            ("NONCE", &BASE64_STANDARD.encode(name)),
            ("SHORTCODE", "55501"),
            ("ENDPOINT", &gateway.endpoint.url(&format!("/{name}"))),
            ("CORRELATOR", name),
            ("REQUEST_ID", request_id),
            ("SERVICE_ID", "4711"),
            ("PRODUCT_ID", "P1"),
            ("LINKID", "1"),
            ("SESSION", "1"),
        ],
    )
}

/// Posts a sample as a partner that has just the settings which the sample needs.
async fn post_sample(gateway: &TestGateway, name: &str, request_id: &str) -> Reply {
    let profile = json!({
        "senders": ["55501", "ExampleCo"],
        "charging": true,
        "relaxations": relaxations_for(name),
        "source_networks": ["127.0.0.1/32"],
    });
    gateway.put_partner("app", profile).await.assert_ok();

    let body = fill_sample(gateway, name, request_id);
    let path = match name {
        // These two samples have no credentials in the envelope, and use HTTP Basic.
        "v2_3-comments" | "v4_0-http-key" => return gateway.app().post(body).await,
        "receive-path-suffix" => "/ReceiveSmsService/services/ReceiveSms/getReceivedSms",
        _ => SEND_PATH,
    };
    Reply::fetch_soap(gateway.http.post(gateway.url(path)).body(body)).await
}

#[tokio::test]
async fn every_sample_has_its_outcome() {
    let gateway = setup().start().await;
    let mut sent_texts = Vec::new();
    for name in fixture_names("soap-requests") {
        match name.as_str() {
            "two-operations" => {
                let reply = post_sample(&gateway, &name, "").await;
                reply.assert_fault("SVC0002", &["Body"], "more than one operation");
            }
            "status" => check_status_sample(&gateway, &name).await,
            "receive-path-suffix" => check_polling_sample(&gateway, &name).await,
            _ if name.starts_with("start-") => check_subscription_sample(&gateway, &name).await,
            _ => sent_texts.extend(check_send_sample(&gateway, &name).await),
        }
    }

    assert_eq!(sent_texts.len(), 15);
    assert_eq!(gateway.smsc.handset(PHONE).await, sent_texts);
}

async fn check_status_sample(gateway: &TestGateway, name: &str) {
    let app = gateway.app();
    let id = app.send_and_wait_for("+15555550102", "x", DELIVERED).await;

    let reply = post_sample(gateway, name, &id).await;
    assert_eq!(reply.xml_texts("deliveryStatus"), [DELIVERED]);
}

async fn check_polling_sample(gateway: &TestGateway, name: &str) {
    let registration = json!({"criteria": "POLL"});
    gateway.register("55501", registration).await.assert_ok();
    gateway.smsc.deliver_mo_text("poll me").await;

    let reply = post_sample(gateway, name, "").await;
    assert_eq!(reply.xml_texts("message"), ["poll me"]);
}

async fn check_subscription_sample(gateway: &TestGateway, name: &str) {
    let reply = post_sample(gateway, name, "").await;
    assert_contains(&reply.assert_ok().body, "startSmsNotificationResponse");

    gateway.smsc.deliver_mo_text("join").await;
    let callbacks = gateway
        .endpoint
        .wait_for_requests(&format!("/{name}"), 1)
        .await;
    assert_eq!(callbacks[0].text("correlator"), name);

    gateway.app().unsubscribe(name).await.assert_ok();
}

/// Checks a `sendSms` sample, and returns the texts that it sends.
async fn check_send_sample(gateway: &TestGateway, name: &str) -> Vec<String> {
    let template = read_fixture(&sample_file(name));
    let reply = post_sample(gateway, name, "").await;
    let id = reply.request_id();
    gateway.app().wait_for_status(&id, &[DELIVERED]).await;

    let mut quoted_values = template.split('"');
    let namespace = quoted_values.find(|text| text.ends_with("/local")).unwrap();
    let response_tag = format!("<ns1:sendSmsResponse xmlns:ns1=\"{namespace}\">");
    assert_contains(&reply.body, &response_tag);

    let asks_for_receipt = template.contains("{{ENDPOINT}}");
    if asks_for_receipt {
        let receipts = gateway
            .endpoint
            .wait_for_requests(&format!("/{name}"), 1)
            .await;
        assert!(receipts[0].text("correlator").starts_with(name));
    }
    xml_texts(&template, "message")
}
