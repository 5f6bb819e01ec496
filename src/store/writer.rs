//! The group commit: one task takes whatever has queued, commits it at once, then answers the callers.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{Notify, oneshot};
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::claims::Queued;
use super::fresh::Fresh;
use super::nonces::Nonce;
use super::round::{Outcomes, Round};
use super::{JobResult, Store, StoreError, sqlite};
use crate::model::id::Id;
use crate::model::messaging::delivery::Event;
use crate::model::messaging::message::Job;
use crate::model::messaging::notification::Callback;
use crate::model::messaging::receipt::Receipt;
use crate::model::messaging::request::{Admission, NewRequest};
use crate::model::messaging::search::AttemptRecord;
use crate::model::sms::assembly::InboundSms;
use crate::model::time::Timestamp;

/// How often the writer looks for deadlines that have passed.
const SWEEP_EVERY: Duration = Duration::from_millis(500);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(250);
/// A database that takes longer than this over one batch counts as failing.
const ROUND_TIMEOUT: Duration = Duration::from_secs(20);
/// Sends are refused while this many recipients wait for the next commit.
const MAX_WAITING_RECIPIENTS: usize = 100_000;

/// Resolves once a change is on disk, or has failed. The change is queued whether or not this is awaited.
#[must_use]
pub struct Commit<T>(oneshot::Receiver<Result<T, StoreError>>);

impl<T> Future for Commit<T> {
    type Output = Result<T, StoreError>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<Self::Output> {
        Pin::new(&mut self.0)
            .poll(context)
            .map(|answer| answer.unwrap_or(Err(StoreError::NotCommitted)))
    }
}

/// The queued changes of one kind, and who waits for each. Dropping it tells them that the commit failed.
pub struct Changes<T, R = ()> {
    pub items: Vec<T>,
    waiting: Vec<oneshot::Sender<Result<R, StoreError>>>,
}

impl<T, R> Default for Changes<T, R> {
    fn default() -> Self {
        Self {
            items: Vec::new(),
            waiting: Vec::new(),
        }
    }
}

impl<T, R> Changes<T, R> {
    pub fn push(&mut self, item: T) -> Commit<R> {
        let (sender, receiver) = oneshot::channel();
        self.items.push(item);
        self.waiting.push(sender);
        Commit(receiver)
    }

    fn answer(self, results: impl IntoIterator<Item = R>) {
        for (waiting, result) in self.waiting.into_iter().zip(results) {
            // A caller that has left has no use for the answer.
            let _ = waiting.send(Ok(result));
        }
    }

    /// Puts changes whose commit failed back in front.
    fn retry(&mut self, failed: Self) {
        self.items.splice(..0, failed.items);
        self.waiting.splice(..0, failed.waiting);
    }
}

/// Each kind is bounded where it comes from: by HTTP connections, SMPP windows and callback slots.
#[derive(Default)]
pub struct Batch {
    pub nonces: Changes<Nonce, bool>,
    pub sends: Changes<NewRequest, Admission>,
    pub cancellations: Changes<(Vec<Id>, Event), usize>,
    pub reports: Changes<(Id, JobResult)>,
    pub receipts: Changes<Receipt>,
    pub inbound: Changes<InboundSms>,
    pub attempts: Changes<(Id, AttemptRecord)>,
    recipients: usize,
    filled: bool,
}

impl Batch {
    fn answer(self, outcomes: Outcomes) {
        let done = || std::iter::repeat(());
        self.reports.answer(done());
        self.receipts.answer(done());
        self.inbound.answer(done());
        self.attempts.answer(done());
        self.nonces.answer(outcomes.fresh_nonces);
        self.cancellations.answer(outcomes.cancelled);
        self.sends.answer(outcomes.requests);
    }
}

#[derive(Default)]
pub struct Queue {
    next: Mutex<Batch>,
    wake: Arc<Notify>,
    failing: AtomicBool,
}

impl Queue {
    pub fn waker(&self) -> Arc<Notify> {
        self.wake.clone()
    }

    pub fn wake(&self) {
        self.wake.notify_one();
    }

    pub fn add<R>(&self, add: impl FnOnce(&mut Batch) -> R) -> R {
        let mut batch = self.next.lock();
        let result = add(&mut batch);
        let first = !std::mem::replace(&mut batch.filled, true);
        drop(batch);
        if first {
            self.wake();
        }
        result
    }

