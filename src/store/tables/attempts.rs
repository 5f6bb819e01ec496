//! The table `attempts`: each try at a callback, kept for the timeline of its message.

use crate::model::id::MessageId;
use crate::model::messaging::notification::AttemptOutcome;
use crate::model::messaging::search::AttemptRecord;
use crate::store::db::{Connection, Row, params, statements};
use crate::store::{Store, StoreError};

/// The value of the column `error` for a callback that was discarded instead of sent.
const DISCARDED: &str = "the partner was deleted";

statements! {
    INSERT: BulkStatement(
        "subject bigint, at bigint, callback bigint, endpoint text, error text, retry_at bigint"
    ) = "INSERT INTO attempts ({columns}) SELECT * FROM {rows} WHERE true ON CONFLICT DO NOTHING";

    LATEST: Statement = "
        SELECT at, callback, endpoint, error, retry_at FROM attempts
        WHERE subject = :subject ORDER BY at DESC LIMIT :limit";
}

/// An attempt at a callback, with the message that the callback is about.
pub struct AttemptRow {
    pub subject: MessageId,
    pub record: AttemptRecord,
}

pub async fn insert(connection: &Connection, attempts: &[AttemptRow]) -> Result<(), StoreError> {
    let mut rows = Vec::with_capacity(attempts.len());
    for AttemptRow { subject, record } in attempts {
        let (error, retry_at) = match &record.attempt {
            AttemptOutcome::Done => (None, None),
            AttemptOutcome::Discarded => (Some(DISCARDED), None),
            AttemptOutcome::Failed {
                error, retry_at, ..
            } => (Some(error.as_str()), *retry_at),
        };
        rows.push(params! {
            subject: *subject,
            at: record.at,
            callback: record.callback,
            endpoint: &record.endpoint,
            error,
            retry_at,
        });
    }
    connection.run_bulk(&INSERT, rows).await?;
    Ok(())
}

fn read_attempt(row: &Row) -> Result<AttemptRecord, StoreError> {
    let attempt = match row.optional::<String>("error")? {
        None => AttemptOutcome::Done,
        Some(error) if error == DISCARDED => AttemptOutcome::Discarded,
        Some(error) => AttemptOutcome::Failed {
            error,
            retry_at: row.optional("retry_at")?,
            // The table has no column for a pause, which the text of the error describes.
            paused_until: None,
        },
    };
    Ok(AttemptRecord {
        at: row.get("at")?,
        callback: row.get("callback")?,
        endpoint: row.get("endpoint")?,
        attempt,
    })
}

impl Store {
    /// Returns the latest `limit` attempts at callbacks about a message, oldest first.
    pub async fn attempts(
        &self,
        subject: MessageId,
        limit: usize,
    ) -> Result<Vec<AttemptRecord>, StoreError> {
        let rows = self
            .readers()
            .run(&LATEST, params! { subject, limit })
            .await?;
        let mut attempts = rows.all(read_attempt)?;
        attempts.reverse();
        Ok(attempts)
    }
}
