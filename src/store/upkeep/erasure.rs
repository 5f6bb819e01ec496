//! The statements that erase what is stored about one phone. `engine::commit::erasure` runs them.

use super::retention::{self, RequestExtent};
use crate::model::id::{CallbackId, DeliveryId, RequestId};
use crate::model::messaging::notification::Notification;
use crate::model::sms::address::Address;
use crate::store::db::{Connection, params, statements};
use crate::store::{Store, StoreError};

/// The text that replaces an erased number in a row that must stay.
pub const ERASED: &str = "erased";
/// How many of an MSISDN's last digits are looked for in free text. National and international
/// spellings of a number differ only in their first digits.
const SIGNIFICANT_DIGITS: usize = 8;

statements! {
    BLANK_RECIPIENTS: BulkStatement("id bigint, replacement text") = "
        UPDATE deliveries SET written = r.replacement, number = NULL FROM {rows}
        WHERE deliveries.id = r.id
        RETURNING request_id";

    WITHOUT_RECIPIENTS: BulkStatement("id bigint") = "
        SELECT q.id, q.recipients FROM {rows} CROSS JOIN requests q
        WHERE q.id = r.id AND NOT EXISTS (
            SELECT 1 FROM deliveries d
            WHERE d.id >= q.id AND d.id < q.id + q.recipients AND d.number IS NOT NULL)";

    /// Deletes a phone's conversations. The table's key begins with the service number, so the
    /// statement steps from each of the few service numbers to the next, and looks up the phone
    /// under each.
    DELETE_CONVERSATIONS: Statement = "
        WITH RECURSIVE numbers (number) AS (
            SELECT MIN(number) FROM conversations
            UNION ALL
            SELECT (SELECT MIN(c.number) FROM conversations c WHERE c.number > n.number)
            FROM numbers n WHERE n.number IS NOT NULL)
        DELETE FROM conversations WHERE phone = :digits AND number IN (SELECT number FROM numbers)";

    DELETE_ASSEMBLIES: Statement = "DELETE FROM assemblies WHERE sender = :phone";
    DELETE_ORPHANS: Statement = "DELETE FROM orphan_receipts WHERE receipt LIKE :pattern";

    DELETE_INCIDENTS: Statement = "
        DELETE FROM incidents
        WHERE number = :phone OR number LIKE :pattern OR detail LIKE :pattern";

    DELETE_TRACED_PDUS: Statement = "
        DELETE FROM traced_pdus
        WHERE pdu LIKE :pattern OR trace IN (SELECT id FROM traces WHERE number = :phone)";
    DELETE_TRACES: Statement = "DELETE FROM traces WHERE number = :phone";

    BLANK_AUDIT: Statement = "
        UPDATE audit SET action = replace(action, :digits, :replacement), result = NULL
        WHERE action LIKE :pattern OR result LIKE :pattern";

    NOTIFICATIONS: Statement = "
        SELECT id, news FROM callbacks WHERE id > :after AND id < :settled
        ORDER BY id LIMIT :limit";
    DELETE_CALLBACK: Statement = "DELETE FROM callbacks WHERE id = :id RETURNING id";
}

/// Erases the recipients of deliveries.
///
/// If the request still has other recipients, the delivery's row stays, with [`ERASED`] for the
/// number. A request that has no recipient left is deleted.
pub async fn erase_recipients(
    connection: &mut Connection,
    deliveries: &[DeliveryId],
) -> Result<(), StoreError> {
    retention::unindex_deliveries(connection, deliveries).await?;

    let rows = deliveries
        .iter()
        .map(|&id| params! { id, replacement: ERASED })
        .collect();
    let blanked = connection.run_bulk(&BLANK_RECIPIENTS, rows).await?;
    let mut requests: Vec<RequestId> = blanked.readable_rows(|row| row.get("request_id"));
    requests.sort_unstable();
    requests.dedup();

    let rows = requests.into_iter().map(|id| params! { id }).collect();
    let emptied = connection.run_bulk(&WITHOUT_RECIPIENTS, rows).await?;
    let emptied = emptied.readable_rows(RequestExtent::read);
    retention::delete_requests(connection, &emptied).await?;
    Ok(())
}

/// Deletes a phone's conversations, unfinished long messages and unmatched receipts, and removes
/// its number from the audit trail.
pub async fn erase_other_traces(
    connection: &mut Connection,
    phone: &Address,
) -> Result<(), StoreError> {
    let digits = phone.bare();
    connection
        .run(&DELETE_CONVERSATIONS, params! { digits })
        .await?;
    connection
        .run(&DELETE_ASSEMBLIES, params! { phone })
        .await?;
    let pattern = format!("%\"{digits}\"%");
    connection.run(&DELETE_ORPHANS, params! { pattern }).await?;

    // A short code is left in the audit trail, where its few digits may also occur by chance.
    if matches!(phone, Address::International(_)) {
        let pattern = format!("%{digits}%");
        let params = params! { digits, replacement: ERASED, pattern };
        connection.run(&BLANK_AUDIT, params).await?;
    }
    Ok(())
}

/// Deletes the incidents and the traced PDUs that name a phone, and the traces of its number.
pub async fn erase_diagnostics(
    connection: &mut Connection,
    phone: &Address,
) -> Result<(), StoreError> {
    // A short code is not looked for in free text, where its few digits may also occur by chance.
    let pattern = match phone {
        Address::International(digits) => {
            let start = digits.len().saturating_sub(SIGNIFICANT_DIGITS);
            Some(format!("%{}%", &digits[start..]))
        }
        Address::Short(_) | Address::Name(_) => None,
    };

    let params = params! { phone, pattern: pattern.as_ref() };
    connection.run(&DELETE_INCIDENTS, params).await?;

    // In the JSON of a PDU, a short code is a whole string.
    let pattern = pattern.unwrap_or_else(|| format!("%\"{}\"%", phone.bare()));
    let params = params! { pattern, phone };
    connection.run(&DELETE_TRACED_PDUS, params).await?;
    connection.run(&DELETE_TRACES, params! { phone }).await?;
    Ok(())
}

impl Store {
    /// Returns the ids and contents of the waiting callbacks whose ids are greater than `after`, in
    /// the order of their ids.
    pub async fn pending_notifications(
        &self,
        after: CallbackId,
        limit: usize,
    ) -> Result<Vec<(CallbackId, Notification)>, StoreError> {
        let settled: CallbackId = self.settled_id().await?;
        let rows = self
            .readers()
            .run(&NOTIFICATIONS, params! { after, settled, limit })
            .await?;
        Ok(rows.readable_rows(|row| Ok((row.get("id")?, row.json("news")?))))
    }

    /// Deletes a callback, and returns whether it still existed.
    pub async fn delete_callback(&self, id: CallbackId) -> Result<bool, StoreError> {
        let deleted = self
            .database
            .run_and_commit(&DELETE_CALLBACK, params! { id })
            .await?;
        Ok(!deleted.is_empty())
    }
}
