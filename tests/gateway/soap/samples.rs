//! Each request in `tests/fixtures/soap-requests`, with its outcome.

use base64::prelude::{BASE64_STANDARD, Engine};
use sha1::Digest;

use crate::support::*;

/// Posts a sample as a partner with just the settings that it needs.
async fn post(world: &World, name: &str, request_id: &str) -> Reply {
    let relaxations: &[&str] = match name {
        "huawei-no-password" | "start-criteria-misplaced" | "receive-path-suffix" => {
            &["no_password"]
        }
        "huawei-no-timestamp-extra-field" => &["plain_password"],
        "wrong-order" | "v3_1" | "start-manager-v2_2" => &["any_timestamp"],
        _ => &[],
    };
    let settings = json!({"senders": ["55501", "ExampleCo"], "charging": true, "relaxations": relaxations, "source_networks": ["127.0.0.1/32"]});
    world.put_partner("app", settings).await.ok();

    let sample = format!("soap-requests/{name}.xml");
    let stamp = match name {
        "v3_1" => "20240102030405".to_owned(),
        "ctcc" => time(0).format("%m%d%H%M%S").to_string(),
        _ => time(0).format("%Y%m%d%H%M%S").to_string(),
    };
    let created = if fixture(&sample).contains("{{CREATED}}") {
        time(0).to_rfc3339()
    } else {
        String::new()
    };
    let digest = match fixture(&sample).contains("{{NONCE}}") {
        true => BASE64_STANDARD.encode(sha1::Sha1::digest([name, &created, PASSWORD].concat())),
        false => hex::encode(md5::Md5::digest(["app", PASSWORD, &stamp].concat())),
    };
    let (endpoint, nonce, expires) = (
        world.endpoint.url(&format!("/{name}")),
        BASE64_STANDARD.encode(name),
        time(60).to_rfc3339(),
    );
    let body = filled(
        &sample,
        &[
            ("USER", "app"),
            ("PASSWORD", PASSWORD),
            ("DIGEST", &digest),
            ("TIMESTAMP", &stamp),
            ("CREATED", &created),
            ("EXPIRES", &expires),
            ("NONCE", &nonce),
            ("SHORTCODE", "55501"),
            ("ENDPOINT", &endpoint),
            ("CORRELATOR", name),
            ("REQUEST_ID", request_id),
            ("SERVICE_ID", "4711"),
            ("PRODUCT_ID", "P1"),
            ("LINKID", "1"),
            ("SESSION", "1"),
        ],
    );
    match name {
        "v2_3-comments" | "v4_0-http-key" => world.app().post(body).await,
        "receive-path-suffix" => {
            Reply::soap(
                world
                    .http
                    .post(world.url("/ReceiveSmsService/services/ReceiveSms/getReceivedSms"))
                    .body(body),
            )
            .await
        }
        _ => Reply::soap(world.http.post(world.url(SEND_PATH)).body(body)).await,
    }
}

#[tokio::test]
async fn every_sample_has_its_outcome() {
    let world = setup().start().await;
    let mut shown = Vec::new();
    for name in samples("soap-requests") {
        let sample = fixture(&format!("soap-requests/{name}.xml"));
        match name.as_str() {
            "two-operations" => post(&world, &name, "").await.is_fault(
                "SVC0002",
                &["Body"],
                "more than one operation",
            ),
            "status" => {
                let id = world.app().send_until("+15555550102", "x", DELIVERED).await;
                assert_eq!(
                    post(&world, &name, &id).await.all("deliveryStatus"),
                    [DELIVERED]
                );
            }
            "receive-path-suffix" => {
                world
                    .register("55501", json!({"criteria": "POLL"}))
                    .await
                    .ok();
                world.smsc.text("poll me").await;
                assert_eq!(post(&world, &name, "").await.all("message"), ["poll me"]);
            }
            _ if name.starts_with("start-") => {
                assert_contains(
                    &post(&world, &name, "").await.ok().body,
                    "startSmsNotificationResponse",
                );
                world.smsc.text("join").await;
                assert_eq!(
                    world.endpoint.wait(&format!("/{name}"), 1).await[0].text("correlator"),
                    name
                );
                world.app().unsubscribe(&name).await.ok();
            }
            _ => {
                let reply = post(&world, &name, "").await;
                world.app().wait_for_status(&reply.id(), &[DELIVERED]).await;
                let namespace = sample
                    .split('"')
                    .find(|text| text.ends_with("/local"))
                    .unwrap();
                assert_contains(
                    &reply.body,
                    &format!("<ns1:sendSmsResponse xmlns:ns1=\"{namespace}\">"),
                );
                shown.extend(texts(&sample, "message"));
                if sample.contains("{{ENDPOINT}}") {
                    assert!(
                        world.endpoint.wait(&format!("/{name}"), 1).await[0]
                            .text("correlator")
                            .starts_with(&name)
                    );
                }
            }
        }
    }
    assert_eq!(
        (shown.len(), world.smsc.handset(PHONE).await),
        (15, shown.clone())
    );
}
