//! Loading deliveries, and saving them together with everything that follows from their changes.

use std::collections::BTreeMap;
use std::time::Duration;

use super::final_status::on_status_reached;
use crate::engine::batch::{BatchTx, DeliveryRecord, LoadedDeliveries};
use crate::model::id::DeliveryId;
use crate::model::messaging::delivery::DeliveryStatus;
use crate::model::partner::PartnerId;
use crate::store::StoreError;
use crate::store::tables::conversations::{self, Conversation};
use crate::store::tables::deliveries::{self, DeliveryUpdate};
use crate::store::tables::mailbox;
use crate::store::tables::open_parts::{self, OpenPart, PartKey};

/// How soon the deadline of an overdue delivery is checked again, if an SMSC link is still
/// submitting it.
const RECHECK_AFTER: Duration = Duration::from_secs(2);

/// Adds the deliveries `ids` to `loaded`, unless they are there already or do not exist.
///
/// Their rows are locked until the commit, in the order of their ids. Two nodes that each load in
/// one call therefore cannot deadlock.
pub async fn load(
    tx: &mut BatchTx<'_>,
    loaded: &mut LoadedDeliveries,
    mut ids: Vec<DeliveryId>,
) -> Result<(), StoreError> {
    ids.sort_unstable();
    ids.dedup();
    ids.retain(|id| !loaded.contains_key(id));

    if let Some(cache) = &mut tx.cache {
        for id in &ids {
            if let Some(record) = cache.take(*id) {
                loaded.insert(*id, record);
            }
        }
    }
    // If PostgreSQL must be asked anyway, the cached rows are read too, so that all rows are locked
    // in one order. A debug build always reads them, to check the cache against the table.
    let is_any_missing = ids.iter().any(|id| !loaded.contains_key(id));
    let reads_cached = cfg!(debug_assertions) || (is_any_missing && tx.connection.is_postgres());
    if !reads_cached {
        ids.retain(|id| !loaded.contains_key(id));
    }

    for row in deliveries::load(tx.connection, &ids).await? {
        let record = DeliveryRecord::new(row);
        debug_assert!(
            loaded
                .get(&record.id)
                .is_none_or(|cached| *cached == record),
            "the cached delivery {} differs from its row",
            record.id
        );
        loaded.insert(record.id, record);
    }
    Ok(())
}

/// Like [`load`], but skips the deliveries that another node's transaction has locked.
pub async fn load_unlocked(
    tx: &mut BatchTx<'_>,
    loaded: &mut LoadedDeliveries,
    mut ids: Vec<DeliveryId>,
) -> Result<(), StoreError> {
    ids.retain(|id| !loaded.contains_key(id));
    for row in deliveries::load_unlocked(tx.connection, &ids).await? {
        // The delivery may now be changed, which would leave a cached copy out of date.
        if let Some(cache) = &mut tx.cache {
            cache.take(row.id);
        }
        loaded.insert(row.id, DeliveryRecord::new(row));
    }
    Ok(())
}

/// The rows to write when a transaction's changed deliveries are saved.
#[derive(Default)]
struct Writes {
    updates: Vec<DeliveryUpdate>,
    opened_parts: Vec<OpenPart>,
    closed_parts: Vec<OpenPart>,
    /// Messages that move from the Outbox to Sent in their partner's mailbox.
    sent_from_mailbox: Vec<DeliveryId>,
    conversations: BTreeMap<Conversation, PartnerId>,
}

/// Saves the deliveries that have changed, and queues the callbacks for those that have ended.
pub async fn save(tx: &mut BatchTx<'_>, loaded: LoadedDeliveries) -> Result<(), StoreError> {
    let mut writes = Writes::default();
    for mut record in loaded.into_values() {
        if !record.is_changed {
            continue;
        }
        update_open_parts(&record, &mut writes);
        update_lane(tx, &mut record);
        if record.delivery.status != record.status_when_loaded {
            on_status_change(tx, &record, &mut writes);
        }

        let due_at = if record.is_overdue_at_link {
            Some(tx.now + RECHECK_AFTER)
        } else {
            record.delivery.due_at()
        };
        writes.updates.push(DeliveryUpdate {
            id: record.id,
            delivery: record.delivery,
            due_at,
            place: record.place,
        });
    }

    deliveries::update(tx.connection, &writes.updates, tx.now).await?;
    open_parts::insert(tx.connection, &writes.opened_parts).await?;
    open_parts::delete(tx.connection, &writes.closed_parts).await?;
    mailbox::move_to_sent(tx.connection, &writes.sent_from_mailbox).await?;
    let replies_until = tx.now + tx.engine.settings.reply_window;
    conversations::save(tx.connection, &writes.conversations, replies_until).await
}

/// Indexes the parts that have begun to await a receipt, and removes those that no longer do.
fn update_open_parts(record: &DeliveryRecord, writes: &mut Writes) {
    let before = &record.open_parts_when_loaded;
    let after = PartKey::of_open_parts(&record.delivery);

    for part in before {
        if !after.contains(part) {
            writes.closed_parts.push(OpenPart {
                part: part.clone(),
                delivery: record.id,
            });
        }
    }
    for part in after {
        if !before.contains(&part) {
            writes.opened_parts.push(OpenPart {
                part,
                delivery: record.id,
            });
        }
    }
}

/// Chooses the outbox queue (lane) for the delivery's remaining work, and tells the outbox if no
/// node has claimed that work.
fn update_lane(tx: &mut BatchTx, record: &mut DeliveryRecord) {
    let partner = &record.origin.partner;
    let place = &mut record.place;
    place.lane = tx.lane_for(partner, record.origin.number.as_ref(), &record.delivery);

    if let Some(lane) = &place.lane
        && let Some(ready_at) = place.ready_at
        && place.claimed_by.is_none()
    {
        tx.engine.sms_outbox.note_unclaimed(partner, lane, ready_at);
        if ready_at <= tx.now {
            tx.outcome.has_work_for_other_nodes = true;
        }
    }
}

fn on_status_change(tx: &mut BatchTx, record: &DeliveryRecord, writes: &mut Writes) {
    let DeliveryRecord {
        id,
        origin,
        delivery,
        ..
    } = record;

    if record.status_when_loaded == DeliveryStatus::MessageWaiting {
        if delivery.is_in_mailbox {
            writes.sent_from_mailbox.push(*id);
        }
        // From now on the phone may reply, so remember which partner wrote to it.
        if delivery.status != DeliveryStatus::DeliveryImpossible
            && let Some(phone) = &origin.number
            && tx.engine.directory().takes_replies(
                &origin.partner,
                &origin.sender,
                delivery.is_sandbox,
            )
        {
            writes.conversations.insert(
                Conversation::between(&origin.sender, phone),
                origin.partner.clone(),
            );
        }
    }

    tx.usage
        .count_status_change(origin, delivery, record.status_when_loaded);
    if delivery.status >= DeliveryStatus::DeliveryUncertain {
        on_status_reached(tx, *id, origin, delivery);
    }
}
