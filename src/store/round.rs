//! One transaction of the writer: the order in which it applies a batch.

use super::connection::Connection;
use super::database::{Topic, Transaction};
use super::deliveries::Ledger;
use super::fresh::Fresh;
use super::sql::Cell;
use super::usage::Tally;
use super::writer::Batch;
use super::{Store, StoreError};
use crate::model::id::Id;
use crate::model::messaging::delivery::Status;
use crate::model::messaging::message::Job;
use crate::model::messaging::notification::Callback;
use crate::model::messaging::request::Admission;
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;

/// How many overdue rows of each kind one round takes, so that a sweep never holds up traffic for long.
pub const SWEEP_LIMIT: usize = 500;

/// What a round did. None of it is told to anyone before the commit.
#[derive(Default)]
pub struct Outcomes {
    pub fresh_nonces: Vec<bool>,
    pub requests: Vec<Admission>,
    pub cancelled: Vec<usize>,
    pub more_is_due: bool,
    /// It has stored work that another node may be able to do sooner.
    pub left_for_others: bool,
    /// It has changed how many recipients wait.
    pub moved: bool,
    pub accepted: usize,
    pub reached: Vec<Status>,
    pub matched_receipts: usize,
    pub orphaned_receipts: usize,
    pub expired_receipts: usize,
    pub routed: usize,
    pub incomplete: usize,
    /// The id and the service number of each inbound message that reached nobody.
    pub unmatched: Vec<(Id, Address)>,
}

impl Outcomes {
    pub fn record(&self, store: &Store, had_changes: bool) {
        let metrics = &store.metrics;
        store.chart(self);
        metrics.commits.add("ok", had_changes.into());
        metrics.accepted.inc_by(self.accepted as u64);
        for run in self.reached.chunk_by(PartialEq::eq) {
            metrics.deliveries.add(run[0].name(), run.len() as u64);
        }
        for (tally, outcome, count) in [
            (&metrics.receipts, "matched", self.matched_receipts),
            (&metrics.receipts, "orphaned", self.orphaned_receipts),
            (&metrics.receipts, "expired", self.expired_receipts),
            (&metrics.inbound, "routed", self.routed),
            (&metrics.inbound, "incomplete", self.incomplete),
            (&metrics.inbound, "unmatched", self.unmatched.len()),
        ] {
            tally.add(outcome, count as u64);
        }
        for (id, number) in &self.unmatched {
            tracing::info!(%id, %number, "an inbound message matched no subscription or registration");
        }
    }
}

pub struct Round<'a> {
    pub store: &'a Store,
    pub connection: &'a mut Connection,
    pub now: Timestamp,
    pub outcomes: Outcomes,
    /// The notifications that this round's changes cause, which commit with them.
    pub notifications: Vec<Callback>,
    /// The rows that they add to mailboxes.
    pub filings: Vec<[Cell<'static>; 4]>,
    pub tally: Tally,
    /// Only the writer's rounds have it.
    pub fresh: Option<&'a mut Fresh>,
}

impl<'a> Round<'a> {
    /// Starts on a transaction, by making good what the last one left if it failed.
    pub async fn open(
        store: &'a Store,
        connection: &'a mut Connection,
    ) -> Result<Self, StoreError> {
        Self::open_with(store, connection, None).await
    }

    pub async fn open_with(
        store: &'a Store,
        connection: &'a mut Connection,
        fresh: Option<&'a mut Fresh>,
    ) -> Result<Self, StoreError> {
        let (outcomes, notifications, filings, tally) = Default::default();
        let mut round = Self {
            store,
            connection,
            now: Timestamp::now(),
            outcomes,
            notifications,
            filings,
            tally,
            fresh,
        };
        round.release::<Job>(store.jobs.begin()).await?;
        round.release::<Callback>(store.callbacks.begin()).await?;
        Ok(round)
    }

    pub async fn apply(mut self, batch: &Batch, sweep: bool) -> Result<Outcomes, StoreError> {
        self.use_nonces(&batch.nonces.items).await?;
        self.insert_requests(&batch.sends.items).await?;

        // Answers go before receipts, which need the ids that they bring.
        let mut ledger = Ledger::default();
        self.apply_reports(&mut ledger, &batch.reports.items)
            .await?;
        self.apply_receipts(&mut ledger, &batch.receipts.items)
            .await?;
        self.apply_cancellations(&mut ledger, &batch.cancellations.items)
            .await?;
        if sweep {
            self.apply_deadlines(&mut ledger).await?;
        }
        self.save(ledger).await?;

        self.receive(&batch.inbound.items).await?;
        if sweep {
            self.give_up_assemblies().await?;
            self.expire_orphans().await?;
            self.expire_nonces().await?;
            self.expire_conversations().await?;
        }

        self.record_attempts(&batch.attempts.items).await?;
        self.finish().await
    }

    /// Stores what the changes have caused.
    pub async fn finish(mut self) -> Result<Outcomes, StoreError> {
        let store = self.store;
        self.insert_filings().await?;
        self.insert_notifications().await?;
        self.save_usage().await?;
        self.refill(&store.jobs).await?;
        self.refill(&store.callbacks).await?;
        Ok(self.outcomes)
    }

    /// Notes whether a sweep stopped at its limit.
    pub fn swept(&mut self, rows: usize) {
        self.outcomes.more_is_due |= rows >= SWEEP_LIMIT;
    }
}

impl Store {
    /// Commits a finished round, and lets the edges take what it has queued.
    pub(super) async fn conclude(
        &self,
        transaction: &mut Transaction<'_>,
        outcomes: &Outcomes,
    ) -> Result<(), StoreError> {
        if outcomes.left_for_others {
            transaction.announce(Topic::Work);
        }
        transaction.commit().await?;
        self.jobs.publish();
        self.callbacks.publish();
        Ok(())
    }
}
