//! The tolerant reader of request bodies.
//!
//! JSON, XML and forms are first turned into the same kind of JSON tree, in which every scalar is a
//! string. `document_reader` then deserialises that tree into one of the document types.
//!
//! A body is either wrapped or flat. A wrapped body follows OMA's schema:
//! `{"outboundSMSMessageRequest": {"outboundSMSTextMessage": {"message": "Hi"}}}`. A flat body, as
//! OneAPI has it, lists the fields side by side: `{"message": "Hi"}` or `message=Hi`.

use axum::http::Method;
use axum::http::request::Parts;
use percent_encoding::percent_decode;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::document_reader::{self, Fields};
use super::ignored::IgnoredParts;
use crate::model::fault::Fault;
use crate::web::xml::{self, Element};
use crate::web::{decode, request};

/// The field names that are recognised in any letter case, in their correct spelling.
const KNOWN_FIELDS: &[&str] = &[
    "outboundSMSMessageRequest",
    "address",
    "senderAddress",
    "senderName",
    "charging",
    "description",
    "currency",
    "amount",
    "code",
    "receiptRequest",
    "notifyURL",
    "callbackData",
    "notificationFormat",
    "outboundSMSTextMessage",
    "outboundSMSBinaryMessage",
    "outboundSMSLogoMessage",
    "outboundSMSRingToneMessage",
    "outboundSMSFlashMessage",
    "message",
    "flashMessage",
    "image",
    "ringTone",
    "smsFormat",
    "clientCorrelator",
    "subscription",
    "deliveryReceiptSubscription",
    "callbackReference",
    "destinationAddress",
    "criteria",
    "filterCriteria",
    "inboundSMSMessageRetrieveAndDeleteRequest",
    "retrievalOrder",
    "maxBatchSize",
];

/// The fields whose values keep their white space. All other values are trimmed.
const UNTRIMMED_FIELDS: [&str; 3] = ["message", "flashMessage", "client_secret"];

const MAX_FORM_FIELDS: usize = 50_000;

/// The format in which a client wrote a body.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum BodyFormat {
    Json,
    Form,
    Xml {
        /// The namespace of the root element, which may be empty.
        namespace: String,
    },
}

impl BodyFormat {
    pub fn is_xml(&self) -> bool {
        matches!(self, Self::Xml { .. })
    }
}

/// A request's body, as a tree of strings with no null or empty value in it.
#[derive(Default)]
pub struct RequestBody {
    /// The format in which the client wrote the body, or `None` if the request has no body.
    pub format: Option<BodyFormat>,
    fields: Fields,
    /// The parts of the request that have had no effect so far.
    pub ignored: IgnoredParts,
}

impl RequestBody {
    /// Reads a body. The body of a request that is not a POST, PUT or PATCH is ignored.
    pub fn read(parts: &Parts, bytes: &[u8]) -> Result<Self, Fault> {
        if !matches!(parts.method, Method::POST | Method::PUT | Method::PATCH) {
            let body = Self::default();
            if !matches!(bytes.trim_ascii(), b"" | b"{}" | b"null") {
                body.ignored
                    .add(format_args!("the body of a {}", parts.method));
            }
            return Ok(body);
        }

        let charset = request::charset(&parts.headers);
        Self::from_bytes(bytes, charset).map_err(|reason| Fault::invalid("body", reason))
    }

    /// Parses a body as JSON, XML or a form. The body's first character decides the format, because
    /// clients often send the wrong media type.
    fn from_bytes(bytes: &[u8], charset: Option<&str>) -> Result<Self, String> {
        let text = decode::text(bytes, charset)?;
        let Some(first_character) = text.trim_start().chars().next() else {
            return Ok(Self::default());
        };

        let ignored = IgnoredParts::default();
        let (format, fields) = match first_character {
            '{' => (BodyFormat::Json, read_json(&text)?),
            '[' => return Err("the body must be a JSON object, not an array".to_owned()),
            '<' => {
                let root = xml::parse(&text)?;
                let namespace = root.namespace.to_string();
                (BodyFormat::Xml { namespace }, xml_to_fields(vec![root]))
            }
            _ => (BodyFormat::Form, read_form(&text, charset, &ignored)?),
        };
        Ok(Self {
            format: Some(format),
            fields: normalise_fields(fields, &ignored),
            ignored,
        })
    }

    pub fn is_wrapped_in(&self, wrapper: &str) -> bool {
        self.fields.contains_key(wrapper)
    }

    /// Returns the text of a top-level field.
    pub fn text(&self, name: &str) -> Option<&str> {
        self.fields.get(name)?.as_str()
    }

