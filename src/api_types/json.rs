//! Reading and editing documents in a client of the admin API.
//!
//! A command may be older than the daemon that it calls. It must then still read the daemon's
//! responses, and must not lose the fields that it does not know when it sends a document back.

use serde::de::value::{MapDeserializer, SeqDeserializer};
use serde::de::{DeserializeOwned, IntoDeserializer, Visitor};
use serde::{Deserialize, Deserializer, Serialize, forward_to_deserialize_any};
use serde_json::Value;

/// A response that is not the document which the client expected.
#[derive(Debug, thiserror::Error)]
#[error("cannot read the admin API's answer: {0}")]
pub struct UnexpectedDocument(serde_path_to_error::Error<serde_json::Error>);

/// Reads a response as a document, skipping unknown fields at any depth.
///
/// This works even for a type with `deny_unknown_fields`, which the server needs so that it can
/// refuse a request with a misspelt field.
pub fn read_document<T: DeserializeOwned>(json: &Value) -> Result<T, UnexpectedDocument> {
    serde_path_to_error::deserialize(SkipUnknownFields(json)).map_err(UnexpectedDocument)
}

/// Writes into `target` the top-level fields in which `edited` differs from `original`.
///
/// `target` is the JSON of a `GET` that is about to be sent back with `PUT`. Its other fields,
/// including any that `T` does not know, keep their values.
pub fn copy_changes<T: Serialize>(
    original: &T,
    edited: &T,
    target: &mut Value,
) -> serde_json::Result<()> {
    let original = serde_json::to_value(original)?;
    let edited = serde_json::to_value(edited)?;
    let (Value::Object(original), Value::Object(edited), Value::Object(target)) =
        (original, edited, target)
    else {
        return Err(serde::ser::Error::custom("a document must be an object"));
    };

    for name in original.keys() {
        if !edited.contains_key(name) {
            target.shift_remove(name);
        }
    }
    for (name, value) in edited {
        if original.get(&name) != Some(&value) {
            target.insert(name, value);
        }
    }
    Ok(())
}

/// The error for text that is not a valid value of a field. Its message is the same as the server's
/// would be.
#[derive(Debug, thiserror::Error)]
#[error("{field}: {reason}")]
pub struct FieldError {
    field: String,
    reason: serde_json::Error,
}

/// Parses what an operator typed for `field`, as the server parses a JSON string.
pub fn parse_field<T: DeserializeOwned>(field: &str, text: &str) -> Result<T, FieldError> {
    T::deserialize(Value::from(text)).map_err(|reason| FieldError {
        field: field.to_owned(),
        reason,
    })
}

/// Parses each item of the list `field` with [`parse_field`].
pub fn parse_list<T: DeserializeOwned>(
    field: &str,
    items: &[String],
) -> Result<Vec<T>, FieldError> {
    items
        .iter()
        .enumerate()
        .map(|(index, item)| parse_field(&format!("{field}[{index}]"), item))
        .collect()
}

/// Deserialises a field that only the server sets.
///
/// A client reads the field from a response and may send it back in a request. The server ignores
/// it there, so a value of the wrong type gives `None` instead of an error.
pub(super) fn read_only<'de, D, T>(deserializer: D) -> Result<Option<T>, D::Error>
where
    D: Deserializer<'de>,
    T: DeserializeOwned,
{
    let json = Value::deserialize(deserializer)?;
    Ok(T::deserialize(json).ok())
}

/// A deserialiser of a JSON value that shows each struct only the fields which it declares.
struct SkipUnknownFields<'a>(&'a Value);

impl<'de> Deserializer<'de> for SkipUnknownFields<'de> {
    type Error = serde_json::Error;

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _name: &'static str,
        declared: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Self::Error> {
        let Value::Object(object) = self.0 else {
            return self.deserialize_any(visitor);
        };
        let known_fields = object
            .iter()
            .map(|(name, value)| (name.as_str(), Self(value)))
            .filter(|(name, _)| declared.contains(name));
        visitor.visit_map(MapDeserializer::new(known_fields))
    }

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Self::Error> {
        match self.0 {
            Value::Array(items) => visitor.visit_seq(SeqDeserializer::new(items.iter().map(Self))),
            Value::Object(object) => {
                let fields = object
                    .iter()
                    .map(|(name, value)| (name.as_str(), Self(value)));
                visitor.visit_map(MapDeserializer::new(fields))
            }
            scalar => scalar.deserialize_any(visitor),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Self::Error> {
        if self.0.is_null() {
            visitor.visit_none()
        } else {
            visitor.visit_some(self)
        }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _name: &'static str,
        visitor: V,
    ) -> Result<V::Value, Self::Error> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        name: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Self::Error> {
        self.0.deserialize_enum(name, variants, visitor)
    }

    forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf
        unit unit_struct seq tuple tuple_struct map identifier ignored_any
    }
}

impl<'de> IntoDeserializer<'de, serde_json::Error> for SkipUnknownFields<'de> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::sms::prefix::Prefix;

    #[test]
    fn a_bad_list_item_is_named_by_its_index() {
        let items = ["+44".to_owned(), "44".to_owned()];
        let error = parse_list::<Prefix>("destinations", &items).unwrap_err();
        assert!(error.to_string().starts_with("destinations[1]: "));
    }
}
