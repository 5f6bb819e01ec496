//! Reading everything that a transaction needs for matching receipts, in one round trip.

use futures_util::try_join;

use super::candidates::Candidates;
use super::id_forms::IdForms;
use crate::engine::batch::BatchTx;
use crate::engine::queue::{Batch, JobResult};
use crate::model::id::{DeliveryId, OrphanId};
use crate::model::messaging::delivery::DeliveryEvent;
use crate::model::messaging::smsc_id;
use crate::store::StoreError;
use crate::store::tables::id_forms;
use crate::store::tables::open_parts::{self, OpenPart, PartKey};
use crate::store::tables::orphan_receipts::{self, Orphan};

/// What the store has about the message ids in a batch's receipts and `submit_sm_resp`s.
pub struct StoredMatches<'b> {
    pub(super) candidates: Candidates,
    pub(super) forms: IdForms,
    /// The parts that await a receipt under one of those ids.
    pub(super) parts: Vec<OpenPart>,
    /// The stored unmatched receipts (orphans) that name an id which the SMSC has just given out.
    pub(super) orphans: Vec<Orphan>,
    /// The batch's orphans that are due their second try, and have not matched meanwhile.
    pub(super) unchecked_orphans: Vec<&'b Orphan>,
}

impl<'b> StoredMatches<'b> {
    pub async fn look_up(tx: &BatchTx<'_>, batch: &'b Batch) -> Result<Self, StoreError> {
        let accounts = tx.engine.routing.lock().table().accounts.clone();
        let candidates = Candidates::new(accounts.clone());
        let issued = issued_ids(&candidates, &batch.job_results.items);
        let wanted = wanted_ids(&candidates, batch, &issued);
        let unchecked = &batch.unchecked_orphans.items;

        let read_forms = async {
            if wanted.is_empty() {
                return Ok(Default::default());
            }
            id_forms::all(tx.connection).await
        };
        let unchecked_ids: Vec<OrphanId> = unchecked.iter().map(|orphan| orphan.id).collect();
        let (existing, parts, orphans, forms) = try_join!(
            orphan_receipts::existing(tx.connection, &unchecked_ids),
            open_parts::find(tx.connection, &wanted),
            orphan_receipts::find(tx.connection, &issued),
            read_forms,
        )?;

        let mut unchecked_orphans: Vec<&Orphan> = unchecked.iter().collect();
        unchecked_orphans.retain(|orphan| existing.contains_key(&orphan.id));
        Ok(Self {
            candidates,
            forms: IdForms::new(accounts, forms, tx.now),
            parts,
            orphans,
            unchecked_orphans,
        })
    }

    /// The deliveries that must be loaded before the receipts can be applied.
    pub fn deliveries(&self) -> impl Iterator<Item = DeliveryId> {
        self.parts.iter().map(|part| part.delivery)
    }
}

/// Lists, in order, the message ids in the `submit_sm_resp`s among the links' results.
fn issued_ids(candidates: &Candidates, results: &[(DeliveryId, JobResult)]) -> Vec<PartKey> {
    let mut issued = Vec::with_capacity(results.len());
    for (_, result) in results {
        if let JobResult::Event(event) = result
            && let DeliveryEvent::SubmitAnswered {
                assignment, part, ..
            } = event.as_ref()
            && let Some(id) = part.open_id()
        {
            issued.extend(candidates.under_each_link(&assignment.smsc, &smsc_id::key(id)));
        }
    }
    issued.sort_unstable();
    issued
}

/// Lists the ids to look up in `open_parts`: those that the receipts may name, and the `issued`
/// ones, which an earlier message may still have.
fn wanted_ids(candidates: &Candidates, batch: &Batch, issued: &[PartKey]) -> Vec<PartKey> {
    let mut wanted = issued.to_vec();
    for receipt in &batch.receipts.items {
        // A receipt whose id has just been issued nearly always matches that part, so the id's
        // other readings are looked up only if it turns out not to.
        let is_just_issued = receipt.keys.first().is_some_and(|as_given| {
            let place = (&receipt.smsc, as_given);
            issued
                .binary_search_by(|id| (&id.smsc, &id.key).cmp(&place))
                .is_ok()
        });
        if !is_just_issued || receipt.has_ambiguous_id() {
            wanted.extend(candidates.keys_to_look_up(receipt));
        }
    }
    for orphan in &batch.unchecked_orphans.items {
        wanted.extend(candidates.all_keys_to_look_up(&orphan.receipt));
    }

    wanted.sort_unstable();
    wanted.dedup();
    wanted
}
