//! Loading deliveries, passing events to their state machine, and saving them with all that follows.

use std::collections::BTreeMap;
use std::time::Duration;

use super::conversations::pair;
use super::round::{Round, SWEEP_LIMIT};
use super::sql::{Row, SetSql, cells, id_rows, ids, json, sound};
use super::{Commit, Store, StoreError};
use crate::model::id::Id;
use crate::model::messaging::delivery::{Delivery, Event, Status, Work};
use crate::model::messaging::notification::{Notification, Target};
use crate::model::partner::PartnerId;
use crate::model::partner::usage::Tariff;
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;

/// How soon to look again at an expired message that a link is busy with.
const LOOK_AGAIN: Duration = Duration::from_secs(2);

/// What a link says about a job.
#[derive(Debug)]
pub enum JobResult {
    Event(Box<Event>),
    /// The link gives the job back unfinished, to be taken again from this time.
    Released(Timestamp),
}

impl Store {
    /// Cancels those of the deliveries that have not gone yet, and resolves to their number.
    pub fn cancel(&self, deliveries: Vec<Id>) -> Commit<usize> {
        self.queue
            .add(|batch| batch.cancellations.push((deliveries, Event::Cancelled)))
    }

    /// Ends all that a suspended partner has waiting, a step at a time, and returns how many recipients those were.
    pub async fn drop_backlog(&self, partner: &PartnerId) -> Result<usize, StoreError> {
        const WAITING: &str = "SELECT id FROM deliveries WHERE partner = $1 AND ready_at IS NOT NULL AND claimed_by IS NULL LIMIT 2000";
        let (mut dropped, mut is_first) = (0, true);
        loop {
            // The first commit also gives up what is held in memory.
            let step = (
                ids(&self.database.readers.run(WAITING, &cells![partner]).await?),
                Event::Stopped("cancelled by the operator"),
            );
            match self
                .queue
                .add(|batch| batch.cancellations.push(step))
                .await?
            {
                0 if !is_first => return Ok(dropped),
                count => (dropped, is_first) = (dropped + count, false),
            }
        }
    }

    /// A report is never refused: while the store is failing, it waits.
    pub fn report(&self, delivery: Id, report: JobResult) -> Commit<()> {
        self.queue
            .add(|batch| batch.reports.push((delivery, report)))
    }
}

/// What never changes about a delivery: whose it is, and who hears of it.
#[derive(PartialEq)]
pub struct Origin {
    pub request: Id,
    pub partner: PartnerId,
    pub sender: Address,
    pub account: Address,
    pub receipt: Option<Target>,
    pub written: String,
    pub number: Option<Address>,
    pub tariff: Option<Tariff>,
}

/// A delivery that a round has loaded.
#[derive(PartialEq)]
pub struct Entry {
    pub origin: Origin,
    pub delivery: Delivery,
    lane: Option<String>,
    ready_at: Option<Timestamp>,
    claimed_by: Option<Id>,
    /// As it was loaded.
    status: Status,
    work: Option<Work>,
    pub keys: Vec<(String, String)>,
    changed: bool,
    /// It is overdue, but a link has it.
    busy: bool,
}

impl Entry {
    pub fn new(
        origin: Origin,
        delivery: Delivery,
        lane: Option<String>,
        ready_at: Option<Timestamp>,
        claimed_by: Option<Id>,
    ) -> Box<Self> {
        let (status, work, keys) = (delivery.status, delivery.work(), delivery.open_keys());
        Box::new(Self {
            origin,
            delivery,
            lane,
            ready_at,
            claimed_by,
            status,
            work,
            keys,
            changed: false,
            busy: false,
        })
    }

    fn read(row: &Row) -> Result<(Id, Box<Self>), StoreError> {
        let origin = Origin {
            request: row.id(1)?,
            partner: row.get::<&str>(2)?.into(),
            written: row.get(3)?,
            number: row.maybe_address(4)?,
            receipt: row.json(9)?,
            sender: row.address(10)?,
            account: row.address(11)?,
            tariff: row.json(12)?,
        };
        let claimed_by = row.get::<Option<i64>>(8)?.map(Id);
        Ok((
            row.id(0)?,
            Self::new(
                origin,
                row.json(5)?,
                row.get(6)?,
                row.maybe_time(7)?,
                claimed_by,
            ),
        ))
    }

