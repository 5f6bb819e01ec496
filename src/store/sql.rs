//! One way to run a statement on either database.

use std::borrow::Cow;
use std::sync::OnceLock;

use serde::Serialize;
use serde::de::DeserializeOwned;
use sqlx::postgres::{PgArguments, PgRow};
use sqlx::query::Query;
use sqlx::sqlite::SqliteRow;
use sqlx::{
    AssertSqlSafe, Connection as _, Database, Decode, Encode, Executor, PgConnection, PgPool, Postgres, Row as _,
    Sqlite, SqliteConnection, SqlitePool, Type,
};

use super::StoreError;
use crate::model::address::Address;
use crate::model::id::Id;
use crate::model::partner::PartnerId;
use crate::model::time::Timestamp;

/// A parameter. Even a NULL has its type, which PostgreSQL insists on.
#[derive(Debug, Serialize)]
#[serde(untagged)]
pub enum Cell<'a> {
    Int(Option<i64>),
    Text(Option<Cow<'a, str>>),
    /// Not for the rows of a [`SetSql`].
    Bytes(Option<&'a [u8]>),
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
to_cell!(Text: &'a Address => |address: &Address| text(address.to_string()));
to_cell!(Bytes: &'a [u8] => std::convert::identity);

impl<'a, T: ToCell<'a>> ToCell<'a> for Option<T> {
    const NULL: Cell<'a> = T::NULL;
    fn cell(self) -> Cell<'a> {
        self.map_or(T::NULL, T::cell)
    }
}

/// PostgreSQL refuses NUL, which would fail a whole batch. Text that must stay exact goes through [`json`].
fn text<'a>(text: impl Into<Cow<'a, str>>) -> Cow<'a, str> {
    let text = text.into();
    if text.contains('\0') { text.replace('\0', "\u{FFFD}").into() } else { text }
}

/// A model type as the text of a JSON column.
pub fn json(value: &impl Serialize) -> String {
    // Only a map whose keys are not strings or numbers could fail, and the model has none.
    serde_json::to_string(value).unwrap_or_default()
}

/// Makes an array of parameters.
macro_rules! cells {
    ($($value:expr),* $(,)?) => { [$($crate::store::sql::ToCell::cell($value)),*] };
}
pub(super) use cells;

/// A statement that works on many rows at once, which stand in it as the table `{rows}`, named `r`.
/// `{columns}` is the list of their names.
pub struct SetSql {
    columns: &'static str,
    sql: &'static str,
    sqlite: OnceLock<String>,
    postgres: OnceLock<String>,
}

impl SetSql {
    /// `columns` names the cells of a row, separated by a comma and a space.
    pub const fn new(columns: &'static str, sql: &'static str) -> Self {
        Self { columns, sql, sqlite: OnceLock::new(), postgres: OnceLock::new() }
    }

    fn sqlite(&self) -> &str {
        self.sqlite.get_or_init(|| {
            let columns =
                self.columns.split(", ").enumerate().map(|(index, name)| format!("value->>{index} AS {name}"));
            let columns = columns.collect::<Vec<_>>().join(", ");
            self.sql
                .replace("{columns}", self.columns)
                .replace("{rows}", &format!("(SELECT {columns} FROM jsonb_each($1)) AS r"))
        })
    }

    fn postgres(&self) -> &str {
        self.postgres.get_or_init(|| {
            let arrays = (1..=self.columns.split(", ").count()).map(|index| format!("${index}"));
            let arrays = arrays.collect::<Vec<_>>().join(", ");
            self.sql
                .replace("{columns}", self.columns)
                .replace("{rows}", &format!("unnest({arrays}) AS r({})", self.columns))
        })
    }
}

pub enum Row {
    Sqlite(SqliteRow),
    Postgres(PgRow),
}

