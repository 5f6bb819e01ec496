//! A delivery while a transaction works on it.

use std::collections::BTreeMap;

use crate::engine::Engine;
use crate::model::id::DeliveryId;
use crate::model::messaging::delivery::{Delivery, DeliveryEvent, DeliveryStatus, Work};
use crate::model::time::Timestamp;
use crate::store::tables::deliveries::{DeliveryOrigin, DeliveryRow, OutboxPlace};
use crate::store::tables::open_parts::PartKey;

/// The deliveries that a transaction has loaded. Each is loaded once and saved once, however many
/// events in the transaction concern it.
pub type LoadedDeliveries = BTreeMap<DeliveryId, Box<DeliveryRecord>>;

/// A delivery's row in memory, together with what it was like when it was loaded.
///
/// `outbound::deliveries::load` makes these, and `outbound::deliveries::save` compares the two
/// states to find what must follow: a callback, a change of usage, or new rows in `open_parts`.
#[derive(PartialEq)]
pub struct DeliveryRecord {
    pub id: DeliveryId,
    pub origin: DeliveryOrigin,
    pub delivery: Delivery,
    pub place: OutboxPlace,
    pub status_when_loaded: DeliveryStatus,
    pub open_parts_when_loaded: Vec<PartKey>,
    /// Whether the record must be saved.
    pub is_changed: bool,
    /// Whether the delivery is overdue but cannot be ended, because an SMSC link is submitting it.
    pub is_overdue_at_link: bool,
    /// The SMSC request (`submit_sm` or `query_sm`) for which the delivery waits in the outbox, as
    /// `place` describes.
    queued_work: Option<Work>,
}

impl DeliveryRecord {
    pub fn new(row: DeliveryRow) -> Box<Self> {
        Box::new(Self {
            status_when_loaded: row.delivery.status,
            open_parts_when_loaded: PartKey::of_open_parts(&row.delivery),
            queued_work: row.delivery.work(),
            is_changed: false,
            is_overdue_at_link: false,
            id: row.id,
            origin: row.origin,
            delivery: row.delivery,
            place: row.place,
        })
    }

    /// Passes an event to the delivery's state machine, and updates its place in the outbox.
    pub fn apply(&mut self, event: DeliveryEvent, now: Timestamp) {
        self.delivery.apply(event, now);
        self.is_changed = true;

        // When the delivery's work for the SMSC is done, it leaves the outbox. New work, such as a
        // `query_sm`, enters the outbox with no node assigned.
        let work = self.delivery.work();
        if work != self.queued_work {
            self.queued_work = work;
            self.release(now);
        }
    }

    /// Ends the node's claim on the delivery's outbox row. If the delivery still has work for an
    /// SMSC, any node may take that work from `ready_at` on.
    pub fn release(&mut self, ready_at: Timestamp) {
        self.place.claimed_by = None;
        self.place.ready_at = if self.queued_work.is_some() {
            Some(ready_at)
        } else {
            None
        };
    }

    /// Whether the delivery has parts that have yet to be submitted.
    pub fn awaits_submit(&self) -> bool {
        self.queued_work == Some(Work::Submit)
    }

    /// Makes sure that no SMSC link will take this delivery from the outbox. Returns false if it is
    /// too late, because a link or another node already has it.
    pub fn withdraw(&mut self, engine: &Engine) -> bool {
        if self.place.claimed_by.is_none() {
            return true;
        }
        if let Some(lane) = &self.place.lane
            && engine
                .sms_outbox
                .withdraw(&self.origin.partner, lane, self.id)
        {
            self.place.claimed_by = None;
            self.is_changed = true;
            return true;
        }
        false
    }
}
