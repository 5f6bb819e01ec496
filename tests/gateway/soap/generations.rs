//! The WSDL of each generation of Parlay X, and the gateway's conformance to it.

use std::collections::BTreeMap;
use std::process::Command;

use roxmltree::Document;

use crate::support::contract::*;
use crate::support::*;

const MANAGER_PATH: &str = "/SmsNotificationManagerService/services/SmsNotificationManager";
const NOTIFICATION_PATH: &str = "/SmsNotificationService/services/SmsNotification";

/// Each service's name in namespaces and file names, and its usual path.
const SERVICES: [(&str, &str); 4] = [
    ("send", SEND_PATH),
    ("receive", "/ReceiveSmsService/services/ReceiveSms"),
    ("notification_manager", MANAGER_PATH),
    ("notification", NOTIFICATION_PATH),
];

async fn get(gateway: &TestGateway, path: &str) -> Reply {
    Reply::fetch(gateway.http.get(gateway.url(path))).await
}

/// Fetches the WSDL at `path` and all that it imports, and returns the files by their target
/// namespaces. Each imported file must define the namespace that its import names.
async fn fetch_with_imports(gateway: &TestGateway, path: &str) -> BTreeMap<String, String> {
    let mut files = BTreeMap::new();
    let mut to_fetch: Vec<(String, Option<String>)> = vec![(gateway.url(path), None)];
    while let Some((url, imported_namespace)) = to_fetch.pop() {
        let reply = Reply::fetch(gateway.http.get(&url)).await;
        let document = Document::parse(&reply.assert_ok().body).unwrap();
        let root = document.root_element();
        let namespace = root.attribute("targetNamespace").unwrap();
        if let Some(imported_namespace) = imported_namespace {
            assert_eq!(namespace, imported_namespace, "{url}");
        }

        for node in root.descendants() {
            if node.tag_name().name() == "import" {
                let location = node.attribute("location");
                let location = location.or(node.attribute("schemaLocation")).unwrap();
                let imported_namespace = node.attribute("namespace").unwrap();
                to_fetch.push((location.to_owned(), Some(imported_namespace.to_owned())));
            }
        }
        files.insert(namespace.to_owned(), reply.body.clone());
    }
    files
}

/// The values of an attribute in the elements of a document that have this local name.
fn attribute_values(xml: &str, element: &str, attribute: &str) -> Vec<String> {
    let document = Document::parse(xml).unwrap();
    let values = document
        .descendants()
        .filter(|node| node.tag_name().name() == element)
        .filter_map(|node| node.attribute(attribute));
    values.map(str::to_owned).collect()
}

#[tokio::test]
async fn every_service_is_described_in_every_generation_with_imports_that_resolve() {
    let gateway = setup().start().await;
    for generation in GENERATIONS {
        for (service, path) in SERVICES {
            let query = format!("generation={}", generation.name);
            let files = fetch_with_imports(&gateway, &format!("{path}?wsdl&{query}")).await;

            let schema_namespace = generation.namespace(service);
            assert!(files.contains_key(&schema_namespace), "{files:?}");
            let service_namespace = schema_namespace
                .replace("/schema/", "/wsdl/")
                .replace("/local", "/service");
            let addresses = attribute_values(&files[&service_namespace], "address", "location");
            if service == "notification" {
                assert_eq!(addresses, [format!("http://partner.example{path}")]);
            } else {
                assert_eq!(addresses, [gateway.url(path)]);
                assert!(files.contains_key(&generation.namespace("common")));
            }

            let by_name = format!("/wsdl/{service}.wsdl?{query}");
            assert_eq!(fetch_with_imports(&gateway, &by_name).await, files);
        }
    }

    let posted = Reply::fetch(gateway.http.post(gateway.url(NOTIFICATION_PATH))).await;
    assert_eq!(posted.status, 404);
}

