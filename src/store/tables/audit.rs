//! The table `audit`: the changes that operators have made.
//!
//! An entry is committed before its change begins, so no change can happen without an entry. The
//! outcome is added afterwards.

use crate::model::audit::{AuditAction, AuditRecord};
use crate::model::id::AuditId;
use crate::model::time::Timestamp;
use crate::store::db::{Row, json, params, statements};
use crate::store::{Store, StoreError};

statements! {
    INSERT: Statement = "
        INSERT INTO audit (id, at, actor, source, action)
        VALUES (:id, :at, :actor, :source, :action)";

    SET_OUTCOME: Statement = "UPDATE audit SET status = :status, result = :result WHERE id = :id";

    PAGE: Statement = "
        SELECT id, at, actor, source, action, status, result FROM audit
        WHERE id < :before ORDER BY id DESC LIMIT :limit";
}

impl Store {
    /// Adds an audit entry for an operator's change that is about to begin.
    pub async fn open_audit(&self, action: &AuditAction) -> Result<AuditId, StoreError> {
        let mut transaction = self.begin().await?;
        let id: AuditId = self.new_id();
        let entry = params! {
            id,
            at: Timestamp::now(),
            actor: &action.actor,
            source: &action.source,
            action: &action.action,
        };
        transaction.run(&INSERT, entry).await?;
        transaction.commit().await?;
        Ok(id)
    }

    /// Adds the outcome of a change to its entry: the HTTP status, and a summary of the response.
    pub async fn close_audit(
        &self,
        id: AuditId,
        status: u16,
        result: &serde_json::Value,
    ) -> Result<(), StoreError> {
        let outcome = params! { id, status, result: json(result)? };
        self.database.run_and_commit(&SET_OUTCOME, outcome).await?;
        Ok(())
    }

    /// Returns the entries that are older than `before`, newest first.
    pub async fn audit(
        &self,
        before: AuditId,
        limit: usize,
    ) -> Result<Vec<AuditRecord>, StoreError> {
        let before = self.operator_page_start(before).await?;
        let rows = self.readers().run(&PAGE, params! { before, limit }).await?;
        rows.all(read_record)
    }
}

fn read_record(row: &Row) -> Result<AuditRecord, StoreError> {
    Ok(AuditRecord {
        id: row.get("id")?,
        at: row.get("at")?,
        action: AuditAction {
            actor: row.get("actor")?,
            source: row.get("source")?,
            action: row.get("action")?,
        },
        status: row.optional("status")?,
        result: row.json("result")?,
    })
}