    pub fn add_send(&self, request: NewRequest) -> Result<Commit<Admission>, StoreError> {
        self.add(|batch| {
            if batch.recipients >= MAX_WAITING_RECIPIENTS {
                return Err(StoreError::Overloaded);
            }
            batch.recipients += request.recipients.len();
            Ok(batch.sends.push(request))
        })
    }
}

impl Store {
    /// Whether the last commit went through.
    pub fn is_working(&self) -> bool {
        !self.queue.failing.load(Ordering::Relaxed)
    }

    /// Commits until `stop`, then commits what is left and closes the database.
    pub fn start_writer(
        self: Arc<Self>,
        stop: CancellationToken,
    ) -> JoinHandle<Result<(), StoreError>> {
        let (is_shared, writing) = (
            self.database.is_shared(),
            async move { self.write(stop).await },
        );
        if is_shared {
            tokio::spawn(writing)
        } else {
            sqlite::on_own_thread(writing)
        }
    }

    async fn write(&self, stop: CancellationToken) -> Result<(), StoreError> {
        tokio::select! {
            () = self.commit_until(stop) => {}
            () = self.follow() => {}
        }
        self.leave().await?;
        self.database.close().await
    }

    async fn commit_until(&self, stop: CancellationToken) {
        let (mut sweep_at, mut fresh) = (Timestamp::now(), Fresh::default());
        loop {
            let stopping = stop.is_cancelled();
            let now = Timestamp::now();
            // The second test keeps a clock that stepped back from putting the sweep off.
            let sweep = sweep_at <= now || sweep_at.since(now) > SWEEP_EVERY;
            let wanted_at = self.jobs.next_want(Job::gate(self, now));
            let wanted_at = wanted_at
                .into_iter()
                .chain(self.callbacks.next_want(Callback::gate(self, now)))
                .min();
            let wake_at = wanted_at.map_or(sweep_at, |wanted_at| wanted_at.min(sweep_at));
            if sweep || wake_at <= now || self.queue.next.lock().filled {
                let more_is_due = self.commit(sweep, &mut fresh).await;
                if sweep && !more_is_due {
                    sweep_at = now + SWEEP_EVERY;
                }
            } else {
                let _ = timeout(
                    wake_at.since(now),
                    stop.run_until_cancelled(self.queue.wake.notified()),
                )
                .await;
            }
            if stopping {
                return;
            }
        }
    }

    /// Commits one batch, and returns whether the sweep left some work.
    async fn commit(&self, sweep: bool, fresh: &mut Fresh) -> bool {
        let mut batch = None;
        let round = async {
            let mut transaction = self.begin().await?;
            // Taken last, so that what queued while the transaction began goes with it.
            let batch = batch.insert(std::mem::take(&mut *self.queue.next.lock()));
            fresh.begin(transaction.number());
            let outcomes = Round::open_with(self, &mut transaction, Some(fresh))
                .await?
                .apply(batch, sweep)
                .await?;
            self.conclude(&mut transaction, &outcomes).await?;
            fresh.commit();
            Ok(outcomes)
        };
        let result = timeout(ROUND_TIMEOUT, round)
            .await
            .unwrap_or(Err(StoreError::TimedOut));
        let batch = batch.unwrap_or_else(|| std::mem::take(&mut *self.queue.next.lock()));
        let was_failing = self.queue.failing.swap(result.is_err(), Ordering::Relaxed);
        match result {
            Ok(outcomes) => {
                if was_failing {
                    tracing::info!("the store works again");
                }
                let more_is_due = outcomes.more_is_due;
                outcomes.record(self, batch.filled);
                batch.answer(outcomes);
                more_is_due
            }
            Err(error) => {
                if !was_failing {
                    tracing::error!(%error, "the store is failing; refusing new work until it recovers");
                }
                self.fail(batch);
                sleep(PAUSE_AFTER_FAILURE).await;
                false
            }
        }
    }

    /// Those who can be asked to try again are refused. What has already happened is kept for the next commit.
    fn fail(&self, batch: Batch) {
        self.metrics.commits.add("failed", 1);
        self.queue.add(|next| {
            next.reports.retry(batch.reports);
            next.attempts.retry(batch.attempts);
        });
    }
}
