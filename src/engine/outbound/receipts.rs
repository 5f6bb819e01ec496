//! Matching a delivery receipt (DLR) to the part that it reports on: `IpAppMMM.messageStatusReport`
//! (TR 102 397-4-2, 6.1.4.3).
//!
//! A receipt names the message id that the SMSC gave in its `submit_sm_resp`. Three things make the
//! match harder than a look-up:
//!
//! - SMSCs write the same id in several ways, so a receipt has several keys, the likeliest first.
//! - SMSCs reuse ids, so the recipient's number must agree too, and the newest part wins.
//! - A receipt can arrive before the `submit_sm_resp`. So a receipt that matches nothing is stored
//!   as an *orphan* for a while, and is tried again against each new message id.
//!
//! The match only changes the delivery. [`super::final_status`] turns that change into a callback.

use std::collections::{HashMap, HashSet};

use super::deliveries::load;
use crate::engine::batch::{BatchTx, DeliveryRecord, LoadedDeliveries, SWEEP_LIMIT};
use crate::model::id::DeliveryId;
use crate::model::messaging::delivery::DeliveryEvent;
use crate::model::messaging::receipt::Receipt;
use crate::model::messaging::smsc_id;
use crate::model::time::Timestamp;
use crate::store::StoreError;
use crate::store::tables::open_parts::{self, OpenPart, PartKey};
use crate::store::tables::orphan_receipts;

/// For each SMSC message id, the loaded deliveries that may have a part awaiting a receipt with
/// that id.
type Candidates = HashMap<PartKey, Vec<DeliveryId>>;

/// Applies newly arrived receipts, and the stored unmatched receipts (orphans) whose
/// `submit_sm_resp` has arrived in this transaction.
///
/// The SMSC links' results in this transaction must already have been applied to `loaded`.
pub async fn apply_receipts(
    tx: &mut BatchTx<'_>,
    loaded: &mut LoadedDeliveries,
    receipts: &[Receipt],
) -> Result<(), StoreError> {
    let mut candidates = parts_opened_in_this_batch(loaded);
    apply_orphans(tx, loaded, &candidates).await?;
    load_stored_candidates(tx, loaded, receipts, &mut candidates).await?;

    let mut orphans = Vec::new();
    for receipt in receipts {
        if !apply_to_match(tx, loaded, &candidates, receipt, None) {
            orphans.push(receipt);
        }
    }
    tx.outcome.orphaned_receipts += orphans.len();
    orphan_receipts::insert(tx.connection, &tx.engine.store, &orphans).await
}

/// Deletes the unmatched receipts (orphans) that have waited too long for their `submit_sm_resp`.
pub async fn expire_orphans(tx: &mut BatchTx<'_>) -> Result<(), StoreError> {
    let oldest_kept = tx.now - tx.engine.settings.orphan_timeout;
    let deleted = orphan_receipts::delete_older(tx.connection, oldest_kept, SWEEP_LIMIT).await?;
    tx.outcome.expired_receipts = deleted.receipts;
    tx.note_swept(deleted.rows);
    Ok(())
}

/// Returns the parts whose SMSC message ids have arrived in this transaction, and so are not yet in
/// the table `open_parts`.
fn parts_opened_in_this_batch(loaded: &LoadedDeliveries) -> Candidates {
    let mut candidates = Candidates::new();
    for (id, record) in loaded {
        for part in PartKey::of_open_parts(&record.delivery) {
            if !record.open_parts_when_loaded.contains(&part) {
                candidates.entry(part).or_default().push(*id);
            }
        }
    }
    candidates
}

/// Applies and deletes the stored unmatched receipts (orphans) that match a part whose SMSC message
/// id has just arrived.
async fn apply_orphans(
    tx: &mut BatchTx<'_>,
    loaded: &mut LoadedDeliveries,
    newly_opened: &Candidates,
) -> Result<(), StoreError> {
    let orphans = orphan_receipts::find(tx.connection, newly_opened.keys().collect()).await?;

    let mut matched = Vec::new();
    for (id, receipt) in &orphans {
        // A receipt that arrived before the part was submitted is about an earlier message with the
        // same SMSC message id, so it must not match.
        let sent_by = Some(receipt.received_at);
        if apply_to_match(tx, loaded, newly_opened, receipt, sent_by) {
            matched.push(*id);
        }
    }
    orphan_receipts::delete(tx.connection, &matched).await
}

