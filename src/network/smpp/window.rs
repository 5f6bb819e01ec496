//! The requests of one bind: taking jobs, sending their parts, and dealing with each answer or the lack of one.
//!
//! A slot is held from the request until its answer is committed, so a crash repeats one window at most.

use std::collections::{HashMap, HashSet, VecDeque};
use std::pin::Pin;
use std::task::Context;
use std::time::Duration;

use anyhow::bail;
use tokio::time::Instant;

use super::connect::Wire;
use super::frame::{Fields, Frame, command, status};
use super::link::Link;
use super::outgoing::Prepared;
use super::receipt_text;
use super::settings::Unanswered;
use crate::model::id::Id;
use crate::model::messaging::delivery::{Event, Outcome, Part, SmscAssignment, Work};
use crate::model::messaging::message::Job;
use crate::model::messaging::receipt;
use crate::model::routing::JobRequest;
use crate::model::sms::alphabet::Charset;
use crate::model::time::Timestamp;
use crate::service::mmm::{Commit, JobResult, NextJob};

/// After this many refusals a message goes back to the outbox, so that other partners' get their turn.
const MAX_REFUSALS: u8 = 3;
/// From this many lost binds on a message is sent alone, in case it is their cause.
const SUSPECT: u8 = 2;
/// After this many it is not sent again.
const MAX_INTERRUPTIONS: u8 = 5;
/// Queries have this share of the window at most.
const QUERY_SHARE: usize = 10;
/// After this many submits without an answer the outcome is left unknown, since each may have reached the phone.
const MAX_SILENCES: u8 = 3;
/// How many timed-out submits are remembered in case their answer still comes.
const MAX_LATE: usize = 1024;
/// How soon a link that has given way to another looks whether that one still takes work.
const ASK_AGAIN: Duration = Duration::from_millis(100);

#[derive(Clone, PartialEq, PartialOrd)]
enum Request {
    /// The part with this number.
    Submit(u8),
    /// The part with this message id.
    Query(String),
}

#[derive(Clone)]
struct Task {
    job: Id,
    request: Request,
    refusals: u8,
    silences: u8,
}

struct Sent {
    sequence: u32,
    task: Task,
    at: Instant,
    wall_time: Timestamp,
}

struct Active {
    prepared: Prepared,
    /// Its tasks that are queued or in flight.
    open: usize,
    /// Set when it is to go back to the outbox, to be ready at this time.
    give_back: Option<Timestamp>,
}

pub struct Window<'a> {
    link: &'a Link,
    jobs: HashMap<Id, Active>,
    queued: VecDeque<Task>,
    /// Oldest first.
    in_flight: VecDeque<Sent>,
    committing: VecDeque<Commit<()>>,
    late: VecDeque<(Sent, SmscAssignment)>,
    silent: bool,
}

impl<'a> Window<'a> {
    pub fn new(link: &'a Link) -> Self {
        let (jobs, queued, in_flight, committing, late) = Default::default();
        Self {
            link,
            jobs,
            queued,
            in_flight,
            committing,
            late,
            silent: false,
        }
    }

    pub fn has_room(&self) -> bool {
        let waits_for_suspect = self.in_flight.front().is_some_and(|sent| {
            self.is_suspect(&sent.task)
                || self
                    .queued
                    .front()
                    .is_some_and(|next| self.is_suspect(next))
        });
        self.in_flight.len() + self.committing.len() < self.link.settings.window
            && !waits_for_suspect
    }

    fn is_suspect(&self, task: &Task) -> bool {
        self.jobs
            .get(&task.job)
            .is_some_and(|active| active.prepared.job.delivery.interruptions >= SUSPECT)
    }

    pub fn is_idle(&self) -> bool {
        self.in_flight.is_empty()
    }

    /// A request timed out with nothing heard since, so no more should go until the SMSC shows life.
    pub fn suspects_silence(&self) -> bool {
        self.silent
    }

    pub fn heard(&mut self) {
        self.silent = false;
    }

    pub fn next_timeout(&self) -> Option<Instant> {
        self.in_flight
            .front()
            .map(|sent| sent.at + self.link.settings.response_timeout)
    }

    /// Frees the slots whose answers are on disk, and returns whether there were any.
    pub fn poll_commits(&mut self, context: &mut Context) -> bool {
        let before = self.committing.len();
        while self
            .committing
            .front_mut()
            .is_some_and(|commit| Pin::new(commit).poll(context).is_ready())
        {
            self.committing.pop_front();
        }
        self.committing.len() < before
    }