impl Row {
    pub fn get<'r, T>(&'r self, index: usize) -> Result<T, StoreError>
    where
        T: Decode<'r, Sqlite> + Decode<'r, Postgres> + Type<Postgres>,
    {
        Ok(match self {
            Self::Sqlite(row) => row.try_get_unchecked(index)?,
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
        serde_json::from_str(text.unwrap_or("null")).map_err(|error| StoreError::Damaged(error.to_string()))
    }
}

fn query<'q, DB: Database>(sql: &'static str, cells: &'q [Cell]) -> Query<'q, DB, DB::Arguments>
where
    Option<i64>: Encode<'q, DB> + Type<DB>,
    Option<&'q str>: Encode<'q, DB> + Type<DB>,
    Option<&'q [u8]>: Encode<'q, DB> + Type<DB>,
{
    cells.iter().fold(sqlx::query(sql), |query, cell| match cell {
        Cell::Int(value) => query.bind(*value),
        Cell::Text(value) => query.bind(value.as_deref()),
        Cell::Bytes(value) => query.bind(*value),
    })
}

fn arrays<'q, const N: usize>(sql: &'static str, rows: &'q [[Cell; N]]) -> Query<'q, Postgres, PgArguments> {
    (0..N).fold(sqlx::query(sql), |query, index| {
        let (mut ints, mut texts) = (Vec::new(), Vec::new());
        for row in rows {
            match &row[index] {
                Cell::Int(value) => ints.push(*value),
                Cell::Text(value) => texts.push(value.as_deref()),
                Cell::Bytes(_) => texts.push(None),
            }
        }
        if texts.is_empty() { query.bind(ints) } else { query.bind(texts) }
    })
}

fn table<const N: usize>(rows: &[[Cell; N]]) -> String {
    json(&rows.iter().map(|row| row.as_slice()).collect::<Vec<_>>())
}

pub enum Connection {
    Sqlite(SqliteConnection),
    Postgres(PgConnection),
}

impl Connection {
    pub fn is_postgres(&self) -> bool {
        matches!(self, Self::Postgres(_))
    }

    pub async fn run(&mut self, sql: &'static str, cells: &[Cell<'_>]) -> Result<Vec<Row>, StoreError> {
        Ok(match self {
            Self::Sqlite(db) => query(sql, cells).map(Row::Sqlite).fetch_all(db).await?,
            Self::Postgres(db) => query(sql, cells).map(Row::Postgres).fetch_all(db).await?,
        })
    }

    /// Runs `sql` once for all `rows`, or not at all if there are none.
    pub async fn run_set<const N: usize>(
        &mut self,
        sql: &'static SetSql,
        rows: Vec<[Cell<'_>; N]>,
    ) -> Result<Vec<Row>, StoreError> {
        Ok(match self {
            _ if rows.is_empty() => Vec::new(),
            Self::Sqlite(db) => sqlx::query(sql.sqlite()).bind(table(&rows)).map(Row::Sqlite).fetch_all(db).await?,
            Self::Postgres(db) => arrays(sql.postgres(), &rows).map(Row::Postgres).fetch_all(db).await?,
        })
    }

    /// Runs statements that the program has put together, with no text of a user's in them.
    pub async fn script(&mut self, sql: String) -> Result<Vec<Row>, StoreError> {
        Ok(match self {
            Self::Sqlite(db) => db.fetch_all(AssertSqlSafe(sql)).await?.into_iter().map(Row::Sqlite).collect(),
            Self::Postgres(db) => db.fetch_all(AssertSqlSafe(sql)).await?.into_iter().map(Row::Postgres).collect(),
        })
    }

    pub async fn close(self) -> Result<(), StoreError> {
        match self {
            Self::Sqlite(db) => db.close().await?,
            Self::Postgres(db) => db.close().await?,
        }
        Ok(())
    }
}

/// Connections that only read, so that a query never waits for the writer.
pub enum Readers {
    Sqlite(SqlitePool),
    Postgres(PgPool),
}

impl Readers {
    pub async fn run(&self, sql: &'static str, cells: &[Cell<'_>]) -> Result<Vec<Row>, StoreError> {
        Ok(match self {
            Self::Sqlite(db) => query(sql, cells).map(Row::Sqlite).fetch_all(db).await?,
            Self::Postgres(db) => query(sql, cells).map(Row::Postgres).fetch_all(db).await?,
        })
    }

    pub async fn run_set<const N: usize>(
        &self,
        sql: &'static SetSql,
        rows: Vec<[Cell<'_>; N]>,
    ) -> Result<Vec<Row>, StoreError> {
        Ok(match self {
            _ if rows.is_empty() => Vec::new(),
            Self::Sqlite(db) => sqlx::query(sql.sqlite()).bind(table(&rows)).map(Row::Sqlite).fetch_all(db).await?,
            Self::Postgres(db) => arrays(sql.postgres(), &rows).map(Row::Postgres).fetch_all(db).await?,
        })
    }

    pub async fn close(&self) {
        match self {
            Self::Sqlite(db) => db.close().await,
            Self::Postgres(db) => db.close().await,
        }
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
    rows.iter().filter_map(|row| read(row).inspect_err(log).ok()).collect()
}
