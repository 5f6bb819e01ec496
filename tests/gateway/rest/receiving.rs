use crate::support::*;

const SUBSCRIPTIONS: &str = "/smsmessaging/v1/inbound/subscriptions";
const MESSAGES: &str = "/smsmessaging/v1/inbound/registrations/all/messages";

/// The texts of a batch, and how many are said to wait.
fn batch(reply: &Reply) -> (Vec<String>, Value) {
    let list = &reply.ok().json()["inboundSMSMessageList"];
    assert_eq!(
        list["numberOfMessagesInThisBatch"],
        list["inboundSMSMessage"].as_array().unwrap().len()
    );
    (
        each(&list["inboundSMSMessage"], "message"),
        list["totalNumberOfPendingMessages"].clone(),
    )
}

#[tokio::test]
async fn get_leaves_messages_under_v1_and_drains_them_under_1() {
    let world = setup().start().await;
    world.register("all", json!({})).await.ok();
    for text in ["a", "b", "c", "d", "e"] {
        world.smsc.text(text).await;
    }
    let rest = world.app().rest();
    let newest = rest
        .get(&format!(
            "{MESSAGES}?maxBatchSize=2&retrievalOrder=NewestFirst"
        ))
        .await;
    assert_eq!(batch(&newest), (vec!["e".into(), "d".into()], json!(5)));
    let url = each(
        &newest.json()["inboundSMSMessageList"]["inboundSMSMessage"],
        "resourceURL",
    )
    .remove(1);
    assert_eq!(
        rest.get(&url).await.json()["inboundSMSMessage"]["senderAddress"],
        "tel:+15555550101"
    );
    assert_eq!(
        [
            rest.delete(&url).await.status,
            rest.delete(&url).await.status,
            rest.get(&url).await.status
        ],
        [204, 404, 404]
    );

    assert_eq!(
        batch(
            &rest
                .get("/1/smsmessaging/inbound/registrations/all/messages?maxBatchSize=1")
                .await
        ),
        (vec!["a".into()], json!(3))
    );
    let taken = rest
        .post(
            &format!("{MESSAGES}/retrieveAndDeleteMessages"),
            json!({"retrievalOrder": "NewestFirst", "maxBatchSize": 1}),
        )
        .await;
    assert_eq!(batch(&taken), (vec!["e".into()], json!(2)));
    rest.get("/1/smsmessaging/inbound/registrations/all/messages?maxBatchSize=none")
        .await
        .is_error(400, "SVC0002", &["maxBatchSize"], "none");
    assert_eq!(world.app().received("all").await, ["b", "c"]);
    assert_eq!(batch(&rest.get(MESSAGES).await), (vec![], json!(0)));
}

#[tokio::test]
async fn rest_and_soap_share_their_keywords_and_subscriptions() {
    let world = setup().start().await;
    let rest = world.app().rest();
    let subscribe = async |criteria: &str, correlator: &str| {
        let fields = json!({"callbackReference": {"notifyURL": world.endpoint.url("/rest")}, "destinationAddress": ["55501", "+15555550100"], "criteria": criteria, "clientCorrelator": correlator});
        rest.post(SUBSCRIPTIONS, json!({"subscription": fields}))
            .await
    };
    world.app().subscribe("by soap", "55501", "JOIN").await.ok();
    subscribe("join", "1")
        .await
        .is_error(400, "SVC0008", &["criteria"], "taken");
    let id = subscribe("cake", "1").await.created();
    assert_eq!(subscribe("cake", "1").await.created(), id);
    subscribe("tart", "1")
        .await
        .is_error(409, "SVC0005", &["1", "clientCorrelator"], "still live");
    world
        .app()
        .subscribe("late", "+15555550100", "CAKE")
        .await
        .is_fault("SVC0008", &["criteria"], "taken");

    world
        .smsc
        .deliver(json!({"to": "+15555550100", "text": "Cake"}))
        .await;
    let told = &world.endpoint.wait("/rest", 1).await[0];
    let message = told.json()["inboundSMSMessageNotification"]["inboundSMSMessage"].take();
    assert_eq!(
        message.as_object().unwrap().keys().collect::<Vec<_>>(),
        [
            "destinationAddress",
            "senderAddress",
            "message",
            "dateTime",
            "messageId"
        ]
    );
    assert_eq!(
        (told.header("content-type"), &message["destinationAddress"]),
        ("application/json", &json!("tel:+15555550100"))
    );

    let urls = each(
        &rest.get(SUBSCRIPTIONS).await.json()["subscriptionList"]["subscription"],
        "resourceURL",
    );
    assert_eq!(
        urls,
        [id, "by%20soap".into()].map(|id| world.url(&format!("{SUBSCRIPTIONS}/{id}")))
    );
    assert_eq!(
        rest.get(&urls[1]).await.json()["subscription"]["criteria"],
        "JOIN"
    );
    assert_eq!(rest.delete(&urls[1]).await.status, 204);
    subscribe("join", "2").await.created();
}

#[tokio::test]
async fn a_receipt_subscription_covers_its_sender_only() {
    let world = setup().start().await;
    let rest = world.app().rest();
    rest.post(
        "/1/smsmessaging/outbound/Bakery/subscriptions",
        format!("notifyURL={}", world.endpoint.url("/bakery")),
    )
    .await
    .created();
    world.app().send(&["+15555550102"], "as 55501").await;
    rest.send(json!({"senderName": "Bakery"})).await.created();
    assert_eq!(
        world.endpoint.wait("/bakery", 1).await[0].json()["deliveryInfoNotification"]["deliveryInfo"]
            ["address"],
        PHONE
    );
    assert_eq!(
        world.endpoint.wait("/receipts", 1).await[0].text("address"),
        "+15555550102"
    );
    for (sender, count) in [("Bakery/", 1), ("55501/", 0), ("", 1)] {
        let list = rest
            .get(&format!("/smsmessaging/v1/outbound/{sender}subscriptions"))
            .await
            .json();
        assert_eq!(
            list["deliveryReceiptSubscriptionList"]["deliveryReceiptSubscription"]
                .as_array()
                .unwrap()
                .len(),
            count
        );
    }
}

#[tokio::test]
async fn a_registration_can_push_json() {
    let world = setup().start().await;
    assert_eq!(
        world
            .register(
                "all",
                json!({"endpoint": world.endpoint.url("/r"), "format": "json"})
            )
            .await
            .json()["format"],
        "json"
    );
    world.smsc.text("hello").await;
    assert_eq!(
        world.endpoint.wait("/r", 1).await[0].json()["inboundSMSMessageNotification"]["callbackData"],
        "all"
    );
}