    /// Fills the window. If it is the pace that stops it, returns when to go on.
    pub fn send(&mut self, wire: &mut Wire, now: Instant) -> Option<Instant> {
        let (link, wall_time) = (self.link, Timestamp::now());
        let queries = self
            .in_flight
            .iter()
            .filter(|sent| matches!(sent.task.request, Request::Query(_)))
            .count();
        let mut may_query = queries < link.settings.window.div_ceil(QUERY_SHARE);
        while self.has_room() {
            let mut pacer = link.pacer.lock();
            if self.queued.is_empty() {
                if pacer.next_pdu() > now {
                    return Some(pacer.next_pdu());
                }
                let next_query = Some(pacer.next_query()).filter(|time| *time > now);
                let asker = JobRequest {
                    smsc: &link.settings.name,
                    may_query: next_query.is_none() && may_query,
                    now: now.into_std(),
                };
                let job = match link.mmm.take_job(asker) {
                    NextJob::Job(job) => *job,
                    NextJob::NotYet => return Some(now + ASK_AGAIN),
                    NextJob::Nothing => return next_query,
                };
                let queries = self.start(job, wall_time);
                (0..queries).for_each(|_| pacer.count_query(now));
                may_query &= queries == 0;
                continue;
            }
            if let Err(time) = pacer.take(now) {
                return Some(time);
            }
            drop(pacer);
            let task = self.queued.pop_front()?;
            self.transmit(task, wire, now, wall_time);
        }
        None
    }

    /// Queues a job's tasks, and returns how many of them are queries.
    fn start(&mut self, job: Job, now: Timestamp) -> usize {
        let prepared = Prepared::new(job, &self.link.settings, now);
        let (id, delivery, carrier) = (prepared.job.id, &prepared.job.delivery, &prepared.carrier);
        let is_query = delivery.work() == Some(Work::Query);
        let requests: Vec<Request> = if is_query {
            delivery
                .parts
                .iter()
                .filter_map(Part::open_id)
                .map(|id| Request::Query(id.to_owned()))
                .collect()
        } else {
            (1..=carrier.parts)
                .filter(|number| !delivery.is_answered(carrier, *number))
                .map(Request::Submit)
                .collect()
        };
        let open = requests.len();
        // A job can come again while its earlier queries are still out. Their answers will do.
        if open == 0 || self.jobs.contains_key(&id) {
            return 0;
        }
        self.queued.extend(requests.into_iter().map(|request| Task {
            job: id,
            request,
            refusals: 0,
            silences: 0,
        }));
        self.jobs.insert(
            id,
            Active {
                prepared,
                open,
                give_back: None,
            },
        );
        if is_query { open } else { 0 }
    }

    fn transmit(&mut self, task: Task, wire: &mut Wire, now: Instant, wall_time: Timestamp) {
        let Some(Active {
            prepared,
            give_back,
            ..
        }) = self.jobs.get_mut(&task.job)
        else {
            return;
        };
        if matches!(task.request, Request::Submit(_))
            && wall_time >= prepared.job.delivery.expires_at
        {
            *give_back = Some(wall_time);
        }
        if give_back.is_some() {
            return self.finish(&task);
        }
        let (command, body) = match &task.request {
            Request::Submit(number) => (
                command::SUBMIT_SM,
                prepared.submit_sm(*number, &self.link.settings),
            ),
            Request::Query(id) => (
                command::QUERY_SM,
                prepared.query_sm(id, &self.link.settings),
            ),
        };
        let mut sent = Sent {
            sequence: 0,
            task,
            at: now,
            wall_time,
        };
        match body {
            Ok(body) => {
                sent.sequence = wire.request(command, body);
                self.in_flight.push_back(sent);
            }
            Err(error) => self.fail(&sent, format!("it cannot be written as SMPP: {error}")),
        }
    }

