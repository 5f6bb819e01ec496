//! The SMPP window: one bind's outstanding `submit_sm` and `query_sm` requests.
//!
//! This file has the state, and reports results. `send` fills the window, `responses` handles what
//! the SMSC answers, `unanswered` handles time-outs and the loss of the bind, and `queries` keeps
//! `query_sm` from getting in the way of messages.

mod queries;
mod responses;
mod send;
mod unanswered;

use std::collections::{HashMap, VecDeque};
use std::pin::Pin;
use std::task::Context;

use tokio::time::Instant;

pub use self::unanswered::BindEnd;
use super::link::Link;
use super::outgoing::PreparedJob;
use crate::model::id::DeliveryId;
use crate::model::messaging::delivery::{DeliveryEvent, Part, PartOutcome, SmscAssignment};
use crate::model::messaging::incident::{Incident, IncidentKind};
use crate::model::messaging::smsc_id;
use crate::model::routing::{AttemptEnd, QueuedMessage};
use crate::model::time::Timestamp;
use crate::service::mmm::{Commit, JobResult};

/// The MT requests that one bind has taken on and not yet finished.
///
/// SMPP lets an ESME send several requests without waiting for their responses. The `window`
/// setting says how many, and each of them occupies a *slot*. Every session creates its own window
/// with [`Window::new`], and must end it with [`Window::close`].
///
/// The window takes *jobs* from the outbox. A job is the work for one recipient, and becomes one
/// request for each part: a `submit_sm` for each part that the SMSC has not answered yet, or a
/// `query_sm` for each part whose DLR is overdue. A request moves through three queues:
///
/// ```text
///        take_job           sent              response or             on disk
/// outbox -------> queued --------> in_flight ------------> committing -------> slot free
///    ^             |  ^                |       time-out
///    +-- released -+  +---- retry -----+
/// ```
///
/// # Guarantees
///
/// - A slot is held from sending a request until its result is *committed*, not merely received.
///   So a crash makes the gateway send again at most one window of requests for each bind.
/// - Every job that is taken is either reported on or released back to the outbox, even if the bind
///   is lost.
/// - A request that is retried goes ahead of the parts of its message that are still queued.
/// - A message that the SMSC keeps refusing, ignoring or dropping the bind on is tried a bounded
///   number of times in a row, so it cannot hold up other messages.
/// - The messages to one phone never hold more than half of the slots.
pub struct Window<'a> {
    link: &'a Link,
    /// The jobs (each the work for one recipient) that have a request in `queued` or `in_flight`.
    jobs: HashMap<DeliveryId, ActiveJob>,
    /// Requests that wait for a free slot in the window, or for the link's rate limit or pause.
    queued: VecDeque<Request>,
    /// Requests that wait for their response, oldest first. Each holds a slot.
    in_flight: VecDeque<SentRequest>,
    /// Results that wait to be written to the store, oldest first. Each holds a slot.
    committing: VecDeque<Commit<()>>,
    /// Submits that timed out, oldest first, kept in case their response still comes.
    timed_out: VecDeque<TimedOutSubmit>,
    is_smsc_silent: bool,
}

/// A job (the submits or queries for one recipient) that the window has taken from the outbox.
struct ActiveJob {
    prepared: PreparedJob,
    /// How many of the job's requests are queued or in flight.
    unfinished_requests: usize,
    /// The job's place among the engine's messages to the same phone. A query has none.
    queued: Option<QueuedMessage>,
    /// Whether the message or its phone is suspected of making the SMSC drop the bind. Such a
    /// message is sent with no other request in flight, so that it interrupts no other message.
    is_suspect: bool,
    /// How the job's attempt will end, by what has happened to its requests so far.
    end: AttemptEnd,
}

impl ActiveJob {
    /// Whether the job goes back to the outbox, so that no more of its requests may be sent.
    fn is_being_released(&self) -> bool {
        matches!(self.end, AttemptEnd::Returned | AttemptEnd::Refused)
    }
}

/// What a request asks of the SMSC. Submits sort by part number, which keeps parts in order.
#[derive(Clone, PartialEq, PartialOrd)]
enum Operation {
    /// `submit_sm`. Parts are numbered from 1.
    Submit { part_number: u8 },
    /// `query_sm`, with the id that the SMSC gave the part.
    Query { message_id: String },
}

