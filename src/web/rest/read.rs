//! One tolerant reader: JSON, XML and forms become the same tree of strings, and that becomes a document type.

use axum::http::Method;
use axum::http::request::Parts;
use percent_encoding::percent_decode;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer};
use serde_json::{Map, Value};

use crate::model::fault::{Fault, quoted};
use crate::model::id::Id;
use crate::web::xml::{self, Element};
use crate::web::{decode, request};

/// The names that are recognised in any letter case.
const NAMES: &str = "outboundSMSMessageRequest address senderAddress senderName charging description currency amount code \
    receiptRequest notifyURL callbackData notificationFormat outboundSMSTextMessage outboundSMSBinaryMessage \
    outboundSMSLogoMessage outboundSMSRingToneMessage outboundSMSFlashMessage message flashMessage image ringTone smsFormat \
    clientCorrelator subscription deliveryReceiptSubscription callbackReference destinationAddress criteria filterCriteria \
    inboundSMSMessageRetrieveAndDeleteRequest retrievalOrder maxBatchSize";
/// These keep their white space.
const EXACT: [&str; 3] = ["message", "flashMessage", "client_secret"];
const MAX_FORM_FIELDS: usize = 50_000;
const CALLBACK_FIELDS: &[&str] = &["notifyURL", "callbackData", "notificationFormat"];

/// Where the fields of a flat request belong in a wrapped one.
const NESTING: &[(&str, &[&str])] = &[
    ("receiptRequest", CALLBACK_FIELDS),
    ("callbackReference", CALLBACK_FIELDS),
    ("outboundSMSTextMessage", &["message"]),
    ("outboundSMSFlashMessage", &["flashMessage"]),
    ("outboundSMSLogoMessage", &["image"]),
    ("outboundSMSRingToneMessage", &["ringTone"]),
];

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Shape {
    Json,
    Form,
    /// With the namespace of its root.
    Xml(String),
}

pub struct Document {
    /// `None` when there is no body.
    pub shape: Option<Shape>,
    fields: Map<String, Value>,
}

impl Document {
    /// Goes by the first character, since clients are careless with the media type.
    pub fn read(parts: &Parts, bytes: &[u8]) -> Result<Self, Fault> {
        let (unreadable, charset) = (
            |why: String| Fault::invalid("body", why),
            request::charset(&parts.headers),
        );
        let has_body = matches!(parts.method, Method::POST | Method::PUT | Method::PATCH);
        let text = decode::text(if has_body { bytes } else { &[] }, charset).map_err(unreadable)?;
        let (shape, tree) = match text.trim_start().chars().next() {
            None => (None, Value::Null),
            Some('{') => {
                let tree = serde_json::from_str(&text)
                    .map_err(|error| unreadable(format!("the JSON is not well-formed: {error}")));
                (Some(Shape::Json), tree?)
            }
            Some('[') => {
                return Err(unreadable(
                    "the body must be a JSON object, not an array".to_owned(),
                ));
            }
            Some('<') => {
                let root = xml::parse(&text).map_err(unreadable)?;
                (
                    Some(Shape::Xml(root.namespace.to_string())),
                    gather([(root.name.clone(), tree_of(root))]),
                )
            }
            Some(_)
                if text
                    .trim()
                    .split(['=', '&'])
                    .next()
                    .is_some_and(|name| name.contains([' ', '\n', '{', '<'])) =>
            {
                return Err(unreadable(
                    "the body is not JSON, XML or a form; is there text before it?".to_owned(),
                ));
            }
            Some(_) => (
                Some(Shape::Form),
                gather(form(text.trim_end_matches(['\r', '\n']), charset).map_err(unreadable)?),
            ),
        };
        let fields = if let Some(Value::Object(fields)) = tidy("", tree) {
            fields
        } else {
            Map::new()
        };
        Ok(Self { shape, fields })
    }

