//! The group commit: one task takes all changes that have queued, applies them in one transaction,
//! and answers their callers after the commit.
//!
//! Syncing to disk is the slow step, and this way a whole batch shares one sync. The writer commits
//! as soon as the last commit is done. Waiting for a fuller batch does not raise the rate.

use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::apply::{Answers, apply_batch};
use crate::engine::batch::{BatchTx, DeliveryCache, commit_and_publish};
use crate::engine::outbound::receipts::UnreportedOrphans;
use crate::engine::queue::Batch;
use crate::engine::{Engine, cluster, outbox};
use crate::model::messaging::job::Job;
use crate::model::messaging::notification::Callback;
use crate::model::time::Timestamp;
use crate::store::StoreError;
use crate::store::db::{Access, spawn_on_own_thread};

/// How often a group commit includes a sweep, which handles the deadlines that have passed.
const SWEEP_EVERY: Duration = Duration::from_millis(500);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(250);
/// After this many conflicts with other nodes' transactions, a batch is committed while no other
/// node writes.
const MAX_CONFLICTS: usize = 2;

impl Engine {
    /// Starts the writer, the task that runs the group commits. When `stop` is cancelled, the
    /// writer commits what is still queued and closes the store.
    pub fn start_writer(
        self: Arc<Self>,
        stop: CancellationToken,
    ) -> JoinHandle<Result<(), StoreError>> {
        let task = async move {
            let writer = Writer {
                engine: &self,
                cache: DeliveryCache::default(),
                unreported_orphans: UnreportedOrphans::default(),
                next_sweep: Timestamp::now(),
            };
            tokio::select! {
                () = writer.run(stop) => {}
                () = cluster::stay_in_cluster(&self) => {}
            }
            cluster::leave(&self).await?;
            self.store.close().await
        };
        // On a worker of the runtime, the writer would wait behind all the requests that its last
        // commit has answered, and the database would stand idle meanwhile.
        spawn_on_own_thread(task)
    }
}

struct Writer<'a> {
    engine: &'a Engine,
    cache: DeliveryCache,
    unreported_orphans: UnreportedOrphans,
    next_sweep: Timestamp,
}

