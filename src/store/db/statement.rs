//! SQL statements with named parameters, and their translation for each database.

use std::sync::OnceLock;

use super::index_lookups;
use crate::store::StoreError;

/// A kind of database.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Backend {
    Sqlite,
    Postgres,
}

/// A statement's SQL text for SQLite and for PostgreSQL, with numbered parameters.
pub struct Sql {
    /// The name of each numbered parameter, in order.
    pub parameters: Vec<&'static str>,
    pub sqlite: String,
    pub postgres: String,
    only_on: Option<Backend>,
}

impl Sql {
    pub fn runs_on(&self, backend: Backend) -> bool {
        self.only_on.is_none_or(|only| only == backend)
    }

    pub fn text_for(&self, backend: Backend) -> Result<&str, StoreError> {
        if !self.runs_on(backend) {
            return Err(StoreError::Misuse(format!("it is not for {backend:?}")));
        }
        Ok(match backend {
            Backend::Sqlite => &self.sqlite,
            Backend::Postgres => &self.postgres,
        })
    }
}

/// A statement that runs once, with parameters written `:name`. Declare it with [`statements!`].
///
/// Text in double brackets, such as `[[FOR UPDATE]]`, is left out on SQLite. For PostgreSQL,
/// [`index_lookups`] rewrites `column IN (SELECT …)`, and `a = table.column` after `{rows}` or
/// `LEFT JOIN`. It needs single spaces around `IN` and `=`.
pub struct Statement {
    text: &'static str,
    only_on: Option<Backend>,
    sql: OnceLock<Sql>,
}

impl Statement {
    pub const fn new(text: &'static str) -> Self {
        Self {
            text,
            only_on: None,
            sql: OnceLock::new(),
        }
    }

    /// Marks a statement whose syntax or tables exist in one kind of database only.
    pub const fn only_on(mut self, backend: Backend) -> Self {
        self.only_on = Some(backend);
        self
    }

    pub fn sql(&self) -> &Sql {
        self.sql.get_or_init(|| {
            let (text, parameters) = number_parameters(self.text);
            Sql {
                parameters,
                sqlite: without_postgres_parts(&text).replace('$', "?"),
                postgres: index_lookups::rewrite(&with_postgres_parts(&text)),
                only_on: self.only_on,
            }
        })
    }
}

/// A statement that works on many rows of parameters. Declare it with [`statements!`].
///
/// In its text, `{rows}` is the table of those rows, which has the alias `r`, and `{columns}` is
/// the list of that table's column names.
///
/// Round trips are the cost on PostgreSQL, so it gets all rows at once, as one array for each
/// column. SQLite has no round trips and runs the statement once for each row. For that
/// translation, `{rows}` must stand in one of these forms:
///
/// - `INSERT INTO t ({columns}) SELECT * FROM {rows}`, with `WHERE true` before any `ON CONFLICT`
/// - `… WHERE a IN (SELECT * FROM {rows})`
/// - `DELETE FROM t USING {rows} WHERE t.a = r.a AND t.b = r.b`
/// - `SELECT … FROM {rows} CROSS JOIN t WHERE t.a = r.a`
/// - `UPDATE t SET b = r.b FROM {rows} WHERE t.a = r.a`
pub struct BulkStatement {
    columns: &'static str,
    text: &'static str,
    only_on: Option<Backend>,
    sql: OnceLock<Sql>,
}

impl BulkStatement {
    /// `columns` declares the table `{rows}`, as in `"id bigint, status text"`.
    pub const fn new(columns: &'static str, text: &'static str) -> Self {
        Self {
            columns,
            text,
            only_on: None,
            sql: OnceLock::new(),
        }
    }

    /// Marks a statement whose syntax or tables exist in one kind of database only.
    pub const fn only_on(mut self, backend: Backend) -> Self {
        self.only_on = Some(backend);
        self
    }

