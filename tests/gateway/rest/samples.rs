//! Replays each request in `tests/fixtures/rest-requests`, and checks its outcome.

use base64::prelude::{BASE64_STANDARD, Engine};

use crate::support::*;

/// Sends samples, and keeps the values that later samples need from earlier replies.
struct SamplePlayer<'a> {
    gateway: &'a TestGateway,
    access_token: String,
    subscription_id: String,
    /// The names of the samples that have been sent.
    played: Vec<String>,
}

impl SamplePlayer<'_> {
    /// Sends a sample. Its callbacks go to paths under `/{name}` at the test's endpoint.
    async fn play(&mut self, name: &str) -> Reply {
        let callback_url = self.gateway.endpoint.url(&format!("/{name}"));
        let text = fill_fixture(
            &format!("rest-requests/{name}.http"),
            &[
                ("ENDPOINT", &self.gateway.url("")),
                ("TOKEN", &self.access_token),
                ("BASIC", &BASE64_STANDARD.encode(format!("app:{PASSWORD}"))),
                ("CALLBACK", &callback_url),
                ("CALLBACK_ENC", &form_encode(&callback_url)),
                ("CLIENT_ID", "app"),
                ("CLIENT_SECRET", &form_encode(PASSWORD)),
                ("REGISTRATION_ID", "orders"),
                ("SUBSCRIPTION_ID", &self.subscription_id),
            ],
        );

        let (head, body) = text.split_once("\n\n").unwrap();
        let mut lines = head.lines();
        let mut request_line = lines.next().unwrap().split(' ');
        let method = request_line.next().unwrap().parse().unwrap();
        let url = request_line.next().unwrap();
        let mut request = self.gateway.http.request(method, url);
        for line in lines {
            let (header, value) = line.split_once(": ").unwrap();
            request = request.header(header, value);
        }

        self.played.push(name.to_owned());
        Reply::fetch(request.body(body.to_owned())).await
    }
}

fn form_encode(text: &str) -> String {
    url::form_urlencoded::byte_serialize(text.as_bytes()).collect()
}

#[tokio::test]
async fn every_sample_has_its_outcome() {
    let gateway = setup().start().await;
    let profile = json!({"relaxations": ["query_token"]});
    gateway.put_partner("app", profile).await.assert_ok();
    let registration = json!({"criteria": "ORDER"});
    gateway.register("orders", registration).await.assert_ok();
    let mut player = SamplePlayer {
        gateway: &gateway,
        access_token: String::new(),
        subscription_id: String::new(),
        played: Vec::new(),
    };

    play_token_samples(&mut player).await;
    play_send_samples(&mut player).await;
    check_receipts_and_status(&mut player).await;
    play_inbound_samples(&mut player).await;
    play_receipt_subscription_samples(&mut player).await;

    player.played.sort();
    assert_eq!(player.played, fixture_names("rest-requests"));
    assert!(!gateway.log().contains(&player.access_token));
}

async fn play_token_samples(player: &mut SamplePlayer<'_>) {
    for name in ["token-client-credentials", "token-secret-in-body"] {
        let grant = player.play(name).await.assert_ok().json();
        player.access_token = grant["access_token"].as_str().unwrap().to_owned();
    }
}

