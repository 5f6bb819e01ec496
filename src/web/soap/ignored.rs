//! Finding the elements of a SOAP request that have no effect, so that the operator can be told.

use super::operation::Operation;
use crate::model::fault::quoted;
use crate::model::messaging::incident::{Incident, IncidentKind};
use crate::web::xml::Element;

/// The most fields that one incident names.
const MAX_NAMED_FIELDS: usize = 8;

/// The fields of a `RequestSOAPHeader` that are read, followed by those that need no action. The
/// latter tell Huawei's and China Telecom's platforms whom to bill, and the gateway bills nobody.
const REQUEST_HEADER_FIELDS: [&str; 12] = [
    "spId",
    "spPassword",
    "timeStamp",
    "serviceId",
    "OA",
    "FA",
    "linkid",
    "productId",
    "SAN",
    "transactionId",
    "transEnd",
    "multicastMessaging",
];
const USERNAME_TOKEN_FIELDS: [&str; 4] = ["Username", "Password", "Nonce", "Created"];
const CHARGING_FIELDS: [&str; 4] = ["description", "currency", "amount", "code"];
/// The elements that are found and read at any depth of an envelope.
const SEARCHED_ELEMENTS: [&str; 3] = ["Body", "RequestSOAPHeader", "UsernameToken"];

/// The names of the fields without which a request is carried out.
///
/// An empty or nil element counts as absent. Nothing is allocated until a field is added.
#[derive(Default)]
pub struct IgnoredFields {
    /// Each field's quoted name, followed by the reason if there is one.
    descriptions: Vec<String>,
    has_more: bool,
}

impl IgnoredFields {
    /// Adds a field that the gateway knows, but that has no effect in this request.
    pub fn add(&mut self, name: &str, reason: &str) {
        self.push(format!("{} ({reason})", quoted(name)));
    }

    /// Adds every element inside `parent` that the gateway does not know. `parent` is the envelope,
    /// or an element of the envelope that is outside the `Body`.
    pub fn add_unknown_elements(&mut self, parent: &Element, operation: Operation) {
        for child in &parent.children {
            if child.is_named("Body") {
                self.add_unknown_in_body(child, operation);
            } else if child.is_named("RequestSOAPHeader") {
                self.add_unknown_children(child, &REQUEST_HEADER_FIELDS);
            } else if child.is_named("UsernameToken") {
                self.add_unknown_children(child, &USERNAME_TOKEN_FIELDS);
            } else if child.is_named("Header") || child.is_named("Security") || is_searched(child) {
                self.add_unknown_elements(child, operation);
            } else if !(parent.is_named("Security") && child.is_named("Timestamp")) {
                // WS-Security's `Timestamp` needs no action, because it is not signed. The time
                // that is checked is the `Created` of a password digest.
                self.add_unknown(child);
            }
        }
    }

    /// Returns the incident that names the fields, or `None` if no field is ignored.
    pub fn into_incident(self, operation: Operation) -> Option<Incident> {
        if self.descriptions.is_empty() {
            return None;
        }

        let fields = self.descriptions.join(", ");
        let more = if self.has_more { " and more" } else { "" };
        let detail = format!(
            "{} was carried out without {fields}{more}",
            operation.name()
        );
        Some(Incident::new(IncidentKind::IgnoredField, detail))
    }

    fn add_unknown_in_body(&mut self, body: &Element, operation: Operation) {
        for child in &body.children {
            if child.is_named(operation.name()) {
                self.add_unknown_parts(child, operation);
            } else {
                self.add_unknown(child);
            }
        }
    }

    /// Adds the children of the operation's element that are not parts of the operation.
    fn add_unknown_parts(&mut self, element: &Element, operation: Operation) {
        let parts = operation.parts();

        for child in &element.children {
            if child.is_named("reference") || child.is_named("receiptRequest") {
                // `Arguments` looks for every part inside a `SimpleReference` too.
                self.add_unknown_children(child, parts);
            } else if !is_one_of(child, parts) {
                self.add_unknown(child);
            } else if child.is_named("charging") {
                self.add_unknown_children(child, &CHARGING_FIELDS);
            }
        }
    }

    fn add_unknown_children(&mut self, parent: &Element, known: &[&str]) {
        for child in &parent.children {
            if !is_one_of(child, known) {
                self.add_unknown(child);
            }
        }
    }

    fn add_unknown(&mut self, element: &Element) {
        if !self.has_more && has_value(element) {
            self.push(quoted(&element.name));
        }
    }

    fn push(&mut self, description: String) {
        if self.descriptions.contains(&description) {
            return;
        }
        if self.descriptions.len() < MAX_NAMED_FIELDS {
            self.descriptions.push(description);
        } else {
            self.has_more = true;
        }
    }
}

fn is_one_of(element: &Element, names: &[&str]) -> bool {
    names.iter().any(|name| element.is_named(name))
}

/// Returns whether an element wraps the `Body` or credentials, which are read wherever they are.
fn is_searched(element: &Element) -> bool {
    let mut children = element.children.iter();
    children.any(|child| is_one_of(child, &SEARCHED_ELEMENTS) || is_searched(child))
}

/// Returns whether an element or any of its descendants has text.
fn has_value(element: &Element) -> bool {
    element.value().is_some() || element.children.iter().any(has_value)
}