    pub fn is_wrapped_in(&self, wrapper: &str) -> bool {
        self.fields.contains_key(wrapper)
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        self.fields.get(name)?.as_str()
    }

    /// The content of `wrapper`, or of the whole body if it is flat.
    pub fn parse<T: DeserializeOwned>(&self, wrapper: &str) -> Result<T, Fault> {
        let mut fields = self
            .fields
            .get(wrapper)
            .and_then(Value::as_object)
            .unwrap_or(&self.fields)
            .clone();
        for (parent, names) in NESTING.iter().filter(|(parent, _)| *parent != wrapper) {
            let present = |names: &[&str]| -> Map<String, Value> {
                names
                    .iter()
                    .filter_map(|name| Some(((*name).to_owned(), fields.get(*name)?.clone())))
                    .collect()
            };
            let (loose, format) = (present(names), present(&["smsFormat"]));
            if !loose.is_empty()
                && let Value::Object(nested) = fields.entry(*parent).or_insert(Map::new().into())
            {
                for (name, value) in loose.into_iter().chain(format) {
                    nested.entry(name).or_insert(value);
                }
            }
        }
        serde_path_to_error::deserialize(Value::Object(fields)).map_err(|error| {
            let (path, message) = (error.path().to_string(), error.inner().to_string());
            match message.strip_prefix("missing field ") {
                Some(name) => Fault::missing(name.trim_matches('`')),
                None => Fault::invalid(
                    &path,
                    format_args!("{path} has the wrong form: it is given twice, or nested wrongly"),
                ),
            }
        })
    }
}

/// An object of named values, in which those that share a name make an array.
fn gather(values: impl IntoIterator<Item = (String, Value)>) -> Value {
    let mut object = Map::new();
    for (name, value) in values {
        if let Value::Array(items) = object.entry(name).or_insert(Value::Array(Vec::new())) {
            items.push(value);
        }
    }
    object.into()
}

fn tree_of(element: Element) -> Value {
    if element.children.is_empty() {
        return element.text.into();
    }
    gather(
        element
            .children
            .into_iter()
            .map(|child| (child.name.clone(), tree_of(child))),
    )
}

/// Drops what is null or empty, makes every scalar a string, and makes a list of one its only item.
fn tidy(name: &str, value: Value) -> Option<Value> {
    match value {
        Value::Null => None,
        Value::Bool(_) | Value::Number(_) => Some(value.to_string().into()),
        Value::String(text) => Some(if EXACT.contains(&name) {
            &text
        } else {
            text.trim()
        })
        .filter(|text| !text.is_empty())
        .map(Value::from),
        Value::Array(items) => {
            let mut items: Vec<Value> = items
                .into_iter()
                .filter_map(|item| tidy(name, item))
                .collect();
            if items.len() > 1 {
                Some(items.into())
            } else {
                items.pop()
            }
        }
        Value::Object(fields) => {
            let fields = fields.into_iter().filter_map(|(name, value)| {
                let name = NAMES
                    .split(' ')
                    .find(|known| known.eq_ignore_ascii_case(&name))
                    .map_or(name, str::to_owned);
                tidy(&name, value).map(|value| (name, value))
            });
            Some(fields.collect::<Map<_, _>>())
                .filter(|fields| !fields.is_empty())
                .map(Value::Object)
        }
    }
}

fn form(text: &str, charset: Option<&str>) -> Result<Vec<(String, Value)>, String> {
    if text.split('&').count() > MAX_FORM_FIELDS {
        return Err(format!("the form has over {MAX_FORM_FIELDS} fields"));
    }
    let unescape = |text: &str| {
        let bytes: Vec<u8> = percent_decode(text.replace('+', " ").as_bytes()).collect();
        decode::labelled_text(&bytes, charset.filter(|_| text.is_ascii()))
    };
    let field = |pair: &str| {
        let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
        // PHP writes a list as address[0], address[1].
        let name = unescape(name)?
            .split('[')
            .next()
            .unwrap_or_default()
            .trim()
            .to_owned();
        // In an address, a plus that was left unescaped is still a plus.
        let has_plus = name.to_ascii_lowercase().ends_with("address")
            && value
                .trim_start_matches("tel:")
                .trim_start_matches("tel%3A")
                .starts_with('+');
        Ok((
            name,
            unescape(&if has_plus {
                value.replacen('+', "%2B", 1)
            } else {
                value.to_owned()
            })?
            .into(),
        ))
    };
    text.split('&').map(field).collect()
}

