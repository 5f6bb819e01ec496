//! Counting usage. The counts commit with the messages that they count, so they are exact.

use std::collections::BTreeMap;

use crate::model::messaging::delivery::{Delivery, DeliveryStatus};
use crate::model::partner::PartnerId;
use crate::model::time::Day;
use crate::store::tables::deliveries::DeliveryOrigin;
use crate::store::tables::usage::{QUOTA_OUTCOME, UsageDelta, UsageKey};

/// What one transaction adds to the rows of the table `usage`.
#[derive(Default)]
pub struct UsageChanges(BTreeMap<UsageKey, UsageDelta>);

impl UsageChanges {
    pub fn deltas(&self) -> &BTreeMap<UsageKey, UsageDelta> {
        &self.0
    }

    /// Counts a new delivery under its initial status (or "sandbox"), and against its partner's
    /// quota for `today`.
    pub fn count_accepted(&mut self, origin: &DeliveryOrigin, delivery: &Delivery, today: Day) {
        let outcome = if delivery.is_sandbox {
            "sandbox"
        } else {
            delivery.status.short_name()
        };
        self.add(key_of(origin, outcome), 1, delivery.usage_parts);
        self.add(
            key_without_tariff(today, &origin.partner, QUOTA_OUTCOME),
            1,
            delivery.usage_parts,
        );
    }

    /// Moves a delivery's usage count from the total for `old_status` to the total for its current
    /// status.
    pub fn count_status_change(
        &mut self,
        origin: &DeliveryOrigin,
        delivery: &Delivery,
        old_status: DeliveryStatus,
    ) {
        // A sandbox message stays under "sandbox". A delivery with no `usage_parts` was stored by
        // version 0.1, which did not count it.
        if delivery.is_sandbox || delivery.usage_parts == 0 {
            return;
        }
        self.add(
            key_of(origin, old_status.short_name()),
            -1,
            delivery.usage_parts,
        );
        self.add(
            key_of(origin, delivery.status.short_name()),
            1,
            delivery.usage_parts,
        );
    }

    /// Counts an inbound message that has reached a partner.
    pub fn count_received(&mut self, partner: &PartnerId, today: Day) {
        self.add(key_without_tariff(today, partner, "received"), 1, 0);
    }

    fn add(&mut self, key: UsageKey, messages: i64, parts_each: u8) {
        let delta = self.0.entry(key).or_default();
        delta.messages += messages;
        delta.parts += messages * i64::from(parts_each);
    }
}

/// Returns the key of the usage row that counts a delivery. A delivery is always counted on the day
/// on which its request was accepted.
fn key_of(origin: &DeliveryOrigin, outcome: &'static str) -> UsageKey {
    UsageKey {
        day: Day::of(origin.accepted_at),
        partner: origin.partner.clone(),
        outcome,
        tariff: origin.tariff.clone(),
    }
}

fn key_without_tariff(day: Day, partner: &PartnerId, outcome: &'static str) -> UsageKey {
    UsageKey {
        day,
        partner: partner.clone(),
        outcome,
        tariff: None,
    }
}