impl Writer<'_> {
    async fn run(mut self, stop: CancellationToken) {
        let queue = &self.engine.queue;
        loop {
            // Read the stop flag before looking at the queue, so that whatever was queued before
            // the stop is still committed.
            let is_stopping = stop.is_cancelled();
            let now = Timestamp::now();
            let with_sweep = self.is_sweep_due(now);
            let wake_at = self.next_upkeep_at(now);

            if with_sweep || wake_at <= now || queue.has_changes() {
                self.commit_next_batch(with_sweep, now).await;
            } else {
                let _ = timeout(wake_at.since(now), stop.run_until_cancelled(queue.woken())).await;
            }
            if is_stopping {
                return;
            }
        }
    }

    fn is_sweep_due(&self, now: Timestamp) -> bool {
        let has_clock_stepped_back = self.next_sweep.since(now) > SWEEP_EVERY;
        self.next_sweep <= now || has_clock_stepped_back
    }

    /// Returns when a transaction is next needed even if nothing is queued: to handle passed
    /// deadlines, or to refill or empty an outbox's queues in memory.
    fn next_upkeep_at(&self, now: Timestamp) -> Timestamp {
        let for_jobs = outbox::next_upkeep_at::<Job>(self.engine, now);
        let for_callbacks = outbox::next_upkeep_at::<Callback>(self.engine, now);
        [for_jobs, for_callbacks]
            .into_iter()
            .flatten()
            .fold(self.next_sweep, Timestamp::min)
    }

    /// Commits the queued changes, and answers their callers.
    ///
    /// If the database refuses a value, the batch is halved until the change with that value is
    /// alone, so that all the other changes are committed.
    async fn commit_next_batch(&mut self, with_sweep: bool, now: Timestamp) {
        if with_sweep {
            self.next_sweep = now + SWEEP_EVERY;
        }

        let mut halves = Vec::new();
        let (mut batch, mut result) = self.commit_despite_conflicts(None, with_sweep).await;
        loop {
            if batch.len() > 1 && result.as_ref().is_err_and(StoreError::is_bad_value) {
                halves.push(batch.split_off_half());
                halves.push(batch);
            } else {
                self.report(batch, result).await;
            }

            let Some(half) = halves.pop() else {
                return;
            };
            (batch, result) = self.commit_despite_conflicts(Some(half), false).await;
        }
    }

    /// Tells the callers, the metrics and the log how a group commit has ended.
    async fn report(&self, batch: Batch, result: Result<Answers, StoreError>) {
        let engine = self.engine;
        let error = match result {
            Ok(answers) => {
                if engine.queue.set_failing(false) {
                    tracing::info!("the store works again");
                }
                engine.metrics.commits.add("ok", batch.has_changes().into());
                return answer_callers(batch, answers);
            }
            Err(error) => error,
        };
        engine.metrics.commits.add("failed", 1);

        // Dropping a send or an inbound SMS refuses it, which ends the matter. Any other change
        // would be tried again, and so counts as a failure of the store.
        let is_refusable = !batch.sends.items.is_empty() || !batch.inbound.items.is_empty();
        if error.is_bad_value() && is_refusable {
            tracing::error!(%error, "the database cannot store a message, so it is refused");
            return;
        }

        if !engine.queue.set_failing(true) {
            tracing::error!(%error, "the store is failing; refusing new work until it recovers");
        }
        refuse_or_requeue(engine, batch, &error);
        sleep(PAUSE_AFTER_FAILURE).await;
    }

    /// Commits `batch`, or with `None` the queued changes, and returns those changes with the
    /// result. The transaction is repeated if it conflicts with another node's.
    async fn commit_despite_conflicts(
        &mut self,
        mut batch: Option<Batch>,
        with_sweep: bool,
    ) -> (Batch, Result<Answers, StoreError>) {
        let engine = self.engine;
        let mut conflicts = 0;
        loop {
            let access = if conflicts < MAX_CONFLICTS {
                Access::Shared
            } else {
                Access::Exclusive
            };
            match self.try_commit(&mut batch, access, with_sweep).await {
                Err(error) if error.is_conflict() && access == Access::Shared => {
                    tracing::debug!(%error, "repeating a commit after a conflict");
                    engine.metrics.commits.add("repeated", 1);
                    conflicts += 1;
                }
                result => return (batch.unwrap_or_else(|| engine.queue.take_batch()), result),
            }
        }
    }

    /// Runs one transaction. If `batch` is `None`, the queued changes are moved into it once the
    /// transaction has begun.
    async fn try_commit(
        &mut self,
        batch: &mut Option<Batch>,
        access: Access,
        with_sweep: bool,
    ) -> Result<Answers, StoreError> {
        let engine = self.engine;
        let mut transaction = cluster::begin_with(engine, access).await?;
        // Take the queued changes only after the transaction has begun, so that they include those
        // queued during the wait for that.
        let batch = batch.get_or_insert_with(|| engine.queue.take_batch());
        self.cache.begin(transaction.sequence_number());
        self.unreported_orphans.begin();

        let mut tx = BatchTx::begin(engine, &mut transaction, Some(&mut self.cache)).await?;
        let answers = apply_batch(&mut tx, batch, &mut self.unreported_orphans, with_sweep).await?;
        let outcome = tx.finish().await?;
        commit_and_publish(engine, transaction, &outcome).await?;

        self.cache.committed();
        self.unreported_orphans.committed();
        if outcome.sweep_is_unfinished {
            self.next_sweep = Timestamp::now();
        }
        Ok(answers)
    }
}

fn answer_callers(batch: Batch, answers: Answers) {
    batch.job_results.acknowledge();
    batch.receipts.acknowledge();
    batch.unchecked_orphans.acknowledge();
    batch.inbound.acknowledge();
    batch.callback_attempts.acknowledge();
    batch.nonces.answer(answers.nonces_unused);
    batch.cancellations.answer(answers.cancelled_counts);
    batch.sends.answer(answers.admissions);
}

/// Deals with the queued changes of a group commit that has failed.
///
/// The SMSC links' results and the callback attempts describe things that have already happened, so
/// they are kept for the next commit. The other changes are dropped, which refuses them: the
/// partner or the SMSC will try again.
fn refuse_or_requeue(engine: &Engine, failed: Batch, error: &StoreError) {
    if matches!(error, StoreError::CommitUnknown) {
        failed.sends.answer_unknown();
        failed.cancellations.answer_unknown();
    }
    engine.queue.add(|next| {
        next.job_results.prepend(failed.job_results);
        next.callback_attempts.prepend(failed.callback_attempts);
    });
}
