//! Reporting and deleting orphans: the receipts (DLRs) that have matched no message.

use std::collections::VecDeque;
use std::time::Duration;

use crate::engine::batch::{BatchTx, SWEEP_LIMIT};
use crate::model::id::{IdType, OrphanId};
use crate::model::messaging::incident::{Incident, IncidentKind};
use crate::model::messaging::receipt::Receipt;
use crate::model::sms::address::Address;
use crate::store::StoreError;
use crate::store::tables::orphan_receipts;

/// An orphan is reported only if it is still unmatched after this long. Many SMSCs send a receipt
/// just before the `submit_sm_resp` that it belongs to, and that is no fault.
const REPORT_AFTER: Duration = Duration::from_secs(2);
/// How many orphans may wait to be reported. Further orphans are reported at once.
const MAX_UNREPORTED: usize = 5000;
/// A receipt's source address with at least this many digits is taken for an MSISDN.
const MIN_MSISDN_DIGITS: usize = 9;

/// This node's newest orphans, oldest first, each with the incident to record if it stays
/// unmatched.
#[derive(Default)]
pub struct UnreportedOrphans(VecDeque<(OrphanId, Incident)>);

impl UnreportedOrphans {
    /// Adds a receipt that has just been stored as an orphan. `cause` says why it has no match.
    pub(super) fn add(&mut self, tx: &mut BatchTx, id: OrphanId, receipt: &Receipt, cause: &str) {
        let incident = describe(receipt, cause);
        if self.0.len() < MAX_UNREPORTED {
            self.0.push_back((id, incident));
        } else {
            tx.outcome.incidents.push(incident);
        }
    }

    /// Reports the orphans that have waited for their `submit_sm_resp` in vain.
    pub async fn report_overdue(&mut self, tx: &mut BatchTx<'_>) -> Result<(), StoreError> {
        let made_by = tx.now - REPORT_AFTER.min(tx.engine.settings.orphan_timeout);
        let overdue = self.0.iter().map(|(id, _)| *id);
        let overdue: Vec<OrphanId> = overdue.take_while(|id| id.made_at() <= made_by).collect();

        let still_unmatched = orphan_receipts::existing(tx.connection, &overdue).await?;
        for (id, incident) in self.0.drain(..overdue.len()) {
            if still_unmatched.contains(&id) {
                tx.outcome.incidents.push(incident);
            }
        }
        Ok(())
    }
}

fn describe(receipt: &Receipt, cause: &str) -> Incident {
    let [source, _destination] = &receipt.addresses;
    let detail = format!(
        "the receipt with id {} from {source:?} matches no message ({}): {cause}",
        receipt.id, receipt.detail
    );
    let incident = Incident::new(IncidentKind::UnmatchedReceipt, detail).with_smsc(&receipt.smsc);

    let digits = source.trim_start_matches(['+', '0']);
    if digits.len() >= MIN_MSISDN_DIGITS && digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return incident.with_number(Address::International(digits.to_owned()));
    }
    incident
}

/// Deletes the orphans that have waited too long for a match.
pub async fn expire_orphans(tx: &mut BatchTx<'_>) -> Result<(), StoreError> {
    let oldest_kept = tx.now - tx.engine.settings.orphan_timeout;
    let deleted = orphan_receipts::delete_older(tx.connection, oldest_kept, SWEEP_LIMIT).await?;
    tx.outcome.expired_receipts = deleted.receipts;
    tx.note_swept(deleted.rows);
    Ok(())
}