    pub fn sql(&self) -> &Sql {
        self.sql.get_or_init(|| {
            let mut names = Vec::new();
            let mut arrays = Vec::new();
            for (number, column) in (1..).zip(self.columns.split(',')) {
                let column = column.trim();
                // A column without a type gives invalid SQL, which `statement_tests` reports.
                let (name, sql_type) = column.split_once(' ').unwrap_or((column, ""));
                names.push(name);
                arrays.push(format!("${number}::{sql_type}[]"));
            }

            let name_list = names.join(", ");
            let text = self.text.replace("{columns}", &name_list);
            let table = format!("unnest({}) AS r({name_list})", arrays.join(", "));
            Sql {
                sqlite: for_one_row(&without_postgres_parts(&text), &names),
                postgres: index_lookups::rewrite(&with_postgres_parts(&text))
                    .replace("{rows}", &table),
                parameters: names,
                only_on: self.only_on,
            }
        })
    }
}

fn with_postgres_parts(text: &str) -> String {
    text.replace("[[", "").replace("]]", "")
}

fn without_postgres_parts(text: &str) -> String {
    let mut kept = String::new();
    let mut rest = text;
    while let Some((before, bracketed)) = rest.split_once("[[")
        && let Some((_, after)) = bracketed.split_once("]]")
    {
        kept.push_str(before);
        rest = after;
    }
    kept + rest
}

/// Replaces each `:name` by `$1`, `$2` and so on. Returns the new text, and the names in order.
fn number_parameters(text: &'static str) -> (String, Vec<&'static str>) {
    let mut numbered = String::new();
    let mut names = Vec::new();
    let mut rest = text;
    while let Some((before, after)) = rest.split_once(':') {
        numbered.push_str(before);
        let name = leading_identifier(after);
        let is_cast = numbered.ends_with(':');
        let is_in_string = numbered.matches('\'').count() % 2 == 1;
        if name.is_empty() || is_cast || is_in_string {
            numbered.push(':');
            rest = after;
            continue;
        }

        let index = match names.iter().position(|known| *known == name) {
            Some(index) => index,
            None => {
                names.push(name);
                names.len() - 1
            }
        };
        numbered.push_str(&format!("${}", index + 1));
        rest = &after[name.len()..];
    }
    numbered.push_str(rest);
    (numbered, names)
}

fn leading_identifier(text: &str) -> &str {
    let end = text.find(|c: char| !c.is_ascii_alphanumeric() && c != '_');
    &text[..end.unwrap_or(text.len())]
}

/// Rewrites a statement about the table `{rows}` as SQLite's statement about one row, whose columns
/// `names` become the parameters `?1`, `?2` and so on.
fn for_one_row(text: &str, names: &[&str]) -> String {
    let placeholders: Vec<String> = (1..=names.len())
        .map(|number| format!("?{number}"))
        .collect();
    let row = format!("({})", placeholders.join(", "));

    let words: Vec<&str> = text.split_whitespace().collect();
    let text = words
        .join(" ")
        .replace("IN (SELECT * FROM {rows})", &format!("= {row}"))
        .replace("SELECT * FROM {rows} WHERE true", &format!("VALUES {row}"))
        .replace("SELECT * FROM {rows}", &format!("VALUES {row}"))
        .replace("{rows} CROSS JOIN ", "")
        .replace("USING {rows} ", "")
        .replace("FROM {rows} ", "");

    // Replace each `r.name`, a column of `{rows}`, by its numbered parameter.
    let mut rewritten = String::new();
    for word in text.split_inclusive(' ') {
        if let Some(reference) = word.strip_prefix("r.")
            && let name = leading_identifier(reference)
            && let Some(index) = names.iter().position(|known| *known == name)
        {
            rewritten.push_str(&placeholders[index]);
            rewritten.push_str(&reference[name.len()..]);
        } else {
            rewritten.push_str(word);
        }
    }
    rewritten
}