/// Adds to `candidates` the parts in the table `open_parts` that `receipts` may be about, and loads
/// their deliveries.
///
/// The look-up is skipped for a receipt whose likeliest message id matches a part whose
/// `submit_sm_resp` is in this transaction, unless an earlier one of `receipts` will use up that
/// part.
async fn load_stored_candidates(
    tx: &mut BatchTx<'_>,
    loaded: &mut LoadedDeliveries,
    receipts: &[Receipt],
    candidates: &mut Candidates,
) -> Result<(), StoreError> {
    let mut matched_in_batch = HashSet::new();
    let mut keys = Vec::new();
    for receipt in receipts {
        if let Some(key) = receipt.keys.first()
            && let Some(id) = newest_match(loaded, candidates, receipt, key, None)
            && matched_in_batch.insert((id, key))
        {
            continue;
        }
        keys.extend(receipt.keys.iter().map(|key| part_key(receipt, key)));
    }

    let stored = open_parts::find(tx.connection, keys).await?;
    load(
        tx,
        loaded,
        stored.iter().map(|open| open.delivery).collect(),
    )
    .await?;
    for OpenPart { part, delivery } in stored {
        candidates.entry(part).or_default().push(delivery);
    }
    Ok(())
}

/// Applies a receipt to the part that it matches, and returns whether there is one.
///
/// With `sent_by`, only a part that was submitted by that time can match.
fn apply_to_match(
    tx: &mut BatchTx,
    loaded: &mut LoadedDeliveries,
    candidates: &Candidates,
    receipt: &Receipt,
    sent_by: Option<Timestamp>,
) -> bool {
    for key in &receipt.keys {
        if let Some(id) = newest_match(loaded, candidates, receipt, key, sent_by)
            && let Some(record) = loaded.get_mut(&id)
        {
            let event = DeliveryEvent::ReceiptArrived {
                key: key.clone(),
                outcome: receipt.outcome,
                detail: receipt.detail.clone(),
            };
            record.apply(event, tx.now);
            tx.outcome.matched_receipts += 1;
            return true;
        }
    }
    false
}

/// Returns the delivery that a receipt matches under the message id `key`: it is to the receipt's
/// recipient, and has the newest part that awaits a receipt with that id.
fn newest_match(
    loaded: &LoadedDeliveries,
    candidates: &Candidates,
    receipt: &Receipt,
    key: &str,
    sent_by: Option<Timestamp>,
) -> Option<DeliveryId> {
    let mut newest = None;
    for id in candidates.get(&part_key(receipt, key))? {
        if let Some(record) = loaded.get(id)
            && let Some(number) = &record.origin.number
            && receipt.may_be_about(number)
            && let Some(sent_at) = open_part_sent_at(record, key, sent_by)
        {
            newest = newest.max(Some((sent_at, *id)));
        }
    }
    newest.map(|(_, id)| id)
}

/// Returns the submit time of the delivery's newest part that awaits a receipt with the message id
/// `key`, if it has such a part.
fn open_part_sent_at(
    record: &DeliveryRecord,
    key: &str,
    sent_by: Option<Timestamp>,
) -> Option<Timestamp> {
    let mut newest = None;
    for part in &record.delivery.parts {
        let has_key = part.open_id().is_some_and(|id| smsc_id::key(id) == key);
        if has_key && sent_by.is_none_or(|limit| part.sent_at <= limit) {
            newest = newest.max(Some(part.sent_at));
        }
    }
    newest
}

fn part_key(receipt: &Receipt, key: &str) -> PartKey {
    PartKey {
        smsc: receipt.smsc.clone(),
        key: key.to_owned(),
    }
}
