//! Each request in `tests/fixtures/rest-requests`, with its outcome.

use base64::prelude::{BASE64_STANDARD, Engine};

use crate::support::*;

struct Replay<'a> {
    world: &'a World,
    token: String,
    subscription: String,
    done: Vec<String>,
}

impl Replay<'_> {
    async fn send(&mut self, name: &str) -> Reply {
        let encoded =
            |text: &str| url::form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>();
        let callback = self.world.endpoint.url(&format!("/{name}"));
        let text = filled(
            &format!("rest-requests/{name}.http"),
            &[
                ("ENDPOINT", &self.world.url("")),
                ("TOKEN", &self.token),
                ("BASIC", &BASE64_STANDARD.encode(format!("app:{PASSWORD}"))),
                ("CALLBACK", &callback),
                ("CALLBACK_ENC", &encoded(&callback)),
                ("CLIENT_ID", "app"),
                ("CLIENT_SECRET", &encoded(PASSWORD)),
                ("REGISTRATION_ID", "orders"),
                ("SUBSCRIPTION_ID", &self.subscription),
            ],
        );
        let (head, body) = text.split_once("\n\n").unwrap();
        let words: Vec<&str> = head.split(' ').collect();
        let request = self
            .world
            .http
            .request(words[0].parse().unwrap(), words[1])
            .body(body.to_owned());
        self.done.push(name.to_owned());
        Reply::of(
            head.lines()
                .skip(1)
                .map(|line| line.split_once(": ").unwrap())
                .fold(request, |request, (name, value)| {
                    request.header(name, value)
                }),
        )
        .await
    }
}

#[tokio::test]
async fn every_sample_has_its_outcome() {
    let world = setup().start().await;
    world
        .put_partner("app", json!({"relaxations": ["query_token"]}))
        .await
        .ok();
    world
        .register("orders", json!({"criteria": "ORDER"}))
        .await
        .ok();
    let mut replay = Replay {
        world: &world,
        token: String::new(),
        subscription: String::new(),
        done: Vec::new(),
    };
    for name in ["token-client-credentials", "token-secret-in-body"] {
        replay.token = replay.send(name).await.ok().json()["access_token"]
            .as_str()
            .unwrap()
            .to_owned();
    }

    for (name, sender, text) in [
        ("send-globe-query-token", "55501", "Last tray at five."),
        ("send-gsma-form", "Bakery", "Oven is warm"),
        ("send-infobip-flat", "15555550100", "Pick up before noon."),
        ("send-oma-json", "Bakery", "Your loaf is ready."),
        ("send-oma-xml", "15555550100", "Rye & spelt today."),
        ("send-orange-scalar", "15555550100", "Café à emporter"),
    ] {
        let reply = replay.send(name).await;
        let (id, url) = (reply.created(), reply.header("location"));
        wait_until(name, async || {
            world
                .app()
                .status(&id)
                .await
                .iter()
                .all(|status| status == DELIVERED)
        })
        .await;
        assert_eq!(world.smsc.handset(PHONE).await.last().unwrap(), text);
        assert_eq!(
            world.smsc.submits().await.last().unwrap()["from"]["address"],
            sender
        );
        match name {
            "send-gsma-form" => assert_eq!(
                reply.json(),
                json!({"resourceReference": {"resourceURL": url}})
            ),
            "send-infobip-flat" => assert_eq!(
                reply.json(),
                json!({"resourceReference": {"resourceURL": url}, "clientCorrelator": "shape-09"})
            ),
            "send-oma-xml" => assert_eq!(
                [reply.all("resourceURL"), reply.all("message")].concat(),
                [url, text]
            ),
            _ => assert_eq!(
                reply.json()["outboundSMSMessageRequest"]["resourceURL"],
                url
            ),
        }
        world.app().rest().get(url).await.ok();
    }
    for (name, data) in [("send-gsma-form", "batch-8"), ("send-oma-json", "order-41")] {
        assert_eq!(
            world.endpoint.wait(&format!("/{name}/receipts"), 2).await[0].json()["deliveryInfoNotification"]
                ["callbackData"],
            data
        );
    }
    assert_eq!(
        world.endpoint.wait("/send-oma-xml/receipts", 1).await[0].text("deliveryStatus"),
        DELIVERED
    );
    let statuses = replay.send("status-by-correlator").await.ok().json();
    assert_eq!(
        statuses["deliveryInfoList"]["deliveryInfo"],
        json!([{"address": "tel:+15555550101", "deliveryStatus": DELIVERED}])
    );

    for (name, word) in [
        ("inbound-subscribe-form", "bread"),
        ("inbound-subscribe-json", "cake"),
    ] {
        replay.send(name).await.created();
        world.smsc.text(word).await;
        let told =
            world.endpoint.wait(&format!("/{name}/inbound"), 1).await[0].json()["inboundSMSMessageNotification"].take();
        assert_eq!(
            [&told["callbackData"], &told["inboundSMSMessage"]["message"]],
            ["kw", word]
        );
    }
    for text in ["order 1", "order 2", "order 3"] {
        world.smsc.text(text).await;
    }
    assert_eq!(
        each(
            &replay.send("inbound-retrieve-delete").await.json()["inboundSMSMessageList"]["inboundSMSMessage"],
            "message"
        ),
        ["order 1", "order 2"]
    );

    replay.subscription = replay.send("receipt-subscribe-no-filter").await.created();
    let id = world
        .app()
        .rest()
        .post(
            "/smsmessaging/v1/outbound/+15555550100/requests",
            json!({"address": PHONE, "message": "x"}),
        )
        .await
        .created();
    let told = world
        .endpoint
        .wait("/receipt-subscribe-no-filter/receipts", 1)
        .await[0]
        .json();
    assert_eq!(
        told,
        json!({"deliveryInfoNotification": {"callbackData": id, "deliveryInfo": {"address": PHONE, "deliveryStatus": DELIVERED}}})
    );
    assert_eq!(
        replay.send("receipt-unsubscribe-no-sender").await.status,
        204
    );

    replay.done.sort();
    assert_eq!(replay.done, samples("rest-requests"));
    assert!(!world.log().contains(&replay.token));
}
