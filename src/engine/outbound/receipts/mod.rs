//! Matching a delivery receipt (DLR) to the part that it reports on: `IpAppMMM.messageStatusReport`
//! (TR 102 397-4-2, 6.1.4.3).
//!
//! A receipt names the message id that the SMSC gave in its `submit_sm_resp`. Three things make the
//! match harder than a look-up:
//!
//! - SMSCs write the same id in several ways, so a receipt has several keys, the likeliest first.
//!   [`id_forms`] learns which way each SMSC uses.
//! - SMSCs reuse ids, so the recipient's number must agree too, and the newest part wins.
//!   [`candidates`] has these rules.
//! - A receipt can arrive before the `submit_sm_resp`. So a receipt that matches nothing is stored
//!   as an *orphan* for a while, and is tried again against each new message id. [`orphans`] tells
//!   the operator about those that stay unmatched.
//!
//! The match only changes the delivery. [`super::final_status`] turns that change into a callback.

mod candidates;
mod id_forms;
mod orphans;

use self::candidates::Candidates;
use self::id_forms::{IdForms, Match};
pub use self::orphans::{UnreportedOrphans, expire_orphans};
use crate::engine::batch::{BatchTx, LoadedDeliveries};
use crate::model::messaging::delivery::DeliveryEvent;
use crate::model::messaging::receipt::{IdForm, Receipt};
use crate::model::messaging::smsc_id;
use crate::model::time::Timestamp;
use crate::store::StoreError;
use crate::store::tables::open_parts::PartKey;
use crate::store::tables::orphan_receipts;

/// Applies newly arrived receipts, and the stored unmatched receipts (orphans) whose
/// `submit_sm_resp` has arrived in this transaction. It also marks the earlier messages whose ids
/// those responses have given out again.
///
/// The responses to `submit_sm` in this transaction must already have been applied to `loaded`.
pub async fn apply_receipts(
    tx: &mut BatchTx<'_>,
    loaded: &mut LoadedDeliveries,
    receipts: &[Receipt],
    unreported: &mut UnreportedOrphans,
) -> Result<(), StoreError> {
    let accounts = tx.engine.routing.lock().table().accounts.clone();
    let mut matcher = Matcher {
        candidates: Candidates::new(accounts.clone()),
        forms: IdForms::new(accounts),
    };
    let new_ids = matcher.candidates.add_newly_submitted(loaded);
    let orphans = orphan_receipts::find(tx.connection, new_ids.iter().collect()).await?;

    let mut wanted = new_ids;
    for receipt in receipts {
        if !matcher.matches_as_given(loaded, receipt) {
            wanted.extend(matcher.candidates.keys_to_look_up(receipt));
        }
    }
    matcher.candidates.add_stored(tx, loaded, wanted).await?;
    matcher.candidates.mark_reissued_ids(tx, loaded);

    let mut matched_orphans = Vec::new();
    for (id, orphan) in &orphans {
        // An orphan that is older than a part is about an earlier message with the same id.
        if matcher
            .apply(tx, loaded, orphan, Some(orphan.received_at))
            .await?
        {
            matched_orphans.push(*id);
        }
    }
    orphan_receipts::delete(tx.connection, &matched_orphans).await?;

    let all_receipts = receipts.iter().collect();
    let unmatched = matcher.apply_each(tx, loaded, all_receipts).await?;
    let unmatched = matcher.apply_to_reissued(tx, loaded, unmatched).await?;
    matcher.forms.save(tx).await?;

    tx.outcome.orphaned_receipts += unmatched.len();
    let ids = orphan_receipts::insert(tx.connection, &tx.engine.store, &unmatched).await?;
    for (id, receipt) in ids.into_iter().zip(unmatched) {
        unreported.add(tx, id, receipt, matcher.explain_mismatch(loaded, receipt));
    }
    Ok(())
}

/// What one transaction knows for matching receipts.
struct Matcher {
    candidates: Candidates,
    forms: IdForms,
}

