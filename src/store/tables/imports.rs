//! The tables `import_parts` and `accepted_imports`: imports of subscribers that are too large for
//! one transaction.
//!
//! The parts of an import are stored first, and have no effect. One row in `accepted_imports` then
//! commits the whole import. Each part is deleted in the transaction that applies it.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::model::time::Timestamp;
use crate::store::db::{Connection, Row, params, statements};
use crate::store::{Store, StoreError};

statements! {
    INSERT_PART: Statement = "
        INSERT INTO import_parts (import_id, part, stored_at, changes)
        VALUES (:import_id, :part, :stored_at, :changes)";

    ACCEPT: Statement = "
        INSERT INTO accepted_imports (id, accepted_at) SELECT :import_id, :accepted_at
        WHERE (SELECT COUNT(*) FROM import_parts WHERE import_id = :import_id) = :parts
        RETURNING id";

    NEXT_PART: Statement = "
        SELECT import_id, part FROM accepted_imports a JOIN import_parts p ON p.import_id = a.id
        ORDER BY a.accepted_at, a.id, p.part LIMIT 1";

    ABANDONED_PART: Statement = "
        SELECT import_id, part FROM import_parts
        WHERE stored_at < :before AND import_id NOT IN (SELECT id FROM accepted_imports) LIMIT 1";

    CHANGES: Statement = "
        SELECT changes FROM import_parts WHERE import_id = :import_id AND part = :part";

    DELETE_PART: Statement = "
        DELETE FROM import_parts WHERE import_id = :import_id AND part = :part RETURNING part";

    DELETE_IF_FINISHED: Statement = "
        DELETE FROM accepted_imports WHERE id = :import_id
        AND NOT EXISTS (SELECT 1 FROM import_parts WHERE import_id = :import_id)";
}

/// Names one stored part of an import.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct ImportPartKey {
    pub import_id: i64,
    /// The part's place in the order in which the parts are applied, from 0.
    pub part: usize,
}

impl ImportPartKey {
    fn read(row: &Row) -> Result<Self, StoreError> {
        Ok(Self {
            import_id: row.get("import_id")?,
            part: row.get("part")?,
        })
    }

    /// The name that binds a part's encrypted changes to its row: the `owner` of `Key::seal`.
    fn seal_owner(self) -> String {
        format!("import:{}:{}", self.import_id, self.part)
    }
}

/// Deletes the part `key`, if one is given, and returns whether that part was stored.
pub async fn take_part(
    connection: &Connection,
    key: Option<ImportPartKey>,
) -> Result<bool, StoreError> {
    let Some(ImportPartKey { import_id, part }) = key else {
        return Ok(false);
    };
    let deleted = connection
        .run(&DELETE_PART, params! { import_id, part })
        .await?;
    connection
        .run(&DELETE_IF_FINISHED, params! { import_id })
        .await?;
    Ok(!deleted.is_empty())
}

impl Store {
    /// Stores a part of an import. Its changes hold passwords, so they are encrypted.
    pub async fn store_import_part(
        &self,
        key: ImportPartKey,
        changes: &[impl Serialize],
    ) -> Result<(), StoreError> {
        let row = params! {
            import_id: key.import_id,
            part: key.part,
            stored_at: Timestamp::now(),
            changes: self.key.seal(&key.seal_owner(), &changes)?,
        };
        self.database.run_and_commit(&INSERT_PART, row).await?;
        Ok(())
    }

    /// Commits an import as a whole. Fails unless all its `parts` are stored.
    pub async fn accept_import(&self, import_id: i64, parts: usize) -> Result<(), StoreError> {
        let row = params! { import_id, accepted_at: Timestamp::now(), parts };
        let accepted = self.database.run_and_commit(&ACCEPT, row).await?;
        if accepted.is_empty() {
            // Storing the parts took so long that the first were deleted as abandoned.
            return Err(StoreError::TimedOut);
        }
        Ok(())
    }

    /// Returns the part of an accepted import that must be applied next.
    pub async fn next_import_part(&self) -> Result<Option<ImportPartKey>, StoreError> {
        let rows = self.readers().run(&NEXT_PART, params! {}).await?;
        rows.first(ImportPartKey::read)
    }

    /// Returns the changes of a part. There are none if the part has been applied, or is damaged.
    pub async fn import_changes<T: DeserializeOwned>(
        &self,
        key: ImportPartKey,
    ) -> Result<Vec<T>, StoreError> {
        let ImportPartKey { import_id, part } = key;
        let rows = self
            .readers()
            .run(&CHANGES, params! { import_id, part })
            .await?;

        let unseal = |row: &Row| {
            let sealed: String = row.get("changes")?;
            self.key.unseal::<Vec<T>>(&key.seal_owner(), &sealed)
        };
        Ok(rows.readable_rows(unseal).pop().unwrap_or_default())
    }

    /// Deletes one part that was stored earlier than `before`, and whose import was never accepted.
    pub async fn delete_abandoned_import_part(&self, before: Timestamp) -> Result<(), StoreError> {
        let rows = self
            .readers()
            .run(&ABANDONED_PART, params! { before })
            .await?;
        if let Some(ImportPartKey { import_id, part }) = rows.first(ImportPartKey::read)? {
            self.database
                .run_and_commit(&DELETE_PART, params! { import_id, part })
                .await?;
        }
        Ok(())
    }
}