    pub fn apply(&mut self, event: Event, now: Timestamp) {
        self.delivery.apply(event, now);
        self.changed = true;
        // Work that is done leaves the outbox, and new work enters it unclaimed.
        let work = self.delivery.work();
        if std::mem::replace(&mut self.work, work) != work {
            (self.ready_at, self.claimed_by) = (work.map(|_| now), None);
        }
    }

    /// Makes sure that no link will submit it. Fails if one is doing so.
    pub fn withdraw(&mut self, id: Id, store: &Store) -> bool {
        let lane = self.lane.as_deref().unwrap_or_default();
        if self.claimed_by.is_some() && store.jobs.withdraw(&self.origin.partner, lane, id) {
            (self.claimed_by, self.changed) = (None, true);
        }
        self.claimed_by.is_none()
    }
}

pub static CLOSE: SetSql = SetSql::new(
    "smsc, part_key, delivery_id",
    "DELETE FROM open_parts WHERE (smsc, part_key, delivery_id) IN (SELECT * FROM {rows})",
);

pub type Ledger = BTreeMap<Id, Box<Entry>>;

impl Round<'_> {
    /// Adds to the ledger those of `ids` that it lacks.
    pub async fn load(&mut self, ledger: &mut Ledger, mut ids: Vec<Id>) -> Result<(), StoreError> {
        static LOAD: SetSql = SetSql::new(
            "id",
            "SELECT d.id, d.request_id, d.partner, d.written, d.number, d.state, d.lane, d.ready_at, d.claimed_by,
                 q.receipt, q.sender, q.account, q.charging
             FROM {rows} CROSS JOIN deliveries d CROSS JOIN requests q WHERE d.id = r.id AND q.id = d.request_id",
        );
        ids.sort_unstable();
        ids.dedup();
        ids.retain(|id| !ledger.contains_key(id));
        if let Some(fresh) = &mut self.fresh {
            ledger.extend(ids.iter().filter_map(|id| Some((*id, fresh.take(*id)?))));
        }
        // A debug build reads the fresh ones too, to hold them to their rows.
        ids.retain(|id| cfg!(debug_assertions) || !ledger.contains_key(id));
        for (id, entry) in sound(
            &self.connection.run_set(&LOAD, id_rows(&ids)).await?,
            Entry::read,
        ) {
            debug_assert!(
                ledger.get(&id).is_none_or(|fresh| *fresh == entry),
                "{id} is not as it was kept"
            );
            ledger.insert(id, entry);
        }
        Ok(())
    }

    pub async fn apply_reports(
        &mut self,
        ledger: &mut Ledger,
        reports: &[(Id, JobResult)],
    ) -> Result<(), StoreError> {
        self.load(ledger, reports.iter().map(|(id, _)| *id).collect())
            .await?;
        for (id, report) in reports {
            let Some(entry) = ledger.get_mut(id) else {
                continue;
            };
            match report {
                JobResult::Event(event) => entry.apply(Event::clone(event), self.now),
                // This node was taken for dead, and another has the job now.
                JobResult::Released(_)
                    if entry
                        .claimed_by
                        .is_some_and(|holder| holder != self.store.run) => {}
                JobResult::Released(ready_at) => {
                    (entry.ready_at, entry.claimed_by) = (entry.work.map(|_| *ready_at), None);
                    entry.apply(Event::Due, self.now);
                }
            }
        }
        Ok(())
    }

    pub async fn apply_cancellations(
        &mut self,
        ledger: &mut Ledger,
        requests: &[(Vec<Id>, Event)],
    ) -> Result<(), StoreError> {
        self.load(
            ledger,
            requests.iter().flat_map(|(ids, _)| ids).copied().collect(),
        )
        .await?;
        for (ids, event) in requests {
            let mut cancelled = 0;
            for id in ids {
                if let Some(entry) = ledger.get_mut(id)
                    && entry.delivery.is_unsent()
                    && entry.withdraw(*id, self.store)
                {
                    entry.apply(event.clone(), self.now);
                    cancelled += 1;
                }
            }
            self.outcomes.cancelled.push(cancelled);
        }
        Ok(())
    }

    pub async fn apply_deadlines(&mut self, ledger: &mut Ledger) -> Result<(), StoreError> {
        const DUE: &str = "SELECT id FROM deliveries WHERE due_at <= $1 ORDER BY due_at LIMIT $2";
        let ids = sound(
            &self
                .connection
                .run(DUE, &cells![self.now, SWEEP_LIMIT])
                .await?,
            |row| row.id(0),
        );
        self.load(ledger, ids.clone()).await?;
        let mut handled = 0;
        for id in ids {
            let Some(entry) = ledger.get_mut(&id) else {
                continue;
            };
            handled += 1;
            if entry.work == Some(Work::Submit) && !entry.withdraw(id, self.store) {
                (entry.busy, entry.changed) = (true, true);
            } else {
                entry.apply(Event::Due, self.now);
            }
        }
        self.swept(handled);
        Ok(())
    }

    pub async fn save(&mut self, ledger: Ledger) -> Result<(), StoreError> {
        static UPDATE: SetSql = SetSql::new(
            "id, status, changed_at, due_at, lane, ready_at, claimed_by, state",
            "UPDATE deliveries SET status = r.status, changed_at = r.changed_at, due_at = r.due_at, lane = r.lane,
                 ready_at = r.ready_at, claimed_by = r.claimed_by, state = r.state
             FROM {rows} WHERE deliveries.id = r.id",
        );
        static OPEN: SetSql = SetSql::new(
            "smsc, part_key, delivery_id",
            "INSERT INTO open_parts ({columns}) SELECT * FROM {rows} WHERE true ON CONFLICT DO NOTHING",
        );
        let (mut updates, mut opened, mut closed) = (Vec::new(), Vec::new(), Vec::new());
        let (mut filed, mut conversations) = (Vec::new(), BTreeMap::new());
        for (id, entry) in ledger.into_iter().filter(|(_, entry)| entry.changed) {
            let Entry {
                delivery,
                origin,
                ready_at,
                claimed_by,
                ..
            } = *entry;
            let (status, keys) = (delivery.status, delivery.open_keys());
            let lane = self.lane(&origin.partner, origin.number.as_ref(), &delivery);
            let row = |(smsc, key): &(String, String)| cells![smsc.clone(), key.clone(), id];
            opened.extend(keys.iter().filter(|key| !entry.keys.contains(key)).map(row));
            closed.extend(entry.keys.iter().filter(|key| !keys.contains(key)).map(row));
            if let (Some(lane), Some(ready_at), None) = (&lane, ready_at, claimed_by) {
                self.store.jobs.note_stored(&origin.partner, lane, ready_at);
                self.outcomes.left_for_others |= ready_at <= self.now;
            }
            if entry.status == Status::MessageWaiting && status != entry.status {
                filed.extend(delivery.in_mailbox.then_some(id));
                let phone = origin
                    .number
                    .as_ref()
                    .filter(|_| status != Status::DeliveryImpossible);
                if let Some(phone) = phone.filter(|_| {
                    self.store.directory().takes_replies(
                        &origin.partner,
                        &origin.sender,
                        delivery.sandbox,
                    )
                }) {
                    conversations.insert(pair(&origin.sender, phone), origin.partner.clone());
                }
            }
            if status != entry.status {
                self.count_change(&origin, &delivery, entry.status);
            }
            if status != entry.status && status >= Status::DeliveryUncertain {
                self.reached(id, origin, &delivery);
            }
            let due_at = if entry.busy {
                Some(self.now + LOOK_AGAIN)
            } else {
                delivery.due_at()
            };
            updates.push(cells![
                id,
                status.name(),
                self.now,
                due_at,
                lane,
                ready_at,
                claimed_by,
                json(&delivery)
            ]);
        }
        self.connection.run_set(&UPDATE, updates).await?;
        self.connection.run_set(&OPEN, opened).await?;
        self.connection.run_set(&CLOSE, closed).await?;
        self.file_as_sent(filed).await?;
        self.note_conversations(conversations).await
    }

    /// Counts a delivery that has become uncertain or final, and notifies a final one. A subscription to receipts goes
    /// before the request's own wish.
    pub fn reached(&mut self, id: Id, origin: Origin, delivery: &Delivery) {
        let Origin {
            request,
            partner,
            sender,
            account,
            receipt,
            written,
            number,
            ..
        } = origin;
        let status = delivery.status;
        tracing::debug!(%request, %partner, status = status.name(), reason = delivery.reason, "a recipient's status changed");
        self.outcomes.reached.push(status);
        let directory = self.store.directory();
        if status.is_final()
            && directory
                .partner(&partner)
                .is_some_and(|account| account.since < request)
        {
            let subscription = directory.receipts(&partner, [&sender, &account], number.as_ref());
            let target = subscription.map_or(receipt, |route| route.target.clone());
            self.notify(
                &partner,
                target,
                Notification::Receipt {
                    request,
                    address: written,
                    status,
                    delivery: Some(id),
                },
            );
        }
    }
}
