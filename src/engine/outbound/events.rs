//! Applying events other than receipts to deliveries: the SMSC links' results, cancellations, and
//! deadlines. The state machine itself is `model::messaging::delivery`.
//!
//! The caller loads the deliveries. An event for a delivery that is not loaded is ignored, because
//! that delivery has been deleted.

use crate::engine::batch::{BatchTx, LoadedDeliveries};
use crate::engine::queue::{Cancellation, JobResult};
use crate::model::id::DeliveryId;
use crate::model::messaging::delivery::DeliveryEvent;

/// Applies what the SMSC links have reported about the messages that they took, such as each
/// `submit_sm_resp`. The answers to queries are left for [`apply_query_answers`].
pub fn apply_job_results(
    tx: &BatchTx,
    loaded: &mut LoadedDeliveries,
    results: &[(DeliveryId, JobResult)],
) {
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
}

/// Applies each `query_sm_resp` among the links' results.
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
pub fn apply_cancellations(
    tx: &BatchTx,
    loaded: &mut LoadedDeliveries,
    cancellations: &[Cancellation],
) -> Vec<usize> {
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
    counts
}

/// Passes [`DeliveryEvent::Due`] to the deliveries whose time has come: to expire, to be queried,
/// or to stop waiting for a receipt.
pub fn apply_deadlines(tx: &mut BatchTx, loaded: &mut LoadedDeliveries, due: &[DeliveryId]) {
    let mut handled = 0;
    for id in due {
        let Some(record) = loaded.get_mut(id) else {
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
}
