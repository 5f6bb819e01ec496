//! Accepting send requests: checking idempotency, opt-outs and quota, then storing a delivery for
//! each recipient and queuing it for the SMSC links.
//!
//! This is `IpMMM.sendMessageReq` (TR 102 397-4-2, 6.1.1.2) and `IpMailbox.putMessageReq` (TR 102
//! 397-4-2, 6.2.1.2). The request's own fields have been checked by `service::mmm::send`. The
//! checks here are those that depend on other requests, and so must run inside the commit.

use futures_util::try_join;

use super::final_status::on_status_reached;
use super::opt_outs::OptedOutRecipients;
use super::quota::Quotas;
use crate::engine::batch::{BatchTx, DeliveryRecord};
use crate::engine::outbox;
use crate::model::id::{DeliveryId, RequestId};
use crate::model::messaging::delivery::Delivery;
use crate::model::messaging::job::Job;
use crate::model::messaging::mailbox::{OUTBOX, SENT};
use crate::model::messaging::request::{Admission, Idempotency, NewRequest, Recipient};
use crate::model::partner::usage::Tariff;
use crate::model::routing::SmsLane;
use crate::model::time::{Day, Timestamp};
use crate::store::StoreError;
use crate::store::tables::deliveries::{self, DeliveryOrigin, DeliveryRow, OutboxPlace};
use crate::store::tables::mailbox::NewMailboxEntry;
use crate::store::tables::requests::{self, KeyUse};

/// Stores the requests that may be sent. Returns the decision on each request, in order.
///
/// A refusal is a result and not an error, so one request can never fail the whole group commit.
pub async fn accept_requests(
    tx: &mut BatchTx<'_>,
    new_requests: &[NewRequest],
) -> Result<Vec<Admission>, StoreError> {
    let idempotency_keys = new_requests
        .iter()
        .filter_map(|request| Some(request.idempotency.as_ref()?.key.as_str()))
        .collect();
    let (mut used_keys, opted_out, mut quotas) = try_join!(
        requests::find_by_keys(tx.connection, idempotency_keys),
        OptedOutRecipients::load(tx, new_requests),
        Quotas::load(tx, new_requests),
    )?;

    let mut admissions = Vec::with_capacity(new_requests.len());
    let mut accepted = Vec::with_capacity(new_requests.len());
    let mut rows = Vec::with_capacity(new_requests.len());
    for request in new_requests {
        if let Some(idempotency) = &request.idempotency
            && let Some(first_use) = used_keys.get(&idempotency.key)
        {
            admissions.push(admission_of_repeat(idempotency, first_use));
            continue;
        }

        let initial_states = opted_out.initial_states(request);
        if let Err(refusal) = quotas.try_use(&request.partner, &initial_states) {
            admissions.push(refusal);
            continue;
        }

        let id: RequestId = tx.engine.store.new_ids(request.recipients.len());
        if let Some(idempotency) = &request.idempotency {
            // Remember the idempotency key now, because a repeat of the request may follow later in
            // `new_requests`.
            let first_use = KeyUse {
                request: id,
                fingerprint: idempotency.fingerprint.clone(),
            };
            used_keys.insert(idempotency.key.clone(), first_use);
        }
        for (index, (recipient, delivery)) in
            request.recipients.iter().zip(initial_states).enumerate()
        {
            let origin = origin_of(request, id, recipient, tx.now);
            rows.push(start_delivery(
                tx,
                request,
                id.delivery(index),
                origin,
                delivery,
            ));
        }
        accepted.push((id, request));
        admissions.push(Admission::Stored(id));
    }

    recheck_refused_keys(tx, new_requests, &mut admissions).await?;
    quotas.finish(tx);
    tx.outcome.accepted_recipients += rows.len();
    requests::insert(tx.connection, tx.engine.store.key(), accepted, tx.now).await?;
    deliveries::insert(tx.connection, &rows, tx.now).await?;
    cache_claimed(tx, rows);
    Ok(admissions)
}

/// Decides on a request whose idempotency key has been used before.
fn admission_of_repeat(idempotency: &Idempotency, first_use: &KeyUse) -> Admission {
    if idempotency.fingerprint == first_use.fingerprint {
        Admission::Repeated(first_use.request)
    } else {
        Admission::Conflict
    }
}

