//! The outbox of jobs (messages to submit or to query) for the SMSC links. Its table is
//! `deliveries`, and routing decides which queue (lane) each job waits in.

use super::claims::OutboxItem;
use super::lanes::{Outbox, Refill};
use crate::engine::Engine;
use crate::engine::queue::JobResult;
use crate::model::messaging::job::Job;
use crate::model::partner::PartnerId;
use crate::model::routing::{LaneState, SmsLane};
use crate::model::time::Timestamp;

impl OutboxItem for Job {
    fn outbox(engine: &Engine) -> &Outbox<Self> {
        &engine.sms_outbox
    }

    /// Reports every queue (lane) of a suspended partner as closed. For other partners, routing
    /// decides whether this node can send from a queue.
    fn lane_states(engine: &Engine, now: Timestamp) -> impl Fn(&PartnerId, &SmsLane) -> LaneState {
        let directory = engine.directory();
        let routing = engine.routing.lock();
        move |partner, lane| {
            if directory.is_suspended(partner) {
                LaneState::Closed
            } else {
                routing.lane_state(lane, now)
            }
        }
    }

    /// Returns whether the job still belongs in the queue (lane) that it was loaded for.
    ///
    /// Routes may have changed since the job's row was written. If so, the job is released, and the
    /// next commit saves it under its new lane.
    fn keep_or_reroute(&self, engine: &Engine, claimed_for: &Refill<Self>, now: Timestamp) -> bool {
        let lane =
            engine
                .routing
                .lock()
                .lane_for(&claimed_for.partner, &self.to, &self.delivery, now);
        if lane.as_ref() == Some(&claimed_for.lane) {
            return true;
        }

        // Release the job as ready since its acceptance, so that it keeps its place in the sending
        // order. That time is in the future if the clock has been set back since.
        let released = JobResult::Released(self.accepted_at.min(now));
        drop(engine.queue.add_job_result(self.id, released));
        false
    }
}

/// Whether this node can send the messages in an outbox queue (lane) now.
pub fn is_lane_open(engine: &Engine, partner: &PartnerId, lane: &SmsLane, now: Timestamp) -> bool {
    let state_of = Job::lane_states(engine, now);
    state_of(partner, lane) == LaneState::Open
}