    /// Removes a top-level field, and returns its value.
    pub fn take(&mut self, name: &str) -> Option<Value> {
        self.fields.shift_remove(name)
    }

    /// Returns the first `address` in the body, whether the body is wrapped or flat.
    pub fn first_address(&self) -> Option<&str> {
        let mut in_wrappers = self.fields.values().filter_map(|root| root.get("address"));
        match self.fields.get("address").or_else(|| in_wrappers.next())? {
            Value::Array(addresses) => addresses.first()?.as_str(),
            address => address.as_str(),
        }
    }

    /// Deserialises the content of the root element `wrapper`, or the whole body if it has no such
    /// element. The fields that `T` lacks are noted as ignored.
    pub fn parse<T: DeserializeOwned>(&self, wrapper: &str) -> Result<T, Fault> {
        let Some(Value::Object(content)) = self.fields.get(wrapper) else {
            return self.parse_flat();
        };
        self.ignore_all_except(&[wrapper]);
        document_reader::read(content.clone(), &self.ignored)
    }

    /// Deserialises the whole body, for a document that never has a root element around its fields.
    pub fn parse_flat<T: DeserializeOwned>(&self) -> Result<T, Fault> {
        document_reader::read(self.fields.clone(), &self.ignored)
    }

    /// Notes as ignored each top-level field that is not among `used_names`.
    pub fn ignore_all_except(&self, used_names: &[&str]) {
        for name in self.fields.keys() {
            if !used_names.contains(&name.as_str()) {
                self.ignored.add_field(None, name);
            }
        }
    }
}

fn read_json(text: &str) -> Result<Fields, String> {
    serde_json::from_str(text).map_err(|error| format!("the JSON is not well-formed: {error}"))
}

/// Adds a value to the array of all values that have this name. XML and forms write a list by
/// repeating a name, and [`normalise`] unwraps the arrays that end up with one item.
fn append(fields: &mut Fields, name: String, value: Value) {
    if let Value::Array(values) = fields.entry(name).or_insert(Value::Array(Vec::new())) {
        values.push(value);
    }
}

fn xml_to_fields(elements: Vec<Element>) -> Fields {
    let mut fields = Fields::new();
    for element in elements {
        let value = if element.children.is_empty() {
            Value::String(element.text)
        } else {
            Value::Object(xml_to_fields(element.children))
        };
        append(&mut fields, element.name, value);
    }
    fields
}

/// Reads a body in the format `application/x-www-form-urlencoded`.
fn read_form(text: &str, charset: Option<&str>, ignored: &IgnoredParts) -> Result<Fields, String> {
    let first_name = text.trim().split(['=', '&']).next().unwrap_or_default();
    if first_name.contains([' ', '\n', '{', '<']) {
        return Err("the body is not JSON, XML or a form; is there text before it?".to_owned());
    }
    let text = text.trim_end_matches(['\r', '\n']);
    if text.split('&').count() > MAX_FORM_FIELDS {
        return Err(format!("the form has over {MAX_FORM_FIELDS} fields"));
    }

    let mut fields = Fields::new();
    for pair in text.split('&') {
        let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
        if !pair.is_empty() && !pair.contains('=') {
            // A piece without `=` is usually the rest of a message text, so it is not named.
            ignored.add("a piece of the form that has no \"=\" (write an & in a value as %26)");
        }

        // PHP writes a list as address[0], address[1] and so on.
        let name = unescape_form_text(name, charset)?;
        let name = name.split('[').next().unwrap_or_default().trim();

        let value = if is_address_with_unescaped_plus(name, value) {
            unescape_form_text(&value.replacen('+', "%2B", 1), charset)?
        } else {
            unescape_form_text(value, charset)?
        };
        append(&mut fields, name.to_owned(), value.into());
    }
    Ok(fields)
}

/// Returns whether a form field is an address that starts with a `+` which the client failed to
/// escape. That `+` marks an international number, and does not stand for a space.
fn is_address_with_unescaped_plus(name: &str, value: &str) -> bool {
    let number = value
        .trim_start_matches("tel:")
        .trim_start_matches("tel%3A");
    number.starts_with('+') && name.to_ascii_lowercase().ends_with("address")
}

fn unescape_form_text(text: &str, charset: Option<&str>) -> Result<String, String> {
    let bytes: Vec<u8> = percent_decode(text.replace('+', " ").as_bytes()).collect();
    // The request's charset applies only to text that is all ASCII and percent-escapes. Unescaped
    // non-ASCII characters were decoded with the body, and are UTF-8 by this point.
    let charset = if text.is_ascii() { charset } else { None };
    decode::form_field(&bytes, charset)
}

