//! Deserialising the tree of a request's body into a document, and noting which fields are unused.
//!
//! serde tells a deserialiser the field names of each struct that it wants. So the document types
//! alone decide which fields are known, and no list of names has to be kept in step with them.

use serde::de::value::MapDeserializer;
use serde::de::{DeserializeOwned, Deserializer, IntoDeserializer, Visitor};
use serde_json::{Error, Map, Value};

use super::ignored::IgnoredParts;
use crate::model::fault::Fault;

/// One object in the tree of a request's body.
pub type Fields = Map<String, Value>;

/// The fields that only the gateway fills in. They have no effect in a request.
const READ_ONLY_FIELDS: [&str; 2] = ["resourceURL", "deliveryInfoList"];

const CALLBACK_FIELDS: &[&str] = &["notifyURL", "callbackData", "notificationFormat"];

/// The nested objects of OMA's schema, each with the fields that belong in it. A flat (OneAPI) body
/// has those fields at its top level.
const NESTED_OBJECTS: &[(&str, &[&str])] = &[
    ("receiptRequest", CALLBACK_FIELDS),
    ("callbackReference", CALLBACK_FIELDS),
    ("outboundSMSTextMessage", &["message"]),
    ("outboundSMSFlashMessage", &["flashMessage"]),
    ("outboundSMSLogoMessage", &["image", SMS_FORMAT]),
    ("outboundSMSRingToneMessage", &["ringTone", SMS_FORMAT]),
];

/// The field that logos and ringtones share. It alone does not show which of them a flat body has.
const SMS_FORMAT: &str = "smsFormat";

/// Deserialises a document, and adds the fields that it lacks to `ignored`. A fault names the field
/// that is missing or wrong.
pub fn read<T: DeserializeOwned>(fields: Fields, ignored: &IgnoredParts) -> Result<T, Fault> {
    let reader = ValueReader {
        value: Value::Object(fields),
        field_name: None,
        ignored,
    };
    serde_path_to_error::deserialize(reader).map_err(|error| {
        let message = error.inner().to_string();
        if let Some(name) = message.strip_prefix("missing field ") {
            return Fault::missing(name.trim_matches('`'));
        }
        let path = error.path().to_string();
        let detail = format!("{path} has the wrong form: it is given twice, or nested wrongly");
        Fault::invalid(&path, detail)
    })
}

/// A deserialiser for one value of the tree, which notes the fields that a struct lacks.
struct ValueReader<'a> {
    value: Value,
    /// The name of the field that holds the value, or `None` for the whole document.
    field_name: Option<&'static str>,
    ignored: &'a IgnoredParts,
}

impl<'de> Deserializer<'de> for ValueReader<'_> {
    type Error = Error;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        self.value.deserialize_any(visitor)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        // The tree of a request's body has no nulls, so every value in it is `Some`.
        visitor.visit_some(self)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _type_name: &'static str,
        known_names: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        let Value::Object(mut fields) = self.value else {
            return self.value.deserialize_any(visitor);
        };
        nest_flat_fields(&mut fields, known_names);

        let known_fields = fields.into_iter().filter_map(|(name, value)| {
            match known_names.iter().find(|known| **known == name) {
                Some(&known) if !READ_ONLY_FIELDS.contains(&known) => {
                    let reader = ValueReader {
                        value,
                        field_name: Some(known),
                        ignored: self.ignored,
                    };
                    Some((known, reader))
                }
                _ => {
                    self.ignored.add_field(self.field_name, &name);
                    None
                }
            }
        });
        visitor.visit_map(MapDeserializer::new(known_fields))
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf unit
        unit_struct newtype_struct seq tuple tuple_struct map enum identifier ignored_any
    }
}

impl IntoDeserializer<'_, Error> for ValueReader<'_> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

/// Moves the top-level fields of a flat (OneAPI) body into the nested objects where OMA's schema
/// has them. Only the objects among `known_names` are filled.
///
/// A field stays at the top level if its nested object already has a field of that name.
fn nest_flat_fields(fields: &mut Fields, known_names: &[&str]) {
    for &(object_name, field_names) in NESTED_OBJECTS {
        let implies_object = |name: &&str| *name != SMS_FORMAT && fields.contains_key(*name);
        if !known_names.contains(&object_name) || !field_names.iter().any(implies_object) {
            continue;
        }

        for &name in field_names {
            let has_room = match fields.get(object_name) {
                Some(Value::Object(nested)) => !nested.contains_key(name),
                Some(_) => false,
                None => true,
            };
            if has_room
                && let Some((name, value)) = fields.shift_remove_entry(name)
                && let Value::Object(nested) =
                    fields.entry(object_name).or_insert(Fields::new().into())
            {
                nested.insert(name, value);
            }
        }
    }
}