/// For a list field: one value will do.
pub fn one_or_many<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged)]
    enum List {
        One(String),
        Many(Vec<String>),
    }
    List::deserialize(deserializer).map(|list| match list {
        List::One(item) => vec![item],
        List::Many(items) => items,
    })
}

pub struct Query(Vec<(String, String)>);

impl Query {
    pub fn of(parts: &Parts) -> Self {
        Self(
            url::form_urlencoded::parse(parts.uri.query().unwrap_or_default().as_bytes())
                .into_owned()
                .collect(),
        )
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.0
            .iter()
            .find(|(own, value)| own.eq_ignore_ascii_case(name) && !value.is_empty())
            .map(|(_, value)| value.trim())
    }

    /// Where a page starts and how long it may be.
    pub fn page(&self) -> Result<(Id, Option<usize>), Fault> {
        let invalid = |text| {
            Fault::invalid(
                "before",
                format_args!("before is {}; it must be an id", quoted(text)),
            )
        };
        let before = self
            .get("before")
            .map(|text| text.parse().map_err(|_| invalid(text)))
            .transpose()?;
        Ok((
            before.unwrap_or(Id(i64::MAX)),
            batch_size(self.get("maxBatchSize"))?,
        ))
    }
}

pub fn batch_size(written: Option<&str>) -> Result<Option<usize>, Fault> {
    let invalid = |text| {
        Fault::invalid(
            "maxBatchSize",
            format_args!("maxBatchSize is {}; it must be 1 or more", quoted(text)),
        )
    };
    written
        .map(|text| {
            text.parse()
                .ok()
                .filter(|size| *size > 0)
                .ok_or_else(|| invalid(text))
        })
        .transpose()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::documents::OutboundRequest;
    use super::*;
    use crate::web::rest::path::segment;

    fn request(body: &str) -> Result<OutboundRequest, Fault> {
        let (parts, ()) = axum::http::Request::post("/")
            .body(())
            .unwrap()
            .into_parts();
        Document::read(&parts, body.as_bytes())?.parse("outboundSMSMessageRequest")
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn text_is_the_same_in_every_shape(text in "( |\\+|%|&|=|<|\"|\n|\\PC){1,20}") {
            let mut escaped = String::new();
            xml::escape(&text, &mut escaped);
            for body in [
                serde_json::json!({"outboundSMSMessageRequest": {"address": ["1"], "outboundSmsTextMessage": {"message": text}}}).to_string(),
                serde_json::json!({"address": 1, "message": text, "notifyURL": null}).to_string(),
                format!("address=1&message={}\r\n", segment(&text)),
                format!("<outboundSMSMessageRequest><address>1</address><outboundSMSTextMessage><message>{escaped}</message></outboundSMSTextMessage></outboundSMSMessageRequest>"),
            ] {
                let request = request(&body).unwrap();
                prop_assert_eq!((request.address, request.text.unwrap().message), (vec!["1".to_owned()], text.clone()));
            }
        }

        #[test]
        fn any_body_is_read_or_gets_svc0002(body in "(\\{|}|\\[|]|\"address\"|\"message\"|:|,|1|null|<a>|</a>|=|&|%|%FF){0,14}") {
            prop_assert!(request(&body).err().is_none_or(|fault| fault.kind.id() == "SVC0002"));
        }
    }
}
