//! Statements, their parameters and their rows, in one form for either database.

use std::borrow::Cow;
use std::sync::OnceLock;

use rusqlite::types::Value;
use serde::Serialize;
use serde::de::DeserializeOwned;
use sqlx::postgres::PgRow;
use sqlx::{Decode, Postgres, Row as _, Type};

use super::StoreError;
use crate::model::id::Id;
use crate::model::partner::PartnerId;
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;

/// A parameter. Even a NULL has its type, which PostgreSQL insists on.
#[derive(Debug)]
pub enum Cell<'a> {
    Int(Option<i64>),
    Text(Option<Cow<'a, str>>),
    /// Not for the rows of a [`SetSql`].
    Bytes(Option<Cow<'a, [u8]>>),
}

impl Cell<'_> {
    pub fn to_owned(&self) -> Cell<'static> {
        match self {
            Self::Int(number) => Cell::Int(*number),
            Self::Text(text) => Cell::Text(text.as_deref().map(|text| text.to_owned().into())),
            Self::Bytes(bytes) => Cell::Bytes(bytes.as_deref().map(|bytes| bytes.to_vec().into())),
        }
    }
}

/// What can be a parameter.
pub trait ToCell<'a> {
    const NULL: Cell<'a>;
    fn cell(self) -> Cell<'a>;
}

macro_rules! to_cell {
    ($variant:ident: $($type:ty => $convert:expr),+) => {$(
        impl<'a> ToCell<'a> for $type {
            const NULL: Cell<'a> = Cell::$variant(None);
            fn cell(self) -> Cell<'a> {
                Cell::$variant(Some($convert(self)))
            }
        }
    )+};
}
to_cell!(Int: i64 => i64::from, u32 => i64::from, bool => i64::from, usize => |count| count as i64);
to_cell!(Int: Id => |id: Id| id.0, Timestamp => |time: Timestamp| time.0);
to_cell!(Text: &'a str => text, &'a String => text, String => text, &'a PartnerId => |id: &'a PartnerId| text(&**id));
to_cell!(Text: &'a Address => |address: &Address| text(String::from(address)));
to_cell!(Bytes: &'a [u8] => Cow::Borrowed, Vec<u8> => Cow::Owned);

impl<'a, T: ToCell<'a>> ToCell<'a> for Option<T> {
    const NULL: Cell<'a> = T::NULL;
    fn cell(self) -> Cell<'a> {
        self.map_or(T::NULL, T::cell)
    }
}

/// PostgreSQL refuses NUL, which would fail a whole batch. Text that must stay exact goes through [`json`].
fn text<'a>(text: impl Into<Cow<'a, str>>) -> Cow<'a, str> {
    let text = text.into();
    if text.contains('\0') {
        text.replace('\0', "\u{FFFD}").into()
    } else {
        text
    }
}

/// A model type as the text of a JSON column.
pub fn json(value: &impl Serialize) -> String {
    // Only a map whose keys are not strings or numbers could fail, and the model has none.
    let mut bytes = Vec::with_capacity(384);
    serde_json::to_writer(&mut bytes, value)
        .ok()
        .and_then(|()| String::from_utf8(bytes).ok())
        .unwrap_or_default()
}

/// Makes an array of parameters.
macro_rules! cells {
    ($($value:expr),* $(,)?) => { [$($crate::store::sql::ToCell::cell($value)),*] };
}
pub(super) use cells;

/// A statement that works on many rows at once, which stand in it as the table `{rows}`, named `r`.
/// `{columns}` is the list of their names. PostgreSQL gets them as arrays. SQLite runs it for each, so it must have
/// one of the forms that [`super::sqlite::for_one_row`] knows.
pub struct SetSql {
    columns: &'static str,
    sql: &'static str,
    sqlite: OnceLock<String>,
    postgres: OnceLock<String>,
}

impl SetSql {
    /// `columns` names the cells of a row, separated by a comma and a space.
    pub const fn new(columns: &'static str, sql: &'static str) -> Self {
        Self {
            columns,
            sql,
            sqlite: OnceLock::new(),
            postgres: OnceLock::new(),
        }
    }

