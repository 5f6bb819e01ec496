//! Checking a SOAP envelope, and finding the operation in it.

use super::generation::Generation;
use super::operation::Operation;
use super::wire_format::WireFormat;
use crate::model::fault::{Fault, quoted};
use crate::model::messaging::callback_style::SoapVersion;
use crate::web::xml::Element;

/// The name of the attribute that marks a SOAP header as mandatory to understand. It is also the
/// value in the fault's `variables` when such a header is not understood.
pub const MUST_UNDERSTAND: &str = "mustUnderstand";

/// The children of `Header` that are understood. Some clients nest the `Body` there by mistake.
const UNDERSTOOD_HEADERS: [&str; 3] = ["Security", "RequestSOAPHeader", "Body"];

/// An envelope that has exactly one `Body`, with exactly one known operation.
pub struct Envelope<'a> {
    pub operation: Operation,
    pub operation_element: &'a Element,
}

impl<'a> Envelope<'a> {
    /// Reads the envelope whose root element is `root`.
    ///
    /// The SOAP version, generation and namespace are noted in `format` as soon as each is known,
    /// so that a fault is written in the client's format too.
    pub fn read(root: &'a Element, format: &mut WireFormat) -> Result<Self, Fault> {
        if !root.is_named("Envelope") {
            let detail = format!("the root element is {}, not Envelope", quoted(&root.name));
            return Err(Fault::invalid("Envelope", detail));
        }
        if root.namespace.trim_end_matches('/') == SoapVersion::Soap12.namespace() {
            format.version = SoapVersion::Soap12;
        }

        let envelope = Self::from_body(find_body(root)?)?;
        let namespace = &envelope.operation_element.namespace;
        format.generation = Generation::from_namespace(envelope.operation.service(), namespace);
        // An operation that declares no namespace may inherit the envelope's namespace. The
        // response must not repeat that as the operation's namespace.
        if !namespace.is_empty() && *namespace != root.namespace {
            format.request_namespace = Some(namespace.to_string());
        }

        check_mandatory_headers(root)?;
        Ok(envelope)
    }

    /// Finds the one known operation in a `Body`. Unknown elements beside it are ignored.
    fn from_body(body: &'a Element) -> Result<Self, Fault> {
        let mut operations = body.children.iter().filter_map(|child| {
            Some(Self {
                operation: Operation::from_element(child)?,
                operation_element: child,
            })
        });

        let Some(envelope) = operations.next() else {
            let detail = match body.children.first() {
                Some(child) => {
                    format!(
                        "{} is not an operation of this gateway",
                        quoted(&child.name)
                    )
                }
                None => "the Body is empty".to_owned(),
            };
            return Err(Fault::invalid("Body", detail));
        };
        if operations.next().is_some() {
            let detail = "the Body has more than one operation; send each by itself";
            return Err(Fault::invalid("Body", detail));
        }
        Ok(envelope)
    }
}

/// Finds the envelope's only `Body`, at whatever depth it is.
fn find_body(root: &Element) -> Result<&Element, Fault> {
    let detail = match root.descendants_named("Body", None)[..] {
        [body] if body.children_named("Body").next().is_none() => return Ok(body),
        [] => "the envelope has no Body",
        _ => "the envelope has more than one Body",
    };
    Err(Fault::invalid("Body", detail))
}

/// Refuses an envelope with a header that the gateway must understand but does not.
fn check_mandatory_headers(root: &Element) -> Result<(), Fault> {
    for header in root.children_named("Header").flat_map(|all| &all.children) {
        let is_understood = UNDERSTOOD_HEADERS.iter().any(|name| header.is_named(name));
        if !is_understood && is_mandatory_for_gateway(header) {
            let detail = format!(
                "the header {} is marked mustUnderstand, and is not known here",
                quoted(&header.name)
            );
            return Err(Fault::invalid(MUST_UNDERSTAND, detail));
        }
    }
    Ok(())
}

/// Returns whether a header is marked `mustUnderstand` and is not addressed to another SOAP node.
fn is_mandatory_for_gateway(header: &Element) -> bool {
    // SOAP 1.1 calls the addressee `actor`, and SOAP 1.2 calls it `role`.
    let role = header.attribute("actor").or(header.attribute("role"));
    let role = role.unwrap_or_default();
    let is_for_gateway =
        role.is_empty() || role.ends_with("/next") || role.ends_with("/ultimateReceiver");
    is_for_gateway && header.is_attribute_true(MUST_UNDERSTAND)
}
