//! The order in which a group commit applies its changes.
//!
//! On PostgreSQL, the order decides the number of round trips and prevents deadlocks. Ordinary
//! traffic takes four round trips:
//!
//! 1. BEGIN.
//! 2. The look-up of message ids. The new requests' rows go with it.
//! 3. Loading and locking all deliveries that the batch changes.
//! 4. All other writes, and COMMIT.

use futures_util::try_join;

use crate::engine::batch::{BatchTx, LoadedDeliveries, SWEEP_LIMIT};
use crate::engine::outbound::receipts::{StoredMatches, UnreportedOrphans};
use crate::engine::outbound::{accept, deliveries, events, receipts};
use crate::engine::queue::Batch;
use crate::engine::{inbound, outbox};
use crate::model::messaging::request::Admission;
use crate::store::StoreError;
use crate::store::tables::{self, conversations, nonces, orphan_receipts};

/// The results of a group commit, for the callers that wait for a value. Each list is in the order
/// in which the changes were queued.
pub struct Answers {
    pub nonces_unused: Vec<bool>,
    pub admissions: Vec<Admission>,
    pub cancelled_counts: Vec<usize>,
}

/// Applies the queued changes of one group commit, one kind after another. With `with_sweep`, it
/// also handles the deadlines that have passed.
pub async fn apply_batch(
    tx: &mut BatchTx<'_>,
    batch: &Batch,
    unreported_orphans: &mut UnreportedOrphans,
    with_sweep: bool,
) -> Result<Answers, StoreError> {
    let nonces_unused = nonces::insert(tx.connection, &batch.nonces.items).await?;
    let admissions = accept::accept_requests(tx, &batch.sends.items).await?;
    let cancelled_counts = change_deliveries(tx, batch, unreported_orphans, with_sweep).await?;

    inbound::receive(tx, &batch.inbound.items).await?;
    if with_sweep {
        inbound::receive_overdue(tx).await?;
        unreported_orphans.report_overdue(tx).await?;
        delete_expired(tx).await?;
    }

    outbox::record_attempts(tx.engine, tx.connection, &batch.callback_attempts.items).await?;
    Ok(Answers {
        nonces_unused,
        admissions,
        cancelled_counts,
    })
}

/// Applies everything that changes a stored delivery. Returns how many deliveries each cancellation
/// has ended.
async fn change_deliveries(
    tx: &mut BatchTx<'_>,
    batch: &Batch,
    unreported_orphans: &mut UnreportedOrphans,
    with_sweep: bool,
) -> Result<Vec<usize>, StoreError> {
    let job_results = &batch.job_results.items;
    let cancellations = &batch.cancellations.items;

    let find_due = async {
        if !with_sweep {
            return Ok(Vec::new());
        }
        tables::deliveries::due(tx.connection, tx.engine.store.node(), tx.now, SWEEP_LIMIT).await
    };
    let (stored, due) = try_join!(StoredMatches::look_up(tx, batch), find_due)?;

    let mut ids = due.clone();
    ids.extend(job_results.iter().map(|(id, _)| *id));
    ids.extend(stored.deliveries());
    for cancellation in cancellations {
        ids.extend(&cancellation.deliveries);
    }
    let mut loaded = LoadedDeliveries::new();
    deliveries::load(tx, &mut loaded, ids).await?;

    // Apply the SMSC links' results before the receipts, because each `submit_sm_resp` brings a
    // message id that a receipt may name.
    events::apply_job_results(tx, &mut loaded, job_results);
    let receipts = &batch.receipts.items;
    receipts::apply_receipts(tx, &mut loaded, stored, receipts, unreported_orphans).await?;
    // The answers to queries come after `apply_receipts`, which finds the message ids that an SMSC
    // has given out again. An answer about such an id is ignored.
    events::apply_query_answers(tx, &mut loaded, job_results);
    let cancelled_counts = events::apply_cancellations(tx, &mut loaded, cancellations);
    events::apply_deadlines(tx, &mut loaded, &due);

    deliveries::save(tx, loaded).await?;
    Ok(cancelled_counts)
}

/// Deletes the unmatched receipts, the password digests and the conversations (records of which
/// partner last wrote to a phone) that are too old to be of use.
async fn delete_expired(tx: &mut BatchTx<'_>) -> Result<(), StoreError> {
    let oldest_orphan = tx.now - tx.engine.settings.orphan_timeout;
    let (orphans, nonce_count, conversation_count) = try_join!(
        orphan_receipts::delete_older(tx.connection, oldest_orphan, SWEEP_LIMIT),
        nonces::delete_expired(tx.connection, tx.now, SWEEP_LIMIT),
        conversations::delete_expired(tx.connection, tx.now, SWEEP_LIMIT),
    )?;

    tx.outcome.expired_receipts = orphans.receipts;
    tx.note_swept(orphans.rows.max(nonce_count).max(conversation_count));
    Ok(())
}