async fn play_send_samples(player: &mut SamplePlayer<'_>) {
    let gateway = player.gateway;
    for (name, sender, text) in [
        ("send-globe-query-token", "55501", "Last tray at five."),
        ("send-gsma-form", "Bakery", "Oven is warm"),
        ("send-infobip-flat", "15555550100", "Pick up before noon."),
        ("send-oma-json", "Bakery", "Your loaf is ready."),
        ("send-oma-xml", "15555550100", "Rye & spelt today."),
        ("send-orange-scalar", "15555550100", "Café à emporter"),
    ] {
        let reply = player.play(name).await;
        let id = reply.assert_created();
        wait_until(name, async || {
            let statuses = gateway.app().statuses(&id).await;
            statuses.iter().all(|status| status == DELIVERED)
        })
        .await;
        assert_eq!(gateway.smsc.handset(PHONE).await.last().unwrap(), text);
        let submits = gateway.smsc.submits().await;
        assert_eq!(submits.last().unwrap()["from"]["address"], sender);

        // The format of each reply matches the format of the sample request.
        let url = reply.header("location");
        let reference = json!({"resourceURL": url});
        match name {
            "send-gsma-form" => assert_eq!(reply.json(), json!({"resourceReference": reference})),
            "send-infobip-flat" => assert_eq!(
                reply.json(),
                json!({"resourceReference": reference, "clientCorrelator": "shape-09"})
            ),
            "send-oma-xml" => {
                assert_eq!(reply.xml_texts("resourceURL"), [url]);
                assert_eq!(reply.xml_texts("message"), [text]);
            }
            _ => {
                let echo = &reply.json()["outboundSMSMessageRequest"];
                assert_eq!(echo["resourceURL"], url);
            }
        }
        gateway.app().rest().get(url).await.assert_ok();
    }
}

/// Checks the receipts of the send samples, and asks for the status of one of them.
async fn check_receipts_and_status(player: &mut SamplePlayer<'_>) {
    let endpoint = &player.gateway.endpoint;
    for (name, callback_data) in [("send-gsma-form", "batch-8"), ("send-oma-json", "order-41")] {
        let callbacks = endpoint
            .wait_for_requests(&format!("/{name}/receipts"), 2)
            .await;
        let receipt = &callbacks[0].json()["deliveryInfoNotification"];
        assert_eq!(receipt["callbackData"], callback_data);
    }
    let xml_callbacks = endpoint
        .wait_for_requests("/send-oma-xml/receipts", 1)
        .await;
    assert_eq!(xml_callbacks[0].text("deliveryStatus"), DELIVERED);

    let document = player.play("status-by-correlator").await.assert_ok().json();
    assert_eq!(
        document["deliveryInfoList"]["deliveryInfo"],
        json!([{"address": "tel:+15555550101", "deliveryStatus": DELIVERED}])
    );
}

async fn play_inbound_samples(player: &mut SamplePlayer<'_>) {
    let gateway = player.gateway;
    for (name, keyword) in [
        ("inbound-subscribe-form", "bread"),
        ("inbound-subscribe-json", "cake"),
    ] {
        player.play(name).await.assert_created();
        gateway.smsc.deliver_mo_text(keyword).await;

        let callbacks = gateway
            .endpoint
            .wait_for_requests(&format!("/{name}/inbound"), 1)
            .await;
        let notification = &callbacks[0].json()["inboundSMSMessageNotification"];
        assert_eq!(notification["callbackData"], "kw");
        assert_eq!(notification["inboundSMSMessage"]["message"], keyword);
    }

    for text in ["order 1", "order 2", "order 3"] {
        gateway.smsc.deliver_mo_text(text).await;
    }
    let batch = player.play("inbound-retrieve-delete").await.json();
    let messages = &batch["inboundSMSMessageList"]["inboundSMSMessage"];
    assert_eq!(field_of_each(messages, "message"), ["order 1", "order 2"]);
}

async fn play_receipt_subscription_samples(player: &mut SamplePlayer<'_>) {
    let gateway = player.gateway;
    player.subscription_id = player
        .play("receipt-subscribe-no-filter")
        .await
        .assert_created();

    let path = "/smsmessaging/v1/outbound/+15555550100/requests";
    let fields = json!({"address": PHONE, "message": "x"});
    let id = gateway
        .app()
        .rest()
        .post(path, fields)
        .await
        .assert_created();

    let receipts_path = "/receipt-subscribe-no-filter/receipts";
    let callbacks = gateway.endpoint.wait_for_requests(receipts_path, 1).await;
    let expected = json!({"deliveryInfoNotification": {
        "callbackData": id,
        "deliveryInfo": {"address": PHONE, "deliveryStatus": DELIVERED},
    }});
    assert_eq!(callbacks[0].json(), expected);

    let ended = player.play("receipt-unsubscribe-no-sender").await;
    assert_eq!(ended.status, 204);
}