/// One `submit_sm` or `query_sm` of a job, with the count of its attempts on this bind.
#[derive(Clone)]
struct Request {
    delivery_id: DeliveryId,
    /// The digits of the recipient, as a number that is quick to compare.
    phone: u64,
    operation: Operation,
    /// How many times the SMSC has answered with a transient error.
    refusals: u8,
    /// How many times the SMSC has not answered.
    timeouts: u8,
}

impl Request {
    fn is_query(&self) -> bool {
        matches!(self.operation, Operation::Query { .. })
    }
}

struct SentRequest {
    request: Request,
    sequence: u32,
    /// When the request was sent, by the monotonic clock that time-outs use.
    sent_at: Instant,
    /// When the request was sent, by the wall clock that the store uses.
    sent_at_wall_clock: Timestamp,
}

struct TimedOutSubmit {
    sent: SentRequest,
    /// The message's SMSC and part count. They are copied from the submit's job, which may have
    /// left the window by the time a late response comes.
    assignment: SmscAssignment,
}

/// The outcome for one message part, once its `submit_sm` or `query_sm` has ended.
struct PartResult {
    outcome: PartOutcome,
    /// The id from `submit_sm_resp`, under which the DLR will come.
    message_id: Option<String>,
    /// An explanation for the operator.
    detail: Option<String>,
}

impl PartResult {
    fn accepted(message_id: Option<String>) -> Self {
        Self {
            outcome: PartOutcome::Accepted,
            message_id,
            detail: None,
        }
    }

    fn with_detail(outcome: PartOutcome, detail: impl Into<String>) -> Self {
        Self {
            outcome,
            message_id: None,
            detail: Some(detail.into()),
        }
    }
}

impl<'a> Window<'a> {
    pub fn new(link: &'a Link) -> Self {
        Self {
            link,
            jobs: HashMap::new(),
            queued: VecDeque::new(),
            in_flight: VecDeque::new(),
            committing: VecDeque::new(),
            timed_out: VecDeque::new(),
            is_smsc_silent: false,
        }
    }

    /// Whether the window allows another request to be sent. The rate limit may still delay it.
    pub fn has_free_slot(&self) -> bool {
        if self.in_flight.len() + self.committing.len() >= self.link.settings.window {
            return false;
        }

        // A message that is suspected of making the SMSC drop the bind is sent alone: it waits for
        // the requests in flight, and further requests wait for it.
        let Some(oldest) = self.in_flight.front() else {
            return true;
        };
        if self.must_be_sent_alone(&oldest.request) {
            return false;
        }
        let next = self.next_to_send().and_then(|index| self.queued.get(index));
        !next.is_some_and(|request| self.must_be_sent_alone(request))
    }

    /// Returns the index of the first queued request that may join the requests in flight.
    ///
    /// Each phone has a limit, and so do queries, so that those which the SMSC ignores cannot fill
    /// the window.
    fn next_to_send(&self) -> Option<usize> {
        self.queued.iter().position(|request| {
            if request.is_query() {
                self.count_in_flight(Request::is_query) < self.slots_for_queries()
            } else {
                self.count_in_flight(|other| other.phone == request.phone) < self.slots_per_phone()
            }
        })
    }

    fn count_in_flight(&self, is_counted: impl Fn(&Request) -> bool) -> usize {
        self.in_flight
            .iter()
            .filter(|sent| is_counted(&sent.request))
            .count()
    }

    fn slots_per_phone(&self) -> usize {
        self.link.settings.window.div_ceil(2)
    }

    fn must_be_sent_alone(&self, request: &Request) -> bool {
        self.jobs
            .get(&request.delivery_id)
            .is_some_and(|active| active.is_suspect)
    }

    /// Whether no request is waiting for a response.
    pub fn is_idle(&self) -> bool {
        self.in_flight.is_empty()
    }

    /// Frees the slots whose results have been committed, and returns whether there were any.
    pub fn poll_commits(&mut self, context: &mut Context) -> bool {
        let mut has_freed_slots = false;
        while let Some(commit) = self.committing.front_mut()
            && Pin::new(commit).poll(context).is_ready()
        {
            self.committing.pop_front();
            has_freed_slots = true;
        }
        has_freed_slots
    }

    /// Puts a request back into the queue, in a place that keeps a message's parts in order.
    fn requeue(&mut self, request: Request) {
        let sort_key = (request.delivery_id, &request.operation);
        let index = self
            .queued
            .iter()
            .position(|queued| (queued.delivery_id, &queued.operation) > sort_key)
            .unwrap_or(self.queued.len());
        self.queued.insert(index, request);
    }

