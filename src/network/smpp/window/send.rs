//! Filling the window: taking jobs from the outbox, and sending their `submit_sm` and `query_sm`.

use std::time::Duration;

use tokio::time::Instant;

use super::{ActiveJob, Operation, Request, SentRequest, Window};
use crate::model::messaging::delivery::{DeliveryEvent, Part, Work};
use crate::model::routing::{AttemptEnd, JobRequest, TakenJob};
use crate::model::time::Timestamp;
use crate::network::smpp::codes::command;
use crate::network::smpp::connection::Connection;
use crate::network::smpp::outgoing::PreparedJob;
use crate::service::mmm::NextJob;

/// How soon a link asks again for a job that it may not take yet. The other link whose turn it is
/// may stop taking work, and nothing would signal that.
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

        while self.has_free_slot() {
            let mut pacer = link.pacer.lock();

            if !pacer.does_smsc_answer_queries()
                && let Some(ends_at) = self.trial_query_ends_at()
                && now < ends_at
            {
                return Some(ends_at);
            }

            if let Some(index) = self.next_to_send() {
                if let Err(next_pdu_at) = pacer.try_acquire(now) {
                    return Some(next_pdu_at);
                }
                drop(pacer);
                self.send_queued(index, connection, now, wall_clock);
                continue;
            }

            // A job is not taken until the rate limit lets it be sent. Until then it stays in the
            // outbox, where other links can take it.
            if pacer.next_pdu_at() > now {
                return Some(pacer.next_pdu_at());
            }
            let ask_again_at = match self.take_job(Work::Submit, now) {
                NextJob::Job(taken) => {
                    self.enqueue_job(*taken, wall_clock);
                    continue;
                }
                NextJob::NotYet => Some(now + ASK_AGAIN_DELAY),
                NextJob::Nothing => None,
            };

            // There is no message to submit, so a query may go.
            let next_query_at = pacer.next_query_at();
            if next_query_at > now {
                return Some(next_query_at.min(ask_again_at.unwrap_or(next_query_at)));
            }
            if !self.has_room_for_query(pacer.does_smsc_answer_queries()) {
                return ask_again_at;
            }
            let NextJob::Job(taken) = self.take_job(Work::Query, now) else {
                return ask_again_at;
            };
            if link.settings.query_rate == 0 {
                // The query was planned before the operator turned queries off.
                self.report_event(taken.job.id, DeliveryEvent::QueryDropped);
                continue;
            }
            for _ in 0..self.enqueue_job(*taken, wall_clock) {
                pacer.count_query(now);
            }
        }
        None
    }

    fn take_job(&self, work: Work, now: Instant) -> NextJob {
        self.link.engine.take_job(JobRequest {
            smsc: &self.link.settings.name,
            work,
            slots_per_phone: self.slots_per_phone(),
            now: now.into_std(),
        })
    }

    /// Adds a job (the work for one recipient) to the window, and queues its `submit_sm` or
    /// `query_sm` requests. Returns how many requests it has queued.
    fn enqueue_job(&mut self, taken: TakenJob, now: Timestamp) -> usize {
        let delivery_id = taken.job.id;
        let phone = taken.job.to.bare().parse().unwrap_or_default();
        let is_suspect = taken.queued.is_some() && self.link.refusals.lock().is_suspect(&taken.job);
        let prepared = PreparedJob::new(taken.job, taken.partner, &self.link.settings, now);
        let operations = operations_for(&prepared);
        let request_count = operations.len();
        let active = ActiveJob {
            prepared,
            unfinished_requests: request_count,
            queued: taken.queued,
            is_suspect,
            end: AttemptEnd::Accepted,
        };

        // The outbox can hand a job out again while its earlier queries are outstanding. The
        // responses to those queries will answer it.
        if self.jobs.contains_key(&delivery_id) {
            self.end_job(&active);
            return 0;
        }
        if operations.is_empty() {
            self.report_event(delivery_id, DeliveryEvent::QueryDropped);
            self.end_job(&active);
            return 0;
        }

        self.jobs.insert(delivery_id, active);
        for operation in operations {
            self.queued.push_back(Request {
                delivery_id,
                phone,
                operation,
                refusals: 0,
                timeouts: 0,
            });
        }
        request_count
    }

    /// Sends the queued request at `index`, unless its message has expired or is going back to the
    /// outbox.
    fn send_queued(
        &mut self,
        index: usize,
        connection: &mut Connection,
        now: Instant,
        wall_clock: Timestamp,
    ) {
        let Some(request) = self.queued.remove(index) else {
            return;
        };
        let Some(active) = self.jobs.get_mut(&request.delivery_id) else {
            return;
        };

        let has_expired = wall_clock >= active.prepared.job.delivery.expires_at;
        if has_expired && !request.is_query() {
            // The engine fails the delivery as expired once its job is back in the outbox.
            active.end = AttemptEnd::Returned;
        }
        if active.is_being_released() {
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
        let open_ids = delivery.parts.iter().filter_map(Part::id_to_query);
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
