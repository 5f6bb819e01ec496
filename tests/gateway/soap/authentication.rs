//! Authenticating SOAP requests: HTTP Basic, WS-Security, and Huawei's `RequestSOAPHeader`.

use base64::prelude::{BASE64_STANDARD, Engine};
use futures_util::future::join_all;
use md5::Md5;
use sha1::{Digest, Sha1};
use sha2::Sha256;

use crate::support::*;

const PASSWORD_DIGEST_TYPE: &str = "http://docs.oasis-open.org/wss/2004/01/\
    oasis-200401-wss-username-token-profile-1.0#PasswordDigest";

/// Returns a WS-Security header for the partner `app`, with `fields` after its user name.
fn username_token(fields: &str) -> String {
    format!(
        "<w:Security xmlns:w='urn:w' s:mustUnderstand='1'>\
         <w:UsernameToken><w:Username>app</w:Username>{fields}</w:UsernameToken>\
         </w:Security>"
    )
}

/// Returns a WS-Security header with a `PasswordDigest`.
fn digest_token(nonce: &str, created: &str, password: &str) -> String {
    let digest = BASE64_STANDARD.encode(Sha1::digest([nonce, created, password].concat()));
    let nonce = BASE64_STANDARD.encode(nonce);
    username_token(&format!(
        "<w:Password Type='{PASSWORD_DIGEST_TYPE}'>{digest}</w:Password>\
         <w:Nonce>{nonce}</w:Nonce><w:Created>{created}</w:Created>"
    ))
}

/// Returns a `RequestSOAPHeader` for the partner `app`.
fn huawei_header(sp_password: &str, timestamp: &str) -> String {
    format!(
        "<RequestSOAPHeader><spId>app</spId><spPassword>{sp_password}</spPassword>\
         <timeStamp>{timestamp}</timeStamp></RequestSOAPHeader>"
    )
}

/// Returns a `RequestSOAPHeader` with the right MD5 digest for the partner's first password.
fn huawei_md5_header(timestamp: &str) -> String {
    let digest = Md5::digest(format!("app{PASSWORD}{timestamp}"));
    huawei_header(&hex::encode(digest), timestamp)
}

fn huawei_timestamp(offset_seconds: i64) -> String {
    seconds_from_now(offset_seconds)
        .format("%Y%m%d%H%M%S")
        .to_string()
}

/// Sends an SMS with `header` as its only credentials.
async fn send_with_header(gateway: &TestGateway, header: &str) -> Reply {
    let body = envelope("sendSms", header, &send_sms_parts(&[PHONE], "x"));
    Reply::fetch_soap(gateway.http.post(gateway.url(SEND_PATH)).body(body)).await
}

async fn send_with_basic(gateway: &TestGateway, user: &str, password: &str) -> Reply {
    let body = envelope("sendSms", "", &send_sms_parts(&[PHONE], "x"));
    let request = gateway.http.post(gateway.url(SEND_PATH)).body(body);
    Reply::fetch_soap(request.basic_auth(user, Some(password))).await
}

#[track_caller]
fn assert_refused(reply: Reply, cause: &str) {
    reply.assert_fault("POL0001", &["authentication"], cause);
}

#[tokio::test]
async fn no_credentials_get_a_challenge_and_wrong_ones_a_fault() {
    let gateway = setup().start().await;

    let with_envelope = send_with_header(&gateway, "").await;
    let without_body = Reply::fetch_soap(gateway.http.post(gateway.url(SEND_PATH))).await;
    for reply in [with_envelope, without_body] {
        assert_eq!(reply.status, 401);
        assert_contains(reply.header("www-authenticate"), "Basic realm=");
    }

    // The fault does not reveal whether a partner exists.
    let wrong_password = send_with_basic(&gateway, "app", "guess").await;
    let unknown_partner = send_with_basic(&gateway, "nobody", PASSWORD).await;
    assert_eq!(wrong_password.body, unknown_partner.body);

    assert_refused(send_with_basic(&gateway, "app", "").await, "wrong");
    for header in [
        username_token("<w:Password>guess</w:Password>"),
        username_token(""),
        digest_token("n", &seconds_from_now(0).to_rfc3339(), "guess"),
        huawei_header("0b12dbca721f99395309230623685ab2", "20240102030405"),
    ] {
        assert_refused(send_with_header(&gateway, &header).await, "wrong");
    }
    gateway.assert_nothing_was_sent().await;
}

#[tokio::test]
async fn a_text_password_needs_no_type_and_ignores_nonce_and_time() {
    let gateway = setup().start().await;
    let header = username_token(&format!(
        "<w:Password>{PASSWORD}</w:Password>\
         <w:Nonce>?</w:Nonce><w:Created>2001-01-01T00:00:00Z</w:Created>"
    ));
    send_with_header(&gateway, &header).await.assert_ok();
    send_with_header(&gateway, &header).await.assert_ok();
}

#[tokio::test]
async fn a_digest_must_be_fresh_and_is_good_once_even_across_a_restart() {
    let gateway = setup().start().await;

    let too_old = seconds_from_now(-1000).to_rfc3339();
    let too_far_ahead = seconds_from_now(1000).to_rfc3339();
    for created in [&too_old, &too_far_ahead, ""] {
        let header = digest_token("n", created, PASSWORD);
        assert_refused(send_with_header(&gateway, &header).await, "15 minutes");
    }

    let two_hours_east = chrono::FixedOffset::east_opt(7200).unwrap();
    let fresh_enough = seconds_from_now(-800)
        .with_timezone(&two_hours_east)
        .to_rfc3339();
    let header = digest_token("n", &fresh_enough, PASSWORD);
    let replies = join_all((0..8).map(|_| send_with_header(&gateway, &header))).await;
    let accepted = replies.iter().filter(|reply| reply.status == 200);
    assert_eq!(accepted.count(), 1);

    gateway.restart().await;
    assert_refused(send_with_header(&gateway, &header).await, "used before");
}

