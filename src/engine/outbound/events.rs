//! Applying events other than receipts to deliveries: the SMSC links' results, cancellations, and
//! deadlines. The state machine itself is `model::messaging::delivery`.

use super::deliveries::load;
use crate::engine::batch::{BatchTx, LoadedDeliveries, SWEEP_LIMIT};
use crate::engine::queue::{Cancellation, JobResult};
use crate::model::id::DeliveryId;
use crate::model::messaging::delivery::DeliveryEvent;
use crate::store::StoreError;
use crate::store::tables::deliveries;

/// Applies what the SMSC links have reported about the messages that they took, such as each
/// `submit_sm_resp`. The answers to queries are left for [`apply_query_answers`].
pub async fn apply_job_results(
    tx: &mut BatchTx<'_>,
    loaded: &mut LoadedDeliveries,
    results: &[(DeliveryId, JobResult)],
) -> Result<(), StoreError> {
    load(tx, loaded, results.iter().map(|(id, _)| *id).collect()).await?;

    let this_node = tx.engine.store.node();
    for (id, result) in results {
        let Some(record) = loaded.get_mut(id) else {
            continue;
        };
        match result {
            JobResult::Event(event) if is_query_answer(event) => {}
            JobResult::Event(event) => record.apply(DeliveryEvent::clone(event), tx.now),
            JobResult::Released(ready_at) => {
                // Ignore the release if another node has claimed the delivery, which can happen
                // after this node was declared dead.
                if record
                    .place
                    .claimed_by
                    .is_some_and(|node| node != this_node)
                {
                    continue;
                }
                record.release(*ready_at);
                // The message may have expired while the link had it.
                record.apply(DeliveryEvent::Due, tx.now);
            }
        }
    }
    Ok(())
}

/// Applies each `query_sm_resp` among the links' results, which [`apply_job_results`] has loaded.
pub fn apply_query_answers(
    tx: &BatchTx,
    loaded: &mut LoadedDeliveries,
    results: &[(DeliveryId, JobResult)],
) {
    for (id, result) in results {
        if let JobResult::Event(event) = result
            && is_query_answer(event)
            && let Some(record) = loaded.get_mut(id)
        {
            record.apply(DeliveryEvent::clone(event), tx.now);
        }
    }
}

fn is_query_answer(event: &DeliveryEvent) -> bool {
    matches!(event, DeliveryEvent::QueryAnswered { .. })
}

/// Ends the deliveries that no link has begun to submit. Returns, for each cancellation in order,
/// how many deliveries it has ended.
pub async fn apply_cancellations(
    tx: &mut BatchTx<'_>,
    loaded: &mut LoadedDeliveries,
    cancellations: &[Cancellation],
) -> Result<Vec<usize>, StoreError> {
    let mut ids = Vec::new();
    for cancellation in cancellations {
        ids.extend(&cancellation.deliveries);
    }
    load(tx, loaded, ids).await?;

    let mut counts = Vec::with_capacity(cancellations.len());
    for cancellation in cancellations {
        let mut cancelled = 0;
        for id in &cancellation.deliveries {
            if let Some(record) = loaded.get_mut(id)
                && record.delivery.is_unsent()
                && record.withdraw(tx.engine)
            {
                record.apply(cancellation.event.clone(), tx.now);
                cancelled += 1;
            }
        }
        counts.push(cancelled);
    }
    Ok(counts)
}

/// Passes [`DeliveryEvent::Due`] to the deliveries whose time has come: to expire, to be queried,
/// or to stop waiting for a receipt.
pub async fn apply_deadlines(
    tx: &mut BatchTx<'_>,
    loaded: &mut LoadedDeliveries,
) -> Result<(), StoreError> {
    let due = deliveries::due(tx.connection, tx.now, SWEEP_LIMIT).await?;
    load(tx, loaded, due.clone()).await?;

    let mut handled = 0;
    for id in due {
        let Some(record) = loaded.get_mut(&id) else {
            continue;
        };
        handled += 1;

        if record.awaits_submit() && !record.withdraw(tx.engine) {
            // An SMSC link is submitting the message, so its expiry is put off. Expiring it now
            // could report `DeliveryImpossible` for a message that the SMSC then accepts.
            record.is_overdue_at_link = true;
            record.is_changed = true;
        } else {
            record.apply(DeliveryEvent::Due, tx.now);
        }
    }
    tx.note_swept(handled);
    Ok(())
}