/// Corrects the letter case of known field names, and normalises each field's value.
fn normalise_fields(fields: Fields, ignored: &IgnoredParts) -> Fields {
    let mut normalised = Fields::new();
    for (name, value) in fields {
        let mut known_fields = KNOWN_FIELDS.iter();
        let name = match known_fields.find(|known| known.eq_ignore_ascii_case(&name)) {
            Some(known) => (*known).to_owned(),
            None => name,
        };
        if let Some(value) = normalise(&name, value, ignored) {
            if normalised.contains_key(&name) {
                ignored.add(format_args!("an earlier {name} in another letter case"));
            }
            normalised.insert(name, value);
        }
    }
    normalised
}

/// Normalises the value of the field `name`: a scalar becomes a string, and an array of one item
/// becomes that item. Returns `None` for a value that is null or empty.
fn normalise(name: &str, value: Value, ignored: &IgnoredParts) -> Option<Value> {
    match value {
        Value::Null => None,
        Value::Bool(_) | Value::Number(_) => Some(value.to_string().into()),
        Value::String(text) => {
            let keeps_white_space = UNTRIMMED_FIELDS.contains(&name);
            let text = if keeps_white_space {
                &text
            } else {
                text.trim()
            };
            if text.is_empty() {
                None
            } else {
                Some(text.into())
            }
        }
        Value::Array(items) => {
            let items = items
                .into_iter()
                .filter_map(|item| normalise(name, item, ignored));
            let mut items: Vec<Value> = items.collect();
            if items.len() > 1 {
                Some(items.into())
            } else {
                items.pop()
            }
        }
        Value::Object(fields) => {
            let fields = normalise_fields(fields, ignored);
            if fields.is_empty() {
                None
            } else {
                Some(fields.into())
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use axum::http::Request;
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;
    use crate::web::rest::documents::OutboundRequest;
    use crate::web::rest::path::encode_segment;

    /// A proptest pattern that generates printable text with many characters that JSON, XML or a
    /// form must escape.
    const AWKWARD_TEXT: &str = "( |\\+|%|&|=|<|\"|\n|\\PC){1,20}";
    /// A proptest pattern that generates pieces of JSON, XML and forms in any order.
    const BODY_PIECES: &str =
        "(\\{|}|\\[|]|\"address\"|\"message\"|:|,|1|null|<a>|</a>|=|&|%|%FF){0,14}";

    fn read_send_request(body: &str) -> Result<OutboundRequest, Fault> {
        let (parts, ()) = Request::post("/").body(()).unwrap().into_parts();
        RequestBody::read(&parts, body.as_bytes())?.parse("outboundSMSMessageRequest")
    }

    /// Returns a request to send `text` to the address `1`, in each format.
    fn bodies_in_every_format(text: &str) -> [String; 4] {
        let wrapped = json!({"outboundSMSMessageRequest": {
            "address": ["1"],
            "outboundSmsTextMessage": {"message": text},
        }});
        let flat = json!({"address": 1, "message": text, "notifyURL": null});
        let form = format!("address=1&message={}\r\n", encode_segment(text));

        let mut escaped = String::new();
        xml::escape(text, &mut escaped);
        let xml = format!(
            "<outboundSMSMessageRequest><address>1</address>\
             <outboundSMSTextMessage><message>{escaped}</message></outboundSMSTextMessage>\
             </outboundSMSMessageRequest>"
        );
        [wrapped.to_string(), flat.to_string(), form, xml]
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn text_is_the_same_in_every_format(text in AWKWARD_TEXT) {
            for body in bodies_in_every_format(&text) {
                let request = read_send_request(&body).unwrap();
                prop_assert_eq!(request.address, ["1"]);
                prop_assert_eq!(&request.text.unwrap().message, &text);
            }
        }

        #[test]
        fn an_unknown_field_is_the_only_one_that_is_ignored(name in "x[a-zA-Z_]{0,20}[0-9]{0,2}") {
            let (parts, ()) = Request::post("/").body(()).unwrap().into_parts();
            let form = format!("address=1&message=m&notifyURL=u&{name}=1&callbackData=");
            let body = RequestBody::read(&parts, form.as_bytes()).unwrap();
            body.parse_flat::<OutboundRequest>().unwrap();
            prop_assert_eq!(body.ignored.into_list(), Some(format!("the field {name}")));
        }

        #[test]
        fn any_body_is_read_or_gets_svc0002(body in BODY_PIECES) {
            if let Err(fault) = read_send_request(&body) {
                prop_assert_eq!(fault.kind.message_id(), "SVC0002");
            }
        }
    }
}
