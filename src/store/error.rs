//! The ways in which the store can fail.

use std::error::Error as _;
use std::path::PathBuf;
use std::time::Duration;

use tokio_postgres::error::SqlState;

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("{}", server_message(.0))]
    Database(tokio_postgres::Error),
    #[error("{0}")]
    Sqlite(#[from] rusqlite::Error),
    #[error("cannot migrate the database: {0}")]
    Migration(String),
    /// No connection to PostgreSQL could be opened, for this reason.
    #[error("{0}")]
    Connect(String),
    /// The database is not one that this binary can work on, for this reason.
    #[error("{0}")]
    Unsuitable(String),
    #[error("a newer version of parlayd has changed the database; upgrade this one")]
    SchemaTooNew,
    #[error("the database's address leads to a standby, and not to the primary")]
    Standby,
    #[error(
        "this machine's clock is {} {direction} the database's clock; synchronise them",
        humantime::format_duration(*.skew)
    )]
    ClockSkew {
        skew: Duration,
        direction: &'static str,
    },
    #[error("another parlayd is using this database; stop it first")]
    InUse,
    #[error("{0}: {1}")]
    File(PathBuf, std::io::Error),
    #[error("the key file {0} {1}")]
    Key(PathBuf, &'static str),
    #[error("{0}")]
    Copy(String),
    #[error("a stored value is damaged: {0}")]
    Damaged(String),
    #[error("cannot write a value as JSON: {0}")]
    Serialize(serde_json::Error),
    /// The program used a statement wrongly, for example with a parameter missing.
    #[error("internal error in an SQL statement: {0}")]
    Misuse(String),
    /// The thread that ran a SQLite statement panicked, or the runtime is shutting down.
    #[error("a database task failed: {0}")]
    Task(#[from] tokio::task::JoinError),
    #[error("the database did not answer in time")]
    TimedOut,
    #[error("the connection to the database was lost")]
    ConnectionLost,
    /// The group commit that held the change failed. The writer has logged the cause.
    #[error("the change could not be committed")]
    NotCommitted,
    /// The connection failed during the commit, and the database could not be asked in time.
    #[error("the database was lost during the commit, so the change may have been carried out")]
    CommitUnknown,
    #[error("the change has too many new rows for one transaction")]
    TooLarge,
    #[error("too many changes are waiting to be committed")]
    Overloaded,
}

impl StoreError {
    /// Whether the transaction failed only because of another node's transaction, so that it may
    /// succeed if it is repeated.
    pub fn is_conflict(&self) -> bool {
        let conflicts = [
            SqlState::T_R_DEADLOCK_DETECTED,
            // Another node has used the same idempotency key.
            SqlState::UNIQUE_VIOLATION,
            // Another node has used the rest of a quota.
            SqlState::CHECK_VIOLATION,
            // An earlier statement of the same round trip has failed, perhaps with one of the
            // above.
            SqlState::IN_FAILED_SQL_TRANSACTION,
        ];
        self.sql_state()
            .is_some_and(|state| conflicts.contains(state))
    }

    /// Whether PostgreSQL has refused a value, and not the statement, so that the transaction may
    /// succeed without the row that has that value.
    pub fn is_bad_value(&self) -> bool {
        // The SQLSTATE classes "data exception" and "program limit exceeded".
        self.sql_state()
            .is_some_and(|state| matches!(state.code().get(..2), Some("22" | "54")))
    }

    /// Whether a statement has named a table that the database does not have.
    pub(super) fn is_missing_table(&self) -> bool {
        match self {
            // SQLite has no code of its own for this error.
            Self::Sqlite(error) => error.to_string().starts_with("no such table"),
            _ => self.sql_state() == Some(&SqlState::UNDEFINED_TABLE),
        }
    }

    /// The SQLSTATE with which PostgreSQL has refused a statement.
    pub(super) fn sql_state(&self) -> Option<&SqlState> {
        match self {
            Self::Database(error) => error.code(),
            _ => None,
        }
    }
}

impl From<tokio_postgres::Error> for StoreError {
    fn from(error: tokio_postgres::Error) -> Self {
        if error.is_closed() {
            return Self::ConnectionLost;
        }
        Self::Database(error)
    }
}

impl From<tokio::time::error::Elapsed> for StoreError {
    fn from(_: tokio::time::error::Elapsed) -> Self {
        Self::TimedOut
    }
}

/// Returns the database server's own message, or else the driver's message with its cause.
///
/// The server's DETAIL is left out, because it may quote a row, and so the text of a message.
fn server_message(error: &tokio_postgres::Error) -> String {
    match (error.as_db_error(), error.source()) {
        (Some(refusal), _) => refusal.message().to_owned(),
        (None, Some(cause)) => format!("{error}: {cause}"),
        (None, None) => error.to_string(),
    }
}
