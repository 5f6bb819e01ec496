//! Validation against the schemas in `wsdl/`.
//!
//! Every SOAP reply and notification in any test passes through here.

use std::cell::RefCell;
use std::collections::HashMap;
use std::path::PathBuf;

use roxmltree::{Document, Node};
use uppsala::XsdValidator;

const SOAP_1_1: &str = "http://schemas.xmlsoap.org/soap/envelope/";
const SOAP_1_2: &str = "http://www.w3.org/2003/05/soap-envelope";
/// The start of every Parlay X namespace.
const PARLAY_X: &str = "http://www.csapi.org/schema/parlayx";

thread_local! {
    /// The schemas that have been loaded so far, by service.
    static VALIDATORS: RefCell<HashMap<String, XsdValidator>> = RefCell::default();
}

/// Asserts that a SOAP envelope holds one valid message, or one fault whose detail is valid.
pub fn assert_valid_envelope(envelope: &str) {
    let document = Document::parse(envelope).unwrap_or_else(|error| panic!("{error}: {envelope}"));
    let root = document.root_element();
    let soap_namespace = root.tag_name().namespace().unwrap();
    assert_eq!(root.tag_name().name(), "Envelope");

    let body = root.last_element_child().unwrap();
    assert!(body.has_tag_name((soap_namespace, "Body")), "{envelope}");
    assert_eq!(body.children().count(), 1, "{envelope}");

    let mut content = body.first_element_child().unwrap();
    if content.has_tag_name((soap_namespace, "Fault")) {
        assert_fault_children(content, soap_namespace);
        let detail = content.last_element_child().unwrap();
        content = detail.first_element_child().unwrap();
    }

    let errors = violations(&envelope[content.range()]);
    assert!(errors.is_empty(), "{errors:?}: {envelope}");
}

/// Asserts that a `Fault` has the three children of its SOAP version, in order.
fn assert_fault_children(fault: Node, soap_namespace: &str) {
    let children: Vec<_> = fault
        .children()
        .map(|child| (child.tag_name().namespace(), child.tag_name().name()))
        .collect();
    let expected = if soap_namespace == SOAP_1_1 {
        ["faultcode", "faultstring", "detail"].map(|name| (None, name))
    } else {
        ["Code", "Reason", "Detail"].map(|name| (Some(SOAP_1_2), name))
    };
    assert_eq!(children, expected);
}

/// The ways in which an XML element breaks the schema of its namespace. Empty if it is valid.
pub fn violations(element: &str) -> Vec<String> {
    let document = Document::parse(element).unwrap();
    let namespace = document.root_element().tag_name().namespace().unwrap();
    let service = service_of(namespace);
    let element = rewrite_as_parlay_x_2_1(&document, service);

    VALIDATORS.with_borrow_mut(|validators| {
        let validator = validators
            .entry(service.to_owned())
            .or_insert_with(|| load_schema(service));
        let errors = validator.validate(&uppsala::parse(&element).unwrap());
        errors.iter().map(ToString::to_string).collect()
    })
}

/// The segment of a namespace before its version: `send` in `.../sms/send/v2_2/local`.
fn service_of(namespace: &str) -> &str {
    namespace
        .rsplit('/')
        .skip_while(|segment| !segment.starts_with('v'))
        .nth(1)
        .unwrap()
}

/// Rewrites an element so that the Parlay X 2.1 schema of `service` applies to it. The other
/// versions and dialects have the shapes of 2.1, under other namespaces and a few other names.
fn rewrite_as_parlay_x_2_1(document: &Document, service: &str) -> String {
    let root = document.root_element().tag_name();
    let namespace = root.namespace().unwrap();
    let namespace_of_2_1 = match service {
        "common" => format!("{PARLAY_X}/common/v2_1"),
        "notification_manager" => format!("{PARLAY_X}/sms/notification_manager/v2_3/local"),
        _ => format!("{PARLAY_X}/sms/{service}/v2_2/local"),
    };
    let mut element = document.input_text().replace(namespace, &namespace_of_2_1);

    // XML Schema escapes the spaces of an anyURI before it checks the URI. This validator does not.
    for node in document.descendants() {
        if node.has_tag_name("address")
            && let Some(address) = node.text()
        {
            element = element.replace(address, &address.replace(' ', "%20"));
        }
    }

    if root.name().ends_with("DeliveryReceiptNotificationResponse") {
        element = element.replace("DeliveryReceiptNotification", "SmsNotification");
    }
    if namespace.contains("ctcc") {
        element = element.replace(":registrationIdentifier", ":correlator");
    }
    element
}

fn load_schema(service: &str) -> XsdValidator {
    let path = PathBuf::from(format!("{}/wsdl/{service}.xsd", env!("CARGO_MANIFEST_DIR")));
    let text = std::fs::read_to_string(&path).unwrap();
    let schema = uppsala::parse(&text).unwrap();
    XsdValidator::from_schema_with_base_path(&schema, Some(&path)).unwrap()
}