#[tokio::test]
async fn receipt_subscriptions_are_described_from_3_0_on() {
    let gateway = setup().start().await;
    for generation in GENERATIONS {
        let mut expected = vec!["startSmsNotification", "stopSmsNotification"];
        if generation.has_receipt_subscriptions() {
            expected.push("startDeliveryReceiptNotification");
            expected.push("stopDeliveryReceiptNotification");
        }

        for file in ["notification_manager", "notification_manager_interface"] {
            let wsdl = generation.download(&gateway, &format!("{file}.wsdl")).await;
            assert_eq!(attribute_values(&wsdl, "operation", "name"), expected);
        }
    }
}

#[tokio::test]
async fn the_default_is_2_1_which_the_files_in_the_repository_describe() {
    let gateway = setup().start().await;
    for (_, path) in SERVICES {
        let default = fetch_with_imports(&gateway, &format!("{path}?wsdl")).await;
        let named = fetch_with_imports(&gateway, &format!("{path}?Generation=2%2E1&WSDL")).await;
        assert_eq!(default, named);
    }

    let start_tags_of = |xml: &str| -> Vec<String> {
        let document = Document::parse(xml).unwrap();
        let elements = document.descendants().filter(roxmltree::Node::is_element);
        let start_tags = elements.map(|element| xml[element.range()].split('>').next().unwrap());
        start_tags.map(str::to_owned).collect()
    };
    for schema in SCHEMAS {
        let file = format!("{schema}.xsd");
        let served = PARLAY_X_2_1.download(&gateway, &file).await;
        let path = format!("{}/wsdl/{file}", env!("CARGO_MANIFEST_DIR"));
        let stored = std::fs::read_to_string(path).unwrap();
        assert_eq!(start_tags_of(&served), start_tags_of(&stored));
    }
}

#[tokio::test]
async fn an_unknown_generation_is_refused_with_the_known_ones() {
    let gateway = setup().start().await;
    for path in [SEND_PATH, NOTIFICATION_PATH, "/wsdl/sms.xsd"] {
        for (value, cause) in [
            ("5.0", "\"5.0\" is not a generation of Parlay X"),
            ("3", "\"3\" is not a generation of Parlay X"),
            ("", "\"\" is not a generation of Parlay X"),
            ("2.0&generation=3.0", "generation is given more than once"),
        ] {
            let reply = get(&gateway, &format!("{path}?wsdl&generation={value}")).await;
            assert_eq!(reply.status, 400);
            assert_eq!(reply.header("content-type"), "text/plain; charset=utf-8");
            let expected = format!("{cause}; use one of 2.0, 2.1, 3.0, 4.0.\n");
            assert_eq!(reply.body, expected);
        }
    }
}

/// A schema that took the messages of every generation would make the contract tests pass whatever
/// the gateway wrote.
#[test]
fn a_generations_schema_rejects_what_only_another_generation_has() {
    let polled = |generation: Generation| {
        format!(
            "<a:getReceivedSmsResponse xmlns:a='{}'><a:result>\
             <message>x</message><senderAddress>tel:1</senderAddress>\
             <smsServiceActivationNumber>tel:2</smsServiceActivationNumber>\
             <dateTime>2026-01-02T03:04:05Z</dateTime>\
             </a:result></a:getReceivedSmsResponse>",
            generation.namespace("receive")
        )
    };

    for schema in GENERATIONS {
        for message in GENERATIONS {
            let violations = schema.violations("receive", &polled(message));
            let is_valid = schema == message && schema != PARLAY_X_2_0;
            assert_eq!(violations.is_empty(), is_valid, "{schema:?}, {message:?}");
        }
    }
}

/// A client of the partner `app` that speaks one generation, and accepts only what that
/// generation's schemas allow.
struct StrictClient<'a> {
    gateway: &'a TestGateway,
    generation: Generation,
}

