use base64::prelude::{BASE64_STANDARD, Engine};
use ring::hmac;

use crate::support::*;

fn is_signed_by(told: &Received, secret: &str) -> bool {
    let key = hmac::Key::new(
        hmac::HMAC_SHA256,
        &BASE64_STANDARD
            .decode(secret.strip_prefix("whsec_").unwrap())
            .unwrap(),
    );
    let signed = [
        told.header("webhook-id"),
        told.header("webhook-timestamp"),
        &told.body,
    ]
    .join(".");
    told.header("webhook-signature").split(' ').any(|one| {
        one == format!(
            "v1,{}",
            BASE64_STANDARD.encode(hmac::sign(&key, signed.as_bytes()))
        )
    })
}

#[tokio::test]
async fn during_a_rotation_both_secrets_sign_and_neither_is_read_back() {
    let world = setup().start().await;
    let rotate = async |body| {
        world
            .admin("POST", "/partners/app/signing-secret", body)
            .await
    };
    let chosen = format!("whsec_{}", BASE64_STANDARD.encode([7; 32]));
    assert_eq!(
        rotate(json!({"secret": chosen})).await.json()["secret"],
        chosen
    );
    let arguments = format!(
        "partner rotate-secret app --url {} --token {TOKEN}",
        world.admin_url("")
    );
    let generated = run(world.folder.path(), &arguments)
        .await
        .out
        .trim()
        .to_owned();
    assert!(
        !world
            .put_partner("app", json!({}))
            .await
            .ok()
            .body
            .contains("whsec_")
    );
    world.restart().await;
    world.app().send(&[PHONE], "x").await;
    let told = &world.endpoint.wait("/receipts", 1).await[0];
    assert!(is_signed_by(told, &chosen) && is_signed_by(told, &generated));

    let last = rotate(json!({"overlap": "0s"})).await.json()["secret"]
        .as_str()
        .unwrap()
        .to_owned();
    world
        .app()
        .rest()
        .send(json!({"receiptRequest": {"notifyURL": world.endpoint.url("/rest")}}))
        .await
        .created();
    let told = &world.endpoint.wait("/rest", 1).await[0];
    assert!(is_signed_by(told, &last) && !is_signed_by(told, &generated));
    assert_eq!(rotate(json!({"secret": "short"})).await.status, 400);
}
