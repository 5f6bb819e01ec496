//! Validation against the schemas of each generation of Parlay X.
//!
//! Every SOAP reply and notification in any test passes through here.

use std::cell::RefCell;
use std::collections::HashMap;
use std::path::Path;
use std::sync::LazyLock;

use roxmltree::{Document, Node};
use uppsala::XsdValidator;

use super::{Reply, TestGateway, setup};

const SOAP_1_1: &str = "http://schemas.xmlsoap.org/soap/envelope/";
const SOAP_1_2: &str = "http://www.w3.org/2003/05/soap-envelope";
/// The start of every Parlay X namespace.
const PARLAY_X: &str = "http://www.csapi.org/schema/parlayx";

/// The schemas of a generation, by their file names without `.xsd`.
pub const SCHEMAS: [&str; 6] = [
    "common",
    "sms",
    "send",
    "receive",
    "notification_manager",
    "notification",
];

/// A generation of Parlay X, with the versions in the namespaces of its messages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Generation {
    pub name: &'static str,
    /// The version of the send, receive and notification services.
    version: &'static str,
    manager_version: &'static str,
    common_version: &'static str,
}

pub const PARLAY_X_2_0: Generation = Generation::new("2.0", "v2_1", "v2_2", "v2_1");
pub const PARLAY_X_2_1: Generation = Generation::new("2.1", "v2_2", "v2_3", "v2_1");
pub const PARLAY_X_3_0: Generation = Generation::new("3.0", "v3_1", "v3_2", "v3_1");
pub const PARLAY_X_4_0: Generation = Generation::new("4.0", "v4_0", "v4_0", "v4_0");
pub const GENERATIONS: [Generation; 4] = [PARLAY_X_2_0, PARLAY_X_2_1, PARLAY_X_3_0, PARLAY_X_4_0];

impl Generation {
    const fn new(
        name: &'static str,
        version: &'static str,
        manager_version: &'static str,
        common_version: &'static str,
    ) -> Self {
        Self {
            name,
            version,
            manager_version,
            common_version,
        }
    }

    /// The namespace of a service's messages, or of the exceptions if `service` is `common`.
    pub fn namespace(self, service: &str) -> String {
        let version = match service {
            "common" => return format!("{PARLAY_X}/common/{}", self.common_version),
            "notification_manager" => self.manager_version,
            _ => self.version,
        };
        format!("{PARLAY_X}/sms/{service}/{version}/local")
    }

    pub fn has_receipt_subscriptions(self) -> bool {
        self.name >= "3.0"
    }

    /// Asserts that a SOAP envelope's message, or its fault's detail, is valid exactly as it is by
    /// this generation's schema of `service`.
    #[track_caller]
    pub fn assert_valid(self, service: &str, envelope: &str) {
        let errors = self.violations(service, content_of(envelope));
        assert!(errors.is_empty(), "{}: {errors:?}: {envelope}", self.name);
    }

    /// The ways in which an XML element breaks this generation's schema of `service`.
    pub fn violations(self, service: &str, element: &str) -> Vec<String> {
        let element = escape_spaces_in_addresses(element);
        VALIDATORS.with_borrow_mut(|validators| {
            let validator = validators
                .entry(self.name.to_owned() + service)
                .or_insert_with(|| self.load_schema(service));
            let errors = validator.validate(&uppsala::parse(&element).unwrap());
            errors.iter().map(ToString::to_string).collect()
        })
    }

    /// Loads a schema as the daemon serves it. The schemas of 2.1 are read from `wsdl/`, so that
    /// most tests need no second daemon. A test in `soap::generations` shows that they are equal.
    fn load_schema(self, service: &str) -> XsdValidator {
        if self == PARLAY_X_2_1 {
            let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("wsdl");
            return load_schema_file(&folder, service);
        }

        let folder = tempfile::tempdir().unwrap();
        for (schema, text) in SCHEMAS.iter().zip(&SERVED_SCHEMAS[self.name]) {
            std::fs::write(folder.path().join(format!("{schema}.xsd")), text).unwrap();
        }
        load_schema_file(folder.path(), service)
    }

    /// Downloads a file of this generation, and makes its imports relative.
    pub async fn download(self, gateway: &TestGateway, file: &str) -> String {
        let folder_url = gateway.url("/wsdl/");
        let query = format!("?generation={}", self.name);
        let reply = Reply::fetch(gateway.http.get(format!("{folder_url}{file}{query}"))).await;

        let text = &reply.assert_ok().body;
        text.replace(&folder_url, "./").replace(&query, "")
    }
}

thread_local! {
    /// The schemas that have been loaded so far, by generation and service.
    static VALIDATORS: RefCell<HashMap<String, XsdValidator>> = RefCell::default();
}

/// The texts of [`SCHEMAS`] by the name of their generation, from a daemon that is started once to
/// serve them. The download has a thread of its own, because validation is not asynchronous.
static SERVED_SCHEMAS: LazyLock<HashMap<&str, Vec<String>>> = LazyLock::new(|| {
    let download = || {
        let runtime = tokio::runtime::Runtime::new().unwrap();
        runtime.block_on(download_schemas())
    };
    std::thread::spawn(download).join().unwrap()
});

async fn download_schemas() -> HashMap<&'static str, Vec<String>> {
    let gateway = setup().start_without_partner().await;
    let mut schemas = HashMap::new();
    for generation in GENERATIONS {
        let mut texts = Vec::new();
        for schema in SCHEMAS {
            let file = format!("{schema}.xsd");
            texts.push(generation.download(&gateway, &file).await);
        }
        schemas.insert(generation.name, texts);
    }
    schemas
}

