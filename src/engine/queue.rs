//! The changes that wait for the next group commit, and the callers that wait for its result.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, ready};

use parking_lot::Mutex;
use tokio::sync::{Notify, oneshot};

use super::Engine;
use crate::model::id::DeliveryId;
use crate::model::messaging::delivery::DeliveryEvent;
use crate::model::messaging::receipt::Receipt;
use crate::model::messaging::request::{Admission, NewRequest};
use crate::model::partner::PartnerId;
use crate::model::sms::assembly::InboundSms;
use crate::model::time::Timestamp;
use crate::store::StoreError;
use crate::store::tables::attempts::AttemptRow;
use crate::store::tables::nonces::Nonce;
use crate::store::tables::orphan_receipts::Orphan;

/// Sends are refused while this many recipients wait for the next commit.
const MAX_QUEUED_RECIPIENTS: usize = 100_000;
/// How many deliveries one commit cancels when a partner's backlog is dropped.
const DROP_STEP: usize = 2000;

/// The result of a queued change. It resolves when the change is on disk, or its commit has failed.
///
/// The change is queued already, so dropping this does not cancel it.
#[must_use]
pub struct Commit<T>(oneshot::Receiver<Result<T, StoreError>>);

impl<T> Future for Commit<T> {
    type Output = Result<T, StoreError>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<Self::Output> {
        let result = ready!(Pin::new(&mut self.0).poll(context));
        Poll::Ready(result.unwrap_or(Err(StoreError::NotCommitted)))
    }
}

/// What an SMSC link reports about a job (a message to submit or to query) that it has taken.
#[derive(Debug)]
pub enum JobResult {
    /// Something has happened to the delivery, such as the SMSC's answer to one of its parts.
    Event(Box<DeliveryEvent>),
    /// The SMSC link returns the message to the outbox unfinished. A link may take it again from
    /// the given time on.
    Released(Timestamp),
}

/// A request to end deliveries of which nothing has been submitted yet.
pub struct Cancellation {
    pub deliveries: Vec<DeliveryId>,
    /// The event that ends the deliveries, which gives the reason.
    pub event: DeliveryEvent,
}

/// The queued changes of one kind, each with a caller that waits for a result of type `R`.
///
/// Dropping it unanswered tells those callers that the commit has failed.
pub struct Pending<T, R = ()> {
    pub items: Vec<T>,
    callers: Vec<oneshot::Sender<Result<R, StoreError>>>,
}

impl<T, R> Default for Pending<T, R> {
    fn default() -> Self {
        Self {
            items: Vec::new(),
            callers: Vec::new(),
        }
    }
}

impl<T, R> Pending<T, R> {
    pub fn push(&mut self, item: T) -> Commit<R> {
        let (result_tx, result_rx) = oneshot::channel();
        self.items.push(item);
        self.callers.push(result_tx);
        Commit(result_rx)
    }

    /// Gives each caller its result. `results` is in the order of `items`.
    pub fn answer(self, results: impl IntoIterator<Item = R>) {
        for (caller, result) in self.callers.into_iter().zip(results) {
            // Sending fails only if the caller has stopped waiting.
            let _ = caller.send(Ok(result));
        }
    }

    /// Tells every caller that its change may or may not have been committed.
    pub fn answer_unknown(self) {
        for caller in self.callers {
            let _ = caller.send(Err(StoreError::CommitUnknown));
        }
    }

    /// Keeps up to `room` changes, subtracts their number from `room`, and returns the others.
    fn split_off(&mut self, room: &mut usize) -> Self {
        let kept = self.items.len().min(*room);
        *room -= kept;
        Self {
            items: self.items.split_off(kept),
            callers: self.callers.split_off(kept),
        }
    }

    /// Puts the changes of a failed commit at the front of this queue, to be tried again.
    pub fn prepend(&mut self, failed: Self) {
        self.items.splice(..0, failed.items);
        self.callers.splice(..0, failed.callers);
    }
}

impl<T> Pending<T> {
    /// Tells every caller that its change is committed.
    pub fn acknowledge(self) {
        self.answer(std::iter::repeat(()));
    }
}

/// Everything that one group commit applies, by kind.
///
/// The number of changes of each kind is limited at its source: by the number of HTTP connections,
/// by the SMPP windows, and by the number of callbacks that may be in flight.
#[derive(Default)]
pub struct Batch {
    /// Nonces to record as used. Each caller learns whether its nonce was unused until now.
    pub nonces: Pending<Nonce, bool>,
    pub sends: Pending<NewRequest, Admission>,
    /// Requests to cancel deliveries. Each caller learns how many were cancelled.
    pub cancellations: Pending<Cancellation, usize>,
    pub job_results: Pending<(DeliveryId, JobResult)>,
    pub receipts: Pending<Receipt>,
    /// Stored unmatched receipts that are due their second try.
    pub unchecked_orphans: Pending<Orphan>,
    pub inbound: Pending<InboundSms>,
    pub callback_attempts: Pending<AttemptRow>,
    /// The recipients of all `sends` together.
    recipients: usize,
    has_changes: bool,
}

impl Batch {
    pub fn has_changes(&self) -> bool {
        self.has_changes
    }

    /// Counts the changes of all kinds.
    pub fn len(&self) -> usize {
        self.nonces.items.len()
            + self.sends.items.len()
            + self.job_results.items.len()
            + self.receipts.items.len()
            + self.unchecked_orphans.items.len()
            + self.cancellations.items.len()
            + self.inbound.items.len()
            + self.callback_attempts.items.len()
    }

