//! The habits of partners' SOAP clients: Axis's emoji, and Huawei's parts for binary SMS. Also the
//! incidents that tell the operator what a client's request lost, or why it was refused.

use base64::prelude::{BASE64_STANDARD, Engine};

use crate::support::*;

/// The bit of `esm_class` which says that the user data starts with a header.
const UDHI: u64 = 0x40;
/// A user data header with the destination port 2948 and the source port 9200.
const WAP_PUSH_HEADER: [u8; 7] = [0x06, 0x05, 0x04, 0x0B, 0x84, 0x23, 0xF0];
const WAP_PUSH: [u8; 6] = [0x01, 0x06, 0x01, 0xAE, 0x00, 0xFF];

/// Sends to [`PHONE`] a `message` that is XML already, with further parts as names and values.
async fn send_with_parts(gateway: &TestGateway, message: &str, parts: &[(&str, &str)]) -> Reply {
    let mut xml = format!("<p:addresses>{PHONE}</p:addresses><p:message>{message}</p:message>");
    for (name, value) in parts {
        xml += &format!("<p:{name}>{value}</p:{name}>");
    }
    gateway.app().call("sendSms", &xml).await
}

/// Sends like [`send_with_parts`], and returns the one `submit_sm` that results.
async fn submit_of(gateway: &TestGateway, message: &str, parts: &[(&str, &str)]) -> Value {
    let earlier = gateway.smsc.count("submits").await;
    send_with_parts(gateway, message, parts).await.assert_ok();

    gateway.smsc.wait_for_count("submits", earlier + 1).await;
    gateway.smsc.submits().await.pop().unwrap()
}

fn has_header(submit: &Value) -> bool {
    submit["esm_class"].as_u64().unwrap() & UDHI != 0
}

fn request_header(fields: &str) -> String {
    format!("<RequestSOAPHeader><spId>app</spId>{fields}</RequestSOAPHeader>")
}

async fn post_anonymously(gateway: &TestGateway, body: String) -> Reply {
    Reply::fetch_soap(gateway.http.post(gateway.url(SEND_PATH)).body(body)).await
}

#[tokio::test]
async fn an_emoji_that_axis_escapes_as_two_surrogates_reaches_the_phone() {
    let gateway = setup().start().await;

    for half in ["&#xD83D;", "&#xDE00; &#xD83D;"] {
        let reply = send_with_parts(&gateway, half, &[]).await;
        reply.assert_fault("SVC0002", &["Envelope"], "half of a surrogate pair");
    }

    submit_of(&gateway, "a &#xD83D;&#xDE00;&#55357;&#56397; b", &[]).await;
    let in_rest_xml = format!(
        "<outboundSMSMessageRequest><address>{PHONE}</address><outboundSMSTextMessage>\
         <message>&#xd83d;&#xde00;</message>\
         </outboundSMSTextMessage></outboundSMSMessageRequest>"
    );
    let rest = gateway.app().rest();
    rest.post(REQUESTS_PATH, in_rest_xml).await.assert_ok();

    gateway.smsc.wait_for_count("submits", 2).await;
    assert_eq!(gateway.smsc.handset(PHONE).await, ["a 😀👍 b", "😀"]);
}

#[tokio::test]
async fn huaweis_base64_goes_out_as_data_with_its_ports_and_coding() {
    let gateway = setup().start().await;
    let with_header = [&WAP_PUSH_HEADER[..], &WAP_PUSH].concat();
    let push = BASE64_STANDARD.encode(WAP_PUSH);

    let with_ports = [
        ("encode", "base64"),
        ("sourceport", "9200"),
        ("destinationport", "2948"),
        ("esm_class", "1"),
        ("data_coding", "245"),
    ];
    let submit = submit_of(&gateway, &push, &with_ports).await;
    assert_eq!(user_data(&submit), with_header);
    assert_eq!(submit["data_coding"], 245);
    assert!(has_header(&submit));

    let with_udhi = [
        ("encode", "BASE64"),
        ("destinationport", "0"),
        ("esm_class", "64"),
    ];
    let submit = submit_of(&gateway, &BASE64_STANDARD.encode(&with_header), &with_udhi).await;
    assert_eq!(user_data(&submit), with_header);
    assert!(has_header(&submit));

    let submit = submit_of(&gateway, &push, &[("encode", "base64")]).await;
    assert_eq!(user_data(&submit), WAP_PUSH);
    assert_eq!(submit["data_coding"], 4);
    assert!(!has_header(&submit));
}

