//! Partners' mailboxes. A row files a delivery or an inbound message, which stays where it is, in a folder.

use super::round::Round;
use super::sql::{Row, SetSql, cells};
use super::{Store, StoreError};
use crate::model::id::Id;
use crate::model::messaging::delivery::Delivery;
use crate::model::messaging::mailbox::{MailboxEntry, MessageStatus};
use crate::model::messaging::message::Content;
use crate::model::messaging::payload::Payload;
use crate::model::partner::PartnerId;

/// Selects the columns that [`read`] takes, where `$condition` holds.
macro_rules! letters {
    ($condition:literal) => {
        concat!(
            "SELECT m.id, m.folder, m.is_read, d.request_id, COALESCE(q.sender, i.sender), COALESCE(d.written, i.number),
                 COALESCE(q.content, i.content), COALESCE(q.accepted_at, i.received_at), d.state
             FROM mailbox m LEFT JOIN deliveries d ON d.id = m.id LEFT JOIN requests q ON q.id = d.request_id
                 LEFT JOIN inbound i ON i.id = m.id
             WHERE m.partner = $1 AND ",
            $condition
        )
    };
}

fn read(row: &Row) -> Result<MailboxEntry, StoreError> {
    let (status, to, payload, reason) = match row.json::<Option<Delivery>>(8)? {
        Some(sent) => (
            MessageStatus::of_outgoing(sent.status),
            row.get(5)?,
            row.json::<Content>(6)?.into(),
            sent.reason,
        ),
        None => {
            let status = if row.count(2)? > 0 {
                MessageStatus::Read
            } else {
                MessageStatus::Unread
            };
            (
                status,
                row.address(5)?.uri(),
                Payload::Text(row.json(6)?),
                None,
            )
        }
    };
    let (request, from) = (row.get::<Option<i64>>(3)?.map(Id), row.address(4)?);
    Ok(MailboxEntry {
        id: row.id(0)?,
        folder: row.get(1)?,
        status,
        request,
        from,
        to,
        payload,
        at: row.time(7)?,
        reason,
    })
}

impl Store {
    /// The folders that are not empty, each with how many messages it has and how many of them are unread.
    pub async fn folders(
        &self,
        partner: &PartnerId,
    ) -> Result<Vec<(String, usize, usize)>, StoreError> {
        const SELECT: &str =
            "SELECT folder, COUNT(*), COUNT(*) FILTER (WHERE is_read = 0) FROM mailbox
            WHERE partner = $1 GROUP BY folder ORDER BY folder";
        let rows = self.database.readers.run(SELECT, &cells![partner]).await?;
        rows.iter()
            .map(|row| Ok((row.get(0)?, row.count(1)?, row.count(2)?)))
            .collect()
    }

    /// Newest first.
    pub async fn letters(
        &self,
        partner: &PartnerId,
        folder: &str,
        before: Id,
        limit: usize,
    ) -> Result<Vec<MailboxEntry>, StoreError> {
        const SELECT: &str = letters!("m.folder = $2 AND m.id < $3 ORDER BY m.id DESC LIMIT $4");
        self.database
            .readers
            .run(SELECT, &cells![partner, folder, before, limit])
            .await?
            .iter()
            .map(read)
            .collect()
    }

    pub async fn letter(
        &self,
        partner: &PartnerId,
        id: Id,
    ) -> Result<Option<MailboxEntry>, StoreError> {
        self.database
            .readers
            .run(letters!("m.id = $2"), &cells![partner, id])
            .await?
            .first()
            .map(read)
            .transpose()
    }

    /// Changes what is given, and keeps the rest.
    pub async fn change_letter(
        &self,
        partner: &PartnerId,
        id: Id,
        folder: Option<&str>,
        read: Option<bool>,
    ) -> Result<(), StoreError> {
        const UPDATE: &str = "UPDATE mailbox SET folder = COALESCE($3, folder), is_read = COALESCE($4, is_read) WHERE partner = $1 AND id = $2";
        self.database
            .change(UPDATE, &cells![partner, id, folder, read])
            .await
            .map(drop)
    }

    pub async fn delete_letter(&self, partner: &PartnerId, id: Id) -> Result<(), StoreError> {
        self.database
            .change(
                "DELETE FROM mailbox WHERE partner = $1 AND id = $2",
                &cells![partner, id],
            )
            .await
            .map(drop)
    }
}

impl Round<'_> {
    /// Puts a new message into its partner's mailbox.
    pub fn file(&mut self, id: Id, partner: &PartnerId, folder: &'static str, is_read: bool) {
        self.filings
            .push(cells![id, partner.to_string(), folder, is_read]);
    }

    pub async fn insert_filings(&mut self) -> Result<(), StoreError> {
        static INSERT: SetSql = SetSql::new(
            "id, partner, folder, is_read",
            "INSERT INTO mailbox ({columns}) SELECT * FROM {rows}",
        );
        self.connection
            .run_set(&INSERT, std::mem::take(&mut self.filings))
            .await
            .map(drop)
    }

    /// Moves messages that are no longer waiting out of the Outbox.
    pub async fn file_as_sent(&mut self, ids: Vec<Id>) -> Result<(), StoreError> {
        static MOVE: SetSql = SetSql::new(
            "id",
            "UPDATE mailbox SET folder = 'Sent' WHERE id IN (SELECT * FROM {rows})",
        );
        self.connection
            .run_set(&MOVE, ids.into_iter().map(|id| cells![id]).collect())
            .await
            .map(drop)
    }
}