fn load_schema_file(folder: &Path, service: &str) -> XsdValidator {
    let path = folder.join(format!("{service}.xsd"));
    let text = std::fs::read_to_string(&path).unwrap();
    let schema = uppsala::parse(&text).unwrap();
    XsdValidator::from_schema_with_base_path(&schema, Some(&path)).unwrap()
}

/// Asserts that a SOAP envelope holds one valid message, or one fault whose detail is valid.
pub fn assert_valid_envelope(envelope: &str) {
    let errors = violations(content_of(envelope));
    assert!(errors.is_empty(), "{errors:?}: {envelope}");
}

/// Asserts that an envelope has SOAP's structure, and returns its message or its fault's detail.
fn content_of(envelope: &str) -> &str {
    let document = Document::parse(envelope).unwrap_or_else(|error| panic!("{error}: {envelope}"));
    let root = document.root_element();
    let soap_namespace = root.tag_name().namespace().unwrap();
    assert_eq!(root.tag_name().name(), "Envelope");

    let body = root.last_element_child().unwrap();
    assert!(body.has_tag_name((soap_namespace, "Body")), "{envelope}");
    assert_eq!(body.children().count(), 1, "{envelope}");
    if let Some(header) = body.prev_sibling_element() {
        assert!(
            header.has_tag_name((soap_namespace, "Header")),
            "{envelope}"
        );
    }

    let mut content = body.first_element_child().unwrap();
    if content.has_tag_name((soap_namespace, "Fault")) {
        assert_fault_children(content, soap_namespace);
        assert_fault_code(content, soap_namespace);
        let detail = content.last_element_child().unwrap();
        content = detail.first_element_child().unwrap();
    }

    // The content is validated as a document of its own. An element in it that has no namespace
    // must therefore not owe that to being cut out of an envelope with a default namespace.
    let text = &envelope[content.range()];
    let alone = Document::parse(text).unwrap();
    assert_eq!(
        expanded_names(alone.root_element()),
        expanded_names(content),
        "{envelope}"
    );
    text
}

/// The namespace, which may be empty, and the local name of an element.
fn expanded_name(element: Node) -> (String, String) {
    let name = element.tag_name();
    let namespace = name.namespace().unwrap_or_default();
    (namespace.to_owned(), name.name().to_owned())
}

/// The [`expanded_name`] of an element and of each element inside it.
pub fn expanded_names(element: Node) -> Vec<(String, String)> {
    let elements = element.descendants().filter(Node::is_element);
    elements.map(expanded_name).collect()
}

/// Asserts that a `Fault` has the three children of its SOAP version, in order.
fn assert_fault_children(fault: Node, soap_namespace: &str) {
    let children: Vec<_> = fault.children().map(expanded_name).collect();
    let (namespace, names) = if soap_namespace == SOAP_1_1 {
        ("", ["faultcode", "faultstring", "detail"])
    } else {
        (SOAP_1_2, ["Code", "Reason", "Detail"])
    };
    let expected = names.map(|name| (namespace.to_owned(), name.to_owned()));
    assert_eq!(children, expected);
}

/// Asserts that a fault's code is a name in the envelope's namespace, or else a bare Parlay X fault
/// id, as in Huawei's dialect.
fn assert_fault_code(fault: Node, soap_namespace: &str) {
    let text = fault.descendants().find(Node::is_text).unwrap();
    let code = text.text().unwrap();
    match code.split_once(':') {
        Some((prefix, _)) => {
            let namespace = text.parent().unwrap().lookup_namespace_uri(Some(prefix));
            assert_eq!(namespace, Some(soap_namespace), "{code}");
        }
        None => assert!(code.starts_with("SVC") || code.starts_with("POL"), "{code}"),
    }
}

/// The ways in which an XML element breaks the schema of its namespace. Empty if it is valid.
///
/// The gateway also answers in namespaces that no generation has, and answers the operations of 3.0
/// in older namespaces. Such an element is moved into the nearest schema that describes it.
pub fn violations(element: &str) -> Vec<String> {
    let document = Document::parse(element).unwrap();
    let root = document.root_element().tag_name();
    let namespace = root.namespace().unwrap();
    let service = service_of(namespace);

    let mut generation = GENERATIONS
        .into_iter()
        .rfind(|generation| generation.namespace(service) == namespace)
        .unwrap_or(PARLAY_X_2_1);
    let is_receipt_subscription = root.name().contains("DeliveryReceiptNotification");
    if is_receipt_subscription && !generation.has_receipt_subscriptions() {
        generation = PARLAY_X_3_0;
    }

    let mut element = element.replace(namespace, &generation.namespace(service));
    if namespace.contains("ctcc") {
        element = element.replace("registrationIdentifier>", "correlator>");
    }
    generation.violations(service, &element)
}

/// The segment of a namespace before its version: `send` in `.../sms/send/v2_2/local`.
fn service_of(namespace: &str) -> &str {
    namespace
        .rsplit('/')
        .skip_while(|segment| !segment.starts_with('v'))
        .nth(1)
        .unwrap()
}

/// Escapes the spaces in each `address`. XML Schema does so before it checks an `anyURI`, and the
/// validator `uppsala` does not.
fn escape_spaces_in_addresses(element: &str) -> String {
    let document = Document::parse(element).unwrap();
    let mut escaped = element.to_owned();
    for node in document.descendants() {
        if node.tag_name().name() == "address"
            && let Some(address) = node.text()
        {
            escaped = escaped.replace(address, &address.replace(' ', "%20"));
        }
    }
    escaped
}
