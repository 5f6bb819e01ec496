//! The audit trail. An entry is on disk before its change begins, so no change goes without one.

use super::sql::{Row, cells, json};
use super::{Store, StoreError};
use crate::model::audit::{AuditAction, AuditRecord};
use crate::model::id::Id;

impl Store {
    pub async fn open_audit(&self, deed: &AuditAction) -> Result<Id, StoreError> {
        let (mut transaction, id) = (self.database.begin().await?, self.new_ids(1));
        let insert = "INSERT INTO audit (id, actor, source, action) VALUES ($1, $2, $3, $4)";
        transaction
            .run(insert, &cells![id, &deed.actor, &deed.source, &deed.action])
            .await?;
        transaction.commit().await.map(|()| id)
    }

    pub async fn close_audit(
        &self,
        id: Id,
        status: usize,
        result: &serde_json::Value,
    ) -> Result<(), StoreError> {
        self.database
            .change(
                "UPDATE audit SET status = $2, result = $3 WHERE id = $1",
                &cells![id, status, json(result)],
            )
            .await
            .map(drop)
    }

    /// Newest first.
    pub async fn audit(&self, before: Id, limit: usize) -> Result<Vec<AuditRecord>, StoreError> {
        const SELECT: &str = "SELECT id, actor, source, action, status, result FROM audit WHERE id < $1 ORDER BY id DESC LIMIT $2";
        let read = |row: &Row| {
            let deed = AuditAction {
                actor: row.get(1)?,
                source: row.get(2)?,
                action: row.get(3)?,
            };
            Ok(AuditRecord {
                id: row.id(0)?,
                deed,
                status: row.count(4).ok().filter(|status| *status > 0),
                result: row.json(5)?,
            })
        };
        self.database
            .readers
            .run(SELECT, &cells![before, limit])
            .await?
            .iter()
            .map(read)
            .collect()
    }
}