/// Looks up once more the idempotency keys of the requests that are over their quota.
///
/// Another node may have accepted the same request between this node's look-ups of the key and of
/// the quota. Refusing it would then deny a message that is being sent.
async fn recheck_refused_keys(
    tx: &BatchTx<'_>,
    new_requests: &[NewRequest],
    admissions: &mut [Admission],
) -> Result<(), StoreError> {
    let mut refused = Vec::new();
    for (request, admission) in new_requests.iter().zip(admissions) {
        if let Some(idempotency) = &request.idempotency
            && matches!(admission, Admission::OverQuota { .. })
        {
            refused.push((idempotency, admission));
        }
    }

    let keys = refused.iter().map(|(used, _)| used.key.as_str()).collect();
    let used_keys = requests::find_by_keys(tx.connection, keys).await?;
    for (idempotency, admission) in refused {
        if let Some(first_use) = used_keys.get(&idempotency.key) {
            *admission = admission_of_repeat(idempotency, first_use);
        }
    }
    Ok(())
}

fn origin_of(
    request: &NewRequest,
    id: RequestId,
    recipient: &Recipient,
    now: Timestamp,
) -> DeliveryOrigin {
    DeliveryOrigin {
        request: id,
        accepted_at: now,
        partner: request.partner.clone(),
        sender: request.message.sender.clone(),
        listed_sender: request.listed_sender.clone(),
        receipt_target: request.receipt_target.clone(),
        written: recipient.written.clone(),
        number: recipient.number.clone(),
        tariff: request.charging.as_ref().map(Tariff::from),
    }
}

/// Queues one recipient for the links, or reports at once that it cannot be reached. Returns the
/// row to insert.
fn start_delivery(
    tx: &mut BatchTx,
    request: &NewRequest,
    id: DeliveryId,
    origin: DeliveryOrigin,
    delivery: Delivery,
) -> DeliveryRow {
    tx.usage.count_accepted(&origin, &delivery, Day::of(tx.now));
    if delivery.status.is_final() {
        on_status_reached(tx, id, &origin, &delivery);
    }

    let lane = tx.lane_for(&origin.partner, origin.number.as_ref(), &delivery);
    if delivery.is_in_mailbox {
        tx.add_to_mailbox(NewMailboxEntry {
            id: id.into(),
            partner: origin.partner.clone(),
            folder: if lane.is_some() { OUTBOX } else { SENT },
            is_read: true,
        });
    }

    let place = match (lane, &origin.number) {
        (Some(lane), Some(to)) => {
            let job = Job {
                id,
                request: origin.request,
                accepted_at: tx.now,
                to: to.clone(),
                message: request.message.clone(),
                delivery: delivery.clone(),
                has_opted_out: false,
            };
            queue_job(tx, request, lane, job)
        }
        _ => OutboxPlace::default(),
    };
    DeliveryRow {
        id,
        origin,
        delivery,
        place,
    }
}

/// Puts a new job (one recipient's message) into the SMS outbox. If this node can send it at once,
/// it is claimed and kept in memory. Otherwise it waits in the table only.
fn queue_job(tx: &mut BatchTx, request: &NewRequest, lane: SmsLane, job: Job) -> OutboxPlace {
    let engine = tx.engine;
    let partner = &request.partner;
    let ready_at = request.send_at.max(tx.now);

    let mut claimed_by = None;
    if !outbox::is_lane_open(engine, partner, &lane, tx.now) {
        engine.sms_outbox.note_unclaimed(partner, &lane, ready_at);
        tx.outcome.has_work_for_other_nodes = true;
    } else if engine
        .sms_outbox
        .try_stage(partner, &lane, ready_at, tx.now, job)
    {
        claimed_by = Some(engine.store.node());
    }
    OutboxPlace {
        lane: Some(lane),
        ready_at: Some(ready_at),
        claimed_by,
    }
}

/// Caches the deliveries that an SMSC link is about to submit, so that they need not be read back
/// when the `submit_sm_resp` arrives.
fn cache_claimed(tx: &mut BatchTx, rows: Vec<DeliveryRow>) {
    let Some(cache) = &mut tx.cache else {
        return;
    };
    for row in rows {
        // A recipient that contains NUL is not cached: the store replaces NUL in text, so the
        // cached record would differ from its row.
        if row.place.claimed_by.is_some() && !row.origin.written.contains('\0') {
            cache.insert(DeliveryRecord::new(row));
        }
    }
}
