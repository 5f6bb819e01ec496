//! Finding the one operation in an envelope.

use super::forms::{Form, Generation};
use super::operations::Operation;
use crate::model::fault::{Fault, quoted};
use crate::model::messaging::callback_style::SoapVersion;
use crate::web::xml::Element;

/// The part that a fault names when a header had to be understood and was not.
pub const MUST_UNDERSTAND: &str = "mustUnderstand";
const UNDERSTOOD: [&str; 3] = ["Security", "RequestSOAPHeader", "Body"];

pub struct Envelope<'a> {
    pub operation: Operation,
    pub element: &'a Element,
}

impl<'a> Envelope<'a> {
    /// Notes in `form` the SOAP version, the namespace and the generation in which to answer.
    pub fn read(root: &'a Element, form: &mut Form) -> Result<Self, Fault> {
        if !root.is("Envelope") {
            return Err(Fault::invalid(
                "Envelope",
                format_args!("the root element is {}, not Envelope", quoted(&root.name)),
            ));
        }
        if root.namespace.trim_end_matches('/') == SoapVersion::Soap12.namespace() {
            form.version = SoapVersion::Soap12;
        }
        let refuse = |why: String| Err(Fault::invalid("Body", why));
        let body = match root.search("Body", "")[..] {
            [body] if body.all("Body").next().is_none() => body,
            [] => return refuse("the envelope has no Body".to_owned()),
            _ => return refuse("the envelope has more than one Body".to_owned()),
        };
        let mut known = body
            .children
            .iter()
            .filter_map(|child| Some((Operation::named(child)?, child)));
        let (operation, element) = match (known.next(), known.next(), body.children.first()) {
            (Some(only), None, _) => only,
            (Some(_), Some(_), _) => {
                return refuse(
                    "the Body has more than one operation; send each by itself".to_owned(),
                );
            }
            (None, _, Some(other)) => {
                return refuse(format!(
                    "{} is not an operation of this gateway",
                    quoted(&other.name)
                ));
            }
            (None, _, None) => return refuse("the Body is empty".to_owned()),
        };
        // An operation without a namespace of its own may have inherited the envelope's.
        let namespace = Some(&element.namespace)
            .filter(|namespace| !namespace.is_empty() && **namespace != root.namespace);
        form.generation = Generation::of(operation.service(), &element.namespace);
        form.namespace = namespace.map(ToString::to_string);
        let mut headers = root.all("Header").flat_map(|header| &header.children);
        match headers.find(|header| {
            is_demand_on_us(header) && !UNDERSTOOD.iter().any(|name| header.is(name))
        }) {
            Some(header) => {
                let detail = format!(
                    "the header {} is marked mustUnderstand, and is not known here",
                    quoted(&header.name)
                );
                Err(Fault::invalid(MUST_UNDERSTAND, detail))
            }
            None => Ok(Self { operation, element }),
        }
    }
}

fn is_demand_on_us(header: &Element) -> bool {
    let role = header
        .attribute("actor")
        .or(header.attribute("role"))
        .unwrap_or_default();
    header.is_set("mustUnderstand")
        && (role.is_empty() || role.ends_with("/next") || role.ends_with("/ultimateReceiver"))
}
