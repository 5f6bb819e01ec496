//! The tables `voicemails` and `voicemail_media`: the messages and greetings in voicemail boxes,
//! and their audio. A message without attachments has no row in `voicemail_media`.

use std::collections::BTreeMap;

use super::uids;
use crate::model::id::VoicemailId;
use crate::model::time::Timestamp;
use crate::model::voicemail::{Flags, Folder, StoredMessage};
use crate::store::db::{Connection, Row, json, params, statements};
use crate::store::{Store, StoreError};

statements! {
    FOLDER: Statement = "
        SELECT id, uid, flags, received_at, size, mail FROM voicemails
        WHERE digits = :digits AND folder = :folder ORDER BY uid";

    OF_MAILBOXES: BulkStatement("digits text") = "
        SELECT v.digits, folder, id, uid, flags, received_at, size, mail
        FROM {rows} CROSS JOIN voicemails v WHERE v.digits = r.digits ORDER BY uid";

    INSERT: BulkStatement(
        "id bigint, digits text, folder text, uid bigint, received_at bigint, expires_at bigint,
         size bigint, flags text, mail text"
    ) = "INSERT INTO voicemails ({columns}) SELECT * FROM {rows}";

    INSERT_MEDIA: Statement = "INSERT INTO voicemail_media (id, media) VALUES (:id, :media)";

    COPY_MEDIA: BulkStatement("id bigint, original bigint") = "
        INSERT INTO voicemail_media (id, media)
        SELECT r.id, (SELECT media FROM voicemail_media m WHERE m.id = r.original)
        FROM {rows} WHERE true";

    MEDIA: Statement = "
        SELECT media FROM voicemails v LEFT JOIN voicemail_media m ON m.id = v.id WHERE v.id = :id";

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

/// The folders of one mailbox, each in the order of its UIDs.
pub struct MailboxContents {
    inbox: Vec<StoredMessage>,
    greetings: Vec<StoredMessage>,
    last_uid: u32,
}

impl MailboxContents {
    pub fn folder(&self, folder: Folder) -> &[StoredMessage] {
        match folder {
            Folder::Inbox => &self.inbox,
            Folder::Greetings => &self.greetings,
        }
    }

    pub fn folder_mut(&mut self, folder: Folder) -> &mut Vec<StoredMessage> {
        match folder {
            Folder::Inbox => &mut self.inbox,
            Folder::Greetings => &mut self.greetings,
        }
    }

    /// Returns the UID for a new message. [`insert`] records that it has been used.
    pub fn take_uid(&mut self) -> Result<u32, StoreError> {
        self.last_uid = uids::after(self.last_uid)?;
        Ok(self.last_uid)
    }
}

/// A message or a greeting to insert.
pub struct NewVoicemail {
    /// The MSISDN of the mailbox's owner, without its plus.
    pub digits: String,
    pub folder: Folder,
    pub message: StoredMessage,
    pub has_media: bool,
    /// With `None`, the message is kept until it is deleted.
    pub expires_at: Option<Timestamp>,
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

/// Loads the contents of each of `mailboxes`, which are given and returned by their digits.
pub async fn load_contents(
    connection: &Connection,
    mailboxes: &[&str],
) -> Result<BTreeMap<String, MailboxContents>, StoreError> {
    let mut rows = Vec::with_capacity(mailboxes.len());
    for &digits in mailboxes {
        rows.push(params! { digits });
    }
    let (last_uids, messages) = tokio::try_join!(
        uids::load_last(connection, mailboxes),
        connection.run_bulk(&OF_MAILBOXES, rows),
    )?;

    let mut by_digits = BTreeMap::new();
    for (digits, last_uid) in last_uids {
        let empty = MailboxContents {
            inbox: Vec::new(),
            greetings: Vec::new(),
            last_uid,
        };
        by_digits.insert(digits, empty);
    }

    let read = |row: &Row| {
        let digits: String = row.get("digits")?;
        let folder = if row.get::<String>("folder")? == Folder::Inbox.name() {
            Folder::Inbox
        } else {
            Folder::Greetings
        };
        Ok((digits, folder, read_message(row)?))
    };
    for (digits, folder, message) in messages.readable_rows(read) {
        if let Some(contents) = by_digits.get_mut(&digits) {
            contents.folder_mut(folder).push(message);
        }
    }
    Ok(by_digits)
}

/// Stores `media` under each of `ids`. The bytes are sent to the database only once.
pub async fn insert_media(
    connection: &Connection,
    ids: &[VoicemailId],
    media: &[u8],
) -> Result<(), StoreError> {
    let Some((&original, copies)) = ids.split_first() else {
        return Ok(());
    };
    connection
        .run(&INSERT_MEDIA, params! { id: original, media })
        .await?;

    let rows = copies.iter().map(|&id| params! { id, original }).collect();
    connection.run_bulk(&COPY_MEDIA, rows).await?;
    Ok(())
}

/// Inserts messages without their media, and records their UIDs as used. The messages of each
/// mailbox must be in the order of their UIDs.
pub async fn insert(connection: &Connection, messages: &[NewVoicemail]) -> Result<(), StoreError> {
    let mut rows = Vec::with_capacity(messages.len());
    let mut last_uids = BTreeMap::new();
    for new in messages {
        let message = &new.message;
        last_uids.insert(new.digits.as_str(), message.uid);
        rows.push(params! {
            id: message.id,
            digits: &new.digits,
            folder: new.folder.name(),
            uid: message.uid,
            received_at: message.received_at,
            expires_at: new.expires_at,
            size: message.size,
            flags: json(&message.flags)?,
            mail: json(&message.mail)?,
        });
    }
    connection.run_bulk(&INSERT, rows).await?;
    uids::save_last(connection, last_uids).await
}

pub async fn save_flags(
    connection: &Connection,
    new_flags: &BTreeMap<VoicemailId, Flags>,
) -> Result<(), StoreError> {
    let mut rows = Vec::with_capacity(new_flags.len());
    for (&id, flags) in new_flags {
        rows.push(params! { id, flags: json(flags)? });
    }
    connection.run_bulk(&SAVE_FLAGS, rows).await?;
    Ok(())
}

/// Deletes messages and their media.
pub async fn delete(connection: &Connection, ids: &[VoicemailId]) -> Result<(), StoreError> {
    let rows = ids.iter().map(|&id| params! { id }).collect();
    connection.run_bulk(&DELETE, rows).await?;
    delete_media(connection, ids).await
}

pub async fn delete_media(connection: &Connection, ids: &[VoicemailId]) -> Result<(), StoreError> {
    let rows = ids.iter().map(|&id| params! { id }).collect();
    connection.run_bulk(&DELETE_MEDIA, rows).await?;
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

    /// Returns a message's media, or `None` if the message has been deleted.
    pub async fn media(&self, id: VoicemailId) -> Result<Option<Vec<u8>>, StoreError> {
        let rows = self.readers().run(&MEDIA, params! { id }).await?;
        rows.first(|row| Ok(row.optional("media")?.unwrap_or_default()))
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
