//! Reporting orphans: the receipts (DLRs) that have matched no message.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crate::engine::batch::BatchTx;
use crate::model::id::OrphanId;
use crate::model::messaging::incident::{Incident, IncidentKind};
use crate::model::messaging::receipt::Receipt;
use crate::store::StoreError;
use crate::store::tables::orphan_receipts;

/// An orphan is reported only if it is still unmatched after this long. Many SMSCs send a receipt
/// just before the `submit_sm_resp` that it belongs to, and that is no fault.
const REPORT_AFTER: Duration = Duration::from_secs(2);
/// How many orphans may wait to be reported. Further orphans are reported at once.
const MAX_UNREPORTED: usize = 5000;

/// A receipt that has matched nothing so far, with the incident to record if that stays so.
struct Unreported {
    id: OrphanId,
    stored_at: Instant,
    incident: Incident,
}

/// The unmatched receipts that this node has stored and not yet reported to the operator.
#[derive(Default)]
pub struct UnreportedOrphans {
    oldest_first: VecDeque<Unreported>,
    /// How many of the oldest orphans the open transaction has dealt with.
    settled: usize,
}

impl UnreportedOrphans {
    /// Adds a receipt that has just been stored as an orphan. `cause` says why it has no match.
    pub(super) fn add(&mut self, tx: &mut BatchTx, id: OrphanId, receipt: &Receipt, cause: &str) {
        let incident = describe(receipt, cause);
        if self.oldest_first.len() < MAX_UNREPORTED {
            self.oldest_first.push_back(Unreported {
                id,
                stored_at: Instant::now(),
                incident,
            });
        } else {
            tx.outcome.incidents.push(incident);
        }
    }

    /// Reports the orphans that have waited for their `submit_sm_resp` in vain.
    pub async fn report_overdue(&mut self, tx: &mut BatchTx<'_>) -> Result<(), StoreError> {
        let wait = REPORT_AFTER.min(tx.engine.settings.orphan_timeout);
        let overdue = self.oldest_first.iter();
        let overdue = overdue.take_while(|orphan| orphan.stored_at.elapsed() >= wait);
        let overdue: Vec<OrphanId> = overdue.map(|orphan| orphan.id).collect();
        let still_unmatched = orphan_receipts::existing(tx.connection, &overdue).await?;

        // An orphan that has yet to get its second try may still match, so it is reported later.
        let is_settled = |id: &&OrphanId| still_unmatched.get(id) != Some(&true);
        self.settled = overdue.iter().take_while(is_settled).count();
        for orphan in self.oldest_first.iter().take(self.settled) {
            if still_unmatched.contains_key(&orphan.id) {
                tx.outcome.incidents.push(orphan.incident.clone());
            }
        }
        Ok(())
    }

    /// Notes that a transaction has begun. Whatever a failed one had reported is reported again.
    pub fn begin(&mut self) {
        self.settled = 0;
    }

    /// Forgets the orphans that the transaction has dealt with, once it is committed.
    pub fn committed(&mut self) {
        self.oldest_first.drain(..self.settled);
    }
}

fn describe(receipt: &Receipt, cause: &str) -> Incident {
    let [source, _destination] = &receipt.addresses;
    let detail = format!(
        "the receipt with id {} from {source:?} matches no message ({}): {cause}",
        receipt.id, receipt.detail
    );
    let mut incident = Incident::new(IncidentKind::UnmatchedReceipt, detail);
    incident.number = receipt.source_number();
    incident.with_smsc(&receipt.smsc)
}