impl StrictClient<'_> {
    async fn post(&self, service: &str, operation: &str, parts: &str) -> Reply {
        let namespace = self.generation.namespace(service);
        let request = envelope(operation, "", parts);
        let request = request.replace(&PARLAY_X_2_1.namespace(service), &namespace);
        self.gateway.app().post(request).await
    }

    /// Calls an operation that must succeed.
    async fn call(&self, service: &str, operation: &str, parts: &str) -> Reply {
        let reply = self.post(service, operation, parts).await;
        self.generation
            .assert_valid(service, &reply.assert_ok().body);
        reply
    }

    /// Calls an operation that must fail with the fault `id`.
    async fn assert_fault(&self, service: &str, operation: &str, parts: &str, id: &str) {
        let reply = self.post(service, operation, parts).await;
        assert_eq!(reply.xml_texts("messageId"), [id], "{}", reply.body);
        self.generation.assert_valid("common", &reply.body);
    }

    /// Waits for the first notification at the path `/{name}` of the test's endpoint.
    async fn notification(&self, name: &str) -> ReceivedCallback {
        let path = format!("/{name}");
        let mut requests = self.gateway.endpoint.wait_for_requests(&path, 1).await;
        let notification = requests.remove(0);
        self.generation
            .assert_valid("notification", &notification.body);
        assert_eq!(notification.text("correlator"), name);
        notification
    }

    /// A `SimpleReference` whose correlator and callback path are `name`.
    fn reference(&self, part: &str, name: &str) -> String {
        let url = self.gateway.endpoint.url(&format!("/{name}"));
        simple_reference(part, &url, name)
    }

    async fn check_sending(&self) {
        let pixel = "R0lGODlhAQABAIAAAAAAAP///ywAAAAAAQABAAACAkQBADs=";
        let format = "<p:smsFormat>Ems</p:smsFormat>";
        let logo = format!("<p:image>{pixel}</p:image>{format}");
        let ringtone = format!("<p:ringtone>Chime:d=4,o=5,b=120:c,e,g</p:ringtone>{format}");

        for (operation, content) in [
            ("sendSms", "<p:message>x</p:message>"),
            ("sendSmsLogo", logo.as_str()),
            ("sendSmsRingtone", ringtone.as_str()),
        ] {
            let reference = self.reference("receiptRequest", operation);
            let parts = format!("<p:addresses>tel:{PHONE}</p:addresses>{content}{reference}");
            let id = self.call("send", operation, &parts).await.request_id();
            let receipt = self.notification(operation).await;
            assert_eq!(receipt.text("deliveryStatus"), DELIVERED);

            let query = format!("<p:requestIdentifier>{id}</p:requestIdentifier>");
            let status = self.call("send", "getSmsDeliveryStatus", &query).await;
            assert_eq!(status.xml_texts("deliveryStatus"), [DELIVERED]);

            self.assert_fault("send", operation, content, "SVC0004")
                .await;
            let foreign = parts + "<p:senderName>Bank</p:senderName>";
            self.assert_fault("send", operation, &foreign, "POL0001")
                .await;
        }
        self.assert_fault("send", "getSmsDeliveryStatus", "", "SVC0002")
            .await;
    }

    async fn check_polling(&self) {
        self.gateway.register("all", json!({})).await.assert_ok();
        self.gateway.smsc.deliver_mo_text("<a> & b").await;
        let parts = "<p:registrationIdentifier>all</p:registrationIdentifier>";

        let full = self.call("receive", "getReceivedSms", parts).await;
        assert_eq!(full.xml_texts("message"), ["<a> & b"]);
        let empty = self.call("receive", "getReceivedSms", parts).await;
        assert!(empty.xml_texts("message").is_empty());
        self.assert_fault("receive", "getReceivedSms", "", "SVC0002")
            .await;
    }

    async fn check_subscribing(&self) {
        let service = "notification_manager";
        let url = self.gateway.endpoint.url("/join");
        let start = subscription_parts(&url, "join", "tel:55501", "JOIN");
        self.call(service, "startSmsNotification", &start).await;
        self.assert_fault(service, "startSmsNotification", &start, "SVC0005")
            .await;

        self.gateway.smsc.deliver_mo_text("join us").await;
        assert_eq!(self.notification("join").await.text("message"), "join us");

        let stop = "<p:correlator>join</p:correlator>";
        self.call(service, "stopSmsNotification", stop).await;
        self.assert_fault(service, "stopSmsNotification", stop, "SVC0002")
            .await;
    }

    async fn check_subscribing_to_receipts(&self) {
        let service = "notification_manager";
        let start = "startDeliveryReceiptNotification";
        let parts = self.reference("reference", "every") + "<p:filterCriteria/>";
        self.call(service, start, &parts).await;
        self.assert_fault(service, start, &parts, "SVC0005").await;

        self.call("send", "sendSms", &send_sms_parts(&[PHONE], "x"))
            .await;
        assert_eq!(self.notification("every").await.text("address"), PHONE);

        let stop = "stopDeliveryReceiptNotification";
        let parts = "<p:correlator>every</p:correlator>";
        self.call(service, stop, parts).await;
        self.assert_fault(service, stop, parts, "SVC0002").await;
    }
}