    /// Takes a response or a `generic_nack`. The sequence number says what it answers, and the header how.
    pub fn answer(&mut self, frame: &Frame, now: Instant) -> anyhow::Result<()> {
        let index = self
            .in_flight
            .iter()
            .position(|sent| sent.sequence == frame.sequence);
        // To a query, some SMSCs mean by this status only that queries are not allowed.
        let is_query = index
            .is_some_and(|index| matches!(self.in_flight[index].task.request, Request::Query(_)));
        if frame.status == status::NOT_BOUND && !is_query {
            // The submit was refused, not left unanswered: it goes back with its job.
            index.map(|index| self.in_flight.remove(index));
            bail!("the SMSC no longer takes the connection for bound");
        }
        let Some(sent) = index.and_then(|index| self.in_flight.remove(index)) else {
            self.answer_late(frame);
            return Ok(());
        };
        let link = self.link;
        match (frame.status, &sent.task.request) {
            (status::OK, Request::Submit(_)) if frame.command != command::GENERIC_NACK => {
                link.pace(|pacer| pacer.accepted(now));
                link.counters.accepted.inc();
                self.settle(&sent, Outcome::Accepted, message_id(frame), None);
            }
            (status::OK, Request::Query(_)) => {
                let mut fields = Fields(&frame.body);
                let _id_and_final_date = (fields.string(), fields.string());
                let (name, outcome) = receipt_text::state(fields.byte().unwrap_or(u8::MAX));
                self.settle(
                    &sent,
                    outcome,
                    None,
                    Some(format!("the SMSC answered a query with {name}")),
                );
            }
            (status::THROTTLED, _) => {
                self.retry(sent.task, frame.status, Timestamp::default(), now)
            }
            (code, Request::Submit(_)) if self.is_passing(code) => {
                let ready_at = after_a_rest(sent.task.job);
                self.retry(sent.task, code, ready_at, now)
            }
            (code, _) => self.fail(
                &sent,
                format!("the SMSC refused with {}", status::describe(code)),
            ),
        }
        Ok(())
    }

    fn is_passing(&self, code: u32) -> bool {
        // OK here is a generic_nack that gives no reason.
        matches!(
            code,
            status::OK | status::SYSTEM_ERROR | status::QUEUE_FULL | status::TEMPORARY_ERROR
        ) || self.link.settings.retry_statuses.contains(&code)
    }

    /// Pauses the link and tries again. If that has not helped, the job goes back, to be ready at `ready_at`.
    fn retry(&mut self, mut task: Task, code: u32, ready_at: Timestamp, now: Instant) {
        self.link.pace(|pacer| pacer.back_off(now));
        self.link.counters.retried.inc();
        task.refusals += 1;
        let is_hopeless = task.refusals >= MAX_REFUSALS || self.link.pacer.lock().is_refused();
        match self.jobs.get_mut(&task.job).filter(|_| is_hopeless) {
            Some(active) => {
                active.give_back = Some(ready_at);
                let deferred = Event::Deferred(format!(
                    "the SMSC put it off with {}",
                    status::describe(code)
                ));
                self.committing.push_back(
                    self.link
                        .mmm
                        .report(task.job, JobResult::Event(Box::new(deferred))),
                );
                self.finish(&task);
            }
            None => self.queue_again(task),
        }
    }

    /// Puts a task back in its place, so that a message's parts keep their order.
    fn queue_again(&mut self, task: Task) {
        let later = self
            .queued
            .iter()
            .position(|queued| (queued.job, &queued.request) > (task.job, &task.request));
        self.queued.insert(later.unwrap_or(self.queued.len()), task);
    }

    /// A refused submit makes the message impossible. A refused query makes it uncertain.
    fn fail(&mut self, sent: &Sent, why: String) {
        if matches!(sent.task.request, Request::Query(_)) {
            return self.settle(
                sent,
                Outcome::Unknown,
                None,
                Some(format!("a query failed: {why}")),
            );
        }
        let request = self
            .jobs
            .get(&sent.task.job)
            .map(|active| active.prepared.job.request.0);
        tracing::warn!(request, why, "a part was refused");
        self.link.counters.refused.inc();
        // Its other parts would be of no use.
        self.drop_queued(|task| task.job == sent.task.job);
        self.settle(sent, Outcome::Failed, None, Some(why));
    }

    fn answer_late(&mut self, frame: &Frame) {
        let index = self
            .late
            .iter()
            .position(|(sent, _)| sent.sequence == frame.sequence);
        let Some((sent, carrier)) = index.and_then(|index| self.late.remove(index)) else {
            return;
        };
        if frame.status == status::OK && frame.command != command::GENERIC_NACK {
            self.report(&sent, carrier, Outcome::Accepted, message_id(frame), None);
            self.drop_queued(|task| task.job == sent.task.job && task.request == sent.task.request);
        }
    }

    /// Deals with the requests that have waited too long. `heard_at` is when the SMSC last sent anything.
    pub fn time_out(&mut self, now: Instant, heard_at: Instant) {
        let patience = self.link.settings.response_timeout;
        while let Some(sent) = self
            .in_flight
            .pop_front_if(|sent| now >= sent.at + patience)
        {
            self.silent |= heard_at <= sent.at;
            let carrier = self
                .jobs
                .get(&sent.task.job)
                .map(|active| active.prepared.carrier.clone());
            if matches!(sent.task.request, Request::Query(_)) {
                self.link.pacer.lock().rest_queries(now + patience * 4);
                self.fail(&sent, "the SMSC did not answer".to_owned());
                continue;
            }
            self.unanswered(&sent);
            if self.late.len() == MAX_LATE {
                self.late.pop_front();
            }
            self.late.extend(carrier.map(|carrier| (sent, carrier)));
        }
    }