    /// Removes requests from the queue without sending them.
    fn cancel_queued(&mut self, should_cancel: impl Fn(&Request) -> bool) {
        for request in std::mem::take(&mut self.queued) {
            if should_cancel(&request) {
                self.finish_request(request.delivery_id);
            } else {
                self.queued.push_back(request);
            }
        }
    }

    /// Ends a request that cannot succeed.
    ///
    /// A failed submit makes the delivery impossible. A failed query only makes it uncertain.
    fn fail(&mut self, sent: &SentRequest, why: String) {
        if sent.request.is_query() {
            let detail = format!("a query failed: {why}");
            self.complete(sent, PartResult::with_detail(PartOutcome::Unknown, detail));
            return;
        }

        let delivery_id = sent.request.delivery_id;
        let active = self.jobs.get(&delivery_id);
        let request_id = active.map(|active| active.prepared.job.request);
        tracing::warn!(
            request = request_id.map(tracing::field::display),
            why,
            "a part was refused"
        );
        self.link.metrics.submits_refused.inc();

        // The phone cannot show the message without the refused part, so the parts that are still
        // queued are not sent.
        self.cancel_queued(|request| request.delivery_id == delivery_id);
        self.complete(sent, PartResult::with_detail(PartOutcome::Failed, why));
    }

    /// Ends a request, and reports its result.
    fn complete(&mut self, sent: &SentRequest, result: PartResult) {
        if let Some(active) = self.jobs.get_mut(&sent.request.delivery_id) {
            if result.outcome != PartOutcome::Accepted && active.end == AttemptEnd::Accepted {
                active.end = AttemptEnd::Abandoned;
            }
            let assignment = active.prepared.assignment.clone();
            self.report_part(sent, assignment, result);
        }
        self.finish_request(sent.request.delivery_id);
    }

    /// Counts one request of a message as finished. After the last request, the message's job
    /// leaves the window.
    fn finish_request(&mut self, delivery_id: DeliveryId) {
        let Some(active) = self.jobs.get_mut(&delivery_id) else {
            return;
        };
        active.unfinished_requests -= 1;
        if active.unfinished_requests == 0
            && let Some(active) = self.jobs.remove(&delivery_id)
        {
            self.end_job(&active);
        }
    }

    /// Tells the engine that a job has left the window, and releases the job to the outbox if it is
    /// unfinished.
    fn end_job(&mut self, active: &ActiveJob) {
        let delivery_id = active.prepared.job.id;
        let ready_at = match active.queued {
            Some(message) => self.link.engine.end_attempt(message, active.end),
            None if active.is_being_released() => Some(Timestamp::now()),
            None => None,
        };
        if let Some(ready_at) = ready_at {
            self.report(delivery_id, JobResult::Released(ready_at));
        }
    }

    /// Records an incident about a request. It names the request's partner, phone and message.
    fn record_incident(&self, request: &Request, kind: IncidentKind, detail: String) {
        let mut incident = Incident::new(kind, detail).with_message(request.delivery_id);
        if let Some(active) = self.jobs.get(&request.delivery_id) {
            incident = incident
                .with_partner(&active.prepared.partner)
                .with_number(active.prepared.job.to.clone());
        }
        self.link.record_incident(incident);
    }

    fn report_part(&mut self, sent: &SentRequest, assignment: SmscAssignment, result: PartResult) {
        let event = match &sent.request.operation {
            Operation::Submit { part_number } => DeliveryEvent::SubmitAnswered {
                assignment,
                part: Part {
                    number: *part_number,
                    id: result.message_id,
                    outcome: result.outcome,
                    sent_at: sent.sent_at_wall_clock,
                    is_id_reissued: false,
                },
                detail: result.detail,
            },
            Operation::Query { message_id } => DeliveryEvent::QueryAnswered {
                key: smsc_id::key(message_id),
                outcome: result.outcome,
                detail: result.detail.unwrap_or_default(),
            },
        };
        self.report_event(sent.request.delivery_id, event);
    }

    fn report_event(&mut self, delivery_id: DeliveryId, event: DeliveryEvent) {
        self.report(delivery_id, JobResult::Event(Box::new(event)));
    }

    /// Queues a result for the next commit, and holds a slot until that commit has finished.
    fn report(&mut self, delivery_id: DeliveryId, result: JobResult) {
        let commit = self.link.engine.report(delivery_id, result);
        self.committing.push_back(commit);
    }
}