    /// Keeps the half of the changes that is applied first, and returns the other half.
    pub fn split_off_half(&mut self) -> Self {
        let room = &mut (self.len() / 2);
        Self {
            nonces: self.nonces.split_off(room),
            sends: self.sends.split_off(room),
            job_results: self.job_results.split_off(room),
            receipts: self.receipts.split_off(room),
            unchecked_orphans: self.unchecked_orphans.split_off(room),
            cancellations: self.cancellations.split_off(room),
            inbound: self.inbound.split_off(room),
            callback_attempts: self.callback_attempts.split_off(room),
            recipients: 0,
            has_changes: true,
        }
    }
}

/// Collects the changes for the next group commit while the writer task runs the current one.
pub struct WriteQueue {
    next: Mutex<Batch>,
    wake_writer: Arc<Notify>,
    last_commit_failed: AtomicBool,
}

impl WriteQueue {
    pub fn new(wake_writer: Arc<Notify>) -> Self {
        Self {
            next: Mutex::default(),
            wake_writer,
            last_commit_failed: AtomicBool::new(false),
        }
    }

    /// Lets `add` put changes into the next group commit, and wakes the writer task if nothing was
    /// queued before.
    pub fn add<R>(&self, add: impl FnOnce(&mut Batch) -> R) -> R {
        let mut batch = self.next.lock();
        let result = add(&mut batch);
        let is_first = !batch.has_changes;
        batch.has_changes = true;
        drop(batch);

        if is_first {
            self.wake_writer();
        }
        result
    }

    /// Queues an SMSC link's result for a message. The result is never refused: while the store is
    /// failing, it stays queued.
    pub fn add_job_result(&self, job: DeliveryId, result: JobResult) -> Commit<()> {
        self.add(|batch| batch.job_results.push((job, result)))
    }

    pub fn has_changes(&self) -> bool {
        self.next.lock().has_changes
    }

    /// Takes all queued changes for a group commit, and leaves the queue empty.
    pub fn take_batch(&self) -> Batch {
        std::mem::take(&mut *self.next.lock())
    }

    /// Makes the writer check whether it has anything to do.
    pub fn wake_writer(&self) {
        self.wake_writer.notify_one();
    }

    /// Waits for [`Self::wake_writer`]. Only the writer calls it.
    pub async fn woken(&self) {
        self.wake_writer.notified().await;
    }

    /// Records whether the last commit failed, and returns whether the one before it did.
    pub fn set_failing(&self, is_failing: bool) -> bool {
        self.last_commit_failed.swap(is_failing, Ordering::Relaxed)
    }
}

impl Engine {
    /// Whether the last group commit succeeded, and no commit's outcome is in doubt.
    pub fn is_working(&self) -> bool {
        !self.queue.last_commit_failed.load(Ordering::Relaxed) && !self.store.is_in_doubt()
    }

    /// Queues a send request, and returns once it is on disk or has been refused. The rules that
    /// accept or refuse it are in [`super::outbound::accept`].
    pub async fn accept(&self, request: NewRequest) -> Result<Admission, StoreError> {
        // The writer may be asking about its last commit for many seconds, so refuse at once.
        if self.store.is_in_doubt() {
            return Err(StoreError::NotCommitted);
        }
        let commit = self.queue.add(|batch| {
            if batch.recipients >= MAX_QUEUED_RECIPIENTS {
                return Err(StoreError::Overloaded);
            }
            batch.recipients += request.recipients.len();
            Ok(batch.sends.push(request))
        })?;
        commit.await
    }

    /// Records a password digest as used. Resolves to whether this is its first use.
    pub fn use_nonce(&self, digest: String, expires_at: Timestamp) -> Commit<bool> {
        self.queue
            .add(|batch| batch.nonces.push(Nonce { digest, expires_at }))
    }

    /// Cancels, at the partner's request, those of `deliveries` that have not been submitted.
    /// Resolves to how many were cancelled.
    pub fn cancel(&self, deliveries: Vec<DeliveryId>) -> Commit<usize> {
        let cancellation = Cancellation {
            deliveries,
            event: DeliveryEvent::Cancelled,
        };
        self.queue
            .add(|batch| batch.cancellations.push(cancellation))
    }

    /// Cancels everything that a suspended partner has waiting, and returns how many recipients
    /// that was. It takes several commits, so that other traffic goes on meanwhile.
    pub async fn drop_backlog(&self, partner: &PartnerId) -> Result<usize, StoreError> {
        // The first commit also returns the suspended partner's messages from memory to the table,
        // where the next round finds them. So there may be more to cancel even if that commit
        // cancels nothing.
        let mut total = self.cancel_some_unclaimed(partner).await?;
        loop {
            match self.cancel_some_unclaimed(partner).await? {
                0 => return Ok(total),
                cancelled => total += cancelled,
            }
        }
    }

    async fn cancel_some_unclaimed(&self, partner: &PartnerId) -> Result<usize, StoreError> {
        let cancellation = Cancellation {
            deliveries: self.store.unclaimed_deliveries(partner, DROP_STEP).await?,
            event: DeliveryEvent::Stopped("cancelled by the operator"),
        };
        self.queue
            .add(|batch| batch.cancellations.push(cancellation))
            .await
    }
}