#[tokio::test]
async fn every_reply_fault_and_notification_is_valid_by_its_generations_own_schema() {
    let without_prefixes = json!({"envelope": "", "operation": "", "header": ""});
    let profiles = [
        json!({}),
        json!({"dialect": "huawei", "xml_prefixes": without_prefixes}),
    ];

    for generation in GENERATIONS {
        for profile in &profiles {
            let gateway = &setup().start().await;
            gateway
                .put_partner("app", profile.clone())
                .await
                .assert_ok();
            let client = StrictClient {
                gateway,
                generation,
            };

            client.check_sending().await;
            client.check_polling().await;
            client.check_subscribing().await;
            if generation.has_receipt_subscriptions() {
                client.check_subscribing_to_receipts().await;
            }
        }
    }
}

#[tokio::test]
async fn a_recipient_that_is_no_uri_is_reported_as_a_valid_one() {
    let gateway = setup().start().await;
    let addresses = [
        ("(555) 555-0101", "(555) 555-0101"),
        ("tel:100%", "tel:100%25"),
        ("[phone]", "%5Bphone%5D"),
        ("tel:#31#1", "tel:#31%231"),
        ("12:30", "12%3A30"),
    ];
    let written = addresses.map(|(written, _)| written);
    let mut reported = addresses.map(|(_, reported)| reported);

    let id = gateway.app().send(&written, "x").await;
    let status = gateway.app().get_delivery_status(&id).await;
    assert_eq!(status.xml_texts("address"), reported);

    let receipts = gateway.endpoint.wait_for_requests("/receipts", 5).await;
    let mut in_receipts: Vec<_> = receipts.iter().map(|one| one.text("address")).collect();
    in_receipts.sort();
    reported.sort();
    assert_eq!(in_receipts, reported);
}

#[tokio::test]
#[ignore = "needs Python with tests/clients/requirements.txt"]
async fn zeep_drives_each_generation_from_its_served_wsdl() {
    let other_prefixes = json!({"envelope": "SOAP-ENV", "operation": ""});
    for generation in GENERATIONS {
        for prefixes in [&json!({}), &other_prefixes] {
            let gateway = setup().start().await;
            let profile = json!({"charging": true, "xml_prefixes": prefixes});
            gateway.put_partner("app", profile).await.assert_ok();
            let keyword = json!({"criteria": "ORDER"});
            gateway.register("orders", keyword).await.assert_ok();

            let mut command = Command::new("python3");
            command
                .arg(concat!(
                    env!("CARGO_MANIFEST_DIR"),
                    "/tests/clients/zeep_client.py"
                ))
                .env("GENERATION", generation.name)
                .env("GATEWAY", gateway.url(""))
                .env("ADMIN", gateway.admin_url(""))
                .env("ADMIN_TOKEN", ADMIN_TOKEN)
                .env("SIMULATOR", gateway.smsc.url(""))
                .env("PASSWORD", PASSWORD)
                .env("no_proxy", "127.0.0.1")
                .env("PYTHONDONTWRITEBYTECODE", "1")
                .env_remove("PUBLISHED_WSDL");
            let output = run_to_end(command).await;
            output.assert_prints(&format!("every operation worked in {}", generation.name));
        }
    }
}
