use crate::support::*;

#[tokio::test]
async fn the_resource_url_keeps_the_callers_base_and_spelling() {
    let world = setup().start().await;
    for base in [
        "/smsmessaging/v1",
        "/apicall/smsmessaging/v3",
        "/oneapi/smsmessaging/1.0",
        "/oneapi/1/smsmessaging",
    ] {
        for sender in [
            "tel%3A%2B15555550100",
            "tel:+15555550100",
            "%2B15555550100",
            "+15555550100",
            "5555550100",
        ] {
            let path = format!("{base}/outbound/{sender}/requests");
            let reply = world
                .app()
                .rest()
                .post(
                    &format!("{path}/?unknown=1"),
                    json!({"address": 15555550101u64, "senderAddress": "tel:15555550100", "message": "x", "extra": {}}),
                )
                .await;
            assert_eq!(
                reply.header("location"),
                world.url(&format!("{path}/{}", reply.created()))
            );
        }
    }
    world.smsc.wait_for_count("submits", 20).await;
}

#[tokio::test]
async fn a_wrapped_request_comes_back_and_can_be_read_again() {
    let world = setup().start().await;
    world
        .put_partner("app", json!({"charging": true}))
        .await
        .ok();
    let fields = json!({
        "address": [PHONE, "+15555550191"], "senderAddress": "tel:55501", "senderName": "Bakery", "clientCorrelator": "a/b",
        "charging": {"description": ["Rye"], "currency": "EUR", "amount": "0.50"}, "outboundSMSTextMessage": {"message": " <hi> "},
        "receiptRequest": {"notifyURL": world.endpoint.url("/r"), "callbackData": "d", "notificationFormat": "XML"},
    });
    let reply = world.app().rest().send(fields.clone()).await;
    let expected = merged(fields, json!({"resourceURL": reply.header("location")}));
    assert_eq!(reply.json()["outboundSMSMessageRequest"], expected);
    assert_contains(
        &world.endpoint.wait("/r", 2).await[0].body,
        "<sms:deliveryInfoNotification xmlns:sms=\"urn:oma:xml:rest:netapi:sms:1\"><callbackData>d<",
    );

    let mut read = world
        .app()
        .rest()
        .get(&format!("{REQUESTS}/a%2Fb"))
        .await
        .json()["outboundSMSMessageRequest"]
        .take();
    let statuses = read
        .as_object_mut()
        .unwrap()
        .remove("deliveryInfoList")
        .unwrap();
    assert_eq!(read, expected);
    assert_eq!(
        statuses["deliveryInfo"][1]["description"],
        "the SMSC reported UNDELIV err:000"
    );
    let under_1 = world
        .app()
        .rest()
        .get(&format!(
            "/1/smsmessaging/outbound/55501/requests/{}/deliveryInfos",
            reply.created()
        ))
        .await;
    assert!(!under_1.ok().body.contains("description"));
}

#[tokio::test]
async fn xml_is_answered_in_its_own_namespace() {
    let world = setup().start().await;
    for (base, namespace) in [
        ("/smsmessaging/v1", "urn:oma:xml:rest:netapi:sms:1"),
        ("/1/smsmessaging", "urn:oma:xml:rest:sms:1"),
    ] {
        let body = format!(
            "<s:outboundSMSMessageRequest xmlns:s='{namespace}'><outboundSMSTextMessage><message>x</message></outboundSMSTextMessage><address>{PHONE}</address></s:outboundSMSMessageRequest>"
        );
        let reply = world
            .app()
            .rest()
            .post(&format!("{base}/outbound/55501/requests"), &body)
            .await;
        assert_contains(
            &reply.body,
            &format!(
                "\"{namespace}\"><address>{PHONE}</address><senderAddress>tel:55501</senderAddress><outboundSMSTextMessage>"
            ),
        );
        let read = Reply::of(
            world
                .app()
                .rest()
                .request("GET", reply.header("location"))
                .header("accept", "application/xml"),
        )
        .await;
        assert!(
            read.header("content-type") == "application/xml" && read.body.contains(namespace),
            "{}",
            read.body
        );
        let error = world
            .app()
            .rest()
            .post(
                &format!("{base}/outbound/55501/requests"),
                body.replace(PHONE, "nobody"),
            )
            .await;
        assert!(
            error.all("messageId") == ["SVC0004"]
                && error.body.contains(&namespace.replace("sms", "common")),
            "{}",
            error.body
        );
    }
}

