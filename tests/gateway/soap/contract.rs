use crate::support::contract::violations;
use crate::support::*;

#[test]
fn the_validator_rejects_wrong_documents() {
    let response = |content: &str| {
        violations(&format!(
            "<a:getSmsDeliveryStatusResponse xmlns:a='http://www.csapi.org/schema/parlayx/sms/send/v2_2/local'>{content}</a:getSmsDeliveryStatusResponse>"
        ))
    };
    let right = "<a:result><address>tel:1</address><deliveryStatus>MessageWaiting</deliveryStatus></a:result>";
    assert_eq!(response(right), Vec::<String>::new());
    for (from, to) in [
        ("MessageWaiting", "Lost"),
        ("address", "a:address"),
        ("a:result", "result"),
        ("<address>tel:1</address>", ""),
        ("</a:result>", "<extra/></a:result>"),
    ] {
        assert!(
            !response(&right.replace(from, to)).is_empty(),
            "{from} -> {to}"
        );
    }
}

/// Fetches a description and all that it imports, and returns the addresses of its ports.
async fn crawl(world: &World, url: String) -> Vec<String> {
    let (mut queue, mut addresses) = (vec![url::Url::parse(&url).unwrap()], Vec::new());
    while let Some(url) = queue.pop() {
        let reply = Reply::of(world.http.get(url.clone())).await;
        assert_eq!(reply.ok().header("content-type"), "text/xml; charset=utf-8");
        for node in roxmltree::Document::parse(&reply.body)
            .unwrap()
            .descendants()
        {
            match (
                node.tag_name().name(),
                node.attribute("location")
                    .or(node.attribute("schemaLocation")),
            ) {
                ("import", Some(location)) => queue.push(url.join(location).unwrap()),
                ("address", Some(location)) => addresses.push(location.to_owned()),
                _ => {}
            }
        }
    }
    addresses
}

#[tokio::test]
async fn descriptions_have_imports_that_resolve_and_the_address_that_was_asked() {
    let world = setup().start().await;
    for path in [
        SEND_PATH,
        "/ReceiveSmsService/services/ReceiveSms",
        "/SmsNotificationManagerService/services/SmsNotificationManager",
        "/parlayx21/sms/SendSms/",
    ] {
        for query in ["wsdl", "WSDL"] {
            assert_eq!(
                crawl(&world, world.url(&format!("{path}?{query}"))).await,
                [world.url(path)]
            );
        }
    }
    assert_eq!(
        crawl(&world, world.url("/wsdl/send.wsdl")).await,
        [world.url(SEND_PATH)]
    );
    assert_eq!(
        crawl(&world, world.url("/wsdl/notification.wsdl"))
            .await
            .len(),
        1
    );
    assert_eq!(
        Reply::of(world.http.get(world.url(SEND_PATH))).await.status,
        405
    );
    assert_eq!(
        Reply::of(world.http.post(world.url("/elsewhere")))
            .await
            .status,
        404
    );
}

#[tokio::test]
async fn the_public_url_stands_in_the_description() {
    let world = setup()
        .config("http.public_url = 'https://sms.example.net/a&b/'")
        .start()
        .await;
    let wsdl = Reply::of(world.http.get(world.url(&format!("{SEND_PATH}?wsdl"))))
        .await
        .body;
    assert_contains(
        &wsdl,
        &format!("location=\"https://sms.example.net/a&amp;b{SEND_PATH}\""),
    );
    assert_contains(
        &wsdl,
        "location=\"https://sms.example.net/a&amp;b/wsdl/send_interface.wsdl\"",
    );
}

#[tokio::test]
async fn a_response_is_written_byte_for_byte_as_clients_expect() {
    let world = setup().start().await;
    let reply = world.app().call("sendSms", &sms(&[PHONE], "x")).await;
    assert_eq!(
        reply.body,
        fixture("soap-replies/huawei-sendSmsResponse.xml")
            .trim()
            .replace("{{REQUEST_ID}}", &reply.id())
    );
}