impl Matcher {
    /// Whether a receipt's id, read as it is given, matches a part that is already loaded. Its
    /// other readings then need not be looked up in the store.
    fn matches_as_given(&self, loaded: &LoadedDeliveries, receipt: &Receipt) -> bool {
        if receipt.has_ambiguous_id() {
            return false;
        }
        let as_given = receipt.keys.first();
        as_given.is_some_and(|key| {
            self.candidates
                .newest_match(loaded, receipt, key, None)
                .is_some()
        })
    }

    /// Applies each receipt to the part that it matches. Returns the receipts that match none.
    async fn apply_each<'r>(
        &mut self,
        tx: &mut BatchTx<'_>,
        loaded: &mut LoadedDeliveries,
        receipts: Vec<&'r Receipt>,
    ) -> Result<Vec<&'r Receipt>, StoreError> {
        let mut unmatched = Vec::new();
        for receipt in receipts {
            if !self.apply(tx, loaded, receipt, None).await? {
                unmatched.push(receipt);
            }
        }
        Ok(unmatched)
    }

    /// Tries unmatched receipts against the parts whose ids the SMSC has since given out again.
    /// Returns the receipts that still match nothing.
    async fn apply_to_reissued<'r>(
        &mut self,
        tx: &mut BatchTx<'_>,
        loaded: &mut LoadedDeliveries,
        receipts: Vec<&'r Receipt>,
    ) -> Result<Vec<&'r Receipt>, StoreError> {
        let mut wanted = Vec::new();
        for receipt in &receipts {
            for PartKey { smsc, key } in self.candidates.keys_to_look_up(receipt) {
                let key = smsc_id::reissued_key(&key);
                wanted.push(PartKey { smsc, key });
            }
        }
        self.candidates.add_stored(tx, loaded, wanted).await?;
        self.apply_each(tx, loaded, receipts).await
    }

    /// Applies a receipt to the submitted SMS part that it matches, and returns whether it matches
    /// any. With `sent_by`, only a part that was submitted by that time can match.
    async fn apply(
        &mut self,
        tx: &mut BatchTx<'_>,
        loaded: &mut LoadedDeliveries,
        receipt: &Receipt,
        sent_by: Option<Timestamp>,
    ) -> Result<bool, StoreError> {
        let mut matches = receipt.keys.iter().filter_map(|key| {
            let id = self
                .candidates
                .newest_match(loaded, receipt, key, sent_by)?;
            Some((key, id))
        });
        let chosen = if receipt.has_ambiguous_id() {
            let matches: Vec<Match> = matches.collect();
            self.forms.choose(tx, loaded, receipt, &matches).await?
        } else {
            matches.next()
        };

        let Some((key, id)) = chosen else {
            return Ok(false);
        };
        let Some(record) = loaded.get_mut(&id) else {
            return Ok(false);
        };
        let event = DeliveryEvent::ReceiptArrived {
            key: key.clone(),
            outcome: receipt.outcome,
            detail: receipt.detail.clone(),
        };
        record.apply(event, tx.now);
        tx.outcome.matched_receipts += 1;
        Ok(true)
    }

    /// Tells the operator why a receipt matches no message, and which setting may correct that.
    fn explain_mismatch(&self, loaded: &LoadedDeliveries, receipt: &Receipt) -> &'static str {
        for key in &receipt.keys {
            if self
                .candidates
                .newest_match(loaded, receipt, key, None)
                .is_some()
            {
                return "it matches a message only in a number base that this SMSC has not been \
                        using, so it is taken for a repeat; message_ids sets the base";
            }
        }

        let has_part_with_id = receipt.keys.iter().any(|key| {
            let is_as_given = receipt.form_of(key) == IdForm::Same;
            is_as_given && self.candidates.has_open_part(loaded, receipt, key)
        });
        if has_part_with_id {
            return "a message has this id, but went to another number; \
                    with receipt_match = \"id\" the number is not compared";
        }
        "it may be a repeat, or be about a message that has already ended \
         or that went by a link with another account"
    }
}
