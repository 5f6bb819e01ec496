//! Parameter values in PostgreSQL's binary format.

use std::error::Error;
use std::fmt;

use bytes::BytesMut;
use tokio_postgres::types::{IsNull, ToSql, Type, to_sql_checked};

use crate::store::StoreError;
use crate::store::db::parameter::Value;

/// An encoded parameter value. It borrows nothing, so it can outlive the call that made it.
pub struct Argument {
    pub sql_type: Type,
    /// The value's bytes, or `None` for NULL.
    bytes: Option<BytesMut>,
}

impl Argument {
    pub fn of(value: &Value) -> Result<Self, StoreError> {
        match value {
            Value::Int(number) => Self::encode(number, Type::INT8),
            Value::Text(text) => Self::encode(&text.as_deref(), Type::TEXT),
            Value::Bytes(bytes) => Self::encode(&bytes.as_deref(), Type::BYTEA),
        }
    }

    /// Encodes one column of a bulk statement's rows as an array. `name` is for the error message.
    pub fn array_of<'a>(
        name: &str,
        column: impl Iterator<Item = &'a Value<'a>>,
    ) -> Result<Self, StoreError> {
        let mut numbers = Vec::new();
        let mut texts = Vec::new();
        let mut has_bytes = false;
        for value in column {
            match value {
                Value::Int(number) => numbers.push(*number),
                Value::Text(text) => texts.push(text.as_deref()),
                Value::Bytes(_) => has_bytes = true,
            }
        }

        if has_bytes || (!numbers.is_empty() && !texts.is_empty()) {
            return Err(StoreError::Misuse(format!(
                "{name} must be all integers or all text"
            )));
        }
        if texts.is_empty() {
            Self::encode(&numbers, Type::INT8_ARRAY)
        } else {
            Self::encode(&texts, Type::TEXT_ARRAY)
        }
    }

    fn encode(value: &impl ToSql, sql_type: Type) -> Result<Self, StoreError> {
        let mut buffer = BytesMut::new();
        let bytes = match value.to_sql(&sql_type, &mut buffer) {
            Ok(IsNull::No) => Some(buffer),
            Ok(IsNull::Yes) => None,
            Err(error) => return Err(StoreError::Misuse(error.to_string())),
        };
        Ok(Self { sql_type, bytes })
    }
}

/// Shows only the type. tokio-postgres logs arguments at the debug level, and they may hold the
/// text of a message.
impl fmt::Debug for Argument {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(self.sql_type.name())
    }
}

impl ToSql for Argument {
    fn to_sql(
        &self,
        expected: &Type,
        out: &mut BytesMut,
    ) -> Result<IsNull, Box<dyn Error + Sync + Send>> {
        if *expected != self.sql_type {
            return Err(format!("it must be {expected}, not {}", self.sql_type).into());
        }
        let Some(bytes) = &self.bytes else {
            return Ok(IsNull::Yes);
        };
        out.extend_from_slice(bytes);
        Ok(IsNull::No)
    }

    fn accepts(_: &Type) -> bool {
        true
    }

    to_sql_checked!();
}
