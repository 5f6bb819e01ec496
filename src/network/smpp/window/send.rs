//! Filling the window: taking jobs from the outbox, and sending their `submit_sm` and `query_sm`.

use std::time::Duration;

use tokio::time::Instant;

use super::{ActiveJob, Operation, Request, SentRequest, Window};
use crate::model::messaging::delivery::{Part, Work};
use crate::model::messaging::job::Job;
use crate::model::routing::JobRequest;
use crate::model::time::Timestamp;
use crate::network::smpp::codes::command;
use crate::network::smpp::connection::Connection;
use crate::network::smpp::outgoing::PreparedJob;
use crate::service::mmm::NextJob;

/// At most 1/N of the window's slots (rounded up) may hold a `query_sm`, where N is this value. The
/// other slots are kept for MT messages.
const SLOTS_PER_QUERY: usize = 10;
/// How soon this link asks for work again after routing has said that it is another link's turn. It
/// has to poll, because nothing would signal it if the other link stopped taking work.
const ASK_AGAIN_DELAY: Duration = Duration::from_millis(100);

impl Window<'_> {
    /// Sends requests until the window is full, the outbox has no work, or the link's rate limit or
    /// pause forbids more.
    ///
    /// If sending can resume after a delay, returns the time at which to call again. With `None`,
    /// the caller waits for a slot to be freed or for work to arrive.
    pub fn fill(&mut self, connection: &mut Connection, now: Instant) -> Option<Instant> {
        let link = self.link;
        let wall_clock = Timestamp::now();
        let mut has_query_slot = self.has_query_slot();

        while self.has_free_slot() {
            let mut pacer = link.pacer.lock();

            if !self.queued.is_empty() {
                if let Err(next_pdu_at) = pacer.try_acquire(now) {
                    return Some(next_pdu_at);
                }
                drop(pacer);
                self.send_next(connection, now, wall_clock);
                continue;
            }

            // No job is taken until this link may send a PDU. Meanwhile the job stays in the
            // outbox, where other links can take it.
            if pacer.next_pdu_at() > now {
                return Some(pacer.next_pdu_at());
            }
            let is_query_due = pacer.next_query_at() <= now;
            let job_request = JobRequest {
                smsc: &link.settings.name,
                may_query: is_query_due && has_query_slot,
                now: now.into_std(),
            };
            let job = match link.engine.take_job(job_request) {
                NextJob::Job(job) => *job,
                NextJob::NotYet => return Some(now + ASK_AGAIN_DELAY),
                NextJob::Nothing if is_query_due => return None,
                NextJob::Nothing => return Some(pacer.next_query_at()),
            };

            // `queued` was empty, so after this call it holds only the new job's requests.
            self.enqueue_job(job, wall_clock);
            for request in &self.queued {
                if request.is_query() {
                    pacer.count_query(now);
                    has_query_slot = false;
                }
            }
        }
        None
    }

    fn has_query_slot(&self) -> bool {
        let queries = self.in_flight.iter().filter(|sent| sent.request.is_query());
        queries.count() < self.link.settings.window.div_ceil(SLOTS_PER_QUERY)
    }

    /// Adds a job (the work for one recipient) to the window, and queues its submits or queries.
    fn enqueue_job(&mut self, job: Job, now: Timestamp) {
        let delivery_id = job.id;
        // The outbox can hand out a job again while its earlier queries are outstanding. The
        // duplicate is ignored, since the responses to those queries will complete the job.
        if self.jobs.contains_key(&delivery_id) {
            return;
        }

        let prepared = PreparedJob::new(job, &self.link.settings, now);
        let operations = operations_for(&prepared);
        if operations.is_empty() {
            return;
        }

        let active = ActiveJob {
            prepared,
            unfinished_requests: operations.len(),
            release_until: None,
        };
        self.jobs.insert(delivery_id, active);
        for operation in operations {
            self.queued.push_back(Request {
                delivery_id,
                operation,
                refusals: 0,
                timeouts: 0,
            });
        }
    }

    /// Sends the first queued request, unless its job has expired or is being released.
    fn send_next(&mut self, connection: &mut Connection, now: Instant, wall_clock: Timestamp) {
        let Some(request) = self.queued.pop_front() else {
            return;
        };
        let Some(active) = self.jobs.get_mut(&request.delivery_id) else {
            return;
        };

        let has_expired = wall_clock >= active.prepared.job.delivery.expires_at;
        if has_expired && !request.is_query() {
            // Release the expired job to the outbox, where its delivery is then failed as expired.
            active.release_until = Some(wall_clock);
        }
        if active.release_until.is_some() {
            self.finish_request(request.delivery_id);
            return;
        }

        let settings = &self.link.settings;
        let queued_as = match &request.operation {
            Operation::Submit { part_number } => active
                .prepared
                .encode_submit_sm(*part_number, settings)
                .map(|body| connection.queue_request(command::SUBMIT_SM, body)),
            Operation::Query { message_id } => active
                .prepared
                .encode_query_sm(message_id, settings)
                .map(|body| connection.queue_request(command::QUERY_SM, body)),
        };

        let mut sent = SentRequest {
            request,
            sequence: 0,
            sent_at: now,
            sent_at_wall_clock: wall_clock,
        };
        match queued_as {
            Ok(sequence) => {
                sent.sequence = sequence;
                self.in_flight.push_back(sent);
            }
            Err(error) => self.fail(&sent, format!("it cannot be written as SMPP: {error}")),
        }
    }
}

/// Lists what a job needs: a query for each part that has no final state, or a submit for each part
/// that this SMSC has not answered yet.
fn operations_for(prepared: &PreparedJob) -> Vec<Operation> {
    let delivery = &prepared.job.delivery;

    if delivery.work() == Some(Work::Query) {
        let open_ids = delivery.parts.iter().filter_map(Part::open_id);
        return open_ids
            .map(|id| Operation::Query {
                message_id: id.to_owned(),
            })
            .collect();
    }

    (1..=prepared.assignment.part_count)
        .filter(|part_number| !delivery.is_answered(&prepared.assignment, *part_number))
        .map(|part_number| Operation::Submit { part_number })
        .collect()
}
