//! The transaction in which the rules of `outbound` and `inbound` run, and what it collects.

mod delivery_cache;
mod delivery_record;
mod outcome;
mod usage;

pub use self::delivery_cache::DeliveryCache;
pub use self::delivery_record::{DeliveryRecord, LoadedDeliveries};
pub use self::outcome::BatchOutcome;
use self::usage::UsageChanges;
use super::Engine;
use super::outbox::{self, OutboxItem};
use crate::model::id::DeliveryId;
use crate::model::messaging::delivery::Delivery;
use crate::model::messaging::job::Job;
use crate::model::messaging::notification::{Callback, CallbackTarget, Notification};
use crate::model::partner::PartnerId;
use crate::model::routing::SmsLane;
use crate::model::sms::address::Address;
use crate::model::time::{Day, Timestamp};
use crate::store::StoreError;
use crate::store::db::{Connection, Topic, Transaction};
use crate::store::tables::mailbox::{self, NewMailboxEntry};
use crate::store::tables::quota_counters::{self, QuotaUse};
use crate::store::tables::{self, claims};

/// How many overdue rows of each kind one sweep (the periodic check of deadlines) handles. The
/// limit keeps a sweep from delaying traffic for long.
pub const SWEEP_LIMIT: usize = 500;

/// An open transaction, with the side effects that the inbound and outbound rules have collected in
/// it.
///
/// The writer task makes a `BatchTx` for each group commit. A mailbox change and an erasure make
/// one too, because they also queue or end messages. Each goes through the same steps:
///
/// 1. [`BatchTx::begin`], on a transaction from `cluster::begin`.
/// 2. The rules, which read and write through `connection` and collect callbacks and usage here.
/// 3. [`BatchTx::finish`], which writes what was collected.
/// 4. [`commit_and_publish`].
///
/// Nothing that the rules do is visible to an SMSC link, the callback sender or a caller before
/// step 4. If any step fails, the transaction is rolled back, and the next `begin` repairs the
/// outboxes.
pub struct BatchTx<'a> {
    pub engine: &'a Engine,
    pub connection: &'a mut Connection,
    /// The time of everything that happens in this transaction.
    pub now: Timestamp,
    pub outcome: BatchOutcome,
    pub usage: UsageChanges,
    /// What the accepted requests take from the partners that have a daily quota.
    pub quota_uses: Vec<QuotaUse>,
    /// The cache of newly inserted deliveries. It is `None` in every transaction but the group
    /// commit.
    pub cache: Option<&'a mut DeliveryCache>,
    new_callbacks: Vec<Callback>,
    new_mailbox_entries: Vec<NewMailboxEntry>,
}

impl<'a> BatchTx<'a> {
    /// Wraps an open transaction. First releases the outbox rows that may be marked as claimed by
    /// this node but are no longer in its memory, after a failed transaction or a recall.
    pub async fn begin(
        engine: &'a Engine,
        connection: &'a mut Connection,
        cache: Option<&'a mut DeliveryCache>,
    ) -> Result<Self, StoreError> {
        let mut tx = Self {
            engine,
            connection,
            now: Timestamp::now(),
            outcome: BatchOutcome::default(),
            usage: UsageChanges::default(),
            quota_uses: Vec::new(),
            cache,
            new_callbacks: Vec::new(),
            new_mailbox_entries: Vec::new(),
        };
        tx.release_jobs(engine.sms_outbox.begin()).await?;
        tx.release::<Callback>(engine.callback_outbox.begin())
            .await?;
        Ok(tx)
    }

    /// Queues a callback to a partner. It commits with the change that caused it.
    pub fn queue_callback(
        &mut self,
        partner: &PartnerId,
        target: CallbackTarget,
        notification: Notification,
    ) {
        self.new_callbacks.push(Callback {
            id: self.engine.store.new_id(),
            partner: partner.clone(),
            target,
            notification,
            since: self.now,
            attempts: 0,
            last_error: None,
            ready_at: Some(self.now),
        });
    }

    /// Queues a new message for a partner's mailbox. Only partners that use the mailbox paradigm
    /// (TR 102 397-4-2, 6.2) have a mailbox.
    pub fn add_to_mailbox(&mut self, entry: NewMailboxEntry) {
        self.new_mailbox_entries.push(entry);
    }

    /// Returns the outbox queue (lane) for a delivery's next `submit_sm` or `query_sm`, or `None`
    /// if the delivery has no work for an SMSC.
    pub fn lane_for(
        &self,
        partner: &str,
        to: Option<&Address>,
        delivery: &Delivery,
    ) -> Option<SmsLane> {
        self.engine
            .routing
            .lock()
            .lane_for(partner, to?, delivery, self.now)
    }

    /// Notes how many overdue rows the periodic sweep has handled. If the sweep reached
    /// `SWEEP_LIMIT`, the next sweep follows at once.
    pub fn note_swept(&mut self, rows: usize) {
        if rows >= SWEEP_LIMIT {
            self.outcome.sweep_is_unfinished = true;
        }
    }

    /// Writes the collected mailbox entries, callbacks and usage, and refills the in-memory
    /// outboxes from their tables.
    pub async fn finish(mut self) -> Result<BatchOutcome, StoreError> {
        let engine = self.engine;
        let new_callbacks = std::mem::take(&mut self.new_callbacks);

        mailbox::insert(self.connection, &self.new_mailbox_entries).await?;
        outbox::insert_callbacks(engine, self.connection, new_callbacks, self.now).await?;

        self.release_jobs(outbox::evict_closed_lanes::<Job>(engine, self.now))
            .await?;
        outbox::refill::<Job>(engine, self.connection, self.now).await?;
        self.release::<Callback>(outbox::evict_closed_lanes::<Callback>(engine, self.now))
            .await?;
        outbox::refill::<Callback>(engine, self.connection, self.now).await?;

        // These writes come after the last query, so that they share the commit's round trip.
        quota_counters::add(self.connection, &self.quota_uses, Day::of(self.now)).await?;
        tables::usage::add(self.connection, &engine.store, self.usage.deltas()).await?;
        self.outcome.has_changed_usage = !self.usage.deltas().is_empty();
        Ok(self.outcome)
    }

    /// Releases this node's claims on rows of the SMS outbox. The cached records of those
    /// deliveries would be out of date, so they are dropped.
    async fn release_jobs(&mut self, ids: Vec<DeliveryId>) -> Result<(), StoreError> {
        if let Some(cache) = &mut self.cache {
            for id in &ids {
                cache.take(*id);
            }
        }
        self.release::<Job>(ids).await
    }

    async fn release<T: OutboxItem>(&mut self, ids: Vec<T::Id>) -> Result<(), StoreError> {
        if !ids.is_empty() {
            self.outcome.has_work_for_other_nodes = true;
        }
        claims::release::<T>(self.connection, self.engine.store.node(), &ids).await
    }
}

/// Commits the transaction of a finished [`BatchTx`], then lets the SMSC links and the callback
/// sender take the work that it has added to the outboxes.
pub async fn commit_and_publish(
    engine: &Engine,
    mut transaction: Transaction<'_>,
    outcome: &BatchOutcome,
) -> Result<(), StoreError> {
    if outcome.has_work_for_other_nodes {
        transaction.announce(Topic::Work);
    }
    transaction.commit().await?;

    engine.sms_outbox.publish();
    engine.callback_outbox.publish();
    // Free the write connection before logging the outcome, so that the next transaction need not
    // wait for the log.
    drop(transaction);
    outcome.record(engine);
    Ok(())
}
