//! What the incidents about refused requests hold, and what cannot displace them.

use crate::support::*;

#[tokio::test]
async fn a_strangers_requests_do_not_use_up_the_claimed_partners_rate_limit() {
    let gateway = setup().start().await;
    for number in phone_numbers(110) {
        let body = envelope("sendSms", "", &send_sms_parts(&[&number], "x"));
        let request = gateway.http.post(gateway.url(SEND_PATH)).body(body);
        Reply::fetch(request.basic_auth("app", Some("guess"))).await;
    }

    gateway
        .app()
        .rest()
        .send(json!({"senderName": "Bank"}))
        .await;

    let own = gateway
        .wait_for_incident("refused_request", "\"Bank\"")
        .await;
    assert_eq!(own["partner"], "app");
}

#[tokio::test]
async fn a_strangers_requests_do_not_displace_the_claimed_partners_stored_refusals() {
    const MAX_ROWS_PER_SOURCE: usize = 5000;
    let gateway = setup().start().await;
    gateway
        .app()
        .rest()
        .send(json!({"senderName": "Bank"}))
        .await;
    let request = gateway.http.get(gateway.url(REQUESTS_PATH));
    Reply::fetch(request.basic_auth("app", Some("guess"))).await;
    gateway.terminate().await;

    let copies_of_the_strangers_row = format!(
        "WITH RECURSIVE flood(n) AS (
             SELECT 1 UNION ALL SELECT n + 1 FROM flood WHERE n < {MAX_ROWS_PER_SOURCE} + 10)
         INSERT INTO incidents (id, node, node_serial, kind, detail, partner, first_at, last_at,
             occurrences, is_left_out, is_unauthenticated)
         SELECT id + n, 1, n, kind, detail, partner, first_at, last_at, 1, 0, is_unauthenticated
         FROM flood, incidents WHERE detail LIKE '%wrong password%'"
    );
    gateway.database.execute(&copies_of_the_strangers_row).await;
    gateway.restart().await;

    let details = wait_for("the surplus to be deleted", async || {
        let query = "SELECT detail FROM incidents ORDER BY id";
        let details = gateway.database.query_texts(query).await;
        (details.len() <= MAX_ROWS_PER_SOURCE + 1).then_some(details)
    })
    .await;
    assert_contains(&details[0], "Bank");
}

#[tokio::test]
async fn a_token_or_a_text_in_the_wrong_place_reaches_neither_log_nor_incident() {
    let gateway = setup().start().await;
    let rest = gateway.app().rest();

    for path in [
        "/smsmessaging/v1/outbound/55501/requests&access_token=private",
        "/smsmessaging/v1/outbound/55501/requests/1;access_token=private",
        "/smsmessaging/v1/outbound/55509&t=private/requests",
        "/sms/send&access_token=private",
        "/sms/other%3Faccess_token%3Dprivate",
        "/SendSmsService/services/SendSms;password=private",
    ] {
        assert!(rest.get(path).await.status >= 400, "{path}");
    }
    for fields in [
        json!({"address": "a private text"}),
        json!({"address": "group: a private text"}),
        json!({"senderName": "a private text"}),
        json!({"senderAddress": "a private text"}),
    ] {
        assert_contains(&rest.send(fields).await.body, "private");
    }
    let among_valid = json!({"address": [PHONE, "a private text"]});
    rest.send(among_valid).await.assert_created();
    for name in [
        "private1a9f",
        "private482913",
        "private@a.example",
        "1private",
    ] {
        let form = format!("address=5555550101&message=a.example/?u=1&{name}=1&oauth2_id=1");
        rest.post(REQUESTS_PATH, form).await.assert_created();
    }

    let incidents = gateway.admin_get("/incidents").await.to_string();
    for recorded in [
        "55501/requests",
        "/sms/send",
        "55509",
        "no valid address",
        "oauth2_id",
    ] {
        assert_contains(&incidents, recorded);
    }
    for record in [incidents, gateway.log()] {
        assert!(!record.contains("private"), "{record}");
    }
}

#[tokio::test]
async fn a_post_to_the_notification_services_path_is_told_the_paths_and_is_recorded() {
    let gateway = setup().start().await;
    let path = "/SmsNotificationService/services/SmsNotification";

    let reply = gateway.app().rest().post(path, "<a/>").await;

    assert_eq!(reply.status, 404);
    assert_contains(&reply.body, SEND_PATH);
    let refusal = gateway.wait_for_incident("refused_request", path).await;
    assert_eq!(refusal["partner"], "app");
}
