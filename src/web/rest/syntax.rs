//! Choosing between JSON and XML, and writing a document in either.

use axum::http::HeaderMap;
use axum::http::header::{ACCEPT, CONTENT_TYPE};
use serde::Serialize;
use serde_json::Value;

use super::path::ApiPath;
use super::query::Query;
use super::request_body::BodyFormat;
use crate::model::messaging::callback_style::CallbackStyle;
use crate::web::request;
use crate::web::xml::Writer;

/// The root elements that belong to OMA's common schema. All others belong to its SMS schema.
const COMMON_SCHEMA_ROOTS: [&str; 2] = ["requestError", "resourceReference"];

/// How a response or a callback is written. The default is JSON.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Syntax {
    pub is_xml: bool,
    /// Whether XML is in the older namespaces `urn:oma:xml:rest:…`, which lack `netapi:`.
    ///
    /// This is set for JSON too, because a JSON request may ask for its callbacks in XML.
    pub has_older_namespaces: bool,
}

impl Syntax {
    /// Chooses the syntax of the response to a request.
    ///
    /// If `resFormat`, or else `Accept`, names just one of JSON and XML, that decides. Otherwise
    /// XML is answered in XML, and everything else in JSON. `body_format` is `None` if the request
    /// has no body or the body has not been read, and `Content-Type` then stands in for it.
    pub(super) fn negotiate(
        headers: &HeaderMap,
        query: &Query,
        path: &ApiPath,
        body_format: Option<&BodyFormat>,
    ) -> Self {
        let is_request_xml = match body_format {
            Some(format) => format.is_xml(),
            None => request::header(headers, CONTENT_TYPE)
                .is_some_and(|media_type| media_type.contains("xml")),
        };

        let accepted = query.get("resFormat").or(request::header(headers, ACCEPT));
        let accepted = accepted.unwrap_or_default().to_ascii_lowercase();
        let accepts_xml = accepted.contains("xml");
        let accepts_json = accepted.contains("json");
        let is_xml = if accepts_xml == accepts_json {
            is_request_xml
        } else {
            accepts_xml
        };

        let has_older_namespaces = match body_format {
            Some(BodyFormat::Xml { namespace }) if !namespace.is_empty() => {
                !namespace.contains("netapi")
            }
            _ => path.is_oneapi,
        };
        Self {
            is_xml,
            has_older_namespaces,
        }
    }

    /// Returns this syntax as a `CallbackStyle`, which is stored with a callback URL so that later
    /// callbacks are written in this syntax.
    pub fn callback_style(self) -> CallbackStyle {
        if !self.is_xml {
            CallbackStyle::RestJson
        } else if self.has_older_namespaces {
            CallbackStyle::RestOlderXml
        } else {
            CallbackStyle::RestXml
        }
    }

    /// Returns the syntax of a REST callback in `style`, or `None` if the style is SOAP.
    pub fn from_style(style: &CallbackStyle) -> Option<Self> {
        match style {
            CallbackStyle::RestJson => Some(Self::default()),
            CallbackStyle::RestXml => Some(Self {
                is_xml: true,
                has_older_namespaces: false,
            }),
            CallbackStyle::RestOlderXml => Some(Self {
                is_xml: true,
                has_older_namespaces: true,
            }),
            CallbackStyle::DefaultSoap | CallbackStyle::Soap { .. } => None,
        }
    }

    /// Returns the media type and the text of a document.
    ///
    /// `document` must serialise as an object with one field, which becomes the XML root element.
    pub(super) fn write(
        self,
        document: &impl Serialize,
    ) -> serde_json::Result<(&'static str, String)> {
        if self.is_xml {
            let tree = serde_json::to_value(document)?;
            Ok(("application/xml", self.write_xml(&tree)))
        } else {
            Ok(("application/json", serde_json::to_string(document)?))
        }
    }

    fn write_xml(self, document: &Value) -> String {
        let mut writer = Writer::default();
        let root = document.as_object().and_then(|fields| fields.iter().next());
        let Some((root_name, content)) = root else {
            return writer.finish();
        };

        let schema = if COMMON_SCHEMA_ROOTS.contains(&root_name.as_str()) {
            "common"
        } else {
            "sms"
        };
        let namespace = if self.has_older_namespaces {
            format!("urn:oma:xml:rest:{schema}:1")
        } else {
            format!("urn:oma:xml:rest:netapi:{schema}:1")
        };

        // Only the root element is in the namespace. The schema's name serves as the prefix.
        writer.element(
            &format!("{schema}:{root_name}"),
            &[(&format!("xmlns:{schema}"), &namespace)],
            |writer| write_xml_content(writer, content),
        );
        writer.finish()
    }
}

/// Writes a JSON value as the content of an element. An array becomes one element for each item.
fn write_xml_content(writer: &mut Writer, value: &Value) {
    match value {
        Value::Object(fields) => {
            for (name, field) in fields {
                let items = match field {
                    Value::Array(items) => items.as_slice(),
                    single => std::slice::from_ref(single),
                };
                for item in items {
                    writer.element(name, &[], |writer| write_xml_content(writer, item));
                }
            }
        }
        Value::String(text) => writer.text(text),
        scalar => writer.text(&scalar.to_string()),
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn a_document_that_cannot_be_serialised_is_an_error_in_either_syntax() {
        let with_tuple_key = BTreeMap::from([((1, 2), 3)]);
        for is_xml in [false, true] {
            let syntax = Syntax {
                is_xml,
                ..Syntax::default()
            };
            assert!(syntax.write(&with_tuple_key).is_err());
        }
    }
}
