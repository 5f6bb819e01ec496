//! Sending outbound (MT) messages over REST, in each format, and reading the requests back.

use base64::prelude::{BASE64_STANDARD, Engine};

use crate::support::*;

#[tokio::test]
async fn the_resource_url_keeps_the_callers_base_and_spelling() {
    let gateway = setup().start().await;
    let rest = gateway.app().rest();
    let bases = [
        "/smsmessaging/v1",
        "/apicall/smsmessaging/v3",
        "/oneapi/smsmessaging/1.0",
        "/oneapi/1/smsmessaging",
    ];
    let sender_spellings = [
        "tel%3A%2B15555550100",
        "tel:+15555550100",
        "%2B15555550100",
        "+15555550100",
        "5555550100",
    ];
    let fields = json!({
        "address": 15555550101u64,
        "senderAddress": "tel:15555550100",
        "message": "x",
        "extra": {},
    });

    for base in bases {
        for sender in sender_spellings {
            let path = format!("{base}/outbound/{sender}/requests");
            let reply = rest.post(&format!("{path}/?unknown=1"), &fields).await;
            let expected_url = gateway.url(&format!("{path}/{}", reply.assert_created()));
            assert_eq!(reply.header("location"), expected_url);
        }
    }
    gateway.smsc.wait_for_count("submits", 20).await;
}

#[tokio::test]
async fn a_wrapped_request_comes_back_and_can_be_read_again() {
    let gateway = setup().start().await;
    let profile = json!({"charging": true});
    gateway.put_partner("app", profile).await.assert_ok();
    let rest = gateway.app().rest();
    let fields = json!({
        "address": [PHONE, UNDELIVERABLE_PHONE],
        "senderAddress": "tel:55501",
        "senderName": "Bakery",
        "clientCorrelator": "a/b",
        "charging": {"description": ["Rye"], "currency": "EUR", "amount": "0.50"},
        "outboundSMSTextMessage": {"message": " <hi> "},
        "receiptRequest": {
            "notifyURL": gateway.endpoint.url("/r"),
            "callbackData": "d",
            "notificationFormat": "XML",
        },
    });

    let reply = rest.send(fields.clone()).await;
    let expected = merged(fields, json!({"resourceURL": reply.header("location")}));
    assert_eq!(reply.json()["outboundSMSMessageRequest"], expected);
    assert_contains(
        &gateway.endpoint.wait_for_requests("/r", 2).await[0].body,
        "<sms:deliveryInfoNotification xmlns:sms=\"urn:oma:xml:rest:netapi:sms:1\">\
         <callbackData>d<",
    );

    // Read back by its correlator, the request also has the status of each recipient.
    let by_correlator = rest.get(&format!("{REQUESTS_PATH}/a%2Fb")).await;
    let mut stored = by_correlator.json()["outboundSMSMessageRequest"].take();
    let deliveries = stored.as_object_mut().unwrap().remove("deliveryInfoList");
    assert_eq!(stored, expected);
    assert_eq!(
        deliveries.unwrap()["deliveryInfo"][1]["description"],
        "the SMSC reported UNDELIV err:000"
    );

    let id = reply.assert_created();
    let oneapi_path = format!("/1/smsmessaging/outbound/55501/requests/{id}/deliveryInfos");
    let under_oneapi = rest.get(&oneapi_path).await;
    assert!(!under_oneapi.assert_ok().body.contains("description"));
}

#[tokio::test]
async fn xml_is_answered_in_its_own_namespace() {
    let gateway = setup().start().await;
    let rest = gateway.app().rest();
    for (base, namespace) in [
        ("/smsmessaging/v1", "urn:oma:xml:rest:netapi:sms:1"),
        ("/1/smsmessaging", "urn:oma:xml:rest:sms:1"),
    ] {
        let path = format!("{base}/outbound/55501/requests");
        let body = format!(
            "<s:outboundSMSMessageRequest xmlns:s='{namespace}'>\
             <outboundSMSTextMessage><message>x</message></outboundSMSTextMessage>\
             <address>{PHONE}</address>\
             </s:outboundSMSMessageRequest>"
        );

        let created = rest.post(&path, &body).await;
        let in_schema_order = format!(
            "\"{namespace}\"><address>{PHONE}</address>\
             <senderAddress>tel:55501</senderAddress><outboundSMSTextMessage>"
        );
        assert_contains(&created.body, &in_schema_order);

        let request = rest.request("GET", created.header("location"));
        let stored = Reply::fetch(request.header("accept", "application/xml")).await;
        assert_eq!(stored.header("content-type"), "application/xml");
        assert_contains(&stored.body, namespace);

        let error = rest.post(&path, body.replace(PHONE, "nobody")).await;
        assert_eq!(error.xml_texts("messageId"), ["SVC0004"]);
        assert_contains(&error.body, &namespace.replace("sms", "common"));
    }
}