    fn unanswered(&mut self, sent: &Sent) {
        self.link.counters.unanswered.inc();
        let task = Task {
            silences: sent.task.silences + 1,
            ..sent.task.clone()
        };
        if self.link.settings.unanswered == Unanswered::Resend && task.silences < MAX_SILENCES {
            self.queue_again(task);
        } else {
            self.settle(
                sent,
                Outcome::Unknown,
                None,
                Some("the SMSC did not answer the submit".to_owned()),
            );
        }
    }

    fn settle(
        &mut self,
        sent: &Sent,
        outcome: Outcome,
        id: Option<String>,
        detail: Option<String>,
    ) {
        if let Some(active) = self.jobs.get(&sent.task.job) {
            self.report(sent, active.prepared.carrier.clone(), outcome, id, detail);
        }
        self.finish(&sent.task);
    }

    fn report(
        &mut self,
        sent: &Sent,
        carrier: SmscAssignment,
        outcome: Outcome,
        id: Option<String>,
        detail: Option<String>,
    ) {
        let event = match &sent.task.request {
            &Request::Submit(number) => Event::Answered {
                carrier,
                part: Part {
                    number,
                    id,
                    outcome,
                    sent_at: sent.wall_time,
                },
                detail,
            },
            Request::Query(id) => Event::Queried {
                key: receipt::key(id),
                outcome,
                detail: detail.unwrap_or_default(),
            },
        };
        self.committing.push_back(
            self.link
                .mmm
                .report(sent.task.job, JobResult::Event(Box::new(event))),
        );
    }

    fn drop_queued(&mut self, unwanted: impl Fn(&Task) -> bool) {
        let (dropped, kept): (VecDeque<Task>, VecDeque<Task>) =
            self.queued.drain(..).partition(unwanted);
        self.queued = kept;
        dropped.iter().for_each(|task| self.finish(task));
    }

    fn finish(&mut self, task: &Task) {
        let Some(active) = self.jobs.get_mut(&task.job) else {
            return;
        };
        active.open -= 1;
        if active.open == 0
            && let Some(ready_at) = self
                .jobs
                .remove(&task.job)
                .and_then(|active| active.give_back)
        {
            self.committing.push_back(
                self.link
                    .mmm
                    .report(task.job, JobResult::Released(ready_at)),
            );
        }
    }

    /// Gives every unfinished job back, and waits until all that this bind learnt is on disk.
    pub async fn close(mut self) {
        let mut interrupted = HashSet::new();
        for sent in std::mem::take(&mut self.in_flight) {
            let Some(active) = self
                .jobs
                .get_mut(&sent.task.job)
                .filter(|_| matches!(sent.task.request, Request::Submit(_)))
            else {
                continue;
            };
            let before = active.prepared.job.delivery.interruptions;
            if before >= SUSPECT {
                active.give_back = Some(after_a_rest(sent.task.job));
            }
            if before + 1 >= MAX_INTERRUPTIONS {
                self.settle(
                    &sent,
                    Outcome::Unknown,
                    None,
                    Some("the bind was lost each time that it was submitted".to_owned()),
                );
            } else {
                interrupted.insert(sent.task.job);
                self.unanswered(&sent);
            }
        }
        for id in interrupted {
            self.committing.push_back(
                self.link
                    .mmm
                    .report(id, JobResult::Event(Box::new(Event::Interrupted))),
            );
        }
        for (id, active) in self.jobs {
            // The dawn of time puts it at the head of its lane.
            let released = JobResult::Released(active.give_back.unwrap_or_default());
            self.committing
                .push_back(self.link.mmm.report(id, released));
        }
        for commit in self.committing {
            // It fails only when the daemon is closing, and the next start takes the job back.
            let _ = commit.await;
        }
    }
}

/// When a message that may itself be the trouble is tried again: the older it is, the later.
fn after_a_rest(job: Id) -> Timestamp {
    let now = Timestamp::now();
    now + (now.since(job.made_at()) / 4).clamp(Duration::from_secs(1), Duration::from_mins(5))
}

fn message_id(frame: &Frame) -> Option<String> {
    let id = Fields(&frame.body).string();
    (!id.is_empty()).then(|| Charset::Latin1.decode(Fields(id).bytes(receipt::MAX_ID)))
}
