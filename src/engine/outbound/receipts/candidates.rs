//! Finding the submitted SMS parts that have a given message id, and choosing among them.

use std::collections::HashMap;
use std::sync::Arc;

use crate::engine::batch::{BatchTx, DeliveryRecord, LoadedDeliveries};
use crate::model::id::DeliveryId;
use crate::model::messaging::delivery::{DeliveryEvent, Part, Work};
use crate::model::messaging::receipt::{NumberMatch, Receipt};
use crate::model::messaging::smsc_id;
use crate::model::routing::Accounts;
use crate::model::time::Timestamp;
use crate::store::tables::open_parts::{OpenPart, PartKey};

/// For each SMSC message id, the loaded deliveries that may have a part awaiting a receipt with
/// that id. The links of one account at a carrier count as one SMSC.
pub struct Candidates {
    accounts: Arc<Accounts>,
    by_id: HashMap<PartKey, Vec<DeliveryId>>,
    /// The keys of `by_id` that a `submit_sm_resp` has given in this transaction.
    newly_issued: Vec<PartKey>,
}

impl Candidates {
    pub fn new(accounts: Arc<Accounts>) -> Self {
        Self {
            accounts,
            by_id: HashMap::new(),
            newly_issued: Vec::new(),
        }
    }

    /// Adds the parts whose message ids have arrived in this transaction, and so are not yet in the
    /// table `open_parts`.
    pub fn add_newly_submitted(&mut self, loaded: &LoadedDeliveries) {
        for (id, record) in loaded {
            for part in PartKey::of_open_parts(&record.delivery) {
                if !record.open_parts_when_loaded.contains(&part) {
                    let part = self.in_account(&part.smsc, &part.key);
                    self.newly_issued.push(part.clone());
                    self.by_id.entry(part).or_default().push(*id);
                }
            }
        }
    }

    /// Lists the rows of the table `open_parts` that a receipt may be about.
    pub fn keys_to_look_up(&self, receipt: &Receipt) -> Vec<PartKey> {
        let keys = receipt.keys.iter();
        keys.flat_map(|key| self.under_each_link(&receipt.smsc, key))
            .collect()
    }

    /// Like [`Self::keys_to_look_up`], but also lists the rows of the parts whose ids the SMSC has
    /// since given out again.
    pub fn all_keys_to_look_up(&self, receipt: &Receipt) -> Vec<PartKey> {
        let mut keys = Vec::new();
        for part in self.keys_to_look_up(receipt) {
            keys.push(PartKey {
                smsc: part.smsc.clone(),
                key: smsc_id::reissued_key(&part.key),
            });
            keys.push(part);
        }
        keys
    }

    /// Adds parts that were found in the table `open_parts`.
    pub fn add_stored(&mut self, stored: &[OpenPart]) {
        for OpenPart { part, delivery } in stored {
            let part = self.in_account(&part.smsc, smsc_id::original_key(&part.key));
            self.by_id.entry(part).or_default().push(*delivery);
        }
    }

    /// For each id that the SMSC has just given out, marks the earlier messages that still have it.
    pub fn mark_reissued_ids(&self, tx: &BatchTx, loaded: &mut LoadedDeliveries) {
        for issued in &self.newly_issued {
            let Some(holders) = self.by_id.get(issued).filter(|holders| holders.len() > 1) else {
                continue;
            };

            let mut by_age = Vec::new();
            for id in holders {
                if let Some(record) = loaded.get(id)
                    && let Some(part) = newest_open_part(record, &issued.key, None)
                    && !part.is_id_reissued
                {
                    by_age.push((part.sent_at, *id));
                }
            }
            by_age.sort_unstable();
            by_age.dedup();
            let _newest = by_age.pop();

            for (_, id) in by_age {
                let Some(record) = loaded.get_mut(&id) else {
                    continue;
                };
                if record.delivery.work() == Some(Work::Query) {
                    // If a link already has the query, the delivery will ignore its answer.
                    record.withdraw(tx.engine);
                }
                let key = issued.key.clone();
                record.apply(DeliveryEvent::IdReissued { key }, tx.now);
            }
        }
    }

    /// Returns the delivery that has the newest part awaiting a receipt under `key`, among those
    /// whose recipient the receipt allows.
    ///
    /// With `sent_by`, only a part that was submitted by that time counts.
    pub fn newest_match(
        &self,
        loaded: &LoadedDeliveries,
        receipt: &Receipt,
        key: &str,
        sent_by: Option<Timestamp>,
    ) -> Option<DeliveryId> {
        let mut best = None;
        for record in self.holders(loaded, receipt, key) {
            let Some(part) = newest_open_part(record, key, sent_by) else {
                continue;
            };
            let Some(recipient) = &record.origin.number else {
                continue;
            };

            // Once an id has been given out again, only the number shows which message is meant.
            let is_allowed = match receipt.compare_number(&record.origin.sender, recipient) {
                NumberMatch::Same => true,
                NumberMatch::Unknown => !part.is_id_reissued,
                NumberMatch::Different => false,
            };
            if is_allowed {
                best = best.max(Some((part.sent_at, record.id)));
            }
        }
        best.map(|(_, id)| id)
    }

    /// Whether any message, to whatever number, has a part awaiting a receipt under `key`.
    pub fn has_open_part(&self, loaded: &LoadedDeliveries, receipt: &Receipt, key: &str) -> bool {
        let mut holders = self.holders(loaded, receipt, key);
        holders.any(|record| newest_open_part(record, key, None).is_some())
    }

    /// Lists the loaded deliveries that are known under `key` at the receipt's SMSC.
    fn holders<'a>(
        &'a self,
        loaded: &'a LoadedDeliveries,
        receipt: &Receipt,
        key: &str,
    ) -> impl Iterator<Item = &'a DeliveryRecord> + use<'a> {
        let ids = self.by_id.get(&self.in_account(&receipt.smsc, key));
        let records = ids.into_iter().flatten().filter_map(|id| loaded.get(id));
        records.map(Box::as_ref)
    }

    /// Returns a message id under the one name that stands for all links of its account.
    fn in_account(&self, smsc: &str, key: &str) -> PartKey {
        PartKey {
            smsc: self.accounts.representative(smsc).to_owned(),
            key: key.to_owned(),
        }
    }

    /// Lists a message id under each link of its account, since the tables name the link.
    pub fn under_each_link<'a>(
        &'a self,
        smsc: &'a String,
        key: &'a str,
    ) -> impl Iterator<Item = PartKey> + 'a {
        self.accounts.links(smsc).iter().map(move |link| PartKey {
            smsc: link.clone(),
            key: key.to_owned(),
        })
    }
}

/// Returns a delivery's newest part that awaits a receipt under `key`.
///
/// With `sent_by`, only a part that was submitted by that time counts.
fn newest_open_part<'a>(
    record: &'a DeliveryRecord,
    key: &str,
    sent_by: Option<Timestamp>,
) -> Option<&'a Part> {
    let parts = record.delivery.parts.iter();
    parts
        .filter(|part| part.open_id().is_some_and(|id| smsc_id::key(id) == key))
        .filter(|part| sent_by.is_none_or(|limit| part.sent_at <= limit))
        .max_by_key(|part| part.sent_at)
}