#[tokio::test]
async fn other_encodings_marks_and_line_ends_give_the_same_sms() {
    let gateway = setup().start().await;
    let post = async |body: Vec<u8>, media_type| {
        let request = gateway.app().rest().request("POST", REQUESTS_PATH);
        Reply::fetch(request.header("content-type", media_type).body(body)).await
    };

    let fields = json!({"address": PHONE, "message": "Café €5"});
    let json = serde_json::to_string_pretty(&fields).unwrap();
    let json_with_mark_and_crlf = format!("\u{FEFF}{}\r\n", json.replace('\n', "\r\n"));
    let json_in_utf16 = format!("\u{FEFF}{json}")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let (json_in_1252, ..) = encoding_rs::WINDOWS_1252.encode(&json);
    let form_in_1252 = b"address=tel:+15555550101&message=Caf%E9+%805";
    let unescaped_php_form = "\u{FEFF}address%5B0%5D=%2B15555550101&message=Café+€5\r\n";

    for (body, media_type) in [
        (json_with_mark_and_crlf.into_bytes(), "text/plain"),
        (json_in_utf16, "application/json"),
        (
            json_in_1252.to_vec(),
            "application/json; charset=windows-1252",
        ),
        (
            form_in_1252.to_vec(),
            "application/x-www-form-urlencoded; charset=windows-1252",
        ),
        (unescaped_php_form.into(), "application/json"),
    ] {
        post(body, media_type).await.assert_created();
    }

    // Without a charset, a body must be UTF-8.
    for (body, media_type) in [
        (json_in_1252.to_vec(), "application/json"),
        (b"address=5555550101&message=Caf%E9".to_vec(), "text/plain"),
    ] {
        let reply = post(body, media_type).await;
        reply.assert_rest_error(400, "SVC0002", &["body"], "not valid UTF-8");
    }

    gateway.smsc.wait_for_count("submits", 5).await;
    assert_eq!(gateway.smsc.handset(PHONE).await, ["Café €5"; 5]);
}

#[tokio::test]
async fn binary_and_flash_messages_have_their_data_coding() {
    const GSM_FLASH: u8 = 0x10;
    const UCS2_FLASH: u8 = 0x18;
    const BINARY: u8 = 0x04;
    const CONCATENATION_HEADER_BYTES: usize = 6;

    let gateway = setup().start().await;
    let rest = gateway.app().rest();
    // The binary message is one byte longer than a single SMS holds.
    let data: Vec<u8> = (0..=140).collect();
    let binary = json!({"message": BASE64_STANDARD.encode(&data)});

    for (kind, message) in [
        ("outboundSMSFlashMessage", json!({"flashMessage": "now"})),
        ("outboundSMSFlashMessage", json!({"flashMessage": "ж"})),
        ("outboundSMSBinaryMessage", binary),
    ] {
        let fields = json!({"outboundSMSTextMessage": null, kind: message});
        let id = rest.send(fields).await.assert_created();
        gateway.app().wait_for_status(&id, &[DELIVERED]).await;

        let stored = rest.get(&format!("{REQUESTS_PATH}/{id}")).await.json();
        assert_eq!(stored["outboundSMSMessageRequest"][kind], message);
    }

    let submits = gateway.smsc.submits().await;
    let data_codings: Vec<Value> = submits
        .iter()
        .map(|submit| submit["data_coding"].clone())
        .collect();
    assert_eq!(data_codings, [GSM_FLASH, UCS2_FLASH, BINARY, BINARY]);

    let first_part = &user_data(&submits[2])[CONCATENATION_HEADER_BYTES..];
    let second_part = &user_data(&submits[3])[CONCATENATION_HEADER_BYTES..];
    assert_eq!([first_part, second_part].concat(), data);
}

