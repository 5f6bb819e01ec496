use base64::prelude::{BASE64_STANDARD, Engine};
use sha1::{Digest, Sha1};

use crate::support::*;

const DIGEST: &str = "Type='http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-username-token-profile-1.0#PasswordDigest'";

fn token(fields: &str) -> String {
    format!(
        "<w:Security xmlns:w='urn:w' s:mustUnderstand='1'><w:UsernameToken><w:Username>app</w:Username>{fields}</w:UsernameToken></w:Security>"
    )
}

fn digest_token(nonce: &str, created: &str, password: &str) -> String {
    let digest = BASE64_STANDARD.encode(Sha1::digest([nonce, created, password].concat()));
    let nonce = BASE64_STANDARD.encode(nonce);
    token(&format!(
        "<w:Password {DIGEST}>{digest}</w:Password><w:Nonce>{nonce}</w:Nonce><w:Created>{created}</w:Created>"
    ))
}

fn stamped(password: &str, stamp: &str) -> String {
    format!(
        "<RequestSOAPHeader><spId>app</spId><spPassword>{password}</spPassword><timeStamp>{stamp}</timeStamp></RequestSOAPHeader>"
    )
}

fn md5_stamped(stamp: &str) -> String {
    stamped(
        &hex::encode(md5::Md5::digest(format!("app{PASSWORD}{stamp}"))),
        stamp,
    )
}

async fn send(world: &World, header: &str) -> Reply {
    Reply::soap(world.http.post(world.url(SEND_PATH)).body(envelope(
        "sendSms",
        header,
        &sms(&[PHONE], "x"),
    )))
    .await
}

#[track_caller]
fn refused(reply: Reply, cause: &str) {
    reply.is_fault("POL0001", &["authentication"], cause);
}

#[tokio::test]
async fn no_credentials_get_a_challenge_and_wrong_ones_a_fault() {
    let world = setup().start().await;
    for reply in [
        send(&world, "").await,
        Reply::soap(world.http.post(world.url(SEND_PATH))).await,
    ] {
        assert_eq!(reply.status, 401);
        assert_contains(reply.header("www-authenticate"), "Basic realm=");
    }
    let basic = async |user, password| {
        Reply::soap(
            world
                .http
                .post(world.url(SEND_PATH))
                .basic_auth(user, Some(password))
                .body(envelope("sendSms", "", &sms(&[PHONE], "x"))),
        )
        .await
    };
    assert_eq!(
        basic("app", "guess").await.body,
        basic("nobody", PASSWORD).await.body
    );
    refused(basic("app", "").await, "wrong");
    refused(
        send(&world, &token("<w:Password>guess</w:Password>")).await,
        "wrong",
    );
    refused(send(&world, &token("")).await, "wrong");
    refused(
        send(&world, &digest_token("n", &time(0).to_rfc3339(), "guess")).await,
        "wrong",
    );
    refused(
        send(
            &world,
            &stamped("0b12dbca721f99395309230623685ab2", "20240102030405"),
        )
        .await,
        "wrong",
    );
    world.assert_nothing_was_sent().await;
}

#[tokio::test]
async fn a_text_password_needs_no_type_and_ignores_nonce_and_time() {
    let world = setup().start().await;
    let header = token(&format!(
        "<w:Password>{PASSWORD}</w:Password><w:Nonce>?</w:Nonce><w:Created>2001-01-01T00:00:00Z</w:Created>"
    ));
    send(&world, &header).await.ok();
    send(&world, &header).await.ok();
}

#[tokio::test]
async fn a_digest_must_be_fresh_and_is_good_once_even_across_a_restart() {
    let world = setup().start().await;
    for created in [
        time(-1000).to_rfc3339(),
        time(1000).to_rfc3339(),
        String::new(),
    ] {
        refused(
            send(&world, &digest_token("n", &created, PASSWORD)).await,
            "15 minutes",
        );
    }
    let header = digest_token(
        "n",
        &time(-800)
            .with_timezone(&chrono::FixedOffset::east_opt(7200).unwrap())
            .to_rfc3339(),
        PASSWORD,
    );
    let racing = futures_util::future::join_all((0..8).map(|_| send(&world, &header))).await;
    assert_eq!(racing.iter().filter(|reply| reply.status == 200).count(), 1);
    world.restart().await;
    refused(send(&world, &header).await, "used before");
}

#[tokio::test]
async fn digests_of_a_former_password_hold_only_during_the_overlap() {
    let world = setup().start().await;
    let (created, stamp) = (time(0).to_rfc3339(), |seconds| {
        time(seconds).format("%Y%m%d%H%M%S").to_string()
    });
    world
        .admin(
            "POST",
            "/partners/app/password",
            json!({"password": "second"}),
        )
        .await
        .ok();
    for header in [
        digest_token("a", &created, PASSWORD),
        digest_token("b", &created, "second"),
        md5_stamped(&stamp(0)),
    ] {
        send(&world, &header).await.ok();
    }
    world
        .admin(
            "POST",
            "/partners/app/password",
            json!({"password": "third", "overlap": "0s"}),
        )
        .await
        .ok();
    for header in [
        digest_token("c", &created, PASSWORD),
        md5_stamped(&stamp(5)),
    ] {
        refused(send(&world, &header).await, "wrong");
    }
}

#[tokio::test]
async fn a_request_header_takes_each_digest_form() {
    let world = setup().start().await;
    let stamp = time(0).format("%Y%m%d%H%M%S").to_string();
    let text = format!("app{PASSWORD}{stamp}");
    send(&world, &md5_stamped(&stamp)).await.ok();
    send(&world, &md5_stamped(&stamp[4..])).await.ok();
    send(
        &world,
        &stamped(&hex::encode_upper(md5::Md5::digest(&text)), &stamp),
    )
    .await
    .ok();
    send(
        &world,
        &stamped(&BASE64_STANDARD.encode(sha2::Sha256::digest(&text)), &stamp),
    )
    .await
    .ok();
}

#[tokio::test]
async fn each_relaxation_admits_its_own_kind_and_is_named_in_the_log() {
    let world = setup().start().await;
    let kinds = [
        ("any_timestamp", md5_stamped("20240102030405")),
        ("plain_password", stamped(PASSWORD, "")),
        ("no_password", stamped("", "")),
    ];
    for (relaxation, header) in &kinds {
        refused(send(&world, header).await, "authentication failed");
        assert_contains(&world.log(), relaxation);
    }
    for (relaxation, _) in &kinds {
        world
            .put_partner(
                "app",
                json!({"relaxations": [relaxation], "source_networks": ["127.0.0.0/8"]}),
            )
            .await
            .ok();
        for (needed, header) in &kinds {
            assert_eq!(
                send(&world, header).await.status == 200,
                needed == relaxation,
                "{needed} under {relaxation}"
            );
        }
    }
    world
        .put_partner(
            "app",
            json!({"relaxations": ["no_password"], "source_networks": ["192.0.2.0/24"]}),
        )
        .await
        .ok();
    refused(send(&world, &kinds[2].1).await, "this address");
    assert_eq!(
        world
            .put_partner("app", json!({"relaxations": ["no_password"]}))
            .await
            .status,
        400
    );
}
