//! The messages and greetings in voicemail boxes.

use super::sql::{Row, SetSql, cells, json};
use super::{MailboxTx, Store, StoreError};
use crate::model::id::Id;
use crate::model::time::Timestamp;
use crate::model::voicemail::{Folder, StoredMessage};

const FOLDER: &str = "SELECT id, uid, flags, received_at, size, mail FROM voicemails WHERE digits = $1 AND folder = $2 ORDER BY uid";

fn uid(row: &Row, index: usize) -> Result<u32, StoreError> {
    u32::try_from(row.count(index)?)
        .map_err(|_| StoreError::Damaged("a UID is out of range".to_owned()))
}

fn read(row: &Row) -> Result<StoredMessage, StoreError> {
    Ok(StoredMessage {
        id: row.id(0)?,
        uid: uid(row, 1)?,
        flags: row.json(2)?,
        received_at: row.time(3)?,
        size: row.count(4)?,
        mail: row.json(5)?,
    })
}

impl Store {
    /// In the order of their UIDs. The quota keeps a folder small enough to read whole.
    pub async fn folder(
        &self,
        digits: &str,
        folder: Folder,
    ) -> Result<Vec<StoredMessage>, StoreError> {
        self.database
            .readers
            .run(FOLDER, &cells![digits, folder.name()])
            .await?
            .iter()
            .map(read)
            .collect()
    }

    pub async fn next_uid(&self, digits: &str) -> Result<u32, StoreError> {
        let rows = self
            .database
            .readers
            .run(
                "SELECT last_uid + 1 FROM uids WHERE digits = $1",
                &cells![digits],
            )
            .await?;
        rows.first().map_or(Ok(1), |row| uid(row, 0))
    }

    /// `None` if the message has been deleted.
    pub async fn media(&self, id: Id) -> Result<Option<Vec<u8>>, StoreError> {
        let rows = self
            .database
            .readers
            .run(
                "SELECT media FROM voicemail_media WHERE id = $1",
                &cells![id],
            )
            .await?;
        rows.first().map(|row| row.get(0)).transpose()
    }

    /// The messages whose time is up, each with the digits of its owner.
    pub async fn expired_voicemails(
        &self,
        now: Timestamp,
        limit: usize,
    ) -> Result<Vec<(Id, String)>, StoreError> {
        const SELECT: &str =
            "SELECT id, digits FROM voicemails WHERE expires_at <= $1 ORDER BY expires_at LIMIT $2";
        self.database
            .readers
            .run(SELECT, &cells![now, limit])
            .await?
            .iter()
            .map(|row| Ok((row.id(0)?, row.get(1)?)))
            .collect()
    }
}

impl MailboxTx<'_> {
    pub async fn folder(
        &mut self,
        digits: &str,
        folder: Folder,
    ) -> Result<Vec<StoredMessage>, StoreError> {
        self.transaction
            .run(FOLDER, &cells![digits, folder.name()])
            .await?
            .iter()
            .map(read)
            .collect()
    }

    /// Stores a message, and gives it its id and UID.
    pub async fn add(
        &mut self,
        digits: &str,
        folder: Folder,
        message: &mut StoredMessage,
        media: &[u8],
        expires_at: Option<Timestamp>,
    ) -> Result<(), StoreError> {
        const NEXT_UID: &str = "INSERT INTO uids (digits, last_uid) VALUES ($1, 1)
            ON CONFLICT (digits) DO UPDATE SET last_uid = uids.last_uid + 1 RETURNING last_uid";
        const INSERT: &str =
            "INSERT INTO voicemails (id, digits, folder, uid, received_at, expires_at, size, flags, mail)
            VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9)";
        let rows = self.transaction.run(NEXT_UID, &cells![digits]).await?;
        (message.id, message.uid) = (
            self.store.new_ids(1),
            rows.first().map_or(Ok(1), |row| uid(row, 0))?,
        );
        let StoredMessage {
            id,
            uid,
            flags,
            received_at,
            size,
            mail,
        } = &*message;
        let row = cells![
            *id,
            digits,
            folder.name(),
            *uid,
            *received_at,
            expires_at,
            *size,
            json(flags),
            json(mail)
        ];
        self.transaction.run(INSERT, &row).await?;
        self.transaction
            .run(
                "INSERT INTO voicemail_media (id, media) VALUES ($1, $2)",
                &cells![*id, media],
            )
            .await
            .map(drop)
    }

    pub async fn save_flags(&mut self, messages: &[&StoredMessage]) -> Result<(), StoreError> {
        static UPDATE: SetSql = SetSql::new(
            "id, flags",
            "UPDATE voicemails SET flags = r.flags FROM {rows} WHERE voicemails.id = r.id",
        );
        self.transaction
            .run_set(
                &UPDATE,
                messages
                    .iter()
                    .map(|message| cells![message.id, json(&message.flags)])
                    .collect(),
            )
            .await
            .map(drop)
    }

    pub async fn remove(&mut self, ids: &[Id]) -> Result<(), StoreError> {
        static MEDIA: SetSql = SetSql::new(
            "id",
            "DELETE FROM voicemail_media WHERE id IN (SELECT * FROM {rows})",
        );
        static MESSAGES: SetSql = SetSql::new(
            "id",
            "DELETE FROM voicemails WHERE id IN (SELECT * FROM {rows})",
        );
        for sql in [&MEDIA, &MESSAGES] {
            self.transaction
                .run_set(sql, ids.iter().map(|id| cells![*id]).collect())
                .await?;
        }
        Ok(())
    }
}
