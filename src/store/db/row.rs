//! The rows that a statement returns, read by column name.

use std::sync::Arc;

use serde::de::DeserializeOwned;

use crate::model::id::{Id, IdType};
use crate::model::messaging::callback_lane::CallbackLane;
use crate::model::partner::PartnerId;
use crate::model::routing::SmsLane;
use crate::model::sms::address::Address;
use crate::model::time::{Day, Timestamp};
use crate::store::StoreError;

/// All rows of one statement's result.
#[derive(Default)]
pub struct Rows(pub(super) Vec<Row>);

impl Rows {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn iter(&self) -> std::slice::Iter<'_, Row> {
        self.0.iter()
    }

    /// The row of a statement that always returns one, such as a `COUNT`.
    pub fn single(&self) -> Result<&Row, StoreError> {
        self.0
            .first()
            .ok_or_else(|| StoreError::Damaged("a row is missing".to_owned()))
    }

    /// Reads the first row, if there is one.
    pub fn first<T>(
        &self,
        read: impl Fn(&Row) -> Result<T, StoreError>,
    ) -> Result<Option<T>, StoreError> {
        self.0.first().map(read).transpose()
    }

    /// Reads every row. A damaged row makes the whole result an error.
    pub fn all<T>(
        &self,
        read: impl Fn(&Row) -> Result<T, StoreError>,
    ) -> Result<Vec<T>, StoreError> {
        self.0.iter().map(read).collect()
    }

    /// Reads every row, but logs and skips a damaged row.
    ///
    /// Use it where one query serves many messages, as in a group commit or an outbox, so that one
    /// damaged row does not stop the others.
    pub fn readable_rows<T>(&self, read: impl Fn(&Row) -> Result<T, StoreError>) -> Vec<T> {
        let mut values = Vec::with_capacity(self.0.len());
        for row in &self.0 {
            match read(row) {
                Ok(value) => values.push(value),
                Err(error) => tracing::error!(%error, "skipping a row that cannot be read"),
            }
        }
        values
    }
}

/// One row of a result.
pub enum Row {
    Sqlite(SqliteRow),
    Postgres(tokio_postgres::Row),
}

/// A row that has been copied out of SQLite, so that it can leave the statement's thread.
pub struct SqliteRow {
    pub(super) names: Arc<[String]>,
    pub(super) values: Vec<SqliteValue>,
}

/// A column of a [`SqliteRow`]. SQLite lets any column hold any type, so each read checks it.
pub(super) enum SqliteValue {
    Null,
    Int(i64),
    Text(String),
    Bytes(Vec<u8>),
    /// A real number, or text that is not UTF-8. parlayd stores neither.
    Foreign,
}

impl SqliteRow {
    fn value(&self, column: &str) -> Result<&SqliteValue, StoreError> {
        let index = self.names.iter().position(|name| name == column);
        index
            .and_then(|index| self.values.get(index))
            .ok_or_else(|| StoreError::Misuse(format!("its result has no column {column}")))
    }
}

fn damaged(column: &str, problem: impl std::fmt::Display) -> StoreError {
    StoreError::Damaged(format!("column {column}: {problem}"))
}

impl Row {
    /// Reads a column that must not be NULL.
    pub fn get<T: FromColumn>(&self, column: &str) -> Result<T, StoreError> {
        self.optional(column)?
            .ok_or_else(|| damaged(column, "it is NULL"))
    }

    /// Reads a column that may be NULL.
    pub fn optional<T: FromColumn>(&self, column: &str) -> Result<Option<T>, StoreError> {
        T::from_column(self, column)
    }

    /// Reads a JSON column. NULL is read as JSON's `null`, so it needs `T` to be an `Option`.
    pub fn json<T: DeserializeOwned>(&self, column: &str) -> Result<T, StoreError> {
        let text = self.text(column)?.unwrap_or("null");
        serde_json::from_str(text).map_err(|error| damaged(column, error))
    }

    fn int(&self, column: &str) -> Result<Option<i64>, StoreError> {
        match self {
            Self::Postgres(row) => Ok(row.try_get(column)?),
            Self::Sqlite(row) => match row.value(column)? {
                SqliteValue::Null => Ok(None),
                SqliteValue::Int(number) => Ok(Some(*number)),
                _ => Err(damaged(column, "it is not an integer")),
            },
        }
    }

    fn text(&self, column: &str) -> Result<Option<&str>, StoreError> {
        match self {
            Self::Postgres(row) => Ok(row.try_get(column)?),
            Self::Sqlite(row) => match row.value(column)? {
                SqliteValue::Null => Ok(None),
                SqliteValue::Text(text) => Ok(Some(text)),
                _ => Err(damaged(column, "it is not UTF-8 text")),
            },
        }
    }

    fn bytes(&self, column: &str) -> Result<Option<&[u8]>, StoreError> {
        match self {
            Self::Postgres(row) => Ok(row.try_get(column)?),
            Self::Sqlite(row) => match row.value(column)? {
                SqliteValue::Null => Ok(None),
                SqliteValue::Bytes(bytes) => Ok(Some(bytes)),
                _ => Err(damaged(column, "it is not binary data")),
            },
        }
    }
}

/// A type that a column can be read as.
pub trait FromColumn: Sized {
    /// Reads `column` of `row` as this type. Returns `None` for NULL.
    fn from_column(row: &Row, column: &str) -> Result<Option<Self>, StoreError>;
}

impl<T: IdType> FromColumn for T {
    fn from_column(row: &Row, column: &str) -> Result<Option<Self>, StoreError> {
        Ok(row.int(column)?.map(|number| Id(number).into()))
    }
}

/// Implements [`FromColumn`] for types that the method `Row::$read` reads, each with its
/// conversion.
macro_rules! read_by {
    ($read:ident { $($type:ty => $convert:expr,)+ }) => {$(
        impl FromColumn for $type {
            fn from_column(row: &Row, column: &str) -> Result<Option<Self>, StoreError> {
                Ok(row.$read(column)?.map($convert))
            }
        }
    )+};
}

read_by!(int {
    i64 => i64::from,
    bool => |number| number != 0,
    Timestamp => Timestamp,
    Day => Day,
});

read_by!(text {
    String => str::to_owned,
    PartnerId => PartnerId::from,
    Address => |text| Address::from(text.to_owned()),
    SmsLane => SmsLane::from_name,
    CallbackLane => CallbackLane::from_name,
});

read_by!(bytes {
    Vec<u8> => <[u8]>::to_vec,
});

impl FromColumn for usize {
    fn from_column(row: &Row, column: &str) -> Result<Option<Self>, StoreError> {
        int_in_range(row, column)
    }
}

impl FromColumn for u32 {
    fn from_column(row: &Row, column: &str) -> Result<Option<Self>, StoreError> {
        int_in_range(row, column)
    }
}

fn int_in_range<T: TryFrom<i64>>(row: &Row, column: &str) -> Result<Option<T>, StoreError> {
    let Some(number) = row.int(column)? else {
        return Ok(None);
    };
    match T::try_from(number) {
        Ok(number) => Ok(Some(number)),
        Err(_) => Err(damaged(column, format_args!("{number} is out of range"))),
    }
}
