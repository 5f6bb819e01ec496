//! Talking to a database: connections, transactions, statements and rows.
//!
//! Code in `tables` and `upkeep` declares a statement once, gives its parameters by name, and reads
//! its columns by name. This folder makes that work on both SQLite and PostgreSQL.
//!
//! ```text
//! statements! { FIND: Statement = "SELECT since FROM partners WHERE id = :partner"; }
//!
//! let rows = connection.run(&FIND, params! { partner: &partner.id }).await?;
//! let first_id: Id = rows.single()?.get("since")?;
//! ```

pub(super) mod cluster_state;
mod connection;
pub(super) mod database;
mod index_lookups;
mod key;
mod location;
pub(super) mod locks;
pub(super) mod migrations;
mod notify;
mod parameter;
pub(super) mod postgres;
pub(super) mod readers;
mod row;
mod schema;
pub(super) mod sqlite;
mod statement;
pub(super) mod transaction;

use std::time::Duration;

pub use self::cluster_state::MAX_CLOCK_SKEW;
pub use self::connection::Connection;
pub(super) use self::database::Database;
pub use self::key::Key;
pub use self::location::Location;
pub(super) use self::location::{USE_LOCK, take_use_lock};
pub use self::locks::{Access, LockClass};
pub use self::notify::{Listener, Topic};
pub(super) use self::parameter::{Param, ToValue, Value, json, params};
pub(super) use self::readers::Readers;
pub(super) use self::row::{FromColumn, Row, Rows};
pub use self::sqlite::spawn_on_own_thread;
pub(super) use self::statement::{Backend, BulkStatement, Statement, statements};
#[cfg(test)]
pub(super) use self::statement::{Sql, StatementList};
pub use self::transaction::Transaction;

/// How many read-only connections a node opens at most.
const MAX_READERS: u32 = 4;
/// How long to wait for a connection or a lock before reporting that the store is unavailable.
const WAIT_LIMIT: Duration = Duration::from_secs(5);
