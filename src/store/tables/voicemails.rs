//! The tables `voicemails`, `voicemail_media` and `uids`: the messages and greetings in voicemail
//! boxes, their audio, and each mailbox's last IMAP UID.

use crate::model::id::VoicemailId;
use crate::model::time::Timestamp;
use crate::model::voicemail::{Folder, StoredMessage};
use crate::store::db::{Connection, Row, json, params, statements};
use crate::store::{Store, StoreError};

statements! {
    FOLDER: Statement = "
        SELECT id, uid, flags, received_at, size, mail FROM voicemails
        WHERE digits = :digits AND folder = :folder ORDER BY uid";

    NEXT_UID: Statement = "SELECT last_uid + 1 AS next_uid FROM uids WHERE digits = :digits";

    TAKE_UID: Statement = "
        INSERT INTO uids (digits, last_uid) VALUES (:digits, 1)
        ON CONFLICT (digits) DO UPDATE SET last_uid = uids.last_uid + 1
        RETURNING last_uid";

    INSERT: Statement = "
        INSERT INTO voicemails (id, digits, folder, uid, received_at, expires_at, size, flags, mail)
        VALUES (:id, :digits, :folder, :uid, :received_at, :expires_at, :size, :flags, :mail)";

    INSERT_MEDIA: Statement = "INSERT INTO voicemail_media (id, media) VALUES (:id, :media)";

    MEDIA: Statement = "SELECT media FROM voicemail_media WHERE id = :id";

    EXPIRED: Statement = "
        SELECT id, digits FROM voicemails
        WHERE expires_at <= :now ORDER BY expires_at LIMIT :limit";

    SAVE_FLAGS: BulkStatement("id bigint, flags text") = "
        UPDATE voicemails SET flags = r.flags FROM {rows} WHERE voicemails.id = r.id";

    DELETE_MEDIA: BulkStatement("id bigint") = "
        DELETE FROM voicemail_media WHERE id IN (SELECT * FROM {rows})";

    DELETE: BulkStatement("id bigint") = "
        DELETE FROM voicemails WHERE id IN (SELECT * FROM {rows})";
}

fn read_message(row: &Row) -> Result<StoredMessage, StoreError> {
    Ok(StoredMessage {
        id: row.get("id")?,
        uid: row.get("uid")?,
        flags: row.json("flags")?,
        received_at: row.get("received_at")?,
        size: row.get("size")?,
        mail: row.json("mail")?,
    })
}

/// Returns all messages of a voicemail folder, by UID. Unlike [`Store::folder`], it runs inside the
/// caller's transaction.
pub async fn folder(
    connection: &mut Connection,
    digits: &str,
    folder: Folder,
) -> Result<Vec<StoredMessage>, StoreError> {
    let rows = connection
        .run(&FOLDER, params! { digits, folder: folder.name() })
        .await?;
    rows.all(read_message)
}

/// Takes the next UID of a subscriber's mailbox. No UID is ever given twice.
pub async fn take_uid(connection: &mut Connection, digits: &str) -> Result<u32, StoreError> {
    let rows = connection.run(&TAKE_UID, params! { digits }).await?;
    rows.single()?.get("last_uid")
}

/// Inserts a message and its media. With no `expires_at`, it is kept until it is deleted.
pub async fn insert(
    connection: &mut Connection,
    digits: &str,
    folder: Folder,
    message: &StoredMessage,
    media: &[u8],
    expires_at: Option<Timestamp>,
) -> Result<(), StoreError> {
    let row = params! {
        id: message.id,
        digits,
        folder: folder.name(),
        uid: message.uid,
        received_at: message.received_at,
        expires_at,
        size: message.size,
        flags: json(&message.flags)?,
        mail: json(&message.mail)?,
    };
    connection.run(&INSERT, row).await?;
    connection
        .run(&INSERT_MEDIA, params! { id: message.id, media })
        .await?;
    Ok(())
}

pub async fn save_flags(
    connection: &mut Connection,
    messages: &[&StoredMessage],
) -> Result<(), StoreError> {
    let mut rows = Vec::with_capacity(messages.len());
    for message in messages {
        rows.push(params! { id: message.id, flags: json(&message.flags)? });
    }
    connection.run_bulk(&SAVE_FLAGS, rows).await?;
    Ok(())
}

/// Deletes messages and their media.
pub async fn delete(connection: &mut Connection, ids: &[VoicemailId]) -> Result<(), StoreError> {
    for statement in [&DELETE_MEDIA, &DELETE] {
        let rows = ids.iter().map(|&id| params! { id }).collect();
        connection.run_bulk(statement, rows).await?;
    }
    Ok(())
}

/// A message whose retention time has passed.
pub struct ExpiredVoicemail {
    pub id: VoicemailId,
    /// The MSISDN of the mailbox's owner, without its plus.
    pub digits: String,
}

impl Store {
    /// Returns all messages of a folder, by UID. The mailbox's quota keeps that list short.
    pub async fn folder(
        &self,
        digits: &str,
        folder: Folder,
    ) -> Result<Vec<StoredMessage>, StoreError> {
        let rows = self
            .readers()
            .run(&FOLDER, params! { digits, folder: folder.name() })
            .await?;
        rows.all(read_message)
    }

    /// Returns the UID that the mailbox's next message will get.
    pub async fn next_uid(&self, digits: &str) -> Result<u32, StoreError> {
        let rows = self.readers().run(&NEXT_UID, params! { digits }).await?;
        let next = rows.first(|row| row.get("next_uid"))?;
        // A mailbox has no row in `uids` before its first message.
        Ok(next.unwrap_or(1))
    }

    /// Returns a message's media, or `None` if the message has been deleted.
    pub async fn media(&self, id: VoicemailId) -> Result<Option<Vec<u8>>, StoreError> {
        let rows = self.readers().run(&MEDIA, params! { id }).await?;
        rows.first(|row| row.get("media"))
    }

    /// Returns up to `limit` expired messages, the longest expired first.
    pub async fn expired_voicemails(
        &self,
        now: Timestamp,
        limit: usize,
    ) -> Result<Vec<ExpiredVoicemail>, StoreError> {
        let rows = self.readers().run(&EXPIRED, params! { now, limit }).await?;
        rows.all(|row| {
            Ok(ExpiredVoicemail {
                id: row.get("id")?,
                digits: row.get("digits")?,
            })
        })
    }
}
