//! The named values that a statement is run with.

use std::borrow::Cow;

use serde::Serialize;

use super::statement::Sql;
use crate::model::id::IdType;
use crate::model::messaging::callback_lane::CallbackLane;
use crate::model::partner::PartnerId;
use crate::model::routing::SmsLane;
use crate::model::sms::address::Address;
use crate::model::time::{Day, Timestamp};
use crate::store::StoreError;

/// A parameter value, of one of the schema's three column types. `None` is NULL, which has a type
/// too because PostgreSQL requires that.
#[derive(Debug)]
pub enum Value<'a> {
    Int(Option<i64>),
    Text(Option<Cow<'a, str>>),
    Bytes(Option<Cow<'a, [u8]>>),
}

impl Value<'_> {
    /// Copies any borrowed data, so that the value can go to another thread.
    pub fn to_owned(&self) -> Value<'static> {
        match self {
            Self::Int(number) => Value::Int(*number),
            Self::Text(text) => Value::Text(text.as_deref().map(|text| text.to_owned().into())),
            Self::Bytes(bytes) => Value::Bytes(bytes.as_deref().map(|bytes| bytes.to_vec().into())),
        }
    }
}

/// One parameter of a statement. Make them with [`params!`].
#[derive(Debug)]
pub struct Param<'a> {
    pub name: &'static str,
    pub value: Value<'a>,
}

/// Makes an array of parameters, in the syntax of a struct literal: `params! { id, due_at: now }`.
macro_rules! params {
    ($($name:ident $(: $value:expr)?),* $(,)?) => {
        [$($crate::store::db::Param {
            name: stringify!($name),
            value: $crate::store::db::ToValue::to_value(
                $crate::store::db::params!(@value $name $($value)?)
            ),
        }),*]
    };
    (@value $name:ident) => { $name };
    (@value $name:ident $value:expr) => { $value };
}
pub(in crate::store) use params;

/// Returns the values of `params` in the order of the statement's numbered parameters.
///
/// It is an error if a parameter is missing, or if one is given that the statement does not have.
pub fn in_order<'p>(sql: &Sql, params: &'p [Param<'p>]) -> Result<Vec<&'p Value<'p>>, StoreError> {
    let mismatch = || {
        let given: Vec<&str> = params.iter().map(|param| param.name).collect();
        StoreError::Misuse(format!(
            "it takes {:?} but was given {given:?}",
            sql.parameters
        ))
    };
    if params.len() != sql.parameters.len() {
        return Err(mismatch());
    }

    let mut values = Vec::with_capacity(params.len());
    for (name, in_same_place) in sql.parameters.iter().zip(params) {
        // Parameters are usually given in the statement's own order, which needs no search.
        let param = if in_same_place.name == *name {
            Some(in_same_place)
        } else {
            params.iter().find(|param| param.name == *name)
        };
        values.push(&param.ok_or_else(mismatch)?.value);
    }
    Ok(values)
}

/// Writes a model type as the text of a JSON column.
pub fn json(value: &impl Serialize) -> Result<String, StoreError> {
    // Most JSON values fit in 384 bytes, so the buffer need not grow for each delivery that is
    // saved.
    let mut bytes = Vec::with_capacity(384);
    serde_json::to_writer(&mut bytes, value).map_err(StoreError::Serialize)?;
    String::from_utf8(bytes).map_err(|error| StoreError::Misuse(error.to_string()))
}

/// A type that can be passed as a parameter of an SQL statement.
pub trait ToValue<'a> {
    /// The NULL value of the column type in which `Self` is stored.
    const NULL: Value<'a>;

    fn to_value(self) -> Value<'a>;
}

impl<'a, T: ToValue<'a>> ToValue<'a> for Option<T> {
    const NULL: Value<'a> = T::NULL;

    fn to_value(self) -> Value<'a> {
        match self {
            Some(value) => value.to_value(),
            None => T::NULL,
        }
    }
}

impl<'a, T: IdType> ToValue<'a> for T {
    const NULL: Value<'a> = Value::Int(None);

    fn to_value(self) -> Value<'a> {
        Value::Int(Some(self.number()))
    }
}

/// Implements [`ToValue`] for types that are stored as `$variant`, each with its conversion.
macro_rules! stored_as {
    ($variant:ident { $($type:ty => $convert:expr,)+ }) => {$(
        impl<'a> ToValue<'a> for $type {
            const NULL: Value<'a> = Value::$variant(None);

            fn to_value(self) -> Value<'a> {
                Value::$variant(Some($convert(self)))
            }
        }
    )+};
}

stored_as!(Int {
    i64 => i64::from,
    u16 => i64::from,
    u32 => i64::from,
    bool => i64::from,
    // The only `usize` that can be too large for an i64 is a LIMIT, and `i64::MAX` still means "all
    // rows".
    usize => |count| i64::try_from(count).unwrap_or(i64::MAX),
    Timestamp => |time: Timestamp| time.0,
    Day => |day: Day| day.0,
});

stored_as!(Text {
    &'a str => without_nul,
    &'a String => without_nul,
    String => without_nul,
    &'a PartnerId => |id: &'a PartnerId| without_nul(&**id),
    &'a Address => |address: &Address| without_nul(String::from(address)),
    &'a SmsLane => |lane: &SmsLane| without_nul(lane.to_string()),
    &'a CallbackLane => |lane: &'a CallbackLane| without_nul(lane.name()),
});

stored_as!(Bytes {
    &'a [u8] => Cow::Borrowed,
    Vec<u8> => Cow::Owned,
});

/// Replaces each NUL by U+FFFD, because PostgreSQL refuses NUL in text and would fail a whole group
/// commit.
///
/// Text that must stay exact, such as a message, is stored through [`json`], which escapes NUL.
fn without_nul<'a>(text: impl Into<Cow<'a, str>>) -> Cow<'a, str> {
    let text = text.into();
    if text.contains('\0') {
        text.replace('\0', "\u{FFFD}").into()
    } else {
        text
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;
    use crate::store::db::Statement;

    #[test]
    fn parameters_are_matched_by_name() {
        let statement = Statement::new("SELECT :first, :second");
        let given = params! { second: 2_i64, first: 1_i64 };

        let values = in_order(statement.sql(), &given).unwrap();

        assert!(matches!(
            values[..],
            [Value::Int(Some(1)), Value::Int(Some(2))]
        ));
    }

    #[test]
    fn a_missing_surplus_or_misnamed_parameter_is_an_error() {
        let statement = Statement::new("SELECT :first, :second");
        let missing = params! { first: "a" };
        let surplus = params! { first: "a", second: "b", third: "c" };
        let misnamed = params! { first: "a", third: "c" };

        for given in [&missing[..], &surplus, &misnamed] {
            let result = in_order(statement.sql(), given);
            assert!(matches!(result, Err(StoreError::Misuse(_))), "{given:?}");
        }
    }

    #[test]
    fn a_value_that_json_cannot_hold_is_an_error() {
        let keyed_by_pair = BTreeMap::from([((1, 2), 3)]);

        assert!(matches!(
            json(&keyed_by_pair),
            Err(StoreError::Serialize(_))
        ));
    }
}
