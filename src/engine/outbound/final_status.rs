//! Turning a delivery's final status, from a receipt (DLR) or any other cause, into a callback to
//! the partner: `notifySmsDeliveryReceipt` (TR 102 397-4-2, 6.1.5 and 6.2.5).

use crate::engine::batch::BatchTx;
use crate::model::id::DeliveryId;
use crate::model::messaging::delivery::Delivery;
use crate::model::messaging::directory::Directory;
use crate::model::messaging::notification::{CallbackTarget, Notification};
use crate::store::tables::deliveries::DeliveryOrigin;

/// Counts a delivery that has become uncertain or final, and queues the callback for a final one.
///
/// A final status never changes, so each delivery causes at most one callback. `DeliveryUncertain`
/// causes none, because a late receipt may still make it final.
pub fn on_status_reached(
    tx: &mut BatchTx,
    id: DeliveryId,
    origin: &DeliveryOrigin,
    delivery: &Delivery,
) {
    let status = delivery.status;
    tracing::debug!(
        request = %origin.request,
        partner = %origin.partner,
        status = status.name(),
        reason = delivery.reason,
        "a recipient's status changed"
    );
    tx.outcome.statuses_reached.push(status);
    if !status.is_final() {
        return;
    }

    let Some(target) = receipt_target(&tx.engine.directory(), origin) else {
        return;
    };
    let notification = Notification::Receipt {
        request: origin.request,
        address: origin.written.clone(),
        status,
        delivery: Some(id),
    };
    tx.queue_callback(&origin.partner, target, notification);
}

/// Returns where the partner wants a delivery's receipt, if it wants one.
///
/// A matching subscription to receipts takes precedence over the request's own `receiptRequest`.
fn receipt_target(directory: &Directory, origin: &DeliveryOrigin) -> Option<CallbackTarget> {
    // A partner that was deleted gets no receipts, and nor does a new partner of the same name.
    let partner = directory.partner(&origin.partner)?;
    if !partner.is_older_than(origin.request) {
        return None;
    }

    let senders = [&origin.sender, &origin.listed_sender];
    match directory.match_receipt(&origin.partner, senders, origin.number.as_ref()) {
        Some(subscription) => subscription.target.clone(),
        None => origin.receipt_target.clone(),
    }
}
