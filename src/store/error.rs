//! The ways in which the store can fail.

use std::path::PathBuf;

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("{}", server_message(.0))]
    Database(sqlx::Error),
    #[error("{0}")]
    Sqlite(#[from] rusqlite::Error),
    #[error("cannot migrate the database: {0}")]
    Migration(#[from] sqlx::migrate::MigrateError),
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
    #[error("too many changes are waiting to be committed")]
    Overloaded,
}

impl From<sqlx::Error> for StoreError {
    fn from(error: sqlx::Error) -> Self {
        Self::Database(error)
    }
}

impl From<tokio::time::error::Elapsed> for StoreError {
    fn from(_: tokio::time::error::Elapsed) -> Self {
        Self::TimedOut
    }
}

/// Returns the database server's own message.
///
/// sqlx appends a line number in PostgreSQL's source code, which an operator would mistake for a
/// line of the configuration file.
fn server_message(error: &sqlx::Error) -> String {
    match error.as_database_error() {
        Some(cause) => cause.message().to_owned(),
        None => error.to_string(),
    }
}