#[tokio::test]
async fn huaweis_parts_beside_plain_text_leave_it_text() {
    let gateway = setup().start().await;

    let as_in_huaweis_sample = [
        ("encode", "utf-8"),
        ("sourceport", "123"),
        ("destinationport", "0"),
        ("esm_class", "1"),
        ("data_coding", "0"),
    ];
    let with_port = [("destinationport", "2948"), ("esm_class", "1")];
    let with_nonsense = [("encode", "?"), ("esm_class", "?"), ("data_coding", "-1")];
    for parts in [&as_in_huaweis_sample[..], &with_port, &with_nonsense] {
        let submit = submit_of(&gateway, "aGVsbG8=", parts).await;
        assert_eq!(user_data(&submit), b"aGVsbG8=");
        assert_eq!(submit["data_coding"], 0);
        assert!(!has_header(&submit));
    }

    gateway
        .wait_for_incident(
            "ignored_field",
            "\"destinationport\" (it needs encode base64)",
        )
        .await;
    gateway
        .wait_for_incident("ignored_field", "data_coding")
        .await;
    assert_eq!(gateway.incidents("kind=ignored_field").await.len(), 2);

    let flash = submit_of(&gateway, "now", &[("data_coding", "240")]).await;
    assert_eq!(flash["data_coding"], 0x10);
}

#[tokio::test]
async fn a_binary_message_with_a_wrong_part_is_refused_by_that_parts_name() {
    let gateway = setup().start().await;

    for (message, extra, part, cause) in [
        ("not Base64!", ("esm_class", "0"), "message", "not Base64"),
        ("CQE=", ("esm_class", "64"), "message", "header"),
        (
            "AQID",
            ("destinationport", "65536"),
            "destinationport",
            "0 to 65535",
        ),
        ("AQID", ("data_coding", "0xF5"), "data_coding", "0 to 255"),
    ] {
        let reply = send_with_parts(&gateway, message, &[("encode", "base64"), extra]).await;
        reply.assert_fault("SVC0002", &[part], cause);
    }
    gateway.assert_nothing_was_sent().await;
}

#[tokio::test]
async fn an_empty_currency_is_recorded_as_no_currency() {
    let gateway = setup().start().await;
    gateway
        .put_partner("app", json!({"charging": true}))
        .await
        .assert_ok();

    let charging = "<currency> </currency><amount>1</amount>";
    submit_of(&gateway, "x", &[("charging", charging)]).await;

    let report = gateway.admin_get("/usage").await;
    assert_eq!(report["usage"][0]["amount"], "1");
    assert_eq!(report["usage"][0]["currency"], Value::Null);
}

#[tokio::test]
async fn each_element_without_effect_is_named_to_the_operator_and_no_other() {
    let gateway = setup().start().await;
    gateway
        .put_partner("app", json!({"charging": true}))
        .await
        .assert_ok();
    let app = gateway.app();
    let send = send_sms_parts(&[PHONE], "x");

    let usual_header =
        request_header("<serviceId>1</serviceId><OA>1</OA><FA>1</FA><linkId>1</linkId>")
            + "<Security><Timestamp><Created>1</Created></Timestamp></Security>";
    let receipt_request = simple_reference("receiptRequest", &gateway.endpoint.url("/r"), "c");
    let usual_parts = format!("{send}{receipt_request}<p:priority/>");
    let id = app
        .post(envelope("sendSms", &usual_header, &usual_parts))
        .await
        .request_id();
    app.get_delivery_status(&id).await.assert_ok();
    app.subscribe("news", "55501", "NEWS").await.assert_ok();
    app.unsubscribe("news").await.assert_ok();

    let odd_header = request_header("<oauth_token>hush-token</oauth_token>")
        + "<session><SessionId>hush-session</SessionId></session>";
    let odd_parts = format!(
        "{send}<p:priority>5</p:priority><p:priority>6</p:priority>\
         <p:charging><amount>1</amount><tax>1</tax></p:charging>\
         <p:receiptRequest><correlator>c</correlator><notifyURL>u</notifyURL></p:receiptRequest>"
    );
    app.post(envelope("sendSms", &odd_header, &odd_parts))
        .await
        .assert_ok();

    let incident = gateway.wait_for_incident("ignored_field", "priority").await;
    assert_eq!(incident["partner"], "app");
    assert_eq!(
        incident["detail"],
        "sendSms was carried out without \"receiptRequest\" (it has no endpoint), \
         \"oauth_token\", \"session\", \"priority\", \"tax\", \"notifyURL\""
    );
    assert_eq!(gateway.incidents("kind=ignored_field").await.len(), 1);

    let many: String = (0..100)
        .map(|index| format!("<x{index}>1</x{index}>"))
        .collect();
    app.call("sendSms", &(send + &many)).await.assert_ok();
    gateway
        .wait_for_incident("ignored_field", "\"x7\" and more")
        .await;
}

