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

use crate::engine::batch::{
    BatchTx, DeliveryCache, LoadedDeliveries, SWEEP_LIMIT, commit_and_publish,
};
use crate::engine::outbound::receipts::UnreportedOrphans;
use crate::engine::outbound::{accept, deliveries, events, receipts};
use crate::engine::queue::Batch;
use crate::engine::{Engine, cluster, inbound, outbox};
use crate::model::messaging::job::Job;
use crate::model::messaging::notification::Callback;
use crate::model::messaging::request::Admission;
use crate::model::time::Timestamp;
use crate::store::StoreError;
use crate::store::db::spawn_on_own_thread;
use crate::store::tables::nonces;

/// How often a group commit includes a sweep, which handles the deadlines that have passed.
const SWEEP_EVERY: Duration = Duration::from_millis(500);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(250);

impl Engine {
    /// Starts the writer, the task that runs the group commits. When `stop` is cancelled, the
    /// writer commits what is still queued and closes the store.
    pub fn start_writer(
        self: Arc<Self>,
        stop: CancellationToken,
    ) -> JoinHandle<Result<(), StoreError>> {
        let is_postgres = self.store.is_shared();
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
        if is_postgres {
            tokio::spawn(task)
        } else {
            spawn_on_own_thread(task)
        }
    }
}

struct Writer<'a> {
    engine: &'a Engine,
    cache: DeliveryCache,
    unreported_orphans: UnreportedOrphans,
    next_sweep: Timestamp,
}

/// The results of a group commit, for the callers that wait for a value. Each list is in the order
/// in which the changes were queued.
struct Answers {
    nonces_unused: Vec<bool>,
    admissions: Vec<Admission>,
    cancelled_counts: Vec<usize>,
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
    async fn commit_next_batch(&mut self, with_sweep: bool, now: Timestamp) {
        let engine = self.engine;
        if with_sweep {
            self.next_sweep = now + SWEEP_EVERY;
        }

        let mut taken = None;
        let result = self.try_commit(&mut taken, with_sweep).await;
        let batch = taken.unwrap_or_else(|| engine.queue.take_batch());

        let was_failing = engine.queue.set_failing(result.is_err());
        match result {
            Ok(answers) => {
                if was_failing {
                    tracing::info!("the store works again");
                }
                engine.metrics.commits.add("ok", batch.has_changes().into());
                answer_callers(batch, answers);
            }
            Err(error) => {
                if !was_failing {
                    tracing::error!(
                        %error,
                        "the store is failing; refusing new work until it recovers"
                    );
                }
                engine.metrics.commits.add("failed", 1);
                refuse_or_requeue(engine, batch);
                sleep(PAUSE_AFTER_FAILURE).await;
            }
        }
    }

    /// Runs one group commit. Once the transaction has begun, the queued changes are moved into
    /// `taken`.
    async fn try_commit(
        &mut self,
        taken: &mut Option<Batch>,
        with_sweep: bool,
    ) -> Result<Answers, StoreError> {
        let engine = self.engine;
        let mut transaction = cluster::begin(engine).await?;
        // Take the queued changes only after the transaction has begun, so that they include those
        // queued during the wait for the write lock.
        let batch = taken.insert(engine.queue.take_batch());
        self.cache.begin(transaction.sequence_number());

        let mut tx = BatchTx::begin(engine, &mut transaction, Some(&mut self.cache)).await?;
        let answers = apply_batch(&mut tx, batch, &mut self.unreported_orphans, with_sweep).await?;
        let outcome = tx.finish().await?;
        commit_and_publish(engine, transaction, &outcome).await?;

        self.cache.committed();
        if outcome.sweep_is_unfinished {
            self.next_sweep = Timestamp::now();
        }
        Ok(answers)
    }
}

/// Applies the queued changes of one group commit, one kind after another.
async fn apply_batch(
    tx: &mut BatchTx<'_>,
    batch: &Batch,
    unreported_orphans: &mut UnreportedOrphans,
    with_sweep: bool,
) -> Result<Answers, StoreError> {
    let nonces_unused = nonces::insert(tx.connection, &batch.nonces.items).await?;
    let admissions = accept::accept_requests(tx, &batch.sends.items).await?;

    // Apply the SMSC links' results before the receipts, because each `submit_sm_resp` brings a
    // message id that a receipt may name.
    let mut loaded = LoadedDeliveries::new();
    events::apply_job_results(tx, &mut loaded, &batch.job_results.items).await?;
    receipts::apply_receipts(tx, &mut loaded, &batch.receipts.items, unreported_orphans).await?;
    // The answers to queries come after `apply_receipts`, which finds the message ids that an SMSC
    // has given out again. An answer about such an id is ignored.
    events::apply_query_answers(tx, &mut loaded, &batch.job_results.items);
    let cancelled_counts =
        events::apply_cancellations(tx, &mut loaded, &batch.cancellations.items).await?;
    if with_sweep {
        events::apply_deadlines(tx, &mut loaded).await?;
    }
    deliveries::save(tx, loaded).await?;

    inbound::receive(tx, &batch.inbound.items).await?;
    if with_sweep {
        inbound::receive_overdue(tx).await?;
        unreported_orphans.report_overdue(tx).await?;
        receipts::expire_orphans(tx).await?;
        expire_nonces(tx).await?;
        inbound::expire_conversations(tx).await?;
    }

    outbox::record_attempts(tx.engine, tx.connection, &batch.callback_attempts.items).await?;
    Ok(Answers {
        nonces_unused,
        admissions,
        cancelled_counts,
    })
}

async fn expire_nonces(tx: &mut BatchTx<'_>) -> Result<(), StoreError> {
    let deleted = nonces::delete_expired(tx.connection, tx.now, SWEEP_LIMIT).await?;
    tx.note_swept(deleted);
    Ok(())
}

fn answer_callers(batch: Batch, answers: Answers) {
    batch.job_results.acknowledge();
    batch.receipts.acknowledge();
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
fn refuse_or_requeue(engine: &Engine, failed: Batch) {
    engine.queue.add(|next| {
        next.job_results.prepend(failed.job_results);
        next.callback_attempts.prepend(failed.callback_attempts);
    });
}
