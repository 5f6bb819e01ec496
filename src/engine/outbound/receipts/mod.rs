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
//!   the operator about those that stay unmatched. In a cluster, the receipt and the response can
//!   also be committed by two nodes at once, so each orphan gets a second try a moment later.
//!
//! The match only changes the delivery. [`super::final_status`] turns that change into a callback.

mod candidates;
mod id_forms;
mod look_up;
mod orphans;

use self::candidates::Candidates;
use self::id_forms::{IdForms, Match};
pub use self::look_up::StoredMatches;
pub use self::orphans::UnreportedOrphans;
use super::deliveries::load_unlocked;
use crate::engine::batch::{BatchTx, LoadedDeliveries};
use crate::model::messaging::delivery::DeliveryEvent;
use crate::model::messaging::receipt::{IdForm, Receipt};
use crate::model::time::Timestamp;
use crate::store::StoreError;
use crate::store::db::MAX_CLOCK_SKEW;
use crate::store::tables::open_parts;
use crate::store::tables::orphan_receipts::{self, Orphan};

/// Applies newly arrived receipts, and the stored unmatched receipts (orphans) whose
/// `submit_sm_resp` has arrived in this transaction. It also marks the earlier messages whose ids
/// those responses have given out again.
///
/// `loaded` must have the deliveries of `stored`, and the responses to `submit_sm` in this
/// transaction must already have been applied to it.
pub async fn apply_receipts(
    tx: &mut BatchTx<'_>,
    loaded: &mut LoadedDeliveries,
    stored: StoredMatches<'_>,
    receipts: &[Receipt],
    unreported: &mut UnreportedOrphans,
) -> Result<(), StoreError> {
    let mut matcher = Matcher {
        candidates: stored.candidates,
        forms: stored.forms,
    };
    matcher.candidates.add_newly_submitted(loaded);
    matcher.candidates.add_stored(&stored.parts);
    matcher.candidates.mark_reissued_ids(tx, loaded);

    let this_node = tx.engine.store.node();
    let mut matched_orphans = Vec::new();
    for orphan in &stored.orphans {
        let is_other_clock = tx.engine.store.is_shared() && orphan.node != this_node;
        if matcher.apply_orphan(tx, loaded, orphan, is_other_clock) {
            matched_orphans.push(orphan.id);
        }
    }
    let mut checked_orphans = Vec::new();
    for orphan in stored.unchecked_orphans {
        checked_orphans.push(orphan.id);
        // The part that a second try finds may have been submitted by any node.
        let is_other_clock = orphan.node != this_node || tx.engine.has_had_peers();
        if !matched_orphans.contains(&orphan.id)
            && matcher.apply_orphan(tx, loaded, orphan, is_other_clock)
        {
            matched_orphans.push(orphan.id);
        }
    }
    orphan_receipts::settle(tx.connection, &matched_orphans, &checked_orphans).await?;

    let mut unmatched: Vec<&Receipt> = receipts.iter().collect();
    unmatched.retain(|receipt| !matcher.apply(tx, loaded, receipt, None));
    matcher.look_further(tx, loaded, &unmatched).await?;
    unmatched.retain(|receipt| !matcher.apply(tx, loaded, receipt, None));
    matcher.forms.save(tx).await?;

    tx.outcome.orphaned_receipts += unmatched.len();
    let ids = orphan_receipts::insert(tx.connection, &tx.engine.store, &unmatched, tx.now).await?;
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
    /// Finds more candidates for receipts that have matched nothing: under every reading of their
    /// ids, and among the parts whose ids the SMSC has since given out again.
    async fn look_further(
        &mut self,
        tx: &mut BatchTx<'_>,
        loaded: &mut LoadedDeliveries,
        receipts: &[&Receipt],
    ) -> Result<(), StoreError> {
        let mut wanted = Vec::new();
        for receipt in receipts {
            wanted.extend(self.candidates.all_keys_to_look_up(receipt));
        }
        wanted.sort_unstable();
        wanted.dedup();

        let parts = open_parts::find(tx.connection, &wanted).await?;
        self.candidates.add_stored(&parts);

        // Waiting for more locks could deadlock. A receipt whose delivery is skipped becomes an
        // orphan, and is matched at its second try.
        let ids = parts.iter().map(|part| part.delivery).collect();
        load_unlocked(tx, loaded, ids).await
    }

    /// Applies an orphan to the part that it matches, and returns whether it matches any.
    ///
    /// An orphan that is older than a part is about an earlier message with the same id. With
    /// `is_other_clock`, two nodes may have timed the orphan and the part. The orphan then counts
    /// as older only by more than two working nodes' clocks can differ.
    fn apply_orphan(
        &mut self,
        tx: &mut BatchTx,
        loaded: &mut LoadedDeliveries,
        orphan: &Orphan,
        is_other_clock: bool,
    ) -> bool {
        let mut sent_by = orphan.receipt.received_at;
        if is_other_clock {
            sent_by = sent_by + MAX_CLOCK_SKEW * 2;
        }
        self.apply(tx, loaded, &orphan.receipt, Some(sent_by))
    }

    /// Applies a receipt to the submitted SMS part that it matches, and returns whether it matches
    /// any. With `sent_by`, only a part that was submitted by that time can match.
    fn apply(
        &mut self,
        tx: &mut BatchTx,
        loaded: &mut LoadedDeliveries,
        receipt: &Receipt,
        sent_by: Option<Timestamp>,
    ) -> bool {
        let mut matches = receipt.keys.iter().filter_map(|key| {
            let id = self
                .candidates
                .newest_match(loaded, receipt, key, sent_by)?;
            Some((key, id))
        });
        let chosen = if receipt.has_ambiguous_id() {
            let matches: Vec<Match> = matches.collect();
            self.forms.choose(loaded, receipt, &matches, tx.now)
        } else {
            matches.next()
        };

        let Some((key, id)) = chosen else {
            return false;
        };
        let Some(record) = loaded.get_mut(&id) else {
            return false;
        };
        let event = DeliveryEvent::ReceiptArrived {
            key: key.clone(),
            outcome: receipt.outcome,
            detail: receipt.detail.clone(),
        };
        record.apply(event, tx.now);
        tx.outcome.matched_receipts += 1;
        true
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