    pub fn sqlite(&self) -> &str {
        self.sqlite
            .get_or_init(|| super::sqlite::for_one_row(self.sql, self.columns))
    }

    pub fn postgres(&self) -> &str {
        self.postgres.get_or_init(|| {
            let arrays = (1..=self.columns.split(", ").count()).map(|index| format!("${index}"));
            let arrays = arrays.collect::<Vec<_>>().join(", ");
            self.sql.replace("{columns}", self.columns).replace(
                "{rows}",
                &format!("unnest({arrays}) AS r({})", self.columns),
            )
        })
    }
}

/// What a column can be read as.
pub trait Field<'r>: Sized {
    fn of(value: &'r Value) -> Option<Self>;
}

macro_rules! field {
    ($($type:ty: $variant:ident => $convert:expr),+) => {$(
        impl<'r> Field<'r> for $type {
            fn of(value: &'r Value) -> Option<Self> {
                if let Value::$variant(value) = value { Some($convert(value)) } else { None }
            }
        }
    )+};
}
field!(i64: Integer => i64::clone, &'r str: Text => String::as_str, String: Text => String::clone, Vec<u8>: Blob => Vec::clone);

impl<'r, T: Field<'r>> Field<'r> for Option<T> {
    fn of(value: &'r Value) -> Option<Self> {
        if matches!(value, Value::Null) {
            Some(None)
        } else {
            T::of(value).map(Some)
        }
    }
}

pub enum Row {
    Sqlite(Vec<Value>),
    Postgres(PgRow),
}

impl Row {
    pub fn get<'r, T>(&'r self, index: usize) -> Result<T, StoreError>
    where
        T: Field<'r> + Decode<'r, Postgres> + Type<Postgres>,
    {
        Ok(match self {
            Self::Sqlite(row) => row
                .get(index)
                .and_then(T::of)
                .ok_or_else(|| StoreError::Damaged(format!("column {index} is of another type")))?,
            Self::Postgres(row) => row.try_get(index)?,
        })
    }

    pub fn id(&self, index: usize) -> Result<Id, StoreError> {
        self.get(index).map(Id)
    }

    pub fn time(&self, index: usize) -> Result<Timestamp, StoreError> {
        self.get(index).map(Timestamp)
    }

    pub fn maybe_time(&self, index: usize) -> Result<Option<Timestamp>, StoreError> {
        Ok(self.get::<Option<i64>>(index)?.map(Timestamp))
    }

    pub fn count(&self, index: usize) -> Result<usize, StoreError> {
        Ok(usize::try_from(self.get::<i64>(index)?).unwrap_or_default())
    }

    pub fn address(&self, index: usize) -> Result<Address, StoreError> {
        self.get::<String>(index).map(Address::from)
    }

    pub fn maybe_address(&self, index: usize) -> Result<Option<Address>, StoreError> {
        Ok(self.get::<Option<String>>(index)?.map(Address::from))
    }

    /// Reads a JSON column. NULL reads as JSON's `null`.
    pub fn json<T: DeserializeOwned>(&self, index: usize) -> Result<T, StoreError> {
        let text: Option<&str> = self.get(index)?;
        serde_json::from_str(text.unwrap_or("null"))
            .map_err(|error| StoreError::Damaged(error.to_string()))
    }
}

/// The rows of a [`SetSql`] whose one column is an id.
pub fn id_rows(ids: &[Id]) -> Vec<[Cell<'static>; 1]> {
    ids.iter().map(|id| cells![*id]).collect()
}

/// The first column of each row.
pub fn ids(rows: &[Row]) -> Vec<Id> {
    sound(rows, |row| row.id(0))
}

/// Reads each row, and logs and leaves out a damaged one, so that it does not hold up the others.
pub fn sound<T>(rows: &[Row], read: impl Fn(&Row) -> Result<T, StoreError>) -> Vec<T> {
    let log = |error: &StoreError| tracing::error!(%error, "skipping a row that cannot be read");
    rows.iter()
        .filter_map(|row| read(row).inspect_err(log).ok())
        .collect()
}
