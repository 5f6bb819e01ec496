//! The WSDL files as the gateway serves them, and the exact form of a response.

use url::Url;

use crate::support::contract::violations;
use crate::support::*;

/// Every SOAP reply in these tests passes through the validator, so it must be able to fail.
#[test]
fn the_validator_rejects_wrong_documents() {
    let violations_in_response = |content: &str| {
        violations(&format!(
            "<a:getSmsDeliveryStatusResponse \
             xmlns:a='http://www.csapi.org/schema/parlayx/sms/send/v2_2/local'>\
             {content}</a:getSmsDeliveryStatusResponse>"
        ))
    };
    let valid = "<a:result><address>tel:1</address>\
        <deliveryStatus>MessageWaiting</deliveryStatus></a:result>";
    assert_eq!(violations_in_response(valid), Vec::<String>::new());

    for (right, wrong) in [
        ("MessageWaiting", "Lost"),
        ("address", "a:address"),
        ("a:result", "result"),
        ("<address>tel:1</address>", ""),
        ("</a:result>", "<extra/></a:result>"),
    ] {
        let found = violations_in_response(&valid.replace(right, wrong));
        assert!(!found.is_empty(), "{right} -> {wrong}");
    }
}

/// Fetches the WSDL at `path` and all that it imports, and returns the addresses of its ports.
async fn port_addresses(gateway: &TestGateway, path: &str) -> Vec<String> {
    let mut to_fetch = vec![Url::parse(&gateway.url(path)).unwrap()];
    let mut addresses = Vec::new();
    while let Some(url) = to_fetch.pop() {
        let reply = Reply::fetch(gateway.http.get(url.clone())).await;
        assert_eq!(
            reply.assert_ok().header("content-type"),
            "text/xml; charset=utf-8"
        );

        let document = roxmltree::Document::parse(&reply.body).unwrap();
        for node in document.descendants() {
            let location = node.attribute("location");
            let Some(location) = location.or(node.attribute("schemaLocation")) else {
                continue;
            };
            match node.tag_name().name() {
                "import" => to_fetch.push(url.join(location).unwrap()),
                "address" => addresses.push(location.to_owned()),
                _ => {}
            }
        }
    }
    addresses
}

#[tokio::test]
async fn descriptions_have_imports_that_resolve_and_the_address_that_was_asked() {
    let gateway = setup().start().await;
    for path in [
        SEND_PATH,
        "/ReceiveSmsService/services/ReceiveSms",
        "/SmsNotificationManagerService/services/SmsNotificationManager",
        "/parlayx21/sms/SendSms/",
    ] {
        for query in ["wsdl", "WSDL"] {
            let addresses = port_addresses(&gateway, &format!("{path}?{query}")).await;
            assert_eq!(addresses, [gateway.url(path)]);
        }
    }

    let addresses = port_addresses(&gateway, "/wsdl/send.wsdl").await;
    assert_eq!(addresses, [gateway.url(SEND_PATH)]);
    let addresses = port_addresses(&gateway, "/wsdl/notification.wsdl").await;
    assert_eq!(addresses.len(), 1);

    let without_query = Reply::fetch(gateway.http.get(gateway.url(SEND_PATH))).await;
    assert_eq!(without_query.status, 405);
    let unknown_path = Reply::fetch(gateway.http.post(gateway.url("/elsewhere"))).await;
    assert_eq!(unknown_path.status, 404);
}

#[tokio::test]
async fn the_description_gives_the_public_url() {
    let gateway = setup()
        .config("http.public_url = 'https://sms.example.net/a&b/'")
        .start()
        .await;
    let url = gateway.url(&format!("{SEND_PATH}?wsdl"));
    let wsdl = Reply::fetch(gateway.http.get(url)).await.body;

    for path in [SEND_PATH, "/wsdl/send_interface.wsdl"] {
        let location = format!("location=\"https://sms.example.net/a&amp;b{path}\"");
        assert_contains(&wsdl, &location);
    }
}

#[tokio::test]
async fn a_response_is_written_byte_for_byte_as_clients_expect() {
    let gateway = setup().start().await;
    let reply = gateway
        .app()
        .call("sendSms", &send_sms_parts(&[PHONE], "x"))
        .await;

    let template = read_fixture("soap-replies/huawei-sendSmsResponse.xml");
    let expected = template
        .trim()
        .replace("{{REQUEST_ID}}", &reply.request_id());
    assert_eq!(reply.body, expected);
}
