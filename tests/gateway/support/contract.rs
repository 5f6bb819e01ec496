//! Validation against the schemas in `wsdl/`. Every SOAP reply and notification in any test passes through here.

use std::cell::RefCell;
use std::collections::HashMap;
use std::path::PathBuf;

use uppsala::XsdValidator;

thread_local! {
    static VALIDATORS: RefCell<HashMap<String, XsdValidator>> = RefCell::default();
}

/// What is wrong with an element, by the schema of its namespace.
pub fn violations(element: &str) -> Vec<String> {
    let document = roxmltree::Document::parse(element).unwrap();
    let root = document.root_element().tag_name();
    let namespace = root.namespace().unwrap();
    let service = namespace
        .rsplit('/')
        .skip_while(|segment| !segment.starts_with('v'))
        .nth(1)
        .unwrap();
    // The other generations and dialects have the shapes of 2.1 under other namespaces.
    let usual = match service {
        "common" => "http://www.csapi.org/schema/parlayx/common/v2_1".to_owned(),
        "notification_manager" => {
            "http://www.csapi.org/schema/parlayx/sms/notification_manager/v2_3/local".to_owned()
        }
        _ => format!("http://www.csapi.org/schema/parlayx/sms/{service}/v2_2/local"),
    };
    let mut element = element.replace(namespace, &usual);
    // XML Schema escapes the spaces of an anyURI before it judges it, which this validator leaves out.
    for address in document
        .descendants()
        .filter(|node| node.has_tag_name("address"))
        .filter_map(|node| node.text())
    {
        element = element.replace(address, &address.replace(' ', "%20"));
    }
    if root.name().ends_with("DeliveryReceiptNotificationResponse") {
        element = element.replace("DeliveryReceiptNotification", "SmsNotification");
    }
    if namespace.contains("ctcc") {
        element = element.replace(":registrationIdentifier", ":correlator");
    }
    VALIDATORS.with_borrow_mut(|validators| {
        let validator = validators.entry(service.to_owned()).or_insert_with(|| {
            let path = PathBuf::from(format!("{}/wsdl/{service}.xsd", env!("CARGO_MANIFEST_DIR")));
            let schema = std::fs::read_to_string(&path).unwrap();
            XsdValidator::from_schema_with_base_path(&uppsala::parse(&schema).unwrap(), Some(&path))
                .unwrap()
        });
        validator
            .validate(&uppsala::parse(&element).unwrap())
            .iter()
            .map(ToString::to_string)
            .collect()
    })
}

pub fn check(envelope: &str) {
    let document =
        roxmltree::Document::parse(envelope).unwrap_or_else(|error| panic!("{error}: {envelope}"));
    let soap = document.root_element().tag_name().namespace().unwrap();
    assert_eq!(document.root_element().tag_name().name(), "Envelope");
    let body = document.root_element().last_element_child().unwrap();
    assert!(
        body.has_tag_name((soap, "Body")) && body.children().count() == 1,
        "{envelope}"
    );
    let mut content = body.first_element_child().unwrap();
    if content.has_tag_name((soap, "Fault")) {
        let names: Vec<_> = content
            .children()
            .map(|child| (child.tag_name().namespace(), child.tag_name().name()))
            .collect();
        let expected = match soap {
            "http://schemas.xmlsoap.org/soap/envelope/" => {
                ["faultcode", "faultstring", "detail"].map(|name| (None, name))
            }
            _ => ["Code", "Reason", "Detail"]
                .map(|name| (Some("http://www.w3.org/2003/05/soap-envelope"), name)),
        };
        assert_eq!(names, expected);
        content = content
            .last_element_child()
            .unwrap()
            .first_element_child()
            .unwrap();
    }
    assert_eq!(
        violations(&envelope[content.range()]),
        Vec::<String>::new(),
        "{envelope}"
    );
}