#[tokio::test]
async fn other_encodings_marks_and_line_ends_give_the_same_sms() {
    let world = setup().start().await;
    let json =
        serde_json::to_string_pretty(&json!({"address": PHONE, "message": "Café €5"})).unwrap();
    let windows = encoding_rs::WINDOWS_1252.encode(&json).0.into_owned();
    let post = async |body: Vec<u8>, media_type| {
        Reply::of(
            world
                .app()
                .rest()
                .request("POST", REQUESTS)
                .header("content-type", media_type)
                .body(body),
        )
        .await
    };
    for (body, media_type) in [
        (
            format!("\u{FEFF}{}\r\n", json.replace('\n', "\r\n")).into_bytes(),
            "text/plain",
        ),
        (
            format!("\u{FEFF}{json}")
                .encode_utf16()
                .flat_map(u16::to_le_bytes)
                .collect(),
            "application/json",
        ),
        (windows.clone(), "application/json; charset=windows-1252"),
        (
            b"address=tel:+15555550101&message=Caf%E9+%805".to_vec(),
            "application/x-www-form-urlencoded; charset=windows-1252",
        ),
        (
            "\u{FEFF}address%5B0%5D=%2B15555550101&message=Café+€5\r\n".into(),
            "application/json",
        ),
    ] {
        post(body, media_type).await.created();
    }
    post(windows, "application/json")
        .await
        .is_error(400, "SVC0002", &["body"], "not valid UTF-8");
    post(b"address=5555550101&message=Caf%E9".to_vec(), "text/plain")
        .await
        .is_error(400, "SVC0002", &["body"], "not valid UTF-8");
    world.smsc.wait_for_count("submits", 5).await;
    assert_eq!(world.smsc.handset(PHONE).await, ["Café €5"; 5]);
}

#[tokio::test]
async fn binary_and_flash_messages_have_their_data_coding() {
    use base64::Engine;
    let world = setup().start().await;
    let data: Vec<u8> = (0..=140).collect();
    let binary = json!({"message": base64::prelude::BASE64_STANDARD.encode(&data)});
    for (kind, message) in [
        ("outboundSMSFlashMessage", json!({"flashMessage": "now"})),
        ("outboundSMSFlashMessage", json!({"flashMessage": "ж"})),
        ("outboundSMSBinaryMessage", binary),
    ] {
        let id = world
            .app()
            .rest()
            .send(json!({"outboundSMSTextMessage": null, kind: message}))
            .await
            .created();
        world.app().wait_for_status(&id, &[DELIVERED]).await;
        assert_eq!(
            world
                .app()
                .rest()
                .get(&format!("{REQUESTS}/{id}"))
                .await
                .json()["outboundSMSMessageRequest"][kind],
            message
        );
    }
    let submits = world.smsc.submits().await;
    assert_eq!(
        submits
            .iter()
            .map(|submit| submit["data_coding"].clone())
            .collect::<Vec<_>>(),
        [0x10, 0x18, 4, 4]
    );
    assert_eq!(
        [&user_data(&submits[2])[6..], &user_data(&submits[3])[6..]].concat(),
        data
    );
}

#[tokio::test]
async fn requests_are_listed_in_pages_for_their_partner_and_sender_only() {
    let world = setup().start().await;
    world.put_partner("other", json!({})).await.ok();
    world.partner("other").send(&[PHONE], "theirs").await;
    world
        .app()
        .call(
            "sendSms",
            &format!(
                "<p:senderName>Bakery</p:senderName>{}",
                sms(&[PHONE], "other sender")
            ),
        )
        .await
        .ok();
    for text in ["1", "2", "3", "4", "5"] {
        world.app().send(&[PHONE], text).await;
    }
    let (mut next, mut pages) = (Some(format!("{REQUESTS}?maxBatchSize=2")), Vec::new());
    while let Some(url) = next {
        let reply = world.app().rest().get(&url).await;
        let requests =
            reply.json()["outboundSMSMessageRequestList"]["outboundSMSMessageRequest"].take();
        pages.push(
            requests
                .as_array()
                .unwrap()
                .iter()
                .map(|one| one["outboundSMSTextMessage"]["message"].as_str().unwrap())
                .collect::<String>(),
        );
        next = reply.next_page();
    }
    assert_eq!(pages, ["54", "32", "1"]);
}
