//! The table `mailbox`: the message folders of partners that use the mailbox paradigm (TR 102
//! 397-4-2, 6.2).
//!
//! A row puts a delivery or an inbound message into a folder. The message itself stays in its own
//! table, under the same id.

use super::inbound::InboundContent;
use crate::model::id::{DeliveryId, MessageId};
use crate::model::messaging::delivery::{Delivery, MessageStatus};
use crate::model::messaging::mailbox::MailboxEntry;
use crate::model::messaging::message::Content;
use crate::model::messaging::payload::Payload;
use crate::model::partner::PartnerId;
use crate::model::sms::address::Address;
use crate::store::db::{Connection, Row, params, statements};
use crate::store::{Store, StoreError};

/// The statement that selects a partner's mailbox entries that meet `$condition`, with the columns
/// that `read_entry` needs.
macro_rules! entries_where {
    ($condition:literal) => {
        concat!(
            "SELECT m.id, m.folder, m.is_read, d.request_id, d.state,
                 COALESCE(q.sender, i.sender) AS sender,
                 COALESCE(d.written, i.number) AS recipient,
                 COALESCE(q.content, i.content) AS content,
                 COALESCE(q.accepted_at, i.received_at) AS created_at
             FROM mailbox m
             LEFT JOIN deliveries d ON d.id = m.id
             LEFT JOIN requests q ON q.id = d.request_id
             LEFT JOIN inbound i ON i.id = m.id
             WHERE m.partner = :partner AND ",
            $condition
        )
    };
}

statements! {
    INSERT: BulkStatement("id bigint, partner text, folder text, is_read bigint") = "
        INSERT INTO mailbox ({columns}) SELECT * FROM {rows}";

    MOVE_TO_SENT: BulkStatement("id bigint") = "
        UPDATE mailbox SET folder = 'Sent' WHERE id IN (SELECT * FROM {rows})";

    FOLDERS: Statement = "
        SELECT folder, COUNT(*) AS total, COUNT(*) FILTER (WHERE is_read = 0) AS unread
        FROM mailbox WHERE partner = :partner GROUP BY folder ORDER BY folder";

    PAGE: Statement =
        entries_where!("m.folder = :folder AND m.id < :before ORDER BY m.id DESC LIMIT :limit");

    FIND: Statement = entries_where!("m.id = :id");

    UPDATE: Statement = "
        UPDATE mailbox SET folder = COALESCE(:folder, folder), is_read = COALESCE(:is_read, is_read)
        WHERE partner = :partner AND id = :id";

    DELETE: Statement = "DELETE FROM mailbox WHERE partner = :partner AND id = :id";
}

/// A message to put into its partner's mailbox.
pub struct NewMailboxEntry {
    pub id: MessageId,
    pub partner: PartnerId,
    pub folder: &'static str,
    pub is_read: bool,
}

pub async fn insert(
    connection: &mut Connection,
    entries: &[NewMailboxEntry],
) -> Result<(), StoreError> {
    let mut rows = Vec::with_capacity(entries.len());
    for entry in entries {
        rows.push(params! {
            id: entry.id,
            partner: &entry.partner,
            folder: entry.folder,
            is_read: entry.is_read,
        });
    }
    connection.run_bulk(&INSERT, rows).await?;
    Ok(())
}

/// Moves outgoing messages to the folder Sent.
pub async fn move_to_sent(
    connection: &mut Connection,
    ids: &[DeliveryId],
) -> Result<(), StoreError> {
    let rows = ids.iter().map(|&id| params! { id }).collect();
    connection.run_bulk(&MOVE_TO_SENT, rows).await?;
    Ok(())
}

/// A folder of a partner's mailbox, with how many messages it has.
pub struct FolderCounts {
    pub name: String,
    pub messages: usize,
    pub unread: usize,
}

impl Store {
    /// Returns a partner's folders that are not empty, by name.
    pub async fn folders(&self, partner: &PartnerId) -> Result<Vec<FolderCounts>, StoreError> {
        let rows = self.readers().run(&FOLDERS, params! { partner }).await?;
        rows.all(|row| {
            Ok(FolderCounts {
                name: row.get("folder")?,
                messages: row.get("total")?,
                unread: row.get("unread")?,
            })
        })
    }

    /// Returns the messages in a folder that are older than `before`, newest first.
    pub async fn mailbox_entries(
        &self,
        partner: &PartnerId,
        folder: &str,
        before: MessageId,
        limit: usize,
    ) -> Result<Vec<MailboxEntry>, StoreError> {
        let before = self.page_start(before).await?;
        let page = params! { partner, folder, before, limit };
        self.readers().run(&PAGE, page).await?.all(read_entry)
    }

    pub async fn mailbox_entry(
        &self,
        partner: &PartnerId,
        id: MessageId,
    ) -> Result<Option<MailboxEntry>, StoreError> {
        let rows = self.readers().run(&FIND, params! { partner, id }).await?;
        rows.first(read_entry)
    }

    /// Changes a message's folder, its read mark, or both. `None` keeps the present value.
    pub async fn update_mailbox_entry(
        &self,
        partner: &PartnerId,
        id: MessageId,
        folder: Option<&str>,
        is_read: Option<bool>,
    ) -> Result<(), StoreError> {
        let change = params! { partner, id, folder, is_read };
        self.database.run_and_commit(&UPDATE, change).await?;
        Ok(())
    }

    pub async fn delete_mailbox_entry(
        &self,
        partner: &PartnerId,
        id: MessageId,
    ) -> Result<(), StoreError> {
        self.database
            .run_and_commit(&DELETE, params! { partner, id })
            .await?;
        Ok(())
    }
}

fn read_entry(row: &Row) -> Result<MailboxEntry, StoreError> {
    match row.json("state")? {
        Some(delivery) => read_outgoing(row, delivery),
        None => read_incoming(row),
    }
}

fn read_outgoing(row: &Row, delivery: Delivery) -> Result<MailboxEntry, StoreError> {
    Ok(MailboxEntry {
        id: row.get("id")?,
        folder: row.get("folder")?,
        status: MessageStatus::of_outgoing(delivery.status),
        request: Some(row.get("request_id")?),
        from: row.get("sender")?,
        to: row.get("recipient")?,
        payload: row.json::<Content>("content")?.into(),
        at: row.get("created_at")?,
        reason: delivery.reason,
    })
}

fn read_incoming(row: &Row) -> Result<MailboxEntry, StoreError> {
    let status = if row.get("is_read")? {
        MessageStatus::Read
    } else {
        MessageStatus::Unread
    };
    Ok(MailboxEntry {
        id: row.get("id")?,
        folder: row.get("folder")?,
        status,
        request: None,
        from: row.get("sender")?,
        to: row.get::<Address>("recipient")?.uri(),
        payload: Payload::Text(InboundContent::read(row)?.text),
        at: row.get("created_at")?,
        reason: None,
    })
}
