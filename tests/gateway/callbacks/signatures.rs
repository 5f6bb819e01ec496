//! The Standard Webhooks signatures on callbacks, and the rotation of their secret.

use base64::prelude::{BASE64_STANDARD, Engine};
use ring::hmac;

use crate::support::*;

/// Whether any of a callback's signatures was made with this secret.
fn is_signed_by(callback: &ReceivedCallback, secret: &str) -> bool {
    let encoded_key = secret.strip_prefix("whsec_").unwrap();
    let key_bytes = BASE64_STANDARD.decode(encoded_key).unwrap();
    let key = hmac::Key::new(hmac::HMAC_SHA256, &key_bytes);

    let id = callback.header("webhook-id");
    let timestamp = callback.header("webhook-timestamp");
    let signed_text = format!("{id}.{timestamp}.{}", callback.body);
    let mac = hmac::sign(&key, signed_text.as_bytes());
    let expected = format!("v1,{}", BASE64_STANDARD.encode(mac));

    let mut signatures = callback.header("webhook-signature").split(' ');
    signatures.any(|signature| signature == expected)
}

async fn rotate_secret(gateway: &TestGateway, body: Value) -> Reply {
    let path = "/partners/app/signing-secret";
    gateway.admin("POST", path, body).await
}

#[tokio::test]
async fn during_a_rotation_both_secrets_sign_and_neither_is_read_back() {
    let gateway = setup().start().await;

    // The operator chooses the first secret, and the gateway generates the second.
    let first_secret = format!("whsec_{}", BASE64_STANDARD.encode([7; 32]));
    let reply = rotate_secret(&gateway, json!({"secret": first_secret})).await;
    assert_eq!(reply.json()["secret"], first_secret);
    let admin_url = gateway.admin_url("");
    let arguments = format!("partner rotate-secret app --url {admin_url} --token {ADMIN_TOKEN}");
    let rotation = run_parlayd(gateway.folder.path(), &arguments).await;
    let second_secret = rotation.stdout.trim();

    // The old and the new signing secret both outlive a replacement of the partner and a restart.
    let partner = gateway.put_partner("app", json!({})).await;
    assert!(!partner.assert_ok().body.contains("whsec_"));
    gateway.restart().await;
    gateway.app().send(&[PHONE], "x").await;
    let soap_receipt = &gateway.endpoint.wait_for_requests("/receipts", 1).await[0];
    assert!(is_signed_by(soap_receipt, &first_secret));
    assert!(is_signed_by(soap_receipt, second_secret));

    // A rotation with no overlap retires the earlier secret at once.
    let reply = rotate_secret(&gateway, json!({"overlap": "0s"}))
        .await
        .json();
    let third_secret = reply["secret"].as_str().unwrap();
    let fields = json!({"receiptRequest": {"notifyURL": gateway.endpoint.url("/rest")}});
    gateway.app().rest().send(fields).await.assert_created();
    let rest_receipt = &gateway.endpoint.wait_for_requests("/rest", 1).await[0];
    assert!(is_signed_by(rest_receipt, third_secret));
    assert!(!is_signed_by(rest_receipt, second_secret));

    let too_short = rotate_secret(&gateway, json!({"secret": "short"})).await;
    assert_eq!(too_short.status, 400);
}