/// Declares a file's statements as statics, and lists them for the test that prepares them all.
///
/// ```text
/// statements! { FIND: Statement = "SELECT … WHERE id = :id"; }
/// statements! { LOCK: Statement on Postgres = "SELECT pg_advisory_lock(:id)"; }
/// statements! { INSERT: BulkStatement("id bigint, name text") = "INSERT INTO …"; }
/// ```
macro_rules! statements {
    ($(
        $(#[$attribute:meta])*
        $name:ident: $kind:ident $(($columns:expr))? $(on $backend:ident)? = $text:expr;
    )+) => {
        $(
            $(#[$attribute])*
            static $name: $crate::store::db::$kind =
                $crate::store::db::$kind::new($($columns,)? $text)
                    $(.only_on($crate::store::db::Backend::$backend))?;
        )+

        #[cfg(test)]
        pub(in crate::store) const STATEMENTS: $crate::store::db::StatementList =
            $crate::store::db::StatementList {
                file: file!(),
                statements: &[$((stringify!($name), &$name)),+],
            };
    };
}
pub(in crate::store) use statements;

/// The statements of one file, each with its name.
#[cfg(test)]
pub struct StatementList {
    pub file: &'static str,
    pub statements: &'static [(&'static str, &'static dyn AnyStatement)],
}

/// What [`Statement`] and [`BulkStatement`] have in common.
#[cfg(test)]
pub trait AnyStatement {
    fn sql(&self) -> &Sql;
}

#[cfg(test)]
mod tests {
    use super::*;

    impl AnyStatement for Statement {
        fn sql(&self) -> &Sql {
            self.sql()
        }
    }

    impl AnyStatement for BulkStatement {
        fn sql(&self) -> &Sql {
            self.sql()
        }
    }

    #[test]
    fn a_name_keeps_its_number_and_casts_and_strings_are_left_alone() {
        let statement = Statement::new("SELECT 0::bigint, 'a:b' WHERE x = :id_2 OR :id IN (:id_2)");
        let sql = statement.sql();

        assert_eq!(sql.parameters, ["id_2", "id"]);
        assert_eq!(
            sql.postgres,
            "SELECT 0::bigint, 'a:b' WHERE x = $1 OR $2 IN ($1)"
        );
        assert_eq!(
            sql.sqlite,
            "SELECT 0::bigint, 'a:b' WHERE x = ?1 OR ?2 IN (?1)"
        );
    }

    #[test]
    fn text_in_double_brackets_is_for_postgresql_only() {
        let statement = Statement::new("SELECT :a[[ FOR UPDATE]], 2[[ SKIP LOCKED]];");
        let sql = statement.sql();

        assert_eq!(sql.postgres, "SELECT $1 FOR UPDATE, 2 SKIP LOCKED;");
        assert_eq!(sql.sqlite, "SELECT ?1, 2;");
    }

    #[test]
    fn a_statement_about_many_rows_becomes_one_about_its_parameters() {
        for (bulk, single) in [
            (
                "INSERT INTO t ({columns}) SELECT * FROM {rows} WHERE true ON CONFLICT DO NOTHING",
                "INSERT INTO t (id, id_2) VALUES (?1, ?2) ON CONFLICT DO NOTHING",
            ),
            (
                "UPDATE t SET a = r.id_2, b = other.id\n FROM {rows} WHERE t.id = r.id",
                "UPDATE t SET a = ?2, b = other.id WHERE t.id = ?1",
            ),
            (
                "SELECT r.id FROM {rows} CROSS JOIN t WHERE (t.id = r.id)",
                "SELECT ?1 FROM t WHERE (t.id = ?1)",
            ),
            (
                "DELETE FROM t USING {rows} WHERE t.a = r.id AND t.b = r.id_2",
                "DELETE FROM t WHERE t.a = ?1 AND t.b = ?2",
            ),
        ] {
            let statement = BulkStatement::new("id bigint, id_2 text", bulk);
            assert_eq!(statement.sql().sqlite, single);
        }
    }
}