#[tokio::test]
async fn digests_of_a_former_password_hold_only_during_the_overlap() {
    let gateway = setup().start().await;
    let created = seconds_from_now(0).to_rfc3339();
    let rotate_password = async |rotation: Value| {
        let path = "/partners/app/password";
        gateway.admin("POST", path, rotation).await.assert_ok();
    };

    rotate_password(json!({"password": "second"})).await;
    for header in [
        digest_token("a", &created, PASSWORD),
        digest_token("b", &created, "second"),
        huawei_md5_header(&huawei_timestamp(0)),
    ] {
        send_with_header(&gateway, &header).await.assert_ok();
    }

    rotate_password(json!({"password": "third", "overlap": "0s"})).await;
    for header in [
        digest_token("c", &created, PASSWORD),
        huawei_md5_header(&huawei_timestamp(5)),
    ] {
        assert_refused(send_with_header(&gateway, &header).await, "wrong");
    }
}

#[tokio::test]
async fn a_request_header_takes_each_digest_form() {
    let gateway = setup().start().await;
    let timestamp = huawei_timestamp(0);
    let timestamp_without_year = &timestamp["YYYY".len()..];
    let digest_input = format!("app{PASSWORD}{timestamp}");
    let upper_case_md5 = hex::encode_upper(Md5::digest(&digest_input));
    let sha256 = BASE64_STANDARD.encode(Sha256::digest(&digest_input));

    for header in [
        huawei_md5_header(&timestamp),
        huawei_md5_header(timestamp_without_year),
        huawei_header(&upper_case_md5, &timestamp),
        huawei_header(&sha256, &timestamp),
    ] {
        send_with_header(&gateway, &header).await.assert_ok();
    }
}

#[tokio::test]
async fn each_relaxation_admits_its_own_kind_and_is_named_in_the_log() {
    let gateway = setup().start().await;
    let without_password = huawei_header("", "");
    let header_by_relaxation = [
        ("any_timestamp", huawei_md5_header("20240102030405")),
        ("plain_password", huawei_header(PASSWORD, "")),
        ("no_password", without_password.clone()),
    ];

    for (needed, header) in &header_by_relaxation {
        let reply = send_with_header(&gateway, header).await;
        assert_refused(reply, "authentication failed");
        assert_contains(&gateway.log(), needed);
    }

    for (granted, _) in &header_by_relaxation {
        let profile = json!({"relaxations": [granted], "source_networks": ["127.0.0.0/8"]});
        gateway.put_partner("app", profile).await.assert_ok();
        for (needed, header) in &header_by_relaxation {
            let is_accepted = send_with_header(&gateway, header).await.status == 200;
            assert_eq!(is_accepted, needed == granted, "{needed} under {granted}");
        }
    }

    // Without a password only the source address identifies a partner, so it must be set and match.
    let other_network = json!({
        "relaxations": ["no_password"],
        "source_networks": ["192.0.2.0/24"],
    });
    gateway.put_partner("app", other_network).await.assert_ok();
    let reply = send_with_header(&gateway, &without_password).await;
    assert_refused(reply, "this address");

    let no_network = json!({"relaxations": ["no_password"]});
    assert_eq!(gateway.put_partner("app", no_network).await.status, 400);
}

#[tokio::test]
async fn a_local_timestamp_needs_the_time_zone_that_its_refusal_names() {
    for (time_zone, minutes) in [("+03:00", 180), ("+05:30", 330), ("-10:00", -600)] {
        let gateway = setup().start().await;
        let local = huawei_timestamp(minutes * 60);
        let advice = format!("time_zone to {time_zone}");

        let reply = send_with_header(&gateway, &huawei_md5_header(&local)).await;
        assert_refused(reply, &advice);
        let refusal = gateway.wait_for_incident("refused_request", &advice).await;
        assert_eq!(refusal["partner"], "app");

        let profile = json!({"time_zone": time_zone});
        gateway.put_partner("app", profile).await.assert_ok();
        for timestamp in [&local, &local["YYYY".len()..]] {
            send_with_header(&gateway, &huawei_md5_header(timestamp))
                .await
                .assert_ok();
        }

        // A timestamp in UTC is hours away from the partner's local time.
        let replayed = huawei_md5_header(&huawei_timestamp(0));
        assert_refused(send_with_header(&gateway, &replayed).await, "15 minutes");
    }
}

#[tokio::test]
async fn a_local_created_is_good_once_in_the_partners_time_zone() {
    let gateway = setup().start().await;
    let local = seconds_from_now(-5 * 3600).format("%FT%T").to_string();

    let reply = send_with_header(&gateway, &digest_token("n", &local, PASSWORD)).await;
    assert_refused(reply, "time_zone to -05:00");

    gateway
        .put_partner("app", json!({"time_zone": "-05:00"}))
        .await
        .assert_ok();
    let true_utc = seconds_from_now(0).to_rfc3339();
    for created in [
        format!("{local}Z"),
        format!("{local}-05:00"),
        local,
        true_utc,
    ] {
        let header = digest_token("n", &created, PASSWORD);
        send_with_header(&gateway, &header).await.assert_ok();
        assert_refused(send_with_header(&gateway, &header).await, "used before");
    }
}