#[tokio::test]
async fn a_refusal_names_the_partner_the_number_and_the_cause() {
    let gateway = setup().start().await;
    let send = send_sms_parts(&[PHONE], "x");

    send_with_parts(&gateway, "x", &[("senderName", "Bank")]).await;
    let refusal = gateway
        .wait_for_incident("refused_request", "\"Bank\"")
        .await;
    assert_contains(
        refusal["detail"].as_str().unwrap(),
        "sendSms from 127.0.0.1 was refused with POL0001",
    );
    assert_eq!(refusal["partner"], "app");
    assert_eq!(refusal["number"], PHONE);

    // The caller is not told that a relaxation would admit it, but the operator is.
    let reply = post_anonymously(&gateway, envelope("sendSms", &request_header(""), &send)).await;
    assert!(!reply.body.contains("no_password"));
    let refusal = gateway
        .wait_for_incident("refused_request", "no_password")
        .await;
    assert_eq!(refusal["partner"], "app");
    assert_eq!(refusal["number"], PHONE);

    post_anonymously(&gateway, envelope("chargeAmount", &request_header(""), "")).await;
    let refusal = gateway
        .wait_for_incident("refused_request", "chargeAmount")
        .await;
    assert_eq!(refusal["partner"], "app");

    post_anonymously(&gateway, envelope("sendSms", "", &send)).await;
    let refusal = gateway
        .wait_for_incident("refused_request", "no credentials")
        .await;
    assert_eq!(refusal["partner"], Value::Null);

    let rest = gateway.app().rest();
    assert_eq!(rest.post("/AmountChargingService", "").await.status, 404);
    let refusal = gateway
        .wait_for_incident("refused_request", "404: POST \"/AmountChargingService\"")
        .await;
    assert_eq!(refusal["partner"], "app");

    assert_eq!(rest.get(SEND_PATH).await.status, 405);
    gateway
        .wait_for_incident("refused_request", "405: GET")
        .await;
}

#[tokio::test]
async fn a_refusal_holds_no_message_text_and_no_secret() {
    let gateway = setup().start().await;

    for unescaped in ["a &hush; b", "code <1hush>", "<hush>", "<a>`\"</hush>"] {
        let reply = send_with_parts(&gateway, unescaped, &[]).await;
        reply.assert_fault("SVC0002", &["Envelope"], "hush");
    }
    let app = gateway.app();
    let reply = app
        .send_reporting_to("ftp://user:hush@127.0.0.1/", &[PHONE], "x")
        .await;
    assert_eq!(reply.status, 500);
    app.rest().get("/nowhere?access_token=hush").await;

    // The password is in the place of the user name.
    let request = gateway.http.post(gateway.url(SEND_PATH));
    let body = envelope("sendSms", "", &send_sms_parts(&[PHONE], "hush"));
    Reply::fetch_soap(request.basic_auth("hush", Some("app")).body(body)).await;

    let refusal = gateway
        .wait_for_incident("refused_request", "no such partner")
        .await;
    assert_eq!(refusal["partner"], Value::Null);
    let refusals = gateway.incidents("kind=refused_request").await;
    let count: u64 = refusals
        .iter()
        .map(|refusal| refusal["count"].as_u64().unwrap())
        .sum();
    assert_eq!(count, 7);
    assert!(
        !json!(refusals).to_string().contains("hush"),
        "{refusals:?}"
    );
}