#[tokio::test]
async fn requests_are_listed_in_pages_for_their_partner_and_sender_only() {
    let gateway = setup().start().await;
    gateway.put_partner("other", json!({})).await.assert_ok();
    gateway.partner("other").send(&[PHONE], "theirs").await;
    let message = send_sms_parts(&[PHONE], "other sender");
    let parts = format!("<p:senderName>Bakery</p:senderName>{message}");
    gateway.app().call("sendSms", &parts).await.assert_ok();
    for text in ["1", "2", "3", "4", "5"] {
        gateway.app().send(&[PHONE], text).await;
    }

    // Each page of the list is recorded as one string, made of the texts of its requests.
    let mut pages = Vec::new();
    let mut next_url = Some(format!("{REQUESTS_PATH}?maxBatchSize=2"));
    while let Some(url) = next_url {
        let reply = gateway.app().rest().get(&url).await;
        let list = &reply.json()["outboundSMSMessageRequestList"];

        let mut page = String::new();
        for request in list["outboundSMSMessageRequest"].as_array().unwrap() {
            let text = &request["outboundSMSTextMessage"]["message"];
            page.push_str(text.as_str().unwrap());
        }
        pages.push(page);
        next_url = reply.next_page();
    }
    assert_eq!(pages, ["54", "32", "1"]);
}

#[tokio::test]
async fn headers_give_a_binary_message_its_udh_ports_protocol_id_and_coding() {
    const UDHI: u64 = 0x40;
    const WAP_PUSH_USER_DATA: &str = "0605040b8423f0cafe";

    let gateway = setup().start().await;
    let rest = gateway.app().rest();
    let submit_of = async |headers: &[(&str, &str)]| {
        let id = rest
            .send_binary(headers, &[0xCA, 0xFE])
            .await
            .assert_created();
        gateway.app().wait_for_status(&id, &[DELIVERED]).await;
        gateway.smsc.submits().await.pop().unwrap()
    };

    let own_header = submit_of(&[("Parlayd-UDH", "0605040B8423F0")]).await;
    assert_eq!(own_header["user_data"], WAP_PUSH_USER_DATA);
    assert_eq!(own_header["esm_class"].as_u64().unwrap() & UDHI, UDHI);
    assert_eq!(own_header["data_coding"], 4);

    let with_ports = submit_of(&[
        ("Parlayd-Destination-Port", "2948"),
        ("Parlayd-Source-Port", "9200"),
        ("Parlayd-Data-Coding", "0xF5"),
        ("Parlayd-Protocol-Id", "65"),
    ])
    .await;
    assert_eq!(with_ports["user_data"], WAP_PUSH_USER_DATA);
    assert_eq!(with_ports["data_coding"], 0xF5);
    assert_eq!(with_ports["protocol_id"], 65);
}

#[tokio::test]
async fn a_wrong_or_misplaced_header_of_a_binary_message_is_refused_by_name() {
    let gateway = setup().start().await;
    let rest = gateway.app().rest();
    for (header, value, part, cause) in [
        ("Parlayd-UDH", "05x", "Parlayd-UDH", "hexadecimal"),
        ("Parlayd-UDH", "060504", "message", "header"),
        (
            "Parlayd-Destination-Port",
            "65536",
            "Parlayd-Destination-Port",
            "65535",
        ),
        (
            "Parlayd-Source-Port",
            "1",
            "Parlayd-Source-Port",
            "Parlayd-Destination-Port",
        ),
        ("Parlayd-Protocol-Id", "-1", "Parlayd-Protocol-Id", "255"),
        ("Parlayd-Data-Coding", "0x100", "Parlayd-Data-Coding", "255"),
    ] {
        let reply = rest.send_binary(&[(header, value)], b"x").await;
        reply.assert_rest_error(400, "SVC0002", &[part], cause);
    }

    let header = "Parlayd-Protocol-Id";
    let beside_text = rest.send_with_headers(&[(header, "0")], json!({})).await;
    beside_text.assert_rest_error(400, "SVC0002", &[header], "outboundSMSBinaryMessage");
    gateway.assert_nothing_was_sent().await;
}
