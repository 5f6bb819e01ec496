//! Matching receipts to parts. A receipt that matches none is kept for a while, since its answer may still come.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::deliveries::{Entry, Ledger};
use super::round::{Round, SWEEP_LIMIT};
use super::sql::{SetSql, cells, json, sound};
use super::{Commit, Store, StoreError};
use crate::model::id::Id;
use crate::model::messaging::delivery::Event;
use crate::model::messaging::receipt::{self, Receipt};
use crate::model::time::Timestamp;

/// The deliveries that may have an open part under an SMSC's name and a key.
type Candidates = HashMap<(String, String), Vec<Id>>;

impl Store {
    pub fn receipt(&self, receipt: Receipt) -> Commit<()> {
        self.queue.add(|batch| batch.receipts.push(receipt))
    }
}

impl Round<'_> {
    /// The ledger holds the answers of this round, whose ids are not yet in `open_parts`.
    pub async fn apply_receipts(
        &mut self,
        ledger: &mut Ledger,
        receipts: &[Receipt],
    ) -> Result<(), StoreError> {
        static KEEP: SetSql = SetSql::new(
            "id, smsc, part_key, receipt",
            "INSERT INTO orphan_receipts ({columns}) SELECT * FROM {rows} WHERE true ON CONFLICT DO NOTHING",
        );
        let mut candidates = Candidates::new();
        for (id, entry) in ledger.iter() {
            for key in entry
                .delivery
                .open_keys()
                .into_iter()
                .filter(|key| !entry.keys.contains(key))
            {
                candidates.entry(key).or_default().push(*id);
            }
        }
        self.adopt_orphans(ledger, &candidates).await?;
        self.look_up(ledger, receipts, &mut candidates).await?;
        let mut orphans = Vec::new();
        for receipt in receipts {
            if !self.settle(ledger, &candidates, receipt, None) {
                let id = self.store.new_ids(1);
                orphans.extend(
                    receipt
                        .keys
                        .iter()
                        .map(|key| cells![id, &receipt.smsc, key, json(receipt)]),
                );
                self.outcomes.orphaned_receipts += 1;
            }
        }
        self.connection.run_set(&KEEP, orphans).await.map(drop)
    }

    /// Applies the receipts that came before this round's answers.
    async fn adopt_orphans(
        &mut self,
        ledger: &mut Ledger,
        answered: &Candidates,
    ) -> Result<(), StoreError> {
        static FIND: SetSql = SetSql::new(
            "smsc, part_key",
            "SELECT o.id, o.receipt FROM {rows} CROSS JOIN orphan_receipts o WHERE o.smsc = r.smsc AND o.part_key = r.part_key",
        );
        static DELETE: SetSql = SetSql::new(
            "id",
            "DELETE FROM orphan_receipts WHERE id IN (SELECT * FROM {rows})",
        );
        let keys = answered
            .keys()
            .map(|(smsc, key)| cells![smsc, key])
            .collect();
        let rows = self.connection.run_set(&FIND, keys).await?;
        let orphans: BTreeMap<Id, Receipt> = sound(&rows, |row| Ok((row.id(0)?, row.json(1)?)))
            .into_iter()
            .collect();
        // One that came before the part was sent repeats the receipt of an older message with the same id.
        let adopted = orphans.iter().filter(|(_, receipt)| {
            self.settle(ledger, answered, receipt, Some(receipt.received_at))
        });
        let adopted = adopted.map(|(id, _)| cells![*id]).collect();
        self.connection.run_set(&DELETE, adopted).await.map(drop)
    }

    /// Adds candidates from the store for each receipt whose likeliest key is not that of one of this round's answers.
    async fn look_up(
        &mut self,
        ledger: &mut Ledger,
        receipts: &[Receipt],
        candidates: &mut Candidates,
    ) -> Result<(), StoreError> {
        static FIND: SetSql = SetSql::new(
            "smsc, part_key",
            "SELECT o.smsc, o.part_key, o.delivery_id FROM {rows} CROSS JOIN open_parts o
             WHERE o.smsc = r.smsc AND o.part_key = r.part_key",
        );
        let mut taken = HashSet::new();
        let mut unresolved = |receipt: &&Receipt| {
            let found = receipt
                .keys
                .first()
                .and_then(|key| newest(ledger, candidates, receipt, key, None).zip(Some(key)));
            found.is_none_or(|(id, key)| !taken.insert((id, key.clone())))
        };
        let keys = receipts.iter().filter(&mut unresolved);
        let keys = keys
            .flat_map(|receipt| receipt.keys.iter().map(|key| cells![&receipt.smsc, key]))
            .collect();
        let rows = self.connection.run_set(&FIND, keys).await?;
        let found: Vec<((String, String), Id)> =
            sound(&rows, |row| Ok(((row.get(0)?, row.get(1)?), row.id(2)?)));
        self.load(ledger, found.iter().map(|(_, id)| *id).collect())
            .await?;
        for (key, id) in found {
            candidates.entry(key).or_default().push(id);
        }
        Ok(())
    }

    /// Applies a receipt to the part that it means, and returns whether there is one.
    fn settle(
        &mut self,
        ledger: &mut Ledger,
        candidates: &Candidates,
        receipt: &Receipt,
        sent_by: Option<Timestamp>,
    ) -> bool {
        let found = receipt
            .keys
            .iter()
            .find_map(|key| newest(ledger, candidates, receipt, key, sent_by).zip(Some(key)));
        let Some((entry, key)) = found.and_then(|(id, key)| ledger.get_mut(&id).zip(Some(key)))
        else {
            return false;
        };
        let event = Event::Reported {
            key: key.clone(),
            outcome: receipt.outcome,
            detail: receipt.detail.clone(),
        };
        entry.apply(event, self.now);
        self.outcomes.matched_receipts += 1;
        true
    }

    pub async fn expire_orphans(&mut self) -> Result<(), StoreError> {
        const DELETE: &str = "DELETE FROM orphan_receipts
            WHERE id IN (SELECT id FROM orphan_receipts WHERE id < $1 ORDER BY id LIMIT $2) RETURNING id";
        let before = Id::first_at(self.now - self.store.settings.orphan_timeout);
        let rows = self
            .connection
            .run(DELETE, &cells![before, SWEEP_LIMIT])
            .await?;
        self.outcomes.expired_receipts = sound(&rows, |row| row.id(0))
            .into_iter()
            .collect::<HashSet<_>>()
            .len();
        self.swept(rows.len());
        Ok(())
    }
}

/// The delivery with the newest open part under `key` for the receipt's recipient.
fn newest(
    ledger: &Ledger,
    candidates: &Candidates,
    receipt: &Receipt,
    key: &str,
    sent_by: Option<Timestamp>,
) -> Option<Id> {
    let sent_at = |entry: &Entry| {
        let named = entry
            .delivery
            .parts
            .iter()
            .filter(|part| part.open_id().is_some_and(|id| receipt::key(id) == key));
        named
            .map(|part| part.sent_at)
            .filter(|sent_at| sent_by.is_none_or(|limit| *sent_at <= limit))
            .max()
    };
    let ids = candidates.get(&(receipt.smsc.clone(), key.to_owned()))?;
    let entries = ids.iter().filter_map(|id| Some((*id, ledger.get(id)?)));
    let agreeing = entries.filter(|(_, entry)| {
        entry
            .origin
            .number
            .as_ref()
            .is_some_and(|number| receipt.agrees_with(number))
    });
    agreeing
        .filter_map(|(id, entry)| Some((sent_at(entry)?, id)))
        .max()
        .map(|(_, id)| id)
}
